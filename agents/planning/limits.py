"""Keeps controls within their bounds, and within the constraints on them and on their rate.

A cost cannot hold such constraints: under a tight rate limit every sample would break it. So each
control is projected onto them, in the samples as in the action that is sent.
"""

from typing import NamedTuple

import numpy as np

from agents.planning.model import Model
from racing_env.compiler.ir.functions import Component, Vector
from racing_env.compiler.ir.gradient import linearise
from racing_env.compiler.ir.linalg import dot
from racing_env.compiler.ir.loops import repeat, select

#: One linear constraint takes one sweep. Those that are curved or meet at an angle take more.
SWEEPS = 10
#: A projection ends this far inside, and counts as failed this far outside; in control ranges.
INSIDE, OUTSIDE = 1e-6, 1e-4


class _Linear(NamedTuple):
    """A constraint near a control. Its slope is by the share of each control's range."""

    value: Component
    slope: Vector


def project(
    model: Model, state: Vector, control: Vector, last: Vector, k: Component, sweeps: Component
) -> Vector:
    """Return a control near `control` that keeps the model's limits, after the control `last`.

    A sweep linearises the constraints, and moves onto each broken one in turn by the shortest way.
    """
    spans = model.control_range

    def sweep(_: Component, start: Vector) -> Vector:
        now = start
        for value, slope in _linearised(model, state, start, last, k):
            moved = [(u - v) / span for u, v, span in zip(now, start, spans, strict=True)]
            excess = value + dot(slope, moved)
            rows = zip(slope, now, *model.bounds, strict=True)
            free = [select(select(x > 0, u - low, high - u) > 0, x, 0) for x, u, low, high in rows]
            norm = np.sqrt(dot(free, free))
            length = (excess / norm + INSIDE) / norm
            moves = (excess > 0) & (length < np.inf)
            entries = zip(now, free, spans, strict=True)
            now = model.clip([select(moves, u - length * x * span, u) for u, x, span in entries])
        return now

    return repeat(sweeps if model.num_control_constraints else 0, sweep, model.clip(control))


def broken(model: Model, state: Vector, control: Vector, last: Vector, k: Component) -> Vector:
    """Return 1 for each constraint on the control that it breaks by more than rounding, else 0."""
    return [
        select(value <= OUTSIDE * np.sqrt(dot(slope, slope)), 0, 1)
        for value, slope in _linearised(model, state, control, last, k)
    ]


def _linearised(
    model: Model, state: Vector, control: Vector, last: Vector, k: Component
) -> list[_Linear]:
    def constraints(now: Vector) -> Vector:
        change = [u - before for u, before in zip(now, last, strict=True)]
        return model.control_constraints(state, now, change, k)

    return [
        _Linear(value, [span * gradient.get(j, 0) for j, span in enumerate(model.control_range)])
        for value, gradient in (
            linearise(constraints, control) if model.num_control_constraints else []
        )
    ]
