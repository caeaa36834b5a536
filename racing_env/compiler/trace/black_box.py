"""Runs a function that cannot be traced as it is, on the array back end."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from racing_env.compiler.ir.memory import Component, Vector
from racing_env.compiler.ir.symbol import RecordingError, Symbol
from racing_env.compiler.trace.signature import Signature, Style


@dataclass(frozen=True)
class BlackBox:
    """Calls `function` with all rollouts at once if `batched`, and otherwise with each in turn.

    Attributes:
        cause: why it cannot be compiled, with the user's line.
    """

    function: Callable[..., Any]
    signature: Signature
    style: Style
    batched: bool
    cause: str

    def __call__(
        self, vectors: Sequence[Vector], k: Component, values: Mapping[str, Any]
    ) -> Vector:
        components = [component for vector in vectors for component in vector]
        if any(isinstance(component, Symbol) for component in components):
            raise RecordingError(self.cause)
        shape = np.broadcast_shapes(*map(np.shape, components))
        like = max(components, key=np.ndim)
        like = like if np.ndim(like) else np.zeros(1, np.result_type(like, np.float32))
        columns = np.empty_like(like, shape=(len(components), *shape))
        for index, component in enumerate(components):
            columns[index] = component
        columns = columns.reshape(len(components), -1)
        p = self.signature.plain_parameters(values, k)
        if self.batched:
            results = self.signature.call_batch(self.function, self.style, columns, p)
        else:
            call = self.signature.call_one
            rows = [call(self.function, self.style, one, p) for one in np.asarray(columns).T]
            results = np.array(rows, columns.dtype).T
        return list(results.reshape(len(results), *shape))
