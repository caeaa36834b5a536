"""Compiles programs for this CPU with llvmlite, the LLVM that Numba is built on."""

import ctypes
import functools
import os
import threading
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from racing_env.codegen import cache
from racing_env.codegen.llvm import MAX_BUFFERS, print_llvm
from racing_env.codegen.program import Program

_SIGNATURE = ctypes.CFUNCTYPE(None, ctypes.c_int64, *[ctypes.c_void_p] * (1 + MAX_BUFFERS))
_LOCK = threading.Lock()


@functools.cache
def target() -> tuple[str, str]:
    """Return the CPU's name and features. Numba's variables override them here too."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name = os.environ.get("NUMBA_CPU_NAME")
    features = "" if name else llvm.get_host_cpu_features().flatten()
    return name or llvm.get_host_cpu_name(), os.environ.get("NUMBA_CPU_FEATURES", features)


def _machine() -> Any:
    name, features = target()
    return llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine(
        cpu=name, features=features, opt=2, jit=True
    )


def _parse(source: str, machine: Any) -> Any:
    module = llvm.parse_assembly(source)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    return module


@functools.cache
def _load(source: str) -> Any:
    """Return an engine that holds the compiled `source`. It stays loaded for good."""
    machine = _machine()
    key = "\n".join([llvmlite.__version__, machine.triple, *target(), source])
    code = cache.load(key)
    if code is None:
        code = machine.emit_object(_parse(source, machine))
        cache.save(key, code)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


def aligned(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Return zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


class Kernel:
    """A compiled program: the `address` of its function and the `constants` to call it with."""

    def __init__(self, program: Program, dtype: Any, lanes: int) -> None:
        self.buffers, self.lanes = program.buffers, lanes
        self.source = print_llvm(program, dtype, lanes)
        self.constants = program.constants(dtype)

    @property
    def address(self) -> int:
        with _LOCK:
            return _load(self.source).get_function_address("run")

    def assembly(self) -> str:
        """Return the machine code as text."""
        machine = _machine()
        return machine.emit_assembly(_parse(self.source, machine))


class Call:
    """A kernel tied to its arrays, so that running it from Python takes a microsecond."""

    def __init__(self, kernel: Kernel, count: int, arrays: dict[str, np.ndarray]) -> None:
        self._recipe = kernel, count, arrays
        pointers = [kernel.constants.ctypes.data]
        for name, buffer in kernel.buffers.items():
            array = arrays[name]
            size = buffer.rows * count**buffer.stepping * (1 if buffer.shared else kernel.lanes)
            fits = array.size == size and array.dtype == kernel.constants.dtype
            if not (fits and array.flags.c_contiguous and count > 0):
                raise ValueError(f"{name} must be {size} contiguous {kernel.constants.dtype}")
            pointers.append(array.ctypes.data)
        pointers += [0] * (MAX_BUFFERS - len(kernel.buffers))
        arguments = map(ctypes.c_void_p, pointers)
        self.run = functools.partial(_SIGNATURE(kernel.address), ctypes.c_int64(count), *arguments)

    def __reduce__(self) -> tuple[Any, ...]:
        return Call, self._recipe  # A copy must point at its own arrays.
