"""How racing-env 0.1.0 described a case.

Digests of a description name users' folders and labels, and are all that a tuning folder keeps of
its settings. So a case that 0.1.0 could state must keep its description exactly, and nothing here
changes when a setting is added: a later one is described only when it is not at its default.
"""

import math
from collections.abc import Mapping
from statistics import NormalDist
from typing import Any

import numpy as np

from agents.racing import RacingCost

VERSION = "0.1.0"

_NAMES = {
    "Barrier": "weight decay",
    "Belief": "mean covariance",
    "GaussianNoise": "std",
    "Layer": "weight bias activation",
    "Network": "layers origin",
    "Problem": "state_size control_low control_high dynamics running_cost terminal_cost "
    "constraints noise violation_cost barrier control_noise fallback",
    "PurePursuit": "lookahead lookahead_time steering_gain slip_share yaw_damping cornering "
    "braking top_speed speed_gain",
    "RacingCost": "target_speed speed_weight lateral_weight heading_weight slip_weight "
    "yaw_rate_weight collision_cost progress_weight extra_margin look_ahead",
    "Repair": "controls iterations max_step",
    "RoughEdges": "base factor distance",
    "Sampling": "noise_std temperature control_weight correlation effective_share smoothness",
    "ScaledNoise": "base factor",
    "Scenario": "track vehicle process_noise sensor_noise laps dt action_delay random_start",
    "SlipperyStretch": "base start end factor",
    "StudentTNoise": "degrees_of_freedom",
    "Table": "values period",
    "Vehicle": "name mass yaw_inertia front_distance rear_distance height length width "
    "front_wheel_radius rear_wheel_radius front_wheel_inertia rear_wheel_inertia "
    "front_tyre_stiffness rear_tyre_stiffness tyre_shape longitudinal_grip lateral_grip "
    "steering_lock steering_offset drive_torque drive_damping brake_torque drag process_std",
    "make_agent": "seed",
}
#: The fields of each class, and the keywords of each function, that a description always holds.
FIELDS = {owner: names.split() for owner, names in _NAMES.items()}

_GROUPS = {"cost": "RacingCost", "sampling": "Sampling", "barrier": "Barrier", "repair": "Repair"}
#: The same for the built-in agents, by the flat names that `make_agent` takes.
SETTINGS = {
    *("num_samples", "horizon", "action_delay", "repair", "num_particles"),
    *("risk", "total_risk", "back_off", "propagation", "feedback_pole", "network"),
    *(f"{group}.{name}" for group, owner in _GROUPS.items() for name in FIELDS[owner]),
    *FIELDS["PurePursuit"],
}

_LATER = (
    "sampling.covariance sampling.correction cost.speed_limit cost.spin_weight cost.scrub_weight "
    "cost.recovery_weight cost.stall_weight cost.line_weight cost.course_weight "
    "cost.alignment_weight cost.pace_weight cost.overspeed_weight cost.momentum_weight "
    "cost.line_room cost.cornering cost.braking cost.reserve cost.contact_cost cost.detour_weight "
    "cost.traffic_margin cost.traffic_back_off cost.reaction_time cost.scaled vehicle iterations "
    "annealing terms feedback_gain"
)
#: Shields came with 0.2.0, which described all of their settings.
SHIELD_SETTINGS = {*SETTINGS, *_LATER.split()}

#: The digest of each preset's settings, which a description holds once they are others.
PRESETS = {
    "bss-mppi-fast": "341d0a4a3162de66",
    "mppi-fast": "251e484a2bd329db",
    "s-mppi-fast": "49f72eff16d89f7d",
}

_CONTROLLERS = ("MPPI", "ShieldMPPI", "BSSMPPI")
_PROPAGATIONS = (None, "particles", "gaussian", "unscented", "feedback")
_BACK_OFFS = {
    "gaussian": lambda risk: -NormalDist().inv_cdf(risk),
    "cantelli": lambda risk: math.sqrt((1 - risk) / risk),
}
#: Of the race car.
_CONTROL_NOISE, _NUM_CONSTRAINTS, _SIGMA_POINTS = (0.2, 0.3), 2, 32


def arranged(kind: type, settings: Mapping[str, Any]) -> dict[str, Any]:
    """Return an agent's flat settings as 0.1.0 laid them out, or as they are if it had no such."""
    mode, back_off = settings.get("propagation"), settings.get("back_off", "gaussian")
    if kind.__name__ not in _CONTROLLERS or mode not in _PROPAGATIONS or back_off not in _BACK_OFFS:
        return dict(settings)
    points = {None: 1, "feedback": 1, "unscented": _SIGMA_POINTS}
    return {
        "problem": None,
        "num_samples": settings["num_samples"],
        "horizon": settings["horizon"],
        "delay": settings["action_delay"],
        "sampling": _group(settings, "sampling"),
        "barrier": _group(settings, "barrier") if "barrier.weight" in settings else None,
        "repair": _group(settings, "repair") if settings.get("repair") else None,
        "propagation": None if mode == "feedback" else mode,
        "pole": settings["feedback_pole"] if mode == "feedback" else None,
        "back_offs": [round(_BACK_OFFS[back_off](r), 9) for r in _risks(settings)] if mode else [],
        # The agent's own cost follows from this, the case's settings, and its preset or file.
        "default_cost": RacingCost(),
        "noise_std": settings["sampling.noise_std"] or _CONTROL_NOISE,
        "num_points": points.get(mode) or settings["num_particles"],
    } | {name: value for name, value in settings.items() if name not in SETTINGS}


def _group(settings: Mapping[str, Any], group: str) -> dict[str, Any]:
    owner = _GROUPS[group]
    return {name: settings[f"{group}.{name}"] for name in FIELDS[owner]} | {"type": owner}


def _risks(settings: Mapping[str, Any]) -> list[float]:
    if settings.get("total_risk") is not None:
        return [settings["total_risk"] / _NUM_CONSTRAINTS] * _NUM_CONSTRAINTS
    risks = np.ravel(settings["risk"]).tolist()
    return risks * _NUM_CONSTRAINTS if len(risks) == 1 else risks
