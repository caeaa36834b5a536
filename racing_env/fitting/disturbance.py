"""The process noise that explains what a fitted vehicle fails to predict."""

import numpy as np
from scipy.optimize import nnls

from racing_env.fitting.rollout import Rollout
from racing_env.fitting.windows import AHEAD, LEFT, YAW, Windows
from racing_env.state import STATE_SIZE
from racing_env.vehicle import Vehicle

#: For differences, well above the 1e-6 to which the compiled functions are good.
_NUDGE = 1e-3
#: Squared errors count up to this many times their expected size: four standard deviations.
_OUTLIER = 16


def estimate_process_std(car: Vehicle, windows: Windows) -> list[float]:
    """Return the noise for one reference step under which the model strays as far as the log.

    The error of a single step would be mostly the sensors'. But theirs enters only at a window's
    two ends, whereas the disturbance builds up along it. The expected squared error is linear in
    the 8 variances of each, so all 16 follow from a regression on the errors at every step.
    """
    predicted = windows.predict(car)
    squares = _along_heading(windows.states - predicted, predicted[:, YAW])[1:] ** 2
    responses = _responses(car, windows, predicted)
    observed = ~np.isnan(squares)
    squares = np.nan_to_num(squares)
    expected = np.broadcast_to(squares.mean(axis=2, keepdims=True), squares.shape)[observed]
    # Noise is sought only in what the logs record.
    recorded = np.tile(observed.any(axis=(0, 2)), 2)
    squares, responses = squares[observed], responses[observed][:, recorded]
    variances = np.zeros(2 * STATE_SIZE)
    # A square scatters in proportion to its mean, so the weights come from the last round.
    for _ in range(8):
        expected = expected + 1e-12
        weighted = responses / expected[:, np.newaxis]
        variances[recorded] = nnls(weighted, np.minimum(squares / expected, _OUTLIER))[0]
        expected = (expected + responses @ variances[recorded]) / 2
    return np.sqrt(variances[:STATE_SIZE]).tolist()


def _responses(car: Vehicle, windows: Windows, predicted: np.ndarray) -> np.ndarray:
    """Return the error variances (steps, 8, W, 16) for a unit variance of each source.

    The sources are the disturbance of each component, then the sensor of each.
    """
    unit = np.eye(STATE_SIZE)
    single = unit[:, :, np.newaxis] * unit[:, np.newaxis]
    disturbed = np.concatenate([single, 0 * single])[:, np.newaxis]
    sensed = np.roll(disturbed, STATE_SIZE, axis=0)
    nudges = np.vstack([np.zeros(STATE_SIZE), _NUDGE * unit])[..., np.newaxis]
    covariances, responses, rollout = sensed, [], Rollout(car, len(windows))
    for state, actions in zip(predicted[:-1].copy(), windows.actions, strict=True):
        # The env disturbs along and across the road, for which the car's heading stands in.
        state[[YAW, LEFT, AHEAD]] = 0
        moved = np.array([rollout(state + nudge, actions) for nudge in nudges])
        slopes = _along_heading((moved[1:] - moved[0]) / _NUDGE, moved[0, YAW]).T
        covariances = slopes @ covariances @ slopes.mT + disturbed
        responses.append(np.diagonal(covariances + sensed, axis1=2, axis2=3).T)
    return np.array(responses)


def _along_heading(differences: np.ndarray, yaw: np.ndarray) -> np.ndarray:
    """Return differences of states (n, 8, W) with their positions turned into the car's frame."""
    turned = differences.copy()
    position = (differences[:, AHEAD] + 1j * differences[:, LEFT]) * np.exp(-1j * yaw)
    turned[:, AHEAD], turned[:, LEFT] = position.real, position.imag
    return turned
