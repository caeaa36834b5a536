"""Whole laps at the paper's sizes, on seeds that played no part in choosing the defaults."""

import json

import pytest

from agents import BSSMPPI, MPPI, ShieldMPPI
from agents.episode import drive
from tests.env.driving import make


def crashes(controller):
    env = make()
    agent, count = controller(env, device="cpu"), 0
    for seed in range(100_000, 100_030):
        agent.reset(seed=seed)
        *_, last = drive(env, agent, env.reset(seed=seed)[0])
        assert last.terminated
        count += last.info["crashed"]
    return count


@pytest.mark.parametrize(
    ("controller", "fewest", "most"), [(MPPI, 20, 30), (ShieldMPPI, 0, 7), (BSSMPPI, 0, 1)]
)
def test_the_papers_order_of_safety_holds_over_30_laps(controller, fewest, most):
    assert fewest <= crashes(controller) <= most


def test_the_command_laps_the_built_in_track(racing):
    result = racing("drive", "--agent", "bss-mppi", "--json")
    summary = json.loads(result.out)
    assert (result.code, summary["outcome"], summary["collisions"]) == (0, "finished", 0)
    assert summary["mean_speed"] == pytest.approx(6, abs=0.5)


def test_the_command_laps_the_real_circuit(racing, shared):
    result = racing("drive", "--track", shared / "tracks" / "ccrf.csv")
    assert result.code == 0
    assert "finished" in result.out


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        (["--agent", "bss-mpi"], "bss-mppi"),
        (["--track", "missing.csv"], "missing.csv"),
        (["--samples", "0"], "num_samples"),
        (["--seed", "-1"], "seed"),
        (["--set", "risk"], "NAME=VALUE"),
        (["--set", "risk=high"], "risk"),
        (["--set", "cost=3"], "cost"),
        (["--agent", "mppi", "--particles", "5"], "num_particles"),
    ],
)
def test_a_mistake_on_the_command_line_is_one_line(racing, arguments, named):
    result = racing("drive", *arguments)
    assert result.code == 2
    assert named in result.err
    assert result.err.count("\n") == 1
