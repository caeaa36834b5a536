"""Synthetic track files, made from a known track, with the flaws that real ones have."""

import warnings
from pathlib import Path

import numpy as np
from scipy import ndimage

from racing_env.track import Track
from tests.track.shapes import distance, edges, line, stations

CASES = Path(__file__).with_name("cases")
EARTH = 6_378_137.0, 0.00669437999  # WGS 84: the equator's radius (m), and eccentricity squared


def load(path, **options):
    """Read a file, leaving its warnings to be found in `track.warnings`."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "track ", UserWarning)
        return Track.from_file(path, **options)


def said(track, text):
    return any(text in warning for warning in track.warnings)


def xy(points):
    return np.column_stack([np.real(points), np.imag(points)])


def write_table(path, header, *columns):
    """Write columns of numbers or text; a complex column takes two."""
    parts = [part for c in columns for part in (xy(c).T if np.iscomplexobj(c) else [c])]
    rows = [",".join(map(str, row)) for row in zip(*parts, strict=True)]
    path.write_text("\n".join([header, *rows] if header else rows) + "\n")
    return path


def misfit(track, truth):
    """Return the furthest that the right edge, or the left, is from where it should be, m."""
    found, wanted = edges(track, stations(track, 1000)), edges(truth, stations(truth))
    return max(distance(a, b).max() for a, b in zip(found, wanted, strict=True))


def line_misfit(track, truth, shift=0):
    """Return the furthest that either centreline is from the other, m."""
    found, wanted = line(track, stations(track)) + shift, line(truth, stations(truth))
    return max(distance(found[::10], wanted).max(), distance(wanted[::10], found).max())


def cones(truth, spacing=3.5):
    """Return the left and the right cones, closer together in corners as the rules ask."""
    s = stations(truth, 5000)
    sides = []
    for edge in edges(truth, s)[::-1]:
        effort = np.cumsum(np.abs(np.diff(edge)) * (1 + 2 * np.abs(truth.curvature(s[1:]))))
        wanted = np.linspace(0, effort[-1], round(effort[-1] / spacing), endpoint=False)
        sides.append(edge[np.searchsorted(effort, wanted)])
    return sides


def spoilt_cones(truth, rng, missing=3, strays=2, miscoloured=1):
    """Return labels and cones in any order, with noise, gaps, strays and wrong colours."""
    left, right = cones(truth)
    points = np.append(left, right) + rng.normal(0, 0.05, (len(left) + len(right), 2)) @ [1, 1j]
    tags = np.array(["blue"] * len(left) + ["yellow"] * len(right))
    order = rng.permutation(len(points))[missing:]
    points, tags = points[order], tags[order]
    tags[:miscoloured] = np.where(tags[:miscoloured] == "blue", "yellow", "blue")
    aside = rng.choice([-1, 1], strays) * rng.choice([0.0, 4.0, 6.0, 12.0], strays)
    points = np.append(points, line(truth, rng.uniform(0, truth.length, strays), aside))
    return np.append(tags, rng.choice(["blue", "yellow"], strays)), points


def grid(truth, resolution, style, rng=None):
    """Return a map's image and its lower left corner. The style is filled, outline or slam."""
    centre, width = line(truth, stations(truth, 4000)), truth.width_left(0.0)
    corner = complex(centre.real.min(), centre.imag.min()) - 3 * width * (1 + 1j)
    cells = xy((centre - corner) / resolution).astype(int)
    off_line = np.ones(cells.max(axis=0)[::-1] + int(3 * width / resolution), dtype=bool)
    off_line[cells[:, 1], cells[:, 0]] = False
    beyond = ndimage.distance_transform_edt(off_line) - width / resolution  # in cells
    if style == "filled":
        return np.where(beyond < 0, 255, 0).astype(np.uint8)[::-1], corner
    if style == "outline":
        return np.where((beyond >= 0) & (beyond < 2), 0, 255).astype(np.uint8)[::-1], corner

    beyond += 4 * ndimage.gaussian_filter(rng.normal(size=beyond.shape), 1.5)
    image = np.where(beyond < 0, 254, np.where(beyond < 2, 0, 205)).astype(np.uint8)
    image[rng.random(image.shape) < 0.0005] = 0
    rows, columns = np.indices(image.shape)
    # Where a wall has a gap, the scanner sees a fan of free cells behind it.
    for s, side in zip(rng.uniform(0, truth.length, 8), [1, -1] * 4, strict=True):
        gap, behind = ((line(truth, s, side * k * width) - corner) / resolution for k in (0.8, 2))
        along = (columns + 1j * rows - gap) / (behind - gap)
        image[(np.abs(along.imag) < 0.04 + 0.25 * along.real) & (np.abs(along) < 1)] = 254
    return image[::-1], corner


def write_map(folder, image, corner, resolution, name="map.png", /, **keys):
    from PIL import Image

    Image.fromarray(image).save(folder / name)
    origin = [float(corner.real), float(corner.imag), 0.0]
    keys = {"image": name, "resolution": resolution, "origin": origin, "free_thresh": 0.196} | keys
    (folder / "map.yaml").write_text("".join(f"{key}: {value}\n" for key, value in keys.items()))
    return folder / "map.yaml"


def degrees(points, origin=9.28 + 45.62j):
    """Return longitude + i·latitude for metres east + i·north, by the radii of curvature."""
    radius, squared = EARTH
    flattening = 1 - squared * np.sin(np.radians(origin.imag)) ** 2
    latitude = origin.imag + np.degrees(points.imag * flattening**1.5 / radius / (1 - squared))
    east = np.degrees(points.real * flattening**0.5 / radius / np.cos(np.radians(latitude)))
    return (origin.real + east + 180) % 360 - 180 + 1j * latitude


def recording(truth, rng, laps=3.0, step=4.0, noise=0.3, drift=1.0):
    """Return a session: standing in the pits, joining the circuit, and some laps."""
    s = np.arange(0, laps * truth.length, step)
    pit_lane = 25 * np.clip(1 - s / 150, 0, 1) ** 2
    wander = drift * (
        np.sin(s / 700 + rng.uniform(0, 6)) + 1j * np.sin(s / 900 + rng.uniform(0, 6))
    )
    points = line(truth, s, pit_lane) + wander
    points = np.append(np.full(30, points[0]), points)
    return points + rng.normal(0, noise, (len(points), 2)) @ [1, 1j]
