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
from dataclasses import fields, is_dataclass
from pathlib import Path
from types import BuiltinFunctionType, CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import cloudpickle  # type: ignore[import-untyped, unused-ignore]
import numpy as np

from racing_env import Track

#: An array with more entries stands as its digest.
MAX_LISTED = 16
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
        case FunctionType():
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            bound = [*cells, *(value.__defaults__ or ()), *(value.__kwdefaults__ or {}).values()]
            # A module's lambdas share one name and one source.
            body = (
                {"body": fingerprint(_body(value.__code__))} if value.__name__ == "<lambda>" else {}
            )
            return _code(value) | body | ({"with": inner(bound)} if bound else {})
        case type():
            return _code(value)
        case np.ufunc() | BuiltinFunctionType():
            return {"type": value.__name__, "of": inner(getattr(value, "__self__", None))}
    if is_dataclass(value):
        state = {field.name: getattr(value, field.name) for field in fields(value)}
    elif hasattr(value, "__dict__"):
        state = vars(value)
    else:
        state = {"digest": _digest(pickled(value))}
    return inner(state) | _code(type(value))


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
    return _digest(Path(path).expanduser().read_bytes())


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:16]


def _track_digest(track: Track) -> str:
    s = np.linspace(0, track.length, 20_011)
    shape = np.array([s, *track.to_world(s)[:2], track.width_left(s), track.width_right(s)])
    # Rounded, so that the last bits of another machine's sine are unlikely to matter.
    return _digest(np.rint(shape * 1e4).astype("<i8").tobytes())


def _code(thing: Any) -> dict[str, str]:
    """Name a function or a class. A user's also gets a digest of its source."""
    module = thing.__module__ or ""
    if module.partition(".")[0] in (*_OWN_PACKAGES, *sys.stdlib_module_names):
        return {"type": thing.__name__}
    name = {"type": f"{module}:{thing.__qualname__}"}
    # The rest of a script does not count, since it holds such things as the number of laps.
    scope = thing if module == "__main__" else sys.modules.get(module, thing)
    with suppress(OSError, TypeError):
        return name | {"source": _digest(inspect.getsource(scope).encode())}
    members = vars(thing).values() if isinstance(thing, type) else [thing]
    bodies = [_body(member.__code__) for member in members if isinstance(member, FunctionType)]
    return name | {"source": fingerprint(bodies)}


def _body(code: CodeType) -> list[Any]:
    """Stand in for source that is not kept, as at the interactive prompt."""
    constants = [_body(c) if isinstance(c, CodeType) else describe(c) for c in code.co_consts]
    return [code.co_code.hex(), code.co_names, constants]
