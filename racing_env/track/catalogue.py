"""Finding a track by its name."""

import difflib
import functools
import os
import tomllib
from importlib.resources import files
from pathlib import Path
from typing import Any

from racing_env.track.track import Track

_RANDOM = "random:"


def load_track(track: str | os.PathLike[str] | Track) -> Track:
    """Return the track for a built-in name, `"random:SEED"`, a file's path or a `Track`.

    A name outranks a file of that name; write `"./oval"` for the file.
    """
    if isinstance(track, Track):
        return track
    if not isinstance(track, str | os.PathLike):
        raise TypeError(f"track must be a name, a path or a Track, got {type(track).__name__}")
    if isinstance(track, str) and is_name(track):
        return _named(track)
    path = Path(track).expanduser()
    if isinstance(track, str) and (not track or (path.stem == track and not path.exists())):
        nearest = difflib.get_close_matches(track.lower(), list(_layouts()), n=1)
        raise ValueError(
            f"unknown track {track!r}; give {', '.join(_layouts())}, {_RANDOM}SEED or the path of "
            "a file." + (f" Did you mean {nearest[0]!r}?" if nearest else "")
        )
    return Track.from_file(path)


def is_name(text: str) -> bool:
    """Tell whether `text` stands for a built-in or a random track, as opposed to a file."""
    return text in _layouts() or text.startswith(_RANDOM)


@functools.cache
def _layouts() -> dict[str, Any]:
    return tomllib.loads(files(__package__).joinpath("layouts.toml").read_text(encoding="utf-8"))


@functools.lru_cache(maxsize=256)
def _named(name: str) -> Track:
    if name in _layouts():
        return Track.from_sections(**_layouts()[name], name=name)
    seed = name.removeprefix(_RANDOM)
    if not seed.isdecimal():
        raise ValueError(f"track {name!r} needs a whole number as its seed, as in '{_RANDOM}7'")
    return Track.random(int(seed))
