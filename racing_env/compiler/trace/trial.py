"""Runs a user's function at trial points: on single states, on stand-ins, and on batches."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from racing_env.compiler.ir.symbol import RecordingError
from racing_env.compiler.trace.rebind import Rebinder
from racing_env.compiler.trace.signature import Signature, Style
from racing_env.compiler.trace.trace import Trace
from racing_env.compiler.trace.watch import UnsafeError, Watch, watched

#: A function's results, by the number of each trial point at which it has any.
Results = dict[int, Any]
#: Each trial point lies within one of these ranges, in turn.
_RANGES = [(0.1, 1.0), (-1.5, 1.5), (0.5, 3.0), (-20.0, 20.0)]
_NUM_POINTS = 8
#: A trace is also tried this many times as far out, where a map ends or a rare case begins.
_FAR = 1_000
#: That is done at this step of the horizon.
_LATER = 3
#: Rollouts that would change the others' results, if a function of a batch mixed them.
_OUTLIERS = (math.nan, 1e6, -1e6, 0)


class UnrepeatableError(RecordingError):
    def __init__(self) -> None:
        super().__init__(
            "it gives another result each time, as it draws random numbers or keeps a state; "
            "take randomness from w, and changing values from p"
        )


class Trial:
    """A function, its trial points, and the `errors` that it has raised at them."""

    def __init__(self, function: Callable[..., Any], signature: Signature) -> None:
        self.function, self.signature = function, signature
        size, generator = sum(signature.sizes), np.random.default_rng(0)
        count = _NUM_POINTS
        while count in (size, *signature.sizes):  # so that no axis passes for another
            count += 1
        ranges = (_RANGES[point % len(_RANGES)] for point in range(count))
        self.points = np.array([generator.uniform(*bounds, size) for bounds in ranges])
        self.values = signature.parameters.values() if signature.parameters else {}
        self.p = signature.plain_parameters(self.values, 0)
        self.errors: list[Exception] = []

    def one_by_one(
        self, style: Style, points: np.ndarray, function: Any = None, k: int = 0
    ) -> Results:
        """Return the results for single states, of `function` if one is given in its place."""
        results, p = {}, self.signature.plain_parameters(self.values, k) if k else self.p
        for number, point in enumerate(points):
            try:
                results[number] = self.signature.call_one(
                    function or self.function, style, point, p
                )
            except Exception as error:  # A point may lie outside a map, or a root's domain.
                self.errors.append(error)
        return results

    def fits(self, results: Results) -> bool:
        lengths = set(map(len, results.values()))
        return bool(lengths) and (not self.signature.length or lengths == {self.signature.length})

    def trace(self, style: Style) -> Trace:
        rebinders: list[Rebinder] = []

        def rebound() -> Trace:
            rebinders.append(Rebinder())
            return self.signature.trace(rebinders[-1](self.function), style)

        def on_numbers() -> Results:
            return self.one_by_one(style, self.points)

        try:
            trace = watched(rebound, on_numbers)
        except Exception as error:  # The stand-ins may be what it cannot work with.
            if isinstance(cause_of(error), UnsafeError):
                raise
            try:
                trace = watched(lambda: self.signature.trace(self.function, style), on_numbers)
            except Exception:
                raise error from error.__cause__
        if rebinders[0].has_drawn:
            raise UnrepeatableError
        return trace

    def faithful_trace(self, style: Style, expected: Results) -> Trace:
        trace, far = self.trace(style), _FAR * self.points
        there, beside = (
            self.one_by_one(style, points, k=_LATER) for points in (far, far * (1 + 1e-6))
        )
        steady = {  # Far out, rounding and overflow decide some results.
            at: result
            for at, result in there.items()
            if agree({at: result}, beside, 0.01) and not np.isnan(result).any()
        }
        if not (
            agree(expected, self._replay(trace, self.points, 0))
            and agree(steady, self._replay(trace, far, _LATER), 0.05)
        ):
            raise RecordingError(
                "it gives another result when it is traced. It may look at types, or at the text "
                "of a number; choose with np.where"
            )
        return trace

    def _replay(self, trace: Trace, points: np.ndarray, k: int) -> Results:
        vectors = [list(vector) for vector in self.signature.split(points.T)]
        results = trace(vectors, np.float64(k), self.values)
        return dict(enumerate(np.array(np.broadcast_arrays(points[:, 0], *results)).T[:, 1:]))

    def batch(self, style: Style, points: np.ndarray) -> Results:
        try:
            columns = self.signature.call_batch(self.function, style, points.T.astype("f4"), self.p)
        except Exception as error:  # Whatever the user's code raises.
            self.errors.append(error)
            return {}
        return dict(enumerate(columns.T))

    def takes_batch(self, style: Style, expected: Results) -> bool:
        points = self.points[list(expected)]
        watch = Watch()  # An exception that it catches would take all rollouts the same way.
        found = watch.run(lambda: self.batch(style, points))
        same = bool(found) and agree(dict(enumerate(expected.values())), found)
        return same and not watch.met and not self.mixes(style, points)

    def mixes(self, style: Style, points: np.ndarray) -> bool:
        """Tell whether the results for some points depend on what else is in the batch."""
        whole = self.batch(style, points)
        if not agree(whole, self.batch(style, points)):
            return False  # It is random, so there is no telling.
        for outlier in _OUTLIERS:
            padded = self.batch(style, np.pad(points, [(1, 1), (0, 0)], constant_values=outlier))
            if not agree(whole, {at - 1: result for at, result in padded.items()}):
                return True
        return not agree(whole, self.batch(style, points[:3]))


def agree(first: Results, second: Results, tolerance: float = 1e-3) -> bool:
    """Tell whether results are equal at the points that both have, by default as in float32."""
    for point in first.keys() & second.keys():
        a, b = np.asarray(first[point]), np.asarray(second[point])
        slack = 0.1 * tolerance * np.abs(a[np.isfinite(a)]).max(initial=1e-2)
        if a.shape != b.shape or not np.allclose(a, b, tolerance, slack, equal_nan=True):
            return False
    return True


def cause_of(error: Exception) -> BaseException | None:
    """Return the stand-ins' own error behind `error`, if any. NumPy wraps some in its own."""
    cause: BaseException | None = error
    while cause and not isinstance(cause, RecordingError):
        cause = cause.__cause__ or cause.__context__
    return cause
