"""Vehicles in YAML: under our own keys, or as F1TENTH's simulators and CommonRoad keep them."""

import math
import os
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from racing_env.support import checks
from racing_env.support.documents import load_yaml
from racing_env.vehicle import commonroad

#: The other spellings of each of `commonroad`'s figures, the preferred one first.
_SPELLINGS = {
    "m": "mass",
    "I": "I_z Iz moment_inertia MoI",
    "lf": "l_f l_cg2front a",
    "lr": "l_r l_cg2rear b",
    "h": "h_s h_cg height_cg",
    "length": "l",
    "width": "w",
    "mu": "friction_coeff",
    "C_Sf": "C_S_front",
    "C_Sr": "C_S_rear",
    "s_max": "steering.max max_steering_angle",
    "s_min": "steering.min",
    "sv_max": "steering.v_max max_steering_vel",
    "sv_min": "steering.v_min",
    "a_max": "longitudinal.a_max max_accel",
    "a_min": "max_decel",
    "v_max": "longitudinal.v_max max_speed",
    "v_switch": "longitudinal.v_switch",
    **dict.fromkeys(["R_w", "I_y_w", "T_se", "T_sb", *commonroad.TYRE], ""),
}
_FIGURES = {
    spelling.casefold(): (figure, rank)
    for figure, others in _SPELLINGS.items()
    for rank, spelling in enumerate([figure, *others.split()])
}
#: Keys that may mean something else in another part of a configuration, or are ours too.
_COMMON = {"a", "b", "h", "i", "l", "w", "mass", "length", "width", "a_max", "a_min", "v_max"}
_COMMON |= {"max_speed", "max_accel", "max_decel", "max_steering_angle"}
_TYRE_FILE = "parameters_tire.yaml"
_MOST_LISTED = 8

Place = tuple[str, ...]


def read_entries(path: Path, own_keys: Collection[str]) -> tuple[dict[str, Any], str]:
    """Return a file's entries under our keys, and what was assumed if it is another model's."""
    document = _load(path)
    leaves = dict(_leaves(document))
    marks = [place for place in leaves if _spelling(place) in _FIGURES.keys() - _COMMON]
    if not marks:
        # Our own keys may stand under a node's name and ros__parameters.
        while len(document) == 1 and "process_noise" not in document:
            if not isinstance(inner := next(iter(document.values())), dict):
                break
            document = inner
        return {k: x if k in ("name", "base") else _typed(x) for k, x in document.items()}, ""
    root = tuple(os.path.commonprefix([_group(place) for place in marks]))  # noqa: RUF071
    leaves = {place: x for place, x in leaves.items() if place[: len(root)] == root}
    sibling = path.with_name(_TYRE_FILE)
    spellings = {_spelling(place) for place in leaves}
    if spellings >= {"a", "b"} and spellings.isdisjoint({"mu", "p_dy1"}) and sibling.is_file():
        leaves |= {(_TYRE_FILE, *place): x for place, x in _leaves(_load(sibling))}
    try:
        places = _find_figures(leaves)
        figures = {key: _number(place, leaves[place]) for key, place in places.items()}
        rest = [place for place in leaves if place not in places.values()]
        # Our own keys replace what would be assumed.
        own = [x for x in rest if x[-1] in own_keys and x[-1] not in _COMMON and x[:-1] == root]
        given = {x[-1]: _typed(leaves[x]) for x in own}
        entries, assumed = commonroad.convert(figures, given)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    unused = [".".join(x[len(root) :]) for x in rest if x[-1] not in given and x[0] != _TYRE_FILE]
    note = f"assumed {'; '.join(assumed)}" if assumed else "assumed nothing"
    if unused:
        more = len(unused) - _MOST_LISTED
        note += f". Not used: {', '.join(unused[:_MOST_LISTED])}" + f" and {more} more" * (more > 0)
    return entries, note


def _load(path: Path) -> dict[str, Any]:
    try:
        document = load_yaml(path) or {}
    except ValueError as error:
        raise ValueError(
            error if str(error).startswith(str(path)) else f"{path}: {error}"
        ) from None
    if not isinstance(document, dict):
        raise ValueError(f"{path}: a vehicle in YAML is one document of lines such as mass: 3.5")
    return document


def _leaves(value: Any, place: Place = ()) -> Iterator[tuple[Place, Any]]:
    """Yield each value that is not a mapping, with the keys that lead to it."""
    if isinstance(value, list) and value and all(isinstance(x, dict) for x in value):
        for index, entry in enumerate(value):
            yield from _leaves(entry, (*place, str(index)))
    elif isinstance(value, dict):
        # YAML's merge key brings in other mappings. What is yielded later replaces theirs.
        merged = value.get("<<", [])
        for other in reversed(merged) if isinstance(merged, list) else [merged]:
            yield from _leaves(other, place)
        for key, entry in value.items():
            if key != "<<":
                yield from _leaves(entry, (*place, *key.strip().split(".")))
    else:
        yield place, value


def _spelling(place: Place) -> str:
    """Return a key, with that of its group where CommonRoad's meaning depends on it."""
    dotted = ".".join(place[-2:]).casefold()
    return (
        dotted
        if dotted in _FIGURES or dotted.startswith("trailer.")
        else "".join(place[-1:]).casefold()
    )


def _group(place: Place) -> Place:
    return place[: -1 - _spelling(place).count(".")]


def _find_figures(leaves: dict[Place, Any]) -> dict[str, Place]:
    """Return where each figure stands: in the mapping that holds most, if it is in several."""
    known = [place for place in leaves if _spelling(place) in _FIGURES]
    sizes, found = Counter(map(_group, known)), defaultdict(list)
    for place in known:
        figure, rank = _FIGURES[_spelling(place)]
        found[figure].append((-sizes[_group(place)], rank, place))
    places = {}
    for figure, candidates in found.items():
        size, rank, places[figure] = min(candidates)
        for other_size, other_rank, other in candidates:
            is_rival = other_rank == rank and -other_size >= -size / 2
            if is_rival and _typed(leaves[other]) != _typed(leaves[places[figure]]):
                raise ValueError(
                    f"{'.'.join(places[figure])} and {'.'.join(other)} differ; give one car"
                )
    return places


def _number(place: Place, value: Any) -> float:
    return checks.number(".".join(place), _typed(value))


def _typed(value: Any) -> Any:
    """Return a document's text as numbers, where it is any."""
    if isinstance(value, dict):
        return {key: _typed(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return [_typed(entry) for entry in value]
    for kind in (int, float):
        try:
            return kind(value.replace("\N{MINUS SIGN}", "-"))
        except ValueError:
            continue
    return {".inf": math.inf, "null": None, "~": None}.get(value.lower(), value)
