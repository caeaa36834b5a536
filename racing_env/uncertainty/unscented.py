"""An unscented Kalman filter for sensors that read each state component with added noise.

It uses the 2n points ±√n·σ with equal weights (the cubature rule). No weight is negative, so the
covariance cannot lose definiteness.
"""

import math

from racing_env.compiler.ir.functions import Component, Vector
from racing_env.compiler.ir.linalg import Matrix, cholesky, dot, forward_substitute, lower_pairs

Moments = tuple[Vector, Matrix]

#: Added to each predicted variance, so that without process noise the filter still listens.
VARIANCE_FLOOR = 1e-10


def sigma_points(mean: Vector, covariance: Matrix) -> list[Vector]:
    """Return 2n states that have the given mean and covariance."""
    size = len(mean)
    root = cholesky(covariance)
    return [
        [x + reach * root[i][axis] if i >= axis else x for i, x in enumerate(mean)]
        for axis in range(size)
        for reach in (math.sqrt(size), -math.sqrt(size))
    ]


def predict(points: list[Vector], noise: Moments) -> Moments:
    """Return the moments of sigma points that the dynamics have moved, with process noise added."""
    columns = list(zip(*points, strict=True))
    mean = [sum(column) / len(points) for column in columns]
    offsets = [[x - centre for x in column] for column, centre in zip(columns, mean, strict=True)]
    lower = {
        (i, j): dot(offsets[i], offsets[j]) / len(points) + noise[1][i][j]
        for i, j in lower_pairs(len(mean))
    }
    for i in range(len(mean)):
        lower[i, i] += VARIANCE_FLOOR
    return [x + bias for x, bias in zip(mean, noise[0], strict=True)], _symmetric(lower, len(mean))


def update(prior: Moments, innovation: Vector, sensor_covariance: Matrix) -> Moments:
    """Return the posterior, given the reading's difference from the one expected.

    The reading is of the first components, as many as `innovation` has.
    """
    mean, covariance = prior
    size, read = len(mean), len(innovation)
    root = cholesky(
        [[covariance[i][j] + sensor_covariance[i][j] for j in range(i + 1)] for i in range(read)]
    )
    gains = [forward_substitute(root, row[:read]) for row in covariance]
    surprise = forward_substitute(root, innovation)
    lower = {(i, j): covariance[i][j] - dot(gains[i], gains[j]) for i, j in lower_pairs(size)}
    for i in range(size):
        lower[i, i] = abs(lower[i, i])  # An exact sensor leaves rounding of either sign.
    posterior = [x + dot(gain, surprise) for x, gain in zip(mean, gains, strict=True)]
    return posterior, _symmetric(lower, size)


def _symmetric(lower: dict[tuple[int, int], Component], size: int) -> Matrix:
    return [[lower[max(i, j), min(i, j)] for j in range(size)] for i in range(size)]
