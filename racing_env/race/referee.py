"""Progress, collisions, crashes and the reward, judged on the true state after each step."""

from typing import Generic, NamedTuple, TypeVar

import numpy as np

from racing_env.compiler.ir.functions import Component, wrap_signed
from racing_env.track.road import Road
from racing_env.vehicle.state import State

#: Penalties, in metres of progress. The one for each step keeps a car from settling in the margin.
COLLISION_PENALTY, MARGIN_STEP_PENALTY, CRASH_PENALTY = 5, 1, 50

T = TypeVar("T")


class Tally(NamedTuple, Generic[T]):
    """An episode so far. Flags are 0 or 1."""

    steps: T
    progress: T  # signed metres since the reset
    collisions: T
    in_margin: T
    crashed: T
    finished: T
    reward: T  # of the last step


NEW_EPISODE: Tally[Component] = Tally(0, 0, 0, 0, 0, 0, 0)


def judge(
    tally: Tally[Component],
    before: State,
    after: State,
    road: Road,
    margin: Component,
    distance: Component,
) -> Tally[Component]:
    """Account for one step, in a race over `distance` metres with a collision `margin`."""
    gained = wrap_signed(after.s - before.s, road.length)
    overshoot = np.maximum(*road.overshoot(after))
    in_margin = np.where(overshoot > -margin, 1, 0)
    collision = in_margin * (1 - tally.in_margin)
    crashed = np.where(overshoot > 0, 1, tally.crashed)
    progress = tally.progress + gained
    return Tally(
        steps=tally.steps + 1,
        progress=progress,
        collisions=tally.collisions + collision,
        in_margin=in_margin,
        crashed=crashed,
        finished=np.where(progress >= distance, 1 - crashed, 0),
        reward=_reward(gained, collision, in_margin, crashed - tally.crashed),
    )


def add_contact(before: Tally[np.ndarray], judged: Tally[np.ndarray]) -> Tally[np.ndarray]:
    """Return what `judge` made of a step, for a car that has touched an obstacle or another car.

    That is a crash, and a car pays for one crash at most.
    """
    gained, collision = judged.progress - before.progress, judged.collisions - before.collisions
    crashed = np.ones_like(gained)
    reward = _reward(gained, collision, judged.in_margin, crashed - before.crashed)
    return judged._replace(crashed=crashed, finished=1 - crashed, reward=np.asarray(reward))


def _reward(
    gained: Component, collision: Component, in_margin: Component, crash: Component
) -> Component:
    return (
        gained
        - COLLISION_PENALTY * collision
        - MARGIN_STEP_PENALTY * in_margin
        - CRASH_PENALTY * crash
    )
