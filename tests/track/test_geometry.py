import copy
import dataclasses
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import cumulative_trapezoid
from scipy.special import ellipe

from racing_env.track import load_track
from tests.track.shapes import ellipse, figure_of_eight, line, polygon, stations, through


@pytest.fixture(scope="module", params=["autorally", "random:3", "ellipse", "square"])
def track(request):
    points = {
        "ellipse": ellipse() + 500_000 + 5_400_000j,
        "square": polygon([9, 20, 20 + 20j, 20j, 0]),
    }
    return through(points[request.param]) if request.param in points else load_track(request.param)


def assert_same_pose(track, found, expected):
    gap = (found[0] - expected[0] + 1) % track.length - 1
    np.testing.assert_allclose(gap, 0, atol=1e-7)
    np.testing.assert_allclose(found[1], expected[1], atol=1e-7)
    np.testing.assert_allclose(np.exp(1j * (found[2] - expected[2])), 1, atol=1e-7)


@pytest.mark.parametrize("e_psi", [0.0, np.pi, -np.pi])
@pytest.mark.parametrize("e_y", [0.0, 1.5, -1.5])
def test_round_trip_on_knots_and_at_the_start_line(track, e_y, e_psi):
    s = np.append(track._centreline.knots, [track.length - 1e-6, track.length + 1e-6, -1e-20])
    found = track.to_road(*track.to_world(s, e_y, e_psi))
    assert_same_pose(track, found, (s, e_y, e_psi))
    assert np.all((found[0] >= 0) & (found[0] < track.length))


@given(st.floats(-1000, 1000), st.floats(0, 1), st.floats(-4, 4), st.floats(-2, 2))
def test_round_trip_anywhere_between_the_edges(track, s, across, e_psi, miss):
    e_y = across * track.width_left(s) - (1 - across) * track.width_right(s)
    found = track.to_road(*track.to_world(s, e_y, e_psi), near=s + miss)
    assert_same_pose(track, found, (s, e_y, e_psi))


def test_points_far_off_the_track_find_the_nearest_foot(track):
    centreline = line(track, stations(track))
    points = centreline.mean() + np.random.default_rng(0).normal(0, 50, (200, 2)) @ [1, 1j]
    s, e_y, _ = track.to_road(points.real, points.imag)
    np.testing.assert_allclose(np.abs(line(track, s, e_y) - points), 0, atol=1e-5)
    nearest = np.abs(points[:, None] - centreline).min(axis=1)
    np.testing.assert_allclose(np.abs(e_y), nearest, atol=1e-3)


def test_integrating_the_curvature_draws_the_centreline(track):
    s = np.linspace(0, track.length, 400_001)
    heading = track.to_world(0.0)[2] + cumulative_trapezoid(track.curvature(s), s, initial=0)
    drawn = line(track, 0.0) + cumulative_trapezoid(np.exp(1j * heading), s, initial=0)
    assert np.abs(drawn - line(track, s)).max() < 0.01


def test_s_is_arc_length_across_the_start_line_too(track):
    steps = np.abs(np.diff(line(track, np.arange(-5, track.length + 5, 0.01))))
    np.testing.assert_allclose(steps, 0.01, rtol=1e-5)


def test_an_ellipse_has_its_known_length_and_curvature():
    track = through(ellipse(a=30, b=18))
    assert track.length == pytest.approx(4 * 30 * ellipe(1 - (18 / 30) ** 2), rel=1e-5)
    assert track.curvature([0, track.length / 4]) == pytest.approx(
        [30 / 18**2, 18 / 30**2], rel=5e-3
    )


def test_left_is_positive():
    assert load_track("oval").to_world(5.0, 1.0, 0.25) == pytest.approx((5.0, 1.0, 0.25))
    assert load_track("oval").curvature(25.0) == pytest.approx(1 / 8)


def test_a_hint_chooses_the_road_at_a_crossing():
    track = through(figure_of_eight())
    for s in (track.length / 4, 3 * track.length / 4):
        pose = (s + 0.3, 1.5, 0.0)
        assert_same_pose(track, track.to_road(*track.to_world(*pose), near=s - 3), pose)


def test_methods_broadcast_and_return_float64(track):
    s = np.ones((3, 1), dtype=np.float32)
    world = track.to_world(s, np.zeros(4, dtype=np.float32))
    for values in (*world, *track.to_road(*world)):
        assert (values.shape, values.dtype) == ((3, 4), np.float64)
    for value in (track.curvature(1), track.width_left(1), *track.to_road(*track.to_world(1))):
        assert isinstance(value, float)


def test_a_nan_is_never_turned_into_a_place(track):
    assert np.isnan([track.curvature(np.nan), track.width_left(np.nan)]).all()
    with pytest.raises(ValueError, match="y must be finite"):
        track.to_road(0.0, np.nan)


def test_a_track_is_immutable_and_survives_pickling(track):
    with pytest.raises(dataclasses.FrozenInstanceError):
        track.name = "other"
    restored = pickle.loads(pickle.dumps(track))
    assert restored.to_world(12.3, 0.5) == track.to_world(12.3, 0.5)
    assert len({track, copy.deepcopy(track), restored}) == 2
