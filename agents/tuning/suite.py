"""A suite: the conditions, by name, that one setting has to serve.

A condition is the env's keywords. Beside those, `allowance` multiplies its budget for crashes and
collisions, so that one very hard condition need not slow the car in all the others.
"""

import os
import tomllib
import warnings
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from agents.study.recipe import ENV_SETTINGS
from racing_env.race.scenario import Scenario
from racing_env.support import checks
from racing_env.support.text import read_lines
from racing_env.track import Track
from racing_env.vehicle import load_vehicle

Suite = Mapping[str, Mapping[str, Any]]
FORMAT, MAX_BYTES, MAX_CONDITIONS, MAX_LINE = 1, 100_000, 100, 1_000

# Circuits for tuning, so that public ones stay unseen. Each is half a lap, as a straight, a radius
# and a turn, and the other half is the same. They have long straights, hairpins, chicanes,
# and fast corners that tighten.
_SMALL = [
    *[(60, 9, 40), (2, 1.0, 115), (14, 1.3, -85), (1, 1.3, 80)],
    *[(8, 12, -35), (1, 6, 60), (1, 1.2, 150), (6, 2.2, -145)],
]
_LARGE = [(400, 330, -30), (10, 190, 40), (5, 60, 40), (5, 15, 120), (70, 16, -70), (12, 18, 80)]
_INDOOR = [(7, 0.9, 90), (1.5, 0.8, 90), (1.5, 0.8, -90), (0.5, 0.8, 90)]


def standard_suite() -> dict[str, dict[str, Any]]:
    """Return the conditions on which the presets are tuned, from 1:10 to full size."""
    wet = replace(load_vehicle("autorally"), name="wet", lateral_grip=0.5, longitudinal_grip=0.5)
    slow = replace(load_vehicle("f1tenth"), name="slow-steering", steering_rate=3.2)
    small, indoor = _circuit("small", _SMALL, 1.1), _circuit("indoor", _INDOOR, 0.5)
    physical = {"process_noise": "physical"}
    return {
        "paper": {},
        "quiet": {"process_noise": 0.25},
        "dirt": {"vehicle": "autorally-dirt", "process_noise": "fitted"},
        "rough dirt": {"vehicle": "autorally-dirt", "process_noise": "fitted*2", "allowance": 5},
        "wet": {"vehicle": wet, "process_noise": 0.25},
        "1:10": {"vehicle": "f1tenth", "track": small, "process_noise": 0.25},
        "indoor": {"vehicle": "f1tenth", "track": indoor, **physical},
        "late and slow": {"vehicle": slow, "track": small, "action_delay": 2, **physical},
        "full size": {"vehicle": "road-car", "track": _circuit("large", _LARGE, 5.5), **physical},
    }


def load_suite(suite: str | os.PathLike[str] | Suite) -> dict[str, dict[str, Any]]:
    """Return the checked conditions of "standard", of a TOML file, or of a mapping."""
    if isinstance(suite, str | os.PathLike):
        suite = standard_suite() if suite == "standard" else _read(Path(suite).expanduser())
    if not 0 < len(checks.instance("suite", suite, Mapping)) <= MAX_CONDITIONS:
        raise ValueError(f"a suite takes 1 to {MAX_CONDITIONS} conditions, got {len(suite)}")
    for name, keywords in suite.items():
        try:
            checks.instance("its name", name, str)
            checks.positive(
                "allowance", checks.instance("its settings", keywords, Mapping).get("allowance", 1)
            )
            for key in env_of(keywords):
                checks.one_of("env setting", key, ENV_SETTINGS)
            Scenario.from_settings(**env_of(keywords))
        except (ValueError, TypeError) as error:
            raise ValueError(f"condition {name!r}: {error}") from error
    return {name: dict(keywords) for name, keywords in suite.items()}


def env_of(condition: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords of a condition that are the env's."""
    return {key: value for key, value in condition.items() if key != "allowance"}


def _read(path: Path) -> dict[str, Any]:
    """Read a table for each condition. A file that it names lies beside the suite's."""
    lines = read_lines(path, MAX_BYTES)
    try:
        if max(map(len, lines), default=0) > MAX_LINE:
            raise ValueError(f"a line is longer than {MAX_LINE:,} characters")
        content = tomllib.loads("\n".join([*lines, ""]))
        version = checks.integer("format_version", content.pop("format_version", FORMAT))
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is not a suite in TOML: {error}") from None
    if version > FORMAT:
        raise ValueError(f"{path} has format {version}, and this racing-env reads up to {FORMAT}")
    for name, keywords in content.items():
        if not isinstance(keywords, dict):
            raise ValueError(f"{path}: {name} must stand under a condition, such as [wet]")
        for key in keywords.keys() & {"track", "vehicle"}:
            if isinstance(keywords[key], str) and (path.parent / keywords[key]).is_file():
                keywords[key] = str(path.parent / keywords[key])
    return content


def _circuit(name: str, half: Any, width: float) -> Track:
    """Return it as a surveyed circuit is, so that corners may be tighter than the track is wide."""
    narrow = Track.from_sections(half * 2, width=width / 4)
    x, y, _ = narrow.to_world(np.arange(0, narrow.length - width / 8, width / 4))
    with warnings.catch_warnings(action="ignore"):  # of the corners that are eased
        return Track.from_arrays(x, y, width_left=width, width_right=width, name=name)
