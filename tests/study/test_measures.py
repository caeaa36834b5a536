import math

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from agents import BSSMPPI
from agents.study import Case
from agents.study.barrier import count_satisfied
from racing_env.race.scenario import Scenario
from racing_env.vehicle import dynamics
from tests.study.drivers import ON_RING, RING, Follower, Script, troubled


def test_records_match_a_plain_gymnasium_loop(run):
    sizes = {"num_samples": 32, "num_particles": 4}
    race = {"track": RING, "process_noise": 2.5, "laps": 2}
    records = list(run(Case("bss-mppi", sizes, race, paths=True), [7, 8, 9]).records())
    assert any(record["margin_steps"] for record in records)
    for record in records:
        env = gym.make("RaceTrack-v0", **race)
        agent = BSSMPPI(env, seed=record["seed"], **sizes)
        observation, info = env.reset(seed=record["seed"])
        steering, rewards, costs, over = [], [], [], False
        while not over:
            action, _ = agent.predict(observation)
            observation, reward, over, _, info = env.step(action)
            steering.append(action[0])
            rewards.append(reward)
            costs.append(info["cost"])
        assert record["outcome"] == ("crashed" if info["crashed"] else "finished")
        assert record["steps"] == len(rewards) == len(record["path"]) - 1
        assert record["collisions"] == info["collisions"]
        assert record["margin_steps"] == sum(costs)
        assert record["return"] == pytest.approx(sum(rewards))
        assert record["mean_speed"] == pytest.approx(info["progress"] / info["time"])
        assert record["steering_change"] == pytest.approx(np.abs(np.diff(steering)).mean())
        assert record["path"][-1] == pytest.approx(info["pose"][:2], abs=0.005)


def test_lap_time_is_for_one_finished_lap(run):
    race = {"track": RING, "laps": 2, "process_noise": 0}
    results = run([Case(Follower, env=race), Case(Script, {"actions": [[-1, 1]]}, race)], [0])
    follower, wrecker = results.values()
    assert follower.lap_time.value == pytest.approx(RING.length / follower.mean_speed.value, 0.01)
    assert (wrecker.crashed, wrecker.crash_rate.value) == (1, 1)
    assert math.isnan(wrecker.lap_time.value)
    assert wrecker.as_dict()["lap_time"] is None


def test_a_parked_car_is_not_safe(run):
    race = {"track": RING, "process_noise": 0}
    (parked,) = run(Case(Script, {"actions": [[0, -1]]}, race), range(2)).values()
    assert (parked.crashed, parked.collisions.value) == (0, 0)
    assert (parked.timed_out, parked.timeout_rate.value) == (2, 1)
    assert parked.safe_rate.value == parked.finish_rate.value == 0


def test_steering_change_is_of_the_clipped_action(run):
    (summary,) = run(Case(Script, {"actions": [[5, 1], [-0.5, 1]]}, ON_RING), [0]).values()
    assert summary.steering_change.value == 1.5


def test_planning_time_leaves_out_the_first_step(run):
    settings = {"actions": [[-1, 1]], "pauses": {0: 0.01, 3: 0.01}}
    (record,) = run(Case(Script, settings, ON_RING), [0]).records()
    assert sum(record["planning_histogram"].values()) == record["steps"] - 1
    assert 2 ** (max(map(int, record["planning_histogram"])) / 32) > 9.8


@pytest.mark.parametrize(
    ("trouble", "error"),
    [
        ("raise", "RuntimeError: no [bold]luck"),
        ("exit", "SystemExit: 3"),
        ("nan", "must be finite"),
    ],
)
def test_a_failing_lap_is_recorded_and_the_rest_go_on(run, trouble, error):
    results = run(Case(troubled, {"trouble": trouble}, ON_RING, label="x"), range(4))
    assert (results["x"].finished, results["x"].failed) == (3, 1)
    assert results["x"].finish_rate.value == 0.75
    (failure,) = (record for record in results.records() if record["outcome"] == "failed")
    assert failure["seed"] == 2
    assert error in failure["error"]
    assert "Traceback" in failure["traceback"]
    assert f"x: 1 of 4 laps failed; seed 2: {failure['error']}" in str(results)


def test_differences_are_paired(run):
    cases = [Case(Follower, {"speed": v}, ON_RING, label=str(v)) for v in (3, 4)]
    results = run(cases, range(6))
    slow, fast = ([lap["lap_seconds"] for lap in results.records(label)] for label in results)
    expected = stats.ttest_rel(slow, fast).confidence_interval()
    assert results.difference("3", "4")[1:] == pytest.approx(expected)
    with pytest.raises(ValueError, match="Did you mean 'mean_speed'"):
        results.difference("3", "4", "meanspeed")


def beliefs(offsets, spreads, speed=5.0, heading=0.0):
    """Observations on the default track's first straight."""
    rows = np.zeros((len(offsets), 72))
    rows[:, [0, 3, 4, 5, 7]] = speed, speed / 0.095, speed / 0.09, heading, 5
    rows[:, 6], rows[:, 8 + 6 * 8 + 6] = offsets, np.square(spreads)
    return rows


def test_the_observed_barrier_condition_is_the_papers():
    generator = np.random.default_rng(0)
    offsets, spreads = generator.uniform(-2, 2, 400), generator.uniform(0, 0.5, 400)
    h = (1.8 - stats.norm.isf(0.05) * spreads) ** 2 - offsets**2
    counts = count_satisfied(
        Scenario.from_settings(), beliefs(offsets, spreads), np.zeros((399, 2))
    )
    assert counts[0] == np.sum(h[1:] >= 0.95 * h[:-1])


def test_the_planned_condition_ignores_the_disturbance_but_not_the_heading():
    scenario, coast = Scenario.from_settings(), np.zeros((1, 2))
    assert count_satisfied(scenario, beliefs([1.5, 1.7], 0.03), coast) == (0, 1)
    assert count_satisfied(scenario, beliefs([1.5, 1.4], 0.03, heading=0.5), coast) == (1, 0)


@pytest.mark.parametrize("delay", [0, 3])
def test_without_noise_the_planned_condition_is_the_observed_one(run, monkeypatch, delay):
    monkeypatch.setattr(dynamics, "PLANNING_SUBSTEP", dynamics.SIMULATION_SUBSTEP)
    race = {"track": RING, "process_noise": 0, "sensor_noise": 0, "action_delay": delay}
    records = list(run(Case(Follower, {"speed": 9, "wobble": 1.5}, race), range(6)).records())
    assert any(record["barrier_steps"] < record["steps"] for record in records)
    assert [r["planned_barrier_steps"] for r in records] == [r["barrier_steps"] for r in records]
