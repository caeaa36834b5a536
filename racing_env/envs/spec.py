"""The env's `spec`, which Gymnasium and Minari store as JSON and later build the env from.

Gymnasium's own JSON loses the class of a keyword's value, and cannot hold an array. Here an object
is written as `{"__class__": "module:Name", "format_version": 1, "state": {...}}`, and the envs
accept that in place of the object. A track comes back bit for bit, so recorded episodes replay.
"""

import functools
import importlib
import math
import os
from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from enum import Enum
from pathlib import Path
from typing import Any

import numpy as np
from gymnasium.envs.registration import EnvSpec

from racing_env.uncertainty.noise import NoiseModel
from racing_env.vehicle import Vehicle

FORMAT_VERSION = 1
_CLASS = "__class__"


class RaceTrackSpec(EnvSpec):
    """An `EnvSpec` whose JSON keeps tracks, vehicles, noise models and paths."""

    def to_json(self) -> str:
        return EnvSpec.to_json(replace(self, kwargs=_plain(self.kwargs)))

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, EnvSpec):
            return NotImplemented
        try:
            mine, theirs = (vars(spec) | {"kwargs": _plain(spec.kwargs)} for spec in (self, other))
        except TypeError:
            mine, theirs = vars(self), vars(other)
        return mine == theirs


class SpecAttribute:
    """An env's `spec` attribute: it holds the spec that Gymnasium assigns as a `RaceTrackSpec`."""

    def __get__(self, env: object, owner: type | None = None) -> EnvSpec | None:
        return None if env is None else vars(env).get("spec")

    def __set__(self, env: object, spec: EnvSpec | None) -> None:
        if type(spec) is EnvSpec:
            spec = RaceTrackSpec(**{f.name: getattr(spec, f.name) for f in fields(spec) if f.init})
        vars(env)["spec"] = spec


def restore(keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Return an env's keywords, with the objects that a spec's JSON describes rebuilt."""
    restored = {}
    for name, value in keywords.items():
        try:
            restored[name] = _decode(value)
            # Gymnasium's own JSON gives a vehicle as its fields, with no class.
            if name == "vehicle" and isinstance(restored[name], dict):
                restored[name] = Vehicle(**restored[name])
            elif name == "vehicle" and isinstance(restored[name], list):
                restored[name] = [restore({name: car})[name] for car in restored[name]]
        except (ImportError, AttributeError, KeyError, TypeError, ValueError) as error:
            raise ValueError(
                f"cannot rebuild {name} from its description ({error}); pass {name}= yourself"
            ) from error
    return restored


def _plain(keywords: Mapping[str, Any]) -> dict[str, Any]:
    return {
        name: _encode(list(value) if isinstance(value, tuple) else value)
        for name, value in keywords.items()
    }


def _encode(value: Any) -> Any:
    """Return `value` as plain data. Raise `TypeError`, as `json` does, if it cannot be rebuilt."""
    match value:
        case Enum():
            return value.value
        case np.generic():
            return _encode(value.item())
        case None | int() | float() | str():
            return value
        case os.PathLike():
            # As text, a relative path such as "oval" would be taken for a built-in name.
            return str(Path(value).expanduser().absolute())
        case list():
            return [_encode(entry) for entry in value]
        case dict() if all(isinstance(key, str) for key in value):
            return {key: _encode(entry) for key, entry in value.items()}
        case tuple():
            return _tagged(type(value), {"items": list(value)})
        case np.ndarray() if value.dtype.kind in "biufc":
            imag = {"imag": value.imag.tolist()} if value.dtype.kind == "c" else {}
            state = {"dtype": value.dtype.name, "real": value.real.tolist()}
            return _tagged(np.ndarray, state | imag)
        case _ if _holds_settings(type(value)):
            return _tagged(type(value), _state(value))
    raise TypeError(f"a {type(value).__name__} cannot be stored in an env's spec")


def _tagged(kind: type, state: dict[str, Any]) -> dict[str, Any]:
    if "<locals>" in kind.__qualname__:
        raise TypeError(f"{kind.__name__} cannot be stored in an env's spec: define it in a module")
    name = f"{kind.__module__}:{kind.__qualname__}"
    return {_CLASS: name, "format_version": FORMAT_VERSION, "state": _encode(state)}


def _state(value: Any) -> dict[str, Any]:
    kind = type(value)
    declared = fields(value) if is_dataclass(value) else ()
    if declared and _is_ours(kind):
        # JSON has no infinity, such as that of an unlimited steering rate.
        return {
            field.name: getattr(value, field.name)
            for field in declared
            if field.init and not (field.default == math.inf == getattr(value, field.name))
        }
    held = {
        name: entry
        for name, entry in getattr(value, "__dict__", {}).items()
        if not isinstance(getattr(kind, name, None), functools.cached_property)
    }
    return held | {field.name: getattr(value, field.name) for field in declared}


def _decode(value: Any) -> Any:
    if isinstance(value, list):
        return [_decode(entry) for entry in value]
    if not isinstance(value, dict):
        return value
    if _CLASS not in value:
        return {key: _decode(entry) for key, entry in value.items()}
    if value["format_version"] > FORMAT_VERSION:
        raise ValueError(f"format version {value['format_version']} needs a newer racing-env")
    module, _, name = value[_CLASS].partition(":")
    kind: Any = functools.reduce(getattr, name.split("."), importlib.import_module(module))
    return _build(kind, _decode(value["state"]))


def _build(kind: Any, state: dict[str, Any]) -> Any:
    if kind is np.ndarray:
        array = np.array(state["real"], state["dtype"])
        if "imag" in state:
            array.imag = state["imag"]
        return array
    if issubclass(kind, tuple):
        return tuple.__new__(kind, state["items"])
    if not _holds_settings(kind):
        raise ValueError(f"a {kind.__name__} is no setting of the env")
    if _is_ours(kind) and hasattr(kind, "__dataclass_fields__"):
        return kind(**state)
    # As pickle does, since another class's constructor need not take what the object holds.
    built = object.__new__(kind)
    for name, entry in state.items():
        object.__setattr__(built, name, entry)
    return built


def _holds_settings(kind: type) -> bool:
    return _is_ours(kind) or is_dataclass(kind) or issubclass(kind, NoiseModel)


def _is_ours(kind: type) -> bool:
    return kind.__module__.partition(".")[0] == "racing_env"
