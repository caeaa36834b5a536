"""The barrier condition h_{k+1} ≥ (1 − β)·h_k, judged alike for every agent."""

from copy import copy
from dataclasses import replace

import numpy as np

from agents.config.groups import Barrier
from agents.controllers.bss_mppi import BACK_OFFS, DEFAULT_RISK
from agents.planning.propagation import Prediction
from agents.planning.safety import barrier, shortfall
from agents.racing.model import CarModel, RacingCost
from racing_env.race.belief import Belief
from racing_env.race.scenario import Scenario

#: β and ε are BSS-MPPI's defaults, whatever the agent's own.
YARDSTICK = {"decay": Barrier().decay, "risk": DEFAULT_RISK}


def count_satisfied(
    scenario: Scenario, observations: np.ndarray, actions: np.ndarray
) -> tuple[int, int]:
    """Count the steps that meet the condition: as it happened, and as it was planned.

    Both start from the observed belief. The first ends at the next observed belief. The second
    ends at that belief's covariance around the mean that the action gives without a disturbance,
    on the estimated grip if there is one. The condition is about the edges, not about traffic.

    Args:
        scenario: the race.
        observations: from the reset on, (steps + 1, size).
        actions: as sent to the env, within bounds, (steps, 2).
    """
    alone = replace(scenario, obstacles=0, opponents=(), nearest=0, sensor_range=None)
    model = CarModel(alone, RacingCost(), scenario.vehicle).fixed()
    back_offs = [BACK_OFFS["gaussian"](YARDSTICK["risk"])] * 2
    belief = Belief.from_observation(observations)
    means, covariances = belief.mean.T, belief.covariance.transpose(1, 2, 0)
    applied = np.pad(actions, [(scenario.action_delay, 0), (0, 0)])[: len(actions)]
    before, acting = list(means[:, :-1]), model
    if scenario.grip:
        acting = copy(model)
        acting.observe(before, {"belief": list(observations[:-1].T.astype(float))}, back_offs)
    undisturbed = acting.dynamics(before, list(applied.T), [0] * len(means), 0)
    observed = barrier(model, Prediction(list(means), list(covariances)), back_offs, 0)[1]
    planned = barrier(model, Prediction(undisturbed, list(covariances[..., 1:])), back_offs, 0)[1]
    observed = np.asarray(observed)
    realised_steps, planned_steps = (
        int(np.sum(shortfall(observed[:-1], after, YARDSTICK["decay"]) == 0))
        for after in (observed[1:], planned)
    )
    return realised_steps, planned_steps
