"""A multilayer perceptron from torch, as plain weights."""

import functools
import math
import weakref
from collections.abc import Callable, Iterator, Mapping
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
#: Each module's settings, and what its `forward` then calls, as reading it takes milliseconds.
_chains: weakref.WeakKeyDictionary[Any, tuple[Any, list[Any]]] = weakref.WeakKeyDictionary()


class Network(NamedTuple):
    """Each layer's kind and settings, and the arrays "weight0", "bias0", … by a layer's number."""

    layers: tuple[tuple[Any, ...], ...]
    weights: Mapping[str, Any]

    @classmethod
    def from_torch(cls, module: Any) -> "Network":
        """Read a chain of `Linear` layers and activations, with its weights as they are now."""
        layers: list[tuple[Any, ...]] = []
        weights = {}
        for number, layer in enumerate(_layers_of(module)):
            kind = type(layer).__name__
            if kind == "Linear":
                for name in ("weight", "bias"):
                    if (tensor := getattr(layer, name)) is not None:
                        weights[f"{name}{number}"] = tensor.numpy(force=True)
                layers.append((kind,))
            elif kind in _ACTIVATIONS:
                layers.append((kind, *(getattr(layer, name) for name in _ACTIVATIONS[kind][1])))
            elif kind != "Dropout":
                raise _refusal(f"has a {kind}")
            elif layer.training:
                raise ValueError("the network's Dropout is drawing random numbers; call its eval()")
            else:
                layers.append(("Identity",))
        return cls(tuple(layers), weights)

    def __call__(self, x: Any) -> Any:
        """Return the output for one input vector."""
        return functools.reduce(self._apply, range(len(self.layers)), x)

    def _apply(self, x: Any, number: int) -> Any:
        kind, *settings = self.layers[number]
        if kind != "Linear":
            return _ACTIVATIONS[kind][0](x, *settings)
        product, bias = x @ self.weights[f"weight{number}"].T, self.weights.get(f"bias{number}")
        return product if bias is None else product + bias


def is_torch_module(value: Any) -> bool:
    """Tell without importing torch."""
    return any(kind.__module__ == "torch.nn.modules.module" for kind in type(value).__mro__)


def _layers_of(module: Any) -> Iterator[Any]:
    """Yield torch's own layers, in the order in which `module` applies them."""
    kind = type(module)
    if module._forward_hooks or module._forward_pre_hooks:
        raise _refusal("has a hook")
    if "forward" in vars(module) or kind.__call__.__module__ != "torch.nn.modules.module":
        raise _refusal("is called in a way of its own")
    if kind.forward.__qualname__ == "Sequential.forward":
        for layer in module:
            yield from _layers_of(layer)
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
            yield from _layers_of(module.get_submodule(link) if isinstance(link, str) else link)


def _read_forward(module: Any) -> Iterator[Any]:
    """Yield the name of each submodule that `forward` calls, and a layer for each function."""
    import torch

    try:
        last, *nodes = torch.fx.symbolic_trace(module).graph.nodes
    except Exception as error:  # Whatever the user's code raises.
        raise _refusal(f"has a forward that cannot be read ({error})") from error
    kinds = {kind.lower(): getattr(torch.nn, kind) for kind in _ACTIVATIONS}
    for node in nodes:
        name = getattr(node.target, "__name__", node.target)
        if node.all_input_nodes != [last] or node.args[0] is not last:
            raise _refusal(f"is no simple chain at {name!r}")
        if node.op == "call_module":
            yield name
        elif kind := kinds.get(name.replace("_", "")):
            yield kind(*node.args[1:], **node.kwargs)
        elif node.op != "output":
            raise _refusal(f"calls {name}")
        last = node


def _refusal(fault: str) -> ValueError:
    return ValueError(
        f"a torch network must be a chain of Linear, {', '.join(_ACTIVATIONS)}; this one {fault}. "
        "Give its chains or its weights as parameters, and write the rest in NumPy."
    )
