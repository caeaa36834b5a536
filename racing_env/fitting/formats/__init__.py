"""Opening a log file of any supported kind, which its content decides."""

import zipfile
from collections.abc import Mapping
from pathlib import Path

from racing_env.fitting.formats import arrays, bags
from racing_env.fitting.formats.recording import Recording
from racing_env.fitting.formats.table import TableRecording
from racing_env.support.files import read_bytes

_BINARY = (*bags.SIGNATURES, b"\x93NUMPY", b"PK\x03\x04", b"MATLAB ")


def read_recording(path: Path, given: Mapping[str, str]) -> Recording:
    """Return a file's columns. Of a bag, only the usual topics and those in `given` are read."""
    if path.is_dir() and not (path / "metadata.yaml").is_file():
        raise IsADirectoryError(f"{path} is a folder, and has no metadata.yaml as a ROS 2 bag does")
    head = b""
    if path.is_file():
        with path.open("rb") as file:
            head = file.read(32)
    elif path.is_fifo() and read_bytes(path, arrays.MAX_BYTES).startswith(_BINARY):
        raise ValueError(f"{path}: only a table can be read from a pipe; give this log as a file")
    if path.is_dir() or head.startswith(bags.SIGNATURES):
        return bags.read(path, given)
    if head.startswith(b"\x93NUMPY") or path.suffix.lower() == ".npz" or _holds_arrays(path, head):
        return arrays.read_numpy(path)
    if head.startswith(b"MATLAB ") or path.suffix.lower() == ".mat":
        return arrays.read_matlab(path)
    return TableRecording(path)


def _holds_arrays(path: Path, head: bytes) -> bool:
    if not (head.startswith(b"PK") and zipfile.is_zipfile(path)):
        return False
    with zipfile.ZipFile(path) as archive:
        return any(name.endswith(".npy") for name in archive.namelist())
