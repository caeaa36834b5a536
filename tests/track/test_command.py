import shutil
from pathlib import Path

import numpy as np
import pytest

from racing_env.track import load_track
from tests.track.samples import CASES
from tests.track.shapes import ellipse


@pytest.fixture
def circle(tmp_path):
    path = tmp_path / "[bold]$x^$.csv"
    np.savetxt(path, np.c_[ellipse(a=10, b=10).real, ellipse(a=10, b=10).imag])
    return path


def test_it_describes_a_built_in_track(racing):
    result = racing("track", "autorally")
    assert result.code == 0
    for fact in ("171.4 m, clockwise", "radius 3.50 m", "left width       2.00 m"):
        assert fact in result.out


def test_options_reach_the_reader(racing, circle):
    result = racing("track", circle, "--width", 1.5, "--scale", 2, "--reverse")
    for fact in ("125.7 m, clockwise", "radius 20.00 m", "right width      1.50 m"):
        assert fact in result.out


def test_it_lists_warnings_once_and_plots_any_name(racing, circle, tmp_path):
    pytest.importorskip("matplotlib")
    result = racing("track", circle, "--plot", tmp_path / "map.png")
    assert (result.code, result.err) == (0, "")
    assert "[bold]$x^$" in result.out
    assert result.out.count("`width` option") == 1
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("name", "kind"), [("cones.yaml", "cones"), ("ring.yaml", "occupancy map")]
)
def test_it_draws_the_source_and_writes_a_clean_file(racing, tmp_path, name, kind):
    plot, clean = tmp_path / "plot.svg", tmp_path / "clean.csv"
    result = racing("track", CASES / name, "--plot", plot, "--output", clean)
    assert f"read as          {kind}" in result.out
    assert ("file: left" if kind == "cones" else "<image") in plot.read_text()
    again = racing("track", clean).out
    assert result.out.splitlines()[2] in again
    assert "warning" not in again


def test_columns_and_format_reach_the_reader(racing, circle):
    assert "62.8 m, clockwise" in racing("track", circle, "--columns", "y,x").out
    assert "colour or side" in racing("track", circle, "--format", "cones").err


def test_training_keeps_the_track_that_its_options_describe(racing, circle, tmp_path, monkeypatch):
    def train(folder, settings, **_):
        assert Path(settings.track).parent == folder
        raise ValueError(f"{load_track(settings.track).length:.1f} m")

    monkeypatch.setattr("agents.learned.train", train)
    options = "--columns", "y,x", "--scale", 2, "--width", 2, "--out", tmp_path / "run"
    assert "125.7 m" in racing("train", "--track", circle, *options).err


def test_it_writes_over_none_of_its_sources(racing, circle, tmp_path):
    for name in ("ring.yaml", "ring.pgm"):
        shutil.copy(CASES / name, tmp_path)
    for track, target in [(circle, circle), (tmp_path / "ring.yaml", tmp_path / "ring.pgm")]:
        before = target.read_bytes()
        for option in ("--output", "--plot"):
            assert racing("track", track, option, target).code == 2
        assert target.read_bytes() == before


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["oval", "--reverse"], "apply to files"),
        (["oval", "--circuit", "2"], "apply to files"),
        (["missing.csv"], "missing.csv"),
        (["oval", "--plot", "map.csv"], ".png"),
    ],
)
def test_a_mistake_ends_in_one_line(racing, arguments, message):
    result = racing("track", *arguments)
    assert result.code == 2
    assert message in result.err
    assert result.err.count("\n") == 1
