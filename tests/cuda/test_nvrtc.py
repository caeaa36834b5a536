"""NVIDIA's own compiler on every form of the kernels, down to machine code."""

import re
from itertools import product

import numpy as np
import pytest

from agents.study.gpu import VARIANTS, source_of
from racing_env.compiler.runtime.cuda import nvrtc
from tests.cuda.cases import cart, compile_once, race

pytestmark = pytest.mark.long

COMMON = {"prepare", "roll_out", "weigh", "blend", "improve", "conclude"}
WITH_POINTS = ("particles", "gaussian", "unscented", "closed-loop", "cvar-mppi")
#: The other two differ from MPPI only in sums that CVaR-MPPI has too.
ON_ALL_ARCHITECTURES = [name for name in VARIANTS if name not in ("cem", "predictive-sampling")]


def source(variant, system):
    return source_of(VARIANTS[variant](system, device="cpu", compiled=False))


def uses_doubles(ptx):
    return bool(re.search(r"\.f64\b", ptx))


@pytest.mark.parametrize(
    ("variant", "architecture"),
    [*product(VARIANTS, ["sm_90"]), *product(ON_ALL_ARCHITECTURES, ["sm_75", "sm_120"])],
)
def test_the_cars_kernels_compile_in_single_precision(variant, architecture):
    code = source(variant, race()[0])
    compiled = compile_once(code, architecture)
    assert f".target {architecture}" in compiled.ptx
    assert not uses_doubles(compiled.ptx)
    assert set(compiled.usage) == COMMON | {"roll_out_special"} | (
        {"draw"} if variant in WITH_POINTS else set()
    ) | ({"analyse"} if variant == "closed-loop" else set())
    for name, usage in compiled.usage.items():
        threads = int(re.search(rf"__launch_bounds__\((\d+)\) {name}\(", code)[1])
        assert 0 < usage.registers * threads <= 65_536  # what a block may have
        # An array that is indexed by a variable would show as stack beyond the spills.
        assert usage.stack_bytes <= usage.spilled_bytes + 16


@pytest.mark.parametrize("variant", ["s-mppi", "particles"])
def test_a_system_with_nothing_optional_compiles(variant):
    bare = cart(constraints=lambda x: [], noise=None, dynamics=lambda x, u, w: u)
    assert set(nvrtc.compile_for(source(variant, bare), "sm_90").usage) >= COMMON


def test_many_sums_fit_in_shared_memory(monkeypatch):
    """NVRTC refuses a kernel that declares more than 48 kB. These are 16 + 136 sums."""
    monkeypatch.setattr("agents.planning.propagation.SUMS", 152)  # all in one loop
    wide = cart(state_size=16, dynamics=lambda x, u, w: np.roll(x, 1) * u[0], noise=None)
    code = source("gaussian", wide)
    assert code.count("over_team(terms") >= 4
    assert "roll_out" in nvrtc.compile_for(code, "sm_75").usage
    with pytest.raises(OSError, match="shared"):
        nvrtc.compile_for(code.replace("float terms[32]", "float terms[152]"), "sm_75")


def test_doubles_and_spills_would_be_seen():
    code = """extern "C" __global__ void __launch_bounds__(1024) heavy(float* x, int n) {
      float kept[100];
      x += 100 * threadIdx.x;
      _Pragma("unroll") for (int i = 0; i < 100; ++i) kept[i] = x[i];
      for (int k = 0; k < n; ++k)
        _Pragma("unroll") for (int i = 0; i < 100; ++i) kept[i] *= kept[(i + 1) % 100];
      _Pragma("unroll") for (int i = 0; i < 100; ++i) x[i] = kept[i] * 0.1;
    }"""
    compiled = nvrtc.compile_for(code, "sm_75")
    assert uses_doubles(compiled.ptx)
    assert compiled.usage["heavy"].registers <= 64
    assert compiled.usage["heavy"].spilled_bytes >= 4 * (100 - 64)


def test_errors_name_their_cause():
    with pytest.raises(OSError, match="nonsense"):
        nvrtc.compile_for("nonsense;", "sm_90")
    with pytest.raises(ValueError, match=r"sm_90.*not for 'sm_9'"):
        nvrtc.compile_for("", "sm_9")
