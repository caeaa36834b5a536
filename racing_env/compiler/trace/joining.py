"""Decides whether a function gets its vectors as arrays, or as lists, which `+` joins."""

from collections.abc import Callable
from typing import Any, NamedTuple

from racing_env.compiler.trace.array import is_symbolic
from racing_env.compiler.trace.lines import first_line
from racing_env.compiler.trace.rebind import Rebinder
from racing_env.compiler.trace.signature import Style
from racing_env.compiler.trace.trace import Trace
from racing_env.compiler.trace.trial import Results, Trial, agree
from racing_env.support import checks


class Meaning(NamedTuple):
    """The style in which a function works, its results, and whether the other style differs."""

    style: Style
    results: Results
    is_the_only_style: bool


def meaning_of(trial: Trial, warn: bool) -> Meaning:
    """Return NumPy's meaning if that runs and has the right length, and else that on lists."""
    on_arrays = trial.one_by_one(Style.ARRAYS, trial.points)
    if trial.signature.parameters or trial.signature.fields:
        return Meaning(Style.ARRAYS, on_arrays, is_the_only_style=True)
    joins = _Joins(trial.function)
    on_lists = trial.one_by_one(Style.LISTS, trial.points, joins)
    differs = joins.has_joined or joins.has_repeated
    if trial.fits(on_arrays) or not on_lists or (on_arrays and not trial.fits(on_lists)):
        if warn and joins.has_joined and _might_mean_to_join(trial, on_arrays, on_lists):
            _warn(trial, "adds vectors, as NumPy does. To join them, write [*x, *u]")
        return Meaning(Style.ARRAYS, on_arrays, differs)
    if warn and joins.has_repeated:
        _warn(trial, "runs only on lists, which * repeats. To scale, write np.multiply(2, u)")
    elif warn and joins.has_joined and _drops_what_it_joins(trial):
        _warn(
            trial,
            "applies + to vectors that NumPy cannot add, so it joins them as lists, and one of "
            "them then has no effect. Check their lengths, or write [*x, *u]",
        )
    return Meaning(Style.LISTS, on_lists, differs)


def _warn(trial: Trial, text: str) -> None:
    checks.warn(f"{first_line(trial.function)}{trial.signature.name} {text}.")


def _might_mean_to_join(trial: Trial, on_arrays: Results, on_lists: Results) -> bool:
    """Tell whether the function makes as much sense on lists, which release 0.1 gave it."""
    if trial.signature.length or agree(on_arrays, on_lists):
        return False
    joins = _Joins(Rebinder()(trial.function))
    try:
        joined, added = trial.signature.trace(joins, Style.LISTS), trial.trace(Style.ARRAYS)
    except Exception:  # Whatever the user's code raises.
        return False
    if joins.has_fixed_part:  # That is an offset.
        return False
    if trial.signature.is_scalar:
        reads_all = joined.inputs_read() >= added.inputs_read()
        return reads_all and trial.takes_batch(Style.LISTS, on_lists)
    # Nobody lists only bare components.
    kinds = {operation and operation.name for operation in joined.last_operations()}
    return len(joined.results) > len(added.results) and kinds != {"input"}


def _drops_what_it_joins(trial: Trial) -> bool:
    joins = _Joins(Rebinder()(trial.function))
    try:
        return joins.has_unused(trial.signature.trace(joins, Style.LISTS))
    except Exception:  # Whatever the user's code raises.
        return False


class _Joins:
    """Calls `function` with lists that note where they are joined or repeated."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function
        self._vectors: tuple[list[Any], ...] = ()
        self._parts: list[list[Any]] = []
        self.has_repeated = False

    @property
    def has_joined(self) -> bool:
        return bool(self._parts)

    @property
    def has_fixed_part(self) -> bool:
        return not all(map(is_symbolic, self._parts))

    def __call__(self, *vectors: list[Any]) -> Any:
        self._vectors = vectors
        return self._function(*(_Noting(vector, self) for vector in vectors))

    def note(self, *parts: list[Any]) -> None:
        self._parts += map(list, parts)

    def has_unused(self, trace: Trace) -> bool:
        """Tell whether a part of an argument was joined, and `trace` depends on none of it."""
        read = {id(self._vectors[vector][index]) for vector, index in trace.inputs_read()}
        given = {id(x) for vector in self._vectors for x in vector}
        parts = (set(map(id, part)) for part in self._parts if part)
        return any(part <= given - read for part in parts)


class _Noting(list[Any]):
    def __init__(self, entries: list[Any], joins: _Joins) -> None:
        super().__init__(entries)
        self._joins = joins

    def __getitem__(self, key: Any) -> Any:
        found = super().__getitem__(key)
        return _Noting(found, self._joins) if isinstance(key, slice) else found

    def copy(self) -> "_Noting":
        return self[:]

    def __add__(self, other: Any) -> Any:
        return self._joined(self, other) if isinstance(other, list) else NotImplemented

    def __radd__(self, other: Any) -> Any:
        return self._joined(other, self) if isinstance(other, list) else NotImplemented

    def __iadd__(self, other: Any) -> Any:
        self._joins.note(self, other := list(other))
        return super().__iadd__(other)

    def __mul__(self, count: Any) -> Any:
        if not isinstance(count, int):
            return NotImplemented
        self._joins.has_repeated = True
        return _Noting(super().__mul__(count), self._joins)

    __rmul__ = __imul__ = __mul__

    def _joined(self, first: list[Any], second: list[Any]) -> "_Noting":
        self._joins.note(first, second)
        return _Noting([*first, *second], self._joins)
