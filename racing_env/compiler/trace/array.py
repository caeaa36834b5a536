"""The array that a user's function gets while it is traced.

It holds a NumPy array of objects, each a plain number or an `Element`, so that shapes, views and
broadcasting are NumPy's own. Beside that it holds the type which the real array would have.
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from racing_env.compiler.ir.symbol import RecordingError, Symbol
from racing_env.compiler.trace.dtypes import convert, infer
from racing_env.compiler.trace.trace import (
    MAX_OPERATIONS,
    Element,
    as_number,
    check_size,
    elementwise,
)
from racing_env.compiler.trace.watch import may_raise

#: NumPy's functions that need more than `elementwise`, by name, and the three operations to which
#: `Traced` defers: "call", "look_up" and "python_number". The modules built on this one fill it.
FUNCTIONS: dict[str, Callable[..., Any]] = {}
#: What a copy of a constant array can answer in its place.
_READ_ONLY = {"itemsize", "nbytes", "nonzero", "tobytes", "argpartition", "compress", "imag"}
_METHODS = {
    *("all", "any", "argmax", "argmin", "argsort", "clip", "conj", "cumprod", "cumsum", "diagonal"),
    *("dot", "max", "mean", "min", "prod", "ravel", "repeat", "round", "searchsorted", "squeeze"),
    *("std", "sum", "swapaxes", "take", "trace", "var"),
}


class Traced(Symbol):
    """An array, or with no axes a single number, that may depend on the function's arguments."""

    #: Whether it stands for one of Python's own numbers, which follow other rules than NumPy's.
    is_python = False

    def __init__(self, items: np.ndarray, dtype: Any = float) -> None:
        self._items, self.dtype = items, np.dtype(dtype)

    @property
    def items(self) -> np.ndarray:
        """The entries as objects. A large constant keeps its own type, and cannot be changed."""
        return self._items

    @property
    def is_constant(self) -> bool:
        items = self.items
        return items.dtype != object or not any(isinstance(x, Element) for x in items.flat)

    @property
    def shape(self) -> tuple[int, ...]:
        return self._items.shape

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    def size(self) -> int:
        return self._items.size

    @property
    def real(self) -> Any:
        return self

    @property
    def T(self) -> Any:
        return self.transpose()

    @property
    def mT(self) -> Any:
        return self.swapaxes(-1, -2)

    @property
    def flat(self) -> Any:
        flat = self.ravel()
        if not np.shares_memory(flat._items, self._items):  # It would not pass a change on.
            flat.items.flags.writeable = False
        return flat

    def view_by(self, change: Callable[[np.ndarray], Any]) -> Any:
        """Return the array that `change` makes by rearranging the entries."""
        return wrap(change(self.items), self.dtype)

    def transpose(self, *axes: Any) -> Any:
        return self.view_by(lambda items: items.transpose(*axes))

    def reshape(self, *shape: Any, **options: Any) -> Any:
        return self.view_by(lambda items: items.reshape(*shape, **options))

    def copy(self, order: Any = "C") -> Any:
        """A large array cannot be changed, so it serves as its own copy."""
        return self if self.size > MAX_OPERATIONS else wrap(self.items.copy(order), self.dtype)

    def is_laid_out(self, order: str) -> bool:
        return self._items.flags.c_contiguous if order == "C" else self._items.flags.f_contiguous

    def flatten(self, order: Any = "C") -> Any:
        return self.ravel(order).copy()

    def fill(self, value: Any) -> None:
        self[...] = value

    def sort(self, axis: int = -1) -> None:
        self[...] = np.sort(self, axis)

    def item(self, *index: Any) -> Any:
        if not index and self.size != 1:
            raise ValueError(f"an array of shape {self.shape} is taken for a single number")
        return as_python(self[index] if len(index) > 1 else self.ravel()[index or 0])

    def tolist(self) -> Any:
        return [x.tolist() for x in self] if self.ndim else self.item()

    def astype(self, dtype: Any, *, copy: bool = True, **_: Any) -> Any:
        dtype = np.dtype(dtype)
        if dtype == self.dtype and not copy:
            return self
        if self.is_constant:
            return wrap(plain(self).astype(dtype))
        return wrap(_converted(self, dtype), dtype)

    def __getattr__(self, name: str) -> Any:
        # An array of objects computes np.sin by calling each entry's `sin`, and so on.
        if name in _METHODS or isinstance(vars(np).get(name), np.ufunc):
            return lambda *arguments, **options: getattr(np, name)(self, *arguments, **options)
        if name in _READ_ONLY and self.is_constant:
            return getattr(plain(self), name)
        raise AttributeError(f"the attribute {name!r} of an array has no compiled form")

    def __len__(self) -> int:
        return len(self._items)

    def __iter__(self) -> Iterator[Any]:
        return map(self.__getitem__, range(len(self)))

    def __getitem__(self, key: Any) -> Any:
        if is_symbolic(key):
            return FUNCTIONS["look_up"](self, key)
        return self.view_by(lambda items: items[plain(key)])

    def __setitem__(self, key: Any, value: Any) -> None:
        if not self.items.flags.writeable:
            raise RecordingError(
                "a parameter, a large array or a row that the state chose is changed in place; "
                "assign the result to a new name"
            )
        if not is_symbolic(key):
            self.items[plain(key)] = _converted(value, self.dtype)[()]
        elif isinstance(key, Traced) and key.dtype == bool and np.ndim(value) == 0:
            mask = key.reshape(key.shape + (1,) * (self.ndim - key.ndim))
            self[...] = np.where(mask, wrap(_converted(value, self.dtype), self.dtype), self)
        else:
            raise RecordingError("the state chooses which entry is assigned to; write np.where")

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if self.is_constant:
            return np.asarray(plain(self), dtype)
        # Arithmetic on objects would add truth values as numbers, and never wrap round.
        is_faithful = self.dtype.kind in "fO" or self.dtype == int
        if not is_faithful or (dtype is not None and np.dtype(dtype) != object):
            raise RecordingError(
                "the state is given to code that needs real numbers; write that part in NumPy"
            )
        holder = np.empty(self.size, object)
        for position, entry in enumerate(self.items.flat):
            holder[position] = wrap(entry, self.dtype)
        return holder.reshape(self.shape)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        (out,) = options.pop("out", (None,))
        if np.ndim(out):  # A single number is immutable, so `v += 1` binds v to a new one.
            options["out"] = out
        if ufunc is np.matmul:
            options.pop("axes", None)  # which `@=` gives
        function = ufunc if method == "__call__" else getattr(ufunc, method)
        return self.__array_function__(function, (), operands, options)

    def __array_function__(self, function: Any, types: Any, operands: Any, options: Any) -> Any:
        return FUNCTIONS["call"](function, *operands, **options)

    def apply(self, name: str, *operands: Any) -> Any:
        return wrap(elementwise(operands[0], self.items))  # A `Table` is looked up.

    def __round__(self, digits: int | None = None) -> Any:
        return as_python(np.rint(self), int) if digits is None else np.round(self, digits)

    def __bool__(self) -> Any:
        return bool(plain(self)) if self.is_constant else super().__bool__()

    def __format__(self, _: str) -> str:
        return repr(self)  # A print for debugging does not stop the trace.

    def __float__(self) -> Any:
        return float(plain(self)) if self.is_constant else super().__float__()

    def __index__(self) -> int:
        if not self.is_constant:
            raise RecordingError(
                "the state is used as a Python int, such as a list's index, a slice's end or a "
                "loop's count; index a NumPy array instead, by i or by i + np.arange(n)"
            )
        return plain(self).__index__()

    def __deepcopy__(self, memo: Any) -> Any:
        return self.copy()

    def __copy__(self) -> Any:
        return self.copy()

    def __repr__(self) -> str:
        return f"<an array of shape {self.shape}, while its function is traced>"


def wrap(value: Any, dtype: np.dtype | None = None) -> Any:
    """Return NumPy's result as the user's function is to see it. Any objects are of `dtype`."""
    if type(value) in (list, tuple):
        return type(value)(wrap(part, dtype) for part in value)
    if isinstance(value, Element):
        value = np.asarray(value)
    is_typed = dtype is not None and dtype.kind != "O"
    if dtype is not None and is_typed and type(value) in (bool, int, float):
        return dtype.type(value)
    if type(value) is float:
        return np.float64(value)
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "Obiuf":
        return value
    if value.dtype == object:
        if not value.ndim and not isinstance(value[()], Element):
            return wrap(value[()], dtype)
        if is_typed:
            return Traced(value, dtype)
        if any(isinstance(entry, Traced) for entry in value.flat):  # as `__array__` made them
            return traced(value.tolist())
        return Traced(value, infer(value))
    if value.size > MAX_OPERATIONS:
        value = value.view(np.ndarray)
        value.flags.writeable = False
        return Traced(value, value.dtype)
    return Traced(value.astype(object), value.dtype) if value.ndim else value[()]


def traced(value: Any) -> Any:
    """Return anything like an array as a `Traced` one, or as a NumPy scalar."""
    if isinstance(value, Traced):
        return Traced(value.items, value.dtype) if value.is_python else value
    if not is_symbolic(value):
        return wrap(np.asarray(plain(value)))
    if isinstance(value, list | tuple):
        dtype = np.asarray(example_of(value)).dtype
        return wrap(convert(objects(value), dtype), dtype)
    return wrap(value)


def floats(value: Any) -> Any:
    """Return the same in floats, as NumPy's functions take whole numbers before they compute."""
    value = traced(value)
    return value if value.dtype.kind == "f" else value.astype(float)


def as_python(value: Any, kind: type | None = None) -> Any:
    """Return a single number as Python's own bool, int or float, by default as `item` does."""
    if not isinstance(value, Traced):
        return kind(value) if kind else np.asarray(value).item()
    if kind is int and value.dtype.kind == "f":
        may_raise(ValueError, OverflowError)
    kind = kind or {"b": bool, "i": int, "u": int}.get(value.dtype.kind, float)
    return FUNCTIONS["python_number"](convert(value.items, np.dtype(kind)), kind)


def example_of(value: Any) -> Any:
    """Return a nest like `value`, with ones of the same type for what depends on the arguments."""
    if isinstance(value, list | tuple):
        parts = [example_of(part) for part in value]
        return tuple(parts) if isinstance(value, tuple) else parts
    if not isinstance(value, Traced | Element | np.ndarray) or not is_symbolic(value):
        return plain(value)
    value = wrap(value)
    one = np.ones((), infer(value.items) if value.dtype == object else value.dtype)
    return one.item() if value.is_python else np.broadcast_to(one, value.shape)[()]


def _converted(value: Any, dtype: np.dtype) -> np.ndarray:
    if dtype == np.float16 and is_symbolic(value) and traced(value).dtype != dtype:
        raise RecordingError("the state is rounded to float16; use float32 or float")
    return convert(objects(value), dtype)


def is_symbolic(value: Any) -> bool:
    """Tell whether anything in a nest of lists, tuples and slices depends on the arguments."""
    if isinstance(value, Traced):
        return not value.is_constant
    if isinstance(value, slice):
        return is_symbolic([value.start, value.stop, value.step])
    if isinstance(value, np.ndarray):
        return value.dtype == object and any(map(is_symbolic, value.flat))
    return isinstance(value, Element) or (
        isinstance(value, list | tuple) and any(map(is_symbolic, value))
    )


def plain(value: Any) -> Any:
    """Return a nest of constants with NumPy's own arrays in it."""
    if isinstance(value, Traced):
        items = value.items
        if value.dtype == object:
            return np.array(items.tolist()).reshape(items.shape)
        return items.astype(value.dtype, copy=False)
    return type(value)(map(plain, value)) if type(value) in (list, tuple) else value


def objects(value: Any) -> np.ndarray:
    """Return anything like an array as one of elements and plain numbers."""
    if isinstance(value, Traced):
        value = value.items
    elif isinstance(value, list | tuple) and value:
        return np.stack([objects(entry) for entry in value])
    elif isinstance(value, np.ndarray) and value.dtype == object:
        return objects(value.tolist()).reshape(value.shape)
    array = np.asarray(value)
    check_size(array.size)
    return array.astype(object, copy=False)


def numbers(value: Any) -> np.ndarray:
    """Return the same with truth values as 0 or 1."""
    return np.asarray(elementwise(as_number, objects(value)), object)
