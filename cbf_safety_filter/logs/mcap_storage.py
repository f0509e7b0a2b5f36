"""Messages from an MCAP file, whole or cut off.

The mcap library parses every record we need, and unpacks and checks the chunks. Only the step from
one record to the next is ours: its readers build an object for each message on every topic, which
would double the time to read a flight.
"""

from __future__ import annotations

import io
import logging
import struct
from collections import Counter
from collections.abc import Collection, Iterator
from pathlib import Path
from typing import Any

from mcap.data_stream import ReadDataStream
from mcap.opcode import Opcode
from mcap.reader import SeekingReader
from mcap.records import Channel, Chunk, Schema
from mcap.stream_reader import MAGIC_SIZE, get_chunk_data_stream

from .limits import MAX_RECORD
from .topic import RawMessage, Topic

logger = logging.getLogger(__name__)

RECORD = struct.Struct("<BQ")  # opcode, length
MESSAGE = struct.Struct("<H4xQ8x")  # channel, time of receipt; the data follows
WANTED = (Opcode.SCHEMA, Opcode.CHANNEL, Opcode.MESSAGE)


class McapStorage:
    def __init__(self, path: Path, shown: Path) -> None:
        """`shown` is the user's name for the file, which may since have been unpacked."""
        self._path = path
        self._stop: str | None = None  # why the last pass ended early
        channels, schemas, counts = self._summary() or self._scan()
        self._names = {number: channel.topic for number, channel in channels.items()}
        self.topics = [
            Topic(c.topic, schema.name, schema.data.decode(errors="replace"), counts.get(c.id, 0))
            for c in channels.values()
            if (schema := schemas.get(c.schema_id))
        ]
        if self._stop:
            count = sum(counts.values())
            logger.warning("%s: %s; using the %d messages before that", shown, self._stop, count)

    def messages(self, topics: Collection[str]) -> Iterator[RawMessage]:
        names = {number: name for number, name in self._names.items() if name in topics}
        message = int(Opcode.MESSAGE)
        for block in self._blocks():
            for opcode, start, end in _records(block):
                if opcode == message:
                    channel, time = MESSAGE.unpack_from(block, start)
                    if channel in names:
                        yield names[channel], time, block[start + MESSAGE.size : end]

    def _summary(self) -> tuple[dict[int, Channel], dict[int, Schema], dict[int, int]] | None:
        with self._path.open("rb") as stream:
            try:
                summary = SeekingReader(stream, record_size_limit=MAX_RECORD).get_summary()
            except Exception:  # no footer where one should be
                return None
        if not (summary and summary.statistics and summary.channels and summary.schemas):
            return None
        counts = summary.statistics.channel_message_counts
        return (summary.channels, summary.schemas, counts) if counts else None

    def _scan(self) -> tuple[dict[int, Channel], dict[int, Schema], dict[int, int]]:
        found: dict[int, dict[int, Any]] = {Opcode.CHANNEL: {}, Opcode.SCHEMA: {}}
        counts: Counter[int] = Counter()
        for block in self._blocks():
            for opcode, start, end in _records(block):
                if opcode == Opcode.MESSAGE:
                    counts[MESSAGE.unpack_from(block, start)[0]] += 1
                elif opcode in found:
                    kind = Channel if opcode == Opcode.CHANNEL else Schema
                    record = kind.read(ReadDataStream(io.BytesIO(block[start:end])))
                    found[opcode][record.id] = record
        return found[Opcode.CHANNEL], found[Opcode.SCHEMA], counts

    def _blocks(self) -> Iterator[bytes]:
        """Runs of whole records: each chunk's content, and each record outside the chunks."""
        self._stop = "the file is cut off"
        with self._path.open("rb") as stream:
            stream.seek(MAGIC_SIZE)
            while len(head := stream.read(RECORD.size)) == RECORD.size:
                opcode, length = RECORD.unpack(head)
                if opcode in (Opcode.DATA_END, Opcode.FOOTER):
                    self._stop = None
                    return
                if not opcode or length > MAX_RECORD or len(body := stream.read(length)) < length:
                    return
                if opcode in WANTED:
                    yield head + body
                elif opcode == Opcode.CHUNK:
                    if (content := _unpack(body)) is None:
                        self._stop = "a chunk is damaged or too large"
                        return
                    yield content


def _unpack(body: bytes) -> bytes | None:
    try:
        chunk = Chunk.read(ReadDataStream(io.BytesIO(body)))
        if chunk.uncompressed_size > MAX_RECORD:
            return None
        stream, size = get_chunk_data_stream(chunk, validate_crc=True)
        return stream.read(size)
    except Exception:  # each decompressor has errors of its own
        return None


def _records(block: bytes) -> Iterator[tuple[int, int, int]]:
    """The opcode of each record, and where its content starts and ends."""
    end, size, unpack = 0, RECORD.size, RECORD.unpack_from
    while end < len(block):
        opcode, length = unpack(block, end)
        start = end + size
        end = start + length
        yield opcode, start, end
