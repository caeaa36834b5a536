"""The single-track equations. The env, its filter and every controller step with these."""

import functools
import math
from collections.abc import Callable, Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np

from racing_env.codegen.approximations import horner
from racing_env.codegen.functions import Component, Vector, cos_sin, rsqrt
from racing_env.codegen.graph import is_exactly
from racing_env.codegen.loops import repeat
from racing_env.state import State
from racing_env.vehicle.parameters import SMALLEST, UNITS, Vehicle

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


class Figures(SimpleNamespace):
    """What `steer` and `advance` read of a car, as components, which may change at run time.

    It has the attributes of a `Vehicle` that `figures_of` lists, and `tyre_polynomial`.
    """


def figures_of(car: Vehicle) -> dict[str, Any]:
    """Return the numbers for `Figures`."""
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
    knee = np.maximum(floor, np.abs(rim_speed)) * (1 / stiffness)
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


def steer(car: Vehicle | Figures, last: Component, command: Component, dt: float) -> Component:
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
        held = np.minimum(np.maximum(held, last - reach), last + reach)
    return held


def advance(
    car: Vehicle | Figures,
    state: Vector,
    action: Vector,
    curvature: Callable[[Component], Component],
    dt: float,
    substeps: Component,
) -> State:
    """Return the state after `dt` seconds without disturbance; `s` and `e_psi` are not wrapped.

    `action` is (steering, throttle), each in [−1, 1], and `curvature` maps s to κ in 1/m.
    The steering is what `steer` returns.
    With zero curvature, (s, e_y, e_psi) is the pose (x, y, yaw).
    """
    shape = car.tyre_polynomial if isinstance(car, Figures) else car.tyre_shape
    h, floor = dt / substeps, car.slip_speed_floor
    angle = car.steering_lock * action[0] + car.steering_offset
    cos_steer, sin_steer = cos_sin(angle)
    # Forces are kept as the change of speed that they give the car in a substep, m/s.
    front_lever = car.front_wheel_radius * car.mass / car.front_wheel_inertia
    rear_lever = car.rear_wheel_radius * car.mass / car.rear_wheel_inertia
    front_torques = _torques(
        car, action[1], h, car.front_wheel_inertia, car.front_drive_share, car.front_brake_share
    )
    rear_torques = _torques(
        car,
        action[1],
        h,
        car.rear_wheel_inertia,
        1 - car.front_drive_share,
        1 - car.front_brake_share,
    )
    weight = h * GRAVITY * car.longitudinal_grip
    ellipse = car.lateral_grip / car.longitudinal_grip
    height = car.height * car.longitudinal_grip

    def substep(velocities: Vector) -> Vector:
        v_x, v_y, yaw_rate, omega_front, omega_rear = velocities
        # Slip velocities in each wheel's own frame.
        front_rim = omega_front * car.front_wheel_radius
        rear_rim = omega_rear * car.rear_wheel_radius
        front_v_y = v_y + yaw_rate * car.front_distance
        front_slip_x = front_rim - v_x * cos_steer - front_v_y * sin_steer
        front_slip_y = v_x * sin_steer - front_v_y * cos_steer
        rear_slip_x = rear_rim - v_x
        rear_slip_y = yaw_rate * car.rear_distance - v_y
        front_gain = tyre_gain(
            front_rim, front_slip_x, front_slip_y, car.front_tyre_stiffness, shape, floor
        )
        rear_gain = tyre_gain(
            rear_rim, rear_slip_x, rear_slip_y, car.rear_tyre_stiffness, shape, floor
        )
        # The front slip in the body's frame, with the friction ellipse applied.
        front_side = front_slip_y * ellipse
        front_x = front_slip_x * cos_steer - front_side * sin_steer
        front_y = front_slip_x * sin_steer + front_side * cos_steer

        # The pitch balance, solved for the loads, since they scale the forces that shift them.
        to_front = car.rear_distance - rear_gain * rear_slip_x * height
        to_rear = car.front_distance + front_gain * front_x * height
        front_load = to_front * weight / (to_front + to_rear)
        front_grip, rear_grip = front_gain * front_load, rear_gain * (weight - front_load)

        front_lateral, rear_lateral = front_grip * front_y, rear_grip * rear_slip_y * ellipse
        turn, slowing = yaw_rate * h, h * car.drag
        if not is_exactly(car.aerodynamic_drag, 0):
            air = np.abs(v_x) * (h * car.aerodynamic_drag / car.mass)
            slowing = slowing + np.minimum(air, 0.5)  # However fast the car, drag only slows it.
        gained = front_grip * front_x + rear_grip * rear_slip_x + turn * v_y - v_x * slowing
        v_x = v_x + gained
        # Taking the new v_x here keeps a spinning car from gaining energy.
        v_y = v_y * (1 - slowing) + front_lateral + rear_lateral - turn * v_x
        yaw_rate = (
            yaw_rate
            + front_lateral * (car.front_distance * car.mass / car.yaw_inertia)
            - rear_lateral * (car.rear_distance * car.mass / car.yaw_inertia)
        )

        front_pull, rear_pull = front_grip * front_lever, rear_grip * rear_lever
        omega_front = _spin(
            omega_front, car.front_wheel_radius, front_pull, gained - front_slip_x, front_torques
        )
        omega_rear = _spin(
            omega_rear, car.rear_wheel_radius, rear_pull, gained - rear_slip_x, rear_torques
        )
        return v_x, v_y, yaw_rate, omega_front, omega_rear

    def pair(_: Component, x: State) -> State:
        """The pose moves once for each two substeps, at the velocities reached between them."""
        halfway = substep(x[:5])
        pose = _travel(halfway[:3], x[5:], curvature, 2 * h)
        return State._make([*substep(halfway), *pose])

    x = repeat(substeps / 2, pair, State(*state))
    if isinstance(substeps, int) and substeps % 2:
        velocities = substep(x[:5])
        return State._make([*velocities, *_travel(velocities[:3], x[5:], curvature, h)])
    return x


def _torques(
    car: Vehicle | Figures,
    throttle: Component,
    h: Component,
    inertia: Component,
    drive_share: Component,
    brake_share: Component,
) -> Vector:
    """Return an axle's drive and brake in rad/s per substep, and its damping per substep."""
    drive = damping = brake = 0
    if not is_exactly(drive_share, 0):
        drive = np.maximum(throttle, 0) * (h * car.drive_torque * drive_share / inertia)
        damping = h * car.drive_damping * drive_share / inertia
    if not is_exactly(brake_share, 0):
        brake = np.maximum(-throttle, 0) * (h * car.brake_torque * brake_share / inertia)
    return drive, damping, brake


def _spin(
    omega: Component, radius: Component, pull: Component, lag: Component, torques: Vector
) -> Component:
    """Return a wheel's speed after a substep. Its rim trails the ground by `lag`, in m/s.

    The wheel is stiff, so it meets the slip that it will have after the substep. `pull` is the
    speed that the tyre gives it for each m/s of that slip.
    """
    drive, damping, brake = torques
    change, resistance = drive - omega * damping + pull * lag, pull * radius + (1 + damping)
    if is_exactly(brake, 0):
        return omega + change / resistance
    yielding = 1 / resistance
    omega = omega + yielding * change
    # The brake takes speed off the wheel, and holds it at rest if it can.
    braked = np.maximum(np.abs(omega) - brake * yielding, 0)
    return np.where(omega < 0, -braked, braked)


def _travel(
    velocities: Vector, pose: Vector, curvature: Callable[[Component], Component], span: Component
) -> Vector:
    """Move the road-frame pose for `span` seconds, by its heading halfway through."""
    (v_x, v_y, yaw_rate), (e_psi, e_y, s) = velocities, pose
    forward, sideways, turn = v_x * span, v_y * span, yaw_rate * span
    kappa = curvature(s + forward / 2)
    heading = e_psi + (turn - kappa * forward) / 2
    cosine, sine = cos_sin(heading)
    along = (forward * cosine - sideways * sine) / np.maximum(1 - kappa * e_y, FRAME_FLOOR)
    return e_psi + turn - kappa * along, e_y + forward * sine + sideways * cosine, s + along
