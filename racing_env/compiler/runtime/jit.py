"""Compiles programs for this CPU with llvmlite, the LLVM that Numba is built on."""

import ctypes
import functools
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import llvmlite
import llvmlite.binding as llvm
import numpy as np

from racing_env.compiler.ir.program import Program
from racing_env.compiler.ir.rows import RowProgram
from racing_env.compiler.printers.llvm.printer import BLOCK_LENGTH, print_llvm
from racing_env.compiler.runtime import cache
from racing_env.support.concurrency import compiler_call

_TYPES: tuple[Any, ...] = *[ctypes.c_void_p] * 3, ctypes.c_int64, *[ctypes.c_int32] * 3
_SIGNATURE = ctypes.CFUNCTYPE(None, *_TYPES)


@functools.cache
@compiler_call
def target() -> tuple[str, str]:
    """Return the CPU's name and features. Numba's variables override them here too."""
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    name = os.environ.get("NUMBA_CPU_NAME")
    features = "" if name else llvm.get_host_cpu_features().flatten()
    return name or llvm.get_host_cpu_name(), os.environ.get("NUMBA_CPU_FEATURES", features)


def vector_width() -> int:
    """Return how many float32 numbers one of this CPU's vector registers holds."""
    features = target()[1].split(",")
    return 16 if "+avx512f" in features else 8 if "+avx" in features else 4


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


@contextmanager
def _in_printed_order() -> Iterator[None]:
    """Switch LLVM's scheduler off, and on again for Numba.

    To save registers, it would finish one vector before it starts the next. But they are there to
    fill each other's waits, and a processor does not look that far ahead.
    """
    llvm.set_option("", "-enable-misched=false")
    try:
        yield
    finally:
        llvm.set_option("", "-enable-misched=true")


@functools.cache
def _load(source: str) -> Any:
    """Return an engine that holds the compiled `source`. It stays loaded for good."""
    machine = _machine()
    key = "\n".join([llvmlite.__version__, "in order", machine.triple, *target(), source])
    code = cache.load(key)
    if code is None:
        with _in_printed_order():
            code = machine.emit_object(_parse(source, machine))
        cache.save(key, code)
    engine = llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine)
    engine.add_object_file(llvm.ObjectFileRef.from_data(code))
    engine.finalize_object()
    return engine


@functools.cache
@compiler_call
def address_of(source: str, function: str) -> int:
    """Return the address of a function of the LLVM module `source`, compiling it if need be."""
    return _load(source).get_function_address(function)


def aligned(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Return zeros that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


class Kernel:
    """A program, printed for this CPU. `print_llvm` describes the function at its `address`."""

    def __init__(
        self,
        program: Program,
        dtype: Any,
        lanes: int,
        spread: bool = False,
        block_length: int = BLOCK_LENGTH,
    ) -> None:
        self.program, self.dtype, self.lanes = program, np.dtype(dtype), lanes
        self.source, self.frame_bytes = print_llvm(program, dtype, lanes, spread, block_length)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Kernel":
        return self  # It never changes, and is most of what a copy of an env would hold.

    @property
    def address(self) -> int:
        return address_of(self.source, "run")

    @compiler_call
    def assembly(self) -> str:
        """Return the machine code as text."""
        machine = _machine()
        with _in_printed_order():
            return machine.emit_assembly(_parse(self.source, machine))


class Call:
    """A row program tied to its arrays, so that running it from Python takes a microsecond.

    `arrays` has one for each buffer, and for each further input that the program reads by name.
    """

    def __init__(self, kernel: Kernel, count: int, arrays: dict[str, np.ndarray]) -> None:
        assert isinstance(kernel.program, RowProgram)
        self._recipe = kernel, count, arrays
        for name, buffer in kernel.program.buffers.items():
            array = arrays[name]
            size = buffer.rows * count**buffer.stepping * (1 if buffer.shared else kernel.lanes)
            fits = array.size == size and array.dtype == kernel.dtype
            if not (fits and array.flags.c_contiguous and count > 0):
                raise ValueError(f"{name} must be {size} contiguous {kernel.dtype}")
        with np.errstate(over="ignore"):
            self._arrays = [
                arrays[s.name] if s.data is None else np.ascontiguousarray(s.data, kernel.dtype)
                for s in kernel.program.external
            ]
        self._table = np.array([(array.ctypes.data, 0) for array in self._arrays], np.uint64)
        self._frame = aligned((kernel.frame_bytes,), np.uint8)
        values = self._table.ctypes.data, self._frame.ctypes.data, 0, 0, 0, count, 0
        self._call = functools.partial(
            _SIGNATURE(kernel.address), *(kind(x) for kind, x in zip(_TYPES, values, strict=True))
        )

    def run(self) -> None:
        self._call()

    def __reduce__(self) -> tuple[Any, ...]:
        return Call, self._recipe  # A copy must point at its own arrays.
