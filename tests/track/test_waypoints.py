"""Single lines: what the further columns mean, and how many laps there are."""

import json

import numpy as np
import pytest

from racing_env.track import Track
from tests.track.samples import line_misfit, load, said, write_table, xy
from tests.track.shapes import angles, ellipse, line, polygon, stations, through

TRUTH = through(ellipse())
S = stations(TRUTH, 200)
POINTS, YAW = line(TRUTH, S), TRUTH.to_world(S)[2]
SPEED, ONES = 5 + np.sin(angles(200)), np.ones(200)


@pytest.mark.parametrize(
    ("columns", "warning"),
    [
        ([POINTS, YAW, SPEED], "column 3 is the heading"),
        ([POINTS, SPEED, YAW % (2 * np.pi) + 1e-3], "column 4 is the heading"),
        ([POINTS, (90.1 - np.degrees(YAW)) % 360, SPEED], "column 3 is the heading"),
        ([POINTS, np.degrees(YAW)], "column 2 as y"),
        ([S, POINTS, YAW, TRUTH.curvature(S), SPEED, 0 * S], "column 4 is the heading"),
        ([S, POINTS, SPEED], "column 2 as x"),
        ([POINTS, 0 * S, SPEED], "column 3 is not positive"),
        ([POINTS, np.sin(YAW / 2), np.cos(YAW / 2)], "column 3 is not positive"),
        ([POINTS, SPEED, S + 1], "column 4 only grows"),
        ([POINTS.real, SPEED, POINTS.imag], "column 2 looks like a height"),
    ],
)
def test_other_quantities_are_not_taken_for_widths(tmp_path, columns, warning):
    track = load(write_table(tmp_path / "line.csv", "", *columns))
    assert line_misfit(track, TRUTH) < 0.02
    assert track.width_left(9.0) == track.width_right(9.0) == 2
    assert said(track, warning)


def test_very_unequal_widths_are_taken_with_a_warning(tmp_path):
    track = load(write_table(tmp_path / "line.csv", "", POINTS, 0.3 * ONES, SPEED))
    assert said(track, "column 3 as right")


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("", "left,_,y,x,right"),
        ("", ["left", "speed", "y", "x", "right"]),
        ("", "x=4,y=3,right=5,left=1"),
        ("x,y,N,E,b", "x=e, y=n, left=x, right=b"),
    ],
)
def test_the_columns_option_overrides_names_and_guesses(tmp_path, header, columns):
    path = write_table(
        tmp_path / "line.csv", header, ONES, SPEED, POINTS.imag, POINTS.real, 3 * ONES
    )
    track = Track.from_file(path, columns=columns)
    assert line_misfit(track, TRUTH) < 0.02
    assert (track.width_left(9.0), track.width_right(9.0)) == (1, 3)


def test_a_negated_column_mirrors_the_track(tmp_path):
    track = load(write_table(tmp_path / "line.csv", "", POINTS), columns="x,-y")
    assert line(track, 20.0) == pytest.approx(line(TRUTH, 20.0).conjugate(), abs=0.01)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": "x,y,_,_"}, "names 4, and the file has 3"),
        ({"columns": "x,x"}, "x twice"),
        ({"columns": "x,_"}, "x but not y"),
        ({"columns": "_,_"}, "must name x and y"),
        ({"columns": "x,y,rigth"}, "'right'"),
        ({"columns": "left_x,left_y"}, "left edge but not the other"),
        ({"columns": "x=a,y=nope"}, "no column 'nope'"),
        ({"columns": 3}, "columns must be"),
        ({"format": "cone"}, "'cones'"),
        ({"format": "edges"}, "found no two edges"),
        ({"format": "json"}, "line 1: not valid JSON"),
        ({"circuit": 2}, "holds only one"),
        ({"circuit": 0}, "circuit must be"),
    ],
)
def test_an_option_that_cannot_apply_is_refused(tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        load(write_table(tmp_path / "line.csv", "a,b,c", POINTS, SPEED), **options)


@pytest.mark.parametrize("laps", [1.6, 2, 3.02])
def test_a_log_of_several_laps_goes_round_once(tmp_path, laps):
    s = np.arange(0, laps * TRUTH.length, 0.5)
    track = load(write_table(tmp_path / "log.csv", "x,y", line(TRUTH, s, 0.2 * np.sin(s / 9))))
    assert track.length == pytest.approx(TRUTH.length, rel=0.01)
    assert said(track, f"{laps:.1f} laps")


def test_a_circuit_with_an_inner_loop_is_kept_whole(tmp_path):
    angle = angles(400)
    limacon = (15 + 40 * np.cos(angle)) * np.exp(1j * angle)
    track = load(write_table(tmp_path / "line.csv", "x,y", limacon))
    assert track.length == through(limacon).length


def test_a_polygon_keeps_the_default_width(tmp_path):
    points = polygon([0, 20, 20 + 12j, 12j])
    assert load(write_table(tmp_path / "line.csv", "", points)).length == through(points).length


def test_a_tiny_circuit_gets_a_width_that_suits_it(tmp_path):
    track = load(write_table(tmp_path / "line.csv", "", ellipse(a=1, b=1)))
    assert (track.length, track.width_left(0.0)) == pytest.approx((2 * np.pi, 0.25), rel=1e-3)


@pytest.mark.parametrize(
    "document",
    [
        {"line": xy(POINTS).tolist(), "width_right": [1] * 200, "width_left": [3] * 200},
        {
            "x": [*POINTS.real],
            "y": [*POINTS.imag],
            "wr": [1] * 200,
            "wl": [3] * 200,
            "t": [0] * 300,
        },
        [[*POINTS.real], [*POINTS.imag], [1] * 200, [3] * 200],
    ],
)
def test_json_with_a_list_for_each_width(tmp_path, document):
    (tmp_path / "line.json").write_text(json.dumps(document))
    track = Track.from_file(tmp_path / "line.json")
    assert line_misfit(track, TRUTH) < 0.02
    assert (track.width_left(9.0), track.width_right(9.0)) == (3, 1)


def test_the_list_called_a_centreline_is_preferred(tmp_path):
    lists = {"racing_line": xy(0.9 * POINTS).tolist(), "other_line": xy(POINTS / 2).tolist()}
    path = tmp_path / "lines.json"
    path.write_text(json.dumps(lists))
    with pytest.raises(ValueError, match="`circuit` option: 1 for racing_line; 2 for other_line"):
        load(path)
    assert load(path, circuit="other").length == pytest.approx(TRUTH.length / 2, rel=1e-3)
    assert (
        line_misfit(load(path, columns="x=racing_line.1,y=racing_line.2", scale=1 / 0.9), TRUTH)
        < 0.02
    )

    waypoints = [{"x_m": x, "y_m": y, "d_right": 1, "d_left": 3} for x, y in xy(POINTS).tolist()]
    path.write_text(json.dumps(lists | {"centerline": {"wpnts": waypoints}}))
    track = load(path)
    assert (track.length, track.width_left(9.0)) == pytest.approx((TRUTH.length, 3), rel=1e-3)
