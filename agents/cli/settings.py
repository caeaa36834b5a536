"""Settings as they are typed: `--set`, `--vary`, and the flags that stand for a setting."""

import ast
from collections.abc import Iterable, Mapping
from typing import Any, cast

from agents.config.declaration import declarations
from agents.registry import ALL_CONTROLLERS

#: Each setting that has a flag of its own, and a controller that declares it.
FLAGGED: dict[str, Any] = {
    name: kind
    for kind in ALL_CONTROLLERS.values()
    for name, declaration in declarations(cast(Any, kind)).items()
    if declaration.flags
}
#: The arguments of `make_agent` that are not settings, and what to type in their place.
_RESERVED = {"seed": "--seed", "name": "--agent", "env": "flags such as --track"}


def parse_value(text: str) -> Any:
    """Read a number, a truth value, None or a row of numbers; anything else is text."""
    words = {"true": True, "false": False, "none": None}
    try:
        return words[text.lower()] if text.lower() in words else ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError, MemoryError, RecursionError):
        return text


def parse_settings(assignments: Iterable[str] | None) -> dict[str, Any]:
    """Read NAME=VALUE pairs."""
    settings: dict[str, Any] = {}
    for assignment in assignments or []:
        name, equals, text = (part.strip() for part in assignment.partition("="))
        if not equals:
            raise ValueError(f"expected NAME=VALUE, got {assignment!r}")
        value = parse_value(text)
        if settings.setdefault(name, value) != value:
            raise conflict(name, f"--set {name}={settings[name]}", f"--set {name}={value}")
    return settings


def parse_axes(assignments: Iterable[str]) -> dict[str, list[Any]]:
    """Read NAME=A,B,C. Commas within brackets belong to one value."""
    axes: dict[str, list[Any]] = {}
    for assignment in assignments:
        name, _, text = (part.strip() for part in assignment.partition("="))
        values: list[str] = []
        for piece in text.split(","):
            if values and sum(map(values[-1].count, "([")) > sum(map(values[-1].count, ")]")):
                values[-1] += f",{piece}"
            else:
                values.append(piece.strip())
        if not all(values):
            raise ValueError(f"expected NAME=A,B,C, got {assignment!r}")
        if name in axes:
            raise ValueError(f"{name} is varied twice; list all its values at once")
        axes[name] = list(map(parse_value, values))
    return axes


def agent_settings(flags: dict[str, Any], assignments: list[str] | None) -> dict[str, Any]:
    """Return the settings that the user gave by their flags or by `--set`, for `make_agent`."""
    settings = parse_settings(assignments)
    check_given_once(flags, settings, {})
    check_agent_settings(flags | settings)
    return flags | settings


def split_shield(
    shield: bool, settings: Mapping[str, Any]
) -> tuple[dict[str, Any], dict[str, Any] | None]:
    """Return the agent's settings, and those named shield.NAME; None for those without a shield."""
    own = {name: value for name, value in settings.items() if not name.startswith("shield.")}
    other = {name.removeprefix("shield."): settings[name] for name in settings if name not in own}
    if other and not shield:
        raise ValueError(f"shield.{next(iter(other))} is for a shield; add one with --shield")
    for name in other.keys() & {"seed", "agent", "env"}:
        raise ValueError(f"shield.{name} is not a setting")
    return own, other if shield else None


def check_given_once(
    flags: Mapping[str, Any], settings: Mapping[str, Any], axes: Mapping[str, list[Any]]
) -> None:
    """Refuse a setting to which its flag, `--set` and `--vary` give different values."""
    sources: dict[str, tuple[str, list[Any]]] = {}
    entries = [(name, flag_of(name), [value]) for name, value in flags.items()]
    entries += [(name, "--set", [value]) for name, value in settings.items()]
    entries += [(name, "--vary", values) for name, values in axes.items()]
    for name, source, values in entries:
        first, first_values = sources.setdefault(name, (source, values))
        if first_values != values:
            raise conflict(name, first, source)


def check_agent_settings(settings: Mapping[str, Any]) -> None:
    """Refuse what `make_agent` would take for its own arguments, or would pass over."""
    for name, value in settings.items():
        if name in _RESERVED:
            raise ValueError(f"{name} is not a setting; use {_RESERVED[name]}")
        if name == "vehicle" and value is not None:
            check_name_or_path(name, value)
        group = name.partition(".")[0]
        if group != name and (whole := settings.get(group)) is not None and whole is not True:
            raise ValueError(f"{name} conflicts with {group}={whole}; give one of them")


def check_name_or_path(name: str, value: Any) -> None:
    if not isinstance(value, str):
        raise ValueError(f"{name} must be a name or a path, got {value!r}")


def flag_of(name: str) -> str:
    if name not in FLAGGED:
        return f"--{name.replace('_', '-')}"
    flag, *short = declarations(FLAGGED[name])[name].flags
    return " ".join([flag, *(f"({each})" for each in short)])


def conflict(name: str, first: str, second: str) -> ValueError:
    return ValueError(f"{name} is given twice, by {first} and by {second}; give it once")
