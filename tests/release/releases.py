"""The records that `record.py` has written: a folder for each release, named by its version."""

from pathlib import Path

RELEASES = sorted(Path(__file__).parent.glob("[0-9]*.*/"))
assert RELEASES, "no release is recorded"
