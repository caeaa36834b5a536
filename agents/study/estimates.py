"""Estimates with confidence intervals. Laps are the independent trials; steps are not."""

import math
from fractions import Fraction
from typing import NamedTuple

from scipy import special


class Estimate(NamedTuple):
    """A value and its confidence interval. What the laps cannot tell is NaN."""

    value: float
    low: float
    high: float


UNKNOWN = Estimate(math.nan, math.nan, math.nan)


def proportion(hits: float, trials: float, confidence: float) -> Estimate:
    """Return hits / trials, with the exact interval of Clopper and Pearson."""
    if not trials:
        return UNKNOWN
    tail, misses = (1 - confidence) / 2, trials - hits
    low = special.betaincinv(hits, misses + 1, tail) if hits else 0
    high = special.betaincinv(hits + 1, misses, 1 - tail) if misses else 1
    return Estimate(hits / trials, float(low), float(high))


class Sums:
    """Running sums for Σx / Σy over laps, which is the mean of x if each y is 1.

    They are exact, so that the order in which laps arrive cannot change a result's last digit.
    """

    def __init__(self) -> None:
        self.laps = 0
        self._x = self._y = self._xx = self._xy = self._yy = Fraction()

    def add(self, amount: float, out_of: int = 1) -> None:
        x, y = Fraction(amount), out_of
        self.laps += 1
        self._x, self._y = self._x + x, self._y + y
        self._xx, self._xy, self._yy = self._xx + x * x, self._xy + x * y, self._yy + y * y

    def mean(self, confidence: float) -> Estimate:
        """Return the mean, with Student's interval."""
        if not self.laps:
            return UNKNOWN
        value = float(self._x / self._y)
        if self.laps == 1:
            return Estimate(value, math.nan, math.nan)
        reach = float(special.stdtrit(self.laps - 1, (1 + confidence) / 2)) * self._variance**0.5
        return Estimate(value, value - reach, value + reach)

    def event_rate(self, confidence: float) -> Estimate:
        """Return events a lap, with the exact Poisson interval, widened if they come in bunches."""
        if not self.laps:
            return UNKNOWN
        tail, value = (1 - confidence) / 2, float(self._x / self.laps)
        bunch = max(self._variance * self.laps / value, 1) if value else 1
        events, scale = float(self._x) / bunch, bunch / self.laps
        low = special.gammaincinv(events, tail) if events else 0
        high = special.gammaincinv(events + 1, 1 - tail)
        return Estimate(value, float(low * scale), float(high * scale))

    def share(self, confidence: float) -> Estimate:
        """Return a share of all steps, with the exact interval for its effective number of trials.

        That number comes from the spread between laps. Without a spread, each lap is one trial.
        """
        if not self.laps:
            return UNKNOWN
        value, variance = float(self._x / self._y), self._variance
        trials = min(value * (1 - value) / variance, float(self._y)) if variance else self.laps
        return proportion(value * trials, trials, confidence)._replace(value=value)

    @property
    def _variance(self) -> float:
        """Of the ratio, to first order."""
        ratio = self._x / self._y
        residual = self._xx - 2 * ratio * self._xy + ratio**2 * self._yy
        return float(residual / self._y**2 * self.laps / max(self.laps - 1, 1))
