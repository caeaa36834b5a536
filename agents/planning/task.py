"""A controller, as the engine is given it: a model, five parts and a few sizes."""

import operator
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from agents.planning.limits import SWEEPS
from agents.planning.model import Model, Source
from agents.planning.part import Part
from agents.planning.propagation import Propagation, Undisturbed
from agents.planning.refinement import Refinement
from agents.planning.safety import CollisionCost, Safety
from agents.planning.samplers import Gaussian, Sampler
from agents.planning.updates import PathIntegral, Update
from agents.planning.values import Group
from racing_env.support import checks

MAX_SAMPLES, MAX_HORIZON, MAX_ROLLOUTS, MAX_ITERATIONS = 1_000_000, 500, 10_000_000, 100


class Parts(NamedTuple):
    """What sets one sampling controller apart from another. The defaults are MPPI's."""

    sampler: Sampler = Gaussian()
    propagation: Propagation = Undisturbed()
    safety: Safety = CollisionCost()
    update: Update = PathIntegral()
    refinement: Refinement | None = None

    def fits(self, other: "Parts") -> bool:
        """Tell whether the two differ only in values that are read at run time."""
        return all(
            a is b or a == b or (a is not None and b is not None and a.structure() == b.structure())
            for a, b in zip(self, other, strict=True)
        )


_KINDS = dict(zip(Parts._fields, (Sampler, Propagation, Safety, Update, Refinement), strict=True))


@dataclass(frozen=True)
class Task:
    """One planning step's definition. `agents.Controller` describes the numbers.

    With an actuation delay, a plan opens with the `delay` actions that are sent but not yet in
    effect. They are rolled out like the rest but never perturbed.
    """

    model: Model
    parts: Parts
    num_samples: int
    horizon: int
    delay: int = 0
    iterations: int = 1
    annealing: float = 1.0
    smoothness: Sequence[float] | None = None
    saturate: bool = False
    control_low: Sequence[float] | None = None
    control_high: Sequence[float] | None = None

    def check(self) -> None:
        """Raise a ValueError if a part is of the wrong kind, or a size is past its limit."""
        checks.fields(self, checks.integer, "num_samples", high=MAX_SAMPLES)
        checks.fields(self, checks.integer, "horizon", high=MAX_HORIZON)
        for name, part in self.present_parts().items():
            checks.instance(name, part, _KINDS[name])
        if self.num_samples * self.num_points > MAX_ROLLOUTS:
            raise ValueError(
                f"num_samples × num_particles must be at most {MAX_ROLLOUTS:,}, "
                f"got {self.num_samples:,} × {self.num_points:,}"
            )

    @property
    def length(self) -> int:
        """Controls in a plan."""
        return self.delay + self.horizon

    @property
    def bounds(self) -> tuple[Sequence[float], Sequence[float]]:
        """The lowest and the highest control: the model's, unless the task has its own."""
        model = self.model
        return self.control_low or model.control_low, self.control_high or model.control_high

    @property
    def num_points(self) -> int:
        """Rollouts for each control sample."""
        return self.parts.propagation.count_points(self.model)

    def present_parts(self) -> dict[str, Any]:
        return {
            name: part for name, part in zip(_KINDS, self.parts, strict=True) if part is not None
        }

    def structure(self) -> Hashable:
        """Return all that the recorded step depends on, or None if a user's code has a say."""
        parts = self.present_parts().values()
        if not all(type(part).__module__.startswith("agents.") for part in parts):
            return None
        model = self.model.structure()
        return model and (model, *(tuple(part.structure().items()) for part in parts))

    def sources(self) -> dict[str, Source]:
        """Return how to make each group of values that settings decide."""
        shaping = self.annealing, self.smoothness, self.saturate, self.model.control_size
        sources = {
            "shaping": Source(_shaping, shaping),
            "bounds": Source(_bounds, (*self.bounds, _Ignored(self.model))),
            **self.model.sources(),
        }
        return sources | {
            name: Source(_values_of, (part, _Ignored(self.model)))
            for name, part in self.present_parts().items()
        }


class _Ignored:
    """A model, as an argument that never counts as changed: parts read only what is fixed."""

    def __init__(self, model: Model) -> None:
        self.model = model

    def __eq__(self, other: object) -> bool:
        return True


def _values_of(part: Part, holder: _Ignored) -> Group:
    return {**part.run_time_fields(), **part.derive(holder.model)}


def _bounds(low: Sequence[float], high: Sequence[float], holder: _Ignored) -> Group:
    for name, bound in [("control_low", low), ("control_high", high)]:
        if len(bound) != (size := holder.model.control_size):
            raise ValueError(f"{name} must have shape ({size},), got ({len(bound)},)")
    if any(map(operator.gt, low, high)):
        raise ValueError(f"control_low {low} must not be above control_high {high}")
    holder.model.check_bounds(low, high)
    return {"low": tuple(low), "high": tuple(high)}


def _shaping(
    annealing: float, smoothness: Sequence[float] | None, saturate: bool, size: int
) -> Group:
    if smoothness is not None:
        checks.array("smoothness", smoothness, (size,))
    return {
        "annealing": annealing,
        "smoothness": tuple(smoothness or [0.0] * size),
        "saturate": float(saturate),
        "sweeps": SWEEPS,  # As a value, it gives a loop and not so many copies of one.
    }
