"""What every agent offers."""

from typing import Any, Protocol

import numpy as np


class Agent(Protocol):
    """Anything that acts on observations as a stable-baselines3 model does."""

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[np.ndarray, Any]: ...
