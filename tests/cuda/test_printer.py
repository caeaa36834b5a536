"""Each primitive as CUDA, against NumPy."""

import numpy as np
import pytest

from agents.backends.cuda import nvrtc
from racing_env.codegen.approximations import Literal
from racing_env.codegen.cuda import print_cuda
from racing_env.codegen.functions import Table, normals, rsqrt
from racing_env.codegen.graph import PRIMITIVES
from racing_env.codegen.program import Buffer, record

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
    "table": lambda x, y: TABLE(x),
    "literals": lambda x, y: np.where(x < y, -np.inf, np.minimum(x, Literal(1e300))),
}
KERNEL = """
extern "C" __global__ void __launch_bounds__(32) apply(const float* constants, float* x, float* y) {
  const int i = blockIdx.x * 32 + threadIdx.x;
  struct { float *x, *y; } own = {x + i * each::rows::x, y + i * each::rows::y};
  each::run(constants, own);
}
"""


def everything(x, y):
    return {"y": [*(f(*x[:2]) for f in FUNCTIONS.values()), *normals([x[2], x[2]], x[2], x[2], 2)]}


PROGRAM = record(everything, x=Buffer(3), y=Buffer(len(FUNCTIONS) + 2))
SOURCE = print_cuda(PROGRAM, "each") + KERNEL


def test_the_program_has_every_primitive():
    used = {step[1].operation for step in PROGRAM.schedule() if len(step) == 2}
    assert used >= set(PRIMITIVES)


@pytest.mark.parametrize("architecture", ["sm_75", "sm_120"])
def test_nvrtc_takes_every_primitive(architecture):
    assert ".f64" not in nvrtc.compile_for(SOURCE, architecture).ptx


def test_every_primitive_matches_numpy(gpu):
    values = [-2.5, -0.7, 0.0, 0.6, 1.5001, 3.2, 7.9, np.nan]
    x = np.array([(a, b, 0) for a in values for b in values], np.float32)
    x[:, 2] = np.arange(64) * 250_001
    y = gpu.zeros((64, len(FUNCTIONS) + 2), np.float32)
    kernel = gpu.RawModule(code=SOURCE, options=("--std=c++17",)).get_function("apply")
    kernel((2,), (32,), (gpu.asarray(PROGRAM.constants(np.float32)), gpu.asarray(x), y))
    with np.errstate(all="ignore"):
        expected = everything(list(x.T), None)["y"]
    for name, ours, theirs in zip([*FUNCTIONS, "draw", "draw"], y.get().T, expected, strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=1e-5, atol=1e-5, err_msg=name)
