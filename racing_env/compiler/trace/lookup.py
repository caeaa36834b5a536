"""Arrays that stay in memory, and indices that depend on the state."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from racing_env.compiler.ir.memory import Constant
from racing_env.compiler.ir.symbol import RecordingError
from racing_env.compiler.trace.array import (
    FUNCTIONS,
    Traced,
    floats,
    is_symbolic,
    objects,
    plain,
    traced,
    wrap,
)
from racing_env.compiler.trace.lines import current_line
from racing_env.compiler.trace.trace import (
    MAX_OPERATIONS,
    Element,
    Tracer,
    View,
    as_number,
    check_size,
    constant_of,
    elementwise,
)
from racing_env.compiler.trace.watch import may_raise

#: An axis is indexed in float32, which counts exactly up to this.
MAX_ENTRIES = 2**24


class Stored(Traced):
    """A view of a parameter or of a constant, whose entries are read only where they are used.

    It holds each entry's position in the source, to which `terms` add positions × strides.
    """

    def __init__(
        self,
        tracer: Tracer,
        source: str | Constant,
        dtype: np.dtype,
        positions: np.ndarray,
        terms: tuple[tuple[Element, int], ...] = (),
    ) -> None:
        super().__init__(positions, dtype)
        self.tracer, self.source, self.terms = tracer, source, terms

    @classmethod
    def of(cls, tracer: Tracer, source: str | Constant, like: np.ndarray) -> Any:
        """Return the whole of a source that has the shape and the type of `like`."""
        positions = np.arange(like.size, dtype=np.int32).reshape(like.shape)
        return cls(tracer, source, like.dtype, positions).view_by(np.asarray)

    @functools.cached_property
    def items(self) -> np.ndarray:
        check_size(self.size)
        indices, strides = [i for i, _ in self.terms], tuple(stride for _, stride in self.terms)

        def read(position: int) -> Element:
            entry = self.tracer.add("read", indices, View(self.source, position, strides))
            return entry != 0 if self.dtype == bool else entry

        items = np.asarray(elementwise(read, self._items))
        items.flags.writeable = False
        return items

    @property
    def is_constant(self) -> bool:
        return False

    def astype(self, dtype: Any, **options: Any) -> Any:
        if self.size > MAX_OPERATIONS and np.dtype(dtype) in (np.float32, np.float64, self.dtype):
            return Stored(self.tracer, self.source, np.dtype(dtype), self._items, self.terms)
        return super().astype(dtype, **options)

    def view_by(self, change: Callable[[np.ndarray], Any]) -> Any:
        positions = change(self._items)
        if isinstance(positions, list | tuple):
            return type(positions)(self._at(part, self.terms) for part in positions)
        return self._at(positions, self.terms)

    def as_view(self) -> View | None:
        """Return the strides of its axes, if its entries are evenly spaced and fixed."""
        if self.terms or self._strides is None:
            return None
        return View(self.source, int(self._items.flat[0]), self._strides)

    def pick(self, key: tuple[Any, ...], indices: dict[int, Element]) -> Any:
        """Return `self[key]`, moved along each axis in `indices` by that many entries."""
        if self._strides is None:
            return _choose(self, key, indices)
        terms = tuple((index, self._strides[axis]) for axis, index in indices.items())
        return self._at(self._items[key], self.terms + terms)

    def _at(self, positions: Any, terms: tuple[tuple[Element, int], ...]) -> Any:
        view = Stored(self.tracer, self.source, self.dtype, np.asarray(positions), terms)
        return view if view.ndim else wrap(view.items[()], self.dtype)

    @functools.cached_property
    def _strides(self) -> tuple[int, ...] | None:
        strides = []
        for axis in range(self.ndim):
            steps = np.diff(self._items, axis=axis)
            if steps.size and steps.min() != steps.max():
                return None
            strides.append(int(steps.flat[0]) if steps.size else 0)
        return tuple(strides)


def stored(array: Traced, tracer: Tracer) -> Stored:
    """Return a constant array as one in memory. A large one cannot change, so that is kept."""
    if "stored" not in vars(array) or array.items.flags.writeable:
        values = plain(array)
        if values.size > MAX_ENTRIES:
            raise RecordingError(
                f"an array has {values.size:,} entries, and the limit is {MAX_ENTRIES:,}; "
                "make it coarser, or give the part nearby as a parameter"
            )
        vars(array)["stored"] = Stored.of(tracer, constant_of(values), values)
    return vars(array)["stored"]


def look_up(array: Traced, key: Any) -> Any:
    """Return `array[key]`, where the key depends on the arguments."""
    key = _spelled_out(key, array.ndim)
    chosen = [at for at, part in enumerate(key) if part is not None and not isinstance(part, slice)]
    columns = np.broadcast_arrays(*(objects(key[at]) for at in chosen))
    entries = [x for column in columns for x in column.flat if isinstance(x, Element)]
    if any(x.is_truth for x in entries):
        raise RecordingError(
            "a comparison picks entries, so that their number depends on the state; "
            "write np.where(mask, x, 0) for x[mask], or int(truth) for an index"
        )
    may_raise(IndexError)
    source = stored(array, entries[0].tracer) if array.is_constant else array
    axes = {at: sum(part is not None for part in key[:at]) for at in chosen}

    def one(*picked: Any) -> np.ndarray:
        fixed, indices = list(key), {}
        for at, index in zip(chosen, picked, strict=True):
            fixed[at] = 0 if isinstance(index, Element) else int(index)
            if isinstance(index, Element):
                detail = array.shape[axes[at]], current_line()
                indices[axes[at]] = index.tracer.add("index", [as_number(index)], detail)
        if isinstance(source, Stored):
            return source.pick(tuple(fixed), indices)
        return _choose(source, tuple(fixed), indices)

    results = [one(*picked) for picked in zip(*(column.flat for column in columns), strict=True)]
    if columns[0].ndim:
        # As in NumPy, the index arrays' axes stand in their place unless a slice parts them.
        stacked = objects(results).reshape(columns[0].shape + np.shape(results[0]))
        first = chosen[0] if chosen[-1] - chosen[0] == len(chosen) - 1 else 0
        count = columns[0].ndim
        return wrap(np.moveaxis(stacked, range(count), range(first, first + count)), array.dtype)
    return results[0]


def _spelled_out(key: Any, ndim: int) -> list[Any]:
    parts = list(key) if isinstance(key, tuple) else [key]
    for part in parts:
        if isinstance(part, slice) and is_symbolic(part):
            raise RecordingError(
                "a slice's end depends on the state or p.k; write i + np.arange(n)"
            )
    spare = ndim - sum(part is not None and part is not ... for part in parts)
    if spare < 0:
        raise IndexError(f"too many indices for an array with {ndim} axes")
    return [x for part in parts for x in ([slice(None)] * spare if part is ... else [part])]


def _choose(array: Traced, key: tuple[Any, ...], indices: dict[int, Element]) -> Any:
    """Pick among entries that are not in memory, by comparing the index with each position."""
    items = array.items
    for axis, index in indices.items():
        picked = items.take([0], axis)
        for position in range(1, items.shape[axis]):
            picked = elementwise(np.where, index >= position, items.take([position], axis), picked)
        items = picked
    picked = np.array(items[key], object)
    picked.flags.writeable = False  # NumPy's is a view, and this would not pass a change on.
    return wrap(picked, array.dtype)


def _take(array: Any, indices: Any, axis: int | None = None, mode: str = "raise") -> Any:
    array = traced(array)
    array, axis = (array.ravel(), 0) if axis is None else (array, axis % array.ndim)
    if mode != "raise":
        length = array.shape[axis]
        indices = np.clip(indices, 0, length - 1) if mode == "clip" else np.mod(indices, length)
    return array[(slice(None),) * axis + (indices,)]


def _search_sorted(array: Any, values: Any, side: str = "left") -> Any:
    """Count the entries below each value, by bisection."""
    array, values = traced(array), traced(values)
    count: Any = np.zeros(np.shape(values))[()]
    for power in reversed(range(len(array).bit_length())):
        trial = count + 2**power
        entry = array[(np.minimum(trial, len(array)) - 1).astype(int)]
        above = entry >= values if side == "left" else entry > values
        count = np.where(np.logical_or(trial > len(array), above), count, trial)
    return count


def _digitize(x: Any, bins: Any, right: bool = False) -> Any:
    bins = traced(bins)
    rising = _search_sorted(bins, x, "left" if right else "right")
    falling = len(bins) - _search_sorted(bins[::-1], x, "left" if right else "right")
    return np.where(bins[0] <= bins[-1], rising, falling)


def _interp(
    x: Any, xp: Any, fp: Any, left: Any = None, right: Any = None, period: Any = None
) -> Any:
    x, xp, fp = map(floats, (x, xp, fp))
    if period is not None:
        if is_symbolic([xp, fp]):
            raise RecordingError("np.interp takes period= only with fixed points; wrap x with %")
        x, order = x % abs(period), np.argsort(plain(xp) % abs(period))
        knots, values = plain(xp)[order] % abs(period), plain(fp)[order]
        xp = wrap(np.r_[knots[-1] - abs(period), knots, knots[0] + abs(period)])
        fp = wrap(np.r_[values[-1], values, values[0]])
    inside = fp[0] + 0 * x
    if len(xp) > 1:
        cell = np.clip(_search_sorted(xp, x, "right") - 1, 0, len(xp) - 2).astype(int)
        start, low = xp[cell], fp[cell]
        inside = low + (fp[cell + 1] - low) / (xp[cell + 1] - start) * (x - start)
    inside = np.where(x >= xp[-1], fp[-1], inside)
    inside = inside if right is None else np.where(x > xp[-1], right, inside)
    return np.where(x < xp[0], fp[0] if left is None else left, inside)


def interpolate(grid: Any, position: Any) -> Any:
    """Return a value between the entries of an array, by linear interpolation along each axis.

    It works in a problem's functions and outside them. Beyond the array it gives the edge's value.

    Args:
        grid: an array of any dimension. Axes beyond those of `position` are kept.
        position: an index for each leading axis, which need not be whole.
    """
    if is_symbolic(position) or isinstance(grid, Traced):
        grid = traced(grid)
    elif isinstance(grid, list | tuple):
        grid = traced(grid) if is_symbolic(grid) else np.array(grid)
    if not isinstance(position, list | tuple) and not np.ndim(position):
        position = [position]

    def blend(corner: tuple[Any, ...]) -> Any:
        axis = len(corner)
        if axis == len(position):
            return 1.0 * grid[corner]  # Differences of bytes would wrap round.
        low, share = cells[axis]
        below, above = blend((*corner, low)), blend((*corner, np.minimum(low + 1, last[axis])))
        return below + share * (above - below)

    last, cells = [length - 1 for length in np.shape(grid)], []
    if len(position) > len(last):
        raise ValueError(f"position has {len(position)} entries, but the grid {len(last)} axes")
    for coordinate, end in zip(position, last, strict=False):
        inside = np.clip(coordinate, 0, end)
        low = np.floor(np.fmax(inside, 0))
        cells.append((low.astype(int), inside - low))
    return blend(())


FUNCTIONS.update(
    look_up=look_up, take=_take, searchsorted=_search_sorted, digitize=_digitize, interp=_interp
)
