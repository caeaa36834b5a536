"""Summaries as plain text tables, which are also Markdown."""

import math
import re
from collections.abc import Callable, Sequence

from rich.cells import cell_len

from agents.study.estimates import UNKNOWN, Estimate
from agents.study.summary import Summary

#: What GitHub's Markdown would not show as it is. Names such as `num_samples` need no escape.
_MARKUP = re.compile(
    r"""[|*`<~$]
    | (?<![^\W_])_ | _(?![^\W_])  # an underscore, unless it lies within a word
    | \[(?=\^|.*\][(:]) | &(?=\#?\w+;)  # a footnote or a link, and an entity
    | \\(?=[!-/:-@\[-`{-~]|$)  # a backslash that would escape what follows
    """,
    re.VERBOSE,
)
#: The mark with which a line would open a heading, a quote or a list.
_BLOCK_MARK = re.compile(r"^(\d+(?=[.)] )|(?=[#>]|[+-] ))")


def interval(estimate: Estimate, digits: int = 2, scale: float = 1, unit: str = "") -> str:
    """Return a text such as "8% (4-15)". Rounding never turns rare into never, or into always."""
    value, low, high = (scale * number for number in estimate)
    if math.isnan(value):
        return "-"
    ends = (0, 100) if unit == "%" else (0,)
    while value not in ends and round(value, digits) in ends:
        digits += 1
    step = 10**digits
    low, high = math.floor(round(low * step, 6)) / step, math.ceil(round(high * step, 6)) / step
    return f"{value:.{digits}f}{unit} ({low:.{digits}f}-{high:.{digits}f})"


def percent(estimate: Estimate, digits: int = 1) -> str:
    return interval(estimate, digits, 100, "%")


def plus_minus(estimate: Estimate, digits: int = 2) -> str:
    """Return a text such as "29.20 ± 0.05"."""
    reach = "" if math.isnan(estimate.high) else f" ± {estimate.high - estimate.value:.{digits}f}"
    return number(estimate.value, digits) + reach


def number(value: float, digits: int = 2, unit: str = "") -> str:
    return "-" if math.isnan(value) else f"{value:.{digits}f}{unit}"


def layout(header: Sequence[str], rows: Sequence[Sequence[str]]) -> str:
    """Return aligned columns. Nothing is cut to fit a terminal, or read as markup."""
    cells = [[_as_text(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(cell_len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    padded = (
        [cell + " " * (width - cell_len(cell)) for cell, width in zip(row, widths, strict=True)]
        for row in cells
    )
    return "\n".join(f"| {' | '.join(row)} |" for row in padded)


def report(summaries: Sequence[Summary]) -> str:
    """Return all figures, in tables that are narrow enough for a terminal."""
    traffic = [TRAFFIC] if any(case.contact_rate for case in summaries) else []
    shield = [SHIELD] if any(case.intervention_share for case in summaries) else []
    tables = [
        layout(
            ["case", *columns],
            [[case.label, *(cell(case) for cell in columns.values())] for case in summaries],
        )
        for columns in [_TABLES[0], *traffic, *shield, *_TABLES[1:]]
    ]
    key = "Intervals are 95%. A safe lap is finished without a collision."
    notes = [key + " A contact is also a crash." * bool(traffic)] + [
        _as_line(f"{case.label}: {case.failed} of {case.laps} laps failed; {case.first_error}")
        for case in summaries
        if case.failed
    ]
    return "\n\n".join([*tables, "\n".join(notes)])


def _as_text(text: str) -> str:
    printable = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
    return _MARKUP.sub(r"\\\g<0>", printable)


def _as_line(text: str) -> str:
    return _BLOCK_MARK.sub(r"\1\\", _as_text(text).lstrip())


#: The columns that are shown if any case has traffic.
TRAFFIC: dict[str, Callable[[Summary], str]] = {
    "contacts": lambda case: percent(case.contact_rate or UNKNOWN),
    "overtakes": lambda case: plus_minus(case.overtakes or UNKNOWN),
    "gained a place": lambda case: percent(case.overtake_rate or UNKNOWN),
    "first overtake, s": lambda case: plus_minus(case.first_overtake or UNKNOWN),
}
SHIELD: dict[str, Callable[[Summary], str]] = {
    "steps at which the shield stepped in": lambda x: percent(x.intervention_share or UNKNOWN),
}
_TABLES: list[dict[str, Callable[[Summary], str]]] = [
    {
        "laps": lambda case: str(case.laps),
        "safe": lambda case: percent(case.safe_rate),
        "crashes": lambda case: percent(case.crash_rate),
        "time-outs": lambda case: percent(case.timeout_rate),
        "collisions a lap": lambda case: interval(case.collisions),
    },
    {
        "lap time, s": lambda case: plus_minus(case.lap_time),
        "speed, m/s": lambda case: plus_minus(case.mean_speed),
        "steering change": lambda case: plus_minus(case.steering_change, 3),
        "return": lambda case: plus_minus(case.mean_return, 1),
        "plan, ms": lambda case: number(case.planning_median_ms),
        "p99, ms": lambda case: number(case.planning_p99_ms),
    },
    {
        "steps in the margin": lambda case: percent(case.margin_share, 2),
        "barrier met, observed": lambda case: percent(case.barrier_share),
        "barrier met, planned": lambda case: percent(case.planned_barrier_share),
    },
]
