"""A multilayer perceptron as plain weights, which NumPy runs, and how to read one from torch."""

import math
import weakref
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from racing_env.compiler.trace.entrywise import erf, sigmoid


def _gelu(x: Any, approximate: str) -> Any:
    if approximate == "tanh":
        return x * (1 + np.tanh(math.sqrt(2 / math.pi) * (x + 0.044715 * x**3))) / 2
    return x * (1 + erf(x * math.sqrt(0.5))) / 2


def _softplus(x: Any, beta: float, threshold: float) -> Any:
    return np.where(beta * x > threshold, x, np.logaddexp(beta * x, 0) / beta)


#: Each of torch's activations by its class's name, and the attributes that it takes after x.
_ACTIVATIONS: dict[str, tuple[Callable[..., Any], tuple[str, ...]]] = {
    "Identity": (lambda x: x, ()),
    "Tanh": (np.tanh, ()),
    "ReLU": (lambda x: np.maximum(x, 0), ()),
    "LeakyReLU": (lambda x, slope: np.where(x > 0, x, slope * x), ("negative_slope",)),
    "ELU": (lambda x, alpha: np.where(x > 0, x, alpha * np.expm1(x)), ("alpha",)),
    "Sigmoid": (sigmoid, ()),
    "SiLU": (lambda x: x * sigmoid(x), ()),
    "Softplus": (_softplus, ("beta", "threshold")),
    "GELU": (_gelu, ("approximate",)),
}
#: A `Layer` names them in lower case.
_TORCH_NAMES = {name.lower(): name for name in _ACTIVATIONS}
#: Each module's settings, and what its `forward` then calls, as reading it takes milliseconds.
_chains: weakref.WeakKeyDictionary[Any, tuple[Any, list[Any]]] = weakref.WeakKeyDictionary()


@dataclass(frozen=True, eq=False)
class Layer:
    """Computes activation(x · weight + bias), with `weight` of shape (inputs, outputs).

    A weight or a bias of None is left out. `settings` are the activation's, such as a slope.
    """

    weight: Any
    bias: Any
    activation: str = "identity"
    settings: tuple[Any, ...] = ()

    def __call__(self, x: Any) -> Any:
        if self.weight is not None:
            x = x @ self.weight
        if self.bias is not None:
            x = x + self.bias
        return _ACTIVATIONS[_TORCH_NAMES[self.activation]][0](x, *self.settings)


class Network(NamedTuple):
    """Layers with their arrays set apart, so that those can change without compiling again.

    Attributes:
        layers: the fields of each `Layer`, with keys of `weights` in place of its arrays.
        weights: the arrays. A matrix has a row for each output, as in torch.
    """

    layers: tuple[tuple[Any, ...], ...]
    weights: Mapping[str, Any]

    @classmethod
    def from_torch(cls, module: Any) -> "Network":
        layers = []
        weights: dict[str, np.ndarray] = {}
        for i, layer in enumerate(read_layers(module)):
            arrays = {f"weight{i}": layer.weight, f"bias{i}": layer.bias}
            weights |= {key: array.T for key, array in arrays.items() if array is not None}
            keys = (key if key in weights else None for key in arrays)
            layers.append((*keys, layer.activation, layer.settings))
        return cls(tuple(layers), weights)

    def __call__(self, x: Any) -> Any:
        """Return the output for one input vector."""
        for weight, bias, *rest in self.layers:
            x = Layer(weight and self.weights[weight].T, self.weights.get(bias), *rest)(x)
        return x


def read_layers(module: Any) -> list[Layer]:
    """Read a chain of torch's `Linear` layers and activations. The arrays share its memory."""
    layers: list[Layer] = []
    for link in _chain_of(module):
        kind = type(link).__name__
        if kind == "Linear":
            bias = None if link.bias is None else link.bias.numpy(force=True)
            layers.append(Layer(link.weight.numpy(force=True).T, bias))
        elif kind in _ACTIVATIONS:
            is_open = layers and layers[-1].activation == "identity"
            linear = layers.pop() if is_open else Layer(None, None)
            settings = tuple(getattr(link, name) for name in _ACTIVATIONS[kind][1])
            layers.append(replace(linear, activation=kind.lower(), settings=settings))
        elif kind != "Dropout":
            raise _refusal(f"has a {kind}")
        elif link.training:
            raise ValueError("the network's Dropout is drawing random numbers; call its eval()")
    return layers


def is_torch_module(value: Any) -> bool:
    """Tell without importing torch."""
    return any(kind.__module__ == "torch.nn.modules.module" for kind in type(value).__mro__)


def _chain_of(module: Any) -> Iterator[Any]:
    """Yield torch's own layers, in the order in which `module` applies them."""
    kind = type(module)
    if module._forward_hooks or module._forward_pre_hooks:
        raise _refusal("has a hook")
    if "forward" in vars(module) or kind.__call__.__module__ != "torch.nn.modules.module":
        raise _refusal("is called in a way of its own")
    if kind.forward.__qualname__ == "Sequential.forward":
        for layer in module:
            yield from _chain_of(layer)
    elif kind.__module__.startswith("torch.nn.modules."):
        yield module
    elif kind.__module__.startswith("torch."):  # Quantised layers have the plain ones' names.
        raise _refusal(f"has a {kind.__module__}.{kind.__name__}")
    else:
        attributes = (x for part in module.modules() for x in vars(part).values())
        settings = [x for x in attributes if isinstance(x, int | float | str)]
        if module not in _chains or _chains[module][0] != settings:
            _chains[module] = settings, list(_read_forward(module))
        for link in _chains[module][1]:
            yield from _chain_of(module.get_submodule(link) if isinstance(link, str) else link)


def _read_forward(module: Any) -> Iterator[Any]:
    """Yield the name of each submodule that `forward` calls, and a layer for each function."""
    import torch

    try:
        last, *nodes = torch.fx.symbolic_trace(module).graph.nodes
    except Exception as error:  # Whatever the user's code raises.
        raise _refusal(f"has a forward that cannot be read ({error})") from error
    for node in nodes:
        name = getattr(node.target, "__name__", node.target)
        if node.all_input_nodes != [last] or node.args[0] is not last:
            raise _refusal(f"is no simple chain at {name!r}")
        if node.op == "call_module":
            yield name
        elif kind := _TORCH_NAMES.get(name.replace("_", "")):
            yield getattr(torch.nn, kind)(*node.args[1:], **node.kwargs)
        elif node.op != "output":
            raise _refusal(f"calls {name}")
        last = node


def _refusal(fault: str) -> ValueError:
    return ValueError(
        f"a torch network must be a chain of Linear, {', '.join(_ACTIVATIONS)}; this one {fault}. "
        "Give its chains or its weights as parameters, and write the rest in NumPy."
    )
