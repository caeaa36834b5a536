"""The race car as a `Problem` of plain functions."""

from typing import cast

from agents.problem import Problem
from agents.racing.cost import RacingCost
from agents.racing.model import CarModel, corridor_barrier
from racing_env.race.scenario import Scenario
from racing_env.support import checks
from racing_env.vehicle import Vehicle
from racing_env.vehicle.state import OBSERVATION_SIZE, STATE_SIZE


def racing_problem(scenario: Scenario, cost: RacingCost, vehicle: Vehicle) -> Problem:
    """Return the problem of driving `vehicle` in `scenario`, with all its values fixed.

    Its state is the car's eight numbers, so it refuses what needs more: grip, traffic, slow
    steering and a delay.
    """
    if scenario.layout.size > OBSERVATION_SIZE:
        raise ValueError("a Problem cannot read a race's grip or traffic; give the env itself")
    if vehicle.steering_lag or vehicle.steering_time:
        raise ValueError(
            "a Problem has no state for the vehicle's steering_lag or steering_rate; give the env "
            "itself, or a vehicle without them"
        )
    if scenario.action_delay:
        raise ValueError(
            f"a Problem cannot hold the race's action_delay of {scenario.action_delay}; give the "
            "env itself, or a race without the delay and then action_delay= to the controller"
        )
    if cost.recovery_weight:
        checks.warn("cost.recovery_weight has no effect in a Problem; give the env itself")
    model = CarModel(scenario, cost, vehicle).fixed()
    return Problem(
        state_size=STATE_SIZE,
        control_low=model.control_low,
        control_high=model.control_high,
        dynamics=lambda x, u, w: model.dynamics(x, u, w, 0),
        running_cost=lambda x, u=(0, 0): model.running_cost(x, u, 0),
        terminal_cost=lambda x: model.terminal_cost(x, 0),
        constraints=lambda x: model.constraints(x, 0),
        noise=model.noise,
        violation_cost=cast(float, model.violation_cost),
        barrier=corridor_barrier,
        control_noise=model.control_noise,
        fallback=model.fallback,
    )
