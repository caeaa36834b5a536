"""BSS-MPPI (Yin, Tsiotras and Berntorp, arXiv 2408.00494)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from statistics import NormalDist
from typing import Any

from agents.mppi import MPPI
from agents.propagation import Propagation
from agents.settings import Barrier
from agents.task import MAX_PARTICLES, Task
from racing_env import checks

DEFAULT_RISK = 0.05
PROPAGATIONS = ("particles", "gaussian", "unscented", "feedback")

#: From a constraint's risk to its back-off ν, as in the paper's Remark 1.
BACK_OFFS: dict[str, Callable[[float], float]] = {
    "gaussian": lambda risk: -NormalDist().inv_cdf(risk),
    "cantelli": lambda risk: math.sqrt((1 - risk) / risk),
}


class BSSMPPI(MPPI):
    """MPPI in belief space: the barrier backs off from each constraint by ν standard deviations.

    Each control sample carries a mean and a covariance, from the observed ones on. Besides
    `MPPI`'s arguments:

    Args:
        num_particles: N, the rollouts for each control sample. "unscented" sets its own.
        risk: ε, the chance of breaking a constraint at a step; one for all (0.05 by default) or
            one for each. The car has a constraint for each edge: left, then right.
        total_risk: in place of `risk`, the paper's P_fail, split evenly over the constraints.
        propagation: "particles", "gaussian" (the paper's Algorithm 2), "unscented", or "feedback".
            The first three give the spread of a plan that is followed blindly. "feedback" gives
            that of a controller that keeps replanning, at the cost of one rollout a sample; it has
            no use for N.
        feedback_pole: for "feedback", the share of a deviation that is left after one step.
        back_off: "gaussian", or "cantelli", which holds for any distribution and is wider.
        barrier: the cost's weight and the condition's decay rate.
    """

    default_num_samples = 500

    def __init__(
        self,
        env: Any,
        *,
        num_particles: int = 40,
        risk: float | Sequence[float] | None = None,
        total_risk: float | None = None,
        propagation: str = "particles",
        feedback_pole: float = 0.9,
        back_off: str = "gaussian",
        barrier: Barrier = Barrier(),
        **settings: Any,
    ) -> None:
        if risk is not None and total_risk is not None:
            raise ValueError("give risk or total_risk, not both")
        self._risk, self._total_risk = DEFAULT_RISK if risk is None else risk, total_risk
        self._num_particles = checks.integer("num_particles", num_particles, high=MAX_PARTICLES)
        self._mode = checks.one_of("propagation", propagation, PROPAGATIONS)
        self._pole = checks.non_negative("feedback_pole", feedback_pole, high=1)
        self._back_off = BACK_OFFS[checks.one_of("back_off", back_off, BACK_OFFS)]
        self._barrier = checks.instance("barrier", barrier, Barrier)
        super().__init__(env, **settings)

    def _extend(self, task: Task) -> Task:
        problem = task.problem
        back_offs = tuple(map(self._back_off, self._risks(problem.num_constraints)))
        task = replace(task, barrier=self._barrier, back_offs=back_offs)
        if self._mode != "feedback":
            return replace(task, propagation=Propagation(problem, self._mode, self._num_particles))
        return replace(task, pole=self._pole)

    def _risks(self, count: int) -> list[float]:
        if self._total_risk is not None:
            total = checks.positive("total_risk", self._total_risk, high=0.5)
            return [total / count for _ in range(count)]
        risks = [checks.positive("risk", r, high=0.5) for r in checks.numbers("risk", self._risk)]
        if len(risks) not in (1, count):
            raise ValueError(f"risk has {len(risks)} entries, but there are {count} constraints")
        return risks if len(risks) == count else risks * count
