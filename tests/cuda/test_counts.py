"""The kernels keep a warp's lanes busy, and have no long serial pass."""

import math

import pytest

from agents import Barrier
from agents.planning import closed_loop, regulator
from agents.planning.propagation import MAX_PARTICLES
from agents.study.gpu import VARIANTS
from racing_env.compiler.ir.loops import repeat
from racing_env.compiler.runtime.cuda import backend
from racing_env.compiler.runtime.cuda.teams import Teams, choose_teams
from tests.cuda.cases import cart, cart_belief
from tests.cuda.counts import count_step, lane_share


def counted(variant, horizon=1, **settings):
    if variant != "mppi":
        settings["barrier"] = Barrier(weight=20)
    task = VARIANTS[variant](cart(), horizon=horizon, compiled=False, **settings).task
    return task, count_step(task, cart_belief())


@pytest.mark.parametrize("particles", [1, 3, 8, 15, 33, 40, 100])
def test_nearly_all_lanes_have_a_particle(particles):
    assert 0.95 <= lane_share(*counted("particles", num_samples=250, num_particles=particles)) <= 1


def test_idle_lanes_would_be_seen(monkeypatch):
    monkeypatch.setattr(backend, "choose_teams", lambda *_: Teams(32, 128))
    assert lane_share(*counted("particles", num_samples=4, num_particles=40)) == 40 / 64


@pytest.mark.parametrize("samples", [256, 500, 5_000, 1_000_000])
def test_the_teams_fill_their_blocks_at_every_number_of_particles(samples):
    for particles in range(1, MAX_PARTICLES + 1):
        size, threads = choose_teams(samples, particles)
        assert threads % 32 == 0
        assert size <= threads <= 65_536 / 255  # A block has so many registers.
        assert threads // size * particles >= 0.95 * threads * math.ceil(particles / size)


def test_a_sample_has_a_thread_for_each_particle_until_the_samples_fill_the_gpu():
    assert [choose_teams(500, particles).size for particles in (1, 3, 15, 40)] == [1, 3, 15, 40]
    assert choose_teams(100_000, 40).size == 1


def test_no_chain_grows_much_with_the_samples():
    """40 times the samples. The larger size has its weights found in stages."""
    few, many = (counted("mppi", num_samples=samples)[1] for samples in (1_000, 40_000))
    assert (few["weigh"].launches, many["weigh"].launches) == (1, 3)
    for name in few:
        assert many[name].chain <= 4 * few[name].chain, name


@pytest.mark.parametrize("module", [regulator, closed_loop], ids=["jacobians", "delays"])
def test_the_regulator_takes_independent_steps_at_once(monkeypatch, module):
    def chain():
        settings = {"num_samples": 1, "num_particles": 2, "action_delay": 3}
        return counted("closed-loop", horizon=14, **settings)[1]["analyse"].chain

    def one_by_one(count, body):
        repeat(count, lambda k, _: body(k), None)

    at_once = chain()
    monkeypatch.setattr(module, "each_in_turn", one_by_one)
    assert chain() - at_once > 13 * 50  # Each step that is spared takes more than 50 operations.
