import gc
import json
import sys
import tracemalloc
from dataclasses import replace

import pandas as pd
import pytest

from agents.controllers import bss_mppi
from agents.study import Case, Pool, evaluate, load, recipe
from agents.study.store import Store
from racing_env import Vehicle
from racing_env.race import scenario
from racing_env.vehicle.state import State
from tests.study.drivers import ON_RING, Follower, Script, troubled, untimed

CASE = Case(Follower, {"speed": 4}, ON_RING, label="x")


def contents(folder):
    return {name: (folder / name).read_bytes() for name in ("study.json", "laps.jsonl")}


@pytest.fixture
def study(run, tmp_path):
    run(CASE, range(3), tmp_path)
    return tmp_path


def test_pandas_opens_the_records_in_one_line(run, tmp_path):
    wrecker = Case(Script, {"actions": [[-1, 1]]}, ON_RING)
    run([CASE, wrecker, Case(troubled, {"trouble": "raise"}, ON_RING)], range(3), tmp_path)
    laps = pd.read_json(tmp_path / "laps.jsonl", lines=True)
    assert laps.outcome.value_counts().to_dict() == {"finished": 5, "crashed": 3, "failed": 1}
    ours = laps[laps.label == "x"]
    assert ours.seed.tolist() == [0, 1, 2]
    assert ours.lap_seconds.mean() == pytest.approx(load(tmp_path)["x"].lap_time.value)
    first = ours.iloc[0]
    assert (first.format, first.settings, first.env["track"]["name"]) == (1, {"speed": 4}, "ring")
    assert first.versions["racing-env"] == recipe.release()


def test_more_laps_are_added_and_none_is_driven_twice(run, study):
    before = contents(study)
    assert run(CASE, range(2), study)["x"].laps == 2
    assert contents(study) == before
    results = run(CASE, range(1, 5), study)
    assert sorted(record["seed"] for record in results.records()) == [1, 2, 3, 4]
    assert contents(study)["laps.jsonl"].startswith(before["laps.jsonl"])
    assert untimed(Store(study).records()) == untimed(run(CASE, range(5)).records())
    assert load(study, range(1, 5))["x"] == results["x"]


@pytest.mark.parametrize("lost", [1, 2, 300])
def test_a_line_that_was_cut_short_is_driven_again(run, study, lost):
    whole = untimed(load(study).records())
    (study / "laps.jsonl").write_bytes(contents(study)["laps.jsonl"][:-lost])
    assert load(study)["x"].laps == 2
    run(CASE, range(3), study)
    assert untimed(map(json.loads, (study / "laps.jsonl").read_text().splitlines())) == whole


def test_a_repeated_line_counts_once(study):
    (study / "laps.jsonl").write_bytes(2 * contents(study)["laps.jsonl"])
    assert load(study)["x"].laps == len(list(load(study).records())) == 3


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"settings": {"speed": 5}}, "settings.speed was 4 and is now 5"),
        ({"settings": {}}, "settings.speed was 4 and is now not set"),
        ({"env": ON_RING | {"laps": 2}}, "env.laps was 1 and is now 2"),
        ({"env": ON_RING | {"vehicle": replace(Vehicle(), mass=30)}}, "env.vehicle.mass was"),
        ({"env": {}}, "env.track.name was ring and is now autorally"),
        ({"label": "y"}, "has no case 'y'"),
    ],
)
def test_other_settings_are_refused(run, study, change, message):
    before = contents(study)
    with pytest.raises(ValueError, match=message):
        run(replace(CASE, **change), range(4), study)
    assert contents(study) == before


def test_extending_adds_cases_but_changes_none(run, study):
    run(replace(CASE, label="y"), [0], study, extend=True)
    assert {label: summary.laps for label, summary in load(study).items()} == {"x": 3, "y": 1}
    with pytest.raises(ValueError, match="other settings"):
        run(replace(CASE, settings={}), [0], study, extend=True)


@pytest.mark.parametrize(
    ("module", "name", "value", "message"),
    [
        (bss_mppi, "DEFAULT_RISK", 0.2, "resolved.back_offs was"),
        (scenario, "PROCESS_STD", State(*[0.02] * 8), "env.process_noise.std was"),
    ],
)
def test_a_changed_default_cannot_mix(run, tmp_path, monkeypatch, module, name, value, message):
    case = Case("bss-mppi", {"num_samples": 32, "num_particles": 4}, ON_RING)
    run(case, [0], tmp_path)
    monkeypatch.setattr(module, name, value)
    with pytest.raises(ValueError, match=message):
        run(case, [1], tmp_path)


def test_a_track_file_is_known_by_its_content(run, tmp_path, write_ring):
    (tmp_path / "moved").mkdir()
    for seed, path in enumerate([tmp_path / "ring.csv", tmp_path / "moved/ring.csv"]):
        run(replace(CASE, env={"track": write_ring(path)}), [seed], tmp_path)
    assert load(tmp_path)["x"].laps == 2
    with pytest.raises(ValueError, match=r"env\.track\.digest was"):
        run(replace(CASE, env={"track": write_ring(path, radius=6.01)}), [2], tmp_path)


@pytest.mark.parametrize(("edited", "message"), [("mine.py", "source"), ("gains.txt", "digest")])
def test_an_edited_agent_is_refused(run, tmp_path, monkeypatch, edited, message):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setitem(sys.modules, "mine", None)  # so that it is forgotten afterwards
    del sys.modules["mine"]
    (tmp_path / "gains.txt").write_text("1")
    (tmp_path / "mine.py").write_text(
        "from tests.study.drivers import Follower\ndef make(env, gains): return Follower(env, 0)\n"
    )
    case = Case("mine:make", {"gains": "gains.txt"}, ON_RING, label="x")
    assert run(case, [0], "study")["x"].finished == 1
    with (tmp_path / edited).open("a") as file:
        file.write("2\n")
    with pytest.raises(ValueError, match=f"{message} was"):
        run(case, [1], "study")


def test_failed_laps_are_driven_again_on_request(run, tmp_path, monkeypatch):
    case = Case(troubled, {"trouble": "raise", "seeds": [1, 3]}, ON_RING, label="x")
    run(case, range(4), tmp_path)
    monkeypatch.setenv("CALM", "1")
    assert run(case, range(4), tmp_path)["x"].failed == 2
    assert run(case, range(3), tmp_path, retry=True)["x"].failed == 0
    outcomes = [record["outcome"] for record in untimed(Store(tmp_path).records())]
    assert outcomes == ["finished", "finished", "finished", "failed"]


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("study.json", '"format": 1', '"format": 2', "has format 2.*upgrade"),
        ("laps.jsonl", '"format":1', '"format":2', "has format 2.*upgrade"),
        ("study.json", "{", "", "study.json is damaged"),
        pytest.param("study.json", "{", "[" * 10**5, "study.json is damaged", id="deep study"),
        pytest.param("laps.jsonl", "{", "[" * 10**5, "line 1 of .* is damaged", id="deep lap"),
        ("study.json", '"cases": {', '"cases": {"y": 1,', "study.json is damaged"),
        ("laps.jsonl", '"seed":1,', '"seed":1', "line 2 of .* is damaged"),
        ("laps.jsonl", '"seed":1,', '"seed":"1",', "line 2 of .* is damaged"),
        ("laps.jsonl", '"steps":', '"stops":', "line 1 of .* is damaged"),
        ("laps.jsonl", '"fingerprint":"', '"fingerprint":"0', "with other settings"),
    ],
)
def test_newer_or_damaged_files_are_refused_and_left_alone(run, study, name, old, new, message):
    (study / name).write_text((study / name).read_text().replace(old, new))
    before = contents(study)
    for attempt in (lambda: load(study), lambda: run(CASE, range(4), study)):
        with pytest.raises(ValueError, match=message):
            attempt()
    assert contents(study) == before


def test_laps_without_their_description_are_not_adopted(run, study):
    (study / "study.json").unlink()
    with pytest.raises(FileNotFoundError, match=r"has no study\.json"):
        run(CASE, range(4), study)


def test_one_writer_at_a_time(run, study):
    with Store(study).locked():
        assert load(study)["x"].laps == 3
        with pytest.raises(OSError, match="another study is running"):
            run(CASE, range(4), study)


@pytest.mark.long
def test_memory_does_not_grow_with_the_laps(study, monkeypatch):
    template, memory = next(load(study).records()), []

    class Instant(Pool):
        def run(self, laps):
            yield from (json.loads(json.dumps(template | {"seed": lap.seed})) for lap in laps)
            gc.collect()
            memory.append(tracemalloc.get_traced_memory())

    prepared = recipe.prepare(CASE)  # Its own peak would hide any growth.
    monkeypatch.setattr("agents.study.runner.prepare", lambda case: prepared)
    monkeypatch.setattr("os.fsync", lambda file: None)
    for laps in (100, 1000):
        tracemalloc.start()
        try:
            for seeds in (range(laps // 2), range(laps)):
                evaluate(CASE, seeds, study / str(laps), pool=Instant(0), progress=False)
        finally:
            tracemalloc.stop()
    (held, peak), (later_held, later_peak) = memory[1::2]
    assert later_held - held < 900 * 8  # less than a pointer for each further lap
    assert later_peak - peak < 900 * len(json.dumps(template)) / 2


def test_a_vast_study_file_is_refused_without_being_read(tmp_path):
    with (tmp_path / "study.json").open("wb") as file:
        file.truncate(5 * 10**9)
    with pytest.raises(ValueError, match=r"study\.json: the file is larger than"):
        load(tmp_path)


@pytest.mark.parametrize("option", ["extend", "retry"])
def test_an_option_for_a_folder_is_warned_of_without_one(run, option):
    with pytest.warns(UserWarning, match=f"{option} has no effect without a folder"):
        run("pure-pursuit", [0], **{option: True})
