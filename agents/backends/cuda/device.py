"""Finds out whether there is a GPU that can be trusted, and says what is missing if not."""

import ctypes
import functools
import sys
from dataclasses import replace
from typing import Any

import numpy as np

from agents.backends.array import ArrayBackend
from agents.backends.base import Backend
from agents.backends.cuda import self_check
from agents.backends.cuda.backend import CudaBackend
from agents.task import Task
from racing_env.codegen.symbol import RecordingError
from racing_env.extras import require

_NO_DEVICE = 100  # cudaErrorNoDevice
_EXTRAS = 'CuPy, by pip install ".[cuda13]" in a checkout, or ".[cuda12]" for a CUDA 12 driver'


class NoGpuError(OSError):
    """The driver, CuPy or a device is absent, as opposed to broken."""


@functools.cache
def driver_version() -> int | None:
    """Return the major CUDA version that the driver serves, or None without a driver.

    Asking the driver itself spares a machine without one the second that importing CuPy takes.
    """
    try:
        driver = ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return None
    version = ctypes.c_int()
    failed = driver.cuDriverGetVersion(ctypes.byref(version))
    return None if failed else version.value // 1000


def find_cupy() -> Any:
    """Return the `cupy` module, once it has found a device."""
    version = driver_version()
    if version is None:
        raise NoGpuError(f"no NVIDIA driver was found. Install one, and {_EXTRAS}.")
    if version < 12:
        raise NoGpuError(f"the NVIDIA driver is for CUDA {version}. Install one for 12 or 13.")
    extra = f"cuda{min(version, 13)}"
    try:
        cupy = require("cupy", extra)
    except ModuleNotFoundError as error:
        raise NoGpuError(str(error)) from error
    try:
        cupy.cuda.runtime.getDeviceCount()
    except cupy.cuda.runtime.CUDARuntimeError as error:
        if error.status == _NO_DEVICE:
            raise NoGpuError("the NVIDIA driver sees no GPU; check CUDA_VISIBLE_DEVICES") from error
        raise OSError(
            f"CuPy cannot reach the GPU ({error}). This driver goes with the {extra!r} extra, "
            "and a process that has used CUDA cannot hand it on through a fork."
        ) from error
    return cupy


def create(task: Task, compiled: bool) -> Backend:
    """Return a back end on a GPU that has passed the self-check, or raise an OSError."""
    try:
        cupy = find_cupy()
        self_check.insist(cupy)
        return CudaBackend(task, cupy) if compiled else _on_arrays(task, cupy)
    except (OSError, RecordingError):  # The second is the model's fault, on any device.
        raise
    except Exception as error:  # CuPy's errors have no common base.
        raise OSError(f"the GPU does not work: {type(error).__name__}: {error}") from error


def _on_arrays(task: Task, cupy: Any) -> Backend:
    """Try the model first: a network's weights, say, may be NumPy arrays, which CuPy refuses."""
    trial = ArrayBackend(replace(task, num_samples=2, horizon=1), cupy, "cuda")
    size = task.problem.state_size
    try:
        trial.step(np.ones((1, size + size**2), np.float32), None)
    except TypeError as error:
        raise OSError(
            f"the model does not take CuPy arrays ({error}). "
            'Keep its own arrays on the GPU, or pass device="cpu".'
        ) from error
    return ArrayBackend(task, cupy, "cuda")
