"""A `cupy` module without a GPU: strict arrays, and kernels that g++ compiles for the host."""

import ctypes
import functools
import itertools
import re
import shutil
import subprocess
import tempfile
from pathlib import Path
from types import ModuleType, SimpleNamespace

import cupy
import numpy as np

from tests.cuda import strict
from tests.cuda.strict import StrictArray

ORDERS = ("forward", "backward", "shuffled")
#: Numbers on either side of each array, to catch a kernel that reaches beyond it.
GUARD = 1024
# Fortified jumps refuse to change stacks.
_COMPILER = ["g++", "-std=c++17", "-O0", "-pipe", "-fPIC", "-U_FORTIFY_SOURCE"]


class KernelError(AssertionError):
    """A launch that a GPU would refuse, or run with undefined results."""


@functools.cache
def _workshop():
    """A folder with the header in precompiled form, and the library that runs the threads."""
    folder = tempfile.TemporaryDirectory()
    header = shutil.copy(Path(__file__).with_name("host_cuda.h"), folder.name)
    subprocess.run([*_COMPILER, "-x", "c++-header", header], check=True)
    runner = [Path(__file__).with_name("host_cuda.cpp"), "-o", Path(folder.name) / "threads.so"]
    subprocess.run([*_COMPILER, "-Og", "-shared", *runner], check=True)
    return folder


@functools.cache
def _build(code):
    """Return a library with each kernel's signature, launch bound and launcher."""
    folder = Path(tempfile.mkdtemp(dir=_workshop().name))
    exports = [
        f'EXPORT({name})\nextern "C" int bound_of_{name}() {{ return {bound}; }}'
        for bound, name in re.findall(r"__launch_bounds__\((\w+)\) (\w+)", code)
    ]
    (folder / "kernels.cpp").write_text("\n".join([code, *exports]), "ascii")
    # Symbolic binding keeps a kernel's name from meaning a function of the C library.
    options = ["-shared", "-nodefaultlibs", "-Wl,-Bsymbolic", "-include", "../host_cuda.h"]
    command = [*_COMPILER, *options, "kernels.cpp", folder.parent / "threads.so"]
    subprocess.run(command, cwd=folder, check=True)
    return ctypes.CDLL(str(folder / "a.out"))


class Kernel:
    """Stands for `cupy.RawKernel`, and checks all that it does not."""

    def __init__(self, device, library, name):
        self.device, self.name = device, name
        signature, self._launch = library[f"signature_of_{name}"], library[f"launch_{name}"]
        signature.restype, self._launch.restype = ctypes.POINTER(ctypes.c_char_p), ctypes.c_char_p
        self.types = [each.decode() for each in itertools.takewhile(bool, signature())]
        self.bound = library[f"bound_of_{name}"]()
        self._counts = (ctypes.c_long * 3).in_dll(library, "counts")

    def __call__(self, grid, block, arguments):
        (blocks,), (threads,) = grid, block
        if not (0 < blocks < 2**31 and 0 < threads <= min(self.bound, 1024) and threads % 32 == 0):
            raise KernelError(f"{self.name} cannot be launched as {blocks} × {threads} threads")
        given = [_type_of(argument) for argument in arguments]
        if given != self.types:
            raise KernelError(f"{self.name} takes {self.types}, but is given {given}")
        guarded = {i: _guard(x.host) for i, x in enumerate(arguments) if isinstance(x, StrictArray)}
        values = [
            np.array(guarded[i][GUARD:].ctypes.data, np.uintp) if i in guarded else np.array(x)
            for i, x in enumerate(arguments)
        ]
        pointers = (ctypes.c_void_p * len(values))(*(value.ctypes.data for value in values))
        self.device.launches.append(self.name)
        if fault := self._launch(pointers, blocks, threads, ORDERS.index(self.device.order)):
            raise KernelError(f"{self.name}: {fault.decode()}")
        self.device.counts.append(tuple(self._counts))
        for i, padded in guarded.items():
            if (padded[:GUARD] != -1).any() or (padded[-GUARD:] != -1).any():
                raise KernelError(f"{self.name} writes outside its argument {i}")
            array = arguments[i].host
            array[...] = padded[GUARD:-GUARD].view(array.dtype).reshape(array.shape)


def _type_of(argument):
    if not isinstance(argument, StrictArray):
        return str(np.asarray(argument).dtype) if np.isscalar(argument) else repr(type(argument))
    return f"{argument.dtype}*" if argument.flags.c_contiguous else "a strided array"


def _guard(array):
    """Return the array's bits between two runs of NaN, which also spoil a read out of bounds."""
    return np.pad(array.ravel().view(np.int32), GUARD, constant_values=-1)


class StandIn(ModuleType):
    """`order` is that of the threads; `edit` may seed a bug in the source on its way in."""

    asarray = staticmethod(strict.asarray)
    asnumpy = staticmethod(StrictArray.get)

    def __init__(self):
        super().__init__("cupy")
        self.order, self.edit, self.launches, self.counts = "shuffled", str, [], []
        runtime = SimpleNamespace(
            getDeviceCount=lambda: 1,
            getDevice=lambda: 0,
            getDeviceProperties=lambda _: {"name": b"host stand-in", "major": 9, "minor": 0},
            CUDARuntimeError=cupy.cuda.runtime.CUDARuntimeError,
        )
        self.cuda = SimpleNamespace(runtime=runtime)

    def RawModule(self, *, code, options):
        cupy.RawModule(code=code, options=options)  # It checks its arguments, and compiles later.
        library = _build(self.edit(code))
        return SimpleNamespace(get_function=functools.partial(Kernel, self, library))

    def empty(self, shape, dtype):
        return StrictArray(np.full(shape, np.nan, dtype))

    def __getattr__(self, name):
        return getattr(cupy, name) if name.startswith("_") else strict.function(name)
