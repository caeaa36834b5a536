"""What a policy for many races sees: all that a controller is given, scaled to about ±1.

That is the belief, the map ahead, the car's figures, the size of the noise, the grip's estimate,
the nearest cars and obstacles, and the last action. `features.py` has the smaller set for one race.
"""

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from racing_env.compiler.ir.functions import wrap_signed
from racing_env.race.observation import OTHER_STATE_SIZE, SLOT_SIZE, Layout
from racing_env.race.scenario import Scenario, noise_of
from racing_env.support.concurrency import cached_property
from racing_env.track import Track
from racing_env.traffic.bodies import extents
from racing_env.vehicle.dynamics import GRAVITY
from racing_env.vehicle.state import OBSERVATION_SIZE, STATE_SIZE, State

#: Saved with every policy. Any change to the features or their scales needs a new name.
FEATURE_SET = "whole-race-v1"
#: The observation that the features read. Any other is rearranged to it.
LAYOUT = Layout(grip=True, slots=4)
LIMIT = 5.0
#: The map is tabulated on cells of about this length, m.
CELL = 0.1
#: Curvature is averaged between each of these distances ahead and the next, m.
CURVATURE_KNOTS = np.array([0, 0.75, 1.5, 2.5, 3.5, 5, 6.5, 8, 10, 12.5, 15.5, 19, 24])
#: Each gives a speed profile: the deceleration, as a share of the tyres' grip.
BRAKING = (0.2, 0.5)
#: The profiles look this far ahead, and the widths are the least within this distance, m.
BRAKING_DISTANCE, WIDTH_DISTANCE = 50.0, 3.0
#: Lanes beside the car, to its left, m. Each has a feature that tells how soon it is blocked.
LANES = np.array([-2.2, -1.5, -0.9, -0.4, 0, 0.4, 0.9, 1.5, 2.2])
#: So many of the nearest cars and obstacles are also described one by one.
DESCRIBED = 2

_DESCRIPTION_SIGNS = [1, 1, 1, 1, 1, -1, -1]
_NUM_CURVATURES, _NUM_FIGURES = len(CURVATURE_KNOTS) - 1, 7
_NUM_TRAFFIC = len(LANES) + DESCRIBED * len(_DESCRIPTION_SIGNS)
#: In the mirror image of a race, the first features keep their values and the next change sign.
_NUM_EVEN, _NUM_ODD = 12 + len(BRAKING) + _NUM_FIGURES, 9 + _NUM_CURVATURES
NUM_FEATURES = _NUM_EVEN + _NUM_ODD + _NUM_TRAFFIC
_SPREADS = [State._fields.index(name) * (STATE_SIZE + 1) for name in ("v_y", "e_psi", "e_y")]
_MAPS: WeakKeyDictionary[Track, np.ndarray] = WeakKeyDictionary()


class Constants(NamedTuple):
    """What the features need of a race, beside its map. Each is a number, or a column of them."""

    lap: Any  # m
    cells: Any  # of the map
    length: Any  # of the car, m
    width: Any
    front_wheel_radius: Any
    rear_wheel_radius: Any
    grip: Any  # of the tyres, before the env's factor
    position_noise: Any  # a step's standard deviation of e_y, m
    velocity_noise: Any  # and that of v_y, m/s


class RaceTables:
    """One car's race as the arrays that `Perception` reads."""

    def __init__(self, scenario: Scenario) -> None:
        track, car, noise = scenario.track, scenario.vehicle, noise_of(scenario)
        if track not in _MAPS:
            _MAPS[track] = _tabulate(track)
        self.map = _MAPS[track]
        sizes = car.length, car.width, car.front_wheel_radius, car.rear_wheel_radius
        constants = track.length, len(self.map), *sizes, car.lateral_grip, noise.e_y, noise.v_y
        weight = car.mass * GRAVITY * car.rear_wheel_radius
        figures = [
            noise.e_y / 0.05 - 0.5,
            noise.v_y / 0.08 - 0.5,
            math.log(car.steering_lock / car.wheelbase / 0.7),
            math.log(car.tyre_shape * car.rear_tyre_stiffness / 3),
            math.log(car.yaw_inertia / (car.mass * car.front_distance * car.rear_distance)),
            car.drive_torque / weight - 1.5,
            car.brake_torque / weight - 0.5,
        ]
        self.numbers = np.array([*constants, *figures], np.float32)

    @staticmethod
    def key(scenario: Scenario) -> Hashable:
        """Return what is equal for scenarios that can share a `RaceTables`."""
        return scenario.track, scenario.vehicle, id(scenario.process_noise)


class Perception:
    """What cars see, given a race and an observation in `LAYOUT` for each.

    Attributes:
        x: the belief's mean, as arrays (cars,).
        constants: likewise.
        left, right: the room from the car's centre to each edge, m.
    """

    def __init__(self, races: Sequence[RaceTables], observations: np.ndarray) -> None:
        observations = observations.astype(np.float32, copy=False)
        numbers = np.array([race.numbers for race in races]).T.copy()
        self.constants = own = Constants(*numbers[:-_NUM_FIGURES])
        self.x = x = State(*observations[:, :STATE_SIZE].T.copy())
        cells = np.minimum(x.s / own.lap % 1 * own.cells, own.cells - 1).astype(int).tolist()
        rows = np.array([race.map[cell] for race, cell in zip(races, cells, strict=True)]).T.copy()
        self.left, self.right = rows[0] - x.e_y, rows[1] + x.e_y
        self._profiles, self._curvatures = rows[2:-_NUM_CURVATURES], rows[-_NUM_CURVATURES:]
        self._observations, self._figures = observations, numbers[-_NUM_FIGURES:]
        self._cos, self._sin = np.cos(x.e_psi), np.sin(x.e_psi)
        self._along = x.v_x * self._cos - x.v_y * self._sin
        self._across = x.v_x * self._sin + x.v_y * self._cos
        self._others = self._find_others()

    def features(self, last_actions: np.ndarray) -> np.ndarray:
        """Return the features (cars, `NUM_FEATURES`), after the actions (cars, 2)."""
        x, own, entries = self.x, self.constants, self._observations.T
        factor, variance = entries[OBSERVATION_SIZE : LAYOUT.first_slot]
        grip = np.maximum(own.grip * factor, 0.05)
        spreads = np.sqrt(np.maximum(entries[STATE_SIZE:][_SPREADS], 0))
        pace = np.hypot(x.v_x, x.v_y) / np.sqrt(grip * GRAVITY)
        steering, throttle = last_actions.T
        even = [
            (x.v_x - 6) / 2.5,
            (self._along - 6) / 2.5,
            x.omega_front * own.front_wheel_radius - x.v_x,
            np.arcsinh(x.omega_rear * own.rear_wheel_radius - x.v_x) / 1.5,
            2 * (self.left + self.right) - 8,
            3 * (1 - self._cos),
            4 * (grip - 0.8),
            6 * own.grip * np.sqrt(np.maximum(variance, 0)),
            *spreads * 3,
            *4 * (pace * self._profiles - 0.9),
            *self._figures,
            throttle,
        ]
        odd = [
            x.v_y / 2,
            np.arctan2(x.v_y, np.abs(x.v_x) + 1) * 2,
            x.yaw_rate / 1.2,
            2.5 * self._sin,
            self._across,
            (self.right - self.left) / 1.4,
            # The shares of the grip that the next corner takes at this speed, and that is in use.
            pace**2 * self._curvatures[1:4].mean(axis=0),
            x.v_x * x.yaw_rate / (grip * GRAVITY),
            *7 * self._curvatures,
            steering,
        ]
        rows = [*even, *odd, *self._traffic]
        return np.ascontiguousarray(np.array(rows, np.float32).clip(-LIMIT, LIMIT).T)

    def clearance(self) -> np.ndarray:
        """Return the distance to the nearest car or obstacle, m; infinite if there is none."""
        if (others := self._others) is None:
            return np.full(len(self.left), np.inf)
        gaps = np.hypot(others.gap, np.maximum(np.abs(others.beside) - others.reach, 0))
        return np.where(others.present > 0, gaps, np.inf).min(axis=0)

    def progress_rate(self) -> np.ndarray:
        """Return how fast the car gains on the centreline, m/s."""
        return self._along / np.maximum(1 - self._curvatures[0] * self.x.e_y, 0.3)

    def passing_rate(self, distance: float) -> np.ndarray:
        """Return the rate at which other cars go by, 1/s. Each does so over a few `distance`s."""
        if (others := self._others) is None:
            return np.zeros(len(self.left))
        slope = (1 - np.tanh(others.ahead / distance) ** 2) / (2 * distance)
        return (others.moving * slope * others.closing).sum(axis=0)

    def danger(self) -> np.ndarray:
        """Return how soon the car's own lane is blocked, from 0 for never to 1 for now."""
        return self._traffic[len(LANES) // 2] / 2

    def _find_others(self) -> "_Others | None":
        x, own = self.x, self.constants
        slots = self._observations[:, LAYOUT.first_slot :].reshape(len(self.left), -1, SLOT_SIZE)
        if not slots[:, 0, 0].any():
            return None
        columns = slots[..., : -(OTHER_STATE_SIZE**2)].T.copy()
        present, moving, length, width, e_psi, s, e_y, along, across = columns
        both = extents(length, width, e_psi), extents(own.length, own.width, x.e_psi)
        lengthwise, crosswise = (np.add(*pair) for pair in zip(*both, strict=True))
        ahead = np.asarray(wrap_signed(s - x.s, own.lap))
        gap = np.maximum(np.abs(ahead) - lengthwise, 0)
        closing = self._along - along
        return _Others(present, moving, ahead, gap, e_y - x.e_y, crosswise, closing, across)

    @cached_property
    def _traffic(self) -> np.ndarray:
        """Return (features, cars). They fade to zero with distance, so nothing appears at once."""
        if (others := self._others) is None:
            return np.zeros((_NUM_TRAFFIC, len(self.left)), np.float32)
        is_ahead = others.ahead > 0
        approach = np.maximum(np.where(is_ahead, others.closing, -others.closing), 0)
        urgency = others.present * np.exp(-others.gap / (np.where(is_ahead, 2, 0.7) + approach))
        offsets = np.abs(others.beside - LANES.astype(np.float32)[:, np.newaxis, np.newaxis])
        lanes = 2 * (urgency * (1 - (offsets - others.reach) / 0.6).clip(0, 1)).max(axis=1)
        described = urgency * np.array(
            [
                np.full_like(urgency, 2),
                others.moving,
                2 * np.tanh(others.ahead / 3),
                2 * (others.reach - 0.5),
                others.closing / 2,
                2 * np.tanh(others.beside),
                others.across,
            ]
        )
        return np.concatenate([lanes, *described.swapaxes(0, 1)[:DESCRIBED]])


class _Others(NamedTuple):
    """The slots relative to the car, as arrays (slots, cars)."""

    present: np.ndarray
    moving: np.ndarray
    ahead: np.ndarray  # from centre to centre, m
    gap: np.ndarray  # between the bodies along the track, m
    beside: np.ndarray  # from centre to centre, to the left, m
    reach: np.ndarray  # the value of `beside` within which the bodies would touch, m
    closing: np.ndarray  # how much faster the car goes along the track, m/s
    across: np.ndarray  # the other's speed to the left, m/s


def mirror() -> np.ndarray:
    """Return the matrix that turns features into those of the race with left and right swapped."""
    signs = [1] * _NUM_EVEN + [-1] * _NUM_ODD + [1] * len(LANES) + _DESCRIPTION_SIGNS * DESCRIBED
    matrix, first = np.diag(signs), _NUM_EVEN + _NUM_ODD
    lanes = np.arange(first, first + len(LANES))
    matrix[lanes] = matrix[lanes[::-1]]
    return matrix


def _tabulate(track: Track) -> np.ndarray:
    """Return a row for each cell: both widths, √(grip × g) / each profile's speed, curvatures."""
    cells = math.ceil(track.length / CELL)
    cell = track.length / cells
    s = (np.arange(cells) + 0.5) * cell
    bend = track.curvature(s)
    # The heading is a steady turn plus a periodic rest.
    rest = np.cumsum(bend - bend.mean()) * cell
    headings = np.interp(s[:, np.newaxis] + CURVATURE_KNOTS, s, rest, period=track.length)
    curvatures = np.diff(headings) / np.diff(CURVATURE_KNOTS) + bend.mean()
    near = np.arange(0, WIDTH_DISTANCE, 0.5)
    widths = [
        width(s[:, np.newaxis] + near).min(axis=1)
        for width in (track.width_left, track.width_right)
    ]
    # v² / (grip × g) is at most a corner's radius, plus what braking takes off on the way there.
    distances = np.arange(0, BRAKING_DISTANCE, 0.5)
    later = (np.arange(cells)[:, np.newaxis] + np.rint(distances / cell).astype(int)) % cells
    radii = 1 / np.maximum(np.abs(curvatures[:, :3].mean(axis=1)), 1 / BRAKING_DISTANCE)
    # The shipped policy learnt from this sampled window. `speed_profile` differs by up to 3%.
    profiles = [(radii[later] + 2 * share * distances).min(axis=1) ** -0.5 for share in BRAKING]
    return np.column_stack([*widths, *profiles, curvatures]).astype(np.float32)
