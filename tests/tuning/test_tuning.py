import json

import numpy as np
import pytest
from scipy import stats

from agents import RacingCost, make_agent
from agents.base.episode import drive
from agents.registry.tuned import PRESETS, Tuned
from agents.tuning import Budget
from agents.tuning.budget import LapStatistics
from agents.tuning.space import SPACES, SUITE_SPACES, Space
from tests.env.driving import make

SMALL = [
    "--track",
    "oval",
    "-M",
    64,
    "-K",
    12,
    "--trial-laps",
    2,
    "--check-laps",
    4,
    "--workers",
    0,
]
LOOSE = ["--crashes", 0.5, "--collisions", 0.5, "--steering-change", 2]


def test_the_shortfall_is_gumbels_quantile():
    clearance = stats.gumbel_l(loc=0.7, scale=0.1)
    measured = LapStatistics(100, 20, 0, 0, 0.1, clearance.mean(), clearance.std())
    by_crashes = Budget(crashes=1e-4, collisions=0.5).shortfall(measured, 0.2)
    by_collisions = Budget(crashes=0.5, collisions=0.02).shortfall(measured, 0.2)
    assert by_crashes == pytest.approx(-clearance.ppf(1e-4))
    assert by_collisions == pytest.approx(0.2 - clearance.ppf(0.02))


@pytest.mark.parametrize("worse", [{"unfinished": 1}, {"collisions": 0.05}, {"clearance": 0.4}])
def test_counts_and_the_tail_must_both_be_within_the_budget(worse):
    good = LapStatistics(100, 20, 0, 0, 0.1, 0.8, 0.1)
    assert Budget().is_met(good, 0.2)
    assert not Budget().is_met(good._replace(**worse), 0.2)


def test_whatever_needs_no_belief_is_searched_for_the_rivals_too():
    assert set(SPACES["bss-mppi"]) - set(SPACES["s-mppi"]) == {"risk", "feedback_pole"}
    assert set(SPACES["s-mppi"]) - set(SPACES["mppi"]) == {
        "barrier.weight",
        "barrier.decay",
        "repair.max_step",
    }


def test_in_a_suite_too_the_rivals_get_whatever_needs_no_belief():
    ours, *rivals = (SUITE_SPACES[name][0] for name in ("bss-mppi", "s-mppi", "mppi", "cvar-mppi"))
    assert set(ours) - set(rivals[0]) == {"risk", "feedback_gain"}
    for rival in rivals:
        assert {name for name in ours if name.startswith(("cost.", "sampling."))} <= set(rival)


@pytest.mark.long
@pytest.mark.parametrize(
    ("agent", "for_suite"), [*((x, False) for x in SPACES), *((x, True) for x in SUITE_SPACES)]
)
@pytest.mark.parametrize("corner", [-1, 1])
def test_every_corner_of_the_space_is_a_valid_agent(agent, for_suite, corner):
    env, space = make(), Space.of(agent, {}, for_suite)
    settings = space.settings_at(dict.fromkeys(space.ranges, corner))
    assert np.isfinite(make_agent(agent, env, **settings).predict(env.reset(seed=0)[0])[0]).all()


@pytest.mark.filterwarnings("default::UserWarning")
def test_a_search_resumes_and_its_file_drives(racing, tmp_path):
    folder = tmp_path / "50% of it?"
    command = [
        "tune",
        "--agent",
        "s-mppi",
        "--out",
        folder,
        *SMALL,
        *LOOSE,
        "--set",
        "cost.look_ahead=0.2",
    ]
    assert "generation 1/1" in racing(*command, "--generations", 1).err
    resumed = racing(*command, "--generations", 2)
    assert resumed.code == 0
    assert "generation 1/" not in resumed.err
    assert "generation 2/2" in resumed.err

    tuned = Tuned.load(folder / "tuned.json")
    assert (tuned.agent, tuned.settings["cost.look_ahead"]) == ("s-mppi", 0.2)
    arguments = ["--agent", folder / "tuned.json", "--track", "oval", "--json"]
    driven = json.loads(racing("drive", *arguments).out)
    study = racing("evaluate", *arguments, "--laps", 1, "--workers", 0, "--out", tmp_path / "study")
    assert json.loads(study.out)[0]["mean_speed"] == pytest.approx(driven["mean_speed"])

    refused = racing(*command, "--generations", 2, "--process-noise", 2)
    assert refused.code == 2
    assert "another" in refused.err


@pytest.mark.parametrize(
    ("arguments", "named"),
    [(["--agent", "ppo"], "ppo"), (["--crashes", 0], "crashes"), (["--set", "risk=0.1"], "risk")],
)
def test_a_mistake_is_named(racing, tmp_path, arguments, named):
    result = racing("tune", "--out", tmp_path, "--workers", 0, *arguments)
    assert result.code == 2
    assert named in result.err


FIRST_FORMAT = '{"format": 1, "agent": "mppi", "settings": {"horizon": 7, "cost.target_speed": 3}}'


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_of_format_1_opens_and_can_be_overridden(tmp_path, encoding):
    path = tmp_path / "mine.json"
    path.write_text(FIRST_FORMAT, encoding)
    assert "horizon=7" in repr(make_agent(path, make()))
    assert "horizon=9" in repr(make_agent(path, make(), horizon=9, cost=RacingCost()))


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("}}", "}", "not valid JSON"),
        ('"format": 1', '"format": 2', "upgrade"),
        ('"format": 1,', "", "format"),
        ('"mppi"', '"mine.json"', "unknown agent"),
        ('"settings"', '"setings"', "settings"),
        ("horizon", "horizn", "horizn"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(tmp_path, old, new, cause):
    path = tmp_path / "mine.json"
    path.write_text(FIRST_FORMAT.replace(old, new))
    with pytest.raises(ValueError, match=cause):
        make_agent(path, make())


@pytest.mark.long
@pytest.mark.parametrize("preset", ["bss-mppi-fast", "s-mppi-fast", "mppi-fast"])
@pytest.mark.usefixtures("one_thread")
def test_a_preset_laps_fast_smoothly_and_cleanly(preset):
    assert preset in PRESETS
    env = make()
    for seed in range(100_000, 100_003):
        steps = list(drive(env, make_agent(preset, env, seed=seed), env.reset(seed=seed)[0]))
        assert steps[-1].info["is_success"]
        assert steps[-1].info["collisions"] == 0
        assert steps[-1].info["time"] < 26  # The paper's settings take 29 s.
        assert np.abs(np.diff([step.action[0] for step in steps])).mean() < 0.15
