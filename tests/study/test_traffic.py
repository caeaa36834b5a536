"""Studies and tuning with obstacles, opponents and grip."""

import json

import numpy as np
import pytest
from scipy import stats

from agents import make_agent
from agents.study import Case, Pool, load
from agents.study.recipe import prepare
from agents.study.traffic import least_gap
from agents.tuning import Budget
from agents.tuning.suite import load_suite
from agents.tuning.trials import SuiteEvaluator
from racing_env.envs.single import RaceTrackEnv
from racing_env.race.grip import Grip
from racing_env.traffic import Opponent, Rectangles
from tests.study.drivers import ON_RING, Follower, untimed

CALM = ON_RING | {"process_noise": 0.1}
PASSING = CALM | {"opponents": [{"pace": 0.1, "line": 0.9, "start": 5}]}
BLOCKED = CALM | {"obstacles": [(15, 0, 0.5, 1.2)]}
NEW = {"contact", "overtakes", "first_overtake", "traffic_clearance", "start_grip"}


def test_contacts_and_overtakes_are_recorded_and_summed(run, tmp_path):
    envs = {"pass": PASSING, "hit": BLOCKED, "alone": CALM}
    run([Case(Follower, env=env, label=label) for label, env in envs.items()], range(3), tmp_path)
    results = load(tmp_path)
    for lap in results.records("pass"):
        assert (lap["outcome"], lap["contact"], lap["overtakes"]) == ("finished", False, 1)
        assert 1 < lap["first_overtake"] < 3  # 5 m, closed at about 3 m/s
        assert 0 < lap["traffic_clearance"] < 1.5
    for lap in results.records("hit"):
        assert (lap["outcome"], lap["contact"], lap["traffic_clearance"]) == ("crashed", True, 0)
    assert results["hit"].contact_rate == pytest.approx((1, *stats.binomtest(3, 3).proportion_ci()))
    assert results["pass"].overtakes == (1, 1, 1)
    assert (results["pass"].overtake_rate.value, results["hit"].overtake_rate.value) == (1, 0)
    assert results["pass"].as_dict()["contact_rate"] == 0
    assert results.difference("hit", "pass", "contact").value == 1
    assert "| contacts " in str(results)
    assert not NEW & next(results.records("alone")).keys()
    assert "contact_rate" not in results["alone"].as_dict()
    assert "contact" not in str(run(Case(Follower, env=CALM), [0]))


def test_a_damaged_count_is_refused(run, tmp_path):
    (record,) = run(Case(Follower, env=BLOCKED), [0], tmp_path).records()
    (tmp_path / "laps.jsonl").write_text(json.dumps(record | {"overtakes": "1"}) + "\n")
    with pytest.raises(ValueError, match=r"line 1 .* is damaged"):
        load(tmp_path)


def test_the_grip_at_the_start_is_recorded(run):
    env = CALM | {"grip": Grip(0.6, 1, fade=0.2)}
    (record,) = run(Case(Follower, env=env), [4]).records()
    assert record["start_grip"] == RaceTrackEnv(**env).reset(seed=4)[1]["grip"]
    assert record["label"].endswith("grip=0.6..1,fade=0.2")


def test_a_race_has_one_identity_however_it_is_written():
    def identity(**env):
        return prepare(Case(Follower, env=CALM | env)).heading["fingerprint"]

    assert identity() == identity(grip=None, obstacles=0, opponents=[])
    assert identity(grip=(0.5, 1)) == identity(grip="0.5..1")
    assert identity(opponents=1) == identity(opponents=[Opponent()])
    others = [{}, {"grip": 1}, {"obstacles": 1}, {"opponents": 1}, {"opponents": "block"}]
    others += [{"opponents": 1, "nearest": 2}, {"opponents": 1, "sensor_range": 9}]
    others += [{"opponents": [lambda env, v=v: Follower(env.scenario, speed=v)]} for v in (1, 2)]
    assert len({identity(**env) for env in others}) == len(others)


class Tiring:
    """Remembers every step that it has ever driven."""

    steps = 0

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        self.steps += 1
        return np.array([0.3, -1.0 if self.steps > 30 else 0.3]), state


@pytest.mark.parametrize(
    "build",
    [
        Tiring,
        lambda: lambda env: Tiring(),
        lambda: make_agent("pure-pursuit", RaceTrackEnv(**CALM), top_speed=2),
        lambda: make_agent("mppi", RaceTrackEnv(**CALM, opponents=1), num_samples=8, horizon=4),
    ],
)
@pytest.mark.filterwarnings("ignore:.*does not see")
def test_an_agent_drives_an_opponent_alike_in_any_order_and_resumes(run, tmp_path, build):
    def case():
        return Case(Follower, env=CALM | {"opponents": [Opponent(agent=build(), start=5)]})

    first = run(case(), [0, 1], tmp_path)
    assert not any(summary.failed for summary in first.values())
    resumed = run(case(), [1], tmp_path)
    assert untimed(resumed.records()) == untimed(run(case(), [1]).records())


def test_the_gap_is_between_rectangles_on_one_level():
    def gap(x, y, yaw, s=1.0, present=True):
        states = np.zeros((2, 8))
        states[:, -1] = 99.5, s
        poses, sizes = np.array([[0, 0, 0], [x, y, yaw]]), np.full(2, 2.0)
        there = np.array([True, present])
        return least_gap(Rectangles(poses, sizes, sizes, there, there, states), 100)

    assert gap(0.5, 3, 0) == pytest.approx(1)
    assert gap(5, 6, 0) == pytest.approx(5)
    assert gap(4, 0, np.pi / 4) == pytest.approx(3 - 2**0.5)
    assert gap(3, 3, np.pi / 4) == pytest.approx(2 * 2**0.5 - 1)
    assert gap(0, 3, 0, s=50) == gap(0, 3, 0, present=False) == np.inf


@pytest.mark.filterwarnings("ignore:.*does not see")
def test_a_contact_is_a_crash_in_a_suite(tmp_path):
    (tmp_path / "suite.toml").write_text(
        '[blocked]\ntrack = "oval"\nprocess_noise = 0.1\nobstacles = [[10, 0, 0.5, 1.2]]\n'
        '[wet]\ntrack = "oval"\nprocess_noise = 0.1\ngrip = [0.9, 1]\n'
    )
    races = SuiteEvaluator("pure-pursuit", load_suite(tmp_path / "suite.toml"), Budget(), Pool(0))
    (outcome,) = races.measure({"slow": {"top_speed": 4}}, range(2), tmp_path / "laps")
    assert (outcome["blocked"].unfinished, outcome["blocked"].clearance) == (2, 0)
    assert outcome["wet"].unfinished == 0
    assert not races.is_met(outcome)
