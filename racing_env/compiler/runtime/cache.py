"""Compiled code on disk. Any trouble with the cache costs a compilation and nothing else."""

import contextlib
import functools
import hashlib
import logging
import os
from pathlib import Path

import platformdirs

from racing_env.support.files import atomic_path, expanded

_DIGEST_SIZE = hashlib.sha256().digest_size


def _path(key: str) -> Path:
    folder = os.environ.get("RACING_CACHE_DIR") or platformdirs.user_cache_dir("racing-env")
    return expanded(folder) / hashlib.sha256(key.encode()).hexdigest()[:32]


def _seal(key: str, content: bytes) -> bytes:
    # Damaged machine code would crash the process, so each entry carries a checksum.
    return hashlib.sha256(key.encode() + content).digest()


def load(key: str) -> bytes | None:
    """Return what was saved under `key`, or None if it is missing or damaged."""
    with contextlib.suppress(OSError):
        entry = _path(key).read_bytes()
        if entry[:_DIGEST_SIZE] == _seal(key, entry[_DIGEST_SIZE:]):
            return entry[_DIGEST_SIZE:]
    _announce()
    return None


def save(key: str, content: bytes) -> None:
    """Keep `content` for later processes, if the cache can be written."""
    with contextlib.suppress(OSError), atomic_path(_path(key)) as scratch:
        scratch.write_bytes(_seal(key, content) + content)


@functools.cache
def _announce() -> None:
    logging.getLogger("racing_env").warning(
        "Compiling for this machine. It takes a few seconds, and later runs reuse the result."
    )
