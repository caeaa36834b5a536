"""NumPy's products and small linear algebra, for traced arrays."""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from racing_env.compiler.ir.symbol import RecordingError
from racing_env.compiler.trace.array import (
    FUNCTIONS,
    floats,
    is_symbolic,
    numbers,
    objects,
    plain,
    traced,
)
from racing_env.compiler.trace.lookup import Stored, stored
from racing_env.compiler.trace.trace import Element, check_size
from racing_env.compiler.trace.watch import may_raise

#: A matrix with more entries that are not zero is multiplied by a loop.
MAX_UNROLLED_ENTRIES = 400
#: The most unknowns in `solve`, `inv`, `det` and `cholesky`, whose work grows with their cube.
MAX_UNKNOWNS = 20


class _Factor:
    """An entry in NumPy's own sums of products, where a fixed 0 or 1 costs nothing."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __mul__(self, other: Any) -> "_Factor":
        a, b = self.value, getattr(other, "value", other)
        if _is(a, 0) or _is(b, 0):
            return _Factor(0)
        return _Factor(b if _is(a, 1) else a if _is(b, 1) else a * b)

    def __add__(self, other: Any) -> "_Factor":
        a, b = self.value, getattr(other, "value", other)
        return _Factor(b if _is(a, 0) else a if _is(b, 0) else a + b)

    __rmul__, __radd__ = __mul__, __add__


def _is(entry: Any, number: int) -> bool:
    return not isinstance(entry, Element) and entry == number


def _by_numpy(function: Callable[..., Any], *arrays: Any) -> Any:
    factors = (np.asarray(np.frompyfunc(_Factor, 1, 1)(numbers(x)), object) for x in arrays)
    result = np.asarray(function(*factors), object)
    values = [getattr(entry, "value", entry) for entry in result.flat]
    return objects(values).reshape(result.shape)


def _by_loops(matrix: Any, other: Any) -> Any:
    """Return matrix @ other, as an operation for each column, if the matrix is large; else None."""
    if matrix.ndim != 2 or other.ndim not in (1, 2) or matrix.shape[1] != len(other):
        return None
    if matrix.size <= max(MAX_UNROLLED_ENTRIES, other.size - 1) or not is_symbolic([matrix, other]):
        return None
    columns = numbers(other).reshape(len(other), -1).T
    if matrix.is_constant:
        if np.count_nonzero(plain(matrix)) <= MAX_UNROLLED_ENTRIES:
            return None
        matrix = stored(matrix, next(x.tracer for x in columns.flat if isinstance(x, Element)))
    if not isinstance(matrix, Stored) or (view := matrix.as_view()) is None:
        return None
    add = matrix.tracer.add
    products = [add("product", column.tolist(), (view, len(matrix))) for column in columns]
    rows = [[add("item", [product], row) for product in products] for row in range(len(matrix))]
    return objects(rows).reshape(len(matrix), *other.shape[1:])


def _product(function: Callable[..., Any], first: Any, second: Any) -> Any:
    a, b = traced(first), traced(second)
    if (found := _by_loops(a, b)) is not None:
        return found
    if (found := _by_loops(b.T, a.T)) is not None:
        return found.T
    return _by_numpy(function, a, b)


def _convolve(first: Any, second: Any, mode: str = "full") -> Any:
    return _by_numpy(functools.partial(np.convolve, mode=mode), first, second)


def _einsum(subscripts: str, *arrays: Any, optimize: Any = False, dtype: Any = None) -> Any:
    if not isinstance(subscripts, str):
        raise RecordingError("np.einsum is given lists of axes; write its subscripts as text")
    arrays = tuple(x if dtype is None else traced(x).astype(dtype) for x in arrays)
    return _by_numpy(functools.partial(np.einsum, subscripts), *arrays)


def _cross(first: Any, second: Any, axis: int = -1) -> Any:
    a, b = (np.moveaxis(traced(x), axis, -1) for x in (first, second))
    if a.shape[-1] == b.shape[-1] == 2:
        return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]
    if not a.shape[-1] == b.shape[-1] == 3:
        raise ValueError(f"np.cross takes vectors of length 3, got shapes {a.shape} and {b.shape}")
    after, before = (..., [1, 2, 0]), (..., [2, 0, 1])
    return np.moveaxis(a[after] * b[before] - a[before] * b[after], -1, axis)


def _norm(array: Any, ord: Any = None, axis: Any = None, keepdims: bool = False) -> Any:
    array, over = floats(array), {"axis": axis, "keepdims": keepdims}
    of_vectors = array.ndim == 1 if axis is None else np.size(axis) == 1
    if ord in (None, "fro") or (ord == 2 and of_vectors):
        return np.sqrt(np.sum(np.square(array), **over))
    if not of_vectors:
        raise RecordingError(
            f"a matrix's norm with ord={ord!r} has no compiled form; leave ord out"
        )
    if abs(ord) == math.inf:
        return (np.max if ord > 0 else np.min)(np.abs(array), **over)
    return np.sum(np.abs(array) ** ord, **over) ** (1 / ord) if ord else np.sum(array != 0, **over)


def _square(matrix: Any, name: str) -> Any:
    if name != "det":
        may_raise(np.linalg.LinAlgError)
    if matrix.ndim < 2 or matrix.shape[-1] != matrix.shape[-2]:
        raise np.linalg.LinAlgError(f"{name} takes a square matrix, got shape {matrix.shape}")
    if matrix.shape[-1] > MAX_UNKNOWNS:
        raise RecordingError(
            f"np.linalg.{name} compiles for up to {MAX_UNKNOWNS} rows, and this has shape "
            f"{matrix.shape}; invert the matrix beforehand, and capture that or make it a parameter"
        )
    return matrix


def _for_each_matrix(function: Callable[..., Any]) -> Callable[..., Any]:
    """Let a function of one matrix, and perhaps of a right-hand side, take stacks of them."""

    def on_stack(matrix: Any, *sides: Any) -> Any:
        matrix, sides = floats(matrix), tuple(map(floats, sides))
        if matrix.ndim <= 2:
            return function(matrix, *sides)
        return objects(
            [
                on_stack(one, *(x[at] if x.ndim == matrix.ndim else x for x in sides))
                for at, one in enumerate(matrix)
            ]
        )

    return on_stack


def _eliminate(rows: list[Any]) -> Any:
    """Make the rows upper triangular, with partial pivoting. Return the permutation's sign."""
    sign: Any = 1
    for j in range(len(rows)):
        for i in range(j + 1, len(rows)):
            if is_symbolic(rows[i][j]) or rows[i][j] != 0:
                swaps = np.abs(rows[i][j]) > np.abs(rows[j][j])
                pair = rows[j], rows[i]
                rows[j], rows[i] = (traced(np.where(swaps, *x)) for x in (pair[::-1], pair))
                sign = np.where(swaps, -sign, sign)[()]
        for i in range(j + 1, len(rows)):
            if is_symbolic(rows[i][j]) or rows[i][j] != 0:
                factor = np.where(rows[i][j] == 0, 0, rows[i][j] / rows[j][j])[()]
                rest = rows[i][j + 1 :] - factor * rows[j][j + 1 :]
                rows[i] = traced([0] * (j + 1) + list(rest))
    return sign


def _solve(matrix: Any, right: Any) -> Any:
    if not is_symbolic(matrix):
        return traced(np.linalg.inv(plain(matrix))) @ right
    size = len(_square(matrix, "solve"))
    rows = list(np.concatenate([matrix, right.reshape(len(right), -1)], axis=1))
    _eliminate(rows)
    found: list[Any] = []
    for i in reversed(range(size)):
        known = rows[i][i + 1 : size] @ traced(found) if found else 0
        found.insert(0, (rows[i][size:] - known) / rows[i][i])
    return objects(found).reshape(right.shape)


def _determinant(matrix: Any) -> Any:
    rows = list(_square(matrix, "det"))
    sign = _eliminate(rows)
    return math.prod((row[i] for i, row in enumerate(rows)), start=sign)


def _cholesky(matrix: Any) -> Any:
    matrix = _square(matrix, "cholesky")
    root = traced(np.zeros(matrix.shape))
    for j in range(len(matrix)):
        column = matrix[j:, j] - (root[j:, :j] @ root[j, :j] if j else 0)
        root[j:, j] = column / np.sqrt(column[0])
    return root


def _matrix_power(matrix: Any, exponent: int) -> Any:
    matrix = traced(matrix) if exponent >= 0 else np.linalg.inv(traced(matrix))
    check_size(abs(exponent))
    return functools.reduce(
        np.matmul, [matrix] * abs(exponent), np.eye(len(matrix), dtype=matrix.dtype)
    )


FUNCTIONS.update(
    matmul=functools.partial(_product, np.matmul),
    dot=functools.partial(_product, np.dot),
    convolve=_convolve,
    inner=lambda a, b: _by_numpy(np.inner, a, b),
    vdot=lambda a, b: traced(a).ravel() @ traced(b).ravel(),
    vecdot=lambda a, b, axis=-1: np.sum(traced(a) * traced(b), axis),
    tensordot=lambda a, b, axes=2: _by_numpy(functools.partial(np.tensordot, axes=axes), a, b),
    multi_dot=lambda arrays: functools.reduce(np.matmul, map(traced, arrays)),
    einsum=_einsum,
    cross=_cross,
    norm=_norm,
    vector_norm=lambda x, *, ord=2, axis=None: _norm(np.ravel(x) if axis is None else x, ord, axis),
    matvec=lambda matrix, x: (traced(matrix) @ traced(x)[..., np.newaxis])[..., 0],
    solve=_for_each_matrix(_solve),
    inv=_for_each_matrix(lambda matrix: _solve(_square(matrix, "inv"), np.eye(len(matrix)))),
    det=_for_each_matrix(_determinant),
    cholesky=_for_each_matrix(_cholesky),
    matrix_power=_matrix_power,
)
