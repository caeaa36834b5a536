"""A plan, in the form in which any planner can hand it over to be drawn."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from racing_env.support import checks


@dataclass(frozen=True, eq=False)
class Overlay:
    """Paths in the road frame, as rows of (s, e_y) in metres. Each ends at its first NaN or inf.

    Attributes:
        path: the chosen path, (n, 2).
        samples: other paths that were weighed, (P, k, 2).
        weights: of the samples, (P,), on any scale; equal by default.
        tube: how far the tube reaches to the left and to the right of `path`, (n, 2), m.
        tube_label: the tube's name in the legend.
        notice: a warning to show at the top, which also puts a halo round the car.
    """

    path: np.ndarray
    samples: np.ndarray | None = None
    weights: np.ndarray | None = None
    tube: np.ndarray | None = None
    tube_label: str = "tube"
    notice: str = ""

    def __post_init__(self) -> None:
        checks.instance("notice", self.notice, str)
        steps = len(self._check("path", "n", 2))
        if self.tube is not None:
            self._check("tube", steps, 2)
        count = 0 if self.samples is None else len(self._check("samples", "P", "k", 2))
        if self.weights is not None:
            weights = self._check("weights", count)
            if not (np.isfinite(weights) & (weights >= 0)).all():
                raise ValueError("weights must be finite and not negative")

    def _check(self, name: str, *shape: Any) -> np.ndarray:
        """Store a field as a float array of `shape`, in which a letter stands for any size."""
        wanted = f"{name} must be an array of shape ({', '.join(map(str, shape))})"
        try:
            values = np.array(getattr(self, name), np.float64)
        except (ValueError, TypeError):
            raise ValueError(f"{wanted}, got {getattr(self, name)!r}") from None
        if values.ndim != len(shape) or any(
            isinstance(size, int) and size != actual
            for size, actual in zip(shape, values.shape, strict=True)
        ):
            raise ValueError(f"{wanted}, got {values.shape}")
        object.__setattr__(self, name, values)
        return values
