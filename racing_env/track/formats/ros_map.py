"""Occupancy maps as ROS's map server keeps them: a YAML file that names an image."""

import cmath
import math
import reprlib
import warnings
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np

from racing_env.extras import require
from racing_env.track.formats.documents import to_number
from racing_env.track.options import FileOptions
from racing_env.track.sources.occupancy import from_grid
from racing_env.track.sources.source import Grid, Source
from racing_env.track.survey import MAX_COORDINATE

MAX_PIXELS = 64_000_000
_IMAGE_FORMATS = ("PNG", "PPM", "BMP", "JPEG", "TIFF")
_UNKNOWN = 205  # the grey that map savers write for a cell that was never seen


def matches(document: Any) -> bool:
    """Tell whether a document describes a map."""
    return (
        isinstance(document, dict)
        and "image" in document
        and bool({"resolution", "origin", "negate"} & document.keys())
    )


def read(path: Path, document: Any, options: FileOptions) -> Source:
    """Return the track on a map."""
    options.refuse("an occupancy map", "format", "columns")
    if not matches(document):
        raise ValueError("a map needs the keys `image` and `resolution`")
    resolution = _number(document, "resolution", None, 1e-6, 1e3)
    origin = document.get("origin", [0, 0, 0])
    pose = [to_number(value) for value in origin] if isinstance(origin, list) else []
    if len(pose) not in (2, 3) or not all(abs(value) < MAX_COORDINATE for value in pose):
        raise ValueError(f"`origin` must be [x, y, yaw], got {reprlib.repr(origin)}")
    negate = str(document.get("negate", 0)).lower()
    if negate not in ("0", "0.0", "false", "1", "1.0", "true"):
        raise ValueError(f"`negate` must be 0 or 1, got {reprlib.repr(negate)}")
    threshold = _number(document, "free_thresh", 0.196, 0, 1)

    image = _image_path(path, str(document["image"]))
    grey, opaque = _pixels(image)
    occupancy = np.arange(256) / 255
    if document.get("mode") == "raw":
        occupancy *= 2.55
    elif negate in ("0", "0.0", "false"):
        occupancy = 1 - occupancy
        # ROS 2 saves maps with a threshold that would make the unknown cells free.
        if np.mean(grey == _UNKNOWN) > 0.01 and grey.max() > _UNKNOWN:
            occupancy[_UNKNOWN] = np.inf
    free = (occupancy <= threshold)[grey]
    if document.get("mode") == "scale":
        free &= opaque
    step = cmath.rect(resolution * options.scale, pose[2] if len(pose) > 2 else 0)
    grid = Grid(free[::-1], complex(*pose[:2]) * options.scale, step)
    return replace(from_grid(grid, options.circuit), files=(image,))


def _number(document: Any, key: str, default: float | None, low: float, high: float) -> float:
    value = to_number(document.get(key, default))
    if math.isnan(value) or not low <= value <= high:
        found = reprlib.repr(document[key]) if key in document else "nothing"
        raise ValueError(f"`{key}` must be a number from {low:g} to {high:g}, got {found}")
    return value


def _image_path(path: Path, name: str) -> Path:
    # Map savers write the whole path on the robot, which is wrong once the map has been copied.
    for image in (path.parent / name, path.parent / PureWindowsPath(name).name):
        if image.is_file():
            return image
    raise FileNotFoundError(f"{path}: its image {name!r} is missing; put it beside this file")


def _pixels(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """Return an image's grey levels from 0 to 255, and where it is opaque."""
    pillow = require("PIL.Image", "formats")
    too_large = ValueError(f"{path.name} is larger than the limit of {MAX_PIXELS:,} pixels")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pillow.DecompressionBombWarning)
            image = pillow.open(path, formats=_IMAGE_FORMATS)
        with image:
            if image.width * image.height > MAX_PIXELS:
                raise too_large
            if image.mode.startswith("I"):  # 16 bits
                return (np.asarray(image) >> 8).astype(np.uint8), np.array(True)
            if not image.has_transparency_data:
                return np.asarray(image.convert("L")), np.array(True)
            # A drawing's transparent background counts as white.
            colours = image.convert("RGBA")
            flat = pillow.alpha_composite(pillow.new("RGBA", image.size, "white"), colours)
            return np.asarray(flat.convert("L")), np.asarray(colours.getchannel("A")) == 255
    except pillow.DecompressionBombError:
        raise too_large from None
    except (OSError, SyntaxError, ValueError) as error:
        if error is too_large:
            raise
        raise ValueError(f"cannot read {path.name} as a PNG or PGM image: {error}") from error
