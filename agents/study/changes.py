"""The releases that changed results, so that a study never mixes laps from before and after.

A description's "racing-env" is not the installed release, but the last that changed that case's
results. Any other new release therefore resumes the case.
"""

from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from agents.fingerprints import first_release

Description = Mapping[str, Any]


class Change(NamedTuple):
    """A change to laps, beyond rounding, that no setting in a case's description shows."""

    release: str
    reason: str  # shown to the user, such as "the filter now allows for the delay"
    affects: Callable[[Description], bool] = lambda description: True


def _has_limit_under_target(description: Description) -> bool:
    usual = {"target_speed": 6, "speed_weight": "preset" not in description}
    resolved = description.get("resolved")  # A user's own agent has none.
    own = description["settings"] | resolved if resolved else {}
    for settings in (own, description.get("shield", {})):
        flat = {name.removeprefix("cost."): value for name, value in settings.items()}
        cost = usual | (settings.get("cost") or {}) | flat
        if cost["speed_weight"] and 0 < (cost.get("speed_limit") or 0) < cost["target_speed"]:
            return True
    return False


def _has_feedback_on_grip(description: Description) -> bool:
    by_shield = description.get("shield", {}).get("propagation") == "feedback"
    by_agent = description.get("resolved", {}).get("pole") is not None
    return (by_agent or by_shield) and bool(description.get("env", {}).get("grip"))


#: Oldest first. An entry is never edited once it is released.
CHANGES = [
    Change("0.3.0", "a speed limit caps the target speed", _has_limit_under_target),
    Change("0.3.0", "feedback propagation works with an unknown grip", _has_feedback_on_grip),
]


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
