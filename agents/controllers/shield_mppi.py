"""S-MPPI (Yin, Dawson, Fan and Tsiotras, arXiv 2302.11719)."""

from dataclasses import dataclass

from agents.config.declaration import setting
from agents.config.groups import Barrier, Repair, group
from agents.controllers.mppi import MPPI
from agents.planning import BarrierCost, GradientRepair, Model, Parts
from racing_env.support import checks


def _check_repair(name: str, value: object) -> object:
    if value is None or value is False:
        return value
    return Repair() if value is True else checks.instance(name, value, Repair)


@dataclass(kw_only=True, eq=False, repr=False)
class ShieldMPPI(MPPI):
    """MPPI with a cost on breaking a barrier condition, and a local repair of the result.

    The next step starts from the unrepaired plan. Besides `Controller`'s arguments:
    """

    barrier: Barrier = group(Barrier, "the cost's weight and the condition's decay rate.")
    repair: Repair | bool | None = setting(
        True, "the repair's settings; False or None switches it off.", _check_repair, group=Repair
    )

    default_num_samples = 5_000

    def parts(self, model: Model) -> Parts:
        parts = super().parts(model)._replace(safety=BarrierCost(**vars(self.barrier)))
        if not self.repair:
            return parts
        repair = GradientRepair(**vars(self.repair), decay=self.barrier.decay)
        return parts._replace(refinement=repair)

    def idle_settings(self, model: Model) -> dict[str, str]:
        idle = super().idle_settings(model)
        if not model.num_constraints:
            names = ["barrier", *["repair"] * (self.repair not in (Repair(), False, None))]
            idle |= dict.fromkeys(names, "there are no constraints")
        elif not (self.barrier.weight or self.repair):
            idle["barrier.decay"] = "barrier.weight is 0 and the repair is off"
        return idle
