"""The terms of the race car's cost that go beyond the paper."""

import numpy as np
import pytest

from agents import BSSMPPI, MPPI, RacingCost, make_agent
from agents.racing import racing_problem
from racing_env import SlipperyStretch, Vehicle
from racing_env.vehicle.state import State
from tests.env.driving import calm, episode, make, rolling


def problem(**weights):
    cost = RacingCost(speed_weight=0, lateral_weight=0, **weights)
    return racing_problem(make().scenario, cost, Vehicle())


def state(*arguments, **named):
    return State(*rolling(*arguments, **named)["state"])


def test_progress_is_rewarded_once_at_the_horizons_end():
    racing = problem(progress_weight=2)
    assert racing.terminal_cost(state(s=35)) == pytest.approx(-70)
    assert racing.running_cost(state(s=35), (0, 0)) == 0


def test_the_constraints_look_ahead_and_keep_the_extra_margin():
    constraints = problem(look_ahead=0.2, extra_margin=0.3).constraints
    left, right = constraints(state(5.0, e_psi=np.pi / 6, e_y=0.4))
    assert (left, right) == pytest.approx((0.9 - 1.5, -0.9 - 1.5))


def test_under_feedback_the_tube_widens_where_the_track_is_slippery():
    env = make(process_noise=SlipperyStretch(10, 25, 2))
    agent = BSSMPPI(env, propagation="feedback", feedback_pole=0.6, seed=0)
    agent.predict(env.reset(seed=0, options=rolling(6.0, s=7))[0])
    assert agent.plan.spreads[[8, -1], 6] == pytest.approx([0.1 / 0.8, 0.2 / 0.8], rel=0.01)


@pytest.mark.parametrize(
    ("race", "cause"),
    [
        ({"vehicle": Vehicle(steering_lag=0.3)}, "steering_lag"),
        ({"vehicle": Vehicle(steering_rate=2)}, "steering_rate"),
        ({"action_delay": 1}, "action_delay of 1"),
    ],
)
def test_the_car_as_a_problem_refuses_what_its_state_cannot_hold(race, cause):
    scenario = make(**race).scenario
    with pytest.raises(ValueError, match=cause):
        racing_problem(scenario, RacingCost(), scenario.vehicle)


def test_a_speed_limit_of_zero_is_none_and_is_warned_of_once():
    agent = MPPI(make(), num_samples=8, compiled=False)
    for give in (
        lambda: RacingCost(speed_limit=0),
        lambda: agent.update(**{"cost.speed_limit": 0}),
    ):
        with pytest.warns(UserWarning, match="speed_limit=0 means no limit"):
            give()
    agent.update(**{"cost.lateral_weight": 0.1})
    assert agent.cost == RacingCost(speed_limit=None) == RacingCost()
    assert make_agent("mppi", make(), **{"cost": agent.cost, "compiled": False}).cost == agent.cost


@pytest.mark.parametrize("name", ["bss-mppi-fast", "mppi-fast", "mppi"])
def test_a_small_speed_limit_stops_the_car(name):
    env = calm()
    agent = make_agent(name, env, seed=0, num_samples=256, **{"cost.speed_limit": 0.01})
    steps = episode(env, lambda _, x: agent.predict(x)[0], options=rolling(5.0), steps=80)
    assert len(steps) == 80
    assert abs(steps[-1][0][0]) < 0.25  # The sampling noise lets it creep.
