"""A study's folder: study.json describes the cases, and laps.jsonl has a line for each lap."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, suppress
from pathlib import Path
from typing import Any

from agents.fingerprints.describe import difference
from agents.study.changes import explain
from racing_env.support import files

FORMAT = 1
#: A case takes about 3 kB of study.json.
MAX_MANIFEST_BYTES = 100_000_000
Record = dict[str, Any]

#: What a reader relies on in every record, and in that of a lap that did not fail.
_HEADING = {"label": str, "fingerprint": str, "seed": int, "outcome": str}
_MEASURES = {
    **dict.fromkeys(["steps", "collisions", "margin_steps"], int),
    **dict.fromkeys(["barrier_steps", "planned_barrier_steps"], int),
    **dict.fromkeys(["lap_seconds", "mean_speed", "steering_change", "return"], int | float | None),
    "planning_histogram": dict,
}
#: A race with traffic adds these. A reader that does not know them loses nothing else, so they
#: need no new format.
_TRAFFIC = {"contact": bool, "overtakes": int, "first_overtake": int | float | None}


class Store:
    """Reads a folder at any time. Only the holder of `locked` may write."""

    def __init__(self, folder: str | os.PathLike[str]) -> None:
        self.folder = Path(folder).expanduser().absolute()
        self._manifest, self._laps = self.folder / "study.json", self.folder / "laps.jsonl"

    def cases(self) -> dict[str, Any]:
        """Return each label's description."""
        if not self._manifest.is_file():
            raise FileNotFoundError(f"{self.folder} holds no study: it has no study.json")
        content = files.read_bytes(self._manifest, MAX_MANIFEST_BYTES)
        cases = _parse(content, str(self._manifest), {"cases": dict})["cases"]
        return _checked(cases, str(self._manifest), dict.fromkeys(cases, dict))

    def records(self) -> Iterator[Record]:
        """Yield the laps one by one, but for a last line that is cut short."""
        if not self._laps.exists():
            return
        with self._laps.open("rb") as lines:
            for number, line in enumerate(lines, 1):
                if line.endswith(b"\n") and line.strip():
                    where = f"line {number} of {self._laps}"
                    record = _parse(line, where, _HEADING)
                    if record.keys() & _TRAFFIC:
                        _checked(record, where, _TRAFFIC)
                    failed = record["outcome"] == "failed"
                    yield _checked(record, where, {"error": str} if failed else _MEASURES)

    def locked(self) -> AbstractContextManager[None]:
        """Keep other writers out."""
        refusal = OSError(f"another study is running in {self.folder}")
        return files.locked(self.folder / ".lock", refusal)

    def admit(self, cases: Mapping[str, Any], extend: bool) -> None:
        """Make ready for laps of these cases, or refuse them and change nothing."""
        known = self.cases() if self._manifest.exists() or self._laps.exists() else {}
        for label, description in cases.items():
            if known.get(label, description) != description:
                if reason := explain(known[label], description):
                    raise ValueError(
                        f"{self.folder} cannot take more laps of {label!r}: {reason}. Its laps "
                        "can still be read. Choose another folder, or use the release that "
                        "drove them."
                    )
                raise ValueError(
                    f"{self.folder} holds {label!r} with other settings: "
                    f"{difference(known[label], description)}. Choose another folder."
                )
            if known and label not in known and not extend:
                raise ValueError(
                    f"{self.folder} holds a study with other settings, which has no case "
                    f"{label!r}. Choose another folder, or add to this one with --extend "
                    "(extend=True in Python)."
                )
        if cases.keys() - known.keys():
            manifest = {"format": FORMAT, "cases": {**known, **cases}}
            with files.atomic_path(self._manifest) as scratch:
                scratch.write_text(json.dumps(manifest, indent=1) + "\n", encoding="utf-8")
        with self._laps.open("ab+") as lines:
            lines.seek(0)
            lines.truncate(sum(len(line) for line in lines if line.endswith(b"\n")))

    def append(self, record: Record) -> None:
        """Put a lap on the disk, whole or not at all."""
        line = _line(record)
        with self._laps.open("ab", buffering=0) as file:
            end = file.tell()
            try:
                while line:
                    line = line[file.write(line) :]
                os.fsync(file.fileno())
            except OSError as error:
                with suppress(OSError):  # `admit` cuts off what is left.
                    file.truncate(end)
                raise OSError(
                    f"cannot write to {self._laps}: {error.strerror}. The laps so far are kept, "
                    "and the study resumes when it is run again."
                ) from error

    def replace(self, records: Iterator[Record]) -> None:
        """Keep only these laps."""
        with files.atomic_path(self._laps) as scratch, scratch.open("wb") as file:
            file.writelines(map(_line, records))


def _line(record: Record) -> bytes:
    return json.dumps(record, separators=(",", ":")).encode() + b"\n"


def _parse(text: bytes, where: str, kinds: Mapping[str, Any]) -> Record:
    try:
        entry = json.loads(text)
    except (ValueError, RecursionError):
        entry = None
    if _checked(entry, where, {"format": int})["format"] > FORMAT:
        raise ValueError(
            f"{where} has format {entry['format']}, and this racing-env reads up to {FORMAT}; "
            "upgrade it"
        )
    return _checked(entry, where, kinds)


def _checked(entry: Any, where: str, kinds: Mapping[str, Any]) -> Record:
    if isinstance(entry, dict) and all(isinstance(entry.get(k, ...), kinds[k]) for k in kinds):
        return entry
    raise ValueError(f"{where} is damaged, or was not written by a study")
