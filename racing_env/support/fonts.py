"""Fonts of this machine for the letters that the default fonts lack, such as Chinese ones."""

import functools
import logging
import os
import re
import subprocess
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from racing_env.support.files import expanded

_SUFFIXES = (".ttf", ".otf", ".ttc", ".otc")
_SANS = re.compile(r"sans|hei|gothic|msyh|pingfang|arial", re.IGNORECASE)
_STYLED = re.compile(r"bold|black|italic|oblique|light|thin|mono", re.IGNORECASE)
#: The first has a placeholder for every letter, and colour fonts come in fixed sizes.
_UNUSABLE = re.compile(r"last ?resort|color ?emoji", re.IGNORECASE)


def printable(text: str) -> str:
    """Return `text` with "?" for each byte of a file's name that was not valid in its encoding."""
    return text.encode("utf-8", "replace").decode("utf-8")


def find_font(letter: str, has_letter: Callable[[Path, str], bool]) -> Path | None:
    """Return the first font with this letter, as `has_letter` judges it. Log a lack of one."""
    for path in installed_fonts():
        # A damaged font is no reason to lose the picture.
        with suppress(OSError, RuntimeError):
            if has_letter(path, letter):
                return path
    _log_missing_font()
    return None


@functools.cache  # Once is enough.
def _log_missing_font() -> None:
    logging.getLogger(__name__).warning(
        "No font on this machine has all the letters of a label, so some are drawn as boxes. "
        "Install one for that script, such as Noto Sans CJK for Chinese."
    )


@functools.cache
def installed_fonts() -> list[Path]:
    """Return this machine's font files, plain sans-serif ones first."""
    found = {path for folder in _folders() for path in folder.rglob("*")}
    with suppress(OSError, subprocess.SubprocessError):
        listed = subprocess.run(["fc-list", "--format=%{file}\n"], capture_output=True, timeout=30)
        found |= {Path(os.fsdecode(line)) for line in listed.stdout.splitlines()}
    return sorted(
        (p for p in found if p.suffix.lower() in _SUFFIXES and not _UNUSABLE.search(p.name)),
        key=lambda path: (bool(_STYLED.search(path.name)), not _SANS.search(path.name), path),
    )


def _folders() -> list[Path]:
    """Return where Linux, macOS and Windows keep fonts."""
    names = ["/usr/share/fonts", "/usr/local/share/fonts", "~/.fonts", "~/.local/share/fonts"]
    names += ["$XDG_DATA_HOME/fonts", "/System/Library/Fonts", "/Library/Fonts", "~/Library/Fonts"]
    names += ["$WINDIR/Fonts", "$LOCALAPPDATA/Microsoft/Windows/Fonts"]
    folders = (expanded(os.path.expandvars(name)) for name in names)
    return [folder for folder in folders if folder.is_absolute()]
