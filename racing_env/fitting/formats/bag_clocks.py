"""One time for a bag's messages, which have up to two: the recorder's, and the sender's stamp.

A stamp says when a reading was taken, but may be unset or on another machine's clock. The
recorder's time is always there, but comes late, and runs at its own pace beside a simulation. So
the stamps of one topic lead, and the recorder's time places whatever has no stamp on that clock.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

SECOND = 10**9
#: Clocks that typically differ by less than this are one, and a longer step back is a restart.
_SAME_CLOCK = SECOND // 2
#: Over a run, one clock drifts from itself by less than this, and no message is later than that.
_MOST_DRIFT, _MOST_LATENCY = SECOND // 20, 5 * SECOND


class Times(NamedTuple):
    """For each message on a topic: its place in the bag, and its times in ns."""

    places: np.ndarray
    recorded: np.ndarray
    stamps: np.ndarray  # 0 where there is none


#: For each topic, the indices of some of its messages.
Rows = dict[str, np.ndarray]
#: For each topic, the indices of the messages between two restarts, and their times in ns.
Run = dict[str, tuple[np.ndarray, np.ndarray]]


def align(topics: Mapping[str, Times], leaders: Sequence[str]) -> Iterator[Run]:
    """Yield each run of the clock. The first of `leaders` that has stamps sets that clock."""
    for rows in _recordings(topics):
        stamped = {key: x[_is_stamped(topics[key].stamps[x])] for key, x in rows.items()}
        leader = next((key for key in leaders if len(stamped[key])), None)
        if leader is None:
            yield {key: (x, topics[key].recorded[x]) for key, x in rows.items()}
            continue
        _, recorded, stamps = (x[stamped[leader]] for x in topics[leader])
        starts = _restarts(stamps)
        for number, part in enumerate(np.split(np.arange(len(stamps)), starts)):
            run: Run = {}
            for key, topic in topics.items():
                runs = np.searchsorted(recorded[starts], topic.recorded[rows[key]], "right")
                own = rows[key][runs == number]
                times = _convert(topic.recorded[own], recorded[part], stamps[part])
                is_used = np.isin(own, stamped[key])
                if key != leader:
                    is_used = _agree(topic.stamps[own], is_used, times, topic.recorded[own])
                run[key] = own, np.where(is_used, topic.stamps[own], times)
            yield run


def _recordings(topics: Mapping[str, Times]) -> Iterator[Rows]:
    """Yield the messages between the restarts of the recorder's own clock, oldest first."""
    starts = {key: _restarts(x.recorded) for key, x in topics.items()}
    most = max(map(len, starts.values()))
    complete = [key for key in topics if len(starts[key]) == most]
    places = np.min([topics[key].places[starts[key]] for key in complete], axis=0)
    parts = {}
    for key, topic in topics.items():
        # A topic that is silent for a while may not show each restart.
        cuts = starts[key] if key in complete else np.searchsorted(topic.places, places)
        parts[key] = [
            rows[np.argsort(topic.recorded[rows], kind="stable")]
            for rows in np.split(np.arange(len(topic.places)), cuts)
        ]
    for number in range(most + 1):
        yield {key: rows[number] for key, rows in parts.items()}


def _restarts(times: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.diff(times) < -_SAME_CLOCK) + 1


def _is_stamped(stamps: np.ndarray) -> np.ndarray:
    """Mark the stamps that are set, unless they stand still."""
    is_set = stamps != 0
    # A simulation's clock does begin at zero.
    is_set[:-1] |= (stamps[1:] > 0) & (stamps[1:] < _SAME_CLOCK)
    return is_set & (np.sum(np.diff(stamps[is_set]) > 0) >= is_set.sum() / 10)


def _convert(times: np.ndarray, recorded: np.ndarray, stamps: np.ndarray) -> np.ndarray:
    """Return the recorder's `times` on the clock of messages with both times."""
    offsets = stamps - recorded
    quarter = len(offsets) // 4 + 1
    early, late = np.median(offsets[:quarter]), np.median(offsets[-quarter:])
    if abs(early) < _SAME_CLOCK and abs(late - early) < _MOST_DRIFT:
        return times  # The offset is the leader's own latency.
    # Times since 1970 lose their nanoseconds as floats, and their differences do not.
    change = np.interp(times - recorded[0], recorded - recorded[0], offsets - offsets[0])
    return times + offsets[0] + np.rint(change).astype(np.int64)


def _agree(
    stamps: np.ndarray, is_set: np.ndarray, expected: np.ndarray, recorded: np.ndarray
) -> np.ndarray:
    """Mark the stamps that are on the leading clock, and not on the recorder's or a third."""
    near = is_set & (np.abs(stamps - expected) < _MOST_LATENCY)
    if not near.any():
        return near
    error, other = (np.median(np.abs(stamps - x)[near]) for x in (expected, recorded))
    return near & (error <= min(other, _SAME_CLOCK))
