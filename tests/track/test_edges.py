import json

import numpy as np
import pytest

from racing_env.track import Track, load_track
from racing_env.track.sources.check import check_edges
from tests.track.samples import load, misfit, said, write_table, xy
from tests.track.shapes import (
    angles,
    edges,
    ellipse,
    figure_of_eight,
    line,
    polygon,
    stations,
    through,
)

WIDTH = 2 + 0.5 * np.sin(angles(120))
TRUTH = through(ellipse(), width_left=WIDTH, width_right=WIDTH)
S = stations(TRUTH, 150)
(RIGHT, LEFT), CENTRE, DRIVEN = edges(TRUTH, S), line(TRUTH, S), line(TRUTH, S, np.sin(S / 6))
Z = 0.3 * np.sin(angles(150))


def assert_is_the_truth(track):
    assert misfit(track, TRUTH) < 0.03
    assert track.length == pytest.approx(TRUTH.length, rel=0.002)
    assert abs(line(track, 0.0) - CENTRE[0]) < 0.3


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("left_x,left_y,right_x,right_y", [LEFT, RIGHT]),
        ("xr,yr,xl,yl", [RIGHT, LEFT]),
        ("x_in,y_in,x_out,y_out", [LEFT, RIGHT]),
        ("OuterX,OuterY,InnerX,InnerY", [RIGHT, LEFT]),
        (
            "right_bound_x,right_bound_y,right_bound_z,left_bound_x,left_bound_y,left_bound_z",
            [RIGHT, Z, LEFT, Z],
        ),
        (
            "x,y,Left Edge X (cm),Left Edge Y (cm),right_edge_x,right_edge_y",
            [DRIVEN, 100 * LEFT, RIGHT],
        ),
        ("left_x,left_y,right_x,right_y", [LEFT, np.roll(RIGHT, 40)[::-1]]),
        ("", [LEFT, RIGHT]),
        ("", [RIGHT + 500, LEFT + 500]),
        ("", [CENTRE, LEFT, RIGHT]),
        ("", [S, LEFT, DRIVEN, RIGHT]),
        ("", [LEFT.real, RIGHT.real, LEFT.imag, RIGHT.imag]),
    ],
)
def test_tables_of_edges(tmp_path, header, columns):
    track = Track.from_file(write_table(tmp_path / "edges.csv", header, *columns))
    if line(track, 0.0).real > 400:
        assert track.length == pytest.approx(TRUTH.length, rel=0.002)
    else:
        assert_is_the_truth(track)


@pytest.mark.parametrize(
    ("header", "columns", "warning"),
    [
        ("", [LEFT, Z, RIGHT, Z], "took column 1"),
        ("", [LEFT.real, Z, LEFT.imag, RIGHT.real, Z, RIGHT.imag], "column 3 as inner_y"),
        ("lx,ly,lz,rx,ry,rz", [LEFT.real, Z, LEFT.imag, RIGHT.real, Z, RIGHT.imag], "the height"),
        ("x1,y1,x2,y2", [LEFT, RIGHT], "took column 'x1'"),
        ("right_x,right_y,left_x,left_y", [LEFT, RIGHT], "the left edge lies on the right"),
        ("x,y,lx,ly,rx,ry", [CENTRE + 9, LEFT, RIGHT], "line lies off the track"),
        ("x,y", [np.append(LEFT, RIGHT)], "one after the other"),
        ("x,y", [np.append(LEFT, RIGHT[::-1])], "one after the other"),
        ("", [np.column_stack([LEFT, RIGHT]).ravel()], "by turns"),
        ("lx,ly,rx,ry", [np.tile(LEFT, 2), np.tile(RIGHT, 2)], "2.0 laps"),
    ],
)
def test_a_doubtful_reading_is_reported(tmp_path, header, columns, warning):
    track = load(write_table(tmp_path / "edges.csv", header, *columns))
    assert_is_the_truth(track)
    assert said(track, warning)


def test_edges_of_different_lengths(tmp_path):
    short = [[*values, *[""] * 75] for values in xy(LEFT[::2]).T]
    assert_is_the_truth(load_track(write_table(tmp_path / "e.csv", "lx,ly,rx,ry", *short, RIGHT)))


@pytest.mark.parametrize(
    "document",
    [
        {"left": xy(LEFT).tolist(), "right": xy(RIGHT).tolist(), "length": 150},
        {"innerBorder": xy(LEFT[::2]).tolist(), "outerBorder": xy(RIGHT).tolist()},
        {
            "track": {
                key: {"x": [*p.real], "y": [*p.imag]}
                for key, p in [
                    ("left_boundary", LEFT),
                    ("right_boundary", RIGHT),
                    ("centerline", CENTRE),
                ]
            }
        },
        [
            {"left": {"x": a.real, "y": a.imag}, "right": {"x": b.real, "y": b.imag}}
            for a, b in zip(LEFT, RIGHT, strict=True)
        ],
        np.hstack([xy(CENTRE), xy(LEFT), xy(RIGHT)]).tolist(),
    ],
)
def test_json_of_edges(tmp_path, document):
    (tmp_path / "edges.txt").write_text(json.dumps(document))
    assert_is_the_truth(load_track(tmp_path / "edges.txt"))


@pytest.mark.parametrize("arrange", [np.hstack, np.stack, lambda lines: np.hstack(lines).T])
def test_arrays_of_edges(tmp_path, arrange):
    closed = [xy(np.append(points, points[0])) for points in (CENTRE, LEFT, RIGHT)]
    np.save(tmp_path / "edges.npy", arrange(closed).astype(np.float32))
    assert_is_the_truth(load_track(tmp_path / "edges.npy"))


def test_the_other_road_at_a_bridge_is_no_edge(tmp_path):
    truth = through(np.roll(figure_of_eight(), -75))  # from the crossing
    right, left = edges(truth, stations(truth, 300))
    assert misfit(load_track(write_table(tmp_path / "eight.csv", "", left, right)), truth) < 0.03


def test_the_corners_of_drawn_edges_stay_corners(tmp_path):
    square = np.array([1 + 1j, -1 + 1j, -1 - 1j, 1 - 1j])
    track = load(write_table(tmp_path / "square.csv", "lx,ly,rx,ry", 18 * square, 22 * square))
    right, left = edges(track, stations(track))
    assert np.abs(xy(left)).max(axis=1).min() > 17.9
    assert np.abs(xy(right)).max() < 22.1


def test_a_middle_line_is_kept_when_a_width_is_given(tmp_path):
    both = write_table(tmp_path / "both.csv", "x,y,lx,ly,rx,ry", CENTRE, LEFT, RIGHT)
    alone = write_table(tmp_path / "alone.csv", "x,y", CENTRE)
    assert load(both, width=1).length == load(alone, width=1).length


@pytest.mark.parametrize(
    ("left", "right", "message"),
    [
        (LEFT[:100], RIGHT[:100], "not a closed track"),
        (CENTRE, CENTRE, "on top of each other"),
        (CENTRE, CENTRE + 3, "cross each other"),
        (LEFT[:3], RIGHT[:3], "too few points"),
        (polygon([0, 5, 5 + 5j, 5j], 0.5) + 200, RIGHT[:120:3], "closed|cross|fits"),
    ],
)
def test_edges_that_bound_no_circuit_are_refused(tmp_path, left, right, message):
    with pytest.raises(ValueError, match=f"edges.csv: .*({message})"):
        load(write_table(tmp_path / "edges.csv", "lx,ly,rx,ry", left, right))


def test_a_result_is_held_against_its_source():
    circle, widths = ellipse(200, 20, 20), np.full((200, 2), 2.0)
    cones = np.append(ellipse(30, 18, 18), ellipse(30, 22, 22))
    assert check_edges(cones, circle, widths) == []
    assert "1 m, at x = 23.0, y = 0.0" in check_edges(np.append(cones, 23), circle, widths)[0]
    with pytest.raises(ValueError, match="misses 50%"):
        check_edges(cones, circle, widths * [1, 0.5])


@pytest.mark.parametrize("lead", [0, 12 * np.sin(np.pi * S / TRUTH.length), 40])
@pytest.mark.parametrize("place", [0, 2])
def test_a_race_line_beside_the_edges_need_not_keep_pace_with_them(tmp_path, lead, place):
    lines = [xy(LEFT), xy(RIGHT)]
    lines.insert(place, xy(line(TRUTH, S + lead, 1.4 * np.sin(3 * angles(150)))))
    np.save(tmp_path / "edges.npy", np.hstack(lines))
    assert_is_the_truth(Track.from_file(tmp_path / "edges.npy"))
