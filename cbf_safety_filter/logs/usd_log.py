"""The binary log of the Crazyflie's micro-SD deck, versions 1 and 2.

A header lists the kinds of event and their variables. Each record is an event's number, a time
and its variables, all little-endian. A CRC-32 ends the file, if the logging was stopped.
"""

from __future__ import annotations

import logging
import re
import struct
import zlib
from array import array
from pathlib import Path

import numpy as np

from ..core.errors import InputError
from .limits import MAX_ROWS, MAX_SD_LOG
from .table import Block, JoinedTable

logger = logging.getLogger(__name__)

MAGIC = re.compile(rb"\xbc[\x01-\x09]\x00")
CLOCKS = {1: ("<u4", 1e3), 2: ("<u8", 1e6)}  # by version: the time's type, and its counts a second
TYPES = "bBhHiIqQef"


def read_usd_log(path: Path) -> JoinedTable:
    if path.stat().st_size > MAX_SD_LOG:
        raise InputError(f"{path}: an SD-deck log may have at most {MAX_SD_LOG >> 20} MiB")
    data = path.read_bytes()
    if (version := data[1]) not in CLOCKS:
        raise InputError(f"{path}: an SD-deck log of version {version}; 1 and 2 can be read")
    try:
        records, at = _header(data, CLOCKS[version][0])
    except (struct.error, ValueError, IndexError):
        raise InputError(f"{path}: the header of this SD-deck log is damaged") from None

    is_whole = zlib.crc32(data[:-4]) == int.from_bytes(data[-4:], "little")
    end, packed = len(data) - 4 * is_whole, {event: array("B") for event in records}
    while (event := int.from_bytes(data[at : at + 2], "little")) in records:
        if (following := at + 2 + records[event].itemsize) > end:
            break
        packed[event].frombytes(data[at + 2 : following])
        at = following
    if at != end or not is_whole:
        logger.warning(
            "%s: cut off or damaged, as its checksum shows; read %.0f %% of it",
            path,
            at / end * 100,
        )
    blocks = []
    for event, record in records.items():
        rows = np.frombuffer(packed[event], record)
        if len(rows) > MAX_ROWS:
            raise InputError(f"{path}: more than {MAX_ROWS:,} rows")
        with np.errstate(invalid="ignore"):  # a damaged number
            clock, *names = record.names or ()
            variables = {name: rows[name].astype(float) for name in names}
        blocks.append(Block(rows[clock] / CLOCKS[version][1], variables))
    return JoinedTable(path, blocks)


def _header(data: bytes, clock: str) -> tuple[dict[int, np.dtype[np.void]], int]:
    """Each event's record, and where the first one begins."""
    records, at = {}, 5
    for _ in range(struct.unpack_from("<H", data, 3)[0]):
        (event,) = struct.unpack_from("<H", data, at)
        at = data.index(0, at + 2) + 1  # past the event's name
        (count,), at = struct.unpack_from("<H", data, at), at + 2
        fields = [(" time", clock)]
        for _ in range(count):
            stop = data.index(0, at)
            title, at = data[at:stop].decode("ascii"), stop + 1  # such as pm.vbat(f)
            if title[-2] not in TYPES:
                raise ValueError(title)
            is_repeat = any(name == title[:-3] for name, _ in fields)
            fields.append((f"repeat {at}" if is_repeat else title[:-3], "<" + title[-2]))
        records[event] = np.dtype(fields)
    return records, at
