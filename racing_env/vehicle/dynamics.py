"""The single-track equations. The env, its filter and every controller step with these."""

import functools
import math
from collections.abc import Callable

import numpy as np

from racing_env.codegen.approximations import fit, horner
from racing_env.codegen.functions import Component, Vector, rsqrt
from racing_env.state import State
from racing_env.vehicle.parameters import Vehicle

GRAVITY = 9.81  # m/s²
#: Slip is divided by the wheel's rim speed, but by no less than this, m/s.
SLIP_SPEED_FLOOR = 1.0
#: Rollouts that leave the track can reach a corner's centre, where 1 − κ·e_y vanishes.
FRAME_FLOOR = 0.1
#: The longest substeps, in seconds, of the simulated car and of a controller's model.
SIMULATION_SUBSTEP, PLANNING_SUBSTEP = 0.005, 0.025
MAX_SUBSTEPS = 40


@functools.lru_cache(maxsize=64)
def _tyre_polynomial(shape: float) -> list[float]:
    """Fit sin(C·θ) / sin θ in cos θ, at the lowest degree that is good to 1e-6."""

    def ratio(cosine: np.ndarray) -> np.ndarray:
        return np.sin(shape * np.arccos(cosine)) / np.sqrt(1 - cosine**2)

    grid = np.linspace(0, 1, 200, endpoint=False)
    fits = (fit(ratio, degree, 0, 1) for degree in range(16))
    return next(c for c in fits if np.abs(horner(c, grid) - ratio(grid)).max() < 1e-6)


def tyre_gain(
    rim_speed: Component, slip_x: Component, slip_y: Component, stiffness: float, shape: float
) -> Component:
    """Return the share of peak grip that a tyre gives for each m/s of slip velocity.

    That is Pacejka's sin(C·arctan(B·σ)) over the slip speed, where σ is the slip speed over the
    rim speed. With θ = arctan(B·σ), both cos θ and sin θ over the slip speed follow from one
    inverse square root, and what remains is smooth in cos θ. So the whole curve takes no
    division and no trigonometry, and is regular at zero slip.
    """
    knee = np.maximum(np.abs(rim_speed), SLIP_SPEED_FLOOR) * (1 / stiffness)
    inverse = rsqrt(knee * knee + slip_x * slip_x + slip_y * slip_y)
    return inverse * horner(_tyre_polynomial(shape), knee * inverse)


def count_substeps(car: Vehicle, dt: float, longest: float) -> int:
    """Return an even number of substeps, of `longest` seconds or less, that is stable for `dt`."""
    # The body's fastest motion is the decay of a slide at walking pace.
    arms = np.array([car.front_distance, -car.rear_distance])
    loads = car.mass * GRAVITY * np.abs(arms[::-1]) / np.abs(arms).sum()
    slopes = np.array([car.front_tyre_stiffness, car.rear_tyre_stiffness]) * car.tyre_shape
    damping = loads * slopes * max(car.lateral_grip, car.longitudinal_grip) / SLIP_SPEED_FLOOR
    modes = np.array([np.full(2, car.mass**-0.5), arms * car.yaw_inertia**-0.5])
    rate = np.linalg.eigvalsh(modes * damping @ modes.T)[-1] + car.drag
    stable = math.ceil(dt * rate / 1.6)  # Euler's method diverges from 2.
    if stable > MAX_SUBSTEPS:
        raise ValueError(
            f"vehicle {car.name!r} is too stiff for dt={dt}: it needs {stable} substeps, and the "
            f"limit is {MAX_SUBSTEPS}. Use a dt of at most {1.5 * MAX_SUBSTEPS / rate:.2g}, or "
            "check its tyre stiffness and yaw_inertia."
        )
    count = max(stable, min(math.ceil(dt / longest - 1e-9), MAX_SUBSTEPS))
    return count + count % 2


def advance(
    car: Vehicle,
    state: Vector,
    action: Vector,
    curvature: Callable[[Component], Component],
    dt: float,
    substeps: int,
) -> State:
    """Return the state after `dt` seconds without disturbance; `s` and `e_psi` are not wrapped.

    `action` is (steering, throttle), each in [−1, 1], and `curvature` maps s to κ in 1/m.
    With zero curvature, (s, e_y, e_psi) is the pose (x, y, yaw).
    """
    v_x, v_y, yaw_rate, omega_front, omega_rear, e_psi, e_y, s = state
    h = dt / substeps
    angle = car.steering_lock * action[0] + car.steering_offset
    cos_steer, sin_steer = np.cos(angle), np.sin(angle)
    # Forces are kept as the change of speed that they give the car in a substep, m/s.
    front_lever = car.front_wheel_radius * car.mass / car.front_wheel_inertia
    rear_lever = car.rear_wheel_radius * car.mass / car.rear_wheel_inertia
    drive = np.maximum(action[1], 0) * (h * car.drive_torque / car.rear_wheel_inertia)
    brake = np.maximum(-action[1], 0) * (h * car.brake_torque / car.rear_wheel_inertia)
    damping = h * car.drive_damping / car.rear_wheel_inertia
    weight = h * GRAVITY * car.longitudinal_grip
    ellipse = car.lateral_grip / car.longitudinal_grip
    height = car.height * car.longitudinal_grip

    for substep in range(substeps):
        # Slip velocities in each wheel's own frame.
        front_rim = omega_front * car.front_wheel_radius
        rear_rim = omega_rear * car.rear_wheel_radius
        front_v_y = v_y + yaw_rate * car.front_distance
        front_slip_x = front_rim - v_x * cos_steer - front_v_y * sin_steer
        front_slip_y = v_x * sin_steer - front_v_y * cos_steer
        rear_slip_x = rear_rim - v_x
        rear_slip_y = yaw_rate * car.rear_distance - v_y
        front_gain = tyre_gain(
            front_rim, front_slip_x, front_slip_y, car.front_tyre_stiffness, car.tyre_shape
        )
        rear_gain = tyre_gain(
            rear_rim, rear_slip_x, rear_slip_y, car.rear_tyre_stiffness, car.tyre_shape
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
        turn = yaw_rate * h
        gained = front_grip * front_x + rear_grip * rear_slip_x + turn * v_y - v_x * (h * car.drag)
        v_x = v_x + gained
        # Taking the new v_x here keeps a spinning car from gaining energy.
        v_y = v_y * (1 - h * car.drag) + front_lateral + rear_lateral - turn * v_x
        yaw_rate = (
            yaw_rate
            + front_lateral * (car.front_distance * car.mass / car.yaw_inertia)
            - rear_lateral * (car.rear_distance * car.mass / car.yaw_inertia)
        )

        # The wheels are stiff, so each meets the slip that it will have after the substep.
        front_pull, rear_pull = front_grip * front_lever, rear_grip * rear_lever
        omega_front = omega_front + front_pull * (gained - front_slip_x) / (
            1 + front_pull * car.front_wheel_radius
        )
        yielding = 1 / (rear_pull * car.rear_wheel_radius + (1 + damping))
        omega_rear = omega_rear + yielding * (
            drive - omega_rear * damping + rear_pull * (gained - rear_slip_x)
        )
        # The brake takes speed off the wheel, and holds it at rest if it can.
        braked = np.maximum(np.abs(omega_rear) - brake * yielding, 0)
        omega_rear = np.where(omega_rear < 0, -braked, braked)

        # The pose moves once for each two substeps, at the velocities reached between them.
        if substep % 2 == 0:
            span = h * min(2, substeps - substep)
            e_psi, e_y, s = _travel(v_x, v_y, yaw_rate, e_psi, e_y, s, curvature, span)
    return State(v_x, v_y, yaw_rate, omega_front, omega_rear, e_psi, e_y, s)


def _travel(
    v_x: Component,
    v_y: Component,
    yaw_rate: Component,
    e_psi: Component,
    e_y: Component,
    s: Component,
    curvature: Callable[[Component], Component],
    span: float,
) -> tuple[Component, Component, Component]:
    """Move the road-frame pose for `span` seconds, by its heading halfway through."""
    forward, sideways, turn = v_x * span, v_y * span, yaw_rate * span
    kappa = curvature(s + forward / 2)
    heading = e_psi + (turn - kappa * forward) / 2
    cosine, sine = np.cos(heading), np.sin(heading)
    along = (forward * cosine - sideways * sine) / np.maximum(1 - kappa * e_y, FRAME_FLOOR)
    return e_psi + turn - kappa * along, e_y + forward * sine + sideways * cosine, s + along
