import numpy as np
import pytest
from scipy.spatial.distance import pdist

from racing_env.track import Track
from tests.track.samples import load, said, write_table
from tests.track.shapes import angles, figure_of_eight, line, polygon, stations


def read(tmp_path, points):
    return load(write_table(tmp_path / "line.csv", "x,y", points))


def neck(half_gap):
    """A peanut 40 m long, with gentle corners."""
    return 20 * np.cos(angles(400)) + 1j * np.sin(angles(400)) * (
        half_gap + 18 * np.cos(angles(400)) ** 4
    )


def small(seed, length):
    circuit = Track.random(seed)
    return line(circuit, stations(circuit, 60)) * length / circuit.length


LINES = {
    "square": polygon([0, 3, 3 + 3j, 3j]),
    "strip": polygon([0, 12, 12 + 2.5j, 2.5j]),
    "neck": neck(1.2),
    **{f"circuit of {length} m": small(length, length) for length in (3, 6, 10)},
}


@pytest.mark.parametrize("name", LINES)
def test_the_track_does_not_run_into_itself(tmp_path, name):
    points = LINES[name]
    track = read(tmp_path, points)
    s = stations(track, 400)
    width, centre = np.median(track.width_left(s)), line(track, s)
    along = pdist(s[:, None])
    far_along = np.minimum(along, track.length - along) > 5 * width
    assert pdist(np.c_[centre.real, centre.imag])[far_along].min() > 2 * width
    assert track.length == pytest.approx(np.abs(points - np.roll(points, 1)).sum(), rel=0.12)
    assert said(track, "too tight for 2 m")


@pytest.mark.parametrize("points", [figure_of_eight(), neck(2.5)])
def test_a_line_with_room_keeps_the_default(tmp_path, points):
    track = read(tmp_path, points)
    assert np.median(track.width_left(stations(track))) == pytest.approx(2)
