"""The single-track equations. The env, its filter and every controller step with these."""

import functools
import math
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from racing_env.compiler.ir.approximations import horner
from racing_env.compiler.ir.functions import (
    Component,
    Vector,
    acute_cos_sin,
    at_least,
    at_most,
    cos_sin,
    rsqrt,
)
from racing_env.compiler.ir.graph import is_exactly
from racing_env.compiler.ir.loops import repeat
from racing_env.vehicle.parameters import SMALLEST, UNITS, Vehicle
from racing_env.vehicle.state import State

GRAVITY = 9.81  # m/s²
#: The default of a vehicle's `slip_speed_floor`, m/s.
SLIP_SPEED_FLOOR = Vehicle.slip_speed_floor
#: Rollouts that leave the track can reach a corner's centre, where 1 − κ·e_y vanishes.
FRAME_FLOOR = 0.1
#: The longest substeps, in seconds, of the simulated car and of a controller's model.
SIMULATION_SUBSTEP, PLANNING_SUBSTEP = 0.005, 0.025
MAX_SUBSTEPS = 40

# Chebyshev's nodes on [0, 1], and the matrix from values there to a polynomial's coefficients.
_TYRE_NODES = (1 + np.polynomial.chebyshev.chebpts1(8)) / 2
_TYRE_FIT = np.linalg.inv(np.vander(_TYRE_NODES, increasing=True))


class ModelParameters(SimpleNamespace):
    """What `steer` and `advance` read of a car, as components, which may change at run time.

    It has the attributes of a `Vehicle` that `model_parameters` lists, and `tyre_polynomial`.
    """


def model_parameters(car: Vehicle) -> dict[str, Any]:
    """Return the numbers for `ModelParameters`."""
    # The steering rate may be infinite, so `steering_time` stands for it.
    return {key: getattr(car, key) for key in UNITS if key != "steering_rate"} | {
        "steering_time": car.steering_time,
        "tyre_polynomial": _tyre_polynomial(car.tyre_shape),
    }


@functools.lru_cache(maxsize=64)
def _tyre_polynomial(shape: float) -> tuple[float, ...]:
    """Fit sin(C·θ) / sin θ in cos θ to 1e-6. For C = 1 and C = 2, most coefficients are zero."""
    ratio = np.sin(shape * np.arccos(_TYRE_NODES)) / np.sqrt(1 - _TYRE_NODES**2)
    return tuple((_TYRE_FIT @ ratio).round(9).tolist())


def tyre_gain(
    rim_speed: Component,
    slip_x: Component,
    slip_y: Component,
    stiffness: Component,
    shape: float | Vector,
    floor: Component = SLIP_SPEED_FLOOR,
) -> Component:
    """Return the share of peak grip that a tyre gives for each m/s of slip velocity.

    That is Pacejka's sin(C·arctan(B·σ)) over the slip speed, where σ is the slip speed over the
    rim speed. With θ = arctan(B·σ), both cos θ and sin θ over the slip speed follow from one
    inverse square root, and what remains is a polynomial in cos θ. So the whole curve takes no
    division and no trigonometry, and is regular at zero slip. `shape` is C, or that polynomial.
    """
    curve = shape if isinstance(shape, Sequence) else _tyre_polynomial(shape)
    knee = at_least(np.abs(rim_speed) * (1 / stiffness), floor * (1 / stiffness))
    inverse = rsqrt(knee * knee + slip_x * slip_x + slip_y * slip_y)
    return inverse * horner(curve, knee * inverse)


def count_substeps(car: Vehicle, dt: float, longest: float) -> int:
    """Return an even number of substeps, of `longest` seconds or less, that is stable for `dt`."""
    # The body's fastest motion is the decay of a slide at walking pace.
    front, rear = car.front_distance, car.rear_distance
    grip = car.tyre_shape * max(car.lateral_grip, car.longitudinal_grip) / car.slip_speed_floor
    weight = car.mass * GRAVITY * grip / (front + rear)
    at_front, at_rear = (
        weight * rear * car.front_tyre_stiffness,
        weight * front * car.rear_tyre_stiffness,
    )
    # The larger eigenvalue of the damping of sideways and yaw motion.
    slide = (at_front + at_rear) / car.mass
    spin = (at_front * front**2 + at_rear * rear**2) / car.yaw_inertia
    coupling = (at_front * front - at_rear * rear) / math.sqrt(car.mass * car.yaw_inertia)
    rate = (slide + spin) / 2 + math.hypot((slide - spin) / 2, coupling) + car.drag
    stable = math.ceil(dt * rate / 1.6)  # Euler's method diverges from 2.
    if stable > MAX_SUBSTEPS:
        raise ValueError(
            f"vehicle {car.name!r} is too stiff for dt={dt}: it needs {stable} substeps, and the "
            f"limit is {MAX_SUBSTEPS}. Use a dt of at most {1.5 * MAX_SUBSTEPS / rate:.2g}, or "
            "check its tyre stiffness and yaw_inertia."
        )
    count = max(stable, min(math.ceil(dt / longest - 1e-9), MAX_SUBSTEPS))
    return count + count % 2


def steer(
    car: Vehicle | ModelParameters, last: Component, command: Component, dt: float
) -> Component:
    """Return the steering that is held during a step, given that of the step before.

    All three are in the action's units, from −1 to 1, and `last` is 0 after a reset. The steering
    moves towards `command` as far as its lag takes it in `dt`, but no faster than its rate allows.
    """
    held = command
    if not is_exactly(car.steering_lag, 0):
        # In single precision, the bound leaves nothing of the gap when the lag is zero.
        remaining = np.exp(-dt / np.maximum(car.steering_lag, dt / 50))
        held = command + (last - command) * remaining
    if not is_exactly(car.steering_time, 0):
        reach = dt / np.maximum(car.steering_time, SMALLEST)
        held = at_most(at_least(held, last - reach), last + reach)
    return held


def advance(
    car: Vehicle | ModelParameters,
    state: Vector,
    action: Vector,
    curvature: Callable[[Component], Component],
    dt: Component,
    substeps: Component,
) -> State:
    """Return the state after `dt` seconds without disturbance; `s` and `e_psi` are not wrapped.

    `action` is (steering, throttle), each in [−1, 1], and `curvature` maps s to κ in 1/m.
    The steering is what `steer` returns.
    With zero curvature, (s, e_y, e_psi) is the pose (x, y, yaw).
    """
    shape = car.tyre_polynomial if isinstance(car, ModelParameters) else car.tyre_shape
    h, floor = dt / substeps, car.slip_speed_floor
    cos_steer, sin_steer = acute_cos_sin(car.steering_lock * action[0] + car.steering_offset)
    front, rear = _wheels(car, action[1], h)
    # Forces are kept as the change of speed that they give the car in a substep, m/s.
    weight = h * GRAVITY * car.longitudinal_grip
    ellipse = car.lateral_grip / car.longitudinal_grip
    height = car.height * car.longitudinal_grip + SMALLEST

    def substep(velocities: Vector) -> Vector:
        v_x, v_y, yaw_rate, front_rim, rear_rim = velocities
        # Slip velocities in the body's frame.
        front_v_y = v_y + yaw_rate * car.front_distance
        front_x, front_y = front_rim * cos_steer - v_x, front_rim * sin_steer - front_v_y
        rear_x, rear_y = rear_rim - v_x, yaw_rate * car.rear_distance - v_y
        front_gain = tyre_gain(front_rim, front_x, front_y, car.front_tyre_stiffness, shape, floor)
        rear_gain = tyre_gain(rear_rim, rear_x, rear_y, car.rear_tyre_stiffness, shape, floor)
        front_ground = v_x * cos_steer + front_v_y * sin_steer
        if not is_exactly(ellipse, 1):  # The friction ellipse stretches the slip across each wheel.
            stretch = (front_y * cos_steer - front_x * sin_steer) * (ellipse - 1)
            front_x, front_y = front_x - stretch * sin_steer, front_y + stretch * cos_steer
            rear_y = rear_y * ellipse

        # The pitch balance, solved for the loads, since they scale the forces that shift them.
        to_front = car.rear_distance / height - rear_gain * rear_x
        to_rear = car.front_distance / height + front_gain * front_x
        front_load = to_front * weight / (to_front + to_rear)
        front_grip, rear_grip = front_gain * front_load, rear_gain * (weight - front_load)

        front_lateral, rear_lateral = front_grip * front_y, rear_grip * rear_y
        turn, slowing = yaw_rate * h, h * car.drag
        if not is_exactly(car.aerodynamic_drag, 0):
            air = np.abs(v_x) * (h * car.aerodynamic_drag / car.mass)
            slowing = slowing + np.minimum(air, 0.5)  # However fast the car, drag only slows it.
        gained = turn * v_y + front_grip * front_x + rear_grip * rear_x - v_x * slowing
        v_x = v_x + gained
        # Taking the new v_x here keeps a spinning car from gaining energy.
        v_y = v_y * (1 - slowing) + front_lateral + rear_lateral - turn * v_x
        yaw_rate = (
            yaw_rate
            + front_lateral * (car.front_distance * car.mass / car.yaw_inertia)
            - rear_lateral * (car.rear_distance * car.mass / car.yaw_inertia)
        )
        front_rim = front.spin(front_rim, front_ground + gained, front_grip)
        return v_x, v_y, yaw_rate, front_rim, rear.spin(rear_rim, v_x, rear_grip)

    def pair(_: Component, x: Vector) -> Vector:
        """The pose moves once for each two substeps, at the velocities reached between them."""
        halfway = substep(x[:5])
        pose = _travel(halfway[:3], x[5:], curvature, 2 * h)
        return [*substep(halfway), *pose]

    # Between the substeps, a wheel's speed is that of its rim, m/s.
    radii, x = (car.front_wheel_radius, car.rear_wheel_radius), list(state)
    x[3:5] = (omega * radius for omega, radius in zip(x[3:5], radii, strict=True))
    x = repeat(substeps / 2, pair, x)
    if isinstance(substeps, int) and substeps % 2:
        velocities = substep(x[:5])
        x = [*velocities, *_travel(velocities[:3], x[5:], curvature, h)]
    x[3:5] = (rim * (1 / radius) for rim, radius in zip(x[3:5], radii, strict=True))
    return State._make(x)


class _Wheel(NamedTuple):
    """What acts on an axle's wheels in a substep.

    Attributes:
        drive, brake: the speed that each gives to the rim or takes off it, m/s.
        damping: the share of the rim's speed that the motor takes back.
        lever: the rim's change of speed for each m/s that the tyre gives the car.
    """

    drive: Component
    brake: Component
    damping: Component
    lever: Component

    def spin(self, rim: Component, ground: Component, grip: Component) -> Component:
        """Return the rim's speed after a substep, at whose end the ground moves at `ground`.

        The wheel is stiff, so it meets the slip that it will have after the substep. `grip` is the
        speed that the tyre gives the car for each m/s of that slip.
        """
        pull = grip * self.lever
        momentum = rim + self.drive + pull * ground
        if not is_exactly(self.brake, 0):  # It holds the wheel at rest if it can.
            momentum = momentum - at_most(at_least(momentum, -self.brake), self.brake)
        return momentum / (pull + (1 + self.damping))


def _wheels(
    car: Vehicle | ModelParameters, throttle: Component, h: Component
) -> tuple[_Wheel, _Wheel]:
    """Return the front wheels and the rear ones, for substeps of `h` seconds."""

    def wheel(
        radius: Component, inertia: Component, drive_share: Component, brake_share: Component
    ) -> _Wheel:
        drive: Component = 0
        brake: Component = 0
        damping: Component = 0
        if not is_exactly(drive_share, 0):
            drive = np.maximum(throttle, 0) * (
                h * car.drive_torque * drive_share * radius / inertia
            )
            damping = h * car.drive_damping * drive_share / inertia
        if not is_exactly(brake_share, 0):
            brake = np.minimum(throttle, 0) * (
                -h * car.brake_torque * brake_share * radius / inertia
            )
        return _Wheel(drive, brake, damping, radius * radius * car.mass / inertia)

    drive, brake = car.front_drive_share, car.front_brake_share
    return (
        wheel(car.front_wheel_radius, car.front_wheel_inertia, drive, brake),
        wheel(car.rear_wheel_radius, car.rear_wheel_inertia, 1 - drive, 1 - brake),
    )


def _travel(
    velocities: Vector, pose: Vector, curvature: Callable[[Component], Component], span: Component
) -> Vector:
    """Move the road-frame pose for `span` seconds, by its heading halfway through."""
    (v_x, v_y, yaw_rate), (e_psi, e_y, s) = velocities, pose
    kappa = curvature(s + v_x * (span / 2))
    cosine, sine = cos_sin(e_psi + (yaw_rate - kappa * v_x) * (span / 2))
    along = (v_x * cosine - v_y * sine) / np.maximum(1 - kappa * e_y, FRAME_FLOOR)
    across = v_x * sine + v_y * cosine
    return e_psi + (yaw_rate - kappa * along) * span, e_y + across * span, s + along * span
