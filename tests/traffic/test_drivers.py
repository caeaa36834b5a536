import numpy as np
import pytest

from agents import make_agent
from agents.base.episode import drive
from racing_env import Belief, Opponent, Track
from racing_env.race.driver_tables import tables_of
from tests.traffic.helpers import (
    COAST,
    LAP,
    QUIET,
    Constant,
    distance_driven,
    make,
    opponents_alone,
    rolling,
)

STRAIGHTS = Track.from_sections([(300, 20, 180)] * 2)


@pytest.mark.parametrize(
    ("vehicle", "length", "width"),
    [("autorally", 170, 2), ("f1tenth", 120, 1.1), ("road-car", 500, 5.5)],
)
def test_drivers_lap_at_their_pace_under_physical_noise(vehicle, length, width):
    track, laps = Track.random(2, length=length, width=width), {}
    for pace in (0.5, 1.0):
        _, history = opponents_alone(700, track=track, vehicle=vehicle, opponents=[pace])
        assert history.present[-1, :, 1].all()
        later = history._make(x[100:] for x in history)
        laps[pace] = distance_driven(later, length)[:, 1].mean() / length
    assert laps[1] > 0.9
    assert laps[0.5] / laps[1] == pytest.approx(0.53, abs=0.06)


def test_the_default_pace_is_about_three_quarters_of_the_fast_presets():
    env = make(process_noise="physical")
    *_, last = drive(env, make_agent("bss-mppi-fast", env, seed=0), env.reset(seed=0)[0])
    _, history = opponents_alone(round(last.info["time"] / 0.05), opponents=1)
    assert distance_driven(history, LAP)[:, 1].mean() / 170 == pytest.approx(0.75, abs=0.04)


def test_opponents_have_the_races_grip_and_cope_with_it():
    env, history = opponents_alone(600, 16, opponents=2, grip="0.5..1,patches=3")
    assert history.present[-1, :, 1:].all()
    grips = [env.true_grip(0, car) for car in range(16)]
    for opponent in (1, 2):
        assert np.corrcoef(grips, distance_driven(history, LAP)[:, opponent])[0, 1] > 0.95


def test_an_opponents_tyres_have_the_grip_of_the_envs_own_car():
    env = make(opponents=[Opponent(agent=Constant([0, 1]), start=5)], grip=(0.2, 0.9), **QUIET)
    for seed in range(3):
        env.reset(seed=seed)
        for _ in range(5):
            env.step([0, 1])
        own, other = env.rectangles().state
        assert other[:5] == pytest.approx(own[:5], rel=1e-9)


def test_a_line_is_held_and_a_wanderer_wanders():
    opponents = [Opponent(line=1), Opponent(line=-1), Opponent(style="wander", line=0)]
    _, history = opponents_alone(250, 1, track=STRAIGHTS, opponents=opponents, **QUIET)
    left, right, wandering = history.state[50:, 0, 1:, 6].T
    assert left == pytest.approx(0.6, abs=0.05)
    assert right == pytest.approx(-0.6, abs=0.05)
    assert np.ptp(wandering) > 0.5


def chase(style, e_y, speed, steps, start=2):
    """Return the states (steps, 2, 8) of a car that holds `e_y` and `speed`, and an opponent."""
    opponent = Opponent(0.3, style, start=6, line=0)
    env, states = make(track=STRAIGHTS, opponents=[opponent], **QUIET), []
    own = env.reset(options={"state": rolling(start, 60, e_y)})[1]["state"]
    for _ in range(steps):
        wanted = speed(*env.rectangles().state)
        info = env.step([e_y - own[6] - 3 * own[5], 0.06 * own[0] + wanted - own[0]])[4]
        own, _ = info["state"], states.append(env.rectangles().state)
        assert not info["crashed"]
    return np.array(states)


@pytest.mark.parametrize("e_y", [-1, 1])
def test_a_blocker_moves_in_front_of_a_car_behind(e_y):
    for style, expected in ("block", e_y), ("line", 0):
        states = chase(style, e_y, lambda _, other: other[0], 80)
        assert states[-1, 1, 6] == pytest.approx(expected, abs=0.1)


def test_a_blocker_does_not_move_towards_a_car_that_is_coming_alongside():
    def speed(own, other):
        return other[0] + np.clip(2 * (other[7] - own[7]), -1, 5)

    states = chase("block", 1.5, speed, 120, start=7)
    alongside = states[np.abs(np.diff(states[..., 7]))[:, 0] < 1.2, 1, 6]
    assert len(alongside) > 60
    assert alongside.max() < min(alongside[0] + 0.05, 1.5 - 0.8)


def test_a_driver_stops_behind_a_parked_car_and_before_a_wall():
    opponents = [Opponent(1, start=5, line=0), Opponent(0, start=60, line=0), Opponent(start=90)]
    settings = {"track": STRAIGHTS, "opponents": opponents, "obstacles": [(150, 0, 1, 4)]}
    _, history = opponents_alone(400, 1, **settings, **QUIET)
    assert history.present[-1, 0, 1:].all()
    assert history.state[:, 0, 1, 0].max() > 8
    assert history.state[-1, 0, 1:4, 7] == pytest.approx([58, 60, 147.5], abs=1)
    assert np.abs(history.state[-1, 0, 1:4, 0]).max() < 0.05


def test_a_driver_finds_the_gap_in_a_row_of_cones():
    cones = [(40, e_y, 0.2, 0.2) for e_y in (1.9, 1.4, 0.9, 0.4, -0.1)] + [(40, -1.9, 0.2, 0.2)]
    _, history = opponents_alone(200, opponents=1, obstacles=cones, **QUIET)
    assert history.present[-1, :, 1].all()
    assert (history.state[-1, :, 1, 7] > 50).all()


def test_a_crowd_gets_round_obstacles_and_each_other():
    _, history = opponents_alone(800, opponents="0.9:wander,block,0.6:wander,0.8", obstacles=5)
    assert history.present[-1, :, 1:].all()
    assert distance_driven(history, LAP)[:, 1:5].min() > 150


def test_drivers_slow_down_for_the_corners_that_they_ease():
    tables = tables_of(STRAIGHTS, make().vehicle)
    assert np.abs(tables.swing).max() <= 0.6
    assert (tables.middle_speed**2 * np.abs(tables.bend)).max() < 0.95 * 9.81
    assert tables.middle_speed.max() == pytest.approx(25 / 0.125 * 0.09, rel=0.02)  # the motor's


def test_a_crashed_opponent_leaves_the_track_a_step_later():
    wild = Constant([1, 1])
    env = make(opponents=[Opponent(agent=wild, start=4, line=1)], **QUIET)
    env.reset(seed=0)
    while env.rectangles().state[1, 6] < 2:
        observation = env.step([0, -1])[0]
    assert env.rectangles().present[1]
    assert Belief.from_observation(observation).others[0].present
    calls = len(wild.calls)
    observation = env.step(COAST)[0]
    assert not env.rectangles().present[1]
    assert not observation[72:].any()
    infos = [env.step([0, 1])[4] for _ in range(45)]
    assert infos[-1]["progress"] > 10
    assert (infos[-1]["overtakes"], len(wild.calls)) == (0, calls)
