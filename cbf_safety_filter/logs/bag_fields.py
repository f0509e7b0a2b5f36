"""Numbers out of a bag's messages, in one pass and without keeping the messages."""

from __future__ import annotations

from array import array
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from .bag_storage import Bag
from .message_types import decoder

# Gives a message's stamp (sec, nanosec; zeros if it has none) and then its values, or None to skip.
Extractor = Callable[[Any], Sequence[float] | None]


@dataclass(frozen=True)
class Series:
    """What an extractor took from one topic."""

    received: Array  # (N,) s
    stamp: Array  # (N,) s
    values: Array  # (N, k)


def read_series(bag: Bag, extractors: Mapping[str, Extractor]) -> dict[str, Series]:
    """Run each topic's extractor over its messages."""
    readers = {}
    for name, extract in extractors.items():
        topic = bag.topics[name]
        decode = decoder(topic.type, topic.definition, topic.ros1)
        readers[name] = decode, extract, array("q"), array("d")
    for name, time, data in bag.messages(extractors.keys()):
        decode, extract, times, numbers = readers[name]
        try:
            row = extract(decode(data))
            if row is not None:
                numbers.extend(row)
                times.append(time)
        except InputError:
            raise
        except Exception as error:  # damaged bytes, or a field that is not a number
            raise InputError(f"{bag.path}: cannot read a message on {name}: {error}") from error

    series = {}
    for name, (_, _, times, numbers) in readers.items():
        if not times:
            raise InputError(f"{bag.path}: no message on {name} holds what was asked for")
        table = np.frombuffer(numbers).reshape(len(times), -1)
        seconds, nanoseconds = np.divmod(np.frombuffer(times, dtype=np.int64), 10**9)
        # The nodes convert a stamp in just this way; replay needs the same rounding.
        stamp = table[:, 0] + table[:, 1] * 1e-9
        series[name] = Series(seconds + nanoseconds * 1e-9, stamp, table[:, 2:])
    return series


def stamp_of(message: Any) -> tuple[int, int]:
    header = getattr(message, "header", None)
    return (header.stamp.sec, header.stamp.nanosec) if header else (0, 0)


def field_of(message: Any, path: str) -> Any:
    """Follow a path such as `pose.position.z` or `position.0`."""
    for step in filter(None, path.split(".")):
        if step.isdigit():
            message = message[int(step)]
        elif step in (fields := _fields(message)):
            message = getattr(message, step)
        else:
            raise ValueError(f"no field '{step}' (of '{path}'); there are: {', '.join(fields)}")
    return message


def _fields(message: Any) -> list[str]:
    return [name for name in getattr(message, "__dataclass_fields__", ()) if name[0] != "_"]
