"""The observation, unpacked."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from racing_env.race.observation import GripEstimate, Layout, Other
from racing_env.support import checks
from racing_env.vehicle.state import OBSERVATION_SIZE, STATE_SIZE


@dataclass(frozen=True, eq=False)
class Belief:
    """What is known of the state: its `mean` (…, 8) and its `covariance` (…, 8, 8).

    Attributes:
        grip: the `mean` (…) and `variance` (…) of the factor on the tyres' grip, or None if the
            env has no `grip`.
        others: a slot for each of the nearest obstacles and cars, if the env has any. Each has
            `present`, `moving`, `length`, `width` and `e_psi` (…), and the `mean` (…, 4) and
            `covariance` (…, 4, 4) of [s, e_y, ds/dt, de_y/dt].
    """

    mean: np.ndarray
    covariance: np.ndarray
    grip: GripEstimate | None = None
    others: tuple[Other, ...] = ()

    @classmethod
    def from_observation(cls, observation: Any) -> "Belief":
        """Unpack one observation, or a batch of them, into new float64 arrays."""
        flat = checks.array("observation", observation).astype(np.float64)
        try:
            layout = Layout.of_size(flat.shape[-1] if flat.ndim else 0)
        except ValueError:
            raise ValueError(
                f"observation must have shape ({OBSERVATION_SIZE},) or (n, {OBSERVATION_SIZE}), "
                f"or the longer one of an env with grip or traffic, got {flat.shape}"
            ) from None
        mean, covariance = flat[..., :STATE_SIZE], flat[..., STATE_SIZE:OBSERVATION_SIZE]
        covariance = covariance.reshape(*flat.shape[:-1], STATE_SIZE, STATE_SIZE)
        if layout.size == OBSERVATION_SIZE:
            return cls(mean, covariance)
        entries: Any = np.moveaxis(flat, -1, 0)
        others = tuple(map(_with_arrays, layout.others(entries)))
        return cls(mean, covariance, layout.grip(entries), others)

    def to_observation(self) -> np.ndarray:
        """Pack it again, as one observation or a batch."""
        mean = checks.array("the observation's mean", self.mean)
        square = (*mean.shape, *mean.shape[-1:])
        covariance = checks.array("the observation's covariance", self.covariance, square)
        parts = [mean, covariance.reshape(*mean.shape[:-1], -1)]
        if self.grip is not None:
            parts.append(np.stack(self.grip, axis=-1))
        for other in self.others:
            *numbers, place, spread = map(np.asarray, other)
            parts += [np.stack(numbers, axis=-1), place, spread.reshape(*place.shape[:-1], -1)]
        return np.concatenate(parts, axis=-1)


def _with_arrays(other: Other) -> Other:
    """Return `other` with its mean and its covariance as arrays, the batch's axes first."""
    mean: Any = np.stack(other.mean, -1)
    covariance: Any = np.stack([np.stack(row, -1) for row in other.covariance], -2)
    return other._replace(mean=mean, covariance=covariance)
