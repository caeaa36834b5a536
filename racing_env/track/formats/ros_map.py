"""Occupancy maps as ROS's map server keeps them: a YAML file that names an image."""

import cmath
import math
import reprlib
import warnings
from dataclasses import replace
from pathlib import Path, PureWindowsPath
from typing import Any

import numpy as np
from numpy.typing import NDArray

from racing_env.support.documents import to_number
from racing_env.support.extras import require
from racing_env.track.options import FileOptions
from racing_env.track.sources.occupancy import from_grid
from racing_env.track.sources.source import Grid, Source
from racing_env.track.survey import MAX_COORDINATE

MAX_PIXELS = 64_000_000
_IMAGE_FORMATS = ("PNG", "PPM", "BMP", "JPEG", "TIFF")
_MODES = ("trinary", "scale", "raw")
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
    mode = str(document.get("mode") or "trinary").lower()
    if mode not in _MODES:
        raise ValueError(f"`mode` must be one of {', '.join(_MODES)}, got {reprlib.repr(mode)}")

    image = _image_path(path, str(document["image"]))
    free = _free_cells(*_pixels(image), mode, negate in ("1", "1.0", "true"), threshold)
    step = cmath.rect(resolution * options.scale, pose[2] if len(pose) > 2 else 0)
    grid = Grid(free[::-1], complex(*pose[:2]) * options.scale, step)
    return replace(from_grid(grid, options.circuit), files=(image,))


def _free_cells(
    grey: np.ndarray, alpha: np.ndarray | None, mode: str, negate: bool, threshold: float
) -> NDArray[np.bool_]:
    """Return which pixels are free, from their grey levels and opacities, both from 0 to 255."""
    levels = np.arange(256)
    if mode == "raw":  # The level is the occupancy in per cent, and unknown above 100.
        return (levels / 100 <= threshold)[grey]
    is_free = (levels / 255 if negate else 1 - levels / 255) <= threshold
    # ROS 2 saves maps with a threshold that would make the unknown cells free.
    if not negate and np.mean(grey == _UNKNOWN) > 0.01 and grey.max() > _UNKNOWN:
        is_free[_UNKNOWN] = False
    if alpha is None:
        return is_free[grey]
    free = is_free[grey] & (alpha == 255)
    if free.any() or mode == "scale":
        return free
    # To the map server nothing here is free, so these are walls drawn on a clear background.
    on_white = 255 - ((255 - grey).astype(np.uint16) * alpha + 127) // 255
    return is_free[on_white]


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


def _pixels(path: Path) -> tuple[np.ndarray, np.ndarray | None]:
    """Return an image's grey levels, and its opacities if it has any; both from 0 to 255."""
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
                return (np.asarray(image) >> 8).astype(np.uint8), None
            if image.mode in ("1", "L") and not image.has_transparency_data:
                return np.asarray(image.convert("L")), None
            colours = image.convert("RGBA")
            # The map server weighs the colours alike, so yellow is darker to it than to the eye.
            grey = colours.convert("RGB").convert("L", (1 / 3, 1 / 3, 1 / 3, 0))
            alpha = np.asarray(colours.getchannel("A")) if image.has_transparency_data else None
            return np.asarray(grey), alpha
    except pillow.DecompressionBombError:
        raise too_large from None
    except (OSError, SyntaxError, ValueError) as error:
        if error is too_large:
            raise
        raise ValueError(f"cannot read {path.name} as a PNG or PGM image: {error}") from error
