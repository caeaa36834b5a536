"""A controller's name and settings in a JSON file: what `racing tune` writes, and the presets."""

import json
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from racing_env.support.files import atomic_path, read_bytes

FORMAT = 1
MAX_BYTES = 1_000_000
PRESETS = {path.stem: path for path in sorted(Path(__file__).parents[1].glob("presets/*.json"))}


class Tuned(NamedTuple):
    """`settings` are as `make_agent` takes them. `notes` say how they were found."""

    agent: str
    settings: Mapping[str, Any]
    notes: Mapping[str, Any]

    def save(self, path: str | os.PathLike[str]) -> None:
        with atomic_path(path) as scratch:
            text = json.dumps({"format": FORMAT, **self._asdict()}, indent=2, allow_nan=False)
            scratch.write_text(f"{text}\n", "utf-8")

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "Tuned":
        data = read_bytes(Path(path), MAX_BYTES)  # in UTF-8, -16 or -32, marked or not
        try:
            content = json.loads(data, object_pairs_hook=_without_conflicts)
        except (ValueError, RecursionError) as error:
            raise ValueError(f"{path} is not valid JSON: {error}") from None
        if not isinstance(content, dict) or type(content.get("format")) is not int:
            raise ValueError(f'{path} is not a file of tuned settings: it has no "format" number')
        if content["format"] > FORMAT:
            raise ValueError(
                f"{path} has format {content['format']}, and this racing-env reads up to {FORMAT}; "
                "upgrade it"
            )
        content.setdefault("notes", {})
        kinds = {"format": int, "agent": str, "settings": dict, "notes": dict}
        for key in kinds | content:
            if key not in kinds:
                raise ValueError(f"{path} has the unknown key {key!r}")
            if not isinstance(content.get(key), kinds[key]):
                raise ValueError(f"{path} needs {key!r} as a JSON {_JSON_NAMES[kinds[key]]}")
        if not isinstance(content["settings"].get("vehicle"), str | None):
            raise ValueError(f"{path} needs 'vehicle' as a name or a path")
        return cls(content["agent"], content["settings"], content["notes"])


def _without_conflicts(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    entries: dict[str, Any] = {}
    for key, value in pairs:
        if entries.setdefault(key, value) is not value and entries[key] != value:
            raise ValueError(f"{key!r} is given twice, with different values")
    return entries


_JSON_NAMES: dict[type, str] = {str: "string", dict: "object"}
