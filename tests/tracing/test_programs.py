"""Random programs with views, whole numbers and truth values, far from the trial points."""

import functools

import numpy as np
import pytest

from racing_env.compiler.runtime.array import ArrayBackend
from racing_env.compiler.runtime.cpu import CpuBackend
from racing_env.compiler.trace.adapt import adapt
from racing_env.compiler.trace.signature import Signature
from racing_env.compiler.trace.trace import Trace
from tests.tracing import programs
from tests.tracing.harness import Batch

POINTS = programs.points(np.random.default_rng(0), 12)
COUNT = 60


@functools.cache
def traceable():
    """Return the lines and the trace of each program that is not refused."""
    found = []
    for seed in range(COUNT):
        lines = programs.program(np.random.default_rng(seed), POINTS, 12)
        signature = Signature("program", programs.SIZES, is_scalar=False)
        adapted, _ = adapt(programs.function_of(lines), signature, warn=False)
        if isinstance(adapted, Trace):
            found.append((lines, adapted))
        else:  # The trial points are not what keeps a wrong trace out.
            assert "another result" not in adapted.cause, "\n".join(lines)
    return found


def test_a_trace_gives_exactly_what_numpy_does():
    assert len(traceable()) > 0.85 * COUNT
    vectors = [list(vector) for vector in np.split(POINTS.T.astype(np.float32), 3)]
    for lines, trace in traceable():
        with np.errstate(all="ignore"):
            found = np.transpose(np.broadcast_arrays(*trace(vectors, 0, {})))
        np.testing.assert_array_equal(found, programs.results(lines, POINTS), "\n".join(lines))


@pytest.mark.parametrize("backend", [ArrayBackend, CpuBackend])
def test_so_does_a_back_end(backend):
    chosen = {"\n".join(lines): lines for lines, _ in traceable()[:10]}
    functions = {
        text: lambda x, *, run=programs.function_of(lines): run(*np.split(x, 3))  # noqa: B008
        for text, lines in chosen.items()
    }
    for text, found in Batch(functions, 12).run(backend(), POINTS).items():
        np.testing.assert_array_equal(found, programs.results(chosen[text], POINTS), text)
