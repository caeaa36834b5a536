"""Robust least squares on the errors of a vehicle's predictions."""

import functools
import math
from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.optimize import approx_fprime, least_squares

from racing_env.fitting.space import DIFFERENCE_STEP, Space
from racing_env.fitting.windows import HORIZON, OMEGA_FRONT, OMEGA_REAR, STEPS, STRIDE, Windows
from racing_env.vehicle import Vehicle
from racing_env.vehicle.state import State

#: However well a channel is predicted, it is not trusted beyond this. In SI units.
_FINEST = np.array(State(0.002, 0.002, 0.002, 0.02, 0.02, 0.001, 0.001, 0.001))[:, np.newaxis]
#: The error of a car that cannot be simulated, in SI units.
_LOST = 1e3
_WHEELS = [OMEGA_FRONT, OMEGA_REAR]


class Objective:
    """The cost of a vehicle, as a negative log-likelihood, and the vehicles that minimise it.

    Call `weigh` first, and again after changing `steps`.

    Attributes:
        steps: how far into each window the predictions go.
    """

    def __init__(self, windows: Windows) -> None:
        self._seconds = len(windows) * STRIDE / HORIZON
        self.windows = windows.thinned()
        self.steps = STEPS
        self._observed = ~np.isnan(self.windows.states[0]) & ~self.windows.unmeasured
        # Third differences leave little of a car's motion, and √20 times a sensor's white noise.
        jitter = np.nan_to_num(np.diff(self.windows.states[:4], 3, axis=0)[0])
        self._sensor_std = np.array([_spread(x[x != 0]) / math.sqrt(20) for x in jitter])
        self._actions = functools.lru_cache(maxsize=6)(self._actuate)

    def weigh(self, car: Vehicle) -> None:
        """Weigh each channel by the error that `car` leaves in it, and allow for noisy starts.

        A prediction inherits the noise of its first state. Left in, that would favour heavy wheels
        and the like, which average it away. So errors count less along the directions in which
        that noise moves the prediction, as in generalised least squares.
        """
        errors = self._errors(car)
        nudges = np.diag(self._sensor_std)[..., np.newaxis]
        effects = np.stack([self._errors(car, nudge) - errors for nudge in nudges], axis=-1)
        share = np.maximum(self._observed.mean(axis=1, keepdims=True), 1e-9)
        left = errors
        for _ in range(2):
            typical = np.sqrt(np.mean(left**2, axis=(0, 2))[:, np.newaxis] / share)
            for row in _WHEELS:
                typical[row] = _spread(left[:, row, self._observed[row]].ravel())
            self._scale = np.maximum(typical, _FINEST)
            scaled = effects / self._scale[..., np.newaxis]
            by_window = scaled.reshape(-1, *scaled.shape[2:]).swapaxes(0, 1)
            directions, sizes, _ = np.linalg.svd(by_window, full_matrices=False)
            self._discounted = directions * np.sqrt(1 - 1 / np.hypot(1, sizes))[:, np.newaxis]
            left = self._whiten(errors) * self._scale

    def cost(self, car: Vehicle) -> float:
        return float(np.sum(self._residuals(car) ** 2) / 2)

    def best(self, car: Vehicle, key: str, values: Iterable[Any]) -> Vehicle:
        """Return `car` with whichever of `values` costs least."""
        return min((replace(car, **{key: value}) for value in values), key=self.cost)

    def solve(self, space: Space, car: Vehicle, tolerance: float = 1e-3) -> Vehicle:
        """Return the best vehicle in `space`, searching from `car`."""
        if not space.keys:
            return space.start
        low, high = space.bounds()
        first = np.clip(space.point(car), low + DIFFERENCE_STEP, high - DIFFERENCE_STEP)
        # SciPy sizes its first step by the distance from zero, so the search starts away from it.
        shift = first - 1 / math.sqrt(len(first))
        result = least_squares(
            lambda x: self._with_prior(x + shift, space),
            first - shift,
            lambda x: self._jacobian(x + shift, space),
            (low - shift, high - shift),
            ftol=tolerance,
            max_nfev=20,
        )
        return space.vehicle(result.x + shift)

    def doubts(self, space: Space, car: Vehicle) -> dict[str, float]:
        """Return roughly the standard deviation that each coordinate is left with."""
        if not space.keys:
            return {}
        jacobian = self._jacobian(space.point(car), space)
        variances = np.diag(np.linalg.inv(jacobian.T @ jacobian))
        return dict(zip(space.keys, np.sqrt(variances).tolist(), strict=True))

    def _jacobian(self, point: np.ndarray, space: Space) -> np.ndarray:
        return approx_fprime(point, self._with_prior, DIFFERENCE_STEP, space)

    def _with_prior(self, point: np.ndarray, space: Space) -> np.ndarray:
        return np.append(self._residuals(space.vehicle(point)), point)

    def _residuals(self, car: Vehicle) -> np.ndarray:
        scaled = self._whiten(self._errors(car))
        # Squares up to a typical error and lengths beyond, so that a spin or a kerb cannot rule.
        softened = scaled * np.sqrt(2 / (1 + np.sqrt(1 + scaled**2)))
        # One wheel of an axle may lock or spin, as none in the model can, so that counts less.
        wheels = scaled[:, _WHEELS]
        softened[:, _WHEELS] = np.sign(wheels) * np.sqrt(4 * np.log1p(wheels**2 / 4))
        # Windows overlap and errors last, so each second counts as one observation a channel,
        # against the pull of the starting vehicle.
        return softened.ravel() * math.sqrt(self._seconds / scaled[:, 0].size)

    def _whiten(self, errors: np.ndarray) -> np.ndarray:
        scaled = (errors / self._scale).reshape(-1, 1, len(self.windows)).T
        scaled = scaled - scaled @ self._discounted @ self._discounted.mT
        return scaled.T.reshape(errors.shape)

    def _errors(self, car: Vehicle, nudge: np.ndarray | float = 0) -> np.ndarray:
        logged = self.windows.states[2 : self.steps + 1 : 2]
        actions = self._actions(car.delay, car.steering_lag, car.steering_time)[: self.steps]
        try:
            errors = self.windows.predict(car, actions, nudge)[2::2] - logged
        except ValueError:  # The car is too stiff.
            errors = np.full_like(logged, _LOST)
        return np.where(self._observed, np.nan_to_num(errors.clip(-_LOST, _LOST), nan=_LOST), 0)

    def _actuate(self, delay: float, lag: float, steering_time: float) -> np.ndarray:
        rate = 1 / steering_time if steering_time > 1e-6 else math.inf
        car = Vehicle(delay=delay, steering_lag=lag, steering_lock=1.0, steering_rate=rate)
        return self.windows.actions(car)


def _spread(values: np.ndarray) -> float:
    """Return the standard deviation of values around zero, unmoved by outliers."""
    return 1.4826 * float(np.median(np.abs(values))) if len(values) else 0.0
