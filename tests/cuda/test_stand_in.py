"""The checks can fail: seeded bugs and bad launches are caught."""

import re

import numpy as np
import pytest

from agents.planning import self_check
from agents.study.gpu import VARIANTS
from tests.cuda.cases import BROAD, assert_same_step, cart, cart_belief, pair
from tests.cuda.stand_in import ORDERS, KernelError

SMALL = """
extern "C" __global__ void __launch_bounds__(64) fill(float* x, int count, float value) {
  if (threadIdx.x < count) x[threadIdx.x] = value;
}
extern "C" __global__ void __launch_bounds__(64) split_barrier(int threads) {
  if (threadIdx.x < threads) __syncthreads();
}
extern "C" __global__ void __launch_bounds__(64) split_shuffle(int threads) {
  if (threadIdx.x < threads / 2) __shfl_xor_sync(0xffffffffu, 1.0f, 1);
}
extern "C" __global__ void __launch_bounds__(64) read_rubbish(float* x) {
  __shared__ float unset[64];
  x[threadIdx.x] = unset[threadIdx.x];
  unset[threadIdx.x] = 1;
}
"""


def replacing(old, new):
    def edit(code):
        assert old in code
        return code.replace(old, new)

    return edit


@pytest.mark.parametrize(
    ("variant", "old", "new"),
    [
        ("mppi", "int distance = WARP / 2;", "int distance = WARP / 4;"),
        ("particles", "int member = 1;", "int member = 2;"),
        ("particles", "__syncthreads();  // All members have written their terms.", ""),
        ("particles", "__syncthreads();  // All members see the results.", ""),
        ("particles", "__syncthreads();  // All have their results", "//"),
        ("mppi", "__syncthreads();  // All warps have written.", ""),
        ("mppi", "__syncthreads();  // All have read, so", "//"),
        ("mppi", "((1u << threadIdx.x) - 1)", "((2u << threadIdx.x) - 1)"),
        ("mppi", "if (threadIdx.x == 0) place += value;", "if (threadIdx.x < 2) place += value;"),
    ],
    ids=[
        "half a warp is summed",
        "a member is left out",
        "a team's sum comes early",
        "a team's result is read early",
        "a team's result is overwritten",
        "a read comes early",
        "a write comes early",
        "the list has a gap",
        "a sum is added twice",
    ],
)
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_seeded_bug_in_a_reduction_fails_the_comparison(stand_in, variant, old, new):
    def compare():
        for stand_in.order in ORDERS:
            agents = pair(VARIANTS[variant], cart(), num_samples=100, horizon=4, sampling=BROAD)
            assert_same_step(*agents, cart_belief(), tolerance=1e-2)

    compare()  # It passes, and so does the self-check, which is not made again.
    stand_in.edit = replacing(old, new)
    with pytest.raises(AssertionError, match=r"Not equal|diverge|writes outside"):
        compare()


def test_a_missing_filter_for_costs_that_are_not_finite_fails_the_comparison(stand_in):
    def compare():
        problem = cart(running_cost=lambda x, u: np.where(u[1] > 0.5, -np.inf, x[0]))
        agents = pair(VARIANTS["mppi"], problem, num_samples=40, horizon=4, sampling=BROAD)
        assert_same_step(*agents, cart_belief())

    def without_filter(code):
        """Without its absolute value, the test for a finite cost lets −∞ through."""
        before, rest = code.split(" weigh(")
        weigh, after = rest.split(" blend(")
        return f"{before} weigh({weigh.replace('fabsf', '')} blend({after}"

    compare()
    stand_in.edit = without_filter
    with pytest.warns(RuntimeWarning, match="fallback"), pytest.raises(AssertionError):
        compare()


def test_a_missing_barrier_makes_the_order_matter(stand_in):
    stand_in.edit = lambda code: re.sub(r"__syncthreads\(\);  // All .* the loop .*", "", code)
    gaps = []
    for stand_in.order in ("forward", "backward"):
        try:
            gaps.append(self_check.measure.__wrapped__(stand_in))
        except KernelError:  # Threads that read different values part ways.
            gaps.append(np.inf)
    assert gaps[0] != gaps[1]
    assert not max(gaps) < self_check.TOLERANCE


def test_the_self_check_sees_a_lost_part_of_a_stage(stand_in):
    stand_in.edit = replacing("over_array(saved - parts, parts,", "over_array(saved - parts, 1,")
    assert not self_check.measure(stand_in) < self_check.TOLERANCE


@pytest.fixture
def small(stand_in):
    return stand_in.RawModule(code=SMALL, options=()).get_function


@pytest.mark.parametrize(
    ("grid", "block", "arguments", "message"),
    [
        (1, 32, lambda x: (x, np.int32(8)), "takes"),
        (1, 32, lambda x: (x, 8, np.float32(1)), "int64"),
        (1, 32, lambda x: (x, np.int32(8), 1.0), "float64"),
        (1, 32, lambda x: (x.astype(float), np.int32(8), np.float32(1)), r"float64\*"),
        (1, 32, lambda x: (x.get(), np.int32(8), np.float32(1)), "ndarray"),
        (1, 32, lambda x: (x[::2], np.int32(4), np.float32(1)), "strided"),
        (1, 32, lambda x: (x, np.int32(9), np.float32(1)), "writes outside"),
        (0, 32, lambda x: (x, np.int32(8), np.float32(1)), "cannot be launched"),
        (2**31, 32, lambda x: (x, np.int32(8), np.float32(1)), "cannot be launched"),
        (1, 128, lambda x: (x, np.int32(8), np.float32(1)), "cannot be launched"),
    ],
)
def test_a_bad_launch_is_refused(stand_in, small, grid, block, arguments, message):
    with pytest.raises(KernelError, match=message):
        small("fill")((grid,), (block,), arguments(stand_in.zeros(8, np.float32)))


@pytest.mark.parametrize("name", ["split_barrier", "split_shuffle"])
def test_divergence_is_flagged_and_the_next_launch_works(stand_in, small, name):
    with pytest.raises(KernelError, match="diverge"):
        small(name)((1,), (64,), (np.int32(32),))
    x = stand_in.zeros(4, np.float32)
    small("fill")((1,), (64,), (x, np.int32(3), np.float32(2)))
    assert x.get().tolist() == [2, 2, 2, 0]


def test_shared_memory_starts_as_rubbish_in_every_block(stand_in, small):
    x = stand_in.zeros(64, np.float32)
    small("read_rubbish")((2,), (64,), (x,))
    assert np.isnan(x.get()).all()
