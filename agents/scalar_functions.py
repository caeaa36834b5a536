"""Lets a function that was written for single numbers, with `if` or `math.sin`, take arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from racing_env.codegen.functions import Vector
from racing_env.codegen.symbol import Symbol

# What NumPy says when an array is taken for one truth value or one number.
_COMPLAINTS = "truth value", "converted to Python scalars"


def for_arrays(function: Callable[..., Any], *trial: Vector) -> Callable[..., Any]:
    """Return `function` if it takes the arrays `trial`, or else a slow form of it that does."""
    try:
        with np.errstate(all="ignore"):
            function(*([component.copy() for component in vector] for vector in trial))
    except (TypeError, ValueError) as error:
        if not any(complaint in str(error) for complaint in _COMPLAINTS):
            raise
        return _OneByOne(function)
    return function


@dataclass(frozen=True)
class _OneByOne:
    function: Callable[..., Any]

    def __call__(self, *vectors: Vector) -> Any:
        components = [component for vector in vectors for component in vector]
        if any(isinstance(component, Symbol) for component in components):
            return self.function(*vectors)  # which fails, and names the cause
        arrays = np.broadcast_arrays(*map(np.asarray, components))
        results = []
        for numbers in map(iter, zip(*(array.flat for array in arrays), strict=True)):
            results.append(self.function(*(list(islice(numbers, len(v))) for v in vectors)))
        stacked = np.array(results, np.float32).T
        return stacked.reshape(*stacked.shape[:-1], *arrays[0].shape)
