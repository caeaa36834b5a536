"""Planning times as a histogram, so that quantiles over many laps take no more room than one."""

import math
from collections import Counter
from collections.abc import Mapping

import numpy as np

#: Bin i holds the times nearest to 2^(i / this) ms, which is within 1.1% of each.
BINS_PER_OCTAVE = 32


def histogram(milliseconds: np.ndarray) -> dict[str, int]:
    """Return the count in each bin that has any. The keys are text, as JSON needs."""
    bins = np.rint(BINS_PER_OCTAVE * np.log2(np.maximum(milliseconds, 1e-6))).astype(int)
    return dict(Counter(map(str, np.sort(bins))))


def quantile(counts: Mapping[str, int], share: float) -> float:
    """Return the time in ms that this share of the steps do not exceed; NaN if there are none."""
    remaining = share * sum(counts.values())
    for name in sorted(counts, key=int):
        remaining -= counts[name]
        if remaining <= 0:
            return 2 ** (int(name) / BINS_PER_OCTAVE)
    return math.nan
