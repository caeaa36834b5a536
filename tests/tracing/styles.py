"""Functions of a vector of six numbers within ±2, in the ways in which people write them."""

import copy
import functools
import math
from dataclasses import dataclass, field
from enum import IntEnum
from types import SimpleNamespace
from typing import NamedTuple

import numba
import numpy as np
import scipy.linalg
import scipy.special
from numpy.linalg import norm

from agents import Table, interpolate
from tests.tracing import helpers
from tests.tracing.helpers import skew

_random = np.random.default_rng(0)
A, GRID, CUBE = _random.normal(size=(6, 6)), _random.random((9, 11)), _random.random((5, 6, 7))
WIDE, LARGE = _random.normal(size=(70, 6)), _random.random((300, 400))
OCCUPIED, LABELS = GRID > 0.5, _random.integers(0, 4, (9, 11), np.uint8)
CENTRES, KNOTS = _random.normal(size=(4, 2)), np.array([-1.5, -0.2, 0.1, 1.0, 1.7])
SETTINGS = {"gains": A[0], "inner": SimpleNamespace(maps=[GRID])}
SLOPES, SCRATCH = Table([2.0, 3.0, 5.0], period=1), np.zeros(3)
PARAMETERS = {
    "gain": 1.5,
    "count": 2,
    "goal": np.array([0.3, -0.2]),
    "A": A,
    "wide": WIDE,
    "grid": GRID,
    "large": LARGE,
    "cube": CUBE,
    "occupied": OCCUPIED,
    "active": np.array([True, False, True, True]),
    "on": True,
    "centres": CENTRES,
    "knots": KNOTS,
    "slopes": SLOPES,
}


def cell(x):
    return np.floor((x[:2] + 2) * 2).astype(int)


def filled(x):
    out = np.zeros(6)
    out[:3] = x[3:]
    out[3] = np.sin(x[0])
    out[4:] += x[:2] * 2
    out[[0, 2]] *= x[5]
    return out


def views(x):
    position, velocity = x[:3], x[3:]
    velocity += 0.1 * position
    position *= 2
    first = x[0]
    first += 1
    return [*x, first]


def transforms(x):
    pose = np.eye(4)
    for angle in x[:3]:
        c, s = np.cos(angle), np.sin(angle)
        joint = np.identity(4)
        joint[:3, :3] = [[c, 0, s], [0, 1, 0], [-s, 0, c]]
        pose = pose @ joint @ np.array([[c, -s, 0, 0.3], [s, c, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]])
    return (pose @ np.append(x[3:], 1))[:3]


def rotated(x):
    q = x[:4] / norm(x[:4])
    return x[3:] + 2 * np.cross(q[1:], np.cross(q[1:], x[3:]) + q[0] * x[3:])


def runge_kutta(x):
    def rate(y):
        return np.r_[y[1], -np.sin(y[0])]

    y = np.asarray(x[:2], dtype=np.float64)
    k1 = rate(y)
    k2 = rate(y + 0.05 * k1)
    return y + 0.1 * k2


def masked(x):
    y = x.copy()
    y[y < 0] = 0
    y[x > 1] = x[0]
    return y


def with_scratch(x):
    SCRATCH[:] = x[:3]
    SCRATCH[0] += 1
    return SCRATCH * 2


def imports_late(x):
    import numpy as xp
    from numpy import zeros

    out = zeros(2)
    out[0] = xp.array([x[0], 1.0], dtype=float).sum()
    return out


def writes_out(x):
    y = np.empty(6)
    np.multiply(x, 2, out=y)
    np.clip(y, -1, 1, out=y)
    return y


def in_place_product(x):
    matrix = np.eye(2)
    matrix @= helpers.rotation(x[0])
    return matrix


def checked(x):
    assert isinstance(x, np.ndarray)
    assert x.shape == (6,)
    assert np.issubdtype(x.dtype, np.floating)
    return np.zeros(2, dtype=x.dtype) + np.atleast_2d(x)[:, :2].squeeze()


def make_closure(grid, weights):
    return lambda x: [grid[tuple(cell(x))] * weights.dot(x)]


def doubled(function):
    @functools.wraps(function)
    def wrapper(*arguments):
        return 2 * function(*arguments)

    return wrapper


def weighted(x, scale, grid=GRID):
    return np.array([scale * grid[int(x[0] + 2), 1]])


@numba.njit
def jitted(x):
    out = np.zeros(2)
    out[0] = x[0] * x[1]
    return out


class Axis(IntEnum):
    X, Y = 0, 1


class Pose(NamedTuple):
    position: np.ndarray
    heading: float

    def ahead(self):
        return self.position + np.array([np.cos(self.heading), np.sin(self.heading)])


class Body:
    GAINS = A[1]

    def __init__(self):
        self.grid, self.state = GRID, np.zeros(6)

    @property
    def speed(self):
        return norm(self.state[3:])

    @staticmethod
    def lifted(v):
        out = np.zeros(3)
        out[:2] = v
        return out

    @classmethod
    def gain_at(cls, x):
        return cls.GAINS[int(x + 2)]

    def step(self, x):
        out = np.zeros(2)
        out[0] = self.grid[int(x[0] + 2), 0]
        return out

    def __call__(self, x):
        self.state = x
        return [self.speed]


class Heavy(Body):
    def step(self, x):
        return super().step(x) + 1


@dataclass(frozen=True, slots=True)
class World:
    grid: np.ndarray = field(default_factory=lambda: GRID)

    def cost(self, x):
        return [self.grid[tuple(cell(x))]]


@dataclass(frozen=True)
class Quaternion:
    q: np.ndarray

    def __mul__(self, other):
        out = np.zeros(4)
        out[0] = self.q[0] * other.q[0] - self.q[1:] @ other.q[1:]
        out[1:] = self.q[0] * other.q[1:] + other.q[0] * self.q[1:] + skew(self.q[1:]) @ other.q[1:]
        return Quaternion(out)


BODY, HEAVY, WORLD, TURN = Body(), Heavy(), World(), Quaternion(np.array([0.6, 0, 0.8, 0]))
CLOSURE, DECORATED = make_closure(GRID, A[0]), doubled(filled)
PARTIAL = functools.partial(weighted, scale=2)


def mass(x):
    return np.array([[3 + np.cos(x[0]), x[1] / 4, 0], [x[1] / 4, 2, 0.3], [0, 0.3, 1 + x[2] ** 2]])


ORGANISED = {
    "np.zeros, then assignment": filled,
    "views changed in place": views,
    "4×4 transforms": transforms,
    "quaternion": rotated,
    "inner function": runge_kutta,
    "mask assignment": masked,
    "scratch array": with_scratch,
    "late import": imports_late,
    "out=": writes_out,
    "@=": in_place_product,
    "checks on the argument": checked,
    "closure": lambda x: CLOSURE(x),
    "decorator": lambda x: DECORATED(x),
    "partial": lambda x: PARTIAL(x),
    "numba": lambda x: jitted(x),
    "helper module": lambda x: [*helpers.rotation(x[0]) @ x[1:3], helpers.height(x)],
    "imported helper": lambda x: skew(x[:3]) @ x[3:],
    "nested settings": lambda x: [SETTINGS["gains"] @ x, SETTINGS["inner"].maps[0][*cell(x)]],
    "enum": lambda x: [x[Axis.Y]],
    "named tuple": lambda x: Pose(x[:2], x[2]).ahead(),
    "method": lambda x: BODY.step(x),
    "super": lambda x: HEAVY.step(x),
    "property of an attribute just set": lambda x: BODY(x),
    "static and class methods": lambda x: Body.lifted(x[:2]) * Body.gain_at(x[2]),
    "class attribute": lambda x: [Body.GAINS[int(x[0] + 2)]],
    "made in the function": lambda x: Heavy().step(x),
    "slots": lambda x: WORLD.cost(x),
    "operators": lambda x: (TURN * Quaternion(x[:4]) * TURN).q,
    "copies": lambda x: copy.deepcopy(x) + copy.copy(x) + np.copy(x) + np.array(x.tolist()),
    "builtins": lambda x: [sum(x), abs(x[0]), float(x[1]), pow(x[2], 2), *divmod(x[3], 0.7)],
    "fixed parts by math and scipy": lambda x: math.cos(0.3) * scipy.linalg.expm(A / 9) @ x,
    "table": lambda x: SLOPES(x[:2]) + SLOPES(x[2]),
}
ARRAYS = {
    "A @ x": lambda x: A @ x + A[:, :2] @ x[:2] - x @ A,
    "quadratic form": lambda x: [(x - A[0]).T @ A @ (x - A[0]), x.dot(A).dot(x)],
    "columns": lambda x: A @ x.reshape(-1, 1) + x[:, None],
    "large product": lambda x: np.tanh(WIDE @ x) @ WIDE,
    "large product of a matrix": lambda x: (WIDE @ x.reshape(6, 1) * WIDE[:, :2]).T @ WIDE,
    "lists": lambda x: np.dot([1, 2], x[:2]) + x[:2] * [3, 4] - (1, 2),
    "stack": lambda x: np.vstack([np.stack([x[:2], x[2:4]], axis=1), np.hstack((x[0], 1.0))]),
    "concatenate": lambda x: np.concatenate([x[:2], [x[3], 1], np.zeros(1)]),
    "concatenate flat": lambda x: np.concatenate((x[:2], A[0]), axis=None),
    "block": lambda x: np.block([[np.eye(2), np.diag(x[:2])], [x[2:]]]),
    "c_": lambda x: np.c_[x[:3], x[3:]],
    "split": lambda x: np.split(x, [2, 4])[1] + np.roll(x, 1)[:2] + np.flip(x)[:2],
    "tile": lambda x: np.tile(x[:2], 3) + np.repeat(x[:3], 2) + np.pad(x[:4], 1),
    "insert": lambda x: np.insert(np.delete(x, 1), 2, x[0]),
    "like": lambda x: np.zeros_like(x) + np.ones_like(x) + np.full(6, x[0]) + np.full_like(x, 2),
    "reductions": lambda x: [x.sum(), x.min(), x.max(), x.mean(), x.prod(), x.std(), np.ptp(x)],
    "reductions of lists": lambda x: [np.max([x[0], 0]), np.sum([x[0], 1]), np.mean([x[0], x[1]])],
    "axes": lambda x: x.reshape(2, 3).sum(axis=0) + x.reshape(3, 2).max(-1, keepdims=True).T,
    "keywords": lambda x: np.clip(a=x, a_min=-1, a_max=A[0] ** 2) + np.sum(a=x) + norm(x=x),
    "average": lambda x: [np.average(x), np.average(x, weights=A[0] ** 2)],
    "where=": lambda x: [np.sum(x, where=x > 0), np.min(x, where=x > 0, initial=5)],
    "guarded division": lambda x: np.divide(1, x, out=np.zeros(6), where=x > 0.5),
    "nan reductions": lambda x: [
        f(np.r_[1, np.sqrt(x)]) for f in (np.nanmin, np.nanmax, np.nansum)
    ],
    "running": lambda x: np.cumsum(x) + x.cumprod() + np.maximum.accumulate(x),
    "differences": lambda x: np.r_[np.diff(x), np.diff(x, prepend=x[3]), np.trapezoid(x, dx=0.1)],
    "convolve": lambda x: np.convolve(x, [1, 2, 1], "same"),
    "order": lambda x: [*np.sort(x), np.median(x), x.argmin(), np.argmax(x), *np.argsort(x)],
    "nearest": lambda x: CENTRES[np.argmin(norm(CENTRES - x[:2], axis=1))],
    "norms": lambda x: [norm(x, 1), norm(x, np.inf), norm(x.reshape(2, 3)), norm([x[0], x[1]])],
    "newer names": lambda x: np.concat([x, x]).reshape(2, 6).mT.flat[3:] * np.linalg.vector_norm(x),
    "einsum": lambda x: np.einsum("i,ij,j", x, A, x) + np.einsum("ij,ij->i", A * x, A),
    "outer": lambda x: np.outer(x[:2], x[2:4]) + np.kron(x[:2], x[4:]).reshape(2, 2),
    "trace": lambda x: [np.trace(mass(x)), np.inner(x, x), np.linalg.det(mass(x))],
    "solve": lambda x: np.linalg.solve(mass(x), x[3:]) + np.linalg.solve(A, x)[:3],
    "solve with pivots": lambda x: np.linalg.solve([[0, 3 + x[0]], [3 + x[1], x[2]]], x[:2]),
    "inv": lambda x: np.linalg.inv(mass(x)) + np.linalg.cholesky(mass(x)),
    "stacked inv": lambda x: np.linalg.inv(np.stack([mass(x), mass(x[3:])])),
    "stacked product": lambda x: CUBE[:2, :3, :3] @ mass(x),
    "matrix power": lambda x: np.linalg.matrix_power(helpers.rotation(x[0]), 3),
    "truths": lambda x: [np.any(x > 1), (x > -1).all(), (x > 0).sum(), 3 * (x[0] > 0), ~(x[0] > 0)],
    "truths as numbers": lambda x: [float(x[0] > 0), int(x[1] > 0), 1 - (x[2] > 0)],
    "select": lambda x: np.select([x < -1, x < 1], [x, x * x], 5) + np.where(A[0] > 0, x, 0),
    "close": lambda x: [np.allclose(x, 0, atol=1.5), np.isclose(x[0], 1, atol=1)],
    "polynomial": lambda x: np.polyval([1, 2, 3], x) + np.linspace(x[0], x[1], 6),
    "rounding": lambda x: [round(x[0]), round(x[1], 1), np.round(x[2]), np.fix(x[3]), int(x[4])],
    "modf": lambda x: np.modf(x[0]),
    "elementary": lambda x: [np.radians(x[0]), np.fmod(x[1], 0.7), np.expm1(x[2]), np.sinc(x[3])],
    "logarithms": lambda x: [np.log10(x[0] + 3), np.logaddexp(x[1], x[2]), np.logaddexp.reduce(x)],
    "scipy.special": lambda x: [scipy.special.expit(x[0]), scipy.special.erf(x[1])],
    "float32": lambda x: np.float32(2) * x.astype(np.float32) + np.array(x, np.float32),
}
LOOKUPS = {
    "by int": lambda x: [GRID[int(x[0] * 2 + 4), int(x[1] * 2 + 4)]],
    "by astype": lambda x: [GRID[tuple(cell(x))], GRID[cell(x)[0]][cell(x)[1]]],
    "by round": lambda x: [GRID[round(x[0] + 2), np.rint(x[1] + 2).astype(np.int64)]],
    "by other ints": lambda x: [GRID[np.intp(x[0] + 2), np.int16(x[1] + 2)]],
    "by //": lambda x: [GRID[int((x[0] + 2) // 0.5), int(x[1] * 40) % 11]],
    "clipped": lambda x: [GRID[*np.clip((x[:2] * 9).astype(int), 0, np.array(GRID.shape) - 1)]],
    "negative": lambda x: [GRID[int(x[0] * 4), -1], CUBE[-1, int(x[0] * 2), 3]],
    "row and column": lambda x: np.r_[GRID[int(x[0] + 2)], GRID.T[int(x[0] + 2), ::-2]],
    "window": lambda x: GRID[cell(x)[0] + np.arange(2)[:, None], cell(x)[1] + np.arange(3)],
    "ix_": lambda x: GRID[np.ix_(cell(x), cell(x[2:]))],
    "many": lambda x: CUBE[(x[:3] + 2).astype(int), :2, (x[3:] + 2).astype(int)],
    "large": lambda x: [LARGE[int(x[0] * 70 + 150), int(x[1] * 70 + 150)], LARGE[3, 4]],
    "large, computed on": lambda x: [(1 - LARGE.T / LARGE.max())[int(x[0] * 70), 5]],
    "truth values": lambda x: [
        OCCUPIED[*cell(x)] & (x[2] > 0),
        np.where(~OCCUPIED[*cell(x)], 1, 2),
    ],
    "labels": lambda x: [A[0][LABELS[*cell(x)]], LABELS[*cell(x)] == 2],
    "in the state": lambda x: [x[int(x[0] + 2)], mass(x)[int(x[0] > 0), int(x[1] > 0)]],
    "take": lambda x: np.take(KNOTS, (x * 3).astype(int), mode="wrap") + GRID.item(*cell(x)),
    "interp": lambda x: np.interp(x, KNOTS, KNOTS**2) + np.interp(x[0], [0, 1], x[1:3], left=7),
    "periodic interp": lambda x: np.interp(x, [0.1, 0.5, 0.9], [1, 3, 2], period=1),
    "bins": lambda x: np.searchsorted(KNOTS, x) + np.digitize(x, KNOTS),
    "interpolate": lambda x: [interpolate(GRID, x[:2] * 4 + 4), *interpolate(CUBE, x[:2] + 2)],
}
WITH_PARAMETERS = {
    "number": lambda x, p: p.gain * x + p.gain**2 + abs(x) ** p.gain + x**p.count,
    "vector": lambda x, p: [norm(x[:2] - p.goal), *p.goal, len(p.goal)],
    "matrix": lambda x, p: p.A @ x + p.A.T @ x + np.diag(p.A) + p.A[::-1, 2],
    "large matrix": lambda x, p: p.wide.T @ np.tanh(p.wide @ x),
    "large matrix of parameters": lambda x, p: (p.wide @ p.A[0])[:6] * x,
    "solved": lambda x, p: np.linalg.solve(p.A[:3, :3], x[:3]),
    "changed copy": lambda x, p: np.add(p.goal.copy(), x[:2], out=np.array(p.goal)),
    "map": lambda x, p: [p.grid[*cell(x)], p.grid.T[*cell(x)], p.cube[1:, ::2][int(x[0]), 1, 2]],
    "large map": lambda x, p: [np.asarray(p.large)[int(x[0] * 70), 7], interpolate(p.large, x[:2])],
    "flat map": lambda x, p: [p.large.ravel()[int(x[0] * 99)], p.large.flatten()[int(x[0] * 99)]],
    "sizes of a map": lambda x, p: [*np.shape(p.large), p.large.ndim, np.size(p.large) * x[0]],
    "truth values": lambda x, p: [p.occupied[*cell(x)] | (x[0] > 1), ~p.occupied[*cell(x)]],
    "switches": lambda x, p: np.where(p.active & p.on, x[:4], 0) + p.active * x[0],
    "as an index": lambda x, p: [x[p.count], p.grid[p.count, 1]],
    "obstacles": lambda x, p: 0.5 - norm(p.centres - x[:2], axis=-1),
    "loop": lambda x, p: [np.hypot(x[0] - a, x[1] - b) for a, b in p.centres],
    "step": lambda x, p: [*p.A[p.k] - x, 0.9**p.k, GRID[p.k, 0], np.sin(0.1 * p.k), p.k == 3],
    "next steps": lambda x, p: p.knots[np.minimum(p.k + np.arange(3), 4)],
    "interp": lambda x, p: np.interp(x, p.knots, p.A[0, :5]),
    "table": lambda x, p: p.slopes(x[:2]),
}
