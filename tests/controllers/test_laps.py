"""Whole laps at the paper's sizes, on seeds that played no part in choosing the defaults."""

import itertools
import json

import pytest

from agents import BSSMPPI, MPPI, RacingCost, ShieldMPPI, make_agent
from agents.base.episode import drive
from tests.env.driving import make


def crashes(controller):
    """Yield for each of 30 laps whether it ends in a crash."""
    env = make()
    agent = controller(env, device="cpu")
    for seed in range(100_000, 100_030):
        agent.reset(seed=seed)
        *_, last = drive(env, agent, env.reset(seed=seed)[0])
        assert last.terminated
        yield last.info["crashed"]


@pytest.mark.long
@pytest.mark.parametrize(
    ("controller", "fewest", "most"), [(MPPI, 20, 30), (ShieldMPPI, 0, 7), (BSSMPPI, 0, 1)]
)
@pytest.mark.usefixtures("one_thread")
def test_the_papers_order_of_safety_holds_over_30_laps(controller, fewest, most):
    for laps, count in enumerate(itertools.accumulate(map(int, crashes(controller))), 1):
        if fewest <= count <= most - (30 - laps):
            break  # The laps that are left cannot change the verdict.
    assert fewest <= count <= most


ANNEALED = "mppi -M 500 --set iterations=3 --set annealing=0.7 --set cost.lateral_weight=20"
ANNEALED += " --set sampling.covariance=[[0.04,0.01],[0.01,0.09]]"


@pytest.mark.parametrize("agent", ["cem", "predictive-sampling", "cvar-mppi", ANNEALED])
@pytest.mark.usefixtures("one_thread")
def test_the_other_controllers_lap_cleanly_and_a_study_of_them_resumes(racing, agent, tmp_path):
    command = "evaluate", "--agent", *agent.split(), "--seed", 100_000, "--workers", 0
    command += "--out", tmp_path
    assert racing(*command, "--laps", 1).code == 0
    first = (tmp_path / "laps.jsonl").read_bytes()
    assert racing(*command, "--laps", 2).code == 0
    lines = (tmp_path / "laps.jsonl").read_bytes().splitlines(keepends=True)
    assert (len(lines), lines[0]) == (2, first)
    for lap in map(json.loads, lines):
        assert (lap["outcome"], lap["collisions"]) == ("finished", 0)
        assert lap["mean_speed"] == pytest.approx(6, abs=0.5)
    assert "other settings" in racing(*command, "--laps", 3, "--horizon", 19).err


def test_a_dotted_setting_keeps_the_rest_of_a_controllers_own_default_cost():
    agent = make_agent("cem", make(), compiled=False, **{"cost.target_speed": 7})
    assert agent.cost == RacingCost(target_speed=7, lateral_weight=20)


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
