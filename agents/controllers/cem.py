"""The cross-entropy method (Rubinstein, 1999), as a receding-horizon controller."""

from dataclasses import dataclass

from agents.config.declaration import setting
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
    """

    iterations: int = 3
    elite_share: float = setting(
        0.1, "the share of the samples, the cheapest, that are the elites.", checks.positive, high=1
    )
    min_noise: float = setting(
        0.1, "the least share of the full noise that is kept.", checks.non_negative, high=1
    )

    # With the paper's cost it would drive along the margin, and crash as often as MPPI does.
    default_cost = RacingCost(lateral_weight=20)

    def parts(self, model: Model) -> Parts:
        update = Elites(share=self.elite_share, min_scale=self.min_noise)
        return super().parts(model)._replace(update=update)

    def idle_settings(self, model: Model) -> dict[str, str]:
        idle = super().idle_settings(model) | dict.fromkeys(
            OF_PATH_INTEGRAL, "elites count equally"
        )
        return idle | ({"min_noise": idle["annealing"]} if self.iterations == 1 else {})
