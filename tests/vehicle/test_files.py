import tomllib
from dataclasses import replace

import gymnasium as gym
import pytest
from hypothesis import given
from hypothesis import strategies as st

from racing_env import GaussianNoise, Vehicle
from racing_env.vehicle import load_vehicle


@pytest.fixture
def file(tmp_path):
    def write(text, encoding="utf-8"):
        path = tmp_path / "kart.toml"
        path.write_bytes(text.encode(encoding))
        return path

    return write


def test_omitted_keys_come_from_the_autorally_and_the_name_from_the_file(file):
    assert Vehicle.from_file(file("mass = 30")) == Vehicle(name="kart", mass=30.0)


def test_omitted_keys_come_from_the_base(file):
    car = Vehicle.from_file(file('base = "f1tenth"\nmass = 4'))
    assert (car.mass, car.yaw_inertia) == (4, 0.04712)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_encodings_and_windows_line_ends(file, encoding):
    car = Vehicle.from_file(file('name = "Citroën"\r\nyaw_inertia = 2  # kg m²\r\n', encoding))
    assert (car.name, car.yaw_inertia) == ("Citroën", 2)


def test_no_break_spaces(file):
    assert Vehicle.from_file(file("mass\u00a0=\u00a030")).mass == 30


@given(name=st.text(), mass=st.floats(1e-3, 1e5), noise=st.sampled_from([None, (0.1,) * 8]))
def test_a_saved_vehicle_is_plain_toml_and_loads_equal(tmp_path_factory, name, mass, noise):
    path = tmp_path_factory.getbasetemp() / "saved.toml"
    car = replace(load_vehicle("f1tenth"), name=name, mass=mass, process_std=noise)
    car.save(path)
    written = tomllib.loads(path.read_text(encoding="utf-8"))
    assert (written["format_version"], written["name"], written["mass"]) == (1, name, mass)
    assert Vehicle.from_file(path) == car


@pytest.mark.parametrize("measured", [{"delay": 0.08}, {"grip_range": (0.9, 1.4)}])
def test_the_delay_and_the_grips_range_are_saved_as_version_2(tmp_path, measured):
    car = Vehicle(process_std=(0.1,) * 8, **measured)
    car.save(tmp_path / "car.toml")
    assert tomllib.loads((tmp_path / "car.toml").read_text("utf-8"))["format_version"] == 2
    assert Vehicle.from_file(tmp_path / "car.toml") == car != Vehicle(process_std=(0.1,) * 8)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("delay = -0.1", "delay must be at least 0"),
        ("delay = 50", "delay must be at most 1"),
        ("grip_range = [1.2, 0.8]", "the lower first"),
        ("grip_range = 0.8", "grip_range must have shape"),
        ("mas = 3", "unknown key 'mas'.*Did you mean 'mass'"),
        ("[tyres]\nshape = 1", "unknown key 'tyres'"),
        ("mass = 0", "mass must be positive"),
        ("mass = nan", "mass must be a finite number"),
        ("mass = 1e300", "mass must be at most"),
        ("mass = 1" + "0" * 400, "too large"),
        ("mass = true", "mass must be a finite number"),
        ('mass = "3 kg"', "mass must be a finite number, got '3 kg'"),
        ("drag = -1", "drag must be at least 0"),
        ("steering_lock = 24", "steering_lock must be at most 1"),
        ("tyre_shape = 2.5", "tyre_shape must be at most 2"),
        ("height = 0.3", "would lift an axle"),
        ("name = 3", "name must be a str"),
        ('base = "f1-tenth"', "Did you mean 'f1tenth'"),
        ("drag = 0\nmass = 3,74", "line 2: cannot read 'mass = 3,74'.*decimal point"),
        ("mass = 3\nmass = 4", "line 2"),
        ("format_version = 3\nwings = 1", "format version 3.*Upgrade"),
        ('format_version = "one"', "format_version must be a whole number"),
        ("# nothing", "sets nothing"),
        ("PK\x03\x04", "not text; a vehicle file is TOML"),
        ("process_noise = 1", "must be a table"),
        ("[process_noise]\nvx = 1", "Did you mean 'v_x'"),
        ("[process_noise]\ne_y = -1", "process_noise.e_y must be at least 0"),
        ("[process_noise]\ne_y = 1\nmass = 3", "mass must stand above"),
    ],
)
def test_a_fault_is_named_with_its_file(file, text, cause):
    with pytest.raises(ValueError, match=rf"kart\.toml.*{cause}"):
        Vehicle.from_file(file(text))


def test_what_is_neither_a_preset_nor_a_file(tmp_path):
    with pytest.raises(ValueError, match="Did you mean 'autorally-dirt'"):
        load_vehicle("autorally_dirt")
    with pytest.raises(FileNotFoundError, match=r"absent\.toml"):
        load_vehicle(tmp_path / "absent.toml")
    with pytest.raises(TypeError, match="vehicle must be"):
        load_vehicle(3)


def test_the_env_takes_a_files_noise_only_when_asked(file):
    path = file("mass = 30\n[process_noise]\nv_x = 0.3")
    scenario = gym.make("RaceTrack-v0", vehicle=str(path)).unwrapped.scenario
    assert (scenario.vehicle.mass, scenario.process_noise) == (30, GaussianNoise())
    asked = gym.make("RaceTrack-v0", vehicle=path, process_noise=scenario.vehicle.process_noise())
    assert asked.unwrapped.scenario.process_noise.std == (0.3, *[0.01] * 5, 0.1, 0.1)


def test_a_vehicle_without_measured_noise_says_so():
    with pytest.raises(ValueError, match=r"'autorally' has no \[process_noise\]"):
        Vehicle().process_noise()
