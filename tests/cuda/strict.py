"""An array that computes with NumPy, and refuses what CuPy refuses.

Which functions and methods exist, and what arguments they take, is asked of the installed CuPy.
"""

import inspect

import cupy
import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin


def _is_scalar(value):
    """CuPy goes by the exact type, so a subclass of float is no scalar to it."""
    return type(value) in (bool, int, float, complex) or isinstance(value, np.generic)


def _unwrap(value):
    if isinstance(value, StrictArray):
        return value.host
    if type(value) in (list, tuple):
        return type(value)(map(_unwrap, value))
    if isinstance(value, np.ndarray) or (isinstance(value, float) and not _is_scalar(value)):
        raise TypeError(f"Unsupported type {type(value)}")
    return value


def _wrap(value):
    """Where NumPy returns a scalar, CuPy returns an array without axes."""
    if type(value) in (list, tuple):
        return type(value)(map(_wrap, value))
    return StrictArray(np.asarray(value)) if isinstance(value, np.ndarray | np.generic) else value


def _forward(function):
    def call(*arguments, **options):
        options = {name: _unwrap(value) for name, value in options.items()}
        with np.errstate(all="ignore"):
            return _wrap(function(*_unwrap(arguments), **options))

    return call


#: CuPy calls a method of these functions' first argument, or of each of its members.
_NEED_AN_ARRAY = {"where", "clip", "broadcast_to", "stack", "concatenate", "sum", "zeros_like"}


def function(name):
    """Return the strict form of `cupy.<name>`."""
    real = getattr(cupy, name)

    def call(*arguments, **options):
        if inspect.isfunction(real):
            inspect.signature(real).bind(*arguments, **options)
        first = arguments[0]
        if isinstance(real, cupy.ufunc):
            if not all(isinstance(x, StrictArray) or _is_scalar(x) for x in arguments):
                raise TypeError(f"Unsupported type among {[type(x) for x in arguments]}")
        elif name in _NEED_AN_ARRAY:
            for member in first if isinstance(first, list | tuple) else [first]:
                if not isinstance(member, StrictArray):
                    raise TypeError(f"cupy.{name} needs a CuPy array, not {type(member)}")
        return _forward(getattr(np, name))(*arguments, **options)

    return call


class StrictArray(NDArrayOperatorsMixin):
    """Stands for `cupy.ndarray`. `transfers` lists each copy between host and device."""

    transfers = []  # noqa: RUF012

    def __init__(self, host):
        self.host = host

    def __array__(self, *_, **__):
        raise TypeError("Implicit conversion to a NumPy array is not allowed.")

    def __array_ufunc__(self, ufunc, method, *operands, **options):
        known = (isinstance(x, StrictArray | np.ndarray) or _is_scalar(x) for x in operands)
        if method != "__call__" or not hasattr(cupy, ufunc.__name__) or not all(known):
            return NotImplemented
        return function(ufunc.__name__)(*operands, **options)

    def __array_function__(self, called, types, arguments, options):
        known = all(issubclass(kind, StrictArray | np.ndarray) for kind in types)
        if not (known and hasattr(cupy, called.__name__)):
            return NotImplemented
        if called is np.asarray:
            return asarray(*arguments, **options)
        return function(called.__name__)(*arguments, **options)

    def __getattr__(self, name):
        if name.startswith("_") or not hasattr(cupy.ndarray, name):
            raise AttributeError(f"a CuPy array has no attribute {name!r}")
        found = getattr(self.host, name)
        return _forward(found) if callable(found) else _wrap(found)

    def __getitem__(self, index):
        index = _unwrap(index if isinstance(index, tuple) else (index,))
        # With an ellipsis, a single element comes as a view too.
        return StrictArray(self.host[index if any(i is ... for i in index) else (*index, ...)])

    def __setitem__(self, index, value):
        if not (isinstance(value, StrictArray) or np.ndim(value) == 0):
            raise ValueError("non-scalar numpy.ndarray cannot be used for fill")
        self.host[_unwrap(index)] = value.host if isinstance(value, StrictArray) else value

    def __len__(self):
        return len(self.host)

    def __iter__(self):
        return (self[i] for i in range(len(self)))

    def __bool__(self):
        return bool(self.get())

    def __float__(self):
        return float(self.get())

    def get(self):
        self.transfers.append(("download", self.host.size))
        return self.host.copy()

    def set(self, array):
        if not isinstance(array, np.ndarray) or array.dtype != self.host.dtype:
            raise TypeError(f"{array!r} cannot be set to a {self.host.dtype} array")
        if array.shape != self.host.shape or not self.host.flags.c_contiguous:
            raise ValueError("Shape mismatch, or an array that is not contiguous")
        self.transfers.append(("upload", array.size))
        self.host[...] = array


def asarray(values, dtype=None):
    if isinstance(values, StrictArray):
        return StrictArray(np.asarray(values.host, dtype))
    StrictArray.transfers.append(("upload", np.size(values)))
    return StrictArray(np.array(values, dtype))
