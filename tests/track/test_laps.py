"""One lap from a session that a phone recorded, whatever its flaws."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter1d

from racing_env.track import Track
from tests.track.samples import load, said, write_table
from tests.track.shapes import angles, distance, ellipse, figure_of_eight, line, stations
from tests.track.test_gps import feature, geojson, gpx


def drawn(*sections):
    track = Track.from_sections(sections)
    return line(track, stations(track, 2000))


KART = Track.random(2, length=800, width=5)
CIRCUITS = {
    "circle": ellipse(2000, 100, 100),
    "running track": drawn([84, 37, 180], [84, 37, 180]),
    "kart": line(KART, stations(KART, 2000)),
    "eight": figure_of_eight(2000, 150),
    "straights 24 m apart": drawn([300, 12, 180], [300, 12, 180]),
    "straights 12 m apart, driven the same way": drawn(
        [300, 40, 180], [300, 46, 180], [300, 110, 180], [300, 104, 180]
    ),
    "inner loop": (60 + 160 * np.cos(angles(2000))) * np.exp(1j * angles(2000)),
}


def perimeter(points):
    return np.abs(points - np.roll(points, 1)).sum()


def session(circuit, rng, laps, rate=1, noise=0.0, drift=0.0, offset=0.0, standing=0):
    """Return fixes at `rate` Hz, on laps of a minute. Each flaw is a standard deviation, m."""

    def normal(count):
        return rng.normal(size=(count, 2)) @ [1, 1j]

    pace = 1 + 0.3 * np.sin(np.arange(60 * rate * laps) / rate / 7)
    done = np.append(np.zeros(standing * rate), laps * np.cumsum(pace) / pace.sum())
    way = np.cumsum(np.abs(circuit - np.roll(circuit, 1)))
    points = np.interp(done + rng.random(), way / way[-1], circuit, period=1)
    wander = gaussian_filter1d(normal(len(done)), 15 * rate) * np.sqrt(53 * rate)
    shifts = normal(int(laps) + 2)[done.astype(int)]
    return points + noise * normal(len(done)) + drift * wander + offset * shifts


def read(tmp_path, text, **options):
    (tmp_path / "session").write_text(text)
    return load(tmp_path / "session", **options)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("name", CIRCUITS)
def test_a_phones_session_gives_one_lap(tmp_path, name, seed):
    rng = np.random.default_rng([seed, len(name)])
    laps = [1.2, 1.7, 2, 3, 4.4, 7][seed]
    rate, noise, drift, offset, standing = map(
        rng.choice, ([1, 5, 10], [0.3, 2, 3, 5], [0, 2, 4], [0, 3], [0, 60])
    )
    points = session(CIRCUITS[name], rng, laps, rate, noise, drift, offset, standing)
    track = read(tmp_path, gpx(points), width=4)
    assert track.length == pytest.approx(perimeter(CIRCUITS[name]), rel=0.07)
    found = line(track, stations(track, 2000)) + points[0]
    assert distance(CIRCUITS[name], found).max() < 5 + 3 * np.linalg.norm([noise, drift, offset])


@pytest.mark.parametrize(("laps", "apart"), [(2, 1), (2, 4), (3, 1), (3, 10), (4, 2), (6, 0.5)])
def test_laps_that_creep_outwards_are_not_edges(tmp_path, laps, apart):
    done = np.arange(120 * laps) / 120
    track = read(tmp_path, gpx((100 + apart * done) * np.exp(2j * np.pi * done)))
    assert track.length == pytest.approx(2 * np.pi * (100 + apart / 2), rel=0.01)
    assert said(track, "kept the first whole one")


def test_fifty_laps(tmp_path):
    points = session(CIRCUITS["kart"], np.random.default_rng(0), 50, noise=0.5, drift=1)
    assert read(tmp_path, gpx(points)).length == pytest.approx(800, rel=0.03)


def test_a_session_that_ends_in_the_pits_where_it_began(tmp_path):
    s = np.arange(0, 3 * 800 + 60, 4.0)
    aside = 20 * (np.clip(2 - s / 60, 0, 1) + np.clip((s - 2340) / 60, 0, 1))
    points = (800 / 2 / np.pi + aside) * np.exp(2j * np.pi * s / 800)
    assert read(tmp_path, gpx(points)).length == pytest.approx(800, rel=0.01)


@pytest.mark.parametrize("laps", [1, 3])
def test_a_circuit_that_goes_twice_round_is_kept_whole(tmp_path, laps):
    circuit = (120 + 16 * np.cos(angles(2000))) * np.exp(2j * angles(2000))
    points = session(circuit, np.random.default_rng(0), laps, rate=5, noise=0.3)
    assert read(tmp_path, gpx(points)).length == pytest.approx(perimeter(circuit), rel=0.01)


@pytest.mark.parametrize("seed", range(4))
def test_a_line_for_each_lap(tmp_path, seed):
    points = session(CIRCUITS["kart"], np.random.default_rng(seed), 3, 2, noise=1.5, drift=2)
    track = read(tmp_path, geojson(*map(feature, np.array_split(points, 3))))
    assert track.length == pytest.approx(800, rel=0.04)


def test_closed_lines_a_metre_apart_are_laps(tmp_path):
    loops = (np.append(ellipse(120, r, r), r) for r in (100, 101))
    track = read(tmp_path, geojson(*map(feature, loops)))
    assert (track.length, track.width_left(0.0)) == pytest.approx((631, 2), rel=0.01)


@pytest.mark.parametrize(("noise", "drift"), [(3, 0), (0, 2), (2, 3)])
def test_a_session_that_is_already_in_metres(tmp_path, noise, drift):
    points = session(CIRCUITS["kart"], np.random.default_rng(0), 3, 5, noise, drift)
    track = load(write_table(tmp_path / "utm.csv", "x,y", points + 5e5 + 5e6j))
    assert track.length == pytest.approx(800, rel=0.03)


def test_part_of_a_lap_is_refused(tmp_path):
    points = session(CIRCUITS["circle"], np.random.default_rng(0), 0.8, 5, noise=3)
    with pytest.raises(ValueError, match="not a closed track"):
        read(tmp_path, gpx(points))


def test_fixes_in_no_order_are_refused(tmp_path):
    with pytest.raises(ValueError, match="follow no line"):
        read(tmp_path, gpx(np.random.default_rng(0).permutation(CIRCUITS["kart"][::5])))
