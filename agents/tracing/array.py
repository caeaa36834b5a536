"""The array that a user's function gets while it is traced.

It holds a NumPy array of objects, each a plain number or an `Element`, so that shapes, views and
broadcasting are NumPy's own. Where all are plain, the work is left to NumPy altogether.
"""

import inspect
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from agents.tracing.trace import (
    MAX_OPERATIONS,
    Element,
    as_number,
    check_size,
    elementwise,
    is_truth,
)
from racing_env.codegen.symbol import RecordingError, Symbol

#: NumPy's functions that need more than `elementwise`, by name. Other modules fill it.
FUNCTIONS: dict[str, Callable[..., Any]] = {}
_REARRANGING = {
    *("broadcast_to", "diagonal", "expand_dims", "flip", "fliplr", "flipud", "matrix_transpose"),
    *("moveaxis", "ravel", "reshape", "rot90", "squeeze", "swapaxes", "transpose"),
}
_METHODS = {
    *("all", "any", "argmax", "argmin", "argsort", "clip", "conj", "cumprod", "cumsum", "diagonal"),
    *("dot", "max", "mean", "min", "prod", "ravel", "repeat", "round", "searchsorted", "squeeze"),
    *("std", "sum", "swapaxes", "take", "trace", "var"),
}


class Traced(Symbol):
    """An array, or with no axes a single number, that may depend on the function's arguments."""

    def __init__(self, items: np.ndarray) -> None:
        self._items = items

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
    def dtype(self) -> np.dtype:
        if self.is_constant:
            return plain(self).dtype
        return np.dtype(bool if all(map(is_truth, self.items.flat)) else float)

    @property
    def T(self) -> Any:
        return self.transpose()

    @property
    def mT(self) -> Any:
        return self.swapaxes(-1, -2)

    @property
    def flat(self) -> Any:
        return self.ravel()

    def view_by(self, change: Callable[[np.ndarray], Any]) -> Any:
        """Return the array that `change` makes by rearranging the entries."""
        return wrap(change(self.items))

    def transpose(self, *axes: Any) -> Any:
        return self.view_by(lambda items: items.transpose(*axes))

    def reshape(self, *shape: Any, **options: Any) -> Any:
        return self.view_by(lambda items: items.reshape(*shape, **options))

    def copy(self, order: Any = "C") -> Any:
        """A large array cannot be changed, so it serves as its own copy."""
        return self if self.size > MAX_OPERATIONS else wrap(self.items.copy())

    def flatten(self, order: Any = "C") -> Any:
        return self.ravel(order).copy()

    def fill(self, value: Any) -> None:
        self[...] = value

    def sort(self, axis: int = -1) -> None:
        self[...] = call(np.sort, self, axis)

    def item(self, *index: Any) -> Any:
        if len(index) > 1:
            return self[index]
        return self.ravel()[index] if index else wrap(self.items.item())

    def tolist(self) -> Any:
        return [x.tolist() if isinstance(x, Traced) else x for x in self] if self.ndim else self

    def astype(self, dtype: Any, **_: Any) -> Any:
        if self.is_constant:
            return wrap(plain(self).astype(dtype))
        match np.dtype(dtype).kind:
            case "b":
                return self != 0
            case "i" | "u":
                return np.trunc(self + 0)
        return self.copy() if self.size > MAX_OPERATIONS else wrap(numbers(self))

    def __getattr__(self, name: str) -> Any:
        # An array of objects computes np.sin by calling each entry's `sin`, and so on.
        if name in _METHODS or isinstance(vars(np).get(name), np.ufunc):
            return lambda *arguments, **options: call(
                getattr(np, name), self, *arguments, **options
            )
        if not name.startswith("_") and self.is_constant:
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
                "a parameter or a large array is changed in place; assign the result to a new name"
            )
        if not is_symbolic(key):
            self.items[plain(key)] = objects(value)[()]
        elif isinstance(key, Traced) and key.dtype == bool and np.ndim(value) == 0:
            mask = key.reshape(key.shape + (1,) * (self.ndim - key.ndim))
            self.items[...] = objects(np.where(mask, value, self))
        else:
            raise RecordingError("the state chooses which entry is assigned to; write np.where")

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        if self.is_constant:
            return np.asarray(plain(self), dtype)
        if dtype is not None and np.dtype(dtype) != object:
            raise RecordingError(
                "the state is given to code that needs real numbers; write that part in NumPy"
            )
        holder = np.empty(self.size, object)
        for position, entry in enumerate(self.items.flat):
            holder[position] = wrap(entry)
        return holder.reshape(self.shape)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *operands: Any, **options: Any) -> Any:
        (out,) = options.pop("out", (None,))
        # A single number is immutable, so `v += 1` binds v to a new one. So does a plain array.
        if isinstance(out, Traced) and out.ndim:
            options["out"] = out
        if ufunc is np.matmul:
            options.pop("axes", None)  # which `@=` gives
        return call(ufunc if method == "__call__" else getattr(ufunc, method), *operands, **options)

    def __array_function__(self, function: Any, types: Any, operands: Any, options: Any) -> Any:
        return call(function, *operands, **options)

    def apply(self, name: str, *operands: Any) -> Any:
        return wrap(elementwise(operands[0], self.items))  # A `Table` is looked up.

    def __round__(self, digits: int | None = None) -> Any:
        return call(np.round, self, digits or 0)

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


def wrap(value: Any) -> Any:
    """Return NumPy's result as the user's function is to see it."""
    if isinstance(value, Element):
        return Traced(np.asarray(value))
    if type(value) in (list, tuple):
        return type(value)(map(wrap, value))
    if type(value) is float:
        return np.float64(value)
    if not isinstance(value, np.ndarray) or value.dtype.kind not in "Obiuf":
        return value
    if value.dtype == object:
        if any(isinstance(entry, Traced) for entry in value.flat):  # as `__array__` made them
            value = objects(value)
        return Traced(value) if value.ndim else wrap(value[()])
    if value.size > MAX_OPERATIONS:
        value = value.view(np.ndarray)
        value.flags.writeable = False
        return Traced(value)
    return Traced(value.astype(object)) if value.ndim else value[()]


def traced(value: Any) -> Any:
    """Return anything like an array as a `Traced` one, or as a NumPy scalar."""
    if isinstance(value, Traced):
        return value
    return wrap(objects(value) if is_symbolic(value) else np.asarray(plain(value)))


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
        return np.array(items.tolist()).reshape(items.shape) if items.dtype == object else items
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


def call(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Return the result of one of NumPy's functions, whose arguments may be traced."""
    out, name = options.pop("out", None), getattr(function, "__name__", "")
    if options:
        arguments += _take_required(function, options)
    if name in _REARRANGING and isinstance(arguments[0], Traced):  # so that a view stays a view
        return arguments[0].view_by(lambda items: function(items, *plain(arguments[1:]), **options))
    chosen = options.pop("where", True) if isinstance(function, np.ufunc) else True
    is_constant = not is_symbolic([*arguments, *options.values()])
    result = wrap((_call_numpy if is_constant else _call_own)(function, *arguments, **options))
    if out is None:
        return result
    out[...] = result if chosen is True else FUNCTIONS["where"](chosen, result, out)
    return out


def _take_required(function: Callable[..., Any], options: dict[str, Any]) -> tuple[Any, ...]:
    """Take the arguments that have no default out of `options`, in order."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # It has no signature to read.
        return ()
    required = (x.name for x in parameters if x.default is x.empty)
    return tuple(options.pop(name) for name in required if name in options)


def _call_numpy(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    given = plain(arguments)
    result = function(*given, **{key: plain(value) for key, value in options.items()})
    if result is None and arguments and isinstance(arguments[0], Traced):
        arguments[0][...] = given[0]  # It works in place, as np.fill_diagonal does.
    return result


def _call_own(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    name = getattr(function, "__name__", "")
    if isinstance(owner := getattr(function, "__self__", None), np.ufunc):
        name, arguments = f"ufunc.{name}", (owner, *arguments)
    if name in FUNCTIONS:
        try:
            return FUNCTIONS[name](*arguments, **options)
        except TypeError as error:
            if error.__traceback__ and error.__traceback__.tb_next:
                raise  # It took the arguments, and failed further on.
        raise RecordingError(
            f"np.{name} has no compiled form with these options; write it without them"
        )
    is_simple = isinstance(function, np.ufunc) and not function.signature and function.nout == 1
    if not is_simple or options.keys() - {"dtype"}:
        raise RecordingError(f"np.{name} has no compiled form; write it with other functions")
    return elementwise(function, *map(objects, arguments))
