"""A quadrotor's log as a rosbag2 with the topics of a live flight."""

from __future__ import annotations

import heapq
import math
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np
from rosbags.interfaces import Nodetype
from rosbags.rosbag2 import StoragePlugin, Writer

from ..core.arrays import Array
from ..core.errors import InputError
from .flight_log import FlightLog
from .flight_topics import ALSO_SEEN, FILTER_FIELDS, FLIGHT_TOPICS, HEIGHT, ROOM
from .manifest import require_free, write_manifest
from .message_types import known_types
from .topic import RawMessage

STORAGE_SUFFIXES = {"mcap": ".mcap", "sqlite3": ".db3"}


def write_bag(path: Path, log: FlightLog, storage: str, files: dict[str, bytes]) -> None:
    """Write a bag directory with `files` in it, or a bare file if `path` has its suffix."""
    if np.abs(log.t).max() >= 2**31:
        raise InputError(f"{log.name}: its times are too large for a ROS stamp (2^31 s)")
    bare = path.suffix.lower() == STORAGE_SUFFIXES[storage]
    if not bare:
        require_free(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".export", dir=path.parent) as scratch:
        directory = Path(scratch) / "flight"
        with Writer(directory, version=8, storage_plugin=StoragePlugin[storage.upper()]) as writer:
            connections = {}
            for topic, time, data in flight_messages(log):
                if topic not in connections:
                    connections[topic] = writer.add_connection(
                        "/" + topic, FLIGHT_TOPICS[topic], typestore=known_types()
                    )
                writer.write(connections[topic], time, data)
        if bare:
            next(directory.glob("*" + STORAGE_SUFFIXES[storage])).replace(path)
            return
        write_manifest(directory)
        for name, content in files.items():
            (directory / name).write_bytes(content)
        directory.replace(path)


def flight_messages(log: FlightLog) -> Iterator[RawMessage]:
    """The messages that a flight with this log would have published, in order."""
    # A bag's own clock cannot jump back or be negative, as a log's can.
    elapsed = np.concatenate([[0.0], np.cumsum(np.clip(np.diff(log.t), 1e-6, None))])
    clock = log.t if np.all(np.diff(log.t) > 0) and log.t[0] >= 0 else max(log.t[0], 0) + elapsed
    kind, recorded = ROOM if log.u.shape[1] == 3 else HEIGHT, log.recorded
    axes = "xyz"[-len(kind.wish) :]
    position = log.y[:, : len(axes)]

    def stream(topic: str, fields: dict[str, Any], rows: Any = ...) -> Iterator[RawMessage]:
        return _stream(topic, log.t[rows], clock[rows], {k: v[rows] for k, v in fields.items()})

    streams = [stream("pose", {f"pose.position.{a}": position[:, i] for i, a in enumerate(axes)})]
    if log.has_commands:
        wishes = dict(zip(kind.wish, log.inputs("u_desired", log.u).T, strict=True))
        active = recorded.get("active", np.ones(len(log)))
        flown = active != 0 if "filter_step" in recorded else active == 1  # NaN: a skipped pose
        phase = np.where(flown, "filtered", "hover")
        streams.append(stream(f"policy/{kind.input}", wishes))
        streams.append(stream(f"applied/{kind.input}", {kind.input: log.u, "phase": phase}))
    if "observer_reset" in recorded:
        told = {kind.position: position, "applied": log.held, "reset": recorded["observer_reset"]}
        streams.append(stream(f"observer/{kind.status}", told))
    if "filter_step" in recorded:
        solved = {field: recorded[s] for s, field in FILTER_FIELDS.items() if s in recorded}
        streams.append(stream(f"filter/{kind.status}", solved, recorded["filter_step"] == 1))
    if log.battery is not None or log.events:
        streams.append(_bridge_stream(log, clock))
    return heapq.merge(*streams, key=lambda message: message[1])


def _bridge_stream(log: FlightLog, clock: Array) -> Iterator[RawMessage]:
    """The bridge's status at each event, and at each pose that has a voltage."""
    battery = np.full(len(log), np.nan) if log.battery is None else log.battery
    news = [(log.row_at(event.t), event) for event in log.events]
    rows, faults, reasons = [], [], []
    fault = reason = ""
    seen: Counter[str] = Counter()
    voltages = ((row, None) for row in np.flatnonzero(np.isfinite(battery)).tolist())
    for row, event in heapq.merge(news, voltages, key=lambda entry: entry[0]):
        if event and event.is_fault:
            fault, reason = event.name, event.reason
        elif event:
            seen[event.name] += 1
        besides = ", ".join(f"{name} x{count}" for name, count in seen.items())
        rows.append(row)
        faults.append(fault)
        reasons.append(reason + ALSO_SEEN + besides if seen else reason)
    fields = {"fault": faults, "reason": reasons, "battery_voltage": battery[rows]}
    return _stream("flight/status", log.t[rows], clock[rows], fields)


def _stream(
    topic: str, stamps: Array, clock: Array, fields: dict[str, Any]
) -> Iterator[RawMessage]:
    msgtype = FLIGHT_TOPICS[topic]
    store, message = known_types(), blank_message(msgtype)
    setters = [(_setter(message, path), values) for path, values in fields.items()]
    for row, time in enumerate(clock):
        if hasattr(message, "header"):
            stamp = message.header.stamp
            stamp.sec, stamp.nanosec = divmod(_nanoseconds(stamps[row]), 10**9)
        if hasattr(message, "sequence"):
            message.sequence = row
        for assign, values in setters:
            assign(values[row])
        yield topic, _nanoseconds(time), bytes(store.serialize_cdr(message, msgtype))


def _setter(message: Any, path: str) -> Callable[[Any], None]:
    *parents, name = path.split(".")
    for parent in parents:
        message = getattr(message, parent)
    if isinstance(getattr(message, name), bool):
        return lambda value: setattr(message, name, bool(value == 1))
    if isinstance(getattr(message, name), float):
        return lambda value: setattr(message, name, value.item())
    return partial(setattr, message, name)  # a text or a vector


def blank_message(msgtype: str) -> Any:
    """A message with nothing to say: NaN in our own types, zeros in the standard ones."""
    store = known_types()
    unknown = math.nan if msgtype.startswith("cbf_") else 0.0
    defaults = {"string": "", "bool": False, "float64": unknown}
    fields: dict[str, Any] = {}
    for name, (kind, detail) in store.fielddefs[msgtype][1]:
        if kind == Nodetype.NAME:
            fields[name] = blank_message(str(detail))
        elif kind == Nodetype.BASE:
            fields[name] = defaults.get(str(detail[0]), 0)
        else:  # a covariance, or an empty list
            fields[name] = np.zeros(int(detail[1])) if kind == Nodetype.ARRAY else []
    if msgtype == "geometry_msgs/msg/Quaternion":
        fields["w"] = 1.0
    return store.types[msgtype](**fields)


def _nanoseconds(t: float) -> int:
    whole = math.floor(t)
    return whole * 10**9 + round((t - whole) * 1e9)
