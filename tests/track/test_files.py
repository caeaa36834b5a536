import numpy as np
import pytest

from racing_env.track import Track, load_track
from racing_env.track.columns import MAX_BYTES
from tests.track.shapes import angles, edges, ellipse, line, through

POINTS = ellipse(60)
X, Y, RIGHT, LEFT = POINTS.real, POINTS.imag, 1.5 + 0.3 * np.sin(angles(60)), np.full(60, 2.5)
ROWS = np.column_stack([X, Y, RIGHT, LEFT])
INDEX = np.arange(60)
S = np.linspace(0, 150, 40)


@pytest.fixture
def save(tmp_path):
    def write(rows, header=""):
        path = tmp_path / "circuit.csv"
        np.savetxt(path, rows, fmt="%.9f", delimiter=",", header=header, comments="")
        return path

    return write


def assert_is_the_ellipse(track, offset=0):
    expected = through(POINTS, width_right=RIGHT, width_left=LEFT)
    assert track.length == pytest.approx(expected.length, abs=1e-5)
    np.testing.assert_allclose(np.array(edges(track, S)) - offset, edges(expected, S), atol=1e-5)


@pytest.mark.parametrize(
    ("header", "rows"),
    [
        ("", ROWS),
        ("# x_m,y_m,w_tr_right_m,w_tr_left_m", ROWS),
        ("# x_m, y_m, w_tr_right_m, w_tr_left_m", np.vstack([ROWS, ROWS[0]])),
        ("", ROWS.repeat(INDEX % 3 + 1, axis=0)),
        ("", np.c_[INDEX, ROWS]),
        (",x,y,right,left", np.c_[INDEX, ROWS]),
        ("Left Width,Y,Right Width,X", np.c_[LEFT, Y, RIGHT, X]),
        ("s,Northing (m),Easting (m),z,widthLeft,widthRight", np.c_[INDEX, Y, X, X, LEFT, RIGHT]),
        ("left_x,left_y,center_x,center_y,wl,wr", np.c_[Y, X, X, Y, LEFT, RIGHT]),
        ("lat,lon,x,y,w_right,w_left,speed", np.c_[X, Y, ROWS, np.full(60, np.nan)]),
        ("x_mm,y [ft],right (cm),left", ROWS / [0.001, 0.3048, 0.01, 1]),
    ],
)
def test_any_layout_gives_the_same_track(save, header, rows):
    track = load_track(save(rows, header))
    assert_is_the_ellipse(track)
    assert (track.name, track.warnings) == ("circuit", ())


def test_the_right_width_comes_before_the_left(save):
    right, left = edges(load_track(str(save(ROWS))), 0.0)
    assert (right, left) == pytest.approx((30 + 1.5, 30 - 2.5), abs=1e-3)


def test_survey_coordinates_in_the_millions(save):
    offset = np.array([741_000, 3_740_000, 0, 0])
    assert_is_the_ellipse(load_track(save(ROWS + offset)), offset=741_000 + 3_740_000j)


@pytest.mark.parametrize(("header", "rows"), [("a,b,c,d", ROWS), ("", np.c_[ROWS, X])])
def test_a_guess_at_the_columns_is_reported(save, header, rows):
    with pytest.warns(UserWarning, match="took column .* as x"):
        assert_is_the_ellipse(load_track(save(rows, header)))


def test_a_single_width_column(save):
    assert load_track(save(np.c_[X, Y, LEFT], "x,y,half_width")).width_right(9.0) == 2.5
    with pytest.warns(UserWarning, match="from edge to edge"):
        assert load_track(save(np.c_[X, Y, LEFT], "x,y,width")).width_right(9.0) == 1.25


def test_the_width_option(save):
    with pytest.warns(UserWarning, match="`width` option") as caught:
        track = Track.from_file(save(ROWS[:, :2]))
    assert track.width_left(9.0) == 2.0
    assert track.warnings[0] in str(caught[0].message)
    for rows in (ROWS[:, :2], changed(9, 3, np.nan) * [1, 1, -1, 1]):
        track = Track.from_file(save(rows), width=0.75, scale=2)
        assert (track.width_left(9.0), track.width_right(9.0)) == (0.75, 0.75)


def test_the_scale_option(save):
    assert_is_the_ellipse(Track.from_file(save(ROWS * 1000), scale=0.001))


def test_reversing_keeps_the_start_and_swaps_the_sides(save):
    forwards, backwards = Track.from_file(save(ROWS)), Track.from_file(save(ROWS), reverse=True)
    np.testing.assert_allclose(line(backwards, -S), line(forwards, S), atol=1e-4)
    np.testing.assert_allclose(backwards.width_left(-S), forwards.width_right(S), atol=1e-4)


@pytest.mark.parametrize(
    "option", [{"width": 0}, {"scale": -1}, {"scale": np.nan}, {"reverse": "no"}]
)
def test_an_impossible_option_is_named(save, option):
    with pytest.raises(ValueError, match=f"{next(iter(option))} must be"):
        Track.from_file(save(ROWS), **option)


def changed(row, column, value):
    rows = ROWS.copy()
    rows[row, column] = value
    return rows


@pytest.mark.parametrize(
    ("header", "rows", "message"),
    [
        ("", ROWS[:45], "line 45: not a closed track"),
        ("", np.c_[INDEX, 0 * X, RIGHT, LEFT], "line 60: not a closed track"),
        ("", np.c_[INDEX, INDEX, RIGHT, LEFT], "line 60: not a closed track"),
        ("", ROWS[:3], "line 3: too few points"),
        ("", ROWS[:1].repeat(9, axis=0), "line 1: too few points"),
        ("x,y,right,left", changed(9, 1, np.nan), "line 11: column 'y' holds 'nan'"),
        ("", changed(9, 0, np.inf), "line 10: column 1 holds 'inf'"),
        ("", changed(9, 0, 1e300), "line 10: x is 1e"),
        ("", changed(20, 3, -1), r"line 21: the left width is negative \(-1 m\)"),
        ("", changed(20, 2, 0), "line 21: the right width is zero"),
        ("", ROWS[[*range(9), 10, 9, *range(11, 60)]], "line 10: the centreline doubles back"),
        ("", ROWS * [1e-5, 1e-5, 1, 1] + [-84.4, 33.8, 0, 0], "line 1: .* latitude and longitude"),
        ("Lat,Lon", ROWS[:, :2], "line 2: .* latitude and longitude"),
        ("", X, "line 1: .* two columns"),
        ("x,y,right,z", ROWS, "no column is named as the left"),
        ("x,y,x,left", ROWS, "could both be 'x'"),
        ("a,b,left,right", ROWS, "needs columns named x and y"),
    ],
)
def test_a_bad_file_is_refused_with_file_line_and_cause(save, header, rows, message):
    with pytest.raises(ValueError, match=f"circuit.csv.*{message}"):
        load_track(save(rows, header))


def test_a_file_past_the_limits_is_refused_before_it_is_parsed(tmp_path):
    path = tmp_path / "huge.csv"
    path.write_text("1,2\n" * 1_100_000)
    with pytest.raises(ValueError, match=r"limit of .* lines"):
        load_track(path)
    with path.open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(ValueError, match="limit of 100 MB"):
        load_track(path)
