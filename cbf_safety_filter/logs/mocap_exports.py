"""The exports of OptiTrack's Motive and Qualisys's QTM, whose headers say what a title cannot."""

from __future__ import annotations

import re
from dataclasses import replace

from ..core.errors import InputError
from ..core.schema import to_number
from .csv_table import CsvTable, Head
from .log_format import POSITION, LogFormat
from .signals import printable

Bodies = dict[str, list[int]]  # the columns of each one's x, y and z


def open_export(head: Head, log_format: LogFormat) -> tuple[CsvTable, LogFormat] | None:
    """One body's position under plain titles, and how to read it. None for any other file."""
    # Someone may have put a title above it.
    keys = [row[0].lower() if row else "" for row in head.rows]
    # The file describes itself, so of the section only the choices count.
    plain = replace(log_format.plain(), up=log_format.up, body=log_format.body)
    if "format version" in keys:
        table = _motive(head, keys.index("format version"), plain)
        return table, replace(plain, up=plain.up or "y")
    if "no_of_frames" in keys:
        return _qualisys(head, plain)
    return None


def _motive(head: Head, start: int, log_format: LogFormat) -> CsvTable:
    end = next((i for i, row in enumerate(head.rows) if row[:1] == ["Frame"]), 0)
    settings, *above = [row for row in head.rows[start:end] if any(row)] or [[]]
    if len(above) < 3:
        raise InputError(f"{head.path}: a Motive export without its header; export it with one")
    # Each column has a type, a name, identifiers, and Position or Rotation above its axis.
    bodies: dict[str, Bodies] = {}
    columns = zip(above[0], above[1], above[-1], head.rows[end], strict=False)
    for index, (kind, name, what, axis) in enumerate(columns):
        if what == "Position" and axis in ("X", "Y", "Z"):
            bodies.setdefault(kind, {}).setdefault(name, []).append(index)
    everything = {name: at for named in reversed(bodies.values()) for name, at in named.items()}
    choices = everything if log_format.body in everything else bodies.get("Rigid Body", everything)
    unit = dict(zip(settings[::2], settings[1::2], strict=False)).get("Length Units", "")
    return _table(head, end, _chosen(head, choices, log_format), unit)


def _qualisys(head: Head, log_format: LogFormat) -> tuple[CsvTable, LogFormat]:
    settings = {row[0].upper(): row[1:] for row in head.rows if len(row) > 1}
    names = list(filter(None, settings.get("BODY_NAMES") or settings.get("MARKER_NAMES", [])))
    for end, row in enumerate(head.rows):
        axes = [title.upper().rpartition(" ")[2] for title in row]
        starts = [i for i in range(len(row)) if axes[i : i + 3] == ["X", "Y", "Z"]]
        if starts and len(starts) == len(names) and "FREQUENCY" in settings:
            bodies = {name: [i, i + 1, i + 2] for name, i in zip(names, starts, strict=True)}
            rate = to_number(settings["FREQUENCY"][0], f"{head.path}: FREQUENCY")
            table = _table(head, end, _chosen(head, bodies, log_format), "mm")
            return table, replace(log_format, rate=rate)
    raise InputError(
        f"{head.path}: a Qualisys export needs its header and column titles; export it with both"
    )


def _chosen(head: Head, bodies: Bodies, log_format: LogFormat) -> list[int]:
    name = log_format.body or (next(iter(bodies)) if len(bodies) == 1 else "")
    if len(bodies.get(name, ())) != 3:
        listed = printable(", ".join(list(bodies)[:12])) or "nothing"
        raise InputError(
            f"{head.path}: has the position of {listed}. Name the drone in the problem file: log:"
            " {body: NAME}"
        )
    return bodies[name]


def _table(head: Head, end: int, position: list[int], unit: str) -> CsvTable:
    """Every other column gets a title that fits no signal."""
    titles = head.rows[end]
    names = [t if t.lower().startswith(("frame", "time")) else "-" * bool(t) for t in titles]
    units = [""] * len(names)
    for axis, index in zip(POSITION, position, strict=True):
        names[index], units[index] = axis, unit
    # Where the rows are the frames, a row of units must not count as one.
    numbered = (i for i, line in enumerate(head.lines) if i > end and re.search(r"\d", line))
    return CsvTable(head.path, head.encoding, head.delimiter, names, units, next(numbered, end + 1))
