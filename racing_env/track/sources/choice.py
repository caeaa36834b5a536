"""Choosing among the circuits of a file that holds several."""

import reprlib
from collections.abc import Sequence

_MAX_LISTED = 8


def choose(labels: Sequence[str], circuit: int | str | None) -> int:
    """Return the index of the circuit with this number (from 1), or with this text in its label."""
    if circuit is None:
        raise ValueError(
            f"the file holds {len(labels)} circuits. Choose one with the `circuit` option: "
            + listing(labels)
        )
    if isinstance(circuit, int):
        found = [circuit - 1] if circuit <= len(labels) else []
    else:
        found = [i for i, label in enumerate(labels) if circuit.casefold() in label.casefold()]
        found = [i for i in found if circuit.casefold() == labels[i].casefold()] or found
    if len(found) != 1:
        raise ValueError(
            f"circuit {reprlib.repr(circuit)} matches {len(found) or 'none'} of the file's: "
            + listing(labels)
        )
    return found[0]


def listing(labels: Sequence[str]) -> str:
    """Return the circuits with their numbers, for a message."""
    shown = [f"{i} for {label[:60]}" for i, label in enumerate(labels[:_MAX_LISTED], start=1)]
    rest = f"; and {len(labels) - _MAX_LISTED} more" if len(labels) > _MAX_LISTED else ""
    return "; ".join(shown) + rest
