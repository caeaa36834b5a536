"""Vehicles in YAML, checked against CommonRoad's own equations, which f1tenth_gym has too."""

import json
import os
import pickle
import shutil
import textwrap
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import fsolve

from agents.study.cases import Case
from agents.study.recipe import prepare
from racing_env import Vehicle
from racing_env.vehicle import dynamics, load_vehicle
from racing_env.vehicle.parameters import UNITS

yaml = pytest.importorskip("yaml")
pytest.importorskip("vehiclemodels")

from vehiclemodels import vehicle_parameters  # noqa: E402
from vehiclemodels.utils.acceleration_constraints import acceleration_constraints  # noqa: E402
from vehiclemodels.utils.tire_model import formula_lateral  # noqa: E402
from vehiclemodels.vehicle_dynamics_st import vehicle_dynamics_st  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore:.*assumed")

COMMONROAD = Path(vehicle_parameters.__file__).with_name("parameters")
GYM = dict(mu=0.8, C_Sf=4.0, C_Sr=6.0, lf=0.15, lr=0.18, h=0.07, m=3.5, I=0.05, s_min=-0.4)
GYM |= dict(s_max=0.4, sv_min=-3, sv_max=3, v_switch=7.3, a_max=7, v_min=-5, v_max=15)
GYM |= dict(width=0.3, length=0.5)
LINES = yaml.safe_dump(GYM)


@pytest.fixture
def read(tmp_path):
    def read(content, name="car.yaml"):
        text = content if isinstance(content, str) else yaml.safe_dump(content)
        (tmp_path / name).write_text(text, encoding="utf-8")
        return Vehicle.from_file(tmp_path / name)

    return read


def step(car, speed, action, dt, state=None):
    spin = speed / car.rear_wheel_radius
    state = state or [speed, 0, 0, spin, spin, 0, 0, 0]
    return dynamics.advance(
        car, state, action, lambda _: 0, dt, dynamics.count_substeps(car, dt, 0.005)
    )


def corner(car, speed, angle):
    """Return the yaw rate and the slip angle of a steady corner."""
    throttle = car.drive_damping * speed / car.rear_wheel_radius / car.drive_torque
    state = None
    for _ in range(30):
        state = step(car, speed, (angle / car.steering_lock, throttle), 0.05, state)
    return state.yaw_rate, state.v_y / state.v_x


@pytest.mark.parametrize("number", [1, 2, 3])
def test_commonroads_cars_corner_as_its_own_equations_do(number):
    car = load_vehicle(COMMONROAD / f"parameters_vehicle{number}.yaml")
    theirs = vehicle_parameters.setup_vehicle_parameters(number)
    for speed, angle in ((10, 0.04), (25, 0.006)):
        steady = fsolve(
            lambda x, v=speed, d=angle: vehicle_dynamics_st([0, 0, d, v, 0, *x], [0, 0], theirs)[
                5:
            ],
            [0, 0],
        )
        assert corner(car, speed, angle) == pytest.approx(steady, rel=0.02, abs=2e-4)
    for slip in (0.02, 0.1, 0.3):
        gain = dynamics.tyre_gain(20, 0, 20 * slip, car.front_tyre_stiffness, car.tyre_shape)
        force, _ = formula_lateral(-slip, 0, 1, theirs.tire)
        assert car.lateral_grip * gain * 20 * slip == pytest.approx(force, rel=0.01)


@pytest.mark.parametrize("number", [1, 2, 3])
def test_commonroads_cars_keep_to_its_limits(number):
    car = load_vehicle(COMMONROAD / f"parameters_vehicle{number}.yaml")
    theirs = vehicle_parameters.setup_vehicle_parameters(number)
    limits = theirs.longitudinal
    shares = []
    for speed in limits.v_max * np.array([0.2, 0.5, 0.9]):
        gained = (step(car, speed, (0, 1), 0.2).v_x - speed) / 0.2
        shares.append(gained / acceleration_constraints(speed, 100, limits))
    assert 0.85 < max(shares) <= 1
    assert step(car, limits.v_max, (0, 1), 0.2).v_x == pytest.approx(limits.v_max)
    assert 0.7 < (20 - step(car, 20, (0, -1), 0.2).v_x) / 0.2 / limits.a_max <= 1
    assert car.steering_lock * dynamics.steer(car, 0, 1, 0.1) == pytest.approx(
        0.1 * theirs.steering.v_max
    )
    assert (car.length, car.width, car.front_drive_share) == (theirs.l, theirs.w, theirs.T_se)


def test_f1tenth_gyms_car_understeers_as_its_linear_tyres_do(read):
    gradient = (1 / GYM["C_Sf"] - 1 / GYM["C_Sr"]) / (GYM["mu"] * 9.81)
    yaw_rate, _ = corner(read(GYM), 4, 0.02)
    assert yaw_rate == pytest.approx(4 * 0.02 / (0.33 + gradient * 4**2), rel=0.02)


def test_what_a_file_omits_is_f1tenth_gyms_default_and_is_listed(read):
    with pytest.warns(UserWarning, match=r"m = 3\.74.*wheel_radius = 0\.05.*Not used: C_Sff$"):
        car = read({"mu": 1.0489, "C_Sff": 9})
    preset = replace(load_vehicle("f1tenth"), steering_rate=3.2)
    for key in UNITS:
        assert getattr(car, key) == pytest.approx(getattr(preset, key), rel=1e-3, abs=5e-5)


@pytest.mark.parametrize(
    "content",
    [
        {"params": GYM, "window": {"width": 1000}, "planner": {"mu": 0, "v_max": 3}},
        {"/**": {"ros__parameters": GYM | {"scan_beams": 1080}}},
        {"node": {"ros__parameters": {f"car.{key}": x for key, x in GYM.items()}}},
        {"car": {"tyres": dict(list(GYM.items())[:3]), "body": dict(list(GYM.items())[3:])}},
        {"agents": [GYM, GYM]},
        json.dumps(GYM, indent=1),
        "---\n" + LINES.replace("0.05", "5e-2").replace("3.5", "'3.5'  # kg"),
        f"<<:\n{textwrap.indent(LINES.replace('3.5', '4'), '  ')}m: 3.5",
        dict(mass=3.5, moment_inertia=0.05, l_cg2front=0.15, l_cg2rear=0.18, height_cg=0.07)
        | dict(friction_coeff=0.8, C_S_front=4, C_S_rear=6, max_steering_angle=0.4, width=0.3)
        | dict(max_steering_vel=3, max_accel=7, max_decel=7, max_speed=15, length=0.5),
    ],
    ids=["config", "ros2", "dotted", "groups", "list", "json", "text", "merge", "simulator"],
)
def test_other_layouts_give_the_same_car(read, content):
    assert read(content) == read(GYM)


def test_our_keys_replace_assumptions(read):
    car = read(GYM | {"rear_wheel_radius": 0.06, "tyre_shape": 1.6, "delay": 0.1})
    assert (car.drive_torque / 0.06, car.delay) == (pytest.approx(3.5 * 7), 0.1)
    assert car.front_tyre_stiffness * car.tyre_shape == pytest.approx(4)


def test_commonroads_tyre_is_the_one_beside_the_file_or_its_usual_one(read, tmp_path):
    original = COMMONROAD / "parameters_vehicle2.yaml"
    copy = shutil.copy(original, tmp_path)
    with pytest.warns(UserWarning, match="CommonRoad's usual tyre"):
        assert load_vehicle(copy) == load_vehicle(original)
    tyre = (COMMONROAD / "parameters_tire.yaml").read_text("utf-8").replace("1.0489", "0.6")
    with pytest.raises(ValueError, match="this is a tyre alone"):
        read(tyre, "parameters_tire.yaml")
    assert load_vehicle(copy).lateral_grip == 0.6


@pytest.mark.filterwarnings("error")
def test_our_own_keys_mean_what_they_do_in_toml(read):
    toml = 'base = "f1tenth"\nname = "7"\nmass = 4\nsteering_rate = inf\ngrip_range = [0.8, 1]\n'
    expected = read(toml + "[process_noise]\nv_x = 1e-2", "car.toml")
    text = "format_version: 2\n" + toml.replace(" =", ":").replace("inf", ".inf")
    text += "process_noise:\n  v_x: 1e-2"
    assert read(text) == read(text, "no_suffix") == expected
    assert read(f"node:\n ros__parameters:\n{textwrap.indent(text, '  ')}") == expected


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("mas: 3", "Did you mean 'mass'"),
        ("mass: 3 kg", "mass must be a finite number, got '3 kg'"),
        ("mass: [3", "not valid YAML"),
        ("- mass: 3", "lines such as mass: 3.5"),
        ("format_version: 3\nmass: 1", "Upgrade"),
        ({"params": GYM | {"m": "3,74"}}, r"params\.m must be a finite number, got '3,74'"),
        (GYM | {"v_max": 0}, "v_max must be positive"),
        (GYM | {"h": 0.3}, "would lift an axle"),
        (GYM | {"s_max": 24}, "s_max must be at most"),
        ({"ego": GYM, "rival": GYM | {"m": 4}}, r"ego\.m and rival\.m differ"),
        ({"m": 1200, "lf": 1.2, "lr": 1.4}, "lacks I, h, s_max"),
        ((COMMONROAD / "parameters_vehicle4.yaml").read_text("utf-8"), "lacks m, I, h,"),
    ],
    ids=lambda x: str(x)[:20],
)
def test_a_fault_is_named_with_its_file(read, content, cause):
    with pytest.raises(ValueError, match=rf"car\.yaml.*{cause}"):
        read(content)


@pytest.mark.skipif(not Path("/dev/fd").is_dir(), reason="needs /dev/fd")
@pytest.mark.parametrize("text", [LINES, 'base = "f1tenth"\nmass = 3.5'], ids=["yaml", "toml"])
def test_a_study_takes_its_vehicle_from_a_pipe(racing, tmp_path, text):
    source, sink = os.pipe()
    with open(source, "rb"):  # noqa: PTH123
        os.write(sink, text.encode())
        os.close(sink)
        arguments = "--agent", "pure-pursuit", "--track", "oval", "--process-noise", "0"
        arguments += "--laps", "1", "--workers", "0", "--out", str(tmp_path / "study")
        result = racing("evaluate", "--vehicle", f"/dev/fd/{source}", *arguments)
    assert result.code == 0
    assert '"mass": 3.5' in (tmp_path / "study" / "study.json").read_text("utf-8")


def test_workers_get_a_shields_car_and_not_its_file(read, tmp_path):
    car = read(GYM)
    recipe = prepare(Case("pure-pursuit", shield={"vehicle": str(tmp_path / "car.yaml")}))
    assert pickle.loads(recipe.parts).shield["vehicle"] == car


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_that_each_lap_would_read_is_refused(tmp_path):
    os.mkfifo(tmp_path / "tuned.json")
    with pytest.raises(ValueError, match=r"tuned\.json again, and it is a pipe"):
        prepare(Case(tmp_path / "tuned.json"))
