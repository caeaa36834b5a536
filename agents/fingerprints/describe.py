"""Settings as JSON that is the same in every process, and differs whenever they do."""

import functools
import hashlib
import inspect
import json
import math
import os
import sys
from collections.abc import Mapping, Set
from contextlib import suppress
from dataclasses import MISSING, Field, fields, is_dataclass
from pathlib import Path
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import cloudpickle  # type: ignore[import-untyped, unused-ignore]
import numpy as np

from agents.fingerprints.first_release import FIELDS
from racing_env.race.scenario import Scenario
from racing_env.track import Track

#: A list or an array with more entries stands as its digest.
MAX_LISTED = 16
_DIGITS = 16
_OWN_PACKAGES = ("agents", "racing_env")


def describe(value: Any, _within: tuple[int, ...] = ()) -> Any:
    """Return `value` as plain data. Files, tracks and users' code stand as digests of content."""
    if id(value) in _within:
        return "..."
    inner = functools.partial(describe, _within=(*_within, id(value)))
    match value:
        case np.generic():
            return inner(value.tolist())
        case float() if not math.isfinite(value):
            return str(value)
        case float():
            return int(value) if value.is_integer() and abs(value) < 2**53 else value
        case str() | os.PathLike() if is_file(value):
            return {"file": Path(value).name, "digest": file_digest(value)}
        case os.PathLike():
            return os.fspath(value)
        case None | int() | str():
            return value
        case np.ndarray() if value.size <= MAX_LISTED or value.dtype.hasobject:
            return inner(value.tolist())
        case np.ndarray():
            return {"shape": list(value.shape), "digest": _digest(value.tobytes())}
        case Mapping():
            return {str(name): inner(entry) for name, entry in value.items()}
        case Set():
            return sorted(map(inner, value), key=fingerprint)
        case list() | tuple() if len(value) > MAX_LISTED:
            return {"length": len(value), "digest": fingerprint(list(map(inner, value)))}
        case list() | tuple():
            return [inner(entry) for entry in value]
        case Track():
            return {"name": value.name, "digest": _track_digest(value)}
        case ModuleType():
            return value.__name__
        case functools.partial():
            return inner({"call": value.func, "with": value.args, "and": value.keywords})
        case MethodType():
            return inner({"call": value.__func__, "with": value.__self__})
        case FunctionType() | type():
            return inner(_code(value))
        case np.ufunc() | BuiltinFunctionType():
            return {"type": value.__name__, "of": inner(getattr(value, "__self__", None))}
        case _ if hasattr(value, "__array__"):
            return inner(np.asarray(value.detach().cpu() if hasattr(value, "detach") else value))
    return inner(_state(value) | _code(type(value)))


def pickled(value: Any) -> bytes:
    """Pickle anything that a worker can be sent, a script's own classes and lambdas included."""
    try:
        return cloudpickle.dumps(value)
    except Exception as error:  # Whatever a user's object raises.
        raise ValueError(f"an agent's factory and settings must be picklable: {error}") from error


def fingerprint(description: Any) -> str:
    """Return a short digest of plain data."""
    return _digest(json.dumps(description, sort_keys=True).encode())


def difference(old: Any, new: Any, where: str = "") -> str:
    """Say where two unequal descriptions first differ."""
    if isinstance(old, dict) and isinstance(new, dict):
        for name in {**old, **new}:
            if old.get(name, ...) != new.get(name, ...):
                before, after = (side.get(name, "not set") for side in (old, new))
                return difference(before, after, f"{where}.{name}" if where else name)
    return f"{where} was {old} and is now {new}"


def is_file(value: Any) -> bool:
    """Tell whether a setting names a file. A bare word, such as "cpu", never does."""
    if isinstance(value, str) and value.replace("-", "_").isidentifier():
        return False
    try:
        return isinstance(value, str | os.PathLike) and Path(value).expanduser().is_file()
    except (OSError, RuntimeError):  # Text may be too long for a path, or start with a "~".
        return False


def file_digest(path: str | os.PathLike[str]) -> str:
    with Path(path).expanduser().open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:_DIGITS]


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:_DIGITS]


def _track_digest(track: Track) -> str:
    s = np.linspace(0, track.length, 20_011)
    shape = np.array([s, *track.to_world(s)[:2], track.width_left(s), track.width_right(s)])
    # Rounded, so that the last bits of another machine's sine are unlikely to matter.
    return _digest(np.rint(shape * 1e4).astype("<i8").tobytes())


def _state(value: Any) -> dict[str, Any]:
    """Return what an object holds: by name if it pickles in the plain way, else as a digest."""
    if is_dataclass(value):
        shown = [field.name for field in fields(value) if not _is_left_out(value, field)]
        return {name: getattr(value, name) for name in shown}
    kind = type(value)
    plain = kind.__reduce__ is object.__reduce__ and kind.__reduce_ex__ is object.__reduce_ex__
    if not (plain and hasattr(value, "__dict__")):
        return {"digest": _digest(pickled(value))}
    state = value.__getstate__() or {}
    return state if isinstance(state, dict) else {"state": state}


def _is_left_out(value: Any, field: Field[Any]) -> bool:
    """Tell whether a field is one of ours that the first release lacked, and is at its default."""
    bases = type(value).__mro__
    owner = next(base for base in reversed(bases) if is_dataclass(base) and field in fields(base))
    always = [name for base in bases if _is_ours(base) for name in FIELDS.get(base.__name__, ())]
    if not _is_ours(owner) or field.name in always:
        return False
    if not field.init:  # It follows from the others.
        return True
    if isinstance(value, Scenario):
        default = getattr(Scenario.from_settings(), field.name, field.default)
    else:
        default = field.default if field.default_factory is MISSING else field.default_factory()
    return default is not MISSING and describe(getattr(value, field.name)) == describe(default)


def _is_ours(thing: Any) -> bool:
    return (thing.__module__ or "").partition(".")[0] in _OWN_PACKAGES


def _code(thing: Any) -> dict[str, Any]:
    """Name a function or a class. A user's also gets a digest of its source, and what it uses."""
    module, bound = thing.__module__ or "", _bound(thing)
    if _is_ours(thing) and thing.__name__ in FIELDS:
        bound = {name: bound[name] for name in bound if name in FIELDS[thing.__name__]}
    if _is_ours(thing) or module.partition(".")[0] in sys.stdlib_module_names:
        return {"type": thing.__name__} | ({"uses": bound} if bound else {})
    members = vars(thing).values() if isinstance(thing, type) else [thing]
    functions = [member for member in members if isinstance(member, FunctionType)]
    texts = []
    if module == "__main__":
        # The rest of a script does not count, since it holds such things as the number of laps.
        for function in functions:
            names = [n for code in _nested(function.__code__) for n in code.co_names]
            bound |= {n: function.__globals__[n] for n in names if n in function.__globals__}
        bound |= {base.__name__: base for base in getattr(thing, "__bases__", ())}
    if module != "__main__" or thing.__name__ != "<lambda>":
        with suppress(OSError, TypeError, KeyError):
            texts.append(inspect.getsource(thing if module == "__main__" else sys.modules[module]))
    # A lambda has no name of its own, and the interactive prompt keeps no source.
    if not texts or thing.__name__ == "<lambda>":
        texts += [_body(code) for function in functions for code in _nested(function.__code__)]
    name = {"type": f"{module}:{thing.__qualname__}", "source": fingerprint(texts)}
    return name | ({"uses": bound} if bound else {})


def _bound(thing: Any) -> dict[Any, Any]:
    """Return a function's defaults, and the variables that it has closed over."""
    if not isinstance(thing, FunctionType):
        return {}
    cells = (cell.cell_contents for cell in thing.__closure__ or ())
    defaults = dict(enumerate(thing.__defaults__ or ())) | (thing.__kwdefaults__ or {})
    return defaults | dict(zip(thing.__code__.co_freevars, cells, strict=True))


def _nested(code: CodeType) -> list[CodeType]:
    inside = [constant for constant in code.co_consts if isinstance(constant, CodeType)]
    return [code, *(found for constant in inside for found in _nested(constant))]


def _body(code: CodeType) -> str:
    constants = [constant for constant in code.co_consts if not isinstance(constant, CodeType)]
    return fingerprint([code.co_code.hex(), code.co_names, describe(constants)])
