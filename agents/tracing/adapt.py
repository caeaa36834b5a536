"""Finds a faithful way to run one of a user's functions for many rollouts at once.

What a function means is what it returns for one state, in plain NumPy. A trace, or a call on a
whole batch, is used only if it gives that result at some trial points.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

# These fill the table of functions that traced arrays have.
from agents.tracing import building, entrywise, linalg, lookup, reductions  # noqa: F401
from agents.tracing.black_box import BlackBox
from agents.tracing.lines import first_line, library_of, line_of
from agents.tracing.rebind import Rebinder
from agents.tracing.signature import ResultError, Signature, Style
from agents.tracing.trace import MixingError, Trace
from racing_env import checks
from racing_env.codegen.symbol import BranchingError, RecordingError

Adapted = Trace | BlackBox
#: A function's results, by the number of each trial point at which it has any.
Results = dict[int, Any]
#: Each trial point lies within one of these ranges, in turn.
_RANGES = [(0.1, 1.0), (-1.5, 1.5), (0.5, 3.0), (-20.0, 20.0)]
_NUM_POINTS = 8
#: A trace is also tried this many times as far out, where a map ends or a rare case begins.
_FAR = 1_000
#: Rollouts that would change the others' results, if a function of a batch mixed them.
_OUTLIERS = (math.nan, 1e6, -1e6, 0)


class _UnrepeatableError(RecordingError):
    def __init__(self) -> None:
        super().__init__(
            "it gives another result each time, as it draws random numbers or keeps a state; "
            "take randomness from w, and changing values from p"
        )


def adapt(function: Any, signature: Signature, warn: bool = True) -> tuple[Adapted, int]:
    """Return `function` as a function of components, and the number of its results."""
    if not callable(function):
        raise TypeError(f"{signature.name} must be a function, got {function!r}")
    with np.errstate(all="ignore"):
        return _Trial(function, signature.fitted(function), warn).choose()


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
        """Return a trace if there is a faithful one, and else the function as it is."""
        style, expected = self._meaning()
        try:
            if not _agree(expected, self._one_by_one(style, self.points), 1e-9):
                raise _UnrepeatableError
            trace = self._faithful_trace(style, expected)
        except MixingError as error:
            raise MixingError(f"{self.signature.name}: {line_of(error)}{error}") from None
        except Exception as error:  # Whatever the user's code raises.
            return self._black_box(style, expected, error)
        return trace, len(trace.results)

    def _meaning(self) -> tuple[Style, Results]:
        """Return the style in which the function works, and its results for single states."""
        on_arrays = self._one_by_one(Style.ARRAYS, self.points)
        if self.signature.parameters or self.signature.fields:
            return Style.ARRAYS, on_arrays
        on_lists = self._one_by_one(Style.LISTS, self.points)
        if on_lists and not on_arrays:
            return Style.LISTS, on_lists
        if _agree(on_arrays, on_lists):
            return Style.ARRAYS, on_arrays
        if length := self.signature.length:
            fits = all(len(result) == length for result in on_lists.values())
            return (Style.LISTS, on_lists) if fits else (Style.ARRAYS, on_arrays)
        if not self._means_to_join(on_lists):
            return Style.ARRAYS, on_arrays
        if self.warn:
            checks.warn(
                f"{first_line(self.function)}{self.signature.name} applies + or * to vectors, "
                "which joins or repeats them as lists. To add, write np.add(x, u); "
                "to join, [*x, *u]."
            )
        return Style.LISTS, on_lists

    def _means_to_join(self, on_lists: Results) -> bool:
        """Tell whether + on vectors is meant as on lists, by whether that makes sense."""
        try:
            joined, added = self._trace(Style.LISTS), self._trace(Style.ARRAYS)
        except Exception:  # Whatever the user's code raises.
            return False
        if not self.signature.is_scalar:  # Nobody lists plain numbers, or only bare components.
            kinds = {operation and operation.name for operation in joined.last_operations()}
            return None not in kinds and kinds != {"input"}
        return joined.inputs_read() >= added.inputs_read() and self._takes_batch(
            Style.LISTS, on_lists
        )

    def _one_by_one(self, style: Style, points: np.ndarray) -> Results:
        results = {}
        for number, point in enumerate(points):
            try:
                results[number] = self.signature.call_one(self.function, style, point, self.p)
            except Exception as error:  # A point may lie outside a map, or a root's domain.
                self.errors.append(error)
        return results

    # Traces

    def _trace(self, style: Style) -> Trace:
        rebind = Rebinder()
        try:
            trace = self.signature.trace(rebind(self.function), style)
        except Exception as error:  # The stand-ins may be what it cannot work with.
            try:
                trace = self.signature.trace(self.function, style)
            except Exception:
                raise error from error.__cause__
        if rebind.has_drawn:
            raise _UnrepeatableError
        return trace

    def _faithful_trace(self, style: Style, expected: Results) -> Trace:
        trace, far = self._trace(style), _FAR * self.points
        there, beside = (self._one_by_one(style, points) for points in (far, far * (1 + 1e-6)))
        steady = {  # Far out, rounding and overflow decide some results.
            at: result
            for at, result in there.items()
            if _agree({at: result}, beside, 0.01) and not np.isnan(result).any()
        }
        if not (
            _agree(expected, self._replay(trace, self.points))
            and _agree(steady, self._replay(trace, far), 0.05)
        ):
            raise RecordingError(
                "it gives another result when it is traced. It may store floats in an array of "
                "ints, catch an exception, or look at types; make arrays of floats, and choose "
                "with np.where"
            )
        return trace

    def _replay(self, trace: Trace, points: np.ndarray) -> Results:
        vectors = [list(vector) for vector in self.signature.split(points.T)]
        results = trace(vectors, np.float64(0), self.values)
        return dict(enumerate(np.array(np.broadcast_arrays(points[:, 0], *results)).T[:, 1:]))

    # Black boxes

    def _black_box(self, style: Style, expected: Results, error: Exception) -> tuple[BlackBox, int]:
        cause = (line_of(error) or first_line(self.function)) + _explain(error)
        if isinstance(error, _UnrepeatableError) and self.warn:
            checks.warn(f"{self.signature.name} cannot be compiled: {cause}")
        box = BlackBox(self.function, self.signature, style, batched=False, cause=cause)
        styles = [style] if self.signature.parameters else [Style.LISTS, style]
        if expected:
            # A branch on a whole batch, as by np.any, would take all rollouts the same way.
            branches = isinstance(error, BranchingError) and not library_of(error)
            if not (branches or isinstance(error, _UnrepeatableError)):
                usable = (each for each in styles if self._takes_batch(each, expected))
                box = next((replace(box, style=each, batched=True) for each in usable), box)
            return box, len(next(iter(expected.values())))
        for style in styles:  # It may be written for batches alone.
            if not isinstance(error, ResultError) and (whole := self._batch(style, self.points)):
                if self._mixes(style, self.points):
                    raise MixingError(
                        f"{first_line(self.function)}{self.signature.name} mixes rollouts: its "
                        "result for one depends on the others. Write it for one state."
                    ) from None
                return replace(box, style=style, batched=True), len(whole[0])
        raise _relocated(self.signature.name, self.errors[0]) from self.errors[0]

    def _batch(self, style: Style, points: np.ndarray) -> Results:
        try:
            columns = self.signature.call_batch(self.function, style, points.T.astype("f4"), self.p)
        except Exception as error:  # Whatever the user's code raises.
            self.errors.append(error)
            return {}
        return dict(enumerate(columns.T))

    def _takes_batch(self, style: Style, expected: Results) -> bool:
        points = self.points[list(expected)]
        found = self._batch(style, points)
        same = bool(found) and _agree(dict(enumerate(expected.values())), found)
        return same and not self._mixes(style, points)

    def _mixes(self, style: Style, points: np.ndarray) -> bool:
        """Tell whether the results for some points depend on what else is in the batch."""
        whole = self._batch(style, points)
        if not _agree(whole, self._batch(style, points)):
            return False  # It is random, so there is no telling.
        for outlier in _OUTLIERS:
            padded = self._batch(style, np.pad(points, [(1, 1), (0, 0)], constant_values=outlier))
            if not _agree(whole, {at - 1: result for at, result in padded.items()}):
                return True
        return not _agree(whole, self._batch(style, points[:3]))


def _agree(first: Results, second: Results, tolerance: float = 1e-3) -> bool:
    """Tell whether results are equal at the points that both have, by default as in float32."""
    for point in first.keys() & second.keys():
        a, b = np.asarray(first[point]), np.asarray(second[point])
        slack = 0.1 * tolerance * np.abs(a[np.isfinite(a)]).max(initial=1e-2)
        if a.shape != b.shape or not np.allclose(a, b, tolerance, slack, equal_nan=True):
            return False
    return True


def _explain(error: Exception) -> str:
    """Return why tracing failed. NumPy wraps some errors in its own."""
    cause: BaseException | None = error
    while cause and not isinstance(cause, RecordingError):
        cause = cause.__cause__ or cause.__context__
    if library_of(error) == "torch" or "torch." in line_of(error).partition("`")[2]:
        return "the state is given to torch; put the network among the parameters, as in p.net(x)"
    if library := library_of(error):
        return f"the state is given to {library}; write that part in NumPy"
    if cause:
        return str(cause)
    detail = f"{type(error).__name__}: {error}"
    return f"the state is given to code that needs real numbers ({detail}); write that in NumPy"


def _relocated(name: str, error: Exception) -> Exception:
    """Return the user's own error, with the function and the line named."""
    if isinstance(error, ResultError):
        return ResultError(*error.args)
    message = f"{name} fails for one state: {line_of(error)}{error}"
    if "too many indices" in str(error):
        message += ". x, u and w have one axis here, so write x[0] for x[:, 0]"
    if "(0,)" in str(error):
        message += ". w is empty unless the problem has noise"
    try:
        return type(error)(message)
    except TypeError:
        return ValueError(message)
