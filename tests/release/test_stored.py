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
from tests.release import stored, stored_races
from tests.release.releases import RELEASES

pytestmark = pytest.mark.long


def in_each_release(part):
    """Run a test for each release that has this part of a record."""
    parts = [release / part for release in RELEASES if (release / part).is_dir()]
    return pytest.mark.parametrize("kept", parts, ids=lambda x: x.parent.name, indirect=True)


first_formats, later_formats = in_each_release("stored"), in_each_release("stored_races")


@pytest.fixture
def kept(request, tmp_path, monkeypatch):
    """Work in a copy of a release's files, and return the folder of the originals."""
    shutil.copytree(request.param, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield request.param
    sys.modules.pop("driver", None)


@pytest.fixture
def expected(kept):
    return json.loads(kept.with_suffix(".json").read_text("utf-8"))


def lines(path):
    return Path(path).read_text("utf-8").splitlines()


def check_one_more_lap(kept, folder):
    """Each case has kept its lap, and gained one with the same heading and at least its fields."""
    original = kept / folder
    old, now = lines(original / "laps.jsonl"), lines(f"{folder}/laps.jsonl")
    assert now[: len(old)] == old
    assert lines(f"{folder}/study.json") == lines(original / "study.json")
    for first, second in zip(map(json.loads, old), map(json.loads, now[len(old) :]), strict=True):
        assert second.keys() >= first.keys(), second.get("error")
        for key in ("label", "agent", "settings", "env", "fingerprint"):
            assert second[key] == first[key]
    assert {summary.laps for summary in load(folder).values()} == {2}


def check_studies(expected):
    assert stored.studies() == list(expected["studies"])
    for folder, cases in expected["studies"].items():
        assert list(load(folder).records()) == list(map(json.loads, lines(f"{folder}/laps.jsonl")))
        found = stored.read_study(folder)
        assert list(found) == list(cases)
        for label, row in cases.items():
            assert {key: found[label][key] for key in row} == pytest.approx(row, nan_ok=True)


@first_formats
def test_a_study_opens_whole(expected):
    check_studies(expected)


@first_formats
def test_a_study_resumes_from_python(kept):
    stored.study(2)
    check_one_more_lap(kept, "study")


@first_formats
def test_a_study_of_a_scripts_own_code_resumes(kept):
    stored.run_script(2)
    check_one_more_lap(kept, "script-study")


@first_formats
def test_the_same_command_finds_its_study_and_resumes_it(kept, expected):
    assert stored.racing(stored.EVALUATE, 2) == 0
    assert stored.studies() == list(expected["studies"])
    check_one_more_lap(kept, expected["default_folder"])


@first_formats
def test_a_study_of_a_preset_resumes_until_it_is_retuned(kept, expected, capsys):
    folder = expected["preset_folder"]
    then = Tuned.load(kept.parent / "presets/bss-mppi-fast.json").settings
    status = stored.racing(stored.EVALUATE_PRESET.replace("--laps", f"--out {folder} --laps"), 2)
    if Tuned.load(PRESETS["bss-mppi-fast"]).settings == then:
        check_one_more_lap(kept, folder)
    else:
        assert status == 2
        assert "retuned" in capsys.readouterr().err


def trial_values():
    with closing(sqlite3.connect("tuning/trials.db")) as database:
        return database.execute("SELECT value FROM trial_values ORDER BY trial_id").fetchall()


def check_search(kept, command, generations):
    """The finished search drives no lap again, and a longer one keeps its trials."""
    trials, tuned = trial_values(), Tuned.load("tuning/tuned.json")
    assert stored.racing(command, generations) == 0
    assert Tuned.load("tuning/tuned.json").settings == tuned.settings
    dial = f"tuning/dial-{generations}/laps.jsonl"
    assert lines(dial) == lines(kept / dial)
    assert stored.racing(command, generations + 1) == 0
    assert trial_values()[: len(trials)] == trials
    assert len(trial_values()) == len(trials) + 16


def check_training(command):
    curve = lines("training/curve.csv")
    steps = 2 * int(curve[-1].split(",")[0])  # The stored run made one round of updates.
    assert stored.racing(command.replace("--steps", "--resume --steps"), steps) == 0
    *old, new = lines("training/curve.csv")
    assert old == curve
    assert new.startswith(f"{steps},")


def check_vehicle(expected):
    car = Vehicle.from_file("car.toml")
    assert json.loads(json.dumps(dataclasses.asdict(car))).items() >= expected["vehicle"].items()
    assert car == Vehicle(**expected["vehicle"])


@pytest.mark.filterwarnings("ignore:.*budget")  # So short a search may miss it.
@first_formats
def test_a_search_resumes(kept):
    check_search(kept, stored.TUNE, 2)


@first_formats
def test_a_training_run_resumes(kept):
    check_training(stored.TRAIN)


@first_formats
def test_tuned_settings_open_whole(kept):
    for path in ["tuning/tuned.json", *kept.parent.glob("presets/*.json")]:
        content = json.loads(Path(path).read_text("utf-8"))
        assert Tuned.load(path) == (content["agent"], content["settings"], content["notes"])


@first_formats
def test_policies_and_tuned_settings_act_as_they_did(expected):
    for path, actions in stored.act(expected["observations"]).items():
        atol = 1e-6 if path in stored.POLICIES else 1e-3
        np.testing.assert_allclose(actions, expected["actions"][path], atol=atol, err_msg=path)


@first_formats
def test_a_vehicle_opens_whole(expected):
    check_vehicle(expected)


@first_formats
def test_a_track_keeps_its_shape(expected):
    np.testing.assert_allclose(stored.read_track(), expected["track"], atol=1e-4)


@pytest.mark.filterwarnings("ignore:.*found no right and left widths")  # of the racing line
@later_formats
def test_the_later_formats_open_whole(expected):
    check_studies(expected)
    check_vehicle(expected)
    assert stored_races.read_suite() == expected["suite"]
    for path, shape in stored_races.read_tracks().items():
        np.testing.assert_allclose(shape, expected["tracks"][path], atol=1e-4, err_msg=path)
    for path, action in stored_races.act(expected["observation"]).items():
        np.testing.assert_allclose(action, expected["actions"][path], atol=1e-5, err_msg=path)


@later_formats
def test_a_spec_builds_the_env_that_it_describes(expected):
    np.testing.assert_allclose(stored_races.replay_spec(), expected["spec"], rtol=1e-4, atol=1e-5)


@pytest.mark.filterwarnings("ignore:PurePursuit does not see")
@later_formats
def test_a_study_with_the_later_settings_resumes(kept):
    stored_races.study(2)
    check_one_more_lap(kept, "study")


@pytest.mark.filterwarnings("ignore:this policy was not trained for")
@later_formats
def test_the_same_command_finds_its_study_in_traffic(kept, expected):
    assert stored.racing(stored_races.EVALUATE, 2) == 0
    assert stored.studies() == list(expected["studies"])
    check_one_more_lap(kept, expected["default_folder"])


@pytest.mark.filterwarnings("ignore:.*budget")
@later_formats
def test_a_search_over_a_suite_resumes(kept):
    check_search(kept, stored_races.TUNE, 1)


@later_formats
def test_a_randomised_training_run_resumes(kept):
    check_training(stored_races.TRAIN)
