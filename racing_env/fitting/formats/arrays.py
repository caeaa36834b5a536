"""Logs as arrays: in memory, in NumPy's files and in MATLAB's."""

import zipfile
from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from racing_env.fitting.formats.recording import Recording
from racing_env.support import checks

MAX_BYTES = 1_000_000_000
#: A matrix with more columns than this is a picture or a scan.
MAX_COLUMNS = 500


def read_numpy(path: Path) -> Recording:
    """Read an .npz or .npy file. Arrays of Python objects are never unpickled."""
    arrays, pickled = {}, []
    try:
        if zipfile.is_zipfile(path):
            with np.load(path) as archive:
                _check_size(sum(entry.file_size for entry in archive.zip.infolist()))
                for key in archive:
                    try:
                        arrays[key] = archive[key]
                    except ValueError as error:
                        if "allow_pickle" not in str(error):
                            raise
                        pickled.append(key)
        else:
            _check_size(path.stat().st_size)
            # Mapping the file reserves no memory for a shape that its header only claims.
            arrays[""] = np.lib.format.open_memmap(path, mode="r")
    except Exception as error:  # A damaged file fails in zipfile, zlib, tokenize or NumPy.
        raise ValueError(f"{path}: cannot read this as NumPy's arrays: {error}") from error
    if pickled:
        checks.warn(f"{path}: left out {', '.join(pickled)}, as pickled objects can run code")
    return from_arrays(arrays, str(path))


def read_matlab(path: Path) -> Recording:
    """Read a .mat file's vectors, matrices and structs."""
    from scipy.io import loadmat

    try:
        _check_size(path.stat().st_size)
        variables = loadmat(path, simplify_cells=True, appendmat=False)
    except NotImplementedError:
        raise ValueError(
            f"{path}: this is a MATLAB file of version 7.3; save it with save(name, '-v7')"
        ) from None
    except Exception as error:  # SciPy raises half a dozen kinds for a damaged file.
        raise ValueError(f"{path}: cannot read this as a MATLAB file: {error}") from error
    return from_arrays({k: v for k, v in variables.items() if not k.startswith("__")}, str(path))


def from_arrays(arrays: Mapping[str, Any], name: str) -> Recording:
    """Return each vector as a column, and each matrix as columns such as "states[0]"."""
    leaves = dict(_leaves("", arrays))
    headers = [x.tolist() for x in leaves.values() if x.ndim == 1 and _is_text(x)]
    numeric = {key: x for key, x in leaves.items() if x.dtype.kind in "fiub" and x.size > 1}
    # A field goes without its struct's name, unless that would make two alike.
    repeats = Counter(key.rpartition(".")[2] for key in numeric)
    names, columns = [], []
    for key, array in numeric.items():
        if repeats[last := key.rpartition(".")[2]] == 1:
            key = last
        if array.ndim == 1:
            names.append(key)
            columns.append(array)
        elif array.ndim == 2 and min(array.shape) <= MAX_COLUMNS:
            rows = array if array.shape[0] < array.shape[1] else array.T
            fitting = [header for header in headers if len(header) == len(rows)]
            numbered = [f"{key}[{index}]" for index in range(len(rows))]
            names += [text.strip() for text in fitting[0]] if len(fitting) == 1 else numbered
            columns += list(rows)
    if not columns:
        raise ValueError(f"{name}: found no arrays of numbers")
    is_bare = len(numeric) == 1 and names[0] == "[0]"
    return Recording(name, [] if is_bare else names, [np.array(x, float) for x in columns])


def _leaves(prefix: str, value: Any) -> Iterator[tuple[str, np.ndarray]]:
    if getattr(getattr(value, "dtype", None), "names", None):
        value = {field: value[field] for field in value.dtype.names}
    if isinstance(value, list) and value and all(isinstance(row, Mapping) for row in value):
        value = {field: [row.get(field) for row in value] for field in value[0]}
    if isinstance(value, Mapping) or hasattr(value, "columns"):
        for key in getattr(value, "columns", value):
            yield from _leaves(f"{prefix}.{key}" if prefix else str(key), value[key])
        return
    try:
        array = np.squeeze(np.asarray(value))
    except ValueError:  # Its rows differ in length.
        return
    if array.dtype.kind in "mM":
        array = (array - np.zeros((), array.dtype)) / np.timedelta64(1, "s")
    yield prefix, array


def _is_text(array: np.ndarray) -> bool:
    return array.size <= MAX_COLUMNS and all(isinstance(x, str) for x in array.tolist())


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(f"it is larger than the limit of {MAX_BYTES / 1e6:g} MB")
