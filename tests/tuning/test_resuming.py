"""A search that is stopped, and the keywords of a search."""

import inspect
import os
import sqlite3
from contextlib import closing
from dataclasses import fields, replace
from types import SimpleNamespace

import numpy as np
import pytest

from agents import RacingCost, Sampling
from agents.study import Pool
from agents.tuning import Budget, Effort, search, trials, tune
from tests.study.drivers import ON_RING

pytestmark = [
    pytest.mark.long,
    pytest.mark.filterwarnings("ignore:no setting met", "ignore:the steering change"),
]

USUAL = {
    "agent": "mppi",
    "pool": Pool(0),
    "budget": Budget(),
    "effort": Effort(generations=2, trial_laps=2, check_laps=2),
    "settings": {"num_samples": 16, "horizon": 8},
    "env": ON_RING,
}


class Counting(Pool):
    """Counts its laps, and is interrupted after `limit` of them."""

    def __init__(self, limit=None):
        super().__init__(0)
        self.laps, self.limit = 0, limit

    def run(self, laps):
        for record in super().run(laps):
            if self.laps == self.limit:
                raise KeyboardInterrupt
            self.laps += 1
            yield record


def test_an_interrupted_search_loses_no_lap_and_gives_the_same_answer(tmp_path):
    def run(folder, pool):
        return tune(folder=tmp_path / folder, **USUAL | {"pool": pool})

    expected = run("unbroken", unbroken := Counting())
    with pytest.raises(KeyboardInterrupt):
        run("broken", Counting(45))  # within the second generation
    assert run("broken", rest := Counting()) == expected
    assert 45 + rest.laps == unbroken.laps


@pytest.fixture
def quick(tmp_path, monkeypatch):
    """`tune`, on laps that are made up from their settings and seeds. `asked` lists those."""
    asked = []

    def evaluate(cases, seeds, folder, *, pool, **_):
        asked.append((seeds, pool, [(case.agent, case.settings, case.env) for case in cases]))
        by_label = {case.label: case.settings for case in cases}

        def records(label):
            speed = (
                by_label[label].get("cost.target_speed") or 10 * by_label[label]["cost.cornering"]
            )
            margin = by_label[label]["cost.extra_margin"]
            for seed in seeds:
                yield {
                    "seed": seed,
                    "outcome": "finished",
                    "collisions": 0,
                    "mean_speed": speed,
                    "steering_change": (speed / 30) ** 2,
                    "clearance": margin - speed / 20 + 0.2 * np.sin(seed),
                }

        return SimpleNamespace(records=records)

    def run(folder="search", **changes):
        return tune(folder=tmp_path / folder, **USUAL | changes)

    monkeypatch.setattr(trials, "evaluate", evaluate)
    run.asked = asked
    return run


ONE = replace(USUAL["effort"], generations=1)


@pytest.fixture
def unstored(monkeypatch):
    """Spares a search the time that its database takes."""
    database = SimpleNamespace(read=lambda: ({}, []), save=lambda _: None, close=lambda: None)
    monkeypatch.setattr(search, "Database", lambda _: database)


def test_more_generations_give_what_an_unbroken_search_of_as_many_gives(quick, request):
    three = replace(ONE, generations=3)
    quick()
    resumed = quick(effort=three)
    request.getfixturevalue("unstored")
    assert resumed == quick(effort=three)


def test_a_folder_with_a_generation_half_stored_resumes_as_an_unbroken_one(quick, tmp_path):
    expected = quick()
    with closing(sqlite3.connect(tmp_path / "search/trials.db")) as database, database:
        database.execute("UPDATE trials SET state = 'RUNNING' WHERE number > 20")
        database.execute("DELETE FROM trial_values WHERE trial_id > 21")
        database.execute("DELETE FROM study_user_attributes WHERE key = 'description'")
    quick.asked.clear()
    assert quick() == expected
    assert quick.asked[0][0] == range(2, 4)


def test_a_truncated_database_is_named_and_left_alone(quick, tmp_path):
    quick(effort=ONE)
    path = tmp_path / "search/trials.db"
    whole = path.read_bytes()
    for size in (len(whole) - 4096, len(whole) // 2, 100, 10):
        path.write_bytes(whole[:size])
        with pytest.raises(ValueError, match=r"^.*trials\.db is damaged.*Delete it.*$"):
            quick()
        assert path.read_bytes() == whole[:size]


@pytest.mark.skipif(os.name != "posix", reason="uses a resource limit")
def test_a_full_disk_is_named_and_keeps_the_stored_generations(quick, tmp_path):
    import resource

    quick(effort=ONE)
    path = tmp_path / "search/trials.db"
    before, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) // 2, limits[1]))
    try:
        with pytest.raises(OSError, match=r"^cannot write .*trials\.db: .*disk.*$"):
            quick()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_bytes() == before
    assert {path.name for path in path.parent.iterdir()} <= {"trials.db", "lock"}


def test_another_search_is_refused_with_the_difference(quick):
    def start_another(_):
        with pytest.raises(ValueError, match="another search is running"):
            quick()

    quick(effort=ONE, report=start_another)
    with pytest.raises(ValueError, match=r"env\.laps was 1 and is now 2"):
        quick(env=ON_RING | {"laps": 2})
    with pytest.raises(ValueError, match=r"budget\.crashes was 0\.0005 and is now 0\.1"):
        quick(budget=Budget(crashes=0.1))


@pytest.mark.parametrize("held", [{"repair": False}, {"sampling": Sampling(temperature=3)}])
def test_a_group_that_is_held_is_not_searched(quick, unstored, held):
    settings = quick(agent="s-mppi", effort=ONE, settings=held).settings
    assert {k: v for k, v in settings.items() if k.partition(".")[0] in held} == held


def test_the_group_of_the_safety_setting_cannot_be_held(quick):
    with pytest.raises(ValueError, match=r"cost\.extra_margin cannot be held"):
        quick(settings={"cost": RacingCost()})


CHANGES = {
    "agent": "s-mppi",
    "pool": Pool(0),
    "settings": {"horizon": 9},
    "env": {"track": "oval"},
    "suite": {"ring": ON_RING, "oval": {"track": "oval"}},
    "crashes": 1e-12,
    "collisions": 1e-12,
    "steering_change": 1e-3,
    "generations": 2,
    "trial_laps": 3,
    "check_laps": 3,
    "seed": 1,
}


def test_each_keyword_changes_the_laps_that_are_driven(quick, unstored):
    groups = {"budget": Budget(crashes=0.5, collisions=0.5), "effort": ONE}
    owners = {field.name: name for name, group in groups.items() for field in fields(group)}
    keywords = {*inspect.signature(tune).parameters, *owners}
    assert keywords - {"folder", "report", *groups} == set(CHANGES)  # Those two are tried above.

    def laps(**changes):
        quick.asked.clear()
        quick(**groups | changes)
        return list(quick.asked)

    usual = laps()
    assert laps() == usual
    for name, value in CHANGES.items():
        owner = owners.get(name)
        change = {owner: replace(groups[owner], **{name: value})} if owner else {name: value}
        change |= {"env": None} if name == "suite" else {}
        assert laps(**change) != usual, name
