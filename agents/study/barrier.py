"""The barrier condition h_{k+1} ≥ (1 − β)·h_k, judged alike for every agent."""

import numpy as np

from agents.bss_mppi import BACK_OFFS, DEFAULT_RISK
from agents.racing import RacingCost, racing_problem
from agents.settings import Barrier, Sampling
from agents.task import Task
from racing_env import Belief
from racing_env.scenario import Scenario

#: β and ε are BSS-MPPI's defaults, whatever the agent's own.
YARDSTICK = {"decay": Barrier().decay, "risk": DEFAULT_RISK}


def count_satisfied(
    scenario: Scenario, observations: np.ndarray, actions: np.ndarray
) -> tuple[int, int]:
    """Count the steps that meet the condition: as it happened, and as it was planned.

    Both start from the observed belief. The first ends at the next observed belief. The second
    ends at that belief's covariance around the mean that the action gives without a disturbance.

    Args:
        scenario: the race.
        observations: from the reset on, (steps + 1, 72).
        actions: as sent to the env, within bounds, (steps, 2).
    """
    task = Task(
        racing_problem(scenario, RacingCost(), scenario.vehicle),
        num_samples=1,
        horizon=1,
        delay=0,
        sampling=Sampling(),
        barrier=Barrier(decay=YARDSTICK["decay"]),
        back_offs=(BACK_OFFS["gaussian"](YARDSTICK["risk"]),) * 2,
    )
    belief = Belief.from_observation(observations)
    means, covariances = belief.mean.T, belief.covariance.transpose(1, 2, 0)
    applied = np.pad(actions, [(scenario.action_delay, 0), (0, 0)])[: len(actions)]
    undisturbed = task.undisturbed(list(means[:, :-1]), list(applied.T))
    _, observed = task.safety(list(means), list(covariances))
    _, planned = task.safety(undisturbed, list(covariances[..., 1:]))
    realised_steps, planned_steps = (
        int(np.sum(task.violation(observed[:-1], after) == 0)) for after in (observed[1:], planned)
    )
    return realised_steps, planned_steps
