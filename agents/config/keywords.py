"""Settings by name. One field of a group has a dotted name, such as "cost.target_speed"."""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from numbers import Real
from typing import Any, get_args, get_origin

import numpy as np

from agents.config.groups import Barrier, Repair, Sampling
from agents.racing import RacingCost
from racing_env.support import checks
from racing_env.vehicle import Vehicle, load_vehicle

GROUPS: dict[str, Any] = {
    "cost": RacingCost,
    "sampling": Sampling,
    "barrier": Barrier,
    "repair": Repair,
    "vehicle": Vehicle,
}
#: Two ways to say one thing. Giving either puts an earlier value of the other out of force.
_PAIRS = [("risk", "total_risk"), ("sampling.noise_std", "sampling.covariance")]
_ALTERNATIVES = dict([*_PAIRS, *(pair[::-1] for pair in _PAIRS)])
#: What a vehicle holds for the env and the picture.
_NOT_PLANNED_WITH = dict.fromkeys(
    (
        "name",
        "process_std",
        "delay",
        "grip_range",
        "steering_scale",
        "throttle_scale",
        "brake_scale",
    ),
    ", as no controller plans with it",
) | {"length": " except in a race with traffic"}
#: The fields of a cost that only a race with traffic uses.
OF_TRAFFIC = (
    *("cost.contact_cost", "cost.detour_weight", "cost.traffic_margin"),
    *("cost.traffic_back_off", "cost.reaction_time"),
)
#: The speed limit that stands for a target of 0 m/s, since a limit of 0 means none.
_STANDSTILL = 1e-3


def value_of(name: str, settings: Mapping[str, Any]) -> Any:
    """Return a setting, whether `settings` hold it by itself or in its group; None if neither."""
    group, dot, field = name.partition(".")
    if name in settings or not dot:
        return settings.get(name)
    return getattr(settings.get(group), field, None)


def implied(earlier: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return `changes`, with what else they imply for the settings `earlier`."""
    result = dict(changes)
    for name, value in changes.items():
        other = _ALTERNATIVES.get(name)
        if other and value is not None and value_of(other, earlier) is not None:
            result.setdefault(other, None)
    # Whoever races for progress hardly heeds a target speed, so a new one becomes a limit too.
    target = changes.get("cost.target_speed")
    keeps_weight = "cost" not in changes and "cost.progress_weight" not in changes
    if keeps_weight and value_of("cost.progress_weight", earlier) and isinstance(target, Real):
        result.setdefault("cost.speed_limit", max(float(target), _STANDSTILL))
    return result


def idle_in(cost: RacingCost, has_traffic: bool) -> dict[str, str]:
    """Return the fields of a cost that its others put out of force, each with the reason."""
    idle = {}
    if not (cost.speed_weight or cost.speed_limit):
        idle["cost.target_speed"] = "cost.speed_weight is 0"
    if not cost.uses_line:
        idle["cost.line_room"] = "no term of the cost uses the racing line"
    if not (cost.overspeed_weight or cost.pace_weight or cost.momentum_weight):
        reason = "no term of the cost uses the racing line's speed limit"
        idle["cost.cornering"] = idle["cost.braking"] = idle["cost.reserve"] = reason
    if not has_traffic:
        idle |= dict.fromkeys(OF_TRAFFIC, "the race has no obstacles or opponents")
    return idle


def grouped(current: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords that `changes` stand for. A group keeps its `current` other fields."""
    result = {name: value for name, value in changes.items() if "." not in name}
    dotted: dict[str, dict[str, Any]] = {}
    for name, value in changes.items():
        group, dot, field = name.partition(".")
        if dot:
            dotted.setdefault(group, {})[field] = value
    for group, values in dotted.items():
        base = result.get(group, current.get(group))
        if is_dataclass(base):
            kind: Any = type(base)
        else:
            kind = GROUPS[checks.one_of("group of settings", group, GROUPS)]
        for field in values:
            checks.one_of(f"{group} setting", field, declared(kind))
            if group == "vehicle" and field in _NOT_PLANNED_WITH:
                checks.warn(f"vehicle.{field} has no effect{_NOT_PLANNED_WITH[field]}")
        if group == "repair" and base in (False, None) and group in {*result, *current}:
            raise ValueError(f"repair.{next(iter(values))} has no effect, as the repair is off")
        if group == "vehicle" and base is not None:
            base = load_vehicle(base)
        elif base is None or base is True:
            base = kind()
        checks.instance(group, base, kind)
        # For our own groups, this is `replace` in a third of the time.
        is_ours = kind is GROUPS.get(group)
        result[group] = kind(**vars(base) | values) if is_ours else replace(base, **values)
    return result


def merged(
    current: Mapping[str, Any], saved: Mapping[str, Any], settings: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the keywords for `saved` settings, such as a preset's, with `settings` on top."""
    # A whole group, given as a dataclass, replaces what was saved for it.
    kept = {key: value for key, value in saved.items() if key.partition(".")[0] not in settings}
    propagation = settings.get("propagation")
    for name, mode in [("feedback_pole", "feedback"), ("feedback_gain", "closed-loop")]:
        if propagation not in (None, mode):
            kept.pop(name, None)
    return grouped(current, kept | implied(kept, settings))


def flattened(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Return keywords with the groups of settings spelled out by dotted names."""
    flat: dict[str, Any] = {}
    for name, value in keywords.items():
        if name == "repair":
            flat[name] = bool(value)
        elif name == "vehicle" or name not in GROUPS:
            flat[name] = value
        if name != "vehicle" and name in GROUPS and is_dataclass(value):
            flat |= {f"{name}.{field}": x for field, x in vars(value).items()}
    return flat


@functools.cache
def declared(kind: Any) -> dict[str, Any]:
    """Return the type of each field, if `kind` is a dataclass."""
    return {field.name: field.type for field in fields(kind)} if is_dataclass(kind) else {}


@functools.cache
def defaults(kind: Any) -> Mapping[str, Any]:
    """Return the default of each keyword of a `kind` of controller."""
    return {field.name: field.default for field in fields(kind)} | {"cost": kind.default_cost}


def count_axes(value: Any) -> int:
    """Return how deeply lists, tuples and arrays are nested in `value`, by their first entries."""
    if isinstance(value, np.ndarray):
        return value.ndim if value.size else 0
    return 1 + count_axes(value[0]) if isinstance(value, list | tuple) and value else 0


def axes_of(name: str, kind: type, settings: Mapping[str, Any]) -> int:
    """Return the most axes that a setting of this `kind` of controller has, for a single row."""
    group, dot, field = name.partition(".")
    owner: Any = type(settings.get(group)) if dot else kind
    annotation = declared(owner).get(field or name)
    return max(_declared_axes(annotation), count_axes(value_of(name, settings)))


@functools.cache
def _declared_axes(annotation: Any) -> int:
    inside = [_declared_axes(x) for x in get_args(annotation) if get_origin(x)]
    return max(inside, default=0) + (get_origin(annotation) in (Sequence, tuple, list))
