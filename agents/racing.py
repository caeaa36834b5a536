"""The race car as a control problem."""

from dataclasses import dataclass

import numpy as np

from agents.problem import Problem
from racing_env import NoiseModel, Vehicle, checks
from racing_env.codegen.functions import Component, Vector
from racing_env.codegen.linalg import Matrix
from racing_env.road import Road
from racing_env.scenario import Scenario
from racing_env.state import STATE_SIZE, State
from racing_env.vehicle import dynamics


@dataclass(frozen=True, kw_only=True)
class RacingCost:
    """The paper's (x − x_g)ᵀ·Q·(x − x_g), at each step and at the horizon's end.

    The last three fields go beyond the paper, and are off by default.

    Attributes:
        target_speed: v_g, m/s.
        speed_weight, lateral_weight, heading_weight, slip_weight, yaw_rate_weight: Q's entries
            for v_x, e_y, e_psi, v_y and the yaw rate.
        collision_cost: C_obs, for each planned step in the collision margin.
        progress_weight: the reward for each metre gained by the horizon's end.
        extra_margin: metres by which the controller narrows the track at each edge.
        look_ahead: seconds of lateral velocity that are added to e_y in the constraints.
    """

    target_speed: float = 6.0
    speed_weight: float = 10.0
    lateral_weight: float = 0.1
    heading_weight: float = 0.0
    slip_weight: float = 0.0
    yaw_rate_weight: float = 0.0
    collision_cost: float = 1000.0
    progress_weight: float = 0.0
    extra_margin: float = 0.0
    look_ahead: float = 0.0

    def __post_init__(self) -> None:
        checks.fields(self, checks.non_negative, *self.__dataclass_fields__)


def corridor_barrier(margins: Vector) -> Component:
    """Return the paper's h = (w − νσ)² − e_y², measured from the corridor's middle.

    The square keeps the sign of w − νσ. Without it, h would rise again once νσ outgrows w.
    """
    left, right = margins
    room, offset = (left + right) / 2, (left - right) / 2
    return room * np.abs(room) - offset * offset


def racing_problem(scenario: Scenario, cost: RacingCost, vehicle: Vehicle) -> Problem:
    """Return the problem of driving `vehicle` in `scenario`.

    Rollouts never wrap `s` or `e_psi`, so that their moments hold across the start line.
    """
    road, dt = scenario.road, scenario.dt
    substeps = dynamics.count_substeps(vehicle, dt, dynamics.PLANNING_SUBSTEP)

    def move(state: Vector, control: Vector, noise: Vector) -> Vector:
        moved = dynamics.advance(vehicle, state, control, road.curvature, dt, substeps)
        return [x + w for x, w in zip(moved, noise, strict=True)]

    def state_cost(state: Vector, control: Vector = ()) -> Component:
        x = State(*state)
        terms = [
            (cost.speed_weight, x.v_x - cost.target_speed),
            (cost.lateral_weight, x.e_y),
            (cost.heading_weight, x.e_psi),
            (cost.slip_weight, x.v_y),
            (cost.yaw_rate_weight, x.yaw_rate),
        ]
        return sum(weight * error * error for weight, error in terms)

    def terminal_cost(state: Vector) -> Component:
        return state_cost(state) - cost.progress_weight * State(*state).s

    def constraints(state: Vector) -> Vector:
        x = State(*state)
        if cost.look_ahead:
            drift = x.v_x * np.sin(x.e_psi) + x.v_y * np.cos(x.e_psi)
            x = x._replace(e_y=x.e_y + cost.look_ahead * drift)
        return road.overshoot(x, vehicle.width / 2 + cost.extra_margin)

    return Problem(
        state_size=STATE_SIZE,
        control_low=(-1, -1),
        control_high=(1, 1),
        dynamics=move,
        running_cost=state_cost,
        terminal_cost=terminal_cost,
        constraints=constraints,
        noise=_OnRoad(scenario.process_noise, road),
        violation_cost=cost.collision_cost,
        barrier=corridor_barrier,
        control_noise=(0.2, 0.3),
        fallback=(0, -1),  # straight ahead, on the brake
    )


@dataclass(frozen=True)
class _OnRoad(NoiseModel):
    """Shows a noise model the wrapped state, as the env does."""

    noise: NoiseModel
    road: Road

    @property
    def num_draws(self) -> int:
        return self.noise.num_draws

    def sample(self, state: Vector, draws: Vector) -> Vector:
        return self.noise.sample(self.road.wrapped(state), draws)

    def moments(self, state: Vector) -> tuple[Vector, Matrix]:
        return self.noise.moments(self.road.wrapped(state))
