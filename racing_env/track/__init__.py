"""Closed tracks: their geometry, the built-in layouts and users' own files."""

from racing_env.track.catalogue import load_track
from racing_env.track.track import Track

__all__ = ["Track", "load_track"]
