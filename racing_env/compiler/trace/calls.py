"""Calls of NumPy's functions on traced arrays.

The entries of a result come from `FUNCTIONS`. Its type and shape come from NumPy itself, which is
called on arrays of ones that have the types and shapes of the arguments.
"""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from racing_env.compiler.ir.symbol import RecordingError
from racing_env.compiler.trace.array import (
    FUNCTIONS,
    Traced,
    example_of,
    is_symbolic,
    objects,
    plain,
    wrap,
)
from racing_env.compiler.trace.dtypes import check_exact, convert, on_whole_numbers
from racing_env.compiler.trace.trace import elementwise
from racing_env.compiler.trace.watch import check_unused, expect_unused, may_raise

#: These give views, through which the array can be changed.
_REARRANGING = {
    *("broadcast_to", "diagonal", "expand_dims", "flip", "fliplr", "flipud", "matrix_transpose"),
    *("moveaxis", "ravel", "reshape", "rot90", "squeeze", "swapaxes", "transpose", "real"),
    *("array_split", "split", "hsplit", "vsplit", "unstack", "atleast_1d", "atleast_2d"),
}
#: These may give the array itself.
_PASSING = {"array", "asarray", "asanyarray", "ascontiguousarray"}


def call(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    """Return the result of one of NumPy's functions, whose arguments may be traced."""
    check_unused()
    out, name = options.pop("out", None), getattr(function, "__name__", "")
    if options:
        arguments += _take_required(function, options)
    if isinstance(function, np.ufunc) and len(arguments) == function.nin + 1:
        arguments, out = arguments[:-1], arguments[-1]
    if arguments and isinstance(first := arguments[0], Traced):
        if name == "ravel" and {*arguments[1:], *options.values()} & {"K", "A"} and first.ndim > 1:
            raise RecordingError("a traced array has no order in memory; ravel it in C or F order")
        is_view = name in _REARRANGING or (name == "diag" and first.ndim == 2)
        if is_view and not is_symbolic([*arguments[1:], *options.values()]):
            return first.view_by(lambda items: function(items, *plain(arguments[1:]), **options))
        if name in _PASSING and first.ndim:
            return _call_own(function, *arguments, **options)
    if name == "einsum" and len(arguments) == 2 and _only_rearranges(*arguments):
        return arguments[1].view_by(lambda items: np.einsum(arguments[0], items))
    chosen = options.pop("where", True) if isinstance(function, np.ufunc) else True
    is_constant = not is_symbolic([*arguments, *options.values()])
    result = (_call_numpy if is_constant else _call_own)(function, *arguments, **options)
    if out is None:
        return result
    result = result if chosen is True else call(np.where, chosen, result, out)
    if isinstance(out, np.ndarray) and out.dtype != object and is_symbolic(result):
        result = np.broadcast_to(result, out.shape).astype(out.dtype)
        expect_unused(out)  # It cannot hold the result, so `a += x` binds a to a new array.
        return result
    out[...] = result
    return out


def _only_rearranges(subscripts: Any, array: Any) -> bool:
    example = example_of(array)
    return isinstance(array, Traced) and np.may_share_memory(
        np.einsum(subscripts, example), example
    )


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
    return wrap(result)


def _call_own(function: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
    name = getattr(function, "__name__", "")
    if "raise" in np.geterr().values():
        may_raise(FloatingPointError)

    def on_examples(example: Callable[[Any], Any] = example_of, **changes: Any) -> Any:
        named = {key: example_of(value) for key, value in options.items()}
        try:
            with np.errstate(all="ignore"):
                return function(*map(example, arguments), **named | changes)
        except Exception:  # Ones may make a matrix singular, or lie outside an axis.
            return None

    # NumPy would copy a large array just to tell its type.
    like = None if name in _PASSING else on_examples()
    # A mask would be lost, and * on a np.matrix may be a matrix product.
    is_product = isinstance(like, np.matrix) and name == "multiply"
    if np.ma.isMaskedArray(like) or (is_product and all(map(np.ndim, example_of(arguments)))):
        raise RecordingError(f"the state meets a {type(like).__name__}; convert it with np.asarray")
    if isinstance(like, np.ndarray | np.generic):
        check_exact(name, like.dtype, lambda: _or_infinity(on_examples(_largest)))
    if isinstance(owner := getattr(function, "__self__", None), np.ufunc):
        return _as(like, _listed(f"ufunc.{name}", owner, *arguments, **options), name)
    if name in FUNCTIONS:
        return _as(like, _listed(name, *arguments, **options), name)
    is_simple = isinstance(function, np.ufunc) and not function.signature and function.nout == 1
    if not is_simple or options.keys() - {"dtype"}:
        raise RecordingError(f"np.{name} has no compiled form; write it with other functions")
    assert isinstance(function, np.ufunc)
    operands, kind = list(map(objects, arguments)), np.asarray(like).dtype.kind
    if options.get("dtype") is not None and kind != "b":
        operands = [convert(x, np.dtype(options["dtype"])) for x in operands]
    each = on_whole_numbers(function) if kind in "iu" else function
    return _as(like, elementwise(each, *operands), name)


def _listed(name: str, *arguments: Any, **options: Any) -> Any:
    if name not in FUNCTIONS:
        raise RecordingError(f"np.{name} has no compiled form; write it with other functions")
    try:
        return FUNCTIONS[name](*arguments, **options)
    except TypeError as error:
        if error.__traceback__ and error.__traceback__.tb_next:
            raise  # It took the arguments, and failed further on.
    raise RecordingError(
        f"np.{name} has no compiled form with these options; write it without them"
    )


def _as(like: Any, result: Any, name: str) -> Any:
    """Return `result` with the types of NumPy's result `like`, if there is one."""
    if isinstance(like, list | tuple) and isinstance(result, list | tuple):
        return type(result)(_as(*pair, name) for pair in zip(like, result, strict=True))
    if not isinstance(like, np.ndarray | np.generic) or like.dtype == object:
        return wrap(result)
    if not (isinstance(result, Traced) and result.dtype == like.dtype):
        result = wrap(convert(objects(result), like.dtype), like.dtype)
    if isinstance(like, np.matrix):  # It always has two axes.
        result = result.reshape(like.shape)
    if result.shape != like.shape:
        raise RecordingError(f"np.{name} has no compiled form for arrays of these shapes")
    return result


def _largest(value: Any) -> Any:
    """Return, in floats, the largest size that each entry of an argument can have."""
    example = np.asarray(example_of(value))
    if example.dtype.kind not in "biu" or (isinstance(value, int) and not example.ndim):
        return value
    is_narrow = is_symbolic(value) and example.dtype.kind != "b" and example.itemsize <= 2
    return np.abs(example.astype(float)) * (np.iinfo(example.dtype).max if is_narrow else 1)


def _or_infinity(value: Any) -> Any:
    return np.inf if value is None else np.abs(value)


FUNCTIONS["call"] = call
