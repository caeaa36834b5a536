"""The spread of a system that corrects itself, through its real dynamics and its controls' limits.

A plan that is followed blindly spreads far more than a controller that replans at every step ever
will. Here each particle is steered back to its sample's noise-free rollout by a linear-quadratic
regulator (LQR), which stands in for that replanning. Where the controls or the tyres saturate the
correction fails and the spread grows, so a calmer sample earns a narrower belief.
"""

from dataclasses import dataclass

from agents.planning import regulator
from agents.planning.context import Sizes, StepContext
from agents.planning.propagation import Particles, Prediction, Undisturbed, moments
from racing_env.compiler.ir.functions import Component, Vector
from racing_env.compiler.ir.linalg import dot
from racing_env.compiler.ir.loops import each, each_in_turn, repeat, select
from racing_env.compiler.ir.memory import Points
from racing_env.support import checks


@dataclass(frozen=True)
class ClosedLoop(Particles):
    """Particles that each apply clip(u_k − K_k·(x − x̂_k)), where x̂ is the noise-free rollout.

    The gains K_k are the LQR's along the plan that is sampled around, found once for each step.

    With an actuation delay, a correction cannot know of the disturbances during that delay. What
    they do is worked out along the plan, and left out of x − x̂.

    Attributes:
        gain: how hard the regulator corrects; 0 leaves the particles to themselves.
    """

    gain: float = 1.0

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.fields(self, checks.non_negative, "gain", high=1e3)

    def buffers(self, task: Sizes) -> dict[str, tuple[int, ...]]:
        unseen = task.length * task.num_points, task.model.control_size  # K_k·(what is left out)
        return regulator.buffers(task) | {"unseen": unseen}

    def analyse(self, step: StepContext) -> None:
        self.find_gains(step)
        each(select(step.delay > 0, step.num_points, 0), lambda point: self._delay(step, point))

    def find_gains(self, step: StepContext) -> None:
        # What the sensors do not show cannot be corrected.
        gain = self.gain * step.model.visibility(step.observed_covariance())
        regulator.solve(step, step.observed_mean(), gain)

    def start(self, step: StepContext) -> Prediction:
        # Each particle has its own actuators, and its own last command if a constraint reads that.
        held = [*step.actuator(), *self._noted(step, step.last_action())]
        belief, actuators = super().start(step), Points(len(held))
        each(step.num_points, lambda point: actuators.__setitem__(point, held))
        return belief._replace(memory=(belief.mean, actuators))

    def follow(
        self, step: StepContext, belief: Prediction, command: Vector, k: Component
    ) -> Prediction:
        model, points, (reference, actuators) = step.model, belief.points, belief.memory
        assert points is not None
        unseen, late = (
            step.arrays["unseen"].after(k * step.num_points),
            select(step.delay > 0, 1, 0),
        )

        def move(point: Component) -> Vector:
            state = points[point]
            pull = regulator.feedback(step, state, reference, k)
            rows = zip(command, unseen.row(point), pull, strict=True)
            wanted, held = [u + dot([late], [early]) - x for u, early, x in rows], actuators[point]
            corrected = step.limited(wanted, k, state, held[len(command) :])
            applied = model.actuate(held[: len(command)], corrected)
            actuators[point] = [*applied, *self._noted(step, corrected)]
            points[point] = moved = self._move(step, point, state, applied, k)
            return moved

        mean, covariance = moments(step.num_points, step.num_points, belief.mean, move)
        calm = Undisturbed().follow(step, belief._replace(mean=reference), command, k)
        return Prediction(mean, covariance, points, calm.applied, (calm.mean, actuators))

    def _noted(self, step: StepContext, command: Vector) -> Vector:
        return command if step.model.num_control_constraints else []

    def _delay(self, step: StepContext, point: Component) -> None:
        """Find the part of each of a particle's corrections that would come too early."""
        arrays = step.arrays

        def fill(count: Component) -> None:
            def move(i: Component, state: Vector) -> Vector:
                return self._move(step, point, state, arrays["applied"].row(count + i), count + i)

            k, state = count + step.delay, repeat(step.delay, move, arrays["reference"].row(count))
            parts = regulator.feedback(step, state, arrays["reference"].row(k), k)
            arrays["unseen"].after(k * step.num_points).set_row(point, parts)

        each_in_turn(step.length - step.delay, fill)
