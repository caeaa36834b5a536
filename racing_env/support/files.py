"""Files: reads of a bounded size, writes that are whole or absent, and one writer to a folder."""

import glob
import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

_TOKEN_BYTES = 4
#: A scratch name keeps this many characters of the stem, and so fits wherever the target's does.
_STEM_LENGTH = 50
#: What each pipe gave, by device and inode. A pipe gives it once, and a file may be read again.
_PIPES: dict[tuple[int, ...], bytes] = {}


def expanded(path: str | os.PathLike[str]) -> Path:
    """Return `path` with `~` as the home folder. As in a shell, an unknown `~name` stays."""
    return Path(os.path.expanduser(path))  # noqa: PTH111


def read_bytes(path: Path, max_bytes: int) -> bytes:
    """Return a file's content, or refuse a larger file without reading it."""
    path = expanded(path)
    status = path.stat()
    if stat.S_ISFIFO(status.st_mode):
        data = _read_pipe(path, status, max_bytes)
    else:
        with path.open("rb") as file:
            # A device has no size, so the read is bounded too.
            data = b"" if status.st_size > max_bytes else file.read(max_bytes + 1)
    if max(status.st_size, len(data)) > max_bytes:
        raise ValueError(f"{path}: the file is larger than the limit of {max_bytes / 1e6:g} MB")
    return data


def _read_pipe(path: Path, status: os.stat_result, max_bytes: int) -> bytes:
    """Return what a pipe gives, or what it gave before if nobody is writing to it any more."""
    key = status.st_dev, status.st_ino, status.st_ctime_ns
    is_known = key in _PIPES
    descriptor = os.open(path, os.O_RDONLY | (os.O_NONBLOCK if is_known else 0))
    with open(descriptor, "rb") as pipe:  # noqa: PTH123
        if is_known:
            os.set_blocking(descriptor, True)
        data = pipe.read(max_bytes + 1) or _PIPES.get(key, b"")
        key = *key[:2], os.fstat(descriptor).st_ctime_ns  # Writing has changed it.
    if len(data) <= max_bytes:
        _PIPES[key] = data
    return data


@contextmanager
def atomic_path(path: str | os.PathLike[str]) -> Iterator[Path]:
    """Yield a scratch path with the same suffix, which replaces `path` if the block succeeds."""
    target = expanded(path)
    if target.is_dir():
        raise IsADirectoryError(f"cannot write {target}: it is a folder")
    target.parent.mkdir(parents=True, exist_ok=True)
    token = secrets.token_hex(_TOKEN_BYTES)
    scratch = target.with_name(f".{target.stem[:_STEM_LENGTH]}.{token}{target.suffix}")
    try:
        yield scratch
        with scratch.open("rb+") as written:
            os.fsync(written.fileno())
        scratch.replace(target)
    except OSError as error:
        # A full disk names no file, and the scratch file's name would mean nothing to a user.
        if error.errno and error.filename in (None, scratch, str(scratch)):
            raise OSError(error.errno, error.strerror, str(target)) from error
        raise
    finally:
        scratch.unlink(missing_ok=True)


def remove_scratch(path: Path) -> None:
    """Delete what killed writers of `path` left behind. Hold the folder's lock meanwhile."""
    stem, token = glob.escape(path.stem[:_STEM_LENGTH]), "[0-9a-f]" * 2 * _TOKEN_BYTES
    for scratch in path.parent.glob(f".{stem}.{token}{glob.escape(path.suffix)}"):
        scratch.unlink()


@contextmanager
def locked(lock_file: Path, refusal: Exception) -> Iterator[None]:
    """Hold a folder's lock, or raise `refusal`. The system frees it when its process dies."""
    import filelock  # It is slow to import, and the env does without it.

    folder = lock_file.parent
    if folder.is_file():
        raise NotADirectoryError(f"a folder is needed, but {folder} is a file")
    folder.mkdir(parents=True, exist_ok=True)
    try:
        held = filelock.FileLock(lock_file).acquire(blocking=False)
    except filelock.Timeout:
        raise refusal from None
    with held:
        yield
