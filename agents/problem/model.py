"""A user's functions as a `Model`."""

import contextvars
import copy
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from agents.planning.model import Model
from agents.planning.values import Group
from racing_env.compiler.ir.functions import Component, Vector
from racing_env.compiler.ir.linalg import Matrix, square
from racing_env.compiler.ir.symbol import RecordingError
from racing_env.compiler.trace.adapt import Adapted, adapt
from racing_env.compiler.trace.lines import first_line
from racing_env.compiler.trace.parameters import Parameters
from racing_env.compiler.trace.signature import Signature
from racing_env.compiler.trace.trace import Trace
from racing_env.support import checks
from racing_env.uncertainty.noise import NoiseModel, estimate_moments

#: These are called at the steps 0 to K − 1, and all others at step K too.
_BEFORE_THE_END = ("dynamics", "running_cost", "control_constraints")


class Functions:
    """A user's functions by name, adapted to components."""

    def __init__(
        self, parameters: Parameters | None, warn: bool = True, fields: tuple[str, ...] = ()
    ) -> None:
        self.parameters, self._warn, self._fields = parameters, warn, fields
        self.adapted: dict[str, Adapted] = {}

    def add(
        self,
        name: str,
        function: Any,
        sizes: tuple[int, ...],
        is_scalar: bool = False,
        length: int | None = None,
    ) -> int:
        """Take a function of vectors of these sizes and of `p`. Return the size of its result."""
        parameters = None if name.startswith("noise.") else self.parameters
        signature = Signature(name, sizes, is_scalar, parameters, self._fields, length)
        self.adapted[name], size = adapt(function, signature, self._warn)
        return size

    def add_constraints(self, constraints: Any, variance: Any, state_size: int) -> int:
        """Take the constraints, and perhaps their own variances. Return their number."""
        count = self.add("constraints", constraints, (state_size,))
        trace = self.adapted["constraints"]
        operations = trace.last_operations() if isinstance(trace, Trace) and self._warn else []
        if any(x and x.name == "where" and x.operands[1:] == (1, 0) for x in operations):
            checks.warn(
                f"{first_line(constraints)}a constraint is a truth value, which is never negative "
                "and so never safe. Return a signed distance, or subtract 0.5."
            )
        if variance and (size := self.add("constraint_variance", variance, (state_size,))) != count:
            raise ValueError(f"constraint_variance returns {size} entries for {count} constraints")
        return count

    def add_control_constraints(self, constraints: Any, state_size: int, control_size: int) -> int:
        """Take the constraints on the control and its change, if any. Return their number."""
        sizes = state_size, control_size, control_size
        return self.add("control_constraints", constraints, sizes) if constraints else 0

    def check(self, length: int, compiled: bool) -> None:
        for name, function in self.adapted.items():
            if isinstance(function, Trace):
                function.check_steps(length - (name in _BEFORE_THE_END))
            elif compiled:
                raise RecordingError(
                    f"{name} cannot be compiled: {function.cause}. "
                    "To run it as it is, on arrays, pass compiled=False."
                )


class ProblemModel(Model):
    """Reads a `Problem`'s functions, with whatever they capture as it is now."""

    def __init__(self, problem: Any, warn: bool = True) -> None:
        for name in ("state_size", "control_low", "control_high", "control_noise", "fallback"):
            setattr(self, name, getattr(problem, name))
        self.violation_cost, self.tolerances = problem.violation_cost, problem.tolerances
        parameters = None if problem.parameters is None else Parameters(problem.parameters)
        self.parameters = parameters.groups if parameters else {}
        self.functions = functions = Functions(parameters, warn)
        self._values: Mapping[str, Any] = {}
        states, controls = self.state_size, self.control_size
        self.noise = problem.noise and _TracedNoise(problem.noise, functions, states)
        self.noise_size = self.noise.size if self.noise else 0
        sizes = states, controls, self.noise_size
        if (size := functions.add("dynamics", problem.dynamics, sizes, length=states)) != states:
            hint = "" if self.noise else " (w is empty, as the problem has no noise)"
            raise ValueError(f"dynamics returns {size} components, not state_size={states}{hint}")
        functions.add("running_cost", problem.running_cost, (states, controls), is_scalar=True)
        functions.add("terminal_cost", problem.terminal_cost, (states,), is_scalar=True)
        count = functions.add_constraints(problem.constraints, problem.constraint_variance, states)
        self.num_constraints = count
        self.num_control_constraints = functions.add_control_constraints(
            problem.control_constraints, states, controls
        )
        if count:
            functions.add("barrier", problem.barrier, (count,), is_scalar=True)

    def check(self, length: int, compiled: bool) -> None:
        self.functions.check(length, compiled)

    def rows_of(self, name: str, value: Any) -> list[Group]:
        assert self.functions.parameters
        return self.functions.parameters.rows_of(name, value)

    def _take(self, groups: Mapping[str, Group]) -> None:
        self._values = self.functions.parameters.values(groups) if self.functions.parameters else {}

    def _call(self, name: str, k: Component, *vectors: Vector) -> Vector:
        return self.functions.adapted[name](vectors, k, self._values)

    def dynamics(self, state: Vector, control: Vector, noise: Vector, k: Component) -> Vector:
        return self._call("dynamics", k, state, control, noise)

    def running_cost(self, state: Vector, control: Vector, k: Component) -> Component:
        return self._call("running_cost", k, state, control)[0]

    def terminal_cost(self, state: Vector, k: Component) -> Component:
        return self._call("terminal_cost", k, state)[0]

    def constraints(self, state: Vector, k: Component) -> Vector:
        return self._call("constraints", k, state)

    @property
    def num_user_constraints(self) -> int:
        return self.num_constraints

    def user_constraints(self, state: Vector, k: Component) -> Vector:
        return self.constraints(state, k)

    def control_constraints(
        self, state: Vector, control: Vector, change: Vector, k: Component
    ) -> Vector:
        return self._call("control_constraints", k, state, control, change)

    def constraint_variance(self, state: Vector, k: Component) -> Vector:
        if "constraint_variance" in self.functions.adapted:
            return self._call("constraint_variance", k, state)
        return super().constraint_variance(state, k)

    def barrier(self, margins: Vector, k: Component) -> Component:
        return self._call("barrier", k, margins)[0]


class _TracedNoise(NoiseModel):
    """A noise model whose methods may be written for one state."""

    def __init__(self, noise: NoiseModel, functions: Functions, state_size: int) -> None:
        self._noise, self._state_size = copy.copy(noise), state_size
        self.size = functions.add("noise.sample", noise.sample, (state_size, noise.num_draws))
        self._sample = functions.adapted["noise.sample"]
        self._moments: Sequence[float] | Adapted | None = None  # Few propagations need them.

    @property
    def num_draws(self) -> int:
        return self._noise.num_draws

    def sample(self, state: Vector, draws: Vector) -> Vector:
        return self._sample([state, draws], 0, {})

    def moments(self, state: Vector) -> tuple[Vector, Matrix]:
        if self._moments is None:  # They are found outside any recording.
            self._moments = contextvars.Context().run(self._find_moments)
        flat = self._moments([state], 0, {}) if callable(self._moments) else self._moments
        return flat[: self.size], square(flat[self.size :], self.size)

    def _find_moments(self) -> Sequence[float] | Adapted:
        if type(self._noise).moments is not NoiseModel.moments:
            signature = Signature("noise.moments", (self._state_size,), is_scalar=False)
            moments, count = adapt(self._noise.moments, signature, warn=False)
            if count != self.size * (self.size + 1):
                raise ValueError(
                    f"noise.moments must return a mean of {self.size} and a covariance of "
                    f"{self.size} × {self.size} numbers, but returns {count} in all"
                )
            return moments

        def at(place: float) -> tuple[Vector, Matrix]:
            state = [place] * self._state_size
            return estimate_moments(self.num_draws, lambda draws: self.sample(state, draws))

        mean, covariance = at(0.3)
        if isinstance(self._sample, Trace):
            reads_state = any(argument == 0 for argument, _ in self._sample.inputs_read())
        else:
            reads_state = at(-7) != (mean, covariance)
        if reads_state:
            name = type(self._noise).__name__
            raise ValueError(f"{name} depends on the state, so it must define moments(state)")
        return np.array([*mean, *(entry for row in covariance for entry in row)]).tolist()
