import functools

import numpy as np
import pytest

from racing_env import Track
from tests.env.driving import calm, episode, follow, rolling


def constant(*action):
    return lambda *_: action


@pytest.mark.parametrize("laps", [1, 2])
@pytest.mark.parametrize("start", [0.0, -0.01, 80.0])
def test_a_race_ends_after_its_full_length(start, laps):
    env = calm(laps=laps)
    results = episode(env, options=rolling(s=start))
    *_, terminated, truncated, info = results[-1]
    assert (terminated, truncated, info["is_success"], info["crashed"]) == (
        True,
        False,
        True,
        False,
    )
    assert results[-2][4]["progress"] < laps * env.track.length <= info["progress"]
    assert sum(result[1] for result in results) == pytest.approx(info["progress"])
    assert info["time"] == pytest.approx(0.05 * len(results))


def test_crossing_the_line_back_and_forth_is_no_lap():
    turns = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    env = calm(
        track=Track.from_arrays(
            40 * np.cos(turns), 40 * np.sin(turns), width_left=12, width_right=12
        )
    )
    results = episode(env, constant(1, 0.12), options=rolling(e_y=-1.5), steps=600)
    positions = np.array([info["state"][7] for *_, info in results])
    assert (np.abs(np.diff(positions)) > 100).sum() >= 8
    assert len(results) == 600
    assert max(abs(info["progress"]) for *_, info in results) < 3


@pytest.mark.parametrize("side", [1, -1])
@pytest.mark.parametrize(
    ("offset", "collisions", "crashed"),
    [(1.79, 0, False), (1.81, 1, False), (1.99, 1, False), (2.01, 1, True)],
)
def test_the_limits_are_1_8_and_2_metres(side, offset, collisions, crashed):
    env = calm()
    env.reset(options=rolling(e_y=side * offset, s=5))
    _, reward, terminated, _, info = env.step([0, 0.1])
    assert (info["collisions"], info["cost"], info["crashed"]) == (collisions, collisions, crashed)
    assert terminated is crashed
    assert reward == pytest.approx(info["progress"] - 6 * collisions - 50 * crashed)


def test_each_excursion_counts_once():
    def weave(env, observation):
        target = 1.8 + 0.1 * np.sin(observation[7])
        return follow(env, observation - np.eye(72)[6] * target, speed=2) * [3, 1]

    results = episode(calm(), weave, options=rolling(e_y=1.75, s=1), steps=220)
    inside = np.array([0] + [info["state"][6] > 1.8 for *_, info in results])
    assert results[-1][4]["collisions"] == (np.diff(inside) == 1).sum() >= 2
    assert [info["cost"] for *_, info in results] == inside[1:].tolist()
    assert inside.sum() > 20


def test_a_crash_outranks_a_finish_in_the_same_step():
    from racing_env.race.referee import NEW_EPISODE, judge
    from racing_env.vehicle.state import State

    road = calm().scenario.road
    before = State(*rolling(s=road.length - 0.1)["state"])
    for e_y, finished in [(1.9, 1), (2.1, 0)]:
        after = before._replace(e_y=e_y, s=0.1)
        tally = judge(
            NEW_EPISODE._replace(progress=before.s), before, after, road, 0.2, road.length
        )
        assert (tally.finished, tally.crashed) == (finished, 1 - finished)


def test_parking_is_truncated_later_in_a_longer_race():
    one, two = (episode(calm(track="oval", laps=laps), constant(0, -1)) for laps in (1, 2))
    assert one[-1][2:4] == two[-1][2:4] == (False, True)
    assert len(two) > 1.5 * len(one)


def backwards(env, observation):
    _, _, _, _, _, e_psi, e_y, s = observation[:8]
    return -1.8 * env.track.curvature(s - 1) + 0.5 * e_y + 1.5 * np.sin(e_psi), 0.2


@pytest.mark.parametrize(
    ("policy", "start"),
    [
        (constant(1, 0.06), rolling(1.0, e_y=-1.6, s=10)),
        (backwards, rolling(e_psi=np.pi)),
        (constant(0, -1), None),
        (constant(1, 1), None),
    ],
    ids=["circling", "reversing", "parking", "crashing"],
)
def test_no_trick_scores_as_well_as_a_slow_clean_lap(policy, start):
    clean = episode(calm(), functools.partial(follow, speed=1.8))
    trick = episode(calm(), policy, options=start)
    assert clean[-1][4]["is_success"]
    assert not trick[-1][4]["is_success"]
    assert sum(result[1] for result in trick) < 0.1 * sum(result[1] for result in clean)
