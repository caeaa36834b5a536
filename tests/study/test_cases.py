import functools
import math
import subprocess
import sys
import threading
from dataclasses import replace

import numpy as np
import pytest

from agents import RacingCost
from agents.fingerprints.describe import describe
from agents.study import Case, Pool, grid
from agents.study.recipe import prepare
from racing_env import GaussianNoise, SlipperyStretch, StudentTNoise, Track, Vehicle
from racing_env.envs.single import RaceTrackEnv
from tests.study.drivers import ON_RING, RING, Follower, Script


def test_a_grid_has_every_combination():
    fixed = Case("s-mppi", {"horizon": 5}, label="short")
    cases = grid(["mppi", fixed], {"num_samples": np.array([8, 16])}, {"track": [RING]})
    assert [case.label for case in cases] == [
        "mppi num_samples=8 track=ring",
        "mppi num_samples=16 track=ring",
        "short num_samples=8 track=ring",
        "short num_samples=16 track=ring",
    ]
    assert (cases[3].settings, cases[3].env) == ({"horizon": 5, "num_samples": 16}, ON_RING)


def test_a_grid_over_objects_tells_them_apart_and_holds_what_it_is_given():
    noises = [SlipperyStretch(0, 10), SlipperyStretch(0, 20)]
    cars = [Vehicle(), replace(Vehicle(), mass=30)]
    cases = grid("mppi", env={"process_noise": noises, "vehicle": cars})
    assert len({case.label for case in cases}) == 4
    assert cases[2].env == {"process_noise": noises[1], "vehicle": cars[0]}


@pytest.mark.parametrize(
    ("cases", "seeds", "message"),
    [
        ([], [0], "at least one case"),
        (["mppi", "mppi"], [0], "two cases have the label 'mppi'"),
        ("mpi", [0], "Did you mean 'mppi'"),
        (Case("mppi", {"num_sample": 3}), [0], "Did you mean 'num_samples'"),
        (Case("mppi", env={"trak": "oval"}), [0], "Did you mean 'track'"),
        (Case("mppi", {"horizon": 0}, label="mine"), [0], "mine: horizon must be at least 1"),
        (Case(Follower, {"sped": 3}), [0], "unexpected keyword argument 'sped'"),
        (Case(Follower, {"speed": threading.Lock()}, label="x"), [0], "must be picklable"),
        ("tests.study.drivers:Nobody", [0], "has no function or class Nobody"),
        ("mppi", [], "at least one seed"),
        ("mppi", [1, 1], "must all differ"),
        ("mppi", range(-1, 3), "at least 0"),
        ("mppi", [0.5], "whole number"),
    ],
)
def test_a_mistake_is_named_before_anything_is_written(run, tmp_path, cases, seeds, message):
    with pytest.raises(ValueError, match=message):
        run(cases, seeds, tmp_path / "study")
    assert not (tmp_path / "study").exists()


def test_other_misuse_is_named(run):
    with pytest.raises(TypeError, match="give a function that builds one"):
        Case(Follower(RaceTrackEnv()))
    with pytest.raises(TypeError, match=r"such as range\(100\)"):
        run("mppi", 100)
    with pytest.raises(ValueError, match="seed is not a setting"):
        Case("mppi", {"seed": 1})
    with pytest.raises(ValueError, match="list of values for track"):
        grid("mppi", env={"track": "oval"})
    with pytest.raises(ValueError, match="not both"):
        Pool(2, scheduler="tcp://127.0.0.1:1")


def at_speed(speed):
    return lambda env: Follower(env, speed=speed)


def test_different_settings_have_different_descriptions():
    settings = [
        GaussianNoise(),
        StudentTNoise(),
        StudentTNoise(degrees_of_freedom=5),
        SlipperyStretch(0, 10),
        SlipperyStretch(0, 10, base=StudentTNoise()),
        Vehicle(),
        replace(Vehicle(), mass=22),
        RING,
        Track.from_sections([[0, 6, 180], [0, 6, 180]], width=1.99, name="ring"),
        Track.from_sections([[0, 6, -180], [0, 6, -180]], name="ring"),
        RacingCost(),
        np.zeros(100),
        np.eye(1, 100, 50)[0],
        [0] * 100,
        [0] * 99 + [1],
        np.random.default_rng(0),
        np.random.default_rng(1),
        Follower,
        Script,
        at_speed(3),
        at_speed(4),
        lambda env: Follower(env, speed=3),
        lambda env: Follower(env, speed=4),
        functools.partial(Follower, speed=3),
        functools.partial(Follower, speed=4),
        np.sin,
        np.cos,
        math.sin,
        math.cos,
        float("inf"),
    ]
    assert len({str(describe(setting)) for setting in settings}) == len(settings)


def test_equal_settings_have_equal_descriptions():
    assert describe({"a": 6, "b": (1, 2.5)}) == describe({"b": np.array([1, 2.5]), "a": 6.0})
    by_name = prepare(Case("tests.study.drivers:Follower", env={"vehicle": "autorally"}))
    assert by_name.description == prepare(Case(Follower, env={"process_noise": 1})).description


def test_descriptions_are_the_same_in_another_process(child_environment):
    case = 'Case(Follower, {"speed": {"a", "b", "c"}}, ON_RING | {"sensor_noise": StudentTNoise()})'
    program = (
        "from agents.study import *; from agents.study.recipe import prepare;"
        "from racing_env import *; from tests.study.drivers import *;"
        f"print(prepare({case}).heading['fingerprint'])"
    )
    printed = subprocess.check_output([sys.executable, "-c", program], env=child_environment)
    assert printed.decode().strip() == prepare(eval(case)).heading["fingerprint"]
