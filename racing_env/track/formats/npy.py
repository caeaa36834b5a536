"""NumPy's .npy files, such as DeepRacer's, with a row for each point."""

import tokenize
from pathlib import Path

import numpy as np

from racing_env.track.columns import MAX_BYTES, Columns
from racing_env.track.formats.detect import Content
from racing_env.track.formats.layout import interpret
from racing_env.track.options import FileOptions
from racing_env.track.sources.source import Source
from racing_env.track.survey import MAX_POINTS


def matches(content: Content) -> bool:
    """Tell whether a file is an array of NumPy's."""
    return content.head.startswith(b"\x93NUMPY")


def read(path: Path, options: FileOptions) -> Source:
    """Return the track in an array. One that holds Python objects is refused, never unpickled."""
    if path.stat().st_size > MAX_BYTES:
        raise ValueError(f"the file is larger than the limit of {MAX_BYTES / 1e6:g} MB")
    try:
        # Mapping the file reserves no memory for a shape that its header only claims.
        array: np.ndarray = np.lib.format.open_memmap(path, mode="r")
    except (ValueError, OverflowError, SyntaxError, tokenize.TokenError) as error:
        if "Python objects" in str(error):
            raise ValueError(
                "the array holds pickled Python objects, which can run code; save it as floats"
            ) from error
        raise ValueError(f"this is not a whole .npy file: {error}") from error
    if array.ndim == 3 and array.shape[2] in (2, 3):  # several lines of points
        array = array if len(array) > array.shape[1] else array.swapaxes(0, 1)
        array = array.reshape(len(array), array.shape[1] * array.shape[2])
    if array.dtype.kind not in "fiu" or array.ndim != 2 or not array.size:
        raise ValueError(
            f"a track needs rows of numbers, and this array has shape {array.shape} and type "
            f"{array.dtype}"
        )
    if max(array.shape) > MAX_POINTS:
        raise ValueError(f"more than the limit of {MAX_POINTS:,} points")
    values = np.array(array.T if array.shape[1] > max(len(array), 12) else array, dtype=np.float64)
    columns = Columns(path, (), values, lambda row, column: f"{values[row, column]:g}")
    return interpret(columns, options)
