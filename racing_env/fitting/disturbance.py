"""The process noise that explains what a fitted vehicle fails to predict."""

import numpy as np
from scipy.optimize import nnls

from racing_env.fitting.rollout import Rollout
from racing_env.fitting.windows import AHEAD, LEFT, V_X, V_Y, YAW, YAW_RATE, Windows
from racing_env.vehicle import Vehicle
from racing_env.vehicle.state import STATE_SIZE

#: For differences, well above the 1e-6 to which the compiled functions are good.
_NUDGE = 1e-3
#: Squared errors count up to this many times their expected size: four standard deviations.
_OUTLIER = 16
#: 95% of a normal distribution lies within this many standard deviations. Sideways, where the
#: track's edge lies, more of the windows must, because the fit has seen them.
_BOUND = 1.96
#: The wheels are left out: a lock of one of them is no disturbance of every step.
_COVERED = dict.fromkeys([V_X, V_Y, YAW_RATE, YAW, AHEAD], 0.95) | {LEFT: 0.97}
_WIDENINGS = 12
#: A velocity's or the heading's own disturbance explains at least this share of its median error.
_LEAST_SHARE = 0.2


def estimate_process_std(car: Vehicle, windows: Windows) -> list[float]:
    """Return the noise for one reference step under which the model strays as far as the log."""
    squares, responses = _squares_and_responses(car, windows)
    variances = _regress(squares, responses)
    # A noise of zero would make a filter deaf, and only shows that the sensors' noise hides it.
    for row in range(YAW + 1):
        if (known := ~np.isnan(squares[-1, row])).any():
            whole = np.median(squares[-1, row, known]) / np.median(responses[-1, row, known, row])
            variances[row] = max(variances[row], _LEAST_SHARE * whole)
    return np.sqrt(_widen(variances, squares, responses)[:STATE_SIZE]).tolist()


def coverage(car: Vehicle, windows: Windows) -> float:
    """Return the share of windows that end within 1.96 σ, sideways, of the car's own prediction.

    The σ is what the car's process noise builds up, with the noise that these sensors show.
    """
    squares, responses = _squares_and_responses(car, windows)
    variances = _regress(squares, responses)
    variances[:STATE_SIZE] = np.square(car.process_noise().std)
    expected = responses[-1, LEFT] @ variances
    return float(np.mean(squares[-1, LEFT] <= _BOUND**2 * expected))


def _squares_and_responses(car: Vehicle, windows: Windows) -> tuple[np.ndarray, np.ndarray]:
    """Return the squared errors (steps, 8, W), NaN where not logged, and `_responses`."""
    predicted = windows.predict(car)
    squares = _along_heading(windows.states - predicted, predicted[:, YAW])[1:] ** 2
    return squares, _responses(car, windows, predicted)


def _regress(squares: np.ndarray, responses: np.ndarray) -> np.ndarray:
    """Return the variances of the 8 disturbances, and then of the 8 sensors.

    The error of a single step would be mostly the sensors'. But theirs enters only at a window's
    two ends, whereas the disturbance builds up along it. The expected squared error is linear in
    all 16 variances, so they follow from a regression on the errors at every step.
    """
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
    return variances


def _widen(variances: np.ndarray, squares: np.ndarray, responses: np.ndarray) -> np.ndarray:
    """Raise the disturbances until enough of the windows end within 1.96 σ in each component.

    A model's errors last longer than white noise and have heavier tails, so the regression leaves
    too many outside. Each component that does so raises the disturbances that it owes most to.
    """
    variances, is_disturbance = variances.copy(), np.arange(len(variances)) < STATE_SIZE
    for _ in range(_WIDENINGS):
        for row, share in _COVERED.items():
            parts = responses[-1, row] * variances
            ratios = squares[-1, row] / (parts.sum(axis=1) + 1e-12)
            lack = np.quantile(ratios, share) / _BOUND**2
            owed = np.median(parts, axis=0) * is_disturbance
            variances *= np.clip(lack, 1, 2) ** (owed / (owed.max() + 1e-30) / 2)
    return variances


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
    for state, actions in zip(predicted[:-1].copy(), windows.actions(car), strict=True):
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
