import json

import numpy as np
import pytest
import yaml

from racing_env.track import Track, load_track
from tests.track.samples import cones, load, misfit, said, spoilt_cones, write_table, xy
from tests.track.shapes import (
    angles,
    distance,
    edges,
    ellipse,
    figure_of_eight,
    line,
    polygon,
    stations,
    through,
)

TRUTH = through(ellipse() + 0.1 * ellipse() ** 2 / 30, width_left=1.75, width_right=1.75)
LEFT, RIGHT = cones(TRUTH)
BOTH = np.append(LEFT, RIGHT)
IS_LEFT = np.arange(len(BOTH)) < len(LEFT)
GATE = line(TRUTH, np.array([39.5, 40.5] * 2), np.array([2, 2, -2, -2]))
MIXED = np.random.default_rng(0).permutation(len(BOTH))


def tags(left, right):
    return np.where(IS_LEFT, left, right)


def records(points, **more):
    return [{"x": x, "y": y, **more} for x, y in xy(points).tolist()]


@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("tag,x,y", [tags("blue", "yellow"), BOTH]),
        ("", [tags("blue", "yellow"), BOTH, *np.full((4, len(BOTH)), 0.01)]),
        ("", [BOTH, tags("b", "y")]),
        ("id,X [mm],Y [mm],Colour", [MIXED, 1000 * BOTH, tags("Blue_Cone", "Yellow_Cone")]),
        ("x,y,side", [BOTH, tags("L", "R")]),
        ("x,y,right,left", [BOTH, tags(0, 1), tags(1, 0)]),
        ("x,y,left,right", [BOTH, IS_LEFT, ~IS_LEFT]),
        ("type,x,y,z", [tags("left", "right"), BOTH.real, 0 * MIXED, BOTH.imag]),
    ],
)
def test_tables_in_any_order(tmp_path, header, columns):
    track = load(write_table(tmp_path / "map.csv", header, *(c[MIXED] for c in columns)))
    assert misfit(track, TRUTH) < 0.1
    assert not track.warnings


@pytest.mark.parametrize(
    ("dump", "document"),
    [
        (
            yaml.dump,
            {
                "cones_left": xy(LEFT).tolist(),
                "cones_right": xy(RIGHT[::-1]).tolist(),
                "cones_orange": [],
                "cones_orange_big": xy(GATE).tolist(),
                "starting_pose": [0, 0, 0],
            },
        ),
        (
            yaml.dump,
            {
                "track": {
                    key: [{"position": [*p, 0], "class": "any"} for p in xy(points).tolist()]
                    for key, points in [("left", LEFT), ("right", RIGHT), ("time_keeping", GATE)]
                }
            },
        ),
        (
            json.dumps,
            {
                "blue_cones": records(LEFT),
                "yellow_cones": records(RIGHT),
                "big_orange_cones": records(GATE),
            },
        ),
        (
            json.dumps,
            records(RIGHT, color="yellow")
            + records(GATE, color="big_orange")
            + records(LEFT, color="blue"),
        ),
        (
            json.dumps,
            {
                "x": [*BOTH.real, *GATE.real],
                "y": [*BOTH.imag, *GATE.imag],
                "color": [*tags("blue", "yellow"), *["orange_big"] * 4],
            },
        ),
        (
            yaml.dump,
            {
                "cones": {
                    f"cone_{i}": {
                        "pose": {"position": point, "orientation": {"x": 0, "y": 0}},
                        "type": str(tag),
                    }
                    for i, (point, tag) in enumerate(
                        zip(
                            records(np.append(BOTH, GATE)),
                            [*tags("blue", "yellow"), *["start"] * 4],
                            strict=True,
                        )
                    )
                }
            },
        ),
    ],
)
def test_documents_start_at_their_gate(tmp_path, dump, document):
    (tmp_path / "map").write_text(dump(document))
    track = Track.from_file(tmp_path / "map")
    assert misfit(track, TRUTH) < 0.1
    assert abs(line(track, 0.0) - line(TRUTH, 40.0)) < 0.3


def test_blue_is_on_the_left_whatever_the_order(tmp_path):
    track = load_track(write_table(tmp_path / "map.csv", "", tags("yellow", "blue"), BOTH))
    assert track.curvature(np.arange(100)).mean() < 0


@pytest.mark.parametrize(("header", "first"), [("color,x,y", True), ("", True), ("", False)])
def test_codes_for_colours_leave_the_direction_to_the_order(tmp_path, header, first):
    columns = [tags(2, 1), BOTH] if first else [BOTH, tags(2, 1)]
    track = load(write_table(tmp_path / "map.csv", header, *columns))
    assert misfit(track, TRUTH) < 0.1
    assert said(track, "`reverse` option")


@pytest.mark.parametrize("seed", range(5))
def test_missing_stray_and_miscoloured_cones(tmp_path, seed):
    truth = Track.random(seed, length=200, width=1.75)
    spoilt = spoilt_cones(truth, np.random.default_rng(seed))
    track = load(write_table(tmp_path / "map.csv", "tag,x,y", *spoilt))
    assert track.length == pytest.approx(200, rel=0.015)
    assert misfit(track, truth) < 1.0
    assert said(track, "left out cones")


def test_cones_of_unknown_colour_fill_the_gaps(tmp_path):
    labels = tags("blue   ", "yellow")
    labels[[9, 10, 11, 50, 51]] = "unknown"
    assert misfit(load(write_table(tmp_path / "map.csv", "", labels, BOTH)), TRUTH) < 0.1


def test_a_cone_that_is_mapped_twice_counts_once(tmp_path):
    twice = np.tile(tags("blue", "yellow"), 2), np.append(BOTH, BOTH + 0.1j)
    assert misfit(load_track(write_table(tmp_path / "map.csv", "", *twice)), TRUTH) < 0.15


def test_one_row_of_cones_may_part_two_lanes(tmp_path):
    row = np.arange(-15, 16, 3.0) + 0j
    ends = 4 * np.exp(1j * np.radians([-54, -18, 18, 54]))
    outer = np.concatenate([row - 4j, 15 + ends, row + 4j, -15 - ends])
    labels = ["blue"] * len(row) + ["yellow"] * len(outer)
    track = load(write_table(tmp_path / "map.csv", "", labels, np.append(row, outer)))
    right, left = edges(track, stations(track))
    assert max(distance(outer, right).max(), distance(row, left).max()) < 0.2


def test_cones_in_the_outside_of_a_wide_corner_are_used(tmp_path):
    inner, outer = ellipse(8, 5, 5), ellipse(40, 12, 12) * (1 + 0.04 * np.cos(4 * angles(40)))
    labels = ["blue"] * 8 + ["yellow"] * 40
    track = load(write_table(tmp_path / "map.csv", "", labels, np.append(inner, outer)))
    assert not said(track, "left out")


def test_a_track_that_crosses_itself_is_read_in_the_order_of_the_file(tmp_path):
    truth = through(figure_of_eight(size=40), width_left=1.75, width_right=1.75)
    left, right = cones(truth)
    labels = ["blue"] * len(left) + ["yellow"] * len(right)
    track = load(write_table(tmp_path / "map.csv", "", labels, np.append(left, right)))
    assert misfit(track, truth) < 0.15


@pytest.mark.parametrize("words", [["left", "right"], ["blue", "yellow"], [1, 2]])
@pytest.mark.parametrize("run", [10, 70])
def test_a_centreline_with_labelled_stretches_is_not_a_cone_map(tmp_path, words, run):
    points = polygon([0, 60, 60 + 10j, 10j], step=1)
    labels = np.array(words)[np.arange(len(points)) // run % 2]
    track = load(write_table(tmp_path / "line.csv", "x,y,type", points, labels))
    assert track.length == pytest.approx(140, rel=0.03)


STRAIGHT = np.append(np.arange(0, 75, 5) + 1.5j, np.arange(0, 75, 5) - 1.5j)
HALF = BOTH.imag > 0


@pytest.mark.parametrize(
    ("labels", "points", "options", "message"),
    [
        (np.repeat(["blue", "yellow"], 15), STRAIGHT, {}, "not a closed track: the lane"),
        (tags("blue", "yellow")[HALF], BOTH[HALF], {}, "not a closed track: the lane"),
        (tags("blue", "blue")[MIXED], BOTH[MIXED], {}, "0 on the right"),
        (tags("blue", "yellow")[MIXED], BOTH, {"format": "cones"}, "lane"),
        (MIXED, BOTH[MIXED], {}, "each needs a colour or a side"),
        (MIXED, BOTH[MIXED], {"format": "cones"}, "colour or side"),
    ],
)
def test_cones_that_mark_no_circuit_are_refused(tmp_path, labels, points, options, message):
    with pytest.raises(ValueError, match=f"map.csv: .*{message}"):
        load(write_table(tmp_path / "map.csv", "tag,x,y", labels, points), **options)
