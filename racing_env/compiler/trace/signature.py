"""The arguments and the result of one of a problem's functions."""

import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import Enum, auto
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from racing_env.compiler.trace.array import Traced, objects
from racing_env.compiler.trace.parameters import Parameters
from racing_env.compiler.trace.trace import Trace, Tracer


class Style(Enum):
    """How a vector is handed over. On lists, `+` joins and `*` repeats."""

    ARRAYS = auto()
    LISTS = auto()


class ResultError(TypeError):
    """A function returns something of the wrong form."""


@dataclass(frozen=True)
class Signature:
    """A function takes vectors of these `sizes`, then perhaps `p`, and returns numbers.

    Attributes:
        name: for messages.
        is_scalar: whether it returns one number, as opposed to a vector.
        parameters: what `p` holds, or None if the function takes no `p`.
        fields: names by which the first vector's components can be read too.
        length: that of the vector that it must return, if that is known.
    """

    name: str
    sizes: tuple[int, ...]
    is_scalar: bool
    parameters: Parameters | None = None
    fields: tuple[str, ...] = ()
    length: int | None = None

    def fitted(self, function: Callable[..., Any]) -> "Signature":
        """Return the same without `p`, if `function` has no argument for that."""
        try:
            arguments = list(inspect.signature(function).parameters.values())
        except ValueError:  # It has no signature to read.
            arguments = []
        if any(each.kind is each.VAR_POSITIONAL for each in arguments):
            return self
        spare = [each for each in arguments if each.kind < each.VAR_POSITIONAL][len(self.sizes) :]
        if spare and spare[0].default is spare[0].empty and not self.parameters:
            raise TypeError(
                f"{self.name} takes one argument too many. If that is p, give the problem its "
                "parameters={...}."
            )
        # An argument with a default value of its own, as in `lambda x, Q=Q:`, keeps that.
        is_p = spare and any(spare[0].default is x for x in (None, spare[0].empty))
        return self if is_p or (spare and spare[0].name == "p") else replace(self, parameters=None)

    def trace(self, function: Callable[..., Any], style: Style) -> Trace:
        tracer = Tracer()
        inputs = (
            [tracer.add("input", detail=(number, index)) for index in range(size)]
            for number, size in enumerate(self.sizes)
        )
        vectors: list[Any] = [Traced(objects(elements)) for elements in inputs]
        p = [self.parameters.traced(tracer)] if self.parameters else []
        with np.errstate(all="ignore"):
            result = function(*self._styled(vectors, style), *p)
        self._check_form(result)
        return tracer.finish(self._flat(result, lambda part: list(objects(part).flat)))

    def plain_parameters(self, values: Mapping[str, Any], k: Any) -> list[Any]:
        return [self.parameters.plain(values, k)] if self.parameters else []

    def call_one(
        self, function: Callable[..., Any], style: Style, numbers: np.ndarray, p: Sequence[Any]
    ) -> list[float]:
        """Call `function` for one rollout, whose vectors `numbers` holds end to end."""
        result = function(*self._styled(self.split(numbers.copy()), style), *p)
        self._check_form(result)
        return self._flat(result, lambda part: np.asarray(part, float).ravel().tolist())

    def call_batch(
        self, function: Callable[..., Any], style: Style, columns: Any, p: Sequence[Any]
    ) -> Any:
        """Call it once for all the columns of `columns`, and return its results as columns too."""
        result = function(*self._styled(self.split(columns.copy()), style), *p)
        parts = [result] if self.is_scalar else list(result)
        stacked = np.empty_like(columns, shape=(len(parts), columns.shape[1]))
        for index, part in enumerate(parts):
            if part is None or np.shape(part) not in ((), columns.shape[1:]):
                raise ResultError(f"{self.name} must return one value for each rollout")
            stacked[index] = part
        return stacked

    def split(self, numbers: Any) -> list[Any]:
        return [numbers[start:end] for start, end in pairwise(accumulate(self.sizes, initial=0))]

    def _styled(self, vectors: list[Any], style: Style) -> list[Any]:
        if style is Style.LISTS:
            return list(map(list, vectors))
        if self.fields and isinstance(vectors[0], Traced | np.ndarray):
            first = vectors[0] if isinstance(vectors[0], Traced) else vectors[0].view(_Named)
            vars(first).update(zip(self.fields, vectors[0], strict=True))
            vectors[0] = first
        return vectors

    def _check_form(self, result: Any) -> None:
        if self.is_scalar:
            is_one = result is not None and sum(map(np.size, _leaves(result))) == 1
            if not is_one:
                raise ResultError(f"{self.name} must return one value, such as np.sum of its terms")
        elif not isinstance(result, list | tuple) and not np.ndim(result):
            raise ResultError(f"{self.name} must return a list or an array, even of one component")

    def _flat(self, result: Any, entries: Callable[[Any], list[Any]]) -> list[Any]:
        return [entry for part in _leaves(result) for entry in entries(part)]


class _Named(np.ndarray):
    """An array that can be given attributes."""


def _leaves(result: Any) -> list[Any]:
    if isinstance(result, list | tuple):
        return [leaf for part in result for leaf in _leaves(part)]
    return [result]
