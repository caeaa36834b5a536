"""Files whose size or shape could make a step of reading run away."""

import numpy as np
import pytest

from racing_env.track import easing
from racing_env.track.curve import spaced
from racing_env.track.sources.corridor import Boundary, centre_between
from tests.track.samples import load, said, write_table
from tests.track.shapes import angles, ellipse, frame_margin
from tests.track.test_gps import feature, geojson


def test_a_line_that_leaves_its_corridor_is_refused_before_it_grows():
    inner, outer = (Boundary(ellipse(20_000, r, r)) for r in (100, 101))
    rough = np.random.default_rng(0).normal(0, 0.3, 2000)
    with pytest.raises(ValueError, match="no line between the two edges"):
        centre_between(ellipse(2000, 100.5, 100.5) + rough, inner, outer)  # the sides are swapped


def test_thousands_of_cones_on_two_circles(tmp_path):
    cones = np.append(ellipse(2000, 1000, 1000), ellipse(2000, 1004, 1004))
    path = write_table(
        tmp_path / "cones.csv", "tag,x,y", ["blue"] * 2000 + ["yellow"] * 2000, cones
    )
    assert load(path).length == pytest.approx(2 * np.pi * 1002, rel=1e-4)


def test_the_edges_give_way_where_easing_would_take_too_long(tmp_path, monkeypatch):
    points = (40 + 3 * np.sin(20 * angles(2000))) * np.exp(1j * angles(2000))
    monkeypatch.setattr(easing, "_MAX_WORK", 0)
    track = load(write_table(tmp_path / "wavy.csv", "x,y", points), width=2)
    assert track.length == pytest.approx(np.abs(points - np.roll(points, 1)).sum(), rel=1e-3)
    assert frame_margin(track) > 0.199
    assert said(track, "edge moved")


def test_a_town_plan_is_refused(tmp_path):
    corners = np.add.outer(50 * np.arange(20), 50j * np.arange(20)).ravel()
    streets = [np.array([corner, corner + way]) for corner in corners for way in (50, 50j)]
    (tmp_path / "town").write_text(geojson(*map(feature, streets)))
    with pytest.raises(ValueError, match="too many loops"):
        load(tmp_path / "town")


@pytest.mark.parametrize("spacing", [0, 0.5, 1, 7, 1e6])
def test_jumping_along_a_line_keeps_the_points_that_walking_does(spacing):
    steps = np.random.default_rng(0).choice([0, 0.25, 0.25, 0.25j, -0.25, 3], 5000)
    points, walked = np.cumsum(steps), [0]
    for index, point in enumerate(points):
        if abs(point - points[walked[-1]]) >= spacing:
            walked.append(index)
    assert spaced(points, spacing).tolist() == walked


def test_a_dense_line_gets_the_width_of_a_sparse_one(tmp_path):
    dense, sparse = (
        load(write_table(tmp_path / "line.csv", "x,y", ellipse(count, 3, 1.5)))
        for count in (110_000, 500)
    )
    assert said(dense, "too tight")
    assert dense.warnings == sparse.warnings


def test_a_long_nmea_log_is_refused_with_the_limit(tmp_path):
    (tmp_path / "log").write_bytes(b"$GPGLL,4530.00,N,00915.00,E\n" * 720_000)
    with pytest.raises(ValueError, match="larger than the limit of 20 MB"):
        load(tmp_path / "log")
