"""A problem's parameters: checked, and shown to its functions as `p`."""

import keyword
import math
import reprlib
from collections.abc import Mapping
from contextlib import nullcontext
from types import SimpleNamespace
from typing import Any

import numpy as np

from racing_env.compiler.ir.functions import Table
from racing_env.compiler.ir.memory import Array
from racing_env.compiler.trace.array import as_python, wrap
from racing_env.compiler.trace.lookup import MAX_ENTRIES, Stored
from racing_env.compiler.trace.methods import TracedObject, TracedTable
from racing_env.compiler.trace.network import Network, is_torch_module
from racing_env.compiler.trace.trace import Tracer
from racing_env.support import checks

#: The arrays or the table that make up one parameter, by name.
Group = Mapping[str, Any]


class Parameters:
    """Names with values of fixed kinds and shapes: arrays, `Table`s and networks.

    Args:
        values: the user's first values.
        objects: further attributes of `p`, each with its first target.

    Attributes:
        groups: the first values, checked.
    """

    def __init__(self, values: Mapping[str, Any], **objects: TracedObject) -> None:
        self._objects = objects
        self.groups: dict[str, Group] = {}
        self._layers: dict[str, tuple[Any, ...]] = {}
        for name, value in checks.instance("parameters", values, Mapping).items():
            usable = isinstance(name, str) and name.isidentifier() and not keyword.iskeyword(name)
            if not usable or name == "k" or name in objects:
                raise ValueError(
                    f"a parameter cannot be named {name!r}: p.{name} is taken or not valid"
                )
            if is_torch_module(value):
                self._layers[name], value = Network.from_torch(value)
                self.groups[name] = {key: _first(name, x) for key, x in value.items()}
            else:
                self.groups[name] = {
                    "value": value if isinstance(value, Table) else _first(name, value)
                }

    def rows_of(self, name: str, value: Any) -> list[Group]:
        """Check a new value, and return it as one group or as one for each row of a batch."""
        like = self.groups[name].get("value")
        if isinstance(like, np.ndarray):
            array = _frozen(name, value)
            if like.dtype == bool and ((array != 0) & (array != 1)).any():
                raise ValueError(
                    f"{name} holds truth values. For other numbers, give the problem floats."
                )
            if array.shape == like.shape:
                return [{"value": array}]
            if array.shape[1:] == like.shape and len(array):
                return [{"value": np.asarray(row)} for row in array]
            raise ValueError(
                f"{name} must have shape {like.shape}, or that for each row of a batch; "
                f"got {array.shape}"
            )
        rows = value if isinstance(value, list | tuple) and value else [value]
        if isinstance(like, Table):
            return [{"value": checks.instance(name, row, Table)} for row in rows]
        return [self._weights(name, row) for row in rows]

    def traced(self, tracer: Tracer) -> SimpleNamespace:
        """Return `p` for tracing."""

        def read(name: str, key: str, like: Any) -> Any:
            if isinstance(like, Table):
                return TracedTable(f"{name}.{key}", tracer)
            return Stored.of(tracer, f"{name}.{key}", like)

        step = tracer.add("step")
        step.is_whole = True
        objects = {name: type(first)(name, tracer) for name, first in self._objects.items()}
        return self._namespace(read, k=as_python(wrap(step), int), **objects)

    def plain(self, values: Mapping[str, Any], k: Any) -> SimpleNamespace:
        """Return `p` for running a function as it is."""

        def read(name: str, key: str, like: Any) -> Any:
            value = values[f"{name}.{key}"]
            if not isinstance(value, Array):
                return value
            array = value.source.reshape(like.shape)
            if like.dtype == bool:
                return array != 0
            if not isinstance(array, np.ndarray):
                return array.copy()
            array.flags.writeable = False
            return array[()]

        objects = {name: type(first)(values[name]) for name, first in self._objects.items()}
        return self._namespace(read, k=int(k), **objects)

    def values(self, groups: Mapping[str, Group] | None = None) -> dict[str, Any]:
        """Return what a trace is replayed with: a pass's groups, or else the first values."""
        found: dict[str, Any] = {name: first.target for name, first in self._objects.items()}
        for name, first in self.groups.items():
            for key, value in (groups[f"p.{name}"] if groups else first).items():
                found[f"{name}.{key}"] = (
                    Array(value.ravel()) if isinstance(value, np.ndarray) else value
                )
        return found

    def _namespace(self, read: Any, **others: Any) -> SimpleNamespace:
        for name, group in self.groups.items():
            found = {key: read(name, key, like) for key, like in group.items()}
            others[name] = (
                Network(self._layers[name], found) if name in self._layers else found["value"]
            )
        return _Namespace(**others)

    def _weights(self, name: str, module: Any) -> Group:
        network = Network.from_torch(module) if is_torch_module(module) else Network((), {})
        shapes = [[x.shape for x in g.values()] for g in (network.weights, self.groups[name])]
        if network.layers != self._layers[name] or shapes[0] != shapes[1]:
            raise ValueError(
                f"{name} must be a torch network with the same layers as the first one"
            )
        return {key: _frozen(name, array) for key, array in network.weights.items()}


class _Namespace(SimpleNamespace):
    def __getattr__(self, name: str) -> Any:
        raise AttributeError(f"p has no {name!r}; it has {', '.join(vars(self))}")

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"p.{name} cannot be assigned to; call agent.update between steps")

    def __getitem__(self, name: str) -> Any:
        return getattr(self, name)


def _first(name: str, value: Any) -> np.ndarray:
    """Return a copy of a first value. Whole numbers become floats, as later ones may be."""
    _frozen(name, array := _as_array(name, value))
    return array.astype(bool if array.dtype == bool else float)


def _frozen(name: str, value: Any) -> np.ndarray:
    """Return a float32 copy that nobody can change. An infinity may stand for a wall."""
    array = _as_array(name, value)
    try:
        with np.errstate(over="raise") if array.itemsize > 4 else nullcontext():
            array = array.astype(np.float32, order="C")
    except FloatingPointError:
        raise ValueError(f"{name} has a number that is too large for float32") from None
    if math.isnan(np.maximum.reduce(array, None)):
        where = np.argwhere(np.isnan(np.atleast_1d(array)))[0].tolist()
        raise ValueError(f"{name} has a NaN at {where}")
    array.flags.writeable = False
    return array


def _as_array(name: str, value: Any) -> np.ndarray:
    try:
        array = np.asarray(value.detach().cpu() if hasattr(value, "detach") else value)
    except ValueError:  # Its rows differ in length.
        array = np.asarray(None)
    if array.dtype.kind not in "fiub" or not array.size:
        raise ValueError(
            f"{name} must be a number or an array of numbers, got {reprlib.repr(value)}"
        )
    if array.size > MAX_ENTRIES:
        raise ValueError(f"{name} has {array.size:,} entries, and the limit is {MAX_ENTRIES:,}")
    return array
