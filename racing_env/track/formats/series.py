"""Finding the columns of values in nested mappings and lists."""

import re
from collections.abc import Iterator
from typing import Any

from racing_env.support.documents import MAX_DEPTH
from racing_env.track.survey import MAX_POINTS, MIN_POINTS

Keys = tuple[str, ...]
_MAX_COLUMNS = 500
MAX_CELLS = 20_000_000
TOO_MANY = f"more than the limit of {_MAX_COLUMNS} columns or {MAX_CELLS:,} values"


def find_series(document: Any) -> dict[Keys, list[Any]]:
    """Return each column of values, by the keys that lead to it. Positions count from 1."""
    series: dict[Keys, list[Any]] = {}
    for keys, values in _walk(document, ()):
        series[keys] = values
        if len(series) > _MAX_COLUMNS:
            raise ValueError(TOO_MANY)
    return series


def _walk(node: Any, keys: Keys) -> Iterator[tuple[Keys, list[Any]]]:
    if len(keys) > MAX_DEPTH:
        return
    if isinstance(node, dict):
        numbered = len(node) >= MIN_POINTS and all(re.search(r"\d$", key) for key in node)
        if not numbered or not all(len(_fields(value, ())) < 30 for value in node.values()):
            for key, value in node.items():
                yield from _walk(value, (*keys, key))
            return
        node = list(node.values())
    if not isinstance(node, list) or not node:
        return
    if len(node) <= 12 and _has_list(node[0]):
        for index, value in enumerate(node):  # a few whole lines or columns, and not many points
            yield from _walk(value, (*keys, str(index + 1)))
        return
    if len(node) > MAX_POINTS:
        raise ValueError(f"a list is longer than the limit of {MAX_POINTS:,} points")
    records = [_fields(record, ()) for record in node]
    names = dict.fromkeys(name for record in records for name in record)
    if len(names) > _MAX_COLUMNS or len(names) * len(records) > MAX_CELLS:
        raise ValueError(TOO_MANY)
    for name in names:
        yield (*keys, *name), [record.get(name) for record in records]


def _has_list(node: Any) -> bool:
    values = node.values() if isinstance(node, dict) else [node]
    return any(isinstance(value, list) and len(value) > 12 for value in values)


def _fields(record: Any, keys: Keys) -> dict[Keys, Any]:
    """Return the single values in a record, by the keys and positions that lead to them."""
    if not isinstance(record, dict | list):
        return {keys: record}
    if len(keys) > 4:
        return {}
    members = record.items() if isinstance(record, dict) else enumerate(record[:40], start=1)
    return {k: v for key, member in members for k, v in _fields(member, (*keys, str(key))).items()}
