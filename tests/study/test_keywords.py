"""Every keyword of a study has an effect, or is refused."""

import inspect
import itertools
import shutil

import pytest

from agents.study import Case, Pool, evaluate, grid, load, progress
from tests.study.drivers import ON_RING, Follower, Script, troubled, untimed

FLAKY = Case(troubled, {"trouble": "raise"}, ON_RING, label="flaky")
CASE = {
    "agent": lambda env, **_: Script(env, [[1, 1]]),
    "settings": {"speed": 3},
    "env": ON_RING | {"process_noise": 2},
    "label": "mine",
    "paths": True,
    "shield": {"cost.extra_margin": 1.7},
}
GRID = {"agents": "s-mppi", "settings": {"horizon": [4]}, "env": {"dt": [0.1]}}


def keywords(function):
    return list(inspect.signature(function).parameters)


@pytest.mark.parametrize("name", keywords(Case))
def test_each_of_a_case(run, name):
    def lap(**changes):
        case = Case(**{"agent": Follower, "env": ON_RING, "label": "usual"} | changes)
        (record,) = run(case, [0]).records()
        return record["label"], record["return"], record.get("path")

    assert lap() == lap() != lap(**{name: CASE[name]})


@pytest.mark.parametrize("name", keywords(grid))
def test_each_of_a_grid(name):
    assert grid(**{"agents": "mppi", name: GRID[name]}) != grid("mppi")


def test_a_grid_does_not_drop_a_value_that_its_case_fixes():
    with pytest.raises(ValueError, match="fixes horizon at 4, but the grid"):
        grid(Case("mppi", {"horizon": 4}), {"horizon": [8, 16]})
    with pytest.raises(ValueError, match="fixes track at oval, but the grid"):
        grid(Case("mppi", env={"track": "oval"}), env={"track": ["autorally"]})
    cases = grid(Case("mppi", {"horizon": 4}), {"horizon": [4, 8]})
    assert [case.settings["horizon"] for case in cases] == [4, 8]


@pytest.mark.parametrize("name", keywords(evaluate))
def test_each_of_evaluate(run, tmp_path, monkeypatch, capsys, name):
    run(FLAKY, [2], tmp_path / "begun")
    monkeypatch.setenv("CALM", "1")
    monkeypatch.setattr(progress, "LOG_INTERVAL", 0)
    with Pool(0) as closed:
        pass
    other, copies = Case(Follower, env=ON_RING), itertools.count()
    changes = {
        "cases": other,
        "seeds": [2, 4],
        "folder": None,
        "pool": closed,
        "extend": True,
        "retry": True,
        "progress": True,
    }

    def outcome(**changed):
        folder = shutil.copytree(tmp_path / "begun", tmp_path / str(next(copies)))
        usual = {"cases": other if name == "extend" else FLAKY, "seeds": [2, 3], "folder": folder}
        try:
            return untimed(run(**usual | changed).records()), capsys.readouterr().err
        except ValueError:
            return "refused"

    assert outcome() == outcome() != outcome(**{name: changes[name]})


def test_each_of_load_and_of_a_pool(run, tmp_path):
    assert (keywords(load), keywords(Pool)) == (["folder", "seeds"], ["workers", "scheduler"])
    run(FLAKY, [0, 1], tmp_path)
    assert [load(tmp_path, seeds)["flaky"].laps for seeds in (None, [1], range(1))] == [2, 1, 1]
    # The tests of the workers try each alone.
    with pytest.raises(ValueError, match="workers or a scheduler, not both"):
        Pool(2, scheduler="somewhere")
