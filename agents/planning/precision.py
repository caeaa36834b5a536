"""Notices when float32 is too coarse for a user's problem, which would otherwise just stall."""

import numpy as np

from agents.planning.planner import Planner
from agents.planning.replay import Snapshot
from agents.planning.step import Step
from racing_env.compiler.runtime.array import memory_of

#: States and costs below these sizes are never looked at closely.
LARGE_STATE, LARGE_COST = 1e4, 1e5
#: A typical change must be this many of float32's smallest steps.
RESOLUTION = 8


def find_trouble(planner: Planner) -> str | None:
    """Return a warning about the step just taken, in the row with the largest state, or None."""
    beliefs = planner.backend.download(planner.backend.buffers["belief"])
    row = np.abs(beliefs[:, : planner.task.model.state_size]).max(axis=1).argmax()
    snapshot = planner.snapshot(int(row))
    return _state_trouble(snapshot) or _cost_trouble(snapshot.buffers["costs"])


def _state_trouble(snapshot: Snapshot) -> str | None:
    task, groups, buffers, inputs = snapshot
    start = buffers["belief"][: task.model.state_size].astype(float)
    if np.abs(start).max() < LARGE_STATE:
        return None
    model = Step(task, groups, memory_of(buffers, inputs, inputs)).model
    low, high = np.array(model.bounds)
    controls = list(np.random.default_rng(0).uniform(low, high, (16, model.control_size)).T)
    state, moved = [np.full(16, x) for x in start], np.zeros_like(start)
    with np.errstate(all="ignore"):
        for k in range(task.length):  # in double precision, in which no step is lost
            after = model.dynamics(state, controls, [0] * model.noise_size, k)
            after = [np.broadcast_to(x, 16).astype(float) for x in after]
            moved += np.abs(np.subtract(after, state)).mean(axis=1) / task.length
            state = after
    spacing = np.spacing(np.abs(start).astype(np.float32))
    for index in np.flatnonzero((np.abs(start) >= LARGE_STATE) & (moved > 0)):
        if moved[index] < RESOLUTION * spacing[index]:
            return (
                f"x[{index}] is {start[index]:.3g}, where float32's precision is "
                f"{spacing[index]:.2g}, but a step changes it by only {moved[index]:.2g}. The "
                "rollouts lose that motion: subtract an origin, so that the state is near zero."
            )
    return None


def _cost_trouble(costs: np.ndarray) -> str | None:
    costs = costs[np.isfinite(costs)]
    if len(costs) < 2 or abs(lowest := costs.min()) < LARGE_COST:
        return None
    spacing = np.spacing(abs(lowest))
    if np.median(costs) - lowest >= RESOLUTION * spacing:
        return None
    return (
        f"the lowest cost is {lowest:.3g}, where float32's precision is {spacing:.2g}, and that "
        "hides the differences between the samples. Take any large constant out of the cost."
    )
