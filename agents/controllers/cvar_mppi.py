"""Risk-aware MPPI by conditional value at risk (Yin, Zhang and Tsiotras, arXiv 2209.12842)."""

import math
from dataclasses import dataclass

from agents.config.declaration import setting
from agents.controllers.mppi import MPPI
from agents.planning import Model, Particles, Parts, TailCost
from agents.planning.propagation import MAX_PARTICLES
from racing_env.support import checks


@dataclass(kw_only=True, eq=False, repr=False)
class CVaRMPPI(MPPI):
    """MPPI that also pays for how badly a sample goes when the disturbances are against it.

    Each sample is rolled out N times with disturbances, and each of those runs up its own cost L.
    Their mean over the worst few is the conditional value at risk, CVaR. A sample costs
    S + A·CVaR(L), where S is MPPI's cost along the particles' mean; the paper takes S from a
    rollout without disturbance. Besides `Controller`'s arguments:
    """

    num_particles: int = setting(
        40, "N, the disturbed rollouts for each sample.", checks.integer, high=MAX_PARTICLES
    )
    risk: float = setting(
        0.1, "1 − α, the share of the N that counts as the worst.", checks.positive, high=1
    )
    cvar_weight: float = setting(1.0, "A, the weight on the CVaR.", checks.non_negative)
    cvar_limit: float | None = setting(
        None, "C_u, up to which the CVaR costs nothing; by default it always counts.", checks.number
    )

    default_num_samples = 500

    def parts(self, model: Model) -> Parts:
        limit = -math.inf if self.cvar_limit is None else self.cvar_limit
        safety = TailCost(risk=self.risk, weight=self.cvar_weight, limit=limit)
        propagation = Particles(self.num_particles)
        return super().parts(model)._replace(propagation=propagation, safety=safety)

    def idle_settings(self, model: Model) -> dict[str, str]:
        unused = () if self.cvar_weight else ("risk", "cvar_limit")
        return super().idle_settings(model) | dict.fromkeys(unused, "cvar_weight is 0")
