"""Each primitive as CUDA, against NumPy; and loops that no built-in part has."""

import numpy as np
import pytest

from racing_env.compiler.ir.approximations import Literal
from racing_env.compiler.ir.functions import Table, normals, rsqrt
from racing_env.compiler.ir.graph import PRIMITIVES
from racing_env.compiler.ir.loops import each, total
from racing_env.compiler.runtime.array import ArrayBackend
from racing_env.compiler.runtime.backend import Pass
from racing_env.compiler.runtime.cuda import nvrtc
from racing_env.compiler.runtime.cuda.backend import CudaBackend
from tests.cuda.stand_in import ORDERS

TABLE = Table([3.0, -1.0, 4.0, 1.5, 9.0], period=2.5)
FUNCTIONS = {
    "arithmetic": lambda x, y: -(x + y) * (x - 0.3) / y,
    "maximum": np.maximum,
    "minimum": np.minimum,
    "clip": lambda x, y: np.clip(x, -1, 2.5),
    "roots": lambda x, y: np.sqrt(x) + rsqrt(np.abs(y) + 1),
    "rounding": lambda x, y: np.floor(x) + 100 * np.rint(y),
    "logic": lambda x, y: np.where((x < y) & ~(x <= 0) | (x == y), x, -2),
    "truth": lambda x, y: np.where(np.logical_and(x < y, True), 1, 0),
    "exp": lambda x, y: np.exp(10 * x),
    "log": lambda x, y: np.log(x),
    "angles": lambda x, y: np.sin(x) + np.cos(y),
    "sign": np.copysign,
    "table": lambda x, y: TABLE(x),
    "literals": lambda x, y: np.where(x < y, -np.inf, np.minimum(x, Literal(1e300))),
}
NAMES = [*FUNCTIONS, "draw", "draw"]


def everything(memory):
    def apply(row):
        x, y, seed = memory.arrays["x"].row(row)
        results = [*(f(x, y) for f in FUNCTIONS.values()), *normals([seed, seed], seed, seed, 2)]
        memory.arrays["y"].set_row(row, results)

    each(64, apply)


def loaded(backend):
    backend.load({"apply": Pass(everything, trips=64)}, {"x": (64, 3), "y": (64, len(NAMES))}, {})
    return backend


def test_the_program_has_every_primitive():
    used = {node.operation for _, node in loaded(CudaBackend()).chosen["apply"].program}
    assert used >= set(PRIMITIVES)


@pytest.mark.parametrize("architecture", ["sm_75", "sm_120"])
def test_nvrtc_takes_every_primitive(architecture):
    assert ".f64" not in nvrtc.compile_for(loaded(CudaBackend()).source, architecture).ptx


def test_every_primitive_matches_numpy(gpu):
    values = [-2.5, -0.7, 0.0, 0.6, 1.5001, 3.2, 7.9, np.nan]
    x = np.array([(a, b, 0) for a in values for b in values], np.float32)
    x[:, 2] = np.arange(64) * 250_001
    results = []
    for backend in map(loaded, (CudaBackend(gpu), ArrayBackend())):
        backend.set_schedule([("apply", 0)])
        backend.resize(1)
        backend.upload("x", x[np.newaxis])
        backend.run()
        results.append(backend.download(backend.buffers["y"])[0].T)
    for name, ours, theirs in zip(NAMES, *results, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-5, err_msg=name)


def run_once(gpu, work, x):
    backend = CudaBackend(gpu)
    backend.load({"work": work}, {"x": x.shape, "y": (1,)}, {})
    backend.set_schedule([("work", 0)])
    backend.resize(1)
    backend.upload("x", x[np.newaxis])
    backend.run()
    return [backend.download(backend.buffers[name])[0] for name in "xy"]


@pytest.mark.parametrize("order", ORDERS)
def test_a_team_sees_what_it_stores_and_counts_once_in_an_outer_sum(stand_in, order):
    def work(memory):
        x = memory.arrays["x"]

        def row(i):
            first = x[i, 0]
            x[i, 0] = first + 1
            each(49, lambda j: x.__setitem__((i, j + 1), x[i, j + 1] * x[i, 0]))
            return first + total(50, lambda j: x[i, j])

        memory.arrays["y"][0] = total(5, row)

    stand_in.order, x = order, np.arange(250, dtype=np.float32).reshape(5, 50) % 7
    expected = np.hstack([x[:, :1] + 1, x[:, 1:] * (x[:, :1] + 1)])
    changed, (result,) = run_once(stand_in, Pass(work), x)
    np.testing.assert_array_equal(changed, expected)
    assert result == x[:, 0].sum() + expected.sum()


def test_a_long_sum_that_reads_what_it_has_written_stays_in_one_block(stand_in, monkeypatch):
    def work(memory):
        x, y = memory.arrays["x"], memory.arrays["y"]
        y[0] = total(300, lambda i: x[i])
        y[0] = total(300, lambda i: x[i] + y[0])

    monkeypatch.setattr(CudaBackend, "max_turns", 0)
    _, (result,) = run_once(stand_in, Pass(work, terms=300), np.ones(300, np.float32))
    assert result == 300 * 301
    assert stand_in.launches == ["work"]
