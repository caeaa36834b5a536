import numpy as np
import pytest
from PIL import Image

from racing_env.track import Track, load_track
from tests.track.samples import grid, load, misfit, said, write_map
from tests.track.shapes import edges, line, stations

TRUTH = Track.random(3, length=50, width=0.8)
CELL = 0.05
FILLED, CORNER = grid(TRUTH, CELL, "filled")
OUTLINE = grid(TRUTH, CELL, "outline")[0]
CELLS = (np.add.outer(1j * np.arange(240), np.arange(480)) - 120 - 120j) * CELL


def painted(lane, rest):
    return np.where(FILLED[..., None], lane, rest).astype(np.uint8)


def ring(centre, radius):
    return np.where(np.abs(np.abs(CELLS - centre) - radius) < 0.8, 255, 0).astype(np.uint8)


@pytest.mark.parametrize(
    ("image", "name", "keys"),
    [
        (FILLED, "map.pgm", {}),
        (OUTLINE, "map.png", {}),
        (255 - OUTLINE, "map.png", {"negate": 1}),
        (FILLED.astype(np.uint16) * 257, "map.png", {}),
        (np.dstack([0 * OUTLINE] * 3 + [255 - OUTLINE]), "map.png", {}),
        (np.where(FILLED, 0, 100).astype(np.uint8), "map.pgm", {"mode": "raw"}),
        (np.where(FILLED, 0, 255).astype(np.uint8), "map.png", {"mode": "Raw", "negate": 1}),
        (painted([255, 255, 255, 255], [255, 255, 255, 0]), "map.png", {}),
        (painted([254, 255], [254, 0]), "map.png", {"mode": "Trinary", "free_thresh": 0.25}),
        (painted([255, 255], [255, 254]), "map.png", {"mode": "SCALE"}),
        (painted([0, 0, 0, 255], [0, 0, 0, 0]), "map.png", {"negate": 1}),
        # The mean of the colours counts: 170 for yellow, and 210 for this pink.
        (painted([255, 120, 255], [255, 255, 0]), "map.png", {}),
        (np.maximum(FILLED, 205), "map.pgm", {"free_thresh": 0.25}),
        (FILLED, "map.pgm", {"image": "/home/robot/maps/map.pgm"}),
    ],
)
def test_a_clean_map_starts_at_the_origin_along_x(tmp_path, image, name, keys):
    track = load_track(write_map(tmp_path, image, CORNER, CELL, name, **keys))
    assert misfit(track, TRUTH) < 1.5 * CELL
    assert abs(line(track, 0.0)) < 0.15


def test_a_palette_may_hold_a_transparent_colour(tmp_path):
    path = write_map(tmp_path, FILLED, CORNER, CELL)
    image = Image.fromarray(FILLED // 255)
    image.putpalette([255] * 6)
    image.save(tmp_path / "map.png", transparency=0)
    assert misfit(load(path), TRUTH) < 1.5 * CELL


def test_a_map_may_be_rotated(tmp_path):
    corner = CORNER * np.exp(0.5j)
    origin = [float(corner.real), float(corner.imag), 0.5]
    track = load_track(write_map(tmp_path, FILLED, corner, CELL, origin=origin))
    x, y, _ = track.to_world(stations(track, 200))
    unturned = (x + 1j * y) * np.exp(-0.5j)
    assert np.abs(TRUTH.to_road(unturned.real, unturned.imag)[1]).max() < 0.15


@pytest.mark.parametrize("seed", range(3))
def test_a_rough_map_with_gaps_in_both_walls(tmp_path, seed):
    truth = Track.random(seed, length=50, width=0.8)
    image, corner = grid(truth, CELL, "slam", np.random.default_rng(seed))
    track = load(write_map(tmp_path, image, corner, CELL, free_thresh=0.25))
    assert misfit(track, truth) < 4 * CELL
    assert track.length == pytest.approx(50, rel=0.02)
    assert said(track, "ignored specks")


def test_dashed_walls_and_a_frame_round_the_drawing(tmp_path):
    image = np.pad(OUTLINE, 2)
    image[4:-4][np.add.outer(*map(np.arange, image[4:-4].shape)) % 40 < 3] = 255
    track = load(write_map(tmp_path, image, CORNER - 2 * CELL * (1 + 1j), CELL))
    assert misfit(track, TRUTH) < 3 * CELL


def test_the_track_goes_round_an_obstacle_on_its_wider_side(tmp_path):
    image = ring(0, 4.5)
    image[np.abs(CELLS - 4.25) < 0.2] = 0
    track = load(write_map(tmp_path, image, -6 - 6j, CELL))
    s = stations(track)
    assert np.abs(np.concatenate([line(track, s), *edges(track, s)]) - 4.275).min() > 0.15
    assert line(track, s).real.max() > 4.7


def test_a_link_road_makes_three_circuits(tmp_path):
    image = np.zeros((240, 400), dtype=np.uint8)
    image[10:230, 10:390] = 255
    image[40:200, 40:160] = image[40:200, 190:360] = 0
    path = write_map(tmp_path, image, 5 + 5j, CELL)
    with pytest.raises(ValueError, match="holds 3 circuits"):
        load(path)
    assert load(path, circuit=1).length == pytest.approx(2 * (350 + 190) * CELL, rel=0.04)


def test_the_user_chooses_between_two_circuits(tmp_path):
    path = write_map(tmp_path, ring(0, 4.5) | ring(12, 4), -6 - 6j, CELL)
    with pytest.raises(
        ValueError, match=r"`circuit` option: 1 for a lap of 28 m.*2 for a lap of 25"
    ):
        load(path)
    assert Track.from_file(path, circuit=2).length == pytest.approx(8 * np.pi, rel=0.01)


@pytest.mark.parametrize(
    ("image", "keys", "message"),
    [
        (FILLED[:, : FILLED.shape[1] // 2], {}, "no closed lane"),
        (255 - FILLED, {}, "no closed lane .* `negate`"),
        (0 * FILLED, {}, "every cell"),
        (FILLED, {"resolution": -1}, "`resolution` must be"),
        (FILLED, {"origin": "[0, north]"}, "`origin` must be"),
        (FILLED, {"negate": "maybe"}, "`negate` must be"),
        (FILLED, {"mode": "binary"}, "`mode` must be one of trinary, scale, raw"),
        (FILLED, {"image": "map.yaml"}, "cannot read map.yaml as"),
        (FILLED, {"image": "lost.png"}, "'lost.png' is missing"),
    ],
)
def test_a_bad_map_is_refused(tmp_path, image, keys, message):
    resolution = keys.pop("resolution", CELL)
    with pytest.raises((ValueError, FileNotFoundError), match=f"map.yaml: .*{message}"):
        load(write_map(tmp_path, image, CORNER, resolution, **keys))


@pytest.mark.parametrize("side", [9000, 90_000])
def test_a_huge_image_is_refused_by_its_header(tmp_path, side):
    path = write_map(tmp_path, FILLED, CORNER, CELL, "map.pgm")
    (tmp_path / "map.pgm").write_text(f"P5\n{side} {side}\n255\n")
    with pytest.raises(ValueError, match="limit of 64,000,000 pixels"):
        load(path)


def test_an_image_alone_points_to_its_yaml_file(tmp_path):
    Image.fromarray(FILLED).save(tmp_path / "map.pgm")
    with pytest.raises(ValueError, match="Give the map's YAML file"):
        load(tmp_path / "map.pgm")
