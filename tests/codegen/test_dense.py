"""Large products, which are recorded as loops, against NumPy."""

import numpy as np
import pytest

from racing_env.compiler.ir.dense import transformed, variances
from racing_env.compiler.ir.linalg import square
from tests.codegen.test_compiled_functions import compiled

RANDOM = np.random.default_rng(0)
G, ROOT = RANDOM.normal(size=(35, 26)), RANDOM.normal(size=(26, 26))
COVARIANCE, SCALES = ROOT @ ROOT.T, np.linspace(0.5, 2, 16)


def scaled(matrix, factor):
    return square([factor * entry for entry in matrix.ravel().tolist()], matrix.shape[1])


def rows(factor):
    return [[factor * entry for entry in row] for row in G.tolist()]


@pytest.mark.parametrize("power", [0, 1], ids=["a fixed matrix", "one that varies"])
def test_a_transformed_covariance(power):
    expected = (G @ COVARIANCE @ G.T)[np.tril_indices(len(G))]
    found = compiled(
        lambda s: list(transformed(rows(s**power), scaled(COVARIANCE, s))),
        SCALES,
        outputs=len(expected),
    )
    np.testing.assert_allclose(found, np.outer(expected, SCALES ** (1 + 2 * power)), 1e-4, 1e-2)


def test_the_variances_along_many_full_gradients():
    def function(s):
        lower = [row[: i + 1] for i, row in enumerate(scaled(COVARIANCE, s))]
        return list(variances([dict(enumerate(row)) for row in rows(s)], lower))

    expected = np.outer(np.diag(G @ COVARIANCE @ G.T), SCALES**3)
    np.testing.assert_allclose(compiled(function, SCALES, outputs=len(G)), expected, 1e-4)
