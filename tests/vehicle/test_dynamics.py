"""The car against textbook equations, written out here in their plain continuous form."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from racing_env import Vehicle
from racing_env.vehicle.dynamics import GRAVITY, advance, tyre_gain
from racing_env.vehicle.state import State

CAR = Vehicle()
SOFT = replace(
    CAR,
    front_tyre_stiffness=1.7,
    rear_tyre_stiffness=2.1,
    tyre_shape=1.4,
    lateral_grip=0.7,
    longitudinal_grip=0.9,
    steering_offset=0.02,
    drag=0.15,
)


def rolling(car, speed, **rest):
    wheels = speed / car.front_wheel_radius, speed / car.rear_wheel_radius
    return State(speed, 0.0, 0.0, *wheels, 0.0, 0.0, 0.0)._replace(**rest)


def friction(car, stiffness, rim, forward, sideways):
    slip = np.array([rim - forward, -sideways]) / max(abs(rim), 1)
    size = np.hypot(*slip) + 1e-300
    used = np.sin(car.tyre_shape * np.arctan(stiffness * size))
    return used * slip / size * [car.longitudinal_grip, car.lateral_grip]


def derivative(_, x, car, steering, throttle, kappa):
    v_x, v_y, r, front, rear, e_psi, e_y, _ = x
    a, b, angle = car.front_distance, car.rear_distance, car.steering_lock * steering
    angle += car.steering_offset
    turn = np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])
    velocity = turn.T @ [v_x, v_y + a * r]
    mu_f = friction(car, car.front_tyre_stiffness, front * car.front_wheel_radius, *velocity)
    mu_r = friction(car, car.rear_tyre_stiffness, rear * car.rear_wheel_radius, v_x, v_y - b * r)
    # The loads carry the weight, and leave no pitching moment about the centre of gravity.
    balance = [[1, 1], [a + car.height * (turn @ mu_f)[0], -b + car.height * mu_r[0]]]
    load_f, load_r = np.linalg.solve(balance, [car.mass * GRAVITY, 0])
    force_f, force_r = turn @ mu_f * load_f, mu_r * load_r
    torque = throttle * (car.drive_torque if throttle > 0 else car.brake_torque * np.sign(rear))
    along = (v_x * np.cos(e_psi) - v_y * np.sin(e_psi)) / (1 - kappa * e_y)
    return [
        (force_f + force_r)[0] / car.mass + r * v_y - car.drag * v_x,
        (force_f + force_r)[1] / car.mass - r * v_x - car.drag * v_y,
        (a * force_f[1] - b * force_r[1]) / car.yaw_inertia,
        -car.front_wheel_radius * mu_f[0] * load_f / car.front_wheel_inertia,
        (torque - car.drive_damping * rear - car.rear_wheel_radius * force_r[0])
        / car.rear_wheel_inertia,
        r - kappa * along,
        v_x * np.sin(e_psi) + v_y * np.cos(e_psi),
        along,
    ]


@pytest.mark.parametrize("car", [CAR, SOFT])
@pytest.mark.parametrize("action", [(0.5, 0.4), (-0.3, -0.2), (0.1, 0.9)])
def test_the_integrator_converges_on_scipys(car, action):
    start = rolling(car, 5.0, e_y=0.3, e_psi=0.1, v_y=0.2)
    exact = solve_ivp(
        derivative, (0, 0.5), start, "LSODA", args=(car, *action, 0.1), rtol=1e-9, atol=1e-9
    ).y[:, -1]
    in_metres = np.array([1, 1, 1, car.front_wheel_radius, car.rear_wheel_radius, 1, 1, 1])
    planning, simulation, fine = (
        np.abs((advance(car, start, action, lambda s: 0.1, 0.5, substeps) - exact) * in_metres)
        for substeps in (20, 100, 2000)
    )
    assert fine.max() < 2e-3
    assert simulation.max() < 0.04
    assert simulation[6:].max() < 0.01
    assert planning[6:].max() < 0.05


@pytest.mark.parametrize("speed", [2.0, 4.0, 6.0])
def test_steady_cornering_matches_the_linear_bicycle(speed):
    car = replace(CAR, front_tyre_stiffness=3.0, tyre_shape=1.3, drive_damping=0.0)
    x = advance(car, rolling(car, speed), (0.02, 0), lambda s: 0, 4.0, 800)
    wheelbase = car.front_distance + car.rear_distance
    # Slip angle for each m/s² of lateral acceleration, at either axle.
    front, rear = (1 / (stiffness * 1.3 * GRAVITY) for stiffness in (3.0, 4.0))
    yaw_rate = x.v_x * 0.02 * car.steering_lock / (wheelbase + (front - rear) * x.v_x**2)
    assert x.yaw_rate == pytest.approx(yaw_rate, rel=5e-3)
    assert x.v_y == pytest.approx(yaw_rate * (car.rear_distance - rear * x.v_x**2), rel=0.02)


@pytest.mark.parametrize("shape", np.linspace(0.1, 2, 20))
def test_the_tyre_curve_is_pacejkas_within_1e_6(shape):
    slip = np.geomspace(1e-6, 1e4, 5000)
    used = tyre_gain(3.0, 0.6 * 3 * slip, 0.8 * 3 * slip, 4.0, shape) * 3 * slip
    np.testing.assert_allclose(used, np.sin(shape * np.arctan(4 * slip)), atol=1e-6, rtol=0)


def test_acceleration_stays_inside_the_friction_ellipse():
    car, rng = replace(SOFT, drag=0.0, steering_offset=0.0), np.random.default_rng(0)
    x = State(*rng.uniform(-1, 1, (8, 5000)) * np.c_[[10, 5, 5, 150, 150, 1, 1, 1]])
    y = advance(car, x, (0, rng.uniform(-1, 1, 5000)), lambda s: 0, 1e-7, 1)
    forward = ((y.v_x - x.v_x) / 1e-7 - x.yaw_rate * x.v_y) / car.longitudinal_grip
    sideways = ((y.v_y - x.v_y) / 1e-7 + x.yaw_rate * x.v_x) / car.lateral_grip
    assert 0.99 < np.hypot(forward, sideways).max() / GRAVITY < 1.0001


@pytest.mark.parametrize("substeps", [2, 10])
@pytest.mark.parametrize("speed", [3.0, -2.0])
def test_the_brake_stops_the_car_and_never_reverses_it(speed, substeps):
    x = rolling(CAR, speed)
    for _ in range(60):
        x = advance(CAR, x, (0, -1), lambda s: 0, 0.05, substeps)
        assert x.v_x * speed > -1e-3
    assert abs(x.v_x) < 1e-3


@pytest.mark.parametrize("substeps", [2, 10])
def test_a_coasting_car_ends_with_less_energy_even_from_a_spin(substeps):
    rng = np.random.default_rng(0)
    x = State(*rng.uniform(-1, 1, (8, 500)) * np.c_[[15, 15, 20, 200, 200, 3, 1, 1]])
    steering = rng.uniform(-1, 1, 500)
    masses = [CAR.mass] * 2 + [CAR.yaw_inertia, CAR.front_wheel_inertia, CAR.rear_wheel_inertia]
    start = np.dot(masses, np.square(x[:5]))
    for _ in range(10):
        x = advance(CAR, x, (steering, 0), lambda s: 0.2, 0.5, 10 * substeps)
        assert (np.dot(masses, np.square(x[:5])) < start).all()
