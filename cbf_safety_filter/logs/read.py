"""The one reader behind train, replay, report and export."""

from __future__ import annotations

from pathlib import Path

from ..core.errors import InputError
from ..core.problem import Problem
from .columns import read_table_signals
from .conversion import to_flight_log
from .csv_table import CsvTable
from .flight_log import FlightLog
from .log_format import LogFormat
from .manifest import check_manifest
from .signals import Signals

TEXT_SUFFIXES = {".csv", ".tsv"}


def read_log(path: str | Path, problem: Problem | LogFormat) -> FlightLog:
    """Read a CSV file or a bag as the problem's `log` section describes it."""
    log_format = problem if isinstance(problem, LogFormat) else LogFormat.of(problem)
    path = Path(path)
    if not path.exists():
        raise InputError(f"{path}: no such file or directory")
    if not path.is_file() and not path.is_dir():
        raise InputError(f"{path}: a log must be a file or a directory, not a pipe or a device")
    if path.name == "metadata.yaml":
        path = path.parent
    signals = None if path.suffix.lower() in TEXT_SUFFIXES else _read_bag(path, log_format)
    return to_flight_log(signals or read_table_signals(CsvTable.open(path), log_format))


def _read_bag(path: Path, log_format: LogFormat) -> Signals | None:
    """None if `path` is no bag."""
    # Imported here: the bag libraries take longer to load than a CSV log takes to read.
    from .bag_statuses import read_status_signals
    from .bag_storage import MAGIC, open_bag, storage_kind
    from .bag_topics import read_topic_signals

    if not (path.is_dir() or path.suffix.lower() in MAGIC or storage_kind(path)):
        return None
    check_manifest(path)
    with open_bag(path) as bag:
        return read_status_signals(bag, log_format) or read_topic_signals(bag, log_format)
