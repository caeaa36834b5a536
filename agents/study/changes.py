"""The releases that changed results, so that a study never mixes laps from before and after.

A description's "racing-env" is not the installed release, but the last that changed that case's
results. Any other new release therefore resumes the case.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from agents.study import first_release

Description = Mapping[str, Any]


class Change(NamedTuple):
    """A change to laps, beyond rounding, that no setting in a case's description shows."""

    release: str
    reason: str  # shown to the user, such as "the filter now allows for the delay"
    affects: Callable[[Description], bool] = lambda description: True


#: Oldest first. An entry is never edited once it is released.
CHANGES: list[Change] = []


def last_change(description: Description) -> str:
    """Return the release since which this case has had today's results."""
    releases = [change.release for change in CHANGES if change.affects(description)]
    return releases[-1] if releases else first_release.VERSION


def explain(stored: Description, today: Description) -> str | None:
    """Say why this release would drive a stored case otherwise, if it is the cause."""
    then, changes = stored.get("racing-env"), [c for c in CHANGES if c.affects(today)]
    releases = [first_release.VERSION, *(change.release for change in CHANGES)]
    if then not in releases:
        return f"its results are those of racing-env {then}, which this release cannot continue"
    later = set(releases[releases.index(then) :]) - {then}
    if reasons := [f"in {c.release}, {c.reason}" for c in changes if c.release in later]:
        return f"racing-env has changed its results ({'; '.join(reasons)})"
    if stored.get("agent") == today["agent"] and stored.get("preset") != today.get("preset"):
        return f"the preset {today['agent']} has been retuned"
    return None
