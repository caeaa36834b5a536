"""`update`: parameters, values for each row of a batch, refusals, and assignment."""

from dataclasses import dataclass

import numpy as np
import pytest

from agents import (
    BSSMPPI,
    MPPI,
    CVaRMPPI,
    RacingCost,
    RacingTerms,
    Sampling,
    ShieldMPPI,
    make_agent,
)
from agents.planning import PathIntegral
from agents.racing.line import racing_line
from agents.registry.tuned import PRESETS
from racing_env import Track, Vehicle
from tests.controllers.systems import ON_ARRAYS, SMALL, alike, near_the_edge, outcome, robot
from tests.env.driving import make

ENV, BELIEF = near_the_edge()
START = np.zeros(2)
WARM = Sampling(temperature=300)


def ring(radius, width=2.0):
    """Its width is uneven."""
    angles = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    x, y, left = (
        radius * np.cos(angles),
        radius * np.sin(angles),
        width * (1 + 0.15 * np.sin(angles)),
    )
    return Track.from_arrays(x, y, width_left=left, width_right=width)


#: Much shorter and much longer than the default track.
TRACKS = [ring(4), ring(90)]


def car(env=ENV, kind=BSSMPPI, **settings):
    return kind(env, **SMALL | ON_ARRAYS | {"sampling": WARM} | settings)


@pytest.mark.parametrize(
    "values",
    [{"goal": [0, 1], "gain": 1}, {"gain": 0.0, "reference": -np.ones(8, np.float32)}],
    ids=["one", "zero"],
)
def test_new_parameters_equal_a_fresh_agent(values, back_end, forbid_compiling):
    agent = MPPI(robot(), **SMALL, **back_end)
    expected = outcome(MPPI(robot(**values), **SMALL, **back_end), START)
    assert not alike(outcome(agent, START), expected)
    forbid_compiling()
    agent.update(**values)
    agent.reset()
    np.testing.assert_array_equal(outcome(agent, START)[0], expected[0])


def test_an_update_keeps_the_warm_start_and_the_draws(back_end):
    agent, witness = (car(**back_end) for _ in range(2))
    for each in (agent, witness):
        each.predict(BELIEF)
    earlier = {name: getattr(agent, name) for name in ("risk", "cost", "vehicle", "track")}
    agent.update(risk=0.2, cost=RacingCost(slip_weight=1), vehicle="f1tenth", track=TRACKS[1])
    agent.update(**earlier)
    np.testing.assert_array_equal(agent.predict(BELIEF)[0], witness.predict(BELIEF)[0])


def test_the_plan_is_played_on_across_an_update(back_end):
    agent = MPPI(robot(), sampling=Sampling(noise_std=(0, 0)), **SMALL, **back_end)
    ramp = np.linspace([-1, 1], [1, -1], 6)
    agent.reset(controls=ramp)
    for step, control in enumerate(ramp):
        agent.update(gain=step, **{"sampling.temperature": 1 + step})
        np.testing.assert_allclose(agent.predict(START)[0], control, atol=1e-6)


def test_each_row_plans_with_its_own_parameters(back_end, forbid_compiling):
    goals, gains = np.array([[2, 0], [0, 1], [-1, -1]]), [0.5, 1.0, 0.1]
    together, alone = (MPPI(robot(), **SMALL, **back_end) for _ in range(2))
    forbid_compiling()
    together.update(goal=goals, gain=gains, **{"sampling.temperature": [1, 2, 3]})
    actions = [together.predict(np.zeros((3, 2)))[0] for _ in range(2)][-1]
    for row, action in enumerate(actions):
        alone.update(goal=goals[row], gain=gains[row], **{"sampling.temperature": 1 + row})
        alone.reset()
        np.testing.assert_array_equal(action, [alone.predict(START)[0] for _ in range(2)][-1])


def test_each_row_plans_for_its_own_track_car_and_settings(back_end, forbid_compiling):
    tracks, cars = [ENV.track, *TRACKS], [Vehicle(), Vehicle(tyre_shape=1.4), "f1tenth"]
    speeds, risks = np.array([6.0, 3.0, 9.0]), [[0.05], [0.3, 0.01], [0.2]]
    agent = car(**back_end)
    agent.predict([BELIEF] * 3)
    envs = [make(track=track, vehicle=car) for track, car in zip(tracks, cars, strict=True)]
    forbid_compiling()
    agent.update(track=tracks, vehicle=cars)
    agent.update(**{"cost.target_speed": speeds})
    agent.update(risk=risks, **{"cost.lateral_weight": 2, "vehicle.drag": 0})
    agent.reset()
    actions = agent.predict([BELIEF] * 3)[0]
    assert len(np.unique(actions[:, 0])) == 3
    for env, speed, risk, action in zip(envs, speeds, risks, actions, strict=True):
        own = {"cost.target_speed": speed, "cost.lateral_weight": 2, "vehicle.drag": 0}
        fresh = make_agent("bss-mppi", env, risk=risk, sampling=WARM, **SMALL, **ON_ARRAYS, **own)
        np.testing.assert_allclose(action, fresh.predict(BELIEF)[0], atol=2e-4)


@pytest.mark.parametrize("track", TRACKS, ids=["short", "long"])
def test_own_terms_see_the_new_track(track, back_end):
    terms = RacingTerms(
        running_cost=lambda x, u, p: p.pull * p.track.to_world(x.s, x.e_y)[0] + p.track.length,
        constraints=lambda x, p: [x.e_y - 0.7 * p.track.width_left(x.s)],
        parameters={"pull": 1.0},
    )
    agent = car(kind=MPPI, terms=terms, **back_end)
    agent.update(track=track, pull=3)
    terms = RacingTerms(**vars(terms) | {"parameters": {"pull": 3.0}})
    fresh = car(near_the_edge(track=track)[0], MPPI, terms=terms)
    assert alike(outcome(agent, BELIEF), outcome(fresh, BELIEF))


def test_a_row_of_risks_is_for_the_constraints_unless_the_risk_is_one_number():
    agent, tail = car(), car(kind=CVaRMPPI)
    for each in (agent, tail):
        each.update(risk=[0.5, 0.1])
    agent.predict(BELIEF)
    assert agent.plan.back_offs == pytest.approx([0, 1.2816], abs=1e-4)
    expected = [car(kind=CVaRMPPI, risk=risk).predict(BELIEF)[0] for risk in (0.5, 0.1)]
    np.testing.assert_array_equal(tail.predict([BELIEF] * 2)[0], expected)


def test_one_value_for_all_rows_ends_their_differences():
    agent = car()
    agent.update(**{"cost.target_speed": [3, 4, 5], "vehicle.mass": [20, 21, 22]})
    with pytest.raises(ValueError, match="each of 3 rows"):
        agent.predict(BELIEF)
    with pytest.raises(ValueError, match=r"cost.target_speed: given for 2 rows.*each of 3"):
        agent.update(**{"cost.target_speed": [3, 4]})
    agent.update(**{"cost.target_speed": [3, 4], "vehicle.mass": 20})
    agent.predict([BELIEF] * 2)
    agent.update(cost=RacingCost(), vehicle=Vehicle())
    assert alike(outcome(agent, BELIEF), outcome(car(), BELIEF))


def test_an_array_is_copied_when_it_is_given(back_end):
    agent, witness = (MPPI(robot(), **SMALL, **back_end) for _ in range(2))
    goal, noise = np.ones(2, np.float32), np.array([[0.1, 0.2], [0.3, 0.4]])
    for each in (agent, witness):
        each.update(goal=goal.copy(), **{"sampling.noise_std": noise.copy()})
    agent.update(goal=goal, **{"sampling.noise_std": noise})
    goal[:] = noise[:] = 9
    for each in (agent, witness):
        each.update(**{"sampling.correlation": 0.5})
    np.testing.assert_array_equal(*(each.predict([START] * 2)[0] for each in (agent, witness)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"gaol": [1, 1]}, "'gaol'.*Did you mean 'goal'"),
        ({"goal": [1, 1, 1]}, r"goal must have shape \(2,\)"),
        ({"goal": [1, np.nan]}, "goal has a NaN"),
        ({"goal": "home"}, "goal must be a number"),
        ({"goal": None}, "goal must be a number"),
        ({"goal": [1, 1e300]}, "goal.*float32"),
        ({"goal": np.ones((3, 2))}, "goal.*3 rows, but the batch has 2"),
        ({"annealing": [1.0, 0.9, 0.8]}, "3 rows, but the batch has 2"),
        ({"annealing": [1.0, 0.9], "sampling.correlation": [0, 0, 0.1]}, "different numbers"),
        ({"iterations": [1, 2]}, "iterations must be the same for all rows"),
        ({"sampling.temperature": [1, -1]}, "temperature must be at least"),
        ({"sampling.temprature": 2}, "Did you mean 'temperature'"),
        ({"sampling.noise_std": [1, 1, 1]}, "noise_std"),
        ({"sampling.smoothness": [1, 1, 1]}, "smoothness"),
        ({"sampling.covariance": np.eye(3)}, "covariance"),
        ({"sampling.covariance": [[1, 2], [2, 1]]}, "positive definite"),
        ({"cost.target_speed": 3}, "'cost.target_speed'"),
        ({"track": "oval"}, "'track'"),
        ({"horizon": 7}, "horizon.*a new agent"),
        ({"device": "cuda"}, "device"),
        ({"seed": 3}, r"reset\(seed"),
    ],
)
def test_a_refusal_names_the_cause_and_changes_nothing(changes, message):
    agent, witness = (MPPI(robot(), iterations=2, device="cpu", **SMALL) for _ in range(2))
    for each in (agent, witness):
        each.predict([START] * 2)
    with pytest.raises(ValueError, match=message):
        agent.update(**{"gain": 0.1, "sampling.control_weight": 3} | changes)
    assert agent.settings == witness.settings
    np.testing.assert_array_equal(*(each.predict([START] * 2)[0] for each in (agent, witness)))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"track": ring(9, width=0.1)}, "narrows"),
        ({"track.name": "mine"}, "unknown parameter or setting 'track.name'"),
        ({"vehicle.yaw_inertia": 1e-4}, "too stiff"),
        ({"risk": 0.1, "total_risk": 0.1}, "not both"),
    ],
)
def test_values_that_do_not_go_together_are_refused(changes, message):
    agent = car()
    with pytest.raises(ValueError, match=message):
        agent.update(**{"cost.target_speed": 2} | changes)
    assert alike(outcome(agent, BELIEF), outcome(car(), BELIEF))


def test_a_part_cannot_change_the_size_of_what_compiled_code_reads():
    @dataclass(frozen=True, kw_only=True)
    class Padded(PathIntegral):
        size: int = 1
        derived_from = ("size",)

        def derive(self, model):
            return {"padding": np.zeros(self.size)}

    @dataclass(kw_only=True, eq=False)
    class Own(MPPI):
        size: int = 2

        def parts(self, model):
            return super().parts(model)._replace(update=Padded(size=self.size))

    with pytest.raises(ValueError, match=r"size of.*update\.padding"):
        Own(robot(), **SMALL, **ON_ARRAYS).update(size=1)


def test_a_parameter_cannot_have_the_name_of_a_setting():
    assert MPPI(robot(risk=0.1, cost=2), **SMALL, **ON_ARRAYS)
    with pytest.raises(ValueError, match="risk names both a parameter and a setting"):
        BSSMPPI(robot(risk=0.1), **SMALL, **ON_ARRAYS)


@pytest.mark.parametrize("read_first", [True, False])
def test_the_plan_shows_the_values_of_its_own_step(back_end, read_first):
    agent, witness = (car(iterations=2, **back_end) for _ in range(2))
    for each in (agent, witness):
        each.predict(BELIEF)
    plan = agent.plan if read_first else None
    agent.update(risk=0.3, vehicle="f1tenth", track=TRACKS[0], iterations=3)
    agent.update(**{"sampling.noise_std": (0.01, 0.01)})
    for name in ("back_offs", "means", "spreads", "paths"):
        np.testing.assert_array_equal(
            getattr(plan or agent.plan, name), getattr(witness.plan, name)
        )
    agent.predict(BELIEF)
    assert agent.plan.back_offs == pytest.approx([0.5244] * 2, abs=1e-4)
    assert np.abs(agent.plan.means - witness.plan.means).max() > 1


def test_the_plans_paths_are_those_that_were_priced(back_end):
    """With several iterations, these are the samples of the last."""
    problem = robot(goal=[90.0, 0.0], reference=np.zeros(8))
    sampling = Sampling(control_weight=0, temperature=100)
    agent = MPPI(problem, iterations=3, annealing=0.5, sampling=sampling, **SMALL, **back_end)
    agent.predict(START)
    x = agent.plan.paths[:, :-1]
    costs = ((x[..., 0] - 90) ** 2 + 2 * x[..., 1] ** 2).sum(axis=1)
    np.testing.assert_allclose(costs, np.sort(agent.plan.costs), rtol=1e-5)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("cost", RacingCost(target_speed=2)),
        ("risk", 0.3),
        ("total_risk", 0.01),
        ("sampling", Sampling(temperature=100)),
        ("vehicle", Vehicle(mass=30)),
    ],
)
def test_assigning_a_setting_takes_effect(name, value):
    agent = car()
    setattr(agent, name, value)
    assert getattr(agent, name) == value
    assert alike(outcome(agent, BELIEF), outcome(car(**{name: value}), BELIEF))


@pytest.mark.parametrize(
    ("kind", "system", "name"),
    [
        (BSSMPPI, ENV, "target_speed"),
        (BSSMPPI, ENV, "temperature"),
        (BSSMPPI, ENV, "mass"),
        (BSSMPPI, ENV, "horizon"),
        (BSSMPPI, ENV, "num_particles"),
        (ShieldMPPI, ENV, "decay"),
        (MPPI, ENV, "risk"),
        (MPPI, robot(), "goal"),
        (MPPI, robot(), "cost"),
        (MPPI, robot(), "track"),
    ],
)
def test_any_other_assignment_that_is_meant_as_a_setting_names_update(kind, system, name):
    with pytest.raises((AttributeError, ValueError), match="update"):
        setattr(kind(system, **SMALL, **ON_ARRAYS), name, 3)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("no_such_thing", 1),
        ("u_max", [0.2]),
        ("sigma", np.eye(2)),
        ("propagaton", "unscented"),
        ("running_cost", lambda x, u: 0),
    ],
)
def test_an_unknown_attribute_that_could_be_a_setting_is_refused(name, value):
    with pytest.raises(AttributeError, match=f"has no {name}; agent.update takes"):
        setattr(BSSMPPI(robot(), **SMALL, **ON_ARRAYS), name, value)


def test_after_a_warm_up_nothing_is_compiled_or_solved_and_nothing_has_changed(forbid_compiling):
    env, belief = near_the_edge()
    agent, cold = (make_agent("bss-mppi-fast", env, seed=0) for _ in range(2))
    agent.warm_up(belief, {"cost.line_room": 0.4321}, {"track": "oval"})
    assert agent.plan is None
    assert agent.settings == cold.settings
    forbid_compiling()
    np.testing.assert_array_equal(agent.predict(belief)[0], cold.predict(belief)[0])
    assert agent.plan.means.shape == (agent.horizon + 1, 8)
    solved = racing_line.cache_info().misses
    agent.update(**{"cost.line_room": 0.4321})
    agent.update(track="oval")
    assert racing_line.cache_info().misses == solved


def test_an_agent_can_still_be_given_a_label():
    agent = car()
    agent.name = "mine"
    agent.update(risk=0.1)
    assert agent.name == "mine"


@pytest.mark.parametrize("preset", PRESETS)
def test_a_new_target_speed_is_the_same_by_update_as_when_a_preset_is_built(preset):
    agent = make_agent(preset, ENV, **ON_ARRAYS)
    for speed in (3, 9, 0):
        agent.update(**{"cost.target_speed": speed})
        fresh = make_agent(preset, ENV, **ON_ARRAYS, **{"cost.target_speed": speed})
        assert agent.cost == fresh.cost
        assert 0 < agent.cost.speed_limit == pytest.approx(speed, abs=0.01)
