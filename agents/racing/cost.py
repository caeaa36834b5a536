"""What the race car is asked to do."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any

from racing_env.support import checks


class _NoLimit(float):
    """The 0 that stands for no speed limit, as opposed to a 0 that someone gave."""


NO_LIMIT = _NoLimit(0)


@dataclass(frozen=True, kw_only=True)
class RacingCost:
    """The paper's (x − x_g)ᵀ·Q·(x − x_g), at each step and at the horizon's end.

    The fields after `collision_cost` go beyond the paper. They are off by default, except those
    from `contact_cost` to `reaction_time`, which only a race with traffic uses.

    Attributes:
        target_speed: v_g, m/s.
        speed_weight, lateral_weight, heading_weight, slip_weight, yaw_rate_weight: Q's entries
            for v_x, e_y, e_psi, v_y and the yaw rate.
        collision_cost: C_obs, for each planned step in the collision margin.
        progress_weight: the reward for each metre gained by the horizon's end.
        extra_margin: metres by which the controller narrows the track at each edge.
        look_ahead: seconds of lateral velocity that are added to e_y in the constraints.
        speed_limit: m/s above which progress earns nothing, and speed is paid for. It caps the
            target speed. By default, or with `None`, there is none; with 0 too, and a warning.
        spin_weight: on the square of |v_y| − v_x where that is positive, so on sliding at more than
            45°. Without it, a fast controller learns to brake by spinning.
        scrub_weight: on the square of any steering past the angle at which the front tyres are
            saturated. There all samples look alike, and a plan would stay at full lock. It prices
            wheelspin on stiff tyres too.
        recovery_weight: once the car has spun, it is paid at each step for each radian that is
            still to turn, and takes the place of the terminal cost.
        stall_weight: on the square of any shortfall of v_x under 3 m/s. The paper's noise moves a
            car that stands, and only one that rolls can answer it.
        line_weight, course_weight: at the horizon's end, on the squares of the distance from the
            racing line and of the velocity across it.
        alignment_weight: there, on the square of the angle between the car's course and the line.
        overspeed_weight: there, on the square of any speed above the line's speed limit.
        pace_weight: the same at every step.
        momentum_weight: there, the reward for each m/s along the line, up to that limit.
        line_room: the share of the track's width that the racing line uses.
        cornering, braking: the shares of the grip and of the brakes that its speed limit uses.
        reserve: lowers both shares for a car that is disturbed, and more if it is late too. They
            are divided by 1 + reserve·a/μg, where a is the acceleration that the process noise
            amounts to before the car can answer it, and μg is the grip.
        contact_cost: for each planned step that touches an obstacle or a car.
        detour_weight: on each metre by which the car is still to move aside as it nears an
            obstacle.
        traffic_margin: metres by which the controller enlarges obstacles and cars. A part of
            `extra_margin` is added to it.
        traffic_back_off: the share of BSS-MPPI's ν that is kept from a car well beyond the reaction
            time. All of ν counts within it. With all of it throughout, from an edge and from a car
            at once, there is seldom room to pass.
        reaction_time: seconds in which the car answers what another does. The variance of that
            car's place grows towards that of a forecast over this time.
        scaled: whether the weights, the margin, the look-ahead and the steering noise are meant for
            the AutoRally on its track, and are to be scaled to this car and this track.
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
    speed_limit: float = NO_LIMIT
    spin_weight: float = 0.0
    scrub_weight: float = 0.0
    recovery_weight: float = 0.0
    stall_weight: float = 0.0
    line_weight: float = 0.0
    course_weight: float = 0.0
    alignment_weight: float = 0.0
    pace_weight: float = 0.0
    overspeed_weight: float = 0.0
    momentum_weight: float = 0.0
    line_room: float = 0.6
    cornering: float = 0.7
    braking: float = 0.7
    reserve: float = 0.0
    contact_cost: float = 2000.0
    detour_weight: float = 200.0
    traffic_margin: float = 0.07
    traffic_back_off: float = 0.1
    reaction_time: float = 0.75
    scaled: bool = False

    def __post_init__(self) -> None:
        checks.instance("scaled", self.scaled, bool)
        limit = self.speed_limit
        if limit is None or not checks.non_negative("speed_limit", limit):
            if limit is not None and type(limit) is not _NoLimit:
                checks.warn(
                    "speed_limit=0 means no limit, and does not stop the car. Give None for no "
                    "limit, or a small one such as 0.01 to stop."
                )
            object.__setattr__(self, "speed_limit", NO_LIMIT)
        for name, value in vars(self).items():
            if name != "scaled" and not (
                type(value) in (float, _NoLimit) and 0 <= value < math.inf
            ):
                checks.fields(self, checks.non_negative, name)
        checks.non_negative("line_room", self.line_room, high=1)
        checks.fields(self, checks.positive, "cornering", "braking", high=2)

    @property
    def uses_line(self) -> bool:
        """Whether any term reads the racing line."""
        at_the_end = self.line_weight, self.course_weight, self.alignment_weight
        return any([*at_the_end, self.overspeed_weight, self.pace_weight, self.momentum_weight])


@dataclass(frozen=True, kw_only=True)
class RacingTerms:
    """Your own costs and constraints, on top of the car's. They are written as for a `Problem`.

    Each function takes `p` last, unless it has no use for it. `x` also has its components by name,
    as in `x.e_y`; within a rollout `x.s` runs on past the start line. `p.track` is the agent's
    track, with `length`, `curvature`, `width_left`, `width_right` and `to_world` as on a `Track`.

    Attributes:
        running_cost: q(x, u, p), added at each step.
        terminal_cost: φ(x, p), added at the horizon's end.
        constraints: of x and p, returns further c_i. They come after the left and the right edge.
        constraint_variance: of x and p, returns the variance that each of those has of its own.
        parameters: values by name, which `agent.update` changes.
        control_constraints: of x, u, the change Δu since the last step and p, returns values that
            must not be positive. u is the action: the steering, and then the throttle.
    """

    running_cost: Callable[..., Any] | None = None
    terminal_cost: Callable[..., Any] | None = None
    constraints: Callable[..., Any] | None = None
    constraint_variance: Callable[..., Any] | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict, hash=False)
    control_constraints: Callable[..., Any] | None = None

    def __post_init__(self) -> None:
        if self.constraint_variance and not self.constraints:
            raise ValueError("constraint_variance needs the constraints that it belongs to")
