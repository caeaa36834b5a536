"""The cross-entropy method (Rubinstein, 1999), as a receding-horizon controller."""

from dataclasses import dataclass

from agents.config.groups import OF_PATH_INTEGRAL
from agents.controllers.base import Controller
from agents.planning import Elites, Model, Parts
from agents.racing import RacingCost
from racing_env.support import checks


@dataclass(kw_only=True, eq=False, repr=False)
class CEM(Controller):
    """Fits the sampling distribution to the cheapest samples, several times in each step.

    Each iteration takes the elites' mean as the plan, and their spread as the noise of each control
    at each step. The next step starts from that plan and the full noise. The car's default cost has
    a `lateral_weight` of 20. Besides `Controller`'s arguments:

    Args:
        elite_share: the share of the samples, the cheapest, that are kept as the elites.
        min_noise: the noise never falls below this share of the full noise.
    """

    iterations: int = 3
    elite_share: float = 0.1
    min_noise: float = 0.1

    # With the paper's cost it would drive along the margin, and crash as often as MPPI does.
    default_cost = RacingCost(lateral_weight=20)

    def parts(self, model: Model) -> Parts:
        update = Elites(
            share=checks.positive("elite_share", self.elite_share, high=1),
            min_scale=checks.non_negative("min_noise", self.min_noise, high=1),
        )
        return super().parts(model)._replace(update=update)

    def idle_settings(self, model: Model) -> dict[str, str]:
        idle = super().idle_settings(model) | dict.fromkeys(
            OF_PATH_INTEGRAL, "elites count equally"
        )
        return idle | ({"min_noise": idle["annealing"]} if self.iterations == 1 else {})
