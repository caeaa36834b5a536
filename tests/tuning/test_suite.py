"""One setting for several conditions, and a dial that turns both ways."""

from types import SimpleNamespace

import numpy as np
import pytest

from agents.registry.tuned import Tuned
from agents.study import Pool
from agents.tuning import Budget, Effort, trials, tune
from agents.tuning.suite import load_suite
from racing_env import Vehicle

pytestmark = pytest.mark.long

SUITE = """
format_version = 1

[dry]
track = "oval"

["wet and late"]
track = "oval"
vehicle = "wet.toml"
action_delay = 1
"""
ONE = Effort(generations=1, trial_laps=2, check_laps=8)


@pytest.fixture
def file(tmp_path):
    (tmp_path / "wet.toml").write_text("lateral_grip = 0.5")
    (tmp_path / "suite.toml").write_text(SUITE)
    return tmp_path / "suite.toml"


def make_up_laps(monkeypatch, clearance):
    """Replace the laps by ones whose clearance follows from the margin and the env."""

    def evaluate(cases, seeds, folder, **_):
        by_label = {case.label: case for case in cases}

        def records(label):
            margin, env = by_label[label].settings["cost.extra_margin"], by_label[label].env
            lap = {"outcome": "finished", "collisions": 0, "steering_change": 0.1}
            for seed in seeds:
                found = clearance(margin, env) + 0.01 * np.sin(seed)
                yield lap | {"seed": seed, "mean_speed": 9 - margin, "clearance": found}

        return SimpleNamespace(records=records)

    monkeypatch.setattr(trials, "evaluate", evaluate)


def test_the_setting_is_as_careful_as_the_hardest_condition_needs(monkeypatch, tmp_path, file):
    make_up_laps(monkeypatch, lambda margin, env: margin - 0.3 - 0.6 * env.get("action_delay", 0))
    tuned = tune("s-mppi", tmp_path / "search", pool=Pool(0), suite=file, effort=ONE)
    assert 0.9 + 0.2 < tuned.settings["cost.extra_margin"] < 1.25
    assert set(tuned.notes["on_tuning_seeds"]) == {"dry", "wet and late"}
    with pytest.raises(ValueError, match=r"another search.*was oval"):
        tune("s-mppi", tmp_path / "search", pool=Pool(0), suite={"dry": {}}, effort=ONE)


def test_the_dial_turns_back_where_more_margin_is_less_safe(monkeypatch, tmp_path):
    make_up_laps(monkeypatch, lambda margin, env: 0.4 - abs(margin - 0.3))
    tuned = tune("mppi", tmp_path, pool=Pool(0), effort=ONE, budget=Budget(collisions=0.5))
    assert tuned.notes["within_budget"]
    assert tuned.settings["cost.extra_margin"] < 0.5


@pytest.mark.filterwarnings("default::UserWarning")
def test_the_command_tunes_on_a_file_and_its_result_drives(racing, tmp_path, file):
    effort = ["--generations", 1, "--trial-laps", 2, "--check-laps", 2, "--workers", 0]
    sizes = ["-M", 32, "-K", 10, "--set", "num_particles=2"]
    result = racing("tune", "--suite", file, "--out", tmp_path / "out", *effort, *sizes)
    assert result.code == 0, result.err
    tuned = Tuned.load(tmp_path / "out/tuned.json")
    assert (tuned.settings["propagation"], tuned.settings["cost.scaled"]) == ("closed-loop", True)
    assert racing("drive", "--agent", tmp_path / "out/tuned.json", "--track", "oval").code == 0
    refused = racing("tune", "--suite", file, "--track", "oval")
    assert (refused.code, "--track" in refused.err) == (2, True)


def test_a_file_finds_the_files_beside_it(file):
    vehicle = load_suite(file)["wet and late"]["vehicle"]
    assert Vehicle.from_file(vehicle).lateral_grip == 0.5


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("format_version = 1", "format_version = 2", "format 2"),
        ("[dry]", "", "must stand under a condition"),
        ("action_delay", "action_dealy", "wet and late.*action_delay"),
        ("wet.toml", "damp.toml", "damp.toml"),
        ("[dry]", "[dry", "TOML"),
        (SUITE, "format_version = 1", "1 to 100 conditions"),
    ],
)
def test_a_bad_file_is_refused_with_its_cause(file, old, new, cause):
    file.write_text(SUITE.replace(old, new))
    with pytest.raises((ValueError, OSError), match=cause):
        load_suite(file)
