"""Least squares on the errors of one-second predictions."""

import math
import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.optimize import approx_fprime, least_squares

from racing_env import checks
from racing_env.fitting.disturbance import estimate_process_std
from racing_env.fitting.log import Log
from racing_env.fitting.space import DIFFERENCE_STEP, SPREADS, Space
from racing_env.fitting.windows import (
    HORIZON,
    STRIDE,
    V_X,
    YAW_RATE,
    Windows,
    cut_windows,
    prediction_error,
)
from racing_env.noise import REFERENCE_STEP
from racing_env.state import State
from racing_env.vehicle import Vehicle, load_vehicle

#: Longer logs are thinned to this many windows; fewer than the least leave too much open.
MOST_WINDOWS, LEAST_WINDOWS = 1500, 20
MOST_DELAY_STEPS = 10
#: However well a channel is predicted, it is not trusted beyond this. In SI units.
_FINEST = np.array(State(0.002, 0.002, 0.002, 0.02, 0.02, 0.001, 0.001, 0.001))[:, np.newaxis]


@dataclass(frozen=True)
class Fit:
    """What `fit_vehicle` found."""

    vehicle: Vehicle  # with the process noise that remains
    delay: float  # from a command to its effect, s
    fitted: tuple[str, ...]  # the figures that were free
    uncertain: tuple[str, ...]  # those of them that the logs say little about
    at_limit: tuple[str, ...]  # those that went as far as they may


def fit_vehicle(
    logs: Sequence[Log],
    start: str | os.PathLike[str] | Vehicle = "autorally",
    *,
    keep: Collection[str] = (),
    delay: float | None = 0.0,
) -> Fit:
    """Fit tyres, steering, drive and inertias to `logs`, and estimate the process noise.

    Mass and geometry are those of `start`, as are the figures named in `keep`. Commands act
    `delay` seconds after they were logged. With `delay=None`, the fit is repeated with a delay
    that grows by 0.05 s for as long as the predictions improve.
    """
    start = load_vehicle(start)
    if delay is None:
        return _fit_with_delay(logs, start, keep)
    keep = {checks.one_of("figure to keep", key, SPREADS) for key in keep}
    windows = cut_windows(logs, delay)
    _check(windows, ", ".join(log.name for log in logs))
    if not any(log.has_wheels for log in logs):
        keep |= {key for key in SPREADS if "wheel" in key}
    space = Space.around(start, keep)
    seconds = len(windows) * STRIDE / HORIZON
    windows = windows[:: math.ceil(len(windows) / MOST_WINDOWS)]
    point, doubt = _solve(space, windows, seconds) if space.keys else (np.zeros(0), np.zeros(0))

    # Four digits are more than any log supports, and keep the file readable.
    car = space.vehicle(point)
    rounded: dict[str, Any] = {key: _round(getattr(car, key), 4) for key in space.keys}
    car = replace(car, **rounded)
    noise = tuple(_round(std, 2) for std in estimate_process_std(car, windows))
    keys = np.array(space.keys, str)
    return Fit(
        replace(car, process_std=noise),
        delay,
        space.keys,
        uncertain=tuple(keys[doubt > 0.5].tolist()),
        at_limit=tuple(keys[space.is_at_limit(point)].tolist()),
    )


def _fit_with_delay(logs: Sequence[Log], start: Vehicle, keep: Collection[str]) -> Fit:
    fits: list[Fit] = []
    least = math.inf
    for steps in range(MOST_DELAY_STEPS + 1):
        fit = fit_vehicle(logs, start, keep=keep, delay=round(steps * REFERENCE_STEP, 6))
        # A product weighs errors of different units alike.
        error = math.prod(prediction_error(fit.vehicle, logs, fit.delay)[:-1])
        if error >= least:
            break
        fits.append(fit)
        least = error
    return fits[-1]


def _solve(space: Space, windows: Windows, seconds: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the best point, and roughly the standard deviation that each coordinate is left."""

    def errors(point: np.ndarray) -> np.ndarray:
        return np.nan_to_num(windows.predict(space.vehicle(point)) - windows.states)[2::2]

    def residuals(point: np.ndarray, scale: np.ndarray) -> np.ndarray:
        scaled = errors(point) / scale
        # Squares up to a typical error and lengths beyond, so that a spin or a kerb cannot rule.
        softened = scaled * np.sqrt(2 / (1 + np.sqrt(1 + scaled**2)))
        # Windows overlap and errors last, so each second counts as one observation a channel,
        # against the pull of the starting vehicle.
        return np.append(softened * math.sqrt(seconds / scaled[:, 0].size), point)

    def jacobian(point: np.ndarray, scale: np.ndarray) -> np.ndarray:
        return approx_fprime(point, residuals, DIFFERENCE_STEP, scale)

    bounds = space.bounds()
    # SciPy sizes its first step by the start, which must therefore lie off zero and the bounds.
    point = np.clip(0.1, bounds[0] + 0.1, bounds[1] - 0.1)
    observed = np.maximum(np.mean(~np.isnan(windows.states[0]), axis=1, keepdims=True), 1e-9)
    # Each channel is weighed by its own error, which is known only once there is a fit.
    for tolerance in (3e-2, 1e-2, 1e-3):
        typical = np.sqrt(np.mean(errors(point) ** 2, axis=(0, 2))[:, np.newaxis] / observed)
        scale = np.maximum(typical, _FINEST)
        result = least_squares(
            residuals, point, jacobian, bounds, ftol=tolerance, max_nfev=15, args=(scale,)
        )
        point = result.x
    return point, np.sqrt(np.diag(np.linalg.inv(result.jac.T @ result.jac)))


def _check(windows: Windows, name: str) -> None:
    if len(windows) < LEAST_WINDOWS:
        raise ValueError(
            f"{name}: a fit needs at least {HORIZON + LEAST_WINDOWS * STRIDE:g} s of driving, "
            "and a minute is better"
        )
    steering = windows.actions[:, :, 0].mean(axis=1)
    turning = windows.states[1:, YAW_RATE] / windows.states[1:, V_X]
    covariance = np.cov(steering.ravel(), turning.ravel())
    if covariance[0, 1] < -0.3 * math.sqrt(covariance[0, 0] * covariance[1, 1]) - 1e-9:
        raise ValueError(
            f"{name}: the car turns against its steering. Left must be positive for both "
            "steering and yaw_rate; change the sign of one"
        )


def _round(value: float, digits: int) -> float:
    return float(f"{value:.{digits}g}")
