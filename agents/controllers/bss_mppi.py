"""BSS-MPPI (Yin, Tsiotras and Berntorp, arXiv 2408.00494)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import NormalDist

from agents.config.groups import Barrier
from agents.controllers.mppi import MPPI
from agents.planning import (
    BarrierCost,
    ClosedLoop,
    Feedback,
    Particles,
    Parts,
    Propagation,
    Redrawn,
    Unscented,
)
from agents.planning.model import Model
from agents.planning.propagation import MAX_PARTICLES
from racing_env.support import checks

DEFAULT_RISK = 0.05
PROPAGATIONS: dict[str, Callable[["BSSMPPI"], Propagation]] = {
    "particles": lambda agent: Particles(agent.num_particles),
    "gaussian": lambda agent: Redrawn(agent.num_particles),
    "unscented": lambda agent: Unscented(),
    "feedback": lambda agent: Feedback(agent.feedback_pole),
    "closed-loop": lambda agent: ClosedLoop(agent.num_particles, agent.feedback_gain),
}
#: From a constraint's risk to its back-off ν, as in the paper's Remark 1.
BACK_OFFS: dict[str, Callable[[float], float]] = {
    "gaussian": lambda risk: -NormalDist().inv_cdf(risk),
    "cantelli": lambda risk: math.sqrt((1 - risk) / risk),
}


@dataclass(kw_only=True, eq=False, repr=False)
class BSSMPPI(MPPI):
    """MPPI in belief space: the barrier backs off from each constraint by ν standard deviations.

    Each control sample carries a mean and a covariance, from the observed ones on. Besides
    `Controller`'s arguments:

    Args:
        num_particles: N, the rollouts for each control sample. "unscented" sets its own.
        risk: ε, the chance of breaking a constraint at a step; one for all (0.05 by default) or
            one for each. The car has a constraint for each edge: left, then right.
        total_risk: in place of `risk`, the paper's P_fail, split evenly over the constraints.
        propagation: "particles", "gaussian" (the paper's Algorithm 2) and "unscented" give the
            spread of a plan that is followed blindly. "closed-loop" gives that of a controller
            that keeps correcting, through the real dynamics and the controls' limits. "feedback"
            is a rough form of that, at the cost of one rollout a sample; it has no use for N.
        feedback_pole: for "feedback", the share of a deviation that is left after one step.
        feedback_gain: for "closed-loop", how hard deviations are corrected.
        back_off: "gaussian", or "cantelli", which holds for any distribution and is wider.
        barrier: the cost's weight and the condition's decay rate.
    """

    num_particles: int = 40
    risk: float | Sequence[float] | None = None
    total_risk: float | None = None
    propagation: str = "particles"
    feedback_pole: float = 0.9
    feedback_gain: float = 1.0
    back_off: str = "gaussian"
    barrier: Barrier = Barrier()

    default_num_samples = 500

    def parts(self, model: Model) -> Parts:
        checks.integer("num_particles", self.num_particles, high=MAX_PARTICLES)
        checks.non_negative("feedback_pole", self.feedback_pole, high=1)
        checks.non_negative("feedback_gain", self.feedback_gain, high=1e3)
        propagation = PROPAGATIONS[checks.one_of("propagation", self.propagation, PROPAGATIONS)]
        back_off = BACK_OFFS[checks.one_of("back_off", self.back_off, BACK_OFFS)]
        safety = BarrierCost(
            **vars(checks.instance("barrier", self.barrier, Barrier)),
            back_offs=tuple(map(back_off, self._risks(model.num_constraints))),
        )
        return super().parts(model)._replace(propagation=propagation(self), safety=safety)

    def idle_settings(self, model: Model) -> dict[str, str]:
        idle, mode = super().idle_settings(model), f"the propagation is {self.propagation!r}"
        if self.propagation in ("unscented", "feedback"):
            idle["num_particles"] = mode
        if self.propagation != "feedback":
            idle["feedback_pole"] = mode
        if self.propagation != "closed-loop":
            idle["feedback_gain"] = mode
        if not model.num_constraints:
            names = ["total_risk", "back_off", "barrier", *["risk"] * (self.risk != DEFAULT_RISK)]
            idle |= dict.fromkeys(names, "there are no constraints")
        return idle

    def _risks(self, count: int) -> list[float]:
        if self.total_risk is not None:
            if self.risk is not None:
                raise ValueError("give risk or total_risk, not both")
            total = checks.positive("total_risk", self.total_risk, high=0.5)
            return [total / count for _ in range(count)]
        given = checks.numbers("risk", DEFAULT_RISK if self.risk is None else self.risk)
        risks = [checks.positive("risk", risk, high=0.5) for risk in given]
        self.risk = given[0] if len(given) == 1 else given
        if len(risks) not in (1, count):
            raise ValueError(f"risk has {len(risks)} entries, but there are {count} constraints")
        return risks if len(risks) == count else risks * count
