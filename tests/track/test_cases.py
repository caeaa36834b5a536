"""One file of each kind, against the size that it was drawn with or that its authors give."""

import subprocess
import sys

import numpy as np
import pytest

from racing_env.track import Track
from tests.track.samples import CASES, load, misfit, said
from tests.track.shapes import stations


def widths(track):
    return np.array([track.width_left(stations(track)), track.width_right(stations(track))])


@pytest.mark.parametrize(
    ("name", "length", "width", "warning"),
    [
        ("cones_by_colour.csv", 125.7, 1.75, None),
        ("cones_unordered.csv", 125.7, 1.75, None),
        ("cones.yaml", 125.7, 1.75, None),
        ("edges_and_line.csv", 314.2, 5.0, None),
        ("edges_no_header.csv", 304.2, 1.5, None),
        ("x_y_heading_speed.csv", 125.7, 2.0, "column 3 is the heading"),
        ("tight_line_no_widths.csv", 32.4, 0.5, "too tight for 2 m"),
        ("x_height_z.txt", 125.7, 2.0, "column 2 looks like a height"),
        ("arrays.json", 18.85, 0.2, None),
        ("centre_inner_outer.npy", 18.85, 0.4, None),
        ("circle.geojson", 1257, 2.0, "`width` option"),  # drawn on a sphere, so 0.15% off
        ("ring.yaml", 31.4, 1.0, None),
    ],
)
def test_a_small_sample_of_each_kind(name, length, width, warning, tmp_path):
    track = load(CASES / name)
    assert track.length == pytest.approx(length, rel=0.002)
    np.testing.assert_allclose(widths(track), width, rtol=0.05)
    assert said(track, warning) if warning else not track.warnings

    track.save(tmp_path / "clean.csv")
    assert misfit(Track.from_file(tmp_path / "clean.csv"), track) < 0.02 * width + length / 20_000

    changed = load(CASES / name, scale=2, width=width / 2, reverse=True)
    assert changed.length == pytest.approx(2 * length, rel=0.002)
    np.testing.assert_allclose(widths(changed), width / 2, rtol=0.01)
    assert changed.curvature(stations(changed)).mean() < 0 < track.curvature(stations(track)).mean()


@pytest.mark.parametrize(
    ("name", "length", "across"),
    [
        ("Austin_map.yaml", 421, 2.0),
        ("Austin_DonkeySim_waypoints.txt", 421, None),
        ("eufs_small_track.csv", 150, 3.5),
        ("fsds_competition_1_cones.csv", 340, 3.5),
        ("FSG23.yaml", 320, 3.3),
        ("ac_monza.csv", 5789, 10),
        ("monza.geojson", 5787, None),
        ("mpcc_track.json", 17.84, 0.37),
    ],
)
def test_other_projects_files(shared, name, length, across):
    track = load(shared / "formats" / name)
    assert track.length == pytest.approx(length, rel=0.03)
    if across:
        assert np.median(widths(track).sum(axis=0)) == pytest.approx(across, rel=0.05)
        assert not track.warnings


def test_the_rough_cone_map_in_the_docs():
    track = load(CASES / "cones_rough.csv")
    assert misfit(track, Track.random(4, length=200, width=1.75)) < 0.6
    assert said(track, "left out cones")
    assert said(track, "the other colour")


def test_tables_json_and_arrays_need_no_extra():
    script = """
import sys
for name in "contourpy networkx PIL pyproj yaml".split():
    sys.modules[name] = None
from racing_env import Track
for path in sys.argv[1:]:
    try:
        print(round(Track.from_file(path).length))
    except ImportError as error:
        print("'formats' extra" in str(error))
"""
    names = "x_height_z.txt cones_unordered.csv arrays.json centre_inner_outer.npy ring.yaml"
    command = [sys.executable, "-c", script, *(CASES / name for name in names.split())]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    assert output.split() == ["126", "126", "19", "19", "True"]
