"""What `Controller.update` means for each row of a batch, and what it refuses."""

import difflib
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from numbers import Number
from typing import Any, NamedTuple

import numpy as np

from agents.config import keywords
from agents.config.declaration import declarations, declared
from agents.planning.task import Task
from agents.problem import Problem


class Row(NamedTuple):
    """The settings that may change, for one row of a batch or for all, and their task."""

    settings: dict[str, Any]
    task: Task


#: Returns a row with some of its settings replaced.
Rebuild = Callable[[Row, dict[str, Any]], Row]


def changed_rows(
    rows: Sequence[Row], changes: Mapping[str, Any], kind: type, rebuild: Rebuild
) -> list[Row]:
    """Return the rows of a `kind` of controller after `changes`; only one, if all are alike."""

    def changed(row: Row, values: Mapping[str, Any]) -> Row:
        full = keywords.implied(kind, row.settings, values)
        new = rebuild(row, keywords.grouped(kind, row.settings, full))
        if not new.task.parts.fits(row.task.parts):
            raise refusal(list(values))
        return new

    each = _for_each_row(changes, kind, rows[0].settings)
    if len(rows) == len(each) == 1:
        return [changed(rows[0], each[0])]
    if 1 not in (len(rows), len(each)) and len(rows) != len(each):
        # The number of rows may change if this replaces all that sets the old ones apart.
        count, rows = len(rows), _merged([changed(row, each[0]) for row in rows])
        if len(rows) > 1:
            raise ValueError(
                f"{', '.join(changes)}: given for {len(each)} rows, but other settings have a "
                f"value for each of {count}. Give those again in the same call."
            )
    count = max(len(rows), len(each))
    rows = _merged([changed(rows[i % len(rows)], each[i % len(each)]) for i in range(count)])
    if len({row.task.iterations for row in rows}) > 1:
        raise ValueError("iterations must be the same for all rows of a batch")
    return rows


def refusal(names: Sequence[str]) -> ValueError:
    """Return the error for settings that cannot take these values without compiling."""
    if list(names) == ["seed"]:
        return ValueError("update cannot change the seed; call reset(seed=...)")
    return ValueError(
        f"update cannot change {', '.join(names)} like this, as that shapes the compiled step; "
        "it takes a new agent"
    )


def check_label(name: str, value: Any, kind: Any, known: Sequence[str], base: type) -> None:
    """Refuse a new attribute of an agent, if its name or its value looks like a setting's.

    What passes is a label, such as `agent.name = "mine"`. `known` are the parameters and settings
    of this agent of the class `kind`, and `base` is the class of all controllers.
    """
    inside = [
        f"{group}.{field}"
        for group, declaration in declarations(kind).items()
        if group in known
        for field in declared(declaration.group).keys() - declaration.unused
    ]
    if meant := [each for each in (*known, *inside) if each.rpartition(".")[2] == name]:
        raise AttributeError(
            f"assigning {name} would change nothing; call agent.update(**{{{meant[0]!r}: ...}})"
        )
    others = {*_keywords_from(base), *declared(Problem)}
    if _holds_numbers(value) or difflib.get_close_matches(name, [*known, *others], cutoff=0.8):
        raise AttributeError(f"this agent has no {name}; agent.update takes {', '.join(known)}")


def _holds_numbers(value: Any) -> bool:
    if isinstance(value, list | tuple):
        return bool(value) and all(map(_holds_numbers, value))
    return isinstance(value, Number | np.ndarray)


def _keywords_from(kind: Any) -> set[str]:
    return set(declared(kind)).union(*map(_keywords_from, kind.__subclasses__()))


def _for_each_row(
    changes: Mapping[str, Any], kind: type, settings: Mapping[str, Any]
) -> list[dict[str, Any]]:
    """Return the changes once, or for each row if a value has more axes than its setting."""
    shared, by_row = {}, {}
    for name, value in changes.items():
        if isinstance(value, np.ndarray):
            value = value.copy()[()]  # The caller may use its array again.
        axes = keywords.count_axes(value)
        if axes and axes > keywords.axes_of(kind, name, settings):
            by_row[name] = value
        else:
            shared[name] = value
    if not by_row:
        return [shared]
    if len(set(map(len, by_row.values()))) > 1:
        raise ValueError(f"{', '.join(by_row)} are given for different numbers of rows")
    rows = zip(*by_row.values(), strict=True)
    return [shared | dict(zip(by_row, values, strict=True)) for values in rows]


def _merged(rows: list[Row]) -> list[Row]:
    with suppress(ValueError):  # A subclass's setting may be an array, which has no plain ==.
        if all(row.settings == rows[0].settings for row in rows):
            return rows[:1]
    return rows
