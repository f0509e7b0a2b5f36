"""Numeric columns from a CSV file as people save them, read as a stream."""

from __future__ import annotations

import csv
import logging
import math
import re
from array import array
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, timezone
from itertools import islice
from pathlib import Path
from typing import TextIO

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from ..formats.files import detect_encoding
from .limits import MAX_LINE, MAX_PREAMBLE, MAX_ROWS
from .log_format import known_unit

logger = logging.getLogger(__name__)

DELIMITERS = "\t;|, "  # ties go to the earlier one: a comma may be a decimal mark
MISSING = {"", "na", "n/a", "null", "none", "-", "#n/a", "#div/0!", "#value!", "#num!", "#ref!"}
NUMBER = re.compile(r"[-+\u2212]?(\d[\d.,]*|[.,]\d+)(e[-+\u2212]?\d+)?|nan", re.IGNORECASE)
DATE_TIME = re.compile(r"(\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d)(\.\d+)?(Z|[-+]\d\d:\d\d)?")


@dataclass(frozen=True)
class Head:
    """The first lines of a text file, and their cells."""

    path: Path
    encoding: str
    delimiter: str
    lines: list[str]
    rows: list[list[str]]

    @classmethod
    def of(cls, path: Path) -> Head:
        with path.open("rb") as stream:
            encoding = detect_encoding(stream.read(1 << 16))
        with path.open(encoding=encoding, errors="replace") as text:
            lines = list(islice(_lines(text, path), MAX_PREAMBLE))
        if not any(line.strip() for line in lines):
            raise InputError(f"{path}: the file is empty")
        delimiter = max(DELIMITERS, key=lambda d: sum(_is_data(_split(x, d)) for x in lines))
        return cls(path, encoding, delimiter, lines, [_split(line, delimiter) for line in lines])


@dataclass(frozen=True)
class CsvTable:
    """Where a file's header is and how its cells are separated."""

    path: Path
    encoding: str
    delimiter: str
    names: list[str]
    units: list[str]  # a second header row such as "s,m,N", or empty strings
    header_lines: int

    @classmethod
    def under(cls, head: Head) -> CsvTable:
        """Find the header, below any title, by the first rows of numbers."""
        path, rows = head.path, head.rows
        data = [i for i, row in enumerate(rows) if _is_data(row)]
        if not data:
            raise InputError(f"{path}: no rows of numbers in its first {len(rows)} line(s)")
        width = max(_width(rows[i]) for i in data[-5:])
        above = [i for i in range(data[-1]) if i not in data and _width(rows[i]) >= width]
        if not above:  # rows wider than the header get their message when they are read
            above = [i for i in range(data[0]) if _width(rows[i]) >= 2]
        if not above:
            raise InputError(f"{path}: no header row; name the columns, for example t,z,u")
        end = next(i for i in data if i > above[0])
        above = [i for i in above if i < end]
        above = [i for i in above if not head.lines[i].startswith("#")] or above
        names, units = rows[above[-1]], [""] * len(rows[above[-1]])
        if len(above) > 1 and _is_units(names):
            names, units = rows[above[-2]], [cell.strip("()[]- ") for cell in names]
        units += [""] * len(names)
        return cls(path, head.encoding, head.delimiter, names, units, above[-1] + 1)

    def read(self, indices: Sequence[int], lenient: Collection[int] = ()) -> list[Array]:
        values = array("d")
        cells = _CellParser(self, lenient)
        for line, row in self._rows(max(indices) + 1):
            picked = [row[i] for i in indices]
            try:
                values.extend([float(cell) for cell in picked])
                if not cells.point:
                    cells.note_points(line, picked)
            except ValueError:
                values.extend([cells.parse(line, i, row[i]) for i in indices])
            if len(values) > MAX_ROWS * len(indices):
                raise InputError(f"{self.path}: more than {MAX_ROWS:,} rows; split the file")
        table = np.frombuffer(values).reshape(-1, len(indices))
        return [table[:, k].copy() for k in range(len(indices))]

    def _rows(self, needed: int) -> Iterator[tuple[int, list[str]]]:
        """Data rows with their line numbers."""
        width = _width(self.names)
        short: tuple[int, int] | None = None
        with self.path.open(encoding=self.encoding, errors="replace") as text:
            lines = islice(_lines(text, self.path), self.header_lines, None)
            reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
            try:
                for row in reader:
                    line = self.header_lines + reader.line_num
                    if not (row and row[0][:1].isdigit()) and self._is_filler(row):
                        continue
                    if short:
                        raise self._wrong_width(*short)
                    if len(row) < max(width, needed):
                        short = line, len(row)
                    elif len(row) > width and _width(row) > width:
                        raise self._wrong_width(line, _width(row))
                    else:
                        yield line, row
            except csv.Error as error:
                raise InputError(f"{self.path}: not readable as CSV: {error}") from None
        if short:
            logger.warning("%s: the last row (line %d) is cut short; left out", self.path, short[0])

    def _is_filler(self, row: list[str]) -> bool:
        """A blank row, a comment, or the header again."""
        cells = [cell.strip() for cell in row]
        if not any(cells) or cells == self.names:
            return True
        return cells[0].startswith("#") and cells[0].lower() not in MISSING

    def _wrong_width(self, line: int, count: int) -> InputError:
        width = _width(self.names)
        message = f"{self.path}: line {line} has {count} cell(s) but the header has {width}"
        if count > width and self.delimiter == ",":
            message += "; with decimal commas, separate the cells by semicolons"
        return InputError(message)


class _CellParser:
    """The slow path for cells that `float` refuses. It holds a file to one decimal mark."""

    def __init__(self, table: CsvTable, lenient: Collection[int]) -> None:
        self.table, self.lenient = table, lenient
        self.point = ""  # the first cell seen with each mark, and where
        self.comma = ""

    def note_points(self, line: int, cells: list[str]) -> None:
        for cell in cells:
            if "." in cell:
                self.point = self.point or f"'{cell.strip()}' on line {line}"
        self._require_one_mark()

    def parse(self, line: int, column: int, cell: str) -> float:
        text = cell.strip().replace("\u2212", "-")
        if text.lower() in MISSING:
            return math.nan
        try:
            if moment := DATE_TIME.fullmatch(text):
                return _seconds(*moment.groups())
            value = float(text.replace(",", "."))
        except ValueError:
            if column in self.lenient:
                return math.nan
            hint = " (remove the thousands separators)" if NUMBER.fullmatch(text) else ""
            raise InputError(
                f"{self.table.path}: line {line}, column '{self.table.names[column]}': "
                f"{text[:40]!r} is not a number{hint}"
            ) from None
        if "," in text:
            self.comma = self.comma or f"'{text}' on line {line}"
        self.note_points(line, [text])
        return value

    def _require_one_mark(self) -> None:
        if self.point and self.comma:
            raise InputError(
                f"{self.table.path}: the decimal mark is ambiguous: {self.point}, {self.comma}; "
                "save the numbers with one mark and no thousands separators"
            )


def _seconds(whole: str, fraction: str | None, zone: str | None) -> float:
    offset = zone if zone and zone != "Z" else "+00:00"
    moment = datetime.fromisoformat(whole + offset).astimezone(timezone.utc)
    return moment.timestamp() + float(fraction or 0)


def _lines(text: TextIO, path: Path) -> Iterator[str]:
    while line := text.readline(MAX_LINE):
        if len(line) == MAX_LINE:
            raise InputError(f"{path}: not a CSV log: a line has over {MAX_LINE:,} characters")
        if "\0" in line:
            raise InputError(f"{path}: neither a bag nor a text file; export the log as CSV")
        yield line.strip(" \n\ufeff\x1a") + "\n"


def _split(line: str, delimiter: str) -> list[str]:
    reader = csv.reader([line.lstrip("# ")], delimiter=delimiter, skipinitialspace=True)
    try:
        return [cell.strip() for cell in next(reader, [])]
    except csv.Error:
        return []


def _width(row: list[str]) -> int:
    """The number of cells, less empty ones at the end."""
    return max((i + 1 for i, cell in enumerate(row) if cell.strip()), default=0)


def _is_data(row: list[str]) -> bool:
    numbers = sum(bool(NUMBER.fullmatch(cell) or DATE_TIME.fullmatch(cell)) for cell in row)
    return numbers >= 2 and 3 * numbers >= sum(map(bool, row))


def _is_units(row: list[str]) -> bool:
    cells = [cell.strip("()[]- ") for cell in row]
    return not any(cells) or any(known_unit("t", cell) for cell in cells)
