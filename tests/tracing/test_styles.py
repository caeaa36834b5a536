"""However a function is written, every back end gives what NumPy does for one state."""

import functools

import numpy as np
import pytest

from tests.tracing import styles
from tests.tracing.harness import Batch, in_numpy

FUNCTIONS = {
    f"{group.lower()}: {name}": function
    for group in ("ORGANISED", "ARRAYS", "LOOKUPS", "WITH_PARAMETERS")
    for name, function in getattr(styles, group).items()
}
POINTS, STEP = np.random.default_rng(1).uniform(-2, 2, (20, 6)).astype(np.float32).astype(float), 3
#: NumPy's differences mean nothing for these, which round to float32.
COARSE = {"arrays: float32"}


@functools.cache
def batch():
    return Batch(FUNCTIONS, 6, styles.PARAMETERS)


def expected(name, shift=0.0):
    return in_numpy(FUNCTIONS[name], POINTS + shift * np.eye(6)[0], styles.PARAMETERS, STEP)


def test_results(make_backend):
    for name, found in batch().run(make_backend(), POINTS, STEP).items():
        np.testing.assert_allclose(found, expected(name), 1e-4, 1e-4, err_msg=name)


def test_gradients(make_backend):
    for name, found in batch().run(make_backend(), POINTS, STEP, slopes=True).items():
        if name not in COARSE:
            slopes = (expected(name, 1e-7) - expected(name, -1e-7)) / 2e-7
            np.testing.assert_allclose(found, slopes, 2e-3, 2e-3, err_msg=name)


@pytest.mark.parametrize("name", ["GRID", "A", "LARGE"])
def test_tracing_leaves_what_is_captured_alone(name):
    batch()
    assert type(getattr(styles, name)) is np.ndarray
    assert getattr(styles, name).flags.writeable
    assert styles.np is np
