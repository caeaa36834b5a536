"""Notices a car that keeps driving the wrong way, which the paper's cost does not mind."""

import numpy as np

from racing_env.support import checks
from racing_env.vehicle.state import STATE_SIZE, State

#: The car must go backwards at this many looks in a row.
LOOKS = 4
#: Slower than this, a car is only manoeuvring, m/s.
RACING_SPEED = 1.0


class DirectionWatch:
    """Warns once for each time that a car has turned the wrong way and stayed so."""

    def __init__(self) -> None:
        self._looks: np.ndarray = np.zeros(0)

    def look(self, beliefs: np.ndarray) -> None:
        x = State(*beliefs[:, :STATE_SIZE].T)
        backwards = np.less(x.v_x * np.cos(x.e_psi) - x.v_y * np.sin(x.e_psi), -RACING_SPEED)
        earlier = self._looks if len(self._looks) == len(backwards) else 0
        self._looks = (earlier + 1) * backwards
        if (self._looks == LOOKS).any():
            checks.warn(
                "the car is racing the wrong way round the track, as its cost minds the speed but "
                "not the direction; give cost.recovery_weight=100, or take a preset such as "
                "bss-mppi-fast",
                RuntimeWarning,
            )
