"""The controller behind a shield."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from agents.base.observations import as_array
from agents.config import keywords
from agents.config.declaration import declared
from agents.controllers.bss_mppi import BSSMPPI
from agents.following.envs import scenarios_of
from agents.planning import ClosedLoop, Model, Parts
from agents.problem import Problem
from agents.racing import RacingCost
from agents.racing.model import CarModel
from agents.registry.tuned import PRESETS, Tuned
from agents.shielding.parts import CheckedBarrier, Committed, NearestSafe, Proposing
from racing_env.support import checks
from racing_env.vehicle.noise import standard_deviations

SETTINGS = {"risk": 5e-4, "propagation": "closed-loop"}
#: A problem's own cost shapes the backup plan. Few particles would misjudge the spread now and
#: then, and it is just then that an action passes.
FOR_PROBLEMS = {
    "num_samples": 512,
    "num_particles": 32,
    "sampling.correlation": 0.7,
    "sampling.effective_share": 0.02,
    "sampling.correction": 1.0,
    "sampling.control_weight": 0,
}
#: The car's backup plan is that of `bss-mppi-fast`, nearer to the middle and earlier on the brakes.
FOR_CARS = {
    "num_samples": 192,
    "num_particles": 12,
    "feedback_gain": 4,
    "cost.lateral_weight": 1.5,
    "cost.line_room": 0.3,
    "cost.cornering": 1.1,
    "cost.braking": 0.55,
    "cost.extra_margin": 0.3,
}
#: For a race whose noise moves a car that stands.
STALL_WEIGHT = 15
#: Of the preset's horizon. The spread at its very end would veto much that replanning can handle.
HORIZON_SHARE = 0.8


class Intervention(NamedTuple):
    """An action that a shield has changed.

    Attributes:
        row: of the batch; 0 for a single observation.
        proposed: the agent's action.
        action: what was returned in its place.
        is_safe: whether that has a safe continuation. If none was found, it is the backup plan's.
    """

    row: int
    proposed: np.ndarray
    action: np.ndarray
    is_safe: bool


@dataclass(kw_only=True, eq=False, repr=False)
class SafetyFilter(BSSMPPI):
    """BSS-MPPI that is given an action, and returns the nearest one with a safe continuation."""

    @classmethod
    def of(cls, env: Any, risk: Any, settings: dict[str, Any]) -> "SafetyFilter":
        """Build it with settings as `make_agent` takes them, on top of a shield's defaults."""
        usual = SETTINGS | FOR_PROBLEMS if isinstance(env, Problem) else _car_settings(env)
        given = settings if risk is None else settings | {"risk": risk}
        kind: Any = cls
        for name in given:
            checks.one_of("shield setting", name.partition(".")[0], declared(kind))
        return cls(env, **keywords.merged(kind, keywords.defaults(kind), usual, given))

    def parts(self, model: Model) -> Parts:
        if not model.num_constraints:
            raise ValueError("a shield keeps to a problem's constraints, but this one has none")
        parts = super().parts(model)
        sampler: dict[str, Any] = vars(parts.sampler) | {"gain": self.sampling.correction}
        spread = parts.propagation
        return parts._replace(
            propagation=Committed(**vars(spread)) if isinstance(spread, ClosedLoop) else spread,
            sampler=Proposing(**sampler, delay=float(self.action_delay or 0)),
            safety=CheckedBarrier(**vars(parts.safety)),
            refinement=NearestSafe(),
        )

    def correct(
        self, observation: Any, proposal: Any, episode_start: Any = None
    ) -> tuple[np.ndarray, list[Intervention]]:
        """Return the action, or a batch of them, and each change that was made."""
        model, observation = self.task.model, as_array(observation)
        shape = (*observation.shape[:-1], model.control_size)
        proposed = np.atleast_2d(checks.array("the agent's action", proposal, shape))
        low, high = np.swapaxes([row.task.bounds for row in self._rows], 0, 1)
        fits = len(low) in (1, len(proposed))  # If not, the step will say so.
        result = np.clip(proposed, low, high) if fits else proposed
        rows = result.astype(np.float32)
        # A step in which no rollout has a finite cost leaves the distance as it is given.
        given = {"proposal": rows[:, np.newaxis], "distance": np.full_like(rows[:, :1], np.inf)}
        with self._lock:
            actions = np.atleast_2d(self._plan(observation, episode_start, given))
            backend = self._planner.backend
            is_safe = np.isfinite(backend.download(backend.buffers["distance"])[:, 0]).tolist()
        changed = np.flatnonzero((actions != rows).any(axis=1)).tolist()
        result[changed] = actions[changed]  # What passes keeps its own precision.
        result = result.astype(np.result_type(np.asarray(proposal), np.float32)).reshape(shape)
        return result, [Intervention(i, proposed[i], actions[i], is_safe[i]) for i in changed]


def _car_settings(env: Any) -> dict[str, Any]:
    scenario = scenarios_of(env)[0]
    steps = CarModel(scenario, RacingCost(), scenario.vehicle).suitable_horizon()
    is_moved_at_rest = standard_deviations(scenario.process_noise).e_y > 0
    return {
        **Tuned.load(PRESETS["bss-mppi-fast"]).settings,
        **SETTINGS,
        **FOR_CARS,
        "horizon": max(round(HORIZON_SHARE * steps), 1),
        "cost.stall_weight": STALL_WEIGHT * is_moved_at_rest,
    }
