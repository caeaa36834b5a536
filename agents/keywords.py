"""Settings by name. One field of a group has a dotted name, such as "cost.target_speed"."""

import functools
from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any

import numpy as np

from agents.planning.settings import Barrier, Repair, Sampling
from agents.racing import RacingCost
from racing_env import Vehicle, checks
from racing_env.vehicle import load_vehicle

GROUPS: dict[str, Any] = {
    "cost": RacingCost,
    "sampling": Sampling,
    "barrier": Barrier,
    "repair": Repair,
    "vehicle": Vehicle,
}
#: Two ways to say one thing. Giving either puts an earlier value of the other out of force.
_ALTERNATIVES = [("risk", "total_risk"), ("sampling.noise_std", "sampling.covariance")]
_AXES = {"risk": 1, "noise_std": 1, "smoothness": 1, "process_std": 1, "covariance": 2}


def superseded(earlier: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return `changes`, with what else they imply for the settings `earlier`, by flat names."""
    result = dict(changes)
    for pair in _ALTERNATIVES:
        for given, other in (pair, pair[::-1]):
            if changes.get(given) is not None and earlier.get(other) is not None:
                result.setdefault(other, None)
    # Whoever races for progress hardly heeds a target speed, so a new one becomes a limit too.
    races = earlier.get("cost.progress_weight") and "cost.progress_weight" not in changes
    if races and "cost.target_speed" in changes:
        result.setdefault("cost.speed_limit", changes["cost.target_speed"])
    return result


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
            checks.one_of(f"{group} setting", field, _field_names(kind))
        if group == "repair" and base in (False, None) and group in {*result, *current}:
            raise ValueError(f"repair.{next(iter(values))} has no effect, as the repair is off")
        if group == "vehicle" and base is not None:
            base = load_vehicle(base)
        elif base is None or base is True:
            base = kind()
        result[group] = replace(checks.instance(group, base, kind), **values)
    return result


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


def is_for_each_row(name: str, value: Any, current: Any) -> bool:
    """Tell whether `value` has one axis more than the setting, and so a value for each row."""
    if not isinstance(value, list | tuple | np.ndarray):
        return False
    axes = 0
    entry: Any = value
    while (isinstance(entry, list | tuple) or np.ndim(entry)) and len(entry):
        axes, entry = axes + 1, entry[0]
    return axes > _AXES.get(name.rpartition(".")[2], np.ndim(current))


@functools.cache
def _field_names(kind: type) -> tuple[str, ...]:
    return tuple(field.name for field in fields(kind))
