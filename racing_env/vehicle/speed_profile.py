"""The speed profile of a closed path, by a backward pass to brake and a forward pass to speed up.

Both passes use v² = v₀² + 2·a·ds. The racing line, pure pursuit and the built-in drivers differ
only in the limits and the accelerations that they give.
"""

from collections.abc import Callable

import numpy as np

#: An acceleration, m/s², as a function of a point's index and the square of the speed there.
Acceleration = Callable[[int, float], float]


def speed_profile(
    limits: np.ndarray,
    lengths: np.ndarray,
    *,
    braking: float | Acceleration | None = None,
    driving: Acceleration | None = None,
) -> np.ndarray:
    """Return the highest speed at each point of a flying lap, m/s, (n,).

    Args:
        limits: the speed that each point allows by itself, m/s, (n,).
        lengths: from each point to the next, m, (n,).
        braking: the largest deceleration, m/s². Without it, the car slows down at once.
        driving: the largest acceleration. Without it, the car speeds up at once.
    """
    if braking is not None:
        limits = _backward_pass(limits, lengths, braking)
    return limits if driving is None else _forward_pass(limits, lengths, driving)


def _backward_pass(
    limits: np.ndarray, lengths: np.ndarray, braking: float | Acceleration
) -> np.ndarray:
    # The lap from its slowest point, whose speed nothing later can lower, taken backwards.
    order = np.roll(np.arange(len(limits)), -int(limits.argmin()) - 1)[::-1]
    squares = np.square(limits)
    if callable(braking):
        later, allowed, steps = float(limits.min()) ** 2, squares.tolist(), lengths.tolist()
        for point in order.tolist():
            reached = later + 2 * braking(point, later) * steps[point]
            squares[point] = later = min(allowed[point], reached)
    else:  # The same without a Python loop, since a road has up to 200,000 points.
        gained = 2 * braking * np.cumsum(lengths[order])
        squares[order] = np.minimum.accumulate(squares[order] - gained) + gained
    return np.sqrt(squares)


def _forward_pass(limits: np.ndarray, lengths: np.ndarray, driving: Acceleration) -> np.ndarray:
    squares, steps, now = np.square(limits).tolist(), lengths.tolist(), float(limits.min()) ** 2
    # Twice round, since the motor may not reach the slowest point's limit.
    for point in np.roll(np.arange(len(limits)), -int(limits.argmin())).tolist() * 2:
        squares[point] = now = min(now, squares[point])
        # The floor keeps drag from taking more than the whole speed in one long step.
        now = max(now + 2 * driving(point, now) * steps[point], now / 4)
    return np.sqrt(squares)
