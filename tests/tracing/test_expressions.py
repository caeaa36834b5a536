"""Every operation at edge values, and random expressions of them, against NumPy."""

import functools
import itertools
from typing import NamedTuple

import numpy as np

from tests.tracing.harness import Batch

EDGES = [0.0, -0.0, 1, -1, 2, -2, 3, 0.5, -0.5, 0.1, 2.5, 1e-20, 88, -88, 1e5, 1e30, -1e30]
EDGES += [np.inf, -np.inf, np.nan]
UNARY = {
    name: getattr(np, name)
    for name in (
        *("negative", "absolute", "square", "sqrt", "cbrt", "reciprocal", "sign", "signbit"),
        *("floor", "ceil", "rint", "trunc", "round", "radians", "degrees", "sin", "cos", "tan"),
        *("arcsin", "arccos", "arctan", "sinh", "cosh", "tanh", "arcsinh", "arccosh", "arctanh"),
        *("exp", "exp2", "expm1", "log", "log2", "log10", "log1p", "isnan", "isinf", "isfinite"),
        *("nan_to_num", "logical_not"),
    )
}
BINARY = {
    name: getattr(np, name)
    for name in (
        *("add", "subtract", "multiply", "divide", "floor_divide", "remainder", "fmod", "power"),
        *("maximum", "minimum", "fmax", "fmin", "hypot", "arctan2", "copysign", "logaddexp"),
        *("heaviside", "less", "less_equal", "greater", "greater_equal", "equal", "not_equal"),
        *("logical_and", "logical_or", "logical_xor"),
    )
}
CONSTANTS = [0, 1, 2, -3, 0.5, 0.1, np.inf]
#: Each takes two vectors of three and returns one.
ON_VECTORS = {
    "cross": lambda a, b: np.cross(a, b),
    "outer": lambda a, b: np.outer(a, b) @ a,
    "norm": lambda a, b: a * np.linalg.norm(b),
    "extremes": lambda a, b: np.array([a.min(), b.max(), a.sum()]),
    "sort": lambda a, b: np.sort(np.concatenate([a, b]))[::2],
    "where": lambda a, b: np.where(a > b[::-1], a, b),
    "clip": lambda a, b: np.clip(a, -1, b),
    "einsum": lambda a, b: np.einsum("ij,j->i", np.stack([a, b, a]), b),
    "argmax": lambda a, b: b - b[np.argmax(a)],
}


class Case(NamedTuple):
    """An operation on x and y, or on a fixed number in the place of either."""

    name: str
    first: float | None = None
    second: float | None = None

    def operands(self, state):
        pairs = zip(state, (self.first, self.second), strict=True)
        return [variable if fixed is None else fixed for variable, fixed in pairs]

    def __call__(self, state):
        x, y = self.operands(state)
        return [UNARY[self.name](x) if self.name in UNARY else BINARY[self.name](x, y)]


@functools.cache
def single_operations():
    cases = list(map(Case, UNARY | BINARY))
    for name in ("multiply", "divide", "remainder", "floor_divide", "power", "maximum", "arctan2"):
        cases += [Case(name, *pair) for c in CONSTANTS for pair in [(None, c), (c, None)]]
    return cases, Batch({str(case): lambda x, *, case=case: case(x) for case in cases}, 2)


def test_each_operation_at_edge_values(make_backend):
    points = np.array(list(itertools.product(EDGES, EDGES)), np.float32)
    cases, batch = single_operations()
    results = batch.run(make_backend(), points)
    for case in cases:
        found, (x, y) = results[str(case)][:, 0], map(np.abs, case.operands(points.T))
        with np.errstate(all="ignore"):
            (expected,) = np.array(case(points.T), float)
            right = np.isclose(found, expected, 3e-5, 2e-6, equal_nan=True)
            # Where neighbouring floats lie more than a period apart, only the range is promised.
            if case.name in ("sin", "cos", "tan"):
                right |= (x == np.float32(1e30)) & (
                    abs(found) <= (1e9 if case.name == "tan" else 1)
                )
            if case.name in ("remainder", "fmod"):
                right |= (x / y > 2**45) & np.isfinite(expected) & (np.abs(found) <= y)
        assert right.all(), f"{case} at {points[~right]} is {found[~right]}"


def random_expression(random, depth):
    """Return a tree, whose leaves are halves of the state or constants."""
    if not depth:
        return slice(0, 3) if random.random() < 0.5 else slice(3, 6)
    table = [UNARY, BINARY, ON_VECTORS][random.choice(3, p=[0.35, 0.4, 0.25])]
    name, first = random.choice(list(table)), random_expression(random, depth - 1)
    if table is UNARY:
        return str(name), first
    if table is BINARY and random.random() < 0.3:
        return str(name), first, random.choice([-2, -0.7, 0.3, 1.5, 3], 3).astype("f4")
    return str(name), first, random_expression(random, random.integers(depth))


def evaluate(tree, x, random=None):
    """With `random`, each result is off by about as much as compiled code's may be."""
    if not isinstance(tree, tuple):
        return x[tree] if isinstance(tree, slice) else tree
    operands = [evaluate(branch, x, random) for branch in tree[1:]]
    value = 1.0 * (UNARY | BINARY | ON_VECTORS)[tree[0]](*operands)
    if random is None:
        return value
    if tree[0] in ("remainder", "fmod"):
        value = np.where(np.abs(np.divide(*operands)) > 2**45, 0, value)
    value = value * random.choice([1 - 3e-6, 1 + 3e-6], 3) + random.choice([-1e-6, 1e-6], 3)
    return value.astype(np.float32)


@functools.cache
def random_cases():
    """Return trees, points, NumPy's results, and which of those no rounding on the way upsets."""
    random = np.random.default_rng(0)
    trees = {str(number): random_expression(random, 3) for number in range(60)}
    points = random.normal(0, 2, (32, 6))
    points = np.where(random.random(points.shape) < 0.2, random.choice(EDGES, (32, 6)), points)
    points = points.astype(np.float32)

    expected, sure = {}, {}
    with np.errstate(all="ignore"):
        for name, tree in trees.items():
            expected[name] = np.array([evaluate(tree, x) for x in points])
            nearby = points * random.choice([1 - 3e-6, 1 + 3e-6], (10, *points.shape)).astype("f4")
            others = [[evaluate(tree, x, random) for x in each] for each in nearby]
            others.append([evaluate(tree, x.astype(float)) for x in points])
            sure[name] = np.isclose(others, expected[name], 3e-4, 3e-4, equal_nan=True).all(axis=0)
    functions = {name: (lambda x, *, tree=tree: evaluate(tree, x)) for name, tree in trees.items()}
    return trees, Batch(functions, 6), points, expected, sure


def test_random_expressions(make_backend):
    trees, batch, points, expected, sure = random_cases()
    assert np.mean([sure[name] & np.isfinite(expected[name]) for name in trees]) > 0.5
    for name, found in batch.run(make_backend(), points).items():
        at = sure[name]
        np.testing.assert_allclose(
            found[at], expected[name][at], 2e-3, 2e-3, err_msg=str(trees[name])
        )
