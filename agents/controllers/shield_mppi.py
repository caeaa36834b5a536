"""S-MPPI (Yin, Dawson, Fan and Tsiotras, arXiv 2302.11719)."""

from dataclasses import dataclass

from agents.config.groups import Barrier, Repair
from agents.controllers.mppi import MPPI
from agents.planning import BarrierCost, GradientRepair, Model, Parts
from racing_env.support import checks


@dataclass(kw_only=True, eq=False, repr=False)
class ShieldMPPI(MPPI):
    """MPPI with a cost on breaking a barrier condition, and a local repair of the result.

    The next step starts from the unrepaired plan. Besides `Controller`'s arguments:

    Args:
        barrier: the cost's weight and the condition's decay rate.
        repair: the repair's settings; False or None switches it off.
    """

    barrier: Barrier = Barrier()
    repair: Repair | bool | None = True

    default_num_samples = 5_000

    def parts(self, model: Model) -> Parts:
        barrier = checks.instance("barrier", self.barrier, Barrier)
        parts = super().parts(model)._replace(safety=BarrierCost(**vars(barrier)))
        if self.repair is None or self.repair is False:
            return parts
        self.repair = (
            Repair() if self.repair is True else checks.instance("repair", self.repair, Repair)
        )
        return parts._replace(refinement=GradientRepair(**vars(self.repair), decay=barrier.decay))

    def idle_settings(self, model: Model) -> dict[str, str]:
        idle = super().idle_settings(model)
        if not model.num_constraints:
            names = ["barrier", *["repair"] * (self.repair not in (Repair(), False, None))]
            idle |= dict.fromkeys(names, "there are no constraints")
        elif not (self.barrier.weight or self.repair):
            idle["barrier.decay"] = "barrier.weight is 0 and the repair is off"
        return idle
