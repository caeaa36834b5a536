"""A stochastic control problem: all that a controller knows of the system that it drives."""

import functools
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from agents.scalar_functions import for_arrays
from racing_env import NoiseModel, checks
from racing_env.codegen.functions import Component, Vector


def _no_cost(state: Vector) -> Component:
    return 0


def _no_constraints(state: Vector) -> Vector:
    return []


def _smallest(margins: Vector) -> Component:
    return functools.reduce(np.minimum, margins)


@dataclass(frozen=True, kw_only=True)
class Problem:
    """Dynamics, noise, costs and constraints, as functions of components.

    Each of `x`, `u` and `w` is a sequence with one entry for each component, and each entry
    stands for many rollouts at once. Functions that use only arithmetic and elementwise NumPy
    calls on those entries run on every back end. Any other needs `compiled=False`.

    Attributes:
        state_size: the length of x.
        control_low, control_high: the bounds of u.
        dynamics: f(x, u, w), which returns the next state's components.
        running_cost: q(x, u).
        terminal_cost: φ(x).
        constraints: returns every c_i(x). A state is safe when all are negative.
        noise: the distribution of w. Controllers without a belief plan with w = 0.
        violation_cost: C_obs, paid for each planned state that breaks a constraint.
        barrier: h from the margins h_i of the constraints; by default their minimum.
        control_noise: the standard deviation of the sampled controls, unless `Sampling` gives
            one; by default a fifth of each control's range.
        fallback: the action when no rollout has a finite cost; by default the one nearest zero.
    """

    state_size: int
    control_low: Sequence[float]
    control_high: Sequence[float]
    dynamics: Callable[[Vector, Vector, Vector], Vector]
    running_cost: Callable[[Vector, Vector], Component]
    terminal_cost: Callable[[Vector], Component] = _no_cost
    constraints: Callable[[Vector], Vector] = _no_constraints
    noise: NoiseModel | None = None
    violation_cost: float = 1000.0
    barrier: Callable[[Vector], Component] = _smallest
    control_noise: Sequence[float] = ()
    fallback: Sequence[float] = ()

    def __post_init__(self) -> None:
        checks.fields(self, checks.integer, "state_size")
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
        if self.noise is not None:
            checks.instance("noise", self.noise, NoiseModel)
        self._try_functions()

    def _try_functions(self) -> None:
        """Check what each function returns, once it has been made to take arrays."""
        state, control, noise = map(_trial, (self.state_size, self.control_size, self.noise_size))
        costs: dict[str, Any] = {"running_cost": (state, control), "terminal_cost": (state,)}
        trials = {"dynamics": (state, control, noise), "constraints": (state,), **costs}
        for name, arguments in trials.items():
            object.__setattr__(self, name, for_arrays(getattr(self, name), *arguments))
        if self.num_constraints:
            costs["barrier"] = (_trial(self.num_constraints),)
            object.__setattr__(self, "barrier", for_arrays(self.barrier, *costs["barrier"]))
        for name, arguments in costs.items():
            with np.errstate(all="ignore"):
                result = getattr(self, name)(*arguments)
            if result is None or np.shape(result) not in ((), _TRIAL_SHAPE):
                raise TypeError(f"{name} must return one value for each rollout, as x[0] is")
        size = _length("dynamics", self.dynamics, state, control, noise)
        if size != self.state_size:
            raise ValueError(
                f"dynamics returns {size} components, not state_size={self.state_size}"
            )

    @property
    def control_size(self) -> int:
        return len(self.control_low)

    @property
    def idle(self) -> np.ndarray:
        """The control nearest to zero, with which a fresh plan is filled."""
        return np.clip(0.0, self.control_low, self.control_high)

    @functools.cached_property
    def noise_size(self) -> int:
        if self.noise is None:
            return 0
        state, draws = _trial(self.state_size), _trial(self.noise.num_draws)
        return _length("noise.sample", self.noise.sample, state, draws)

    @functools.cached_property
    def num_constraints(self) -> int:
        return _length("constraints", self.constraints, _trial(self.state_size))


# An even length that no vector is likely to have, to tell one component from a stack of them.
_TRIAL_SHAPE = (1002,)


def _trial(size: int) -> Vector:
    return [np.ones(_TRIAL_SHAPE, np.float32) for _ in range(size)]


def _length(name: str, function: Callable[..., Any], *arguments: Vector) -> int:
    """Try a user's function, and count the components that it returns."""
    try:
        with np.errstate(all="ignore"):
            result = function(*arguments)
    except ValueError as error:
        if "truth value" not in str(error):
            raise
        raise ValueError(
            f"{name} applies Python's `if`, `and`, `or`, `min` or `max` to many rollouts at once; "
            "write np.where, &, |, np.minimum or np.maximum instead"
        ) from error
    if not hasattr(result, "__len__") or len(result) == _TRIAL_SHAPE[0]:
        raise TypeError(f"{name} must return a list of components, even if there is only one")
    return len(result)
