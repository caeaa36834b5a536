"""The observation, unpacked."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from racing_env import checks
from racing_env.state import OBSERVATION_SIZE, STATE_SIZE


@dataclass(frozen=True, eq=False)
class Belief:
    """What is known of the state: its `mean` (…, 8) and its `covariance` (…, 8, 8)."""

    mean: np.ndarray
    covariance: np.ndarray

    @classmethod
    def from_observation(cls, observation: Any) -> "Belief":
        """Unpack one observation (72,) or a batch (…, 72) into new float64 arrays."""
        flat = checks.array("observation", observation).astype(np.float64)
        if flat.shape[-1:] != (OBSERVATION_SIZE,):
            raise ValueError(
                f"observation must have shape ({OBSERVATION_SIZE},) or (n, {OBSERVATION_SIZE}), "
                f"got {flat.shape}"
            )
        covariance = flat[..., STATE_SIZE:].reshape(*flat.shape[:-1], STATE_SIZE, STATE_SIZE)
        return cls(flat[..., :STATE_SIZE], covariance)
