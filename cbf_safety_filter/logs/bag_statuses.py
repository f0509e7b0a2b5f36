"""A flight from the status topics, which hold exactly what the observer and the filter consumed."""

from __future__ import annotations

import logging
from operator import attrgetter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.errors import InputError
from .bag_fields import Extractor, Series, read_series, stamp_of
from .bag_storage import Bag
from .bag_topics import topics_of_type
from .log_format import LogFormat
from .message_types import FILTER_STATUS, FLIGHT_STATUS, OBSERVER_STATUS
from .signals import Signals

logger = logging.getLogger(__name__)

COMMON_FIELDS = ("header.stamp.sec", "header.stamp.nanosec", "sequence")
# Signal name -> field of FilterStatus.
FILTER_FIELDS = {
    "u_desired": "u_desired",
    "u_filtered": "u",
    "filter_applied": "applied",
    "filter_reset": "reset",
    "active": "in_control",
    "solve_time": "solve_time",
    "latency": "latency",
}


def read_status_signals(bag: Bag, log_format: LogFormat) -> Signals | None:
    """One row per step of the observer; None if the bag has no status topics."""
    observers = topics_of_type(bag, log_format, [OBSERVER_STATUS])
    filters = topics_of_type(bag, log_format, [FILTER_STATUS])
    if not observers or log_format.weight is None:
        return None
    if len(observers) > 1 or len(filters) > 1:
        raise InputError(
            f"{bag.path}: holds several drones ({', '.join(observers + filters)}). Name one in the"
            " problem file: log: {namespace: /NAME}"
        )
    faults: dict[str, str] = {}

    def note_fault(status: Any) -> tuple[int, int]:
        if status.fault:
            faults.setdefault(status.fault, f"{status.fault}: {status.reason}")
        return stamp_of(status)

    extractors: dict[str, Extractor] = {
        observers[0]: attrgetter(*COMMON_FIELDS, "z", "applied", "reset")
    }
    extractors |= {topic: attrgetter(*COMMON_FIELDS, *FILTER_FIELDS.values()) for topic in filters}
    extractors |= dict.fromkeys(topics_of_type(bag, log_format, [FLIGHT_STATUS]), note_fault)
    series = read_series(bag, extractors)

    for topic in observers + filters:
        skips = np.diff(series[topic].values[:, 0]) - 1
        if lost := int(skips[skips > 0].sum()):
            logger.warning(
                "%s: %d message(s) on %s were lost, so replay may differ", bag.path, lost, topic
            )

    observer = series[observers[0]]
    _, z, applied, reset = observer.values.T
    # The observer is told what was held since the previous pose; a log holds what follows a pose.
    values = {"t": observer.stamp, "z": z, "u": np.append(applied[1:], np.nan)}
    values |= {"observer_applied": applied, "observer_reset": reset}
    for topic in filters:
        solves = series[topic]
        rows = _matching_rows(observer, solves)
        matched = rows >= 0
        columns = dict(zip(FILTER_FIELDS, solves.values.T[1:], strict=True))
        columns["filter_step"] = np.ones(len(rows))
        for signal, column in columns.items():
            values[signal] = np.full(len(z), np.nan)
            values[signal][rows[matched]] = column[matched]
    plain = log_format.plain().with_units({"t": "s"})
    return Signals(str(bag.path), values, plain, faults=tuple(faults.values()))


def _matching_rows(observer: Series, solves: Series) -> NDArray[np.intp]:
    """The observer's step behind each solve, or -1."""
    order = np.argsort(observer.stamp, kind="stable")
    first = np.searchsorted(observer.stamp[order], solves.stamp, side="left")
    last = np.searchsorted(observer.stamp[order], solves.stamp, side="right")
    rows = np.where(last > first, order[np.minimum(first, len(order) - 1)], -1)
    for i in np.flatnonzero(last - first > 1):  # a clock that jumped back repeats its stamps
        same = order[first[i] : last[i]]
        rows[i] = same[np.argmin(np.abs(observer.received[same] - solves.received[i]))]
    return rows
