"""The controllers on a grip that is only estimated."""

from dataclasses import replace

import numpy as np
import pytest

from agents import BSSMPPI, Sampling, make_agent
from agents.base.episode import drive
from racing_env import Vehicle
from racing_env.vehicle import dynamics
from tests.controllers.systems import ON_ARRAYS, SMALL, alike, near_the_edge, outcome
from tests.env.driving import make, rolling

ENV, OBSERVATION = near_the_edge(grip=(0.3, 1))


def on_grip(factor):
    return replace(Vehicle(), lateral_grip=factor, longitudinal_grip=factor)


@pytest.mark.parametrize("controller", ["mppi", "s-mppi", "cem"])
def test_without_a_belief_the_estimate_is_taken_for_the_truth(controller):
    estimated = make_agent(controller, ENV, **SMALL, **ON_ARRAYS)
    told = make_agent(controller, make(vehicle=on_grip(0.6)), **SMALL, **ON_ARRAYS)
    belief = OBSERVATION[:72]
    assert alike(outcome(estimated, [*belief, 0.6, 0.02]), outcome(told, belief))


def test_each_particle_keeps_one_grip_for_its_whole_rollout():
    env = make(grip=(0.3, 1), process_noise=0, sensor_noise=0, track="oval")
    start, control = env.reset(options=rolling(6.0))[0][:72], [0.4, 0.3]
    still = Sampling(noise_std=(0, 0))
    agent = BSSMPPI(env, num_samples=1, num_particles=1000, horizon=15, sampling=still, seed=0)
    agent.reset(controls=np.tile(control, (15, 1)))
    agent.predict([*start, 0.7, 0.05**2])
    curvature = env.unwrapped.track.curvature
    ends = [
        dynamics.advance(on_grip(x), start[:8], control, curvature, 0.75, 30) for x in (0.65, 0.75)
    ]
    assert agent.plan.spreads[-1, 6] == pytest.approx(abs(ends[1].e_y - ends[0].e_y) / 2, rel=0.1)


@pytest.mark.parametrize("propagation", ["gaussian", "unscented", "feedback", "closed-loop"])
def test_every_propagation_spreads_more_on_a_less_certain_grip(propagation):
    agent = BSSMPPI(
        make(grip=(0.3, 1), process_noise=0.02), propagation=propagation, **SMALL, **ON_ARRAYS
    )
    spreads = []
    for variance in (0, 0.04):
        agent.reset(controls=np.tile([-0.6, 1], (6, 1)))
        agent.predict([*OBSERVATION[:8], *np.zeros(64), 0.7, variance])
        spreads.append(agent.plan.spreads[-1, 0])
    assert spreads[1] > 1.3 * spreads[0]


@pytest.mark.long
def test_the_preset_is_more_careful_while_it_does_not_know():
    env = make(grip=(0.5, 1), process_noise="physical")
    agent, distances = make_agent("bss-mppi-fast", env, seed=0), []
    for variance in (0, 0.14**2):
        agent.reset()
        observation, info = env.reset(seed=0)
        for _ in range(200):
            observation[72:] = info["grip"], variance
            observation, *_, info = env.step(agent.predict(observation)[0])
        distances.append(info["progress"])
    assert distances[1] < 0.97 * distances[0]


@pytest.mark.long
@pytest.mark.parametrize("grip", [(0.5, 0.55), "1,fade=0.4", "1,patches=4"])
def test_the_preset_laps(grip):
    env = make(grip=grip, process_noise="physical")
    *_, last = drive(env, make_agent("bss-mppi-fast", env, seed=0), env.reset(seed=0)[0])
    assert last.info["is_success"]
