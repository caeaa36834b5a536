"""The terms of the race car's cost that go beyond the paper."""

import numpy as np
import pytest

from agents import BSSMPPI, RacingCost
from agents.racing import racing_problem
from racing_env import SlipperyStretch, Vehicle
from racing_env.state import State
from tests.env.driving import make, rolling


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
