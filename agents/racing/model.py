"""The race car as a control problem."""

import copy
import functools
from collections.abc import Hashable, Mapping
from dataclasses import replace
from types import SimpleNamespace
from typing import Any

import numpy as np

from agents.planning.model import Model, Source, backed_off
from agents.planning.task import MAX_HORIZON
from agents.planning.values import Group
from agents.problem.model import Functions
from agents.racing import grip, objective, traffic
from agents.racing.cost import RacingCost, RacingTerms
from agents.racing.noise import OnRoad, WithGripError
from agents.racing.objective import Scales
from agents.racing.traced_track import TracedTrack
from racing_env.compiler.ir.functions import Component, Vector, wrap_signed
from racing_env.compiler.ir.graph import is_exactly
from racing_env.compiler.ir.linalg import Matrix
from racing_env.compiler.ir.loops import select
from racing_env.compiler.trace.parameters import Parameters
from racing_env.race.forecast import Motion, Swing
from racing_env.race.grip import Grip, at_most_grip
from racing_env.race.grip_filter import on_surface
from racing_env.race.scenario import Scenario
from racing_env.support.concurrency import cached_property
from racing_env.track import Track
from racing_env.track.road import Road, road_of
from racing_env.uncertainty.noise import GaussianNoise
from racing_env.vehicle import Vehicle, dynamics
from racing_env.vehicle.noise import standard_deviations
from racing_env.vehicle.state import ACTION_SIZE, OBSERVATION_SIZE, STATE_SIZE, State

#: The steps that "auto" plans for the AutoRally on its track, and the fewest and the most.
USUAL_HORIZON, HORIZON_RANGE = 25, (22, 40)
#: The factor on the sampling noise while the car has spun.
RECOVERY_NOISE = 2.5
#: Up to this share of the room, the observed σ of e_y counts as normal; from twice that, as blind.
USUAL_SPREAD = 0.05
#: The shortfall that a metre of missing margin to traffic counts as, m².
TRAFFIC_BREACH = 3.5
#: What a vehicle holds for the env and the picture, and how a warning of changing it ends.
NOT_PLANNED_WITH = dict.fromkeys(
    [
        *("name", "process_std", "delay", "grip_range"),
        *("steering_scale", "throttle_scale", "brake_scale"),
    ],
    ", as no controller plans with it",
) | {"length": " except in a race with traffic"}
_E_Y = State._fields.index("e_y")


def corridor_barrier(margins: Vector) -> Component:
    """Return the paper's h = (w − νσ)² − e_y², measured from the corridor's middle.

    The square keeps the sign of w − νσ. Without it, h would rise again once νσ outgrows w.
    """
    left, right = margins
    room, offset = (left + right) / 2, (left - right) / 2
    return room * np.abs(room) - offset * offset


class CarModel(Model):
    """Driving `vehicle` in `scenario`. The cost, the car and the track are run-time values.

    Rollouts never wrap `s` or `e_psi`, so that their moments hold across the start line.
    """

    state_size = noise_size = STATE_SIZE
    control_low, control_high, control_noise = (-1.0, -1.0), (1.0, 1.0), (0.2, 0.3)
    fallback = (0.0, -1.0)  # straight ahead, on the brake
    # Keeping to the plan's wheel speeds, or to its timetable along the track, only costs grip.
    priorities = State(0.3, 1, 1, 0, 0, 1, 1, 0)
    _spun: Component = False
    _traffic: traffic.TrafficZones | None = None

    def __init__(
        self,
        scenario: Scenario,
        cost: RacingCost,
        vehicle: Vehicle,
        terms: RacingTerms | None = None,
    ) -> None:
        self.track, self.cost, self.vehicle, self.dt = scenario.track, cost, vehicle, scenario.dt
        self._scenario, self.noise = scenario, copy.deepcopy(scenario.process_noise)
        self._layout, self._own = scenario.layout, Functions(None)
        self._num_walls = 2  # the edges, and the user's own constraints
        self.context_size = self._layout.size - OBSERVATION_SIZE
        self._sensor_std = standard_deviations(scenario.sensor_noise).e_y
        if scenario.grip:
            self.noise, self.lasting_draws = WithGripError(self.noise), 1
            self.noise_size = STATE_SIZE + 1
        if terms is not None:
            parameters = Parameters(terms.parameters, track=TracedTrack(scenario.road))
            self.parameters, own = parameters.groups, Functions(parameters, fields=State._fields)
            if terms.running_cost:
                own.add("running_cost", terms.running_cost, (STATE_SIZE, ACTION_SIZE), True)
            if terms.terminal_cost:
                own.add("terminal_cost", terms.terminal_cost, (STATE_SIZE,), True)
            if terms.constraints:
                variance = terms.constraint_variance
                self._num_walls += own.add_constraints(terms.constraints, variance, STATE_SIZE)
            self.num_control_constraints = own.add_control_constraints(
                terms.control_constraints, STATE_SIZE, ACTION_SIZE
            )
            self._own = own
        self.num_constraints = self._num_walls + bool(self._layout.slots)

    @property
    def has_traffic(self) -> bool:
        return self._scenario.has_traffic

    def changed(self, cost: RacingCost, vehicle: Vehicle, track: Track) -> "CarModel":
        """Return the same model with other values."""
        if track is not self.track:
            replace(self._scenario, track=track, vehicle=vehicle)  # which checks that the car fits
        model = copy.copy(self)
        model.cost, model.vehicle, model.track = cost, vehicle, track
        return model

    def sources(self) -> dict[str, Source]:
        cost, track, car = self.cost, self.track, self.vehicle
        scales = Scales.of(track, car, self._scenario.grip) if cost.scaled else Scales()
        line = (track, car) if cost.uses_line else (None, None)
        caution = cost.reserve and cost.reserve * self._roughness / car.lateral_grip
        shares = cost.cornering / (1 + caution), cost.braking / (1 + caution)
        sources = {
            "cost": Source(objective.weights_of, (cost, scales, self.dt, caution)),
            "line": Source(objective.line_of, (*line, cost.line_room, *shares)),
            "car": Source(_car_values, (car, self.dt, self._scenario.grip)),
            "road": Source(_road_values, (track, bool(self._own.adapted))),
        }
        if self._layout.slots:
            sources["motion"] = Source(_motion_values, (self._scenario, track, car))
        return sources

    @cached_property
    def _roughness(self) -> float:
        return objective.roughness(self._scenario) / dynamics.GRAVITY

    def structure(self) -> Hashable:
        is_plain = type(self._scenario.process_noise) is GaussianNoise and not self._own.parameters
        race: Any = self.dt, self.noise, self._layout, self._scenario.grip, self._sensor_std
        return (type(self), *race) if is_plain else None

    def fixed(self) -> "CarModel":
        """Return the model bound to its own values, to be called outside a planner."""
        return self.bind({name: source.group() for name, source in self.sources().items()})

    def check(self, length: int, compiled: bool) -> None:
        self._own.check(length, compiled)

    def check_bounds(self, low: Vector, high: Vector) -> None:
        if min(low) < -1 or max(high) > 1:
            raise ValueError(
                f"control_low and control_high must lie within the car's −1 to 1, got {low}, {high}"
            )

    def rows_of(self, name: str, value: Any) -> list[Group]:
        assert self._own.parameters
        return self._own.parameters.rows_of(name, value)

    def _take(self, groups: Mapping[str, Group]) -> None:
        self._weights, self._road = SimpleNamespace(**groups["cost"]), Road.of(groups["road"])
        self._car = dynamics.ModelParameters(**groups["car"])
        self._line = SimpleNamespace(**groups["line"])
        self._motion = groups.get("motion")
        self.violation_cost = self._weights.collision
        assert self.noise is not None
        self.noise = OnRoad(self.noise, self._road)
        if self._own.parameters:
            self._values = self._own.parameters.values(groups) | {"track": self._road}

    def suitable_horizon(self) -> int:
        scales = Scales.of(self.track, self.vehicle, self._scenario.grip)
        steps = np.clip(USUAL_HORIZON * scales.time, *HORIZON_RANGE)
        return min(round(steps * objective.REFERENCE_STEP / self.dt), MAX_HORIZON)

    def actuate(self, last: Vector, command: Vector) -> Vector:
        return [dynamics.steer(self._car, last[0], command[0], self.dt), command[1]]

    def buffers(self, length: int) -> dict[str, tuple[int, ...]]:
        return traffic.buffers(self._layout, length) if self._layout.slots else {}

    def observe(self, state: Vector, arrays: Mapping[str, Any], back_offs: Vector) -> None:
        weights, observation = self._weights, arrays["belief"]
        self._start = State(*state)
        if not is_exactly(weights.recovery, 0):
            turned = np.abs(wrap_signed(self._start.e_psi)) > objective.SPUN
            self._spun = turned & (weights.recovery > 0)
        if known := self._layout.grip(observation):
            self._grip = known.mean
            noise = WithGripError(self._scenario.process_noise, known.variance)
            self.noise = OnRoad(noise, self._road)
            back_off = sum(back_offs[:2]) / 2
            self._line = grip.line_on(known, self._line, back_off, weights.caution)
        if values := self._motion:
            motion = Motion(*(values[name] for name in Motion._fields))
            swing = Swing(values["swing_offset"], values["swing_slope"])
            race = self._car, self._road, self._line, weights, motion, swing, self.dt
            self._traffic = traffic.TrafficZones(
                self._layout, observation, arrays["zones"], self._start, *race
            )

    def prepare(self, length: Component) -> None:
        if self._traffic:
            self._traffic.fill(length)

    def _gripping(self, error: Vector = ()) -> dynamics.ModelParameters:
        """Return the car on the estimated grip, plus any error of that estimate."""
        model = self._scenario.grip
        return on_surface(self._car, model, self._grip + sum(error)) if model else self._car

    def visibility(self, covariance: Matrix) -> Component:
        """A spread across the track that is far above the sensors' own means a dropout."""
        left, right = self._road.overshoot(self._start, self._car.width / 2)
        usual = np.maximum(USUAL_SPREAD * -(left + right) / 2, 1.5 * self._sensor_std)
        excess = np.sqrt(np.abs(covariance[_E_Y][_E_Y])) / usual - 1
        return np.square(np.clip(1 - excess, 0, 1))

    def noise_scale(self) -> Vector:
        """Steer less at speed, where a little takes all the grip, and try more after a spin."""
        x, car, weights = self._start, self._gripping(), self._weights
        wheelbase, slip = (
            car.front_distance + car.rear_distance,
            1 / (car.front_tyre_stiffness * car.tyre_shape),
        )
        useful = (
            wheelbase * car.lateral_grip * dynamics.GRAVITY / np.maximum(x.v_x * x.v_x, 1e-3) + slip
        )
        steering = select(weights.scaled > 0, np.minimum(useful / car.steering_lock, 1), 1)
        return [select(self._spun, RECOVERY_NOISE, steering), select(self._spun, RECOVERY_NOISE, 1)]

    def dynamics(self, state: Vector, control: Vector, noise: Vector, k: Component) -> Vector:
        car, curvature = self._gripping(noise[STATE_SIZE:]), self._road.curvature
        moved = dynamics.advance(car, state, control, curvature, self.dt, 2 * car.pairs)
        return [x + w for x, w in zip(moved, noise[:STATE_SIZE], strict=True)]

    def running_cost(self, state: Vector, control: Vector, k: Component) -> Component:
        x = State(*state)
        scrub = select(self._spun, 0, objective.scrub_cost(self._weights, x, control[0], self._car))
        return self._state_cost(x, k) + scrub + sum(self._added("running_cost", k, state, control))

    def terminal_cost(self, state: Vector, k: Component) -> Component:
        x = State(*state)
        ahead = select(self._spun, 0, objective.terminal_cost(self._weights, self._line, x))
        cost = self._state_cost(x, k) + ahead
        if self._traffic:
            cost = cost + self._traffic.terminal_cost(x, k)
        return cost + sum(self._added("terminal_cost", k, state))

    def _state_cost(self, x: State, k: Component) -> Component:
        recovery = objective.recovery_cost(self._weights, x, self._car, self._road)
        cost = objective.state_cost(self._weights, self._line, x) + select(self._spun, recovery, 0)
        return cost + self._traffic.cost(x, k) if self._traffic else cost

    def constraints(self, state: Vector, k: Component) -> Vector:
        return self.margins(state, None, (), k)[0]

    @property
    def num_user_constraints(self) -> int:
        return self._num_walls - 2

    def user_constraints(self, state: Vector, k: Component) -> Vector:
        return self._added("constraints", k, state)

    def control_constraints(
        self, state: Vector, control: Vector, change: Vector, k: Component
    ) -> Vector:
        return self._added("control_constraints", k, state, control, change)

    def margins(
        self, mean: Vector, covariance: Matrix | None, back_offs: Vector, k: Component
    ) -> tuple[Vector, Vector]:
        """The constraints are the left edge, the right one, the user's own, and any traffic."""
        count, near = self._num_walls, traffic.Clearance()
        if self._traffic:
            near = self._traffic.clearance(State(*mean), k, covariance, sum(back_offs[count:]))

        def walls(state: Vector) -> Vector:
            return [*self._edges(State(*state), near.share), *self.user_constraints(state, k)]

        def variances(state: Vector) -> Vector:
            own = self._added("constraint_variance", k, state)
            return [0, 0, *own] if own else [0] * count

        kept = [*(near.edge_share * x for x in back_offs[:2]), *back_offs[2:count]]
        values, margins = backed_off(walls, variances, mean, covariance, kept)
        if not self._traffic:
            return values, margins
        fixed = near.share * self._weights.traffic_margin
        return [*values, fixed - near.distance], [*margins, near.margin - fixed]

    def _edges(self, x: State, share: Component) -> Vector:
        weights = self._weights
        if not is_exactly(weights.look_ahead, 0):
            drift = x.v_x * np.sin(x.e_psi) + x.v_y * np.cos(x.e_psi)
            x = x._replace(e_y=x.e_y + weights.look_ahead * drift)
        return self._road.overshoot(x, self._car.width / 2 + share * weights.extra_margin)

    def barrier(self, margins: Vector, k: Component) -> Component:
        corridor = self._weights.barrier * corridor_barrier(margins[:2])
        return functools.reduce(np.minimum, margins[2 : self._num_walls], corridor)

    def breach(self, margins: Vector) -> Component:
        """Passing gives up the distance to a body faster than the barrier condition would allow."""
        if not self._traffic:
            return 0
        return np.maximum(-margins[-1], 0) * (TRAFFIC_BREACH / self._weights.room)

    def overrun(self, state: Vector) -> Component:
        return objective.overrun(self._weights, self._line, State(*state))

    def _added(self, name: str, k: Component, *vectors: Vector) -> Vector:
        """Return the results of the user's own function of this name, if there is one."""
        function = self._own.adapted.get(name)
        return function(vectors, k, self._values) if function else []


def _car_values(vehicle: Vehicle, dt: float, surface: Grip | None) -> Group:
    substeps = dynamics.count_substeps(
        at_most_grip(vehicle, surface), dt, dynamics.PLANNING_SUBSTEP
    )
    return dynamics.model_parameters(vehicle) | {"pairs": substeps // 2}


def _motion_values(scenario: Scenario, track: Track, vehicle: Vehicle) -> Group:
    race = scenario.changed(track, vehicle)
    return race.motion._asdict() | {f"swing_{name}": x for name, x in race.swing._asdict().items()}


def _road_values(track: Track, with_pose: bool) -> Group:
    return road_of(track).values(with_pose)
