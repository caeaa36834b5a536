"""BSS-MPPI (Yin, Tsiotras and Berntorp, arXiv 2408.00494)."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from statistics import NormalDist

from agents.config.declaration import setting
from agents.config.groups import Barrier, group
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


def _check_risk(name: str, value: object) -> float | tuple[float, ...]:
    risks = tuple(checks.positive(name, risk, high=0.5) for risk in checks.numbers(name, value))
    return risks[0] if len(risks) == 1 else risks


@dataclass(kw_only=True, eq=False, repr=False)
class BSSMPPI(MPPI):
    """MPPI in belief space: the barrier backs off from each constraint by ν standard deviations.

    Each control sample carries a mean and a covariance, from the observed ones on. Besides
    `Controller`'s arguments:
    """

    num_particles: int = setting(
        40,
        'N, the rollouts for each control sample. "unscented" sets its own.',
        checks.integer,
        high=MAX_PARTICLES,
        flags=("--particles", "-N"),
    )
    risk: float | Sequence[float] | None = setting(
        None,
        "ε, the chance of breaking a constraint at a step; one for all (0.05 by default) or one "
        "for each. The car has a constraint for each edge: left, then right.",
        _check_risk,
    )
    total_risk: float | None = setting(
        None,
        "in place of `risk`, the paper's P_fail, split evenly over the constraints.",
        checks.positive,
        high=0.5,
        instead_of="risk",
    )
    propagation: str = setting(
        "particles",
        '"particles", "gaussian" (the paper\'s Algorithm 2) and "unscented" give the spread of a '
        'plan that is followed blindly. "closed-loop" gives that of a controller that keeps '
        'correcting, through the real dynamics and the controls\' limits. "feedback" is a rough '
        "form of that, at the cost of one rollout a sample; it has no use for N.",
        checks.one_of,
        choices=PROPAGATIONS,
    )
    feedback_pole: float = setting(
        0.9,
        'for "feedback", the share of a deviation that is left after one step.',
        checks.non_negative,
        high=1,
        only_with=("propagation", "feedback"),
    )
    feedback_gain: float = setting(
        1.0,
        'for "closed-loop", how hard deviations are corrected.',
        checks.non_negative,
        high=1e3,
        only_with=("propagation", "closed-loop"),
    )
    back_off: str = setting(
        "gaussian",
        '"gaussian", or "cantelli", which holds for any distribution and is wider.',
        checks.one_of,
        choices=BACK_OFFS,
    )
    barrier: Barrier = group(Barrier, "the cost's weight and the condition's decay rate.")

    default_num_samples = 500

    def parts(self, model: Model) -> Parts:
        back_offs = map(BACK_OFFS[self.back_off], self._risks(model.num_constraints))
        safety = BarrierCost(**vars(self.barrier), back_offs=tuple(back_offs))
        propagation = PROPAGATIONS[self.propagation](self)
        return super().parts(model)._replace(propagation=propagation, safety=safety)

    def idle_settings(self, model: Model) -> dict[str, str]:
        idle = super().idle_settings(model)
        if self.propagation in ("unscented", "feedback"):
            idle["num_particles"] = f"the propagation is {self.propagation!r}"
        if not model.num_constraints:
            names = ["total_risk", "back_off", "barrier", *["risk"] * (self.risk != DEFAULT_RISK)]
            idle |= dict.fromkeys(names, "there are no constraints")
        return idle

    def _risks(self, count: int) -> Sequence[float]:
        """Return the risk of each of `count` constraints."""
        if self.total_risk is not None:
            if self.risk is not None:
                raise ValueError("give risk or total_risk, not both")
            return [self.total_risk / count for _ in range(count)]
        risk = self.risk = DEFAULT_RISK if self.risk is None else self.risk
        if not isinstance(risk, Sequence):
            return [risk] * count
        if len(risk) != count:
            raise ValueError(f"risk has {len(risk)} entries, but there are {count} constraints")
        return risk
