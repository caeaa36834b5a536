import re

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from racing_env.track import Track, load_track
from tests.track import shapes
from tests.track.shapes import distance, edges, frame_margin, line, stations, through

TOLERANCE = 0.025  # of the width, as docs/tracks.md states


@pytest.mark.parametrize(
    "vertices",
    [[15, 30, 30 + 30j, 30j, 0], [20, 40, 20 + 35j, 0], [15, 30, 30 - 20j, 15 - 14j, -20j, 0]],
)
def test_sharp_corners_are_eased_and_the_edges_stay(vertices):
    track = through(shapes.polygon(vertices))
    assert frame_margin(track) >= 0.2
    # With one width, the boundary of the drivable area is all at that distance from the line.
    for edge in edges(track, stations(track)):
        away = distance(edge, shapes.polygon(vertices, step=0.01))
        np.testing.assert_allclose(away, 2.0, rtol=TOLERANCE)


def test_easing_is_local_and_no_more_than_needed():
    track = through(shapes.polygon([15, 30, 30 + 30j, 30j, 0]))
    s = np.linspace(-8, 8, 50)
    np.testing.assert_allclose(line(track, s), 15 + s, atol=2e-3)
    np.testing.assert_allclose(track.width_left(s), 2.0, atol=2e-3)
    assert frame_margin(track) < 0.22


def test_an_edge_that_must_move_is_reported_with_place_and_distance():
    with pytest.warns(UserWarning, match="left edge moved"):
        track = Track.from_sections([[10, 1.5, 180], [20, 1.5, 180], [10, 0, 0]], width=2.0)
    assert frame_margin(track) >= 0.2 - 1e-9
    places = re.findall(r"([\d.]+) m at s = ([\d.]+) m", track.warnings[0])
    assert len(places) == 2
    for moved, s in places:
        # A spline overshoots a step in curvature by a few per cent.
        assert 0.8 * 1.5 / 1.1 < 2.0 - float(moved) <= 0.8 * 1.5
        assert track.width_left(float(s)) == pytest.approx(2.0 - float(moved), abs=0.05)


@pytest.mark.parametrize(("count", "noise"), [(300, 0.02), (3000, 0.03), (50_000, 0.05)])
def test_survey_noise_does_not_become_curvature(count, noise):
    scatter = np.random.default_rng(count).normal(0, noise, (count, 2)) @ [1, 1j]
    track = through(shapes.ellipse(count, 25, 25) + scatter)
    assert np.std(track.curvature(stations(track))) < 0.008
    assert track.length == pytest.approx(2 * np.pi * 25, rel=1e-3)


def test_heavy_scatter_is_reported():
    scatter = np.random.default_rng(0).normal(0, 0.2, (300, 2)) @ [1, 1j]
    with pytest.warns(UserWarning, match="scatter of the points moved both edges by up to 0"):
        through(shapes.ellipse(300) + scatter)


def test_a_few_waypoints_are_joined_and_not_taken_for_noise():
    points = np.array([0, 25 - 4j, 50, 58 + 20j, 40 + 30j, 25 + 18j, 8 + 32j, -10 + 16j])
    np.testing.assert_allclose(through(points).to_road(points.real, points.imag)[1], 0, atol=0.01)


def test_many_sharp_corners_do_not_add_up_to_a_drift():
    vertices = (190 + 30 * (np.arange(60) % 2)) * np.exp(1j * shapes.angles(60))
    track, middles = through(shapes.polygon(vertices, 0.25)), (vertices + np.roll(vertices, 1)) / 2
    np.testing.assert_allclose(track.to_road(middles.real, middles.imag)[1], 0, atol=0.01)


def test_a_straight_given_by_its_ends_stays_straight():
    turn = 8 * np.exp(1j * np.linspace(-np.pi / 2, np.pi / 2, 20))
    track = through(np.concatenate([40 + turn, -40 - turn]))
    assert np.abs(line(track, stations(track)).imag).max() == pytest.approx(8, abs=0.02)


def test_unequal_varying_widths_stay_with_their_points():
    points, phase = shapes.ellipse(), shapes.angles(120)
    right, left = 1.5 + 0.5 * np.sin(phase), 3 + np.cos(2 * phase)
    track = through(points, width_right=right, width_left=left)
    s, e_y, _ = track.to_road(points.real, points.imag)
    np.testing.assert_allclose(e_y, 0, atol=5e-3)
    np.testing.assert_allclose(track.width_right(s), right, atol=5e-3)
    np.testing.assert_allclose(track.width_left(s), left, atol=5e-3)


@pytest.mark.parametrize("start", [0, 75, 140])
def test_a_crossing_changes_neither_lap_nor_widths(start):
    points = shapes.figure_of_eight()
    track = through(np.roll(points, -start))
    assert track.length == pytest.approx(np.abs(points - np.roll(points, 1)).sum(), rel=1e-3)
    np.testing.assert_allclose(track.width_left(stations(track)), 2.0)


def test_a_recording_that_runs_past_the_start_is_cut_to_one_lap():
    points = shapes.ellipse(400)
    with pytest.warns(UserWarning, match="run on past the start line"):
        track = through(np.append(points, points[:30] + 0.05 + 0.1j))
    assert track.length == pytest.approx(through(points).length, abs=0.05)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"y": np.zeros(3)}, r"y must have one value for each point, got shape \(3,\)"),
        ({"x": np.zeros((120, 2))}, "x must have one value"),
        ({"x": [], "y": []}, "x must have one value"),
        ({"width_left": "wide"}, "width_left must hold numbers"),
        (
            {"width_left": np.where(np.arange(120) == 7, np.nan, 1)},
            "point 7: the left width is nan",
        ),
        ({"width_right": -1}, "point 0: the right width is negative"),
        ({"width_right": 100, "width_left": 100}, "Check the units"),
        ({"width_right": 1e-4, "width_left": 1e-4}, "Check the units"),
    ],
)
def test_bad_arrays_are_named(change, message):
    with pytest.raises(ValueError, match=message):
        Track.from_arrays(**{"x": shapes.ellipse().real, "y": shapes.ellipse().imag} | change)


@pytest.mark.parametrize(
    "name", ["ccrf", "Austin_centerline", "Spielberg_centerline", "Norisring", "Suzuka"]
)
def test_real_circuits_load_without_a_warning_and_keep_their_edges(shared, name):
    path = shared / "tracks" / f"{name}.csv"
    track = load_track(path)
    assert track.warnings == ()
    assert frame_margin(track) >= 0.2

    rows = np.loadtxt(path, delimiter=",")
    rows = np.vstack([rows, rows[0]])
    knots = np.append(0, np.hypot(*np.diff(rows[:, :2], axis=0).T).cumsum())
    spline = CubicSpline(knots, rows[:, :2] @ [1, 1j], bc_type="periodic")
    along = np.linspace(0, knots[-1], 100_000)
    centre, normal = spline(along), 1j * np.exp(1j * np.angle(spline(along, 1)))
    right, left = (np.interp(along, knots, rows[:, column]) for column in (2, 3))
    assert track.length == pytest.approx(knots[-1], rel=0.01)

    tolerance = TOLERANCE * np.median(rows[:, 2:])
    drawn = (centre - right * normal, centre + left * normal)
    found = edges(track, stations(track, 100_000))
    for edge, wanted, width in zip(found, drawn, (right, left), strict=True):
        assert distance(edge[::5], wanted).max() < tolerance
        unfolded = distance(wanted[::20], centre[::5]) > 0.9999 * width[::20]
        assert distance(wanted[::20][unfolded], edge).max() < tolerance


def test_a_real_line_without_widths_gets_the_default(shared):
    path = shared / "tracks" / "Spielberg_raceline.csv"
    with pytest.warns(UserWarning, match="2 m wide on each side.*`width` option"):
        assert load_track(path).length == pytest.approx(338.13, abs=0.1)  # the file's last s
    assert Track.from_file(path, width=1.1).width_left(50.0) == pytest.approx(1.1)


def test_a_shallow_crossing_leaves_both_stretches_straight():
    half = [(520, 330, -45), (10, 190, 50), (5, 60, 40), (5, 15, 120), (110, 16, -80)]
    drawn = Track.from_sections([*half, (12, 18, 75), (60, 90, 20)] * 2, width=1.25)
    x, y, _ = drawn.to_world(np.arange(0, drawn.length - 0.6, 1.25))
    track = Track.from_arrays(x, y, width_left=5, width_right=5)
    straight = drawn.length / 2 + np.arange(20, 500, 0.1)
    assert np.abs(track.curvature(straight)).max() < 1e-4
