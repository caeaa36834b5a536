"""Planning with a grip that is only estimated."""

from types import SimpleNamespace

import numpy as np

from racing_env.compiler.ir.functions import Component
from racing_env.race.observation import GripEstimate

#: The speed limit backs off by this share of ν. The rollouts allow for the uncertainty as well.
BACK_OFF_SHARE = 0.5


def line_on(
    grip: GripEstimate, line: SimpleNamespace, back_off: Component, caution: Component
) -> SimpleNamespace:
    """Return the line with its speed limit and its braking for a grip some σ below its estimate.

    `caution` is what the reserve adds to the limit's divisor, at the vehicle's own grip.
    """
    backed_off = grip.mean - BACK_OFF_SHARE * back_off * np.sqrt(np.abs(grip.variance))
    least = np.maximum(backed_off, np.maximum(grip.mean / 3, 0.01))
    share = least * (1 + caution) / (1 + caution / least)
    limits = {
        "speed": lambda s: np.sqrt(share) * line.speed(s),
        "deceleration": share * line.deceleration,
    }
    return SimpleNamespace(**vars(line) | limits)
