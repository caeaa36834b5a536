"""The messages in a ROS bag's files, in the order in which they were written.

ROS plays a bag in the order of its times, which shuffles the runs of a clock that restarts.
"""

import functools
import shutil
import sqlite3
import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from racing_env.support.extras import require

_ROS1, _MCAP, _SQLITE, _ZSTD = b"#ROSBAG V", b"\x89MCAP", b"SQLite format 3", b"\x28\xb5\x2f\xfd"
_METADATA = "rosbag2_bagfile_information"
#: How each file that may stand for a bag begins.
SIGNATURES = (_ROS1, _MCAP, _SQLITE, _ZSTD, _METADATA.encode())
#: For the bags, from before ROS 2 Iron, that do not carry their types' definitions.
ACKERMANN_TYPES = {
    "ackermann_msgs/msg/AckermannDrive": "float32 steering_angle\nfloat32 steering_angle_velocity\n"
    "float32 speed\nfloat32 acceleration\nfloat32 jerk",
    "ackermann_msgs/msg/AckermannDriveStamped": "std_msgs/Header header\n"
    "ackermann_msgs/AckermannDrive drive",
}
_IDL_DIVIDER = "=" * 80 + "\nIDL: "


class Source(NamedTuple):
    """The messages of one type on one topic. `definition` is empty if the bag has none."""

    topic: str
    kind: str
    definition: str
    size: int
    is_ros1: bool = False


class _File(NamedTuple):
    sources: dict[int, Source]
    entries: Callable[[Collection[int]], Iterator[tuple[int, int, bytes]]]


class Bag:
    """An open bag. Only the topics that are read need a known type."""

    def __init__(self, files: list[_File]) -> None:
        self._files = files
        self.sources = [x for file in files for x in file.sources.values() if x.size]

    def messages(self, topics: Collection[str]) -> Iterator[tuple[Source, int, Any]]:
        """Yield the source, the time of recording in ns, and the content of each message."""
        for sources, entries in self._files:
            decoders = {k: _decoder(x) for k, x in sources.items() if x.size and x.topic in topics}
            for key, recorded, data in entries(decoders) if decoders else ():
                if not sources[key].is_ros1 and data[: len(_ZSTD)] == _ZSTD:
                    data = _zstd().decompress(data)
                yield sources[key], recorded, decoders[key](data)


@contextmanager
def open_bag(path: Path) -> Iterator[Bag]:
    """Open a bag's folder or its metadata.yaml, or one file alone, compressed or not."""
    paths = [path / "metadata.yaml" if path.is_dir() else path]
    if path.is_dir() or _head(path).startswith(_METADATA.encode()):
        metadata = require("yaml", "formats").safe_load(paths[0].read_bytes())[_METADATA]
        paths = [paths[0].with_name(Path(x).name) for x in metadata["relative_file_paths"]]
    with ExitStack() as stack:
        yield Bag([_open_file(x, stack) for x in paths])


def _open_file(path: Path, stack: ExitStack) -> _File:
    if _head(path).startswith(_ZSTD):
        unpacked = Path(stack.enter_context(TemporaryDirectory()), "bag")
        with _zstd().open(path) as source, unpacked.open("wb") as target:
            shutil.copyfileobj(source, target)
        path = unpacked
    for signature, opener in ((_ROS1, _open_ros1), (_MCAP, _open_mcap), (_SQLITE, _open_sqlite)):
        if _head(path).startswith(signature):
            return opener(path, stack)
    raise OSError("it holds no .bag, .db3 or .mcap; if it is a compressed table, unpack it")


def _open_ros1(path: Path, stack: ExitStack) -> _File:
    reader = stack.enter_context(require("rosbags.rosbag1", "formats").Reader(path))

    def entries(keys: Collection[int]) -> Iterator[tuple[int, int, bytes]]:
        places = {key: iter(reader.indexes[key]) for key in keys}
        found = reader.messages([x for x in reader.connections if x.id in keys])
        placed = sorted((next(places[x.id])[1:], (x.id, time, data)) for x, time, data in found)
        return (entry for _, entry in placed)

    return _File(_sources(reader, is_ros1=True), entries)


def _open_mcap(path: Path, stack: ExitStack) -> _File:
    reader = require("rosbags.rosbag2.storage_mcap", "formats").McapReader(path)
    reader.open()
    stack.callback(reader.close)

    def entries(keys: Collection[int]) -> Iterator[tuple[int, int, bytes]]:
        found = reader.messages_scan([x for x in reader.connections if x.id in keys])
        return ((x.id, time, data) for x, time, data in found)

    return _File(_sources(reader, is_ros1=False), entries)


def _open_sqlite(path: Path, stack: ExitStack) -> _File:
    # A recorder that was killed leaves its last messages in a journal, which `immutable` skips.
    mode = "mode=ro" if path.with_name(f"{path.name}-wal").exists() else "immutable=1"
    database = sqlite3.connect(f"{path.resolve().as_uri()}?{mode}", uri=True)
    query = stack.enter_context(closing(database)).execute
    sizes = dict(query("SELECT topic_id, count(*) FROM messages GROUP BY topic_id"))
    texts = {}
    if query("PRAGMA table_info(message_definitions)").fetchall():
        texts = dict(
            query("SELECT topic_type, encoded_message_definition FROM message_definitions")
        )
    sources = {
        key: Source(topic, kind, texts.get(kind, ""), sizes.get(key, 0))
        for key, topic, kind in query("SELECT id, name, type FROM topics")
    }

    def entries(keys: Collection[int]) -> Iterator[tuple[int, int, bytes]]:
        return query(
            "SELECT topic_id, timestamp, data FROM messages "
            f"WHERE topic_id IN ({','.join('?' * len(keys))}) ORDER BY id",
            list(keys),
        )

    return _File(sources, entries)


def _sources(reader: Any, is_ros1: bool) -> dict[int, Source]:
    return {
        x.id: Source(x.topic, x.msgtype, x.msgdef.data, x.msgcount, is_ros1)
        for x in reader.connections
    }


def _decoder(source: Source) -> Callable[[bytes], Any]:
    store = _types(source.kind, source.definition) if source.definition else _standard_types()
    if source.kind not in store.types:
        raise ValueError(
            f"{source.topic} cannot be read, as the bag does not define its type, {source.kind}. "
            "Record with `--storage mcap`, which keeps the definitions"
        )
    decode = store.deserialize_ros1 if source.is_ros1 else store.deserialize_cdr
    return lambda data: decode(data, source.kind)


@functools.lru_cache(maxsize=32)
def _types(kind: str, definition: str) -> Any:
    """Return a store of one type and those that it is made of."""
    typesys = require("rosbags.typesys", "formats")
    if definition.startswith(_IDL_DIVIDER):
        parts = (part.partition("\n")[2] for part in definition.split(_IDL_DIVIDER)[1:])
        types = {k: x for part in parts for k, x in typesys.get_types_from_idl(part).items()}
    elif "module " in definition and "};" in definition:
        types = typesys.get_types_from_idl(definition)
    else:
        types = typesys.get_types_from_msg(definition, kind)
    store = typesys.get_typestore(typesys.Stores.EMPTY)
    store.register(types)
    return store


@functools.cache
def _standard_types() -> Any:
    typesys = require("rosbags.typesys", "formats")
    store = typesys.get_typestore(typesys.Stores.ROS2_HUMBLE)
    for name, definition in ACKERMANN_TYPES.items():
        store.register(typesys.get_types_from_msg(definition, name))
    return store


def _zstd() -> Any:
    return require(
        "compression.zstd" if sys.version_info >= (3, 14) else "backports.zstd", "formats"
    )


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(32)
