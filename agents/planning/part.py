"""What all parts of a controller have in common."""

import copy
import functools
from dataclasses import dataclass, fields
from numbers import Real
from types import SimpleNamespace
from typing import Any, ClassVar, Self

import numpy as np

from agents.planning.context import Sizes, StepContext
from agents.planning.model import Model
from agents.planning.values import Group


@dataclass(frozen=True)
class Part:
    """A frozen dataclass of settings, with the equations that use them as its methods.

    A field that holds a float, or a row of them, is read at run time, so `update` can change it
    without compiling. Inside the equations it is therefore a component: use `np.sqrt` on it, and
    neither `math.sqrt` nor `if`. A field that is declared as an int, a bool or a str, or that holds
    anything else, is fixed when the agent is built.
    """

    #: The fields that only `derive` reads, and which may therefore change whatever they hold.
    derived_from: ClassVar[tuple[str, ...]] = ()
    #: Within the equations, what `derive` returned.
    derived: ClassVar[Any]
    #: The buffers that it reads again in the next step. An episode starts with zeros in them.
    remembers: ClassVar[tuple[str, ...]] = ()

    def derive(self, model: Model) -> Group:
        """Return run-time values that follow from the fields, by any Python code."""
        return {}

    def buffers(self, task: Sizes) -> dict[str, tuple[int, ...]]:
        """Return the shapes of any memory that the part needs for each row of a batch."""
        return {}

    def analyse(self, step: StepContext) -> None:
        """Work out, into the part's buffers, whatever all the samples of an iteration share."""

    def run_time_fields(self) -> dict[str, Any]:
        """Return the fields that the equations read at run time."""
        found: dict[str, Any] = {}
        kind: Any = type(self)
        for name in _changeable(kind):
            value = getattr(self, name)
            if isinstance(value, float) or (
                isinstance(value, Real) and not isinstance(value, bool)
            ):
                found[name] = _number(name, value)
            elif isinstance(value, tuple | list | np.ndarray) and all(map(_is_real, value)):
                found[name] = tuple([_number(name, entry) for entry in value])
        return found

    def structure(self) -> dict[str, Any]:
        """Return all that cannot change without recording the equations again."""
        fixed = {name: value for name, value in vars(self).items() if name not in self.derived_from}
        for name, value in self.run_time_fields().items():
            fixed[name] = len(value) if isinstance(value, tuple) else float
        return fixed | {"": type(self)}

    def bind(self, group: Group) -> Self:
        """Return a copy that holds a pass's values."""
        bound = copy.copy(self)
        own = {name: group[name] for name in self.run_time_fields()}
        vars(bound).update(own, derived=SimpleNamespace(**group))
        return bound


def _number(name: str, value: Any) -> float:
    if value != value:  # A user's part may have no checks of its own.
        raise ValueError(f"{name} must be a number, got NaN")
    return float(value)


def _is_real(value: Any) -> bool:
    return isinstance(value, Real)


@functools.cache
def _changeable(kind: Any) -> list[str]:
    fixed = (int, bool, str, "int", "bool", "str")
    return [f.name for f in fields(kind) if f.type not in fixed and f.name not in kind.derived_from]
