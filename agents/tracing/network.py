"""A multilayer perceptron from torch, as plain weights."""

import functools
import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np


def _sigmoid(x: Any) -> Any:
    return 1 / (1 + np.exp(-x))


def _erf(x: Any) -> Any:
    """Formula 7.1.26 of Abramowitz and Stegun, good to 1.5e-7."""
    t = 1 / (1 + 0.3275911 * np.abs(x))
    series = (
        ((1.061405429 * t - 1.453152027) * t + 1.421413741) * t - 0.284496736
    ) * t + 0.254829592
    return np.copysign(1 - series * t * np.exp(-x * x), x)


def _gelu(x: Any, approximate: str) -> Any:
    if approximate == "tanh":
        return x * (1 + np.tanh(math.sqrt(2 / math.pi) * (x + 0.044715 * x**3))) / 2
    return x * (1 + _erf(x * math.sqrt(0.5))) / 2


#: Each of torch's activations by its class's name, and the attributes that it takes after x.
_ACTIVATIONS: dict[str, tuple[Callable[..., Any], tuple[str, ...]]] = {
    "Identity": (lambda x: x, ()),
    "Tanh": (np.tanh, ()),
    "ReLU": (lambda x: np.maximum(x, 0), ()),
    "LeakyReLU": (lambda x, slope: np.where(x > 0, x, slope * x), ("negative_slope",)),
    "ELU": (lambda x, alpha: np.where(x > 0, x, alpha * np.expm1(x)), ("alpha",)),
    "Sigmoid": (_sigmoid, ()),
    "SiLU": (lambda x: x * _sigmoid(x), ()),
    "Softplus": (lambda x, beta: np.logaddexp(beta * x, 0) / beta, ("beta",)),
    "GELU": (_gelu, ("approximate",)),
}


class Network(NamedTuple):
    """Each layer's kind and settings, and the arrays "weight0", "bias0", … by a layer's number."""

    layers: tuple[tuple[Any, ...], ...]
    weights: Mapping[str, Any]

    @classmethod
    def from_torch(cls, module: Any) -> "Network":
        """Read a `torch.nn.Sequential` of `Linear` layers and activations, as it is now."""
        layers: list[tuple[Any, ...]] = []
        weights = {}
        for number, layer in enumerate(_flattened(module)):
            kind = type(layer).__name__ if type(layer).__module__.startswith("torch.") else ""
            if kind == "Linear":
                for name in ("weight", "bias"):
                    if (tensor := getattr(layer, name)) is not None:
                        weights[f"{name}{number}"] = tensor.detach().cpu().numpy()
                layers.append((kind,))
            elif kind in _ACTIVATIONS:
                layers.append((kind, *(getattr(layer, name) for name in _ACTIVATIONS[kind][1])))
            else:
                raise ValueError(
                    f"a network must be a torch Sequential of Linear, {', '.join(_ACTIVATIONS)}; "
                    f"this one has a {type(layer).__name__}. Give its weights as parameters, and "
                    "write it in NumPy."
                )
        return cls(tuple(layers), weights)

    def __call__(self, x: Any) -> Any:
        """Return the output for one input vector."""
        return functools.reduce(self._apply, range(len(self.layers)), x)

    def _apply(self, x: Any, number: int) -> Any:
        kind, *settings = self.layers[number]
        if kind != "Linear":
            return _ACTIVATIONS[kind][0](x, *settings)
        product = self.weights[f"weight{number}"] @ x
        return (
            product + self.weights[f"bias{number}"] if f"bias{number}" in self.weights else product
        )


def is_torch_module(value: Any) -> bool:
    """Tell without importing torch."""
    return any(kind.__module__ == "torch.nn.modules.module" for kind in type(value).__mro__)


def _flattened(module: Any) -> Iterator[Any]:
    if getattr(module.forward, "__qualname__", "") == "Sequential.forward":
        for layer in module:
            yield from _flattened(layer)
    else:
        yield module
