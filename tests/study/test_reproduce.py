import json
import shutil

import pytest

from agents.cli import main
from agents.study import Case, load
from agents.study.paper import design, figures
from agents.study.store import Store
from tests.study.drivers import ON_RING, Follower

pytestmark = pytest.mark.long

pytest.importorskip("matplotlib")
FIGURES = ["paper-heatmaps.png", "paper-lateral-weight.png", "paper-paths.png"]


@pytest.fixture(scope="module")
def one_lap(tmp_path_factory):
    folder = tmp_path_factory.mktemp("paper")
    with pytest.raises(SystemExit, match="0"):
        main(["reproduce", "--quick", "--laps", "1", "--workers", "0", "--out", str(folder)])
    return folder


@pytest.fixture
def copy(one_lap, tmp_path):
    for name in ("study.json", "laps.jsonl"):
        shutil.copy(one_lap / name, tmp_path)
    return tmp_path


def test_the_table_has_the_papers_rows_and_algorithm(one_lap):
    described = Store(one_lap).cases()
    rows = [described[case.label] for case in design.table_cases()]
    sizes = [(r["agent"], r["resolved"]["num_samples"], r["resolved"]["num_points"]) for r in rows]
    assert sizes == [
        ("mppi", 30_000, 1),
        ("s-mppi", 5_000, 1),
        ("s-mppi", 20_000, 1),
        ("bss-mppi", 100, 50),
        ("bss-mppi", 500, 40),
        ("bss-mppi", 1_000, 20),
    ]
    assert {row["resolved"]["propagation"] for row in rows[3:]} == {"gaussian"}
    assert {record["seed"] for record in load(one_lap).records()} == {100_000}
    text = (one_lap / "table.md").read_text(encoding="utf-8")
    assert all(figure in text for figure in ("93%", "230%", "58.1", "39.1", "98.7%"))


def test_the_quick_cases_are_among_the_full_ones():
    assert all(case in design.all_cases() for case in design.all_cases(quick=True))


def test_redrawing_drives_nothing_and_gives_the_same_files(racing, one_lap, copy, monkeypatch):
    monkeypatch.delattr("agents.study.lap.Lap.run")
    assert racing("reproduce", "--redraw", "--out", copy).code == 0
    for name in [*FIGURES, "table.md", "laps.jsonl"]:
        assert (copy / name).read_bytes() == (one_lap / name).read_bytes()


def test_figures_put_each_result_in_its_place(copy):
    records = list(Store(copy).records())
    marked = {"BSS-MPPI 100×5 q_ey=0.1": 7, "S-MPPI 20,000 q_ey=40": 3}
    lines = [record | {"collisions": marked.get(record["label"], 0)} for record in records]
    (copy / "laps.jsonl").write_text("".join(json.dumps(line) + "\n" for line in lines))
    heatmap, sweep = (draw(load(copy)).axes[1] for draw in (figures.heatmaps, figures.sweep))
    ((column, row),) = (text.get_position() for text in heatmap.texts if text.get_text() == "700")
    assert heatmap.get_xticklabels()[column].get_text() == "100"
    assert heatmap.get_yticklabels()[row].get_text() == "5"
    (line,) = (line for line in sweep.lines if line.get_label() == "S-MPPI 20,000")
    assert line.get_xydata().tolist() == [[0.1, 0], [3, 0], [40, 300]]


def test_a_run_that_has_hardly_begun_redraws(racing, copy):
    (copy / "laps.jsonl").write_text("")
    assert racing("reproduce", "--redraw", "--out", copy).code == 0
    assert not list(copy.glob("*.png"))


def test_other_folders_are_refused(racing, run, tmp_path):
    assert "holds no study" in racing("reproduce", "--redraw", "--out", tmp_path).err
    run(Case(Follower, env=ON_RING), [0], tmp_path)
    assert "not one of `racing reproduce`" in racing("reproduce", "--redraw", "--out", tmp_path).err
    assert "other settings" in racing("reproduce", "--quick", "--out", tmp_path).err
