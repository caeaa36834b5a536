"""Ctrl-C and `fork` leave the envs and the compiler usable."""

import copy
import ctypes
import itertools
import multiprocessing
import threading

import gymnasium as gym
import numpy as np
import pytest

from racing_env.compiler.runtime import cache, jit
from racing_env.envs.parallel import RaceTrackParallelEnv
from racing_env.track import load_track
from tests.env.driving import make
from tests.env.interrupts import after_each_interrupt, forks, interrupts

OVAL = load_track("oval")
ACTION = np.array([0.2, 0.5])
ENVS = {
    "single": (lambda **x: make(**x), ACTION),
    "traffic": (lambda **x: make(opponents=1, **x), ACTION),
    "vector": (lambda **x: gym.make_vec("RaceTrack-v0", 2, max_episode_steps=2, **x), [ACTION] * 2),
    "parallel": (RaceTrackParallelEnv, dict.fromkeys(["car_0", "car_1"], ACTION)),
}


def drive(env, action):
    env.reset(seed=1)
    return [env.step(action)[0] for _ in range(2)]


@interrupts
@pytest.mark.parametrize("kind", ENVS)
def test_an_interrupted_step_changes_no_later_episode(kind):
    build, action = ENVS[kind]
    env = build(action_delay=1)
    expected = drive(env, action)
    for _ in after_each_interrupt(lambda: env, lambda env: env.step(action), stride=2):
        env.step(action)
        np.testing.assert_equal(drive(env, action), expected)


@interrupts
@pytest.mark.parametrize(("kind", "stride"), [("single", 7), ("traffic", 29), ("vector", 11)])
def test_an_interrupted_change_of_track_is_completed(kind, stride):
    build, action = ENVS[kind]
    expected, env = drive(build(track=OVAL), action), build(track="random:1")
    env.reset(seed=0)
    env.track = OVAL
    shared = {id(x): x for x in (*env.scenarios, env._assignments.upcoming(0).scenario)}
    for twin in after_each_interrupt(
        lambda: copy.deepcopy(env, dict(shared)), lambda x: x.reset(), stride
    ):
        assert np.isfinite(twin.step(action)[0]).all()
        np.testing.assert_equal(drive(twin, action), expected)


def compile_and_call(number):
    source = f"define i32 @constant() {{\n ret i32 {number}\n}}"
    return ctypes.CFUNCTYPE(ctypes.c_int32)(jit.address_of(source, "constant"))()


@interrupts
def test_an_interrupted_compilation_can_be_repeated(tmp_path, monkeypatch):
    monkeypatch.setenv("RACING_CACHE_DIR", str(tmp_path))
    for number in after_each_interrupt(itertools.count().__next__, compile_and_call):
        assert compile_and_call(number) == number


@forks
def test_a_child_that_is_forked_during_a_compilation_can_compile(monkeypatch):
    compiling, asked = threading.Event(), threading.Event()

    def load(key):
        compiling.set()
        asked.wait(60)

    monkeypatch.setattr(cache, "load", load)
    monkeypatch.setattr(cache, "save", lambda key, code: None)
    threading.Thread(target=compile_and_call, args=[-1]).start()
    assert compiling.wait(60)
    threading.Timer(0.1, asked.set).start()
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.map_async(compile_and_call, [-1, -2]).get(30) == [-1, -2]
