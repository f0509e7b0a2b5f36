"""Which column of a table holds which signal."""

from __future__ import annotations

import difflib
import re
from dataclasses import dataclass
from pathlib import Path

from ..core.errors import InputError
from .csv_table import CsvTable
from .flight_log import RECORDED_SIGNALS
from .log_format import QUATERNION, UNITS, LogFormat, known_unit
from .signals import Signals

ALIASES = {
    "t": {"time", "timestamp", "timestamps", "stamp", "times", "elapsed", "elapsedtime"},
    "z": {"pz", "posz", "zpos", "positionz", "posepositionz", "height", "altitude"},
    "u": {"u1", "deltathrust"},
}
UNIT_SUFFIX = re.compile(r"(.+?)\s*[(\[]\s*(.*?)\s*[)\]]|(.+?)[_ /](s|sec|ms|us|ns|m|cm|mm|n|mn)")


class MissingColumn(InputError):
    """A table lacks a column, so another `log` section might read it."""


@dataclass(frozen=True)
class Column:
    index: int
    title: str
    name: str  # the title without its unit
    unit: str


def read_csv_signals(path: Path, log_format: LogFormat) -> Signals:
    """Find the columns that `log_format` asks for, and read them."""
    table = CsvTable.open(path)
    columns = [_column(i, title, table.units[i]) for i, title in enumerate(table.names)]
    titles = {column.title.lower() for column in columns if column.title}
    named = {title.lower() for title in log_format.columns.values()}
    # Our own files need no `log` section, and one written for other files does not apply to them.
    if "observer_reset" in titles or (titles == {"t", "z", "u"} and not named <= titles):
        log_format = log_format.plain()

    wanted = dict.fromkeys(log_format.optional, False) | dict.fromkeys(log_format.required, True)
    if log_format.is_total_thrust:
        wanted |= dict.fromkeys(QUATERNION, False)
    if len(log_format.inputs) == 1:
        wanted |= dict.fromkeys(RECORDED_SIGNALS, False)
    found: dict[str, Column] = {}
    for signal, required in wanted.items():
        column = _find(path, columns, signal, log_format)
        if column is not None:
            found[signal] = column
        elif required or signal in log_format.columns:
            raise _missing(path, columns, signal, log_format.columns.get(signal, signal))

    values = table.read([column.index for column in found.values()])
    log_format = log_format.with_units(_header_units(path, found, log_format))
    return Signals(str(path), dict(zip(found, values, strict=True)), log_format)


def _header_units(path: Path, found: dict[str, Column], log_format: LogFormat) -> dict[str, str]:
    """Units from titles such as `t (ms)`, where the problem file states none."""
    units = {}
    for signal in UNITS if log_format.weight is not None else ["t"]:
        column, stated = found[signal], log_format.units.get(signal)
        unit = known_unit(signal, column.unit)
        if column.unit and not stated and unit in (None, "command"):
            raise InputError(
                f"{path}: the unit of column '{column.title}' is not understood; state it in"
                f" log.units.{signal} of the problem file ({', '.join(UNITS[signal])})"
            )
        if unit and stated and UNITS[signal][unit] != UNITS[signal][stated]:
            raise InputError(
                f"{path}: column '{column.title}' is in {unit}, but log.units.{signal} is {stated}"
            )
        if unit and not stated:
            units[signal] = unit
    return units


def _column(index: int, title: str, unit: str) -> Column:
    match = UNIT_SUFFIX.fullmatch(title.lower())
    if not match:
        return Column(index, title, title, unit)
    name_group = 1 if match[1] else 3
    start, stop = match.span(name_group + 1)
    return Column(index, title, title[: match.end(name_group)], title[start:stop])


def _find(path: Path, columns: list[Column], signal: str, log_format: LogFormat) -> Column | None:
    """The one column that fits best: by its exact title, in any case, then by a usual name."""
    title = log_format.columns.get(signal, signal)
    aliases = set() if signal in log_format.columns else ALIASES.get(signal, set())
    taken = set(log_format.required + log_format.optional) - {signal}
    free = [c for c in columns if c.title not in taken]
    for fits in (
        [c for c in columns if c.title == title],
        [c for c in free if _letters(title) in (_letters(c.title), _letters(c.name))],
        [c for c in free if _letters(c.name).removeprefix("field") in aliases],
    ):
        if len(fits) == 1:
            return fits[0]
        if fits:
            listed = ", ".join(f"'{c.title}' (column {c.index + 1})" for c in fits)
            raise InputError(
                f"{path}: several columns could be {signal}: {listed}. Give one a title of its own"
                f" and name it in the problem file: log: {{columns: {{{signal}: TITLE}}}}"
            )
    return None


def _letters(title: str) -> str:
    return re.sub(r"[\s_.%-]", "", title.lower())


def _missing(path: Path, columns: list[Column], signal: str, title: str) -> MissingColumn:
    titles = [column.title for column in columns if column.title]
    close = difflib.get_close_matches(title, titles, n=3)
    if signal == "u":
        close += [t for t in titles if "thrust" in t.lower() and t not in close]
    hint = f" (nearest: {', '.join(close)})" if close else ""
    listed = ", ".join(t[:40] for t in titles[:12]) + (", ..." if len(titles) > 12 else "")
    return MissingColumn(
        f"{path}: no column '{title}'{hint}. The columns are {listed}. Name the right one in the"
        f" problem file: log: {{columns: {{{signal}: TITLE}}}}"
    )
