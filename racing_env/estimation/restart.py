"""Initial beliefs, for a start or a restart."""

import math

import numpy as np
from numpy.typing import ArrayLike

from racing_env.compiler.ir.functions import wrap_signed
from racing_env.estimation.compiled import Estimate, Innovation
from racing_env.estimation.readings import CHANNEL, POSE, POSITION, Reading
from racing_env.estimation.stages import WIDEST_HEADING, WIDEST_SHARE
from racing_env.race.scenario import Scenario
from racing_env.vehicle.dynamics import FRAME_FLOOR, GRAVITY
from racing_env.vehicle.state import STATE_SIZE, State

_V_X, _V_Y, _YAW_RATE, _, _, _E_PSI, _E_Y, _S = range(STATE_SIZE)
_ROAD_POSE = [_E_PSI, _E_Y, _S]
#: The component that a channel reads, or mostly reads. The wheels' channels are left out: a wheel
#: that keeps failing the gate slides or has a broken sensor, and tells nothing of the car.
_READS = {
    CHANNEL.yaw: _E_PSI,
    CHANNEL.v_x: _V_X,
    CHANNEL.v_y: _V_Y,
    CHANNEL.speed: _V_X,
    CHANNEL.yaw_rate: _YAW_RATE,
}
#: No belief starts from a position further than this many track widths from the centreline.
FURTHEST_START = 3
#: A belief is wide only if its variance is also this multiple of the reading's.
_WIDE = 25
#: A lost position adds this uncertainty to the heading, rad, and to the speed, as a share.
_JUMP_STD = 0.1
#: What the model has missed once, it may miss again within this many seconds.
_MISSED_WITHIN = 0.1


def ignorant(scenario: Scenario) -> Estimate:
    """Return the estimate before any reading: a car rolling at any speed that suits the track."""
    car, size = scenario.vehicle, STATE_SIZE + (scenario.grip is not None)
    # Half the speed at which 1 g holds a car on a circle as long as the lap.
    speed = math.sqrt(GRAVITY * scenario.track.length / math.tau) / 2
    wheels = np.array([1 / car.front_wheel_radius, 1 / car.rear_wheel_radius])
    rolling = speed * np.array([1, 0, 0, *wheels, 0, 0, 0])
    slip = speed / 30
    std = [slip, slip, GRAVITY / speed / 2, *slip * wheels, WIDEST_HEADING, 1, 1]
    mean, covariance = np.zeros(size), np.zeros((size, size))
    covariance[:STATE_SIZE, :STATE_SIZE] = np.outer(rolling, rolling) + np.diag(np.square(std))
    if scenario.grip:
        mean[-1], covariance[-1, -1] = scenario.grip.prior(anywhere=True)
    return Estimate(mean, covariance, np.zeros(STATE_SIZE))


def diverged(scenario: Scenario, last: Estimate) -> Estimate:
    """Return the estimate once the filter has diverged: anywhere around the `last` sound pose."""
    std = WIDEST_HEADING, scenario.road.narrow_width, WIDEST_SHARE * scenario.track.length
    return replaced(ignorant(scenario), _ROAD_POSE, last.mean[_ROAD_POSE], np.diag(np.square(std)))


def find_stretch(scenario: Scenario, x: float, y: float, yaw: float | None) -> float | None:
    """Return roughly the s of a position, or None if it is far from the track.

    Where the position is on several stretches, as at a crossing, `yaw` chooses among them.
    """
    road = scenario.road
    cells = slice(None, None, max(int(len(road.x.values) * road.narrowest / road.length / 8), 1))
    with np.errstate(over="ignore"):
        east, north = x - road.x.values[cells], y - road.y.values[cells]
        distance = np.hypot(east, north)
    left, right, heading = (
        t.values[cells] for t in (road.width_left, road.width_right, road.heading)
    )
    best = np.argmin(distance)
    if distance[best] > FURTHEST_START * (left[best] + right[best]):
        return None
    inside = distance < np.where(north * np.cos(heading) > east * np.sin(heading), left, right)
    feet = np.flatnonzero(
        inside & (distance <= np.roll(distance, 1)) & (distance <= np.roll(distance, -1))
    )
    if feet.size:
        misfit = distance[feet] if yaw is None else -np.cos(heading[feet] - yaw)
        best = feet[np.argmin(misfit)]
    return float(road.middle.values[cells][best])


def placed(scenario: Scenario, estimate: Estimate, pose: Reading) -> Estimate | None:
    """Return `estimate` at the pose that was read, or None if that is far from the track.

    Without a yaw, the car is taken to head along the track.
    """
    (x, y, _), yaw = pose.values[: len(POSE)], pose.get(CHANNEL.yaw)
    if (near := find_stretch(scenario, x, y, yaw)) is None:
        return None
    s, e_y, e_psi = map(float, scenario.track.to_road(x, y, yaw or 0.0, near=near))
    heading, curvature = (yaw or 0.0) - e_psi, float(scenario.track.curvature(s))
    # How e_psi, e_y and s change with x, y and yaw.
    across = np.array([-math.sin(heading), math.cos(heading), 0])
    along = np.array([across[1], -across[0], 0]) / max(1 - curvature * e_y, FRAME_FLOOR)
    jacobian = np.array([np.array([0, 0, 1]) - curvature * along, across, along])
    turning = min(pose.variances[CHANNEL.yaw] or math.inf, WIDEST_HEADING**2)
    spread = np.minimum(
        pose.variances[: len(POSITION)], (WIDEST_SHARE * scenario.track.length) ** 2
    )
    covariance = jacobian * [*spread, turning] @ jacobian.T
    return replaced(estimate, _ROAD_POSE, [0 if yaw is None else e_psi, e_y, s], covariance)


def recover(
    scenario: Scenario,
    estimate: Estimate,
    reading: Reading,
    innovation: Innovation,
    lost: list[int],
) -> tuple[Estimate, list[int]]:
    """Amend an updated `estimate`. Return it, and the `lost` channels that it now believes.

    A channel is lost if the gate has rejected it for so long that the belief must be wrong.
    """
    taken = [i for i in lost if i in _READS]
    for channel in taken:
        value = reading.values[channel]
        if channel == CHANNEL.yaw:
            state = _state(estimate)
            value = float(state.e_psi + wrap_signed(value - scenario.road.pose(state)[2]))
        estimate = replaced(estimate, [_READS[channel]], value, reading.variances[channel])
        if channel != CHANNEL.yaw:
            estimate = _with_extra_noise(estimate, _READS[channel], innovation.gap[channel])
    jumped = [i for i in lost if i in POSITION]
    if not (jumped or _is_misplaced(scenario, estimate, reading, innovation)):
        return estimate, taken
    if innovation.rejected[CHANNEL.yaw] and CHANNEL.yaw not in taken:
        reading = reading.without(CHANNEL.yaw)
    believed = tuple(map(float, scenario.road.pose(_state(estimate))))
    turning = float(estimate.covariance[_E_PSI, _E_PSI])
    spread = innovation.variance[CHANNEL.x], innovation.variance[CHANNEL.y], turning
    pose = reading.filled_from(Reading(believed, spread), *POSE)
    if (moved := placed(scenario, estimate, pose)) is None:
        return estimate, taken
    if jumped and reading.get(CHANNEL.yaw) is None and abs(moved.mean[_E_PSI]) > 2 * WIDEST_HEADING:
        # Nothing confirms that heading, and the track's own is the better guess.
        moved = replaced(moved, [_E_PSI], 0, WIDEST_HEADING**2)
    return _inflated(moved) if jumped else moved, taken + jumped


def _is_misplaced(
    scenario: Scenario, estimate: Estimate, reading: Reading, innovation: Innovation
) -> bool:
    """Tell whether a position that passed the gate must still be looked for on the whole track."""
    road, read = scenario.road, [i for i in POSITION if reading.variances[i]]
    if not read or innovation.rejected[read[0]]:
        return False
    # An update is linear, which the track is not across a wide belief.
    reach = road.narrow_width / 4
    if any(innovation.variance[i] > max(reach**2, _WIDE * reading.variances[i]) for i in read):
        return True
    # A belief that has left its stretch may lie on another, as after a start at a crossing.
    state = _state(estimate)
    if max(road.overshoot(state)) <= 0:
        return False
    near = find_stretch(scenario, *map(float, road.pose(state)))
    return near is not None and abs(float(wrap_signed(near - state.s, road.length))) > reach


def _inflated(estimate: Estimate) -> Estimate:
    """Return `estimate` less sure of what may have carried it away from the true position."""
    covariance = estimate.covariance.copy()
    covariance[_E_PSI, _E_PSI] += _JUMP_STD**2
    covariance[_V_X, _V_X] += (_JUMP_STD * max(abs(estimate.mean[_V_X]), 1)) ** 2
    return estimate._replace(covariance=covariance)


def _with_extra_noise(estimate: Estimate, component: int, gap: float) -> Estimate:
    """Return `estimate` with the process noise to follow what the model has missed by `gap`."""
    extra = estimate.extra.copy()
    extra[component] += gap**2 / _MISSED_WITHIN
    return estimate._replace(extra=extra)


def replaced(estimate: Estimate, at: list[int], values: ArrayLike, spread: ArrayLike) -> Estimate:
    """Return `estimate` with new moments for the components `at`, independent of the others."""
    mean, covariance = estimate.mean.copy(), estimate.covariance.copy()
    mean[at], covariance[at], covariance[:, at] = values, 0, 0
    covariance[np.ix_(at, at)] = spread
    return estimate._replace(mean=mean, covariance=covariance)


def _state(estimate: Estimate) -> State:
    return State(*estimate.mean[:STATE_SIZE].tolist())
