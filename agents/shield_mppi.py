"""S-MPPI (Yin, Dawson, Fan and Tsiotras, arXiv 2302.11719)."""

from dataclasses import replace
from typing import Any

from agents.mppi import MPPI
from agents.settings import Barrier, Repair
from agents.task import Task
from racing_env import checks


class ShieldMPPI(MPPI):
    """MPPI with a cost on breaking a barrier condition, and a local repair of the result.

    The next step starts from the unrepaired plan. Besides `MPPI`'s arguments:

    Args:
        barrier: the cost's weight and the condition's decay rate.
        repair: the repair's settings; False or None switches it off.
    """

    default_num_samples = 5_000

    def __init__(
        self,
        env: Any,
        *,
        barrier: Barrier = Barrier(),
        repair: Repair | bool | None = True,
        **settings: Any,
    ) -> None:
        self._barrier = checks.instance("barrier", barrier, Barrier)
        if repair is None or isinstance(repair, bool):
            self._repair = Repair() if repair else None
        else:
            self._repair = checks.instance("repair", repair, Repair)
        super().__init__(env, **settings)

    def _extend(self, task: Task) -> Task:
        return replace(task, barrier=self._barrier, repair=self._repair)
