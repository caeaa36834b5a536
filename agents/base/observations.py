"""Checks what an agent's `predict` is given."""

from typing import Any

import numpy as np

from racing_env.support import checks


def as_beliefs(
    observation: Any, state_size: int, longer: int | None = None, context_size: int = 0
) -> np.ndarray:
    """Return one float32 belief or a batch. Whether it is finite is checked where it is used.

    Each belief keeps the `context_size` entries that follow it. An observation of the length
    `longer` opens with all that, and the rest is left out.
    """
    if type(observation) is not np.ndarray or observation.dtype != np.float32:
        with np.errstate(over="ignore"):
            observation = as_array(observation).astype(np.float32)
    size = state_size * (state_size + 1) + context_size
    if observation.ndim in (1, 2) and len(observation):
        if observation.shape[-1] == size:
            return observation
        if observation.shape[-1] == longer:
            return observation[..., :size]
        if observation.shape[-1] == state_size and not context_size:
            beliefs = np.zeros((*observation.shape[:-1], size), np.float32)
            beliefs[..., :state_size] = observation
            return beliefs
    if context_size:
        raise ValueError(
            f"observation must have shape ({size},) or be a batch of that, as the agent was built "
            f"for a race with grip or traffic; got {observation.shape}"
        )
    raise ValueError(
        f"observation must have shape ({size},) for a belief, ({state_size},) for a state, or be "
        f"a batch of either; got {observation.shape}"
    )


def as_array(observation: Any) -> np.ndarray:
    """Return an observation as finite numbers, also if it is a `Belief` or a list of them."""
    if hasattr(observation, "to_observation"):
        return observation.to_observation()
    if isinstance(observation, list | tuple) and any(
        hasattr(each, "to_observation") for each in observation
    ):
        observation = list(map(as_array, observation))
    return checks.array("observation", observation)


def episode_starts(episode_start: Any, rows: int) -> np.ndarray | None:
    """Return a flag for each row of a batch, or None if none is set."""
    flags = np.asarray(episode_start, bool)
    if flags.shape not in ((), (1,), (rows,)):
        raise ValueError(f"episode_start must have shape ({rows},), got {flags.shape}")
    return np.broadcast_to(flags, rows).copy() if flags.any() else None
