"""A stochastic control problem: all that a controller knows of the system that it drives."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from agents.problem.model import ProblemModel
from racing_env.support import checks
from racing_env.uncertainty.noise import NoiseModel

#: A belief has n_x + n_x² numbers, which past this would not be practical.
MAX_STATE_SIZE = 1_000


def _no_cost(state: Any) -> float:
    return 0


def _no_constraints(state: Any) -> list[float]:
    return []


def _smallest(margins: Any) -> Any:
    return functools.reduce(np.minimum, margins)


@dataclass(frozen=True, kw_only=True)
class Problem:
    """Dynamics, noise, costs and constraints, as NumPy functions of one state.

    `x`, `u` and `w` are one-dimensional arrays. Each function is traced when an agent is built,
    with whatever it captures as that is then. Put anything that is to change among `parameters`.

    Attributes:
        state_size: the length of x.
        control_low, control_high: the bounds of u.
        dynamics: f(x, u, w), which returns the next state.
        running_cost: q(x, u).
        terminal_cost: φ(x).
        constraints: returns every c_i(x). A state is safe when all are negative.
        noise: the distribution of w. Controllers without a belief plan with w = 0.
        violation_cost: C_obs, paid for each planned state that breaks a constraint.
        barrier: h from the margins h_i of the constraints; by default their minimum.
        control_noise: the standard deviation of the sampled controls, unless `Sampling` gives
            one; by default a fifth of each control's range.
        fallback: the action when no rollout has a finite cost; by default the one nearest zero.
        parameters: numbers, arrays, `Table`s or torch networks by name, which `agent.update`
            changes. With them, each function takes one more argument, `p`, that has them as its
            attributes. `p.k` is the step within the horizon.
        constraint_variance: of x, returns the variance that each c_i has of its own, as from an
            obstacle whose place is uncertain. BSS-MPPI adds it to the state's before it backs off.
        tolerances: for closed-loop propagation, the deviation of each state that is worth a
            correction of the size `control_noise`; 0 for one that does not matter. By default they
            follow from how far the controls can move each state.
        control_constraints: of x, u and the change Δu since the last step, returns every g_i. A
            control is allowed when none is positive, and any other is projected onto them.
    """

    state_size: int
    control_low: Sequence[float]
    control_high: Sequence[float]
    dynamics: Callable[..., Any]
    running_cost: Callable[..., Any]
    terminal_cost: Callable[..., Any] = _no_cost
    constraints: Callable[..., Any] = _no_constraints
    noise: NoiseModel | None = None
    violation_cost: float = 1000.0
    barrier: Callable[..., Any] = _smallest
    control_noise: Sequence[float] = ()
    fallback: Sequence[float] = ()
    parameters: Mapping[str, Any] | None = field(default=None, hash=False)
    constraint_variance: Callable[..., Any] | None = None
    tolerances: Sequence[float] | None = None
    control_constraints: Callable[..., Any] | None = None

    def __post_init__(self) -> None:
        checks.fields(self, checks.integer, "state_size", high=MAX_STATE_SIZE)
        checks.fields(self, checks.numbers, "control_low", "control_high")
        checks.fields(self, checks.non_negative, "violation_cost")
        low, high = np.array(self.control_low), np.array(self.control_high)
        if low.shape != high.shape or (low >= high).any():
            raise ValueError(f"control_low {low} must be below control_high {high}, entry by entry")
        for name, default in [("control_noise", (high - low) / 5), ("fallback", self.idle)]:
            given = getattr(self, name)
            row = checks.numbers(name, given if np.size(given) else default)
            object.__setattr__(self, name, tuple(checks.array(name, row, low.shape).tolist()))
        checks.fields(self, checks.numbers, "control_noise", low=0)
        if ((self.fallback < low) | (self.fallback > high)).any():
            raise ValueError(f"fallback {self.fallback} must lie within the control bounds")
        if self.tolerances is not None:
            checks.array("tolerances", self.tolerances, (self.state_size,))
            checks.fields(self, checks.numbers, "tolerances", low=0)
        if self.noise is not None:
            checks.instance("noise", self.noise, NoiseModel)
        model = ProblemModel(self)  # This tries every function, so that a mistake shows here.
        vars(self)["_sizes"] = model.noise_size, model.num_constraints

    @property
    def control_size(self) -> int:
        return len(self.control_low)

    @property
    def idle(self) -> np.ndarray:
        """The control nearest to zero, with which a fresh plan is filled."""
        return np.clip(0.0, self.control_low, self.control_high)

    @property
    def noise_size(self) -> int:
        return vars(self)["_sizes"][0]

    @property
    def num_constraints(self) -> int:
        return vars(self)["_sizes"][1]
