"""Runs passes as they are written, on NumPy or CuPy arrays."""

from collections.abc import Mapping
from contextvars import copy_context
from typing import Any

import numpy as np

from racing_env.compiler.ir.loops import running_on
from racing_env.compiler.ir.memory import Array
from racing_env.compiler.runtime.backend import Backend, Memory, plain_if_trivial


class ArrayBackend(Backend):
    """One array operation at a time, and one row of the batch after another."""

    def __init__(self, xp: Any = np) -> None:
        super().__init__(xp)
        self.device = "cpu" if xp is np else "cuda"

    def run(self) -> None:
        copy_context().run(self._run)  # An interrupt can skip the exit of a `with`.

    def _run(self) -> None:
        # A rollout that overflows gets no weight, so it needs no warning.
        with running_on(self.xp), np.errstate(all="ignore"):
            for row in range(self.batch):
                buffers = {name: buffer[row] for name, buffer in self.buffers.items()}
                memory = memory_of(buffers, row_of(self.inputs, row), row_of(self._on_device, row))
                for name, iteration in self._schedule:
                    self.passes[name].function(memory._replace(iteration=iteration))


def row_of(inputs: Mapping[str, Any], row: int) -> dict[str, Any]:
    """Return what one row of a batch gets of each input."""
    return {name: array[row % len(array)] for name, array in inputs.items()}


def memory_of(
    buffers: Mapping[str, Any], inputs: Mapping[str, np.ndarray], on_device: Mapping[str, Any]
) -> Memory:
    """Return one row's memory, given its buffers and its inputs on the host and on the device."""
    arrays = {
        name: Array(array.reshape(-1), array.shape[1:])
        for name, array in {**buffers, **on_device}.items()
    }
    return Memory(arrays, lambda name: list(map(plain_if_trivial, inputs[name])))
