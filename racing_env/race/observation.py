"""Where everything lies in an observation.

    [72: the belief] [2: the grip's mean and variance, if any] [25 for each slot, if any]

The belief is the state's 8 means, then their 8×8 covariance row by row. A slot is one tracked
obstacle or car, as `Other` lists it, with its covariance row by row; an empty slot is all zeros.
Slots are ordered by relevance: the nearest first, and what is ahead before what is as far behind.
"""

from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

from racing_env.compiler.ir.functions import Component, Vector
from racing_env.compiler.ir.linalg import Matrix, square
from racing_env.compiler.ir.memory import Array
from racing_env.support import checks
from racing_env.vehicle.state import OBSERVATION_SIZE


class GripEstimate(NamedTuple):
    """What is known of the factor on the tyres' grip, under the car and now."""

    mean: Component
    variance: Component


class Other(NamedTuple):
    """What is known of an obstacle or another car, in the track's frame."""

    present: Component  # 1, or 0 for an empty slot
    moving: Component  # 1 for a car, 0 for an obstacle
    length: Component  # m
    width: Component  # m
    e_psi: Component  # its heading relative to the centreline's, rad
    mean: Vector  # of [s, e_y, ds/dt, de_y/dt], with s in [0, lap length)
    covariance: Matrix  # 4×4

    def entries(self) -> list[Component]:
        """Return the numbers of its slot."""
        scalars = self.present, self.moving, self.length, self.width, self.e_psi
        return [*scalars, *self.mean, *chain.from_iterable(self.covariance)]


GRIP_SIZE = len(GripEstimate._fields)
OTHER_STATE_SIZE = 4
_SCALARS = Other._fields.index("mean")
SLOT_SIZE = _SCALARS + OTHER_STATE_SIZE + OTHER_STATE_SIZE**2


@dataclass(frozen=True, init=False)
class Layout:
    """Which blocks an observation has. Its methods read any sequence of components.

    Attributes:
        has_grip: whether the grip's estimate follows the belief.
        slots: how many obstacles or cars follow that.
    """

    has_grip: bool
    slots: int

    def __init__(self, grip: bool = False, slots: int = 0) -> None:
        object.__setattr__(self, "has_grip", checks.instance("grip", grip, bool))
        object.__setattr__(self, "slots", checks.integer("slots", slots, 0))

    @classmethod
    def of_size(cls, size: int) -> "Layout":
        """Return the layout of an observation with `size` entries. No two have the same size."""
        slots, rest = divmod(size - OBSERVATION_SIZE, SLOT_SIZE)
        if slots < 0 or rest not in (0, GRIP_SIZE):
            raise ValueError(
                f"observation must have {OBSERVATION_SIZE} entries, with {GRIP_SIZE} more for the "
                f"grip and {SLOT_SIZE} more for each obstacle or car, got {size}"
            )
        return cls(rest == GRIP_SIZE, slots)

    @property
    def first_slot(self) -> int:
        """The number of entries before the slots."""
        return OBSERVATION_SIZE + GRIP_SIZE * self.has_grip

    @property
    def size(self) -> int:
        """The number of entries."""
        return self.first_slot + SLOT_SIZE * self.slots

    def grip(self, entries: Vector | Array) -> GripEstimate | None:
        """Return the grip's estimate in an observation, or None if this layout has none."""
        if not self.has_grip:
            return None
        return GripEstimate(*(entries[OBSERVATION_SIZE + i] for i in range(GRIP_SIZE)))

    def others(self, entries: Vector | Array) -> list[Other]:
        """Return each slot of an observation, the empty ones too."""
        others = []
        for start in range(self.first_slot, self.size, SLOT_SIZE):
            slot = [entries[start + i] for i in range(SLOT_SIZE)]
            mean, flat = slot[_SCALARS:][:OTHER_STATE_SIZE], slot[_SCALARS + OTHER_STATE_SIZE :]
            others.append(Other._make([*slot[:_SCALARS], mean, square(flat, OTHER_STATE_SIZE)]))
        return others
