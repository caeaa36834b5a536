"""Model predictive path integral control (Williams, Aldrich and Theodorou, arXiv 1509.01149)."""

from dataclasses import dataclass

from agents.controllers.base import Controller
from agents.planning import Model, Parts, PathIntegral


@dataclass(kw_only=True, eq=False, repr=False)
class MPPI(Controller):
    """Samples M control sequences, rolls each out without noise, and averages them by cost.

    A sample with the cost S gets the weight exp(−S/λ). The arguments are `Controller`'s.
    """

    default_num_samples = 30_000

    def parts(self, model: Model) -> Parts:
        update = PathIntegral(
            temperature=self.sampling.temperature,
            control_weight=self.sampling.control_weight,
            effective_share=self.sampling.effective_share,
        )
        return super().parts(model)._replace(update=update)
