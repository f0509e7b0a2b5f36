"""Raw messages from every form of bag.

Storage files are opened one by one, and metadata.yaml only checks the result: it is missing or
stale after a crash, and rosbags reads nothing from some directories whose files it can read.
"""

from __future__ import annotations

import logging
import re
import shutil
import sqlite3
from collections import Counter
from collections.abc import Collection, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import zstandard
from rosbags import rosbag1, rosbag2

from ..core.errors import InputError
from ..formats.files import load_yaml
from .limits import MAX_RECORD, MAX_ROWS, MAX_UNPACKED
from .mcap_storage import McapStorage
from .topic import RawMessage, Topic

logger = logging.getLogger(__name__)

MCAP_MAGIC = b"\x89MCAP0\r\n"
ZSTD_MAGIC = b"\x28\xb5\x2f\xfd"
MAGIC = {".mcap": MCAP_MAGIC, ".db3": b"SQLite format 3", ".bag": b"#ROSBAG V", ".zstd": ZSTD_MAGIC}
# What a split adds to a bag's name: a number, and in ROS 1 the time at which that part began.
PART = re.compile(r"(_?\d{4}(-\d\d){5}_\d+|_\d+)?\.(mcap|db3|bag)(\.zstd)?$")
EVERYWHERE = {
    "/rosout",
    "/rosout_agg",
    "/parameter_events",
    "/tf_static",
    "/clock",
    "/events/write_split",
}


def storage_kind(path: Path) -> str | None:
    """The usual suffix of a storage file, judged by its first bytes."""
    with path.open("rb") as stream:
        head = stream.read(16)
    return next((kind for kind, magic in MAGIC.items() if head.startswith(magic)), None)


class Bag:
    """The topics and messages of one bag, over all its storage files."""

    def __init__(self, path: Path, storages: list[_IndexedStorage | McapStorage]) -> None:
        self.path = path
        self._storages = storages
        counts: Counter[str] = Counter()
        self.topics: dict[str, Topic] = {}
        for topic in (topic for storage in storages for topic in storage.topics):
            counts[topic.name] += topic.count
            if counts[topic.name]:
                self.topics[topic.name] = replace(topic, count=counts[topic.name])

    def messages(self, topics: Collection[str]) -> Iterator[RawMessage]:
        """Every message on `topics`, checked against the count that the bag states."""
        if max(self.topics[topic].count for topic in topics) > MAX_ROWS:
            raise InputError(f"{self.path}: more than {MAX_ROWS:,} messages on one topic")
        count, expected = 0, sum(self.topics[topic].count for topic in topics)
        with _refusing_damage(self.path):
            for storage in self._storages:
                for topic, time, data in storage.messages(topics):
                    count += 1
                    if data[:4] == ZSTD_MAGIC:
                        data = zstandard.ZstdDecompressor().stream_reader(data).read(MAX_RECORD)
                    yield topic, time, data
        if count != expected:
            raise InputError(
                f"{self.path}: its index lists {expected} messages on {', '.join(topics)}, but"
                f" {count} could be read; repair it with `ros2 bag reindex` or `mcap recover`"
            )


@contextmanager
def open_bag(path: Path) -> Iterator[Bag]:
    """Open a bare storage file, a bag directory, or a directory with the bags of one flight."""
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="cbf_bag_")))
        storages: list[_IndexedStorage | McapStorage] = []
        topics: dict[str, set[str]] = {}
        for name, files in _storage_files(path).items():
            for file in files:
                with _refusing_damage(file):
                    storages.append(_open_storage(file, scratch / str(len(storages)), stack))
                topics.setdefault(name, set()).update(
                    t.name for t in storages[-1].topics if t.count
                )
        _require_one_flight(path, topics)
        bag = Bag(path, storages)
        found = sum(topic.count for topic in bag.topics.values())
        if not found:
            raise InputError(f"{path}: the bag holds no messages")
        _compare_with_metadata(path, found)
        yield bag


@contextmanager
def _refusing_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except (InputError, OSError):
        raise
    except Exception as error:  # the libraries raise many kinds on damaged bytes
        raise InputError(f"{path}: damaged bag: {error or type(error).__name__}") from error


def _storage_files(path: Path) -> dict[str, list[Path]]:
    """The files of each bag in `path`, in order."""
    if not path.is_dir():
        return {path.name: [path]}
    files = _files_in(path) or [f for sub in path.iterdir() if sub.is_dir() for f in _files_in(sub)]
    if not files:
        raise InputError(
            f"{path}: not a bag: it holds no .mcap, .db3 or .bag file (name other logs one by one)"
        )
    bags: dict[str, list[Path]] = {}
    for file in sorted(files, key=lambda file: [int(n) for n in re.findall(r"\d+", file.name)]):
        bags.setdefault(PART.sub("", str(file.relative_to(path))), []).append(file)
    # An empty last part is what a crash leaves just after a split.
    return {
        name: [f for f in bags[name] if f.stat().st_size] or bags[name] for name in sorted(bags)
    }


def _files_in(directory: Path) -> list[Path]:
    files = [f for f in directory.iterdir() if f.suffix.lower() in MAGIC and f.is_file()]
    return [file for file in files if file.with_suffix("") not in files]  # unpacked beside it


def _require_one_flight(path: Path, bags: dict[str, set[str]]) -> None:
    """Bags recorded side by side have different topics. Those of two flights share theirs."""
    counts = Counter(topic for topics in bags.values() for topic in topics - EVERYWHERE)
    if max(counts.values(), default=0) > 1:
        raise InputError(
            f"{path}: holds several bags ({', '.join(bags)}) with the same topics; name one"
        )


def _compare_with_metadata(path: Path, found: int) -> None:
    if not (path / "metadata.yaml").is_file():
        return
    try:
        listed = int(
            load_yaml(path / "metadata.yaml")["rosbag2_bagfile_information"]["message_count"]
        )
    except (InputError, KeyError, TypeError, ValueError):
        logger.warning("%s: metadata.yaml is unreadable; using the storage files alone", path)
        return
    if found < listed:
        logger.warning(
            "%s: metadata.yaml lists %d messages, the files hold %d: a part is missing",
            path,
            listed,
            found,
        )


def _open_storage(file: Path, scratch: Path, stack: ExitStack) -> _IndexedStorage | McapStorage:
    source = _unpack(file, scratch) if storage_kind(file) == ".zstd" else file
    kind = storage_kind(source)
    if kind is None or kind == ".zstd":
        raise InputError(f"{file}: not a bag, or damaged in its first bytes")
    # rosbags goes by the suffix, and misreads '#', '?' and '%' in the path of a database.
    link = scratch.with_suffix(kind)
    if kind == ".db3" and Path(f"{source}-wal").exists():
        _merge_journal(source, link)
    else:
        link.symlink_to(source.resolve())
    if kind == ".bag":
        return _IndexedStorage(stack.enter_context(rosbag1.Reader(link)))
    if kind == ".db3":
        return _IndexedStorage(stack.enter_context(rosbag2.Reader(link)))
    return McapStorage(link, file)


def _unpack(file: Path, target: Path) -> Path:
    with file.open("rb") as packed, target.open("wb") as unpacked:
        for block in zstandard.ZstdDecompressor().read_to_iter(packed):
            unpacked.write(block)
            if unpacked.tell() > MAX_UNPACKED:
                raise InputError(f"{file}: unpacks to more than {MAX_UNPACKED >> 30} GiB")
    return target


def _merge_journal(database: Path, copy: Path) -> None:
    """A killed recorder leaves its last messages in the write-ahead log."""
    shutil.copyfile(database, copy)
    shutil.copyfile(f"{database}-wal", f"{copy}-wal")
    with closing(sqlite3.connect(copy)) as connection:
        connection.execute("PRAGMA wal_checkpoint(TRUNCATE)")


class _IndexedStorage:
    """A sqlite3 or ROS 1 file, read by rosbags."""

    def __init__(self, reader: rosbag1.Reader | rosbag2.Reader) -> None:
        self._reader = reader
        ros1 = isinstance(reader, rosbag1.Reader)
        self.topics = [
            Topic(c.topic, c.msgtype, c.msgdef.data, c.msgcount, ros1) for c in reader.connections
        ]

    def messages(self, topics: Collection[str]) -> Iterator[RawMessage]:
        connections = [c for c in self._reader.connections if c.topic in topics]
        if connections:  # rosbags reads an empty selection as "everything"
            for connection, time, data in self._reader.messages(connections):
                yield connection.topic, time, data
