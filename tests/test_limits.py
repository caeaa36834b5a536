"""Inputs that are far too large are refused before they fill the memory, or start at once."""

import itertools
import tracemalloc
import zipfile
from contextlib import contextmanager

import pytest

from agents.learned import load_policy, network
from agents.registry.tuned import Tuned
from agents.study import Case, Pool, evaluate, grid
from racing_env import Vehicle
from racing_env.envs.single import RaceTrackEnv
from racing_env.tabular import read_table, table
from tests.study.drivers import ON_RING, Follower


@contextmanager
def refused(message, megabytes):
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=message):
            yield
        assert tracemalloc.get_traced_memory()[1] < megabytes * 1e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize(
    "text",
    [
        "a." * 4000 + "a = 1",
        "[" + '"a" . ' * 1000 + "a]",
        "mass = {" + "a." * 4000 + "a = 1}",
        "a" * 500_000 + " = 1",
    ],
    ids=["key", "table", "inline", "long"],
)
def test_a_vehicle_file_with_a_vast_key(tmp_path, text):
    (tmp_path / "car.toml").write_text(f"# {'a.' * 100}\n{text}")
    with refused("line 2: the line has more than", 5):
        Vehicle.from_file(tmp_path / "car.toml")


@pytest.mark.parametrize(
    ("piece", "count", "message"),
    [
        ("1.5,", 1_000_000, "line 1: the line is longer"),
        ("\n", 4_000_000, "2,000,000 lines"),
        ("1.5," * 1000 + "\n", 1000, "100,000 cells"),
        ("1.5 " * 1000 + "\n", 1000, "100,000 cells"),
    ],
    ids=["one row", "no row", "commas", "spaces"],
)
def test_a_table_of_4_mb_in_a_vast_shape(tmp_path, monkeypatch, piece, count, message):
    monkeypatch.setattr(table, "MAX_CELLS", 100_000)
    (tmp_path / "table.csv").write_text(piece * count)
    with refused(message, 20):
        read_table(tmp_path / "table.csv", max_bytes=5_000_000)


def test_tuned_settings_that_are_vast_or_deep(tmp_path):
    with (path := tmp_path / "tuned.json").open("wb") as file:
        file.truncate(50_000_000)
    with refused("limit of 1 MB", 1):
        Tuned.load(path)
    path.write_text("[" * 100_000)
    with refused("not valid JSON", 5):
        Tuned.load(path)


@pytest.mark.parametrize("name", ["policy.npz", "model.zip"])
def test_a_policy_that_unpacks_to_too_much(tmp_path, monkeypatch, name):
    monkeypatch.setattr(network, "MAX_BYTES", 1_000_000)
    with zipfile.ZipFile(tmp_path / name, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("data", bytes(2_000_000))
    with pytest.raises(ValueError, match="unpacks to more than the limit of 1 MB"):
        load_policy(tmp_path / name, RaceTrackEnv())


@pytest.mark.parametrize("sizes", [[100, 100], [100] * 4, [10**12]])
def test_a_vast_grid(sizes):
    with refused("at most 2,500 cases", 2):
        grid("mppi", {f"x{number}": range(size) for number, size in enumerate(sizes)})


def test_a_grid_counts_all_the_agents_of_a_command(racing):
    values = ",".join(map(str, range(1, 41)))
    result = racing("evaluate", "--vary", f"horizon={values}", "--vary", f"num_samples={values}")
    assert result.code == 2
    assert "at most 2,500 cases at a time, and this has at least 4,800" in result.err


def test_endless_cases_or_seeds(monkeypatch):
    monkeypatch.setattr("agents.study.seeds.MAX_LISTED_SEEDS", 1000)
    with pytest.raises(ValueError, match="at most 2,500 cases"):
        evaluate(Case("mppi", label=str(number)) for number in itertools.count())
    with pytest.raises(ValueError, match="as a range"):
        evaluate("mppi", itertools.count())
    with pytest.raises(ValueError, match="at most 1,000,000,000,000 laps"):
        evaluate("mppi", range(2**63))


def test_a_study_of_a_trillion_laps_starts_and_resumes(tmp_path):
    class TwoLaps(Pool):
        def run(self, laps):
            return super().run(itertools.islice(laps, 2))

    for _ in range(2):
        results = evaluate(Case(Follower, env=ON_RING), range(10**12), tmp_path, pool=TwoLaps(0))
    assert [record["seed"] for record in results.records()] == [0, 1, 2, 3]
