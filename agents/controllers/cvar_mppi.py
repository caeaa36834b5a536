"""Risk-aware MPPI by conditional value at risk (Yin, Zhang and Tsiotras, arXiv 2209.12842)."""

import math
from dataclasses import dataclass

from agents.controllers.mppi import MPPI
from agents.planning import Model, Particles, Parts, TailCost
from racing_env.support import checks


@dataclass(kw_only=True, eq=False, repr=False)
class CVaRMPPI(MPPI):
    """MPPI that also pays for how badly a sample goes when the disturbances are against it.

    Each sample is rolled out N times with disturbances, and each of those runs up its own cost L.
    Their mean over the worst few is the conditional value at risk, CVaR. A sample costs
    S + A·CVaR(L), where S is MPPI's cost along the particles' mean; the paper takes S from a
    rollout without disturbance. Besides `Controller`'s arguments:

    Args:
        num_particles: N, the disturbed rollouts for each sample.
        risk: 1 − α, the share of the N that counts as the worst.
        cvar_weight: A, the weight on the CVaR.
        cvar_limit: C_u, up to which the CVaR costs nothing; by default it always counts.
    """

    num_particles: int = 40
    risk: float = 0.1
    cvar_weight: float = 1.0
    cvar_limit: float | None = None

    default_num_samples = 500

    def parts(self, model: Model) -> Parts:
        limit = (
            -math.inf if self.cvar_limit is None else checks.number("cvar_limit", self.cvar_limit)
        )
        weight = checks.non_negative("cvar_weight", self.cvar_weight)
        safety = TailCost(risk=self.risk, weight=weight, limit=limit)
        return (
            super().parts(model)._replace(propagation=Particles(self.num_particles), safety=safety)
        )

    def idle_settings(self, model: Model) -> dict[str, str]:
        unused = () if self.cvar_weight else ("risk", "cvar_limit")
        return super().idle_settings(model) | dict.fromkeys(unused, "cvar_weight is 0")
