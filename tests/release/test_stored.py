"""What users stored with each release opens whole, and what was under way resumes."""

import dataclasses
import json
import shutil
import sqlite3
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from agents.study import load
from agents.tuned import PRESETS, Tuned
from racing_env import Vehicle
from tests.release import stored
from tests.release.releases import RELEASES


@pytest.fixture(params=RELEASES, ids=lambda release: release.name)
def release(request, tmp_path, monkeypatch):
    """Work in a copy of a release's files."""
    shutil.copytree(request.param / "stored", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield request.param
    sys.modules.pop("driver", None)


@pytest.fixture
def expected(release):
    return json.loads((release / "stored.json").read_text("utf-8"))


def lines(path):
    return Path(path).read_text("utf-8").splitlines()


def check_one_more_lap(release, folder):
    """Each case has kept its lap, and gained one with the same heading and at least its fields."""
    original = release / "stored" / folder
    old, now = lines(original / "laps.jsonl"), lines(f"{folder}/laps.jsonl")
    assert now[: len(old)] == old
    assert lines(f"{folder}/study.json") == lines(original / "study.json")
    for first, second in zip(map(json.loads, old), map(json.loads, now[len(old) :]), strict=True):
        assert second.keys() >= first.keys(), second.get("error")
        for key in ("label", "agent", "settings", "env", "fingerprint"):
            assert second[key] == first[key]
    assert {summary.laps for summary in load(folder).values()} == {2}


def test_a_study_opens_whole(expected):
    assert stored.studies() == list(expected["studies"])
    for folder, cases in expected["studies"].items():
        assert list(load(folder).records()) == list(map(json.loads, lines(f"{folder}/laps.jsonl")))
        found = stored.read_study(folder)
        assert list(found) == list(cases)
        for label, row in cases.items():
            assert {key: found[label][key] for key in row} == pytest.approx(row, nan_ok=True)


def test_a_study_resumes_from_python(release):
    stored.study(2)
    check_one_more_lap(release, "study")


def test_a_study_of_a_scripts_own_code_resumes(release):
    stored.run_script(2)
    check_one_more_lap(release, "script-study")


def test_the_same_command_finds_its_study_and_resumes_it(release, expected):
    assert stored.racing(stored.EVALUATE, 2) == 0
    assert stored.studies() == list(expected["studies"])
    check_one_more_lap(release, expected["default_folder"])


def test_a_study_of_a_preset_resumes_until_it_is_retuned(release, expected, capsys):
    folder = expected["preset_folder"]
    then = Tuned.load(release / "presets/bss-mppi-fast.json").settings
    status = stored.racing(stored.EVALUATE_PRESET.replace("--laps", f"--out {folder} --laps"), 2)
    if Tuned.load(PRESETS["bss-mppi-fast"]).settings == then:
        check_one_more_lap(release, folder)
    else:
        assert status == 2
        assert "retuned" in capsys.readouterr().err


def trial_values():
    with closing(sqlite3.connect("tuning/trials.db")) as database:
        return database.execute("SELECT value FROM trial_values ORDER BY trial_id").fetchall()


@pytest.mark.filterwarnings("ignore:.*budget")  # So short a search may miss it.
def test_a_search_resumes(release):
    trials, tuned = trial_values(), Tuned.load("tuning/tuned.json")
    assert stored.racing(stored.TUNE, 2) == 0
    assert Tuned.load("tuning/tuned.json").settings == tuned.settings
    assert lines("tuning/dial-2/laps.jsonl") == lines(release / "stored/tuning/dial-2/laps.jsonl")
    assert stored.racing(stored.TUNE, 3) == 0
    assert trial_values()[: len(trials)] == trials
    assert len(trial_values()) == len(trials) + 16


def test_a_training_run_resumes(release):
    curve = lines("training/curve.csv")
    assert stored.racing(stored.TRAIN.replace("--steps", "--resume --steps"), 2 * 8192) == 0
    *old, new = lines("training/curve.csv")
    assert old == curve
    assert new.startswith(f"{2 * 8192},")


def test_tuned_settings_open_whole(release):
    for path in ["tuning/tuned.json", *release.glob("presets/*.json")]:
        content = json.loads(Path(path).read_text("utf-8"))
        assert Tuned.load(path) == (content["agent"], content["settings"], content["notes"])


def test_policies_and_tuned_settings_act_as_they_did(expected):
    for path, actions in stored.act(expected["observations"]).items():
        atol = 1e-6 if path in stored.POLICIES else 1e-3
        np.testing.assert_allclose(actions, expected["actions"][path], atol=atol, err_msg=path)


def test_a_vehicle_opens_whole(expected):
    car = Vehicle.from_file("car.toml")
    assert json.loads(json.dumps(dataclasses.asdict(car))).items() >= expected["vehicle"].items()
    assert car == Vehicle(**expected["vehicle"])


def test_a_track_keeps_its_shape(expected):
    np.testing.assert_allclose(stored.read_track(), expected["track"], atol=1e-4)
