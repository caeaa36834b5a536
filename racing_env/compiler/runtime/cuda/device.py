"""Finds out whether there is a GPU, and says what is missing if not."""

import ctypes
import functools
import sys
from typing import Any

from racing_env.support.extras import install_command, require

OLDEST_FOR_CUDA_13 = (7, 5)
_NO_DEVICE = 100  # cudaErrorNoDevice
_CAPABILITY_MAJOR, _CAPABILITY_MINOR = 75, 76  # of CUdevice_attribute


class NoGpuError(OSError):
    """The driver, CuPy or a device is absent, as opposed to broken."""


def _load_driver() -> Any:
    try:
        return ctypes.CDLL("nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1")
    except OSError:
        return None


@functools.cache
def driver_version() -> int | None:
    """Return the major CUDA version that the driver serves, or None without a driver.

    Asking the driver itself spares a machine without one the second that importing CuPy takes.
    """
    driver, version = _load_driver(), ctypes.c_int()
    failed = driver is None or driver.cuDriverGetVersion(ctypes.byref(version))
    return None if failed else version.value // 1000


def compute_capability() -> tuple[int, int] | None:
    """Return the first GPU's compute capability, or None if the driver does not tell."""
    driver, gpu, major, minor = _load_driver(), ctypes.c_int(), ctypes.c_int(), ctypes.c_int()
    failed = (
        driver is None
        or driver.cuInit(0)
        or driver.cuDeviceGet(ctypes.byref(gpu), 0)
        or driver.cuDeviceGetAttribute(ctypes.byref(major), _CAPABILITY_MAJOR, gpu)
        or driver.cuDeviceGetAttribute(ctypes.byref(minor), _CAPABILITY_MINOR, gpu)
    )
    return None if failed else (major.value, minor.value)


def suitable_extra() -> str:
    """Return the extra whose CuPy suits the driver, and can compile for the GPU."""
    too_old = (compute_capability() or OLDEST_FOR_CUDA_13) < OLDEST_FOR_CUDA_13
    return "cuda12" if too_old or driver_version() == 12 else "cuda13"


def find_cupy() -> Any:
    """Return the `cupy` module, once it has found a device."""
    version = driver_version()
    if version is None:
        raise NoGpuError(
            f"no NVIDIA driver was found. Install one, and CuPy by {install_command('cuda13')}. "
            "A CUDA 12 driver, or a GPU below compute capability 7.5, takes the 'cuda12' extra."
        )
    if version < 12:
        raise NoGpuError(f"the NVIDIA driver is for CUDA {version}. Install one for 12 or 13.")
    extra = suitable_extra()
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
            f"CuPy cannot reach the GPU ({error}). This driver and GPU go with the {extra!r} "
            "extra, and a process that has used CUDA cannot hand it on through a fork."
        ) from error
    return cupy
