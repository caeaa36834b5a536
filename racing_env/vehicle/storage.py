"""Vehicle files as text, and where the presets lie. `Vehicle` gives the keys their meaning."""

import json
import os
import re
import reprlib
import tomllib
from collections.abc import Collection, Iterable
from pathlib import Path
from typing import Any

from racing_env.support import checks
from racing_env.support.files import atomic_path
from racing_env.support.text import read_lines
from racing_env.vehicle import yaml_files

FORMAT_VERSION = 2
MAX_BYTES = 1_000_000
#: The memory that tomllib takes grows with the square of a key's dots. Ours have one at most.
MAX_DOTS = 50
MAX_LINE_LENGTH = 10_000
_DOT_BEFORE_KEY = re.compile(r"""\.[ \t\u00a0]*[\w"'-]""")
_FIRST_SIGN = re.compile(r"[^#:=]*([:=])")
PRESETS = {path.stem: path for path in sorted(Path(__file__).with_name("presets").glob("*.toml"))}


def read_entries(path: Path, own_keys: Collection[str] = ()) -> tuple[dict[str, Any], str]:
    """Return a file's keys and values, and what was assumed if it is another program's.

    `own_keys` are those that keep their meaning in such a file.
    """
    try:
        lines = read_lines(path, MAX_BYTES)
    except ValueError as error:
        # What follows the last semicolon is advice for a table.
        raise ValueError(
            f"{str(error).rsplit('; ', 1)[0]}; a vehicle file is TOML or YAML"
        ) from None
    if _is_yaml(path, lines):
        entries, assumed = yaml_files.read_entries(path, own_keys)
    else:
        entries, assumed = _read_toml(path, lines), ""
    try:
        version = checks.integer("format_version", entries.pop("format_version", FORMAT_VERSION))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if version > FORMAT_VERSION:
        raise ValueError(
            f"{path}: the file has format version {version}, and this racing-env reads up to "
            f"{FORMAT_VERSION}. Upgrade racing-env"
        )
    if not entries:
        raise ValueError(f"{path}: the file sets nothing; write lines such as mass = 3.5")
    return entries, assumed


def write_lines(path: str | os.PathLike[str], lines: Iterable[str], version: int) -> None:
    """Write the format version and then `lines`, which are TOML already."""
    text = "\n".join([f"format_version = {version}", *lines, ""])
    with atomic_path(path) as scratch:
        # A name taken from a file's name may hold bytes that are not Unicode.
        scratch.write_text(text, encoding="utf-8", errors="replace")


def quote(text: str) -> str:
    """Return `text` as a TOML string, which is JSON's but for one more control character."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", r"\u007f")


def _is_yaml(path: Path, lines: list[str]) -> bool:
    """Go by the first line that shows it, as a pipe has no suffix."""
    signs = (match[1] for line in lines if (match := _FIRST_SIGN.match(line)))
    return path.suffix.lower() != ".toml" and next(signs, "=") != "="


def _read_toml(path: Path, lines: list[str]) -> dict[str, Any]:
    for number, line in enumerate(lines, start=1):
        if line.lstrip().startswith("#"):
            continue
        if len(line) > MAX_LINE_LENGTH or len(_DOT_BEFORE_KEY.findall(line)) > MAX_DOTS:
            raise ValueError(
                f"{path}, line {number}: the line has more than {MAX_DOTS} dots or "
                f"{MAX_LINE_LENGTH:,} characters; write lines such as mass = 3.5"
            )
    try:
        return _parse("\n".join([*lines, ""]))
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path}{_explain(error, lines)}") from None


def _parse(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        # Text copied from a web page is often padded with no-break spaces.
        return tomllib.loads(text.replace("\u00a0", " "))


def _explain(error: Exception, lines: list[str]) -> str:
    """Return the rest of a message that begins with the file, showing the line at fault."""
    place = re.fullmatch(r"(.*) \(at line (\d+), column \d+\)", str(error))
    if not place or int(place[2]) > len(lines):
        return f": {error}"
    return (
        f", line {place[2]}: cannot read {reprlib.repr(lines[int(place[2]) - 1].strip())} as TOML "
        f"({place[1]}). Give each key once, as in mass = 3.5, with a decimal point and no unit, "
        "and put text in straight quotes"
    )
