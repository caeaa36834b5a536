"""Predictive sampling (Howell and others, arXiv 2212.00541)."""

from dataclasses import dataclass, replace

from agents.config.groups import OF_PATH_INTEGRAL
from agents.controllers.base import Controller
from agents.planning import BestSample, Model, Parts
from agents.racing import RacingCost


@dataclass(kw_only=True, eq=False, repr=False)
class PredictiveSampling(Controller):
    """Keeps the cheapest of M control sequences, of which the first is the present plan.

    So the plan never gets worse. The paper smooths its samples with splines; here
    `Sampling.correlation` does that. The arguments are `Controller`'s, and the car's default cost
    has a `lateral_weight` of 20.
    """

    # With the paper's cost it would drive along the margin, and crash as often as MPPI does.
    default_cost = RacingCost(lateral_weight=20)

    def parts(self, model: Model) -> Parts:
        sampler = replace(super().parts(model).sampler, include_plan=True)  # type: ignore[call-arg]
        return Parts(sampler=sampler, update=BestSample())

    def idle_settings(self, model: Model) -> dict[str, str]:
        unused = dict.fromkeys([*OF_PATH_INTEGRAL, "sampling.saturate"], "one sample is the plan")
        return super().idle_settings(model) | unused
