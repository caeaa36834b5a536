"""From an agent's plan to the overlay that the env draws."""

import functools
from dataclasses import replace
from typing import Any

import numpy as np

from agents.planning.plan import Plan
from agents.shielding import Shielded
from racing_env.render import Overlay, View
from racing_env.vehicle.state import State

_S, _E_Y = State._fields.index("s"), State._fields.index("e_y")
NOTICE = "The shield steps in"


def show_plan(env: Any, agent: Any) -> None:
    """Have each frame of `env` show the latest plan of `agent`, if it is an agent that plans.

    The plan is read only when a frame is drawn. The car has by then taken its first step. For a
    `Shielded` agent, the frame also says when the shield has changed the action.
    """
    view = getattr(getattr(env, "unwrapped", None), "view", None)
    if not isinstance(view, View):
        raise TypeError(f"env must be a single RaceTrack-v0, got {env!r}")
    view.car.overlay = functools.partial(_latest, agent)


def overlay_of(plan: Plan) -> Overlay:
    """Return a race car's plan with, if it was made with a belief, its tube of ν·σ on e_y."""
    # The constraints are the left edge and then the right, which is the tube's order too.
    tube = np.outer(plan.spreads[:, _E_Y], plan.back_offs[:2]) if plan.back_offs else None
    position = [_S, _E_Y]
    return Overlay(
        plan.means[:, position], plan.paths[..., position], plan.path_weights, tube, "±νσ tube"
    )


def _latest(agent: Any) -> Overlay | None:
    if isinstance(agent, Shielded):
        overlay = _latest(agent.agent) or _plan_of(agent)
        return replace(overlay, notice=NOTICE) if overlay and agent.interventions else overlay
    return _plan_of(agent)


def _plan_of(agent: Any) -> Overlay | None:
    plan = getattr(agent, "plan", None)
    return overlay_of(plan) if isinstance(plan, Plan) else None
