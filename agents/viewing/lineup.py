"""Several agents from one command line: their names and colours."""

from collections.abc import Sequence
from pathlib import Path

from agents.registry import NAMES
from racing_env.render.theme import CARS, Colour

_COLOURS = dict(zip(("bss-mppi", "s-mppi", "mppi"), CARS, strict=False))
_LABELS = {"pure-pursuit": "Pursuit", "predictive-sampling": "Predictive", "cvar-mppi": "CVaR-MPPI"}
MAX_CARS = len(CARS)


def liveries(names: Sequence[str]) -> list[tuple[str, Colour]]:
    """Return a label and a colour for each car. A controller has the same colour in every race."""
    if len(names) > MAX_CARS:
        raise ValueError(f"at most {MAX_CARS} cars can race together, got {len(names)}")
    own = {names.index(name): colour for name, colour in _COLOURS.items() if name in names}
    spare = [colour for colour in (*CARS[3:], *CARS[:3]) if colour not in own.values()]
    labels = [_label(name) for name in names]
    return [
        (
            f"{label} {labels[: number + 1].count(label)}" if labels.count(label) > 1 else label,
            own.get(number) or spare.pop(0),
        )
        for number, label in enumerate(labels)
    ]


def _label(name: str) -> str:
    if name in _LABELS:
        return _LABELS[name]
    return name.upper() if name in NAMES else Path(name).stem
