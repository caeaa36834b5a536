"""A pose from latitude, longitude and heading, for logs that have nothing better."""

from collections.abc import Mapping

import numpy as np

from racing_env.fitting.channels import POSE
from racing_env.fitting.formats.recording import Recording
from racing_env.fitting.mapping import UNUSED, Term
from racing_env.support import checks
from racing_env.tabular.names import readings
from racing_env.tabular.units import find_unit
from racing_env.track.formats.names import line_role, unit_of
from racing_env.track.formats.projection import project

_COURSES = {("bearing",), ("course",), ("gps", "bearing"), ("gps", "course")}


def find_columns(
    recording: Recording, terms: Mapping[str, Term], given: Mapping[str, str]
) -> dict[str, Term]:
    """Return the columns of longitude, latitude and heading as x, y and yaw, if all are there."""
    if recording.meanings or terms.keys() >= set(POSE) or given.keys() & {"x", "y"}:
        return {}
    found = {"yaw": terms["yaw"]} if "yaw" in terms else {}
    for column, name in enumerate(recording.names):
        is_course = any(words in _COURSES for words, _ in readings(name))
        key = "yaw" if is_course else {"lon": "x", "lat": "y"}.get(line_role(name) or "")
        if key and given.get(key) != UNUSED and np.nan_to_num(recording.columns[column]).any():
            found.setdefault(key, Term(column))
    return found if found.keys() == set(POSE) else {}


def read_pose(recording: Recording, terms: Mapping[str, Term]) -> dict[str, np.ndarray]:
    """Return x and y in metres east and north of the first fix, and the yaw from the east."""
    lon, lat, heading = (_degrees(recording, terms[key]) for key in ("x", "y", "yaw"))
    degrees = lon + 1j * lat
    rows = np.flatnonzero(np.isfinite(degrees) & (degrees != 0))
    # Between fixes, a logger repeats the last one or leaves blanks.
    rows = rows[np.diff(degrees[rows], prepend=0) != 0]
    if len(rows) < 2:
        raise ValueError(f"{recording.top()}: the latitude and longitude never change")
    points = np.full(len(degrees), complex(np.nan, np.nan))
    try:
        points[rows] = project(degrees[rows], degrees[rows[0]])
    except ValueError as error:
        raise ValueError(f"{recording.name}: {error}") from None

    # A compass turns clockwise from the north. The direction of travel shows whether this is one.
    travel, angle = np.diff(points[rows]), np.radians(heading)
    yaw = max(
        (np.pi / 2 - angle, angle),
        key=lambda yaw: np.nansum((travel * np.exp(-1j * yaw[rows[1:]])).real),
    )
    checks.warn(
        f"{recording.name}: took the pose from the latitude, the longitude and "
        f"{recording.label(terms['yaw'].column)}. With one GPS antenna, that is the direction of "
        "travel: the car then never seems to slide, and the tyres come out too stiff"
    )
    return {"x": points.real, "y": points.imag, "yaw": yaw}


def _degrees(recording: Recording, term: Term) -> np.ndarray:
    text = term.unit or unit_of(recording.names[term.column]) or "deg"
    unit = find_unit(text)
    if unit is None or unit.quantity != "angle":
        raise ValueError(
            f"{recording.name}: {recording.label(term.column)} has the unit {text!r}; it may be "
            "in deg or rad"
        )
    values = recording.read(term.column, is_time=False) * term.factor + term.offset
    return values * np.degrees(unit.size)
