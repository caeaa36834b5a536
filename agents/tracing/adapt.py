"""Finds a faithful way to run one of a user's functions for many rollouts at once.

What a function means is what it returns for one state, in plain NumPy. A trace, or a call on a
whole batch, is used only if it gives that result at some trial points.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

# These fill the table of functions that traced arrays have.
from agents.tracing import functions, linalg, lookup  # noqa: F401
from agents.tracing.black_box import BlackBox
from agents.tracing.lines import first_line, line_of
from agents.tracing.rebind import Rebinder
from agents.tracing.signature import ResultError, Signature, Style
from agents.tracing.trace import MixingError, Trace
from racing_env import checks
from racing_env.codegen.symbol import RecordingError

Adapted = Trace | BlackBox
#: Each trial point lies within one of these ranges, in turn.
_RANGES = [(0.1, 1.0), (-1.5, 1.5), (0.5, 3.0), (-20.0, 20.0)]
_NUM_POINTS = 8


def adapt(function: Any, signature: Signature, warn: bool = True) -> tuple[Adapted, int]:
    """Return `function` as a function of components, and the number of its results."""
    if not callable(function):
        raise TypeError(f"{signature.name} must be a function, got {function!r}")
    if signature.parameters and not signature.takes(function, 1) and signature.takes(function, 0):
        signature = replace(signature, parameters=None)  # It has no use for p.
    elif (
        not signature.parameters
        and not signature.takes(function, 0)
        and signature.takes(function, 1)
    ):
        raise TypeError(
            f"{signature.name} takes one argument too many. If that is p, give the problem its "
            "parameters={...}."
        )
    with np.errstate(all="ignore"):
        return _Trial(function, signature, warn).choose()


class _Trial:
    def __init__(self, function: Callable[..., Any], signature: Signature, warn: bool) -> None:
        self.function, self.signature, self.warn = function, signature, warn
        size, generator = sum(signature.sizes), np.random.default_rng(0)
        count = _NUM_POINTS
        while count in (size, *signature.sizes):  # so that no axis passes for another
            count += 1
        ranges = (_RANGES[point % len(_RANGES)] for point in range(count))
        self.points = np.array([generator.uniform(*bounds, size) for bounds in ranges])
        self.values = signature.parameters.values() if signature.parameters else {}
        self.p = signature.plain_parameters(self.values, 0)
        self.errors: list[Exception] = []

    def choose(self) -> tuple[Adapted, int]:
        style, expected = self._meaning()
        if expected and not _agree(expected, self._one_by_one(style)):
            cause = (
                f"{first_line(self.function)}it gives another result each time, as it draws random "
                "numbers or keeps a state; take randomness from w, and changing values from p"
            )
            if self.warn:
                checks.warn(f"{self.signature.name} cannot be compiled: {cause}")
            return self._black_box(style, expected, cause, repeatable=False)
        found = self._trace(style)
        if isinstance(found, Exception) and not expected:
            found = other if isinstance(other := self._trace(Style.LISTS), Trace) else found
        if isinstance(found, Exception):
            return self._black_box(style, expected, _explain(found), error=found)
        if not self._is_faithful(found, expected):
            cause = (
                f"{first_line(self.function)}it gives another result when it is traced; it may "
                "store floats in an array of ints, or depend on the type of its arguments"
            )
            return self._black_box(style, expected, cause)
        return found, len(found.results)

    def _meaning(self) -> tuple[Style, dict[int, list[float]]]:
        """Return the style in which the function works, and its results for single states."""
        on_arrays = self._one_by_one(Style.ARRAYS)
        if self.signature.parameters or self.signature.fields:
            return Style.ARRAYS, on_arrays
        on_lists = self._one_by_one(Style.LISTS)
        if not on_arrays:
            return (Style.LISTS if on_lists else Style.ARRAYS), on_lists
        if _agree(on_arrays, on_lists):
            return Style.ARRAYS, on_arrays
        # It applies + or * to whole vectors. Joining them is meant only if nothing goes unread.
        joined, added = self._trace(Style.LISTS), self._trace(Style.ARRAYS)
        if not (
            isinstance(joined, Trace) and isinstance(added, Trace) and self.signature.is_scalar
        ):
            return Style.ARRAYS, on_arrays
        if not (
            joined.inputs_read() >= added.inputs_read() and self._takes_batch(Style.LISTS, on_lists)
        ):
            return Style.ARRAYS, on_arrays
        if self.warn:
            checks.warn(
                f"{first_line(self.function)}{self.signature.name} applies + or * to vectors, "
                "which joins or repeats them as lists. To add, write np.add(x, u); "
                "to join, [*x, *u]."
            )
        return Style.LISTS, on_lists

    def _one_by_one(self, style: Style) -> dict[int, list[float]]:
        """Return the result at each trial point at which the function has one."""
        results = {}
        for number, point in enumerate(self.points):
            try:
                results[number] = self.signature.call_one(self.function, style, point, self.p)
            except Exception as error:  # A point may lie outside a map, or a root's domain.
                self.errors.append(error)
        return results

    def _trace(self, style: Style) -> Trace | Exception:
        errors: list[Exception] = []
        for function in (Rebinder()(self.function), self.function):
            try:
                return self.signature.trace(function, style)
            except MixingError as error:
                raise MixingError(f"{self.signature.name}: {line_of(error)}{error}") from None
            except Exception as error:  # Whatever the user's code raises.
                errors.append(error)
        return errors[0]

    def _is_faithful(self, trace: Trace, expected: dict[int, list[float]]) -> bool:
        columns = self.signature.split(self.points.T)
        results = trace([list(vector) for vector in columns], 0, self.values)
        found = np.array(np.broadcast_arrays(self.points[:, 0], *results)).T[:, 1:]
        # Rounding may carry one point across a jump.
        wrong = sum(not _agree({0: result}, {0: found[at]}) for at, result in expected.items())
        return wrong <= len(expected) // _NUM_POINTS

    def _batch(self, style: Style, points: np.ndarray) -> dict[int, Any]:
        try:
            columns = points.T.astype(np.float32)
            return dict(
                enumerate(self.signature.call_batch(self.function, style, columns, self.p).T)
            )
        except Exception as error:
            self.errors.append(error)
            return {}

    def _takes_batch(self, style: Style, expected: dict[int, list[float]]) -> bool:
        found = self._batch(style, self.points[list(expected)])
        return bool(found) and _agree(dict(enumerate(expected.values())), found)

    def _black_box(
        self,
        style: Style,
        expected: dict[int, list[float]],
        cause: str,
        repeatable: bool = True,
        error: Exception | None = None,
    ) -> tuple[BlackBox, int]:
        def box(style: Style, batched: bool, size: int) -> tuple[BlackBox, int]:
            return BlackBox(self.function, self.signature, style, batched, cause), size

        styles = [Style.LISTS, style] if not self.signature.parameters else [style]
        if expected:
            size = len(next(iter(expected.values())))
            batched = (s for s in styles if repeatable and self._takes_batch(s, expected))
            found = next(batched, None)
            return box(found or style, found is not None, size)
        if not isinstance(error, ResultError):
            for style in styles:  # It may be written for batches alone.
                if whole := self._batch(style, self.points):
                    self._refuse_mixing(style, whole)
                    return box(style, True, len(whole[0]))
        raise _relocated(self.signature.name, self.errors[0])

    def _refuse_mixing(self, style: Style, whole: dict[int, Any]) -> None:
        repeatable = _agree(whole, self._batch(style, self.points))
        if repeatable and not _agree(whole, self._batch(style, self.points[:3])):
            raise MixingError(
                f"{first_line(self.function)}{self.signature.name} mixes rollouts: its result for "
                "one depends on the others. Write it for one state."
            )


def _agree(first: dict[int, Any], second: dict[int, Any]) -> bool:
    """Tell whether results are equal, up to float32's rounding, at the points that both have."""
    for point in first.keys() & second.keys():
        a, b = np.asarray(first[point]), np.asarray(second[point])
        scale = np.abs(a[np.isfinite(a)]).max(initial=1e-3)
        if a.shape != b.shape or not np.allclose(a, b, 1e-3, 1e-4 * scale, equal_nan=True):
            return False
    return True


def _explain(error: Exception) -> str:
    """Return why tracing failed. NumPy wraps some errors in its own."""
    cause: BaseException | None = error
    while cause and not isinstance(cause, RecordingError):
        cause = cause.__cause__ or cause.__context__
    if cause:
        return f"{line_of(error)}{cause}"
    return (
        f"{line_of(error)}the state is given to code that needs real numbers "
        f"({type(error).__name__}: {error}); write that part in NumPy"
    )


def _relocated(name: str, error: Exception) -> Exception:
    """Return the user's own error, with the function and the line named."""
    if isinstance(error, ResultError):
        return error
    message = f"{name} fails for one state: {line_of(error)}{error}"
    if "too many indices" in str(error):
        message += ". x, u and w have one axis here, so write x[0] for x[:, 0]"
    try:
        relocated = type(error)(message)
    except TypeError:
        return error
    relocated.__cause__ = error
    return relocated
