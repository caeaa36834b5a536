"""`device="auto"` stays on the CPU for work that is too small to repay a GPU."""

import copy
import json

import gymnasium as gym
import numpy as np
import pytest

from agents import BSSMPPI, MPPI, make_agent
from agents.study import Case, Pool, evaluate
from racing_env.race.scenario import Scenario
from tests.cuda.cases import BROAD, assert_same_step, cart, cart_belief

SMALL = {"num_samples": 8, "horizon": 2, "seed": 0}  # 16 simulated steps


@pytest.fixture
def threshold(monkeypatch):
    return lambda value: monkeypatch.setenv("RACING_GPU_THRESHOLD", str(value))


@pytest.fixture
def short_laps(monkeypatch):
    monkeypatch.setattr(Scenario, "max_steps", 2)


def batch(rows):
    return np.stack([cart_belief(position) for position in np.linspace(0, 1, rows)])


def test_small_work_does_not_even_wake_the_gpu(stand_in):
    assert MPPI(cart(), num_samples=4_999, horizon=20, compiled=False).device == "cpu"
    assert not stand_in.launches
    assert MPPI(cart(), num_samples=5_000, horizon=20, compiled=False).device == "cuda"


def test_particles_and_the_delay_count_and_iterations_do_not(sound_stand_in, threshold):
    settings = SMALL | {"num_particles": 5, "action_delay": 1, "iterations": 3, "compiled": False}
    for value, device in [(8 * 5 * 3, "cuda"), (8 * 5 * 3 + 1, "cpu")]:
        threshold(value)
        assert BSSMPPI(cart(), **settings).device == device


@pytest.mark.parametrize(("value", "device"), [("inf", "cuda"), (0, "cpu"), (20, "cpu")])
def test_an_explicit_device_is_obeyed(sound_stand_in, threshold, value, device):
    threshold(value)
    agent = MPPI(cart(), device=device, **SMALL)
    agent.predict(batch(3))
    assert agent.device == device


@pytest.mark.parametrize("value", ["many", "-1", "nan", "100,000"])
def test_a_bad_threshold_is_named(threshold, racing, value):
    threshold(value)
    with pytest.raises(ValueError, match=f"RACING_GPU_THRESHOLD must be .* got '{value}'"):
        MPPI(cart(), **SMALL)
    for command in ("drive", "gpu"):
        result = racing(command)
        assert result.code == 2
        assert "RACING_GPU_THRESHOLD must be" in result.err


def test_a_large_batch_moves_the_agent_with_all_that_it_knows(sound_stand_in, threshold):
    threshold(3 * 16)
    agent, twin = (MPPI(cart(), device=x, sampling=BROAD, **SMALL) for x in ("auto", "cpu"))
    for each in (agent, twin):
        each.update(**{"sampling.correlation": 0.9})
    assert_same_step(agent, twin, batch(2))
    assert agent.device == "cpu"
    for each in (agent, twin):
        each.reset(seed=5, controls=np.full((2, 3), 0.5))
    sound_stand_in.launches.clear()
    for rows in (3, 3, 1):
        assert_same_step(agent, twin, batch(rows))
    assert sound_stand_in.launches.count("conclude") >= 3
    assert agent.device == copy.deepcopy(agent).device == "cuda"


def test_a_batch_does_not_count_on_arrays(sound_stand_in, threshold):
    threshold(17)
    agent = MPPI(cart(), compiled=False, **SMALL)
    agent.predict(batch(3))
    assert agent.device == "cpu"


def test_a_broken_gpu_is_tried_for_one_batch_only(stand_in, threshold):
    stand_in.edit = lambda code: code.replace("place += value", "place += 0.9f * value")
    threshold(17)
    agent = MPPI(cart(), **SMALL)
    with pytest.warns(RuntimeWarning, match="planning on the CPU"):
        agent.predict(batch(2))
    agent.predict(batch(3))  # Another warning would be an error.
    assert agent.device == "cpu"


def test_the_cars_of_a_vector_env_count_together(sound_stand_in, threshold):
    threshold(3 * 16)
    envs = gym.make_vec("RaceTrack-v0", num_envs=3)
    agent = make_agent("mppi", envs, **SMALL)
    assert agent.predict(envs.reset(seed=0)[0])[0].shape == (3, 2)
    assert agent.device == "cuda"


def test_each_case_of_a_study_chooses_for_itself(sound_stand_in, short_laps, threshold):
    threshold(17)
    sizes = {"small": {"num_samples": 8}, "large": {"num_samples": 9}}
    cases = [Case("mppi", size | {"horizon": 2}, label=label) for label, size in sizes.items()]
    results = evaluate(cases, [0], pool=Pool(0), progress=False)
    assert [next(results.records(label))["device"] for label in sizes] == ["cpu", "cuda"]


@pytest.mark.parametrize(
    ("flags", "device"),
    [(["-M", 8], "cpu"), (["-M", 9], "cuda"), (["-M", 8, "--device", "cuda"], "cuda")],
)
def test_the_command_line(sound_stand_in, short_laps, threshold, racing, flags, device):
    threshold(17)
    result = racing("drive", "--agent", "mppi", "-K", 2, "--json", *flags)
    assert json.loads(result.out)["device"] == device
