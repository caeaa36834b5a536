"""Settings by name. One field of a group has a dotted name, such as "cost.target_speed".

`kind` is always the class of the agent whose settings they are.
"""

import functools
from collections.abc import Mapping, Sequence
from dataclasses import fields, is_dataclass, replace
from typing import Any, get_args, get_origin

import numpy as np

from agents.config.declaration import Change, Settings, declarations, declared
from racing_env.support import checks


def value_of(name: str, settings: Mapping[str, Any]) -> Any:
    """Return a setting, whether `settings` hold it by itself or in its group; None if neither."""
    group, dot, field = name.partition(".")
    if name in settings or not dot:
        return settings.get(name)
    return getattr(settings.get(group), field, None)


def implied(kind: Any, earlier: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return `changes`, with what else they imply for the settings `earlier`."""
    known, result = declarations(kind), dict(changes)
    before = functools.partial(value_of, settings=earlier)
    for name, value in changes.items():
        other = _alternatives(kind).get(name)
        if other and value is not None and before(other) is not None:
            result.setdefault(other, None)
        if name in known and (implies := known[name].implies):
            result = {**implies(Change(value, before, changes)), **result}
    return result


def grouped(kind: Any, current: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """Return the keywords that `changes` stand for. A group keeps its `current` other fields."""
    result = {name: value for name, value in changes.items() if "." not in name}
    dotted: dict[str, dict[str, Any]] = {}
    for name, value in changes.items():
        group, dot, field = name.partition(".")
        if dot:
            dotted.setdefault(group, {})[field] = value
    for group, values in dotted.items():
        base = _group(kind, group, result.get(group, current.get(group)), next(iter(values)))
        declaration, holder = declarations(kind).get(group), base.__class__
        for field in values:
            checks.one_of(f"{group} setting", field, declared(holder))
            if declaration and field in declaration.unused:
                checks.warn(f"{group}.{field} has no effect{declaration.unused[field]}")
        # For our own groups, this is `replace` in a third of the time.
        is_ours = declaration and holder is declaration.group
        result[group] = holder(**vars(base) | values) if is_ours else replace(base, **values)
    return result


def merged(
    kind: Any, current: Mapping[str, Any], saved: Mapping[str, Any], settings: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the keywords for `saved` settings, such as a preset's, with `settings` on top."""
    # A whole group, given as a dataclass, replaces what was saved for it.
    kept = {key: value for key, value in saved.items() if key.partition(".")[0] not in settings}
    for name, (other, needed) in conditions(kind).items():
        if settings.get(other) not in (None, needed):
            kept.pop(name, None)
    return grouped(kind, current, kept | implied(kind, kept, settings))


def flattened(kind: Any, keywords: Mapping[str, Any]) -> dict[str, Any]:
    """Return keywords with the groups of settings spelled out by dotted names."""
    flat: dict[str, Any] = {}
    for name, value in keywords.items():
        group = getattr(declarations(kind).get(name), "group", None)
        if not (group and issubclass(group, Settings)):
            flat[name] = value
            continue
        if _is_switch(kind, name):
            flat[name] = bool(value)
        if is_dataclass(value):
            flat |= {f"{name}.{field}": x for field, x in vars(value).items()}
    return flat


@functools.cache
def conditions(kind: Any) -> dict[str, tuple[str, Any]]:
    """Return, for each setting that has one, the other setting and value that it needs."""
    return {name: x.only_with for name, x in declarations(kind).items() if x.only_with}


@functools.cache
def defaults(kind: Any) -> Mapping[str, Any]:
    """Return the default of each keyword. A class's `default_NAME` stands for a group's None."""
    found = {field.name: field.default for field in fields(kind)}
    groups = (name for name, x in declarations(kind).items() if x.group)
    return found | {name: getattr(kind, f"default_{name}", found[name]) for name in groups}


def count_axes(value: Any) -> int:
    """Return how deeply lists, tuples and arrays are nested in `value`, by their first entries."""
    if isinstance(value, np.ndarray):
        return value.ndim if value.size else 0
    return 1 + count_axes(value[0]) if isinstance(value, list | tuple) and value else 0


def axes_of(kind: Any, name: str, settings: Mapping[str, Any]) -> int:
    """Return the most axes that a setting has, for a single row of a batch."""
    group, dot, field = name.partition(".")
    owner: Any = type(settings.get(group)) if dot else kind
    annotation = declared(owner).get(field or name)
    return max(_declared_axes(annotation), count_axes(value_of(name, settings)))


def _group(kind: Any, name: str, value: Any, field: str) -> Any:
    """Return the dataclass that a group's value stands for, so that its `field` can be set."""
    if is_dataclass(value):
        return value
    groups = {key: x for key, x in declarations(kind).items() if x.group}
    if name not in declared(kind) or name not in groups:
        checks.one_of("group of settings", name, groups)
    if _is_switch(kind, name) and value in (False, None):
        raise ValueError(f"{name}.{field} has no effect, as the {name} is off")
    check = groups[name].check
    return groups[name].group() if value is None or check is None else check(name, value)


def _is_switch(kind: Any, name: str) -> bool:
    """Tell whether a group can also be True or False."""
    return bool in get_args(declared(kind)[name])


@functools.cache
def _alternatives(kind: Any) -> dict[str, str]:
    pairs = [(name, x.instead_of) for name, x in declarations(kind).items() if x.instead_of]
    return dict([*pairs, *(pair[::-1] for pair in pairs)])


@functools.cache
def _declared_axes(annotation: Any) -> int:
    inside = [_declared_axes(x) for x in get_args(annotation) if get_origin(x)]
    return max(inside, default=0) + (get_origin(annotation) in (Sequence, tuple, list))
