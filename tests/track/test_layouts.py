import numpy as np
import pytest
from scipy.spatial.distance import pdist

from racing_env.track import Track, load_track
from tests.track.shapes import frame_margin, line, stations


def test_autorally_is_as_specified():
    track = load_track("autorally")
    s = stations(track)
    assert track.length == pytest.approx(171.4, abs=0.05)
    assert track.curvature(s).mean() * track.length == pytest.approx(-2 * np.pi, abs=0.01)
    assert 1 / track.curvature(s).max() == pytest.approx(3.5, abs=1e-3)
    assert set(track.width_left(s)) == set(track.width_right(s)) == {2.0}


def test_names_are_cached_and_tracks_pass_through():
    oval = load_track("oval")
    assert oval.length == pytest.approx(2 * 20 + 2 * np.pi * 8)
    assert load_track("oval") is oval is load_track(oval)


@pytest.mark.parametrize(
    ("track", "error", "message"),
    [
        ("Autoraly", ValueError, "Did you mean 'autorally'"),
        ("", ValueError, "unknown track"),
        ("random", ValueError, "random:SEED"),
        ("random:-1", ValueError, "whole number"),
        ("nowhere.csv", FileNotFoundError, "nowhere.csv"),
        (7, TypeError, "got int"),
    ],
)
def test_an_unknown_track_is_named(track, error, message):
    with pytest.raises(error, match=message):
        load_track(track)


def test_sections_draw_a_circle_and_a_figure_of_eight():
    circle = Track.from_sections([[0, 10, 360]])
    np.testing.assert_allclose(np.abs(line(circle, stations(circle)) - 10j), 10)
    eight = Track.from_sections([[12, 6, 270], [12, 6, -270]])
    assert eight.length == pytest.approx(24 + 18 * np.pi)


def test_a_small_gap_is_closed_and_reported():
    with pytest.warns(UserWarning, match="end 0.3 m from their start"):
        track = Track.from_sections([[20.3, 8, 180], [20, 8, 180]])
    assert abs(line(track, -1e-9) - line(track, 0.0)) < 1e-8


@pytest.mark.parametrize(
    ("sections", "message"),
    [
        ([[20, 8, 180], [20, 8, 170]], "add up to 350°"),
        ([[20, 8, 180], [10, 8, 180]], "end at x = 10.00 m"),
        ([[20, 0, 0]], "do not close"),
        ([[20, 8, 180], [20, -8, 180]], "section 1 has a radius of -8"),
        ([[-1, 8, 360]], "section 0"),
        ([[0, np.nan, 360]], "section 0"),
        ([[20, 8]], "three numbers"),
        ([[20, 8, 180], [20]], "three numbers"),
    ],
)
def test_bad_sections_are_named(sections, message):
    with pytest.raises(ValueError, match=message):
        Track.from_sections(sections)


@pytest.mark.parametrize(
    ("seed", "length", "width", "corners"),
    [*((seed, 170, 2, 8) for seed in range(20)), (0, 60, 1, 3), (0, 3000, 6, 20)],
)
def test_random_circuits_are_valid(seed, length, width, corners):
    track = Track.random(seed, length=length, width=width, corners=corners)
    assert track.length == pytest.approx(length)
    assert frame_margin(track) >= 1 - 1 / 1.75
    s = stations(track, 1000)
    along, points = pdist(s[:, None]), line(track, s)
    apart = pdist(np.c_[points.real, points.imag])
    assert apart[np.minimum(along, length - along) > 5 * width].min() > 2 * width


def test_a_seed_fixes_the_circuit_and_seeds_differ():
    assert Track.random(5).to_world(99.0) == load_track("random:5").to_world(99.0)
    tracks = [load_track(f"random:{seed}") for seed in range(10)]
    assert len({track.to_world(99.0) for track in tracks}) == 10
    assert {np.sign(track.curvature(stations(track)).sum()) for track in tracks} == {-1, 1}


def test_an_impossible_random_circuit_is_refused():
    with pytest.raises(ValueError, match="found no circuit of length 10 m"):
        Track.random(0, length=10, corners=3)
