"""Finds the wrappers around an env, by the only search of the call stack that the envs make.

Released programs write `env.track = ...` on what `gym.make` returns. That is a wrapper of
Gymnasium's, which keeps the attribute for itself. An env has no reference to its wrappers, so it
can find them only as the callers of its `reset`. `set_wrapper_attr` and reset options need none of
this.
"""

import inspect
from collections.abc import Iterator

from gymnasium import Wrapper
from gymnasium.vector import VectorWrapper


def calling_wrappers(env: object) -> Iterator[Wrapper | VectorWrapper]:
    """Yield the wrappers of `env` that are now in `reset`, or in a `step` that resets it."""
    frame = inspect.currentframe()
    while frame := frame and frame.f_back:
        if frame.f_code.co_name in ("reset", "step"):
            caller = frame.f_locals.get("self")
            if isinstance(caller, Wrapper | VectorWrapper) and caller.unwrapped is env:
                yield caller
