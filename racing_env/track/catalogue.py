"""Finding a track by its name."""

import functools
import os
import tomllib
from importlib.resources import files
from typing import Any

from racing_env.track.track import Track


def load_track(track: str | os.PathLike[str] | Track) -> Track:
    """Return the track for a built-in name, a file's path or a `Track`."""
    if isinstance(track, Track):
        return track
    if isinstance(track, str) and track in _layouts():
        return _built_in(track)
    return Track.from_file(track)


@functools.cache
def _layouts() -> dict[str, Any]:
    return tomllib.loads(files(__package__).joinpath("layouts.toml").read_text(encoding="utf-8"))


@functools.cache
def _built_in(name: str) -> Track:
    return Track.from_sections(**_layouts()[name], name=name)
