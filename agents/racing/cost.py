"""What the race car is asked to do."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from numbers import Real
from typing import Any

from agents.config.declaration import Change, Check, Settings, setting
from racing_env.support import checks


class _NoLimit(float):
    """The 0 that stands for no speed limit, as opposed to a 0 that someone gave."""


NO_LIMIT = _NoLimit(0)
#: The speed limit that stands for a target of 0 m/s, since a limit of 0 means none.
_STANDSTILL = 1e-3
#: The fields that only a race with traffic uses.
OF_TRAFFIC = (
    "contact_cost",
    "detour_weight",
    "traffic_margin",
    "traffic_back_off",
    "reaction_time",
)


def _setting(default: Any, help: str, check: Check = checks.non_negative, **options: Any) -> Any:
    return setting(default, help, check, **options)


def _check_limit(name: str, value: Any) -> float:
    if value is None or type(value) is _NoLimit:
        return NO_LIMIT
    if not (limit := checks.non_negative(name, value)):
        checks.warn(
            f"{name}=0 means no limit, and does not stop the car. Give None for no limit, or a "
            "small one such as 0.01 to stop."
        )
    return limit or NO_LIMIT


def _limit_too(target: Change) -> dict[str, float]:
    """Whoever races for progress hardly heeds a target speed, so a new one becomes a limit too."""
    keeps_weight = "cost" not in target.given and "cost.progress_weight" not in target.given
    if keeps_weight and target.earlier("cost.progress_weight") and isinstance(target.value, Real):
        return {"cost.speed_limit": max(float(target.value), _STANDSTILL)}
    return {}


@dataclass(frozen=True, kw_only=True)
class RacingCost(Settings):
    """The paper's (x − x_g)ᵀ·Q·(x − x_g), at each step and at the horizon's end.

    The fields after `collision_cost` go beyond the paper. They are off by default, except those
    from `contact_cost` to `reaction_time`, which only a race with traffic uses.
    """

    target_speed: float = _setting(
        6.0, "v_g, the speed to aim at, m/s.", flags=("--target-speed",), implies=_limit_too
    )
    speed_weight: float = _setting(10.0, "Q's entry for v_x.")
    lateral_weight: float = _setting(0.1, "Q's entry for e_y.")
    heading_weight: float = _setting(0.0, "Q's entry for e_psi.")
    slip_weight: float = _setting(0.0, "Q's entry for v_y.")
    yaw_rate_weight: float = _setting(0.0, "Q's entry for the yaw rate.")
    collision_cost: float = _setting(
        1000.0, "C_obs, for each planned step in the collision margin."
    )
    progress_weight: float = _setting(0.0, "the reward for each metre gained by the horizon's end.")
    extra_margin: float = _setting(
        0.0, "metres by which the controller narrows the track at each edge."
    )
    look_ahead: float = _setting(
        0.0, "seconds of lateral velocity that are added to e_y in the constraints."
    )
    speed_limit: float = _setting(
        NO_LIMIT,
        "m/s above which progress earns nothing, and speed is paid for. It caps the target speed. "
        "By default, or with `None`, there is none; with 0 too, and a warning.",
        _check_limit,
    )
    spin_weight: float = _setting(
        0.0,
        "on the square of |v_y| − v_x where that is positive, so on sliding at more than 45°. "
        "Without it, a fast controller learns to brake by spinning.",
    )
    scrub_weight: float = _setting(
        0.0,
        "on the square of any steering past the angle at which the front tyres are saturated. "
        "There all samples look alike, and a plan would stay at full lock. It prices wheelspin on "
        "stiff tyres too.",
    )
    recovery_weight: float = _setting(
        0.0,
        "once the car has spun, it is paid at each step for each radian that is still to turn, "
        "and takes the place of the terminal cost.",
    )
    stall_weight: float = _setting(
        0.0,
        "on the square of any shortfall of v_x under 3 m/s. The paper's noise moves a car that "
        "stands, and only one that rolls can answer it.",
    )
    line_weight: float = _setting(
        0.0, "at the horizon's end, on the square of the distance from the racing line."
    )
    course_weight: float = _setting(0.0, "there, on the square of the velocity across the line.")
    alignment_weight: float = _setting(
        0.0, "there, on the square of the angle between the car's course and the line."
    )
    pace_weight: float = _setting(0.0, "the same at every step.")
    overspeed_weight: float = _setting(
        0.0, "there, on the square of any speed above the line's speed limit."
    )
    momentum_weight: float = _setting(
        0.0, "there, the reward for each m/s along the line, up to that limit."
    )
    line_room: float = _setting(
        0.6, "the share of the track's width that the racing line uses.", high=1
    )
    cornering: float = _setting(
        0.7, "the share of the grip that its speed limit uses.", checks.positive, high=2
    )
    braking: float = _setting(0.7, "the share of the brakes that it uses.", checks.positive, high=2)
    reserve: float = _setting(
        0.0,
        "lowers both shares for a car that is disturbed, and more if it is late too. They are "
        "divided by 1 + reserve·a/μg, where a is the acceleration that the process noise amounts "
        "to before the car can answer it, and μg is the grip.",
    )
    contact_cost: float = _setting(
        2000.0, "for each planned step that touches an obstacle or a car."
    )
    detour_weight: float = _setting(
        200.0, "on each metre by which the car is still to move aside as it nears an obstacle."
    )
    traffic_margin: float = _setting(
        0.07,
        "metres by which the controller enlarges obstacles and cars. A part of `extra_margin` is "
        "added to it.",
    )
    traffic_back_off: float = _setting(
        0.1,
        "the share of BSS-MPPI's ν that is kept from a car well beyond the reaction time. All of "
        "ν counts within it. With all of it throughout, from an edge and from a car at once, "
        "there is seldom room to pass.",
    )
    reaction_time: float = _setting(
        0.75,
        "seconds in which the car answers what another does. The variance of that car's place "
        "grows towards that of a forecast over this time.",
    )
    scaled: bool = _setting(
        False,
        "whether the weights, the margin, the look-ahead and the steering noise are meant for the "
        "AutoRally on its track, and are to be scaled to this car and this track.",
        checks.instance,
        kind=bool,
    )

    @property
    def uses_line(self) -> bool:
        """Whether any term reads the racing line."""
        at_the_end = self.line_weight, self.course_weight, self.alignment_weight
        return any([*at_the_end, self.overspeed_weight, self.pace_weight, self.momentum_weight])

    def idle_fields(self, has_traffic: bool) -> dict[str, str]:
        """Return the fields that the others, or a race without traffic, put out of force."""
        idle = {}
        if not (self.speed_weight or self.speed_limit):
            idle["target_speed"] = "cost.speed_weight is 0"
        if not self.uses_line:
            idle["line_room"] = "no term of the cost uses the racing line"
        if not (self.overspeed_weight or self.pace_weight or self.momentum_weight):
            reason = "no term of the cost uses the racing line's speed limit"
            idle |= dict.fromkeys(["cornering", "braking", "reserve"], reason)
        if not has_traffic:
            idle |= dict.fromkeys(OF_TRAFFIC, "the race has no obstacles or opponents")
        return idle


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
