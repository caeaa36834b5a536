"""Each setting of each controller has an effect or is named as having none, also by `update`.

The settings are found by introspection, so a new one fails here until it has a case.
"""

import functools
import math
import warnings
from collections.abc import Mapping
from dataclasses import fields
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np
import pytest

from agents import Barrier, RacingTerms, Sampling, make_agent
from agents.config.groups import OF_PATH_INTEGRAL
from agents.racing import cost as racing_cost
from agents.registry import ALL_CONTROLLERS
from racing_env import Vehicle
from tests.controllers.systems import ON_ARRAYS, SMALL, alike, near_the_edge

OF_TRAFFIC = [f"cost.{name}" for name in racing_cost.OF_TRAFFIC]
ENV, BELIEF = near_the_edge()
SPUN = ENV.reset(seed=0, options={"state": [1, 4, 0, 10, 11, 2, 0, 30]})[0]


class Case(NamedTuple):
    value: Any
    given: Mapping = MappingProxyType({})  # other settings that it needs


CASES = {
    "num_samples": Case(41),
    "horizon": Case(7),
    "seed": Case(1),
    "action_delay": Case(1),
    "iterations": Case(2),
    "annealing": Case(0.5, {"iterations": 2}),
    "terms": Case(RacingTerms(running_cost=lambda x, u: 10 * x.e_y)),
    "vehicle": Case("f1tenth"),
    "track": Case("oval"),
    "control_low": Case((-0.2, 0.0)),
    "control_high": Case((0.0, 0.3)),
    "sampling.saturate": Case(True, {"control_high": (0.0, 0.3)}),
    "sampling.noise_std": Case((0.1, 0.4)),
    "sampling.covariance": Case(((0.04, 0.03), (0.03, 0.09))),
    "sampling.temperature": Case(100.0),
    "sampling.control_weight": Case(1.0),
    "sampling.correlation": Case(0.5),
    "sampling.effective_share": Case(0.98, {"sampling.temperature": 1.0}),
    "sampling.smoothness": Case((30.0, 1.0)),
    "cost.target_speed": Case(4.0),
    "cost.speed_weight": Case(100.0),
    "cost.lateral_weight": Case(1.0),
    "cost.heading_weight": Case(50.0),
    "cost.slip_weight": Case(50.0),
    "cost.yaw_rate_weight": Case(1.0),
    "cost.collision_cost": Case(0.0, {"cost.extra_margin": 0.5}),
    "cost.progress_weight": Case(1.0),
    "cost.extra_margin": Case(0.2),
    "cost.look_ahead": Case(0.1),
    "cost.speed_limit": Case(4.0),
    "cost.spin_weight": Case(500.0),
    "cost.recovery_weight": Case(100.0),
    "cost.stall_weight": Case(500.0, {"vehicle.drag": 5.0}),
    "cost.line_weight": Case(50.0),
    "cost.course_weight": Case(50.0),
    "cost.overspeed_weight": Case(50.0, {"cost.momentum_weight": 1.0, "cost.cornering": 0.1}),
    "cost.alignment_weight": Case(500.0),
    "cost.pace_weight": Case(5.0, {"cost.momentum_weight": 1.0, "cost.cornering": 0.1}),
    "cost.momentum_weight": Case(50.0),
    "cost.line_room": Case(0.0, {"cost.line_weight": 50.0}),
    "cost.cornering": Case(0.1, {"cost.overspeed_weight": 50.0}),
    "cost.braking": Case(0.01, {"cost.overspeed_weight": 50.0}),
    "cost.reserve": Case(500.0, {"cost.overspeed_weight": 50.0}),
    "cost.scrub_weight": Case(50.0, {"vehicle.front_tyre_stiffness": 40.0}),
    **dict.fromkeys(OF_TRAFFIC, Case(0.7)),
    "cost.scaled": Case(True, {"vehicle": "f1tenth"}),
    "barrier.weight": Case(1.0),
    "barrier.decay": Case(1.0),
    "repair": Case(False),
    "repair.controls": Case(1),
    "repair.iterations": Case(1),
    "repair.max_step": Case(0.01),
    "num_particles": Case(7),
    "risk": Case(0.3),
    "total_risk": Case(0.01),
    "propagation": Case("unscented"),
    "feedback_pole": Case(0.0, {"propagation": "feedback"}),
    "feedback_gain": Case(0.0, {"propagation": "closed-loop"}),
    "back_off": Case("cantelli"),
    "elite_share": Case(0.5),
    "min_noise": Case(1.0),
    "cvar_weight": Case(0.0),
    "cvar_limit": Case(1e9),
    "vehicle.name": Case("other"),
    "vehicle.process_std": Case((0.1,) * 8),
    "vehicle.grip_range": Case((1.0, 1.2)),
    **{f"vehicle.{name}_scale": Case(2.0) for name in ("steering", "throttle", "brake")},
    "vehicle.steering_rate": Case(0.5),
    "vehicle.slip_speed_floor": Case(9.0),
    "vehicle.front_wheel_inertia": Case(1.0),
    "vehicle.width": Case(0.8),
}
#: Any other figure of the car is made a third smaller, or else 0.3.
FIGURES = {f"vehicle.{field.name}": getattr(Vehicle(), field.name) for field in fields(Vehicle)}
CASES |= {name: Case(x * 2 / 3 or 0.3) for name, x in FIGURES.items() if name not in CASES}
#: These choose the back end, or act only from the second step, and have tests of their own.
WITHOUT_CASE = ("device", "compiled", "sampling.correction")
#: What `update` refuses, as it shapes the compiled step.
FIXED = {"num_samples", "horizon", "seed", "action_delay", "terms"}
FIXED |= {"repair", "num_particles", "propagation"}
IDLE = {f"vehicle.{name}" for name in ("name", "length", "process_std", "delay", "grip_range")}
IDLE |= {f"vehicle.{name}_scale" for name in ("steering", "throttle", "brake")}
IDLE |= {*OF_TRAFFIC}  # test_traffic.py has their effects.
WARM = {"sampling.temperature": 300.0}
BY_RANK = ("cem", "predictive-sampling")


def build(controller, settings):
    """Return an agent whose plan is not zero, and does not hang on a single sample."""
    settings = SMALL | ON_ARRAYS | ({} if controller in BY_RANK else WARM) | settings
    env = near_the_edge(track=settings.pop("track"))[0] if "track" in settings else ENV
    return make_agent(controller, env, **settings)


def first_step(agent):
    agent.reset(controls=np.tile([-0.1, 0.2], (agent.horizon, 1)))
    actions = agent.predict([BELIEF, SPUN])[0]
    return agent.plan.costs, np.concatenate([agent.plan.controls, actions])


@functools.cache
def settings_of(controller):
    names = [name for name in build(controller, {}).settings if name not in WITHOUT_CASE]
    return names + list(FIGURES) * (controller == "bss-mppi")  # All share the model of the car.


def is_idle(controller, name):
    if (controller, name) == ("predictive-sampling", "sampling.saturate"):
        return True
    return name in IDLE or (controller in BY_RANK and name in OF_PATH_INTEGRAL)


@functools.cache
def expected(controller, name):
    """Return the first step of a fresh agent with the case's value, and what it warned of."""
    value, given = CASES[name]
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        step = first_step(build(controller, given | {name: value}))
    return step, [str(warning.message) for warning in caught]


@pytest.mark.parametrize("controller", ALL_CONTROLLERS)
def test_each_setting_has_an_effect_or_a_warning_names_it(controller):
    assert not set(settings_of(controller)) - CASES.keys(), "these settings need a case"
    plain = first_step(build(controller, {}))
    for name in settings_of(controller):
        (after, said), given = expected(controller, name), CASES[name].given
        idle = is_idle(controller, name)
        needs_others = given and (not idle or name == "sampling.saturate")
        before = first_step(build(controller, given)) if needs_others else plain
        assert alike(before, after) == idle, name
        assert any(f"{name} has no effect" in text for text in said) if idle else not said, name


@pytest.mark.parametrize("controller", ALL_CONTROLLERS)
def test_an_update_of_each_setting_equals_a_fresh_agent(controller, back_end, forbid_compiling):
    """There and back again, which takes several settings to and from 0 and 1."""
    names = [name for name in settings_of(controller) if not is_idle(controller, name)]
    shapes = {name: {k: v for k, v in CASES[name].given.items() if k in FIXED} for name in names}
    agents = {str(shape): shape for shape in shapes.values()}
    agents = {key: build(controller, back_end | shape) for key, shape in agents.items()}
    starts = {key: first_step(agent) for key, agent in agents.items()}
    fresh = {name: expected(controller, name)[0] for name in names}
    forbid_compiling()
    for name in names:
        agent, (value, given) = agents[str(shapes[name])], CASES[name]
        if name in FIXED:
            with pytest.raises(ValueError, match=f"cannot change (the )?{name}"):
                agent.update(**{name: value})
            continue
        groups = {each.partition(".")[0] for each in (name, *given)}
        groups |= {"risk"} if name == "total_risk" else set()
        earlier = {group: getattr(agent, group) for group in groups}
        agent.update(**given, **{name: value})
        assert alike(first_step(agent), fresh[name]), name
        agent.update(**earlier)
    for key, agent in agents.items():
        np.testing.assert_array_equal(first_step(agent)[0], starts[key][0])


@pytest.mark.parametrize("controller", ALL_CONTROLLERS)
def test_a_bad_value_of_any_setting_is_refused_by_name_and_changes_nothing(controller):
    agent = build(controller, {})
    before, step = dict(agent.settings), first_step(agent)
    for name in (name for name in settings_of(controller) if name not in IDLE):
        for bad in (math.nan, -math.inf, "?", [[[[1.0]]]], {}):
            with pytest.raises((ValueError, TypeError, OSError), match=name.rpartition(".")[2]):
                agent.update(**{"cost.lateral_weight": 7.0} | {name: bad})
    assert agent.settings == before
    assert alike(first_step(agent), step)


@pytest.mark.parametrize(
    ("controller", "settings", "name"),
    [
        ("mppi", {"annealing": 0.5}, "annealing"),
        ("cem", {"iterations": 1, "min_noise": 0.5}, "min_noise"),
        ("cem", {"sampling": Sampling(temperature=2)}, "sampling.temperature"),
        ("cvar-mppi", {"cvar_weight": 0, "risk": 0.5}, "risk"),
        ("cvar-mppi", {"cvar_weight": 0, "cvar_limit": 5}, "cvar_limit"),
        ("bss-mppi", {"feedback_pole": 0.5}, "feedback_pole"),
        ("bss-mppi", {"propagation": "unscented", "num_particles": 8}, "num_particles"),
        ("mppi", {"cost.speed_weight": 0, "cost.target_speed": 3}, "cost.target_speed"),
        ("mppi", {"cost.line_room": 0.5}, "cost.line_room"),
        ("mppi", {"cost.line_weight": 1, "cost.braking": 0.5}, "cost.braking"),
        ("mppi", {"horizon": 1, "sampling.correlation": 0.5}, "sampling.correlation"),
        ("s-mppi", {"repair": False, "barrier": Barrier(weight=0, decay=0.5)}, "barrier.decay"),
    ],
)
def test_a_setting_that_another_puts_out_of_force_is_warned_of(controller, settings, name):
    with pytest.warns(UserWarning, match=f"^{name} has no effect") as caught:
        make_agent(controller, ENV, **SMALL | ON_ARRAYS | settings)
    assert [warning.filename for warning in caught] == [__file__]
    first, (last, value) = dict(list(settings.items())[:-1]), list(settings.items())[-1]
    agent = make_agent(controller, ENV, **SMALL | ON_ARRAYS | first)
    if last not in FIXED:
        with pytest.warns(UserWarning, match=f"^{name} has no effect"):
            agent.update(**{last: value})
