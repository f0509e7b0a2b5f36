"""A Parquet file as a table. It needs the `parquet` extra."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from pathlib import Path

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from ..core.arrays import Array
from ..core.errors import InputError
from .limits import MAX_ROWS
from .log_format import UNITS


class ParquetTable:
    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            schema, rows = parquet.read_schema(path), parquet.read_metadata(path).num_rows
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{path}: damaged Parquet file: {error}") from None
        if rows > MAX_ROWS:
            raise InputError(f"{path}: more than {MAX_ROWS:,} rows; split the file")
        fields = _flat(schema.empty_table()).schema
        self.names: list[str] = fields.names
        self.units = [getattr(field.type, "unit", "") for field in fields]  # of a time type

    def read(self, indices: Sequence[int], lenient: Collection[int] = ()) -> list[Array]:
        try:
            with parquet.ParquetFile(self.path) as file:
                table = _flat(file.read([self.names[i] for i in indices], use_threads=False))
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"{self.path}: damaged Parquet file: {error}") from None
        return [self._numbers(table, index, index in lenient) for index in indices]

    def _numbers(self, table: pa.Table, index: int, lenient: bool) -> Array:
        column = table[self.names[index]]
        try:
            if self.units[index] in UNITS["t"]:
                column = column.cast(pa.int64())
            return np.array(column.cast(pa.float64(), safe=False).to_numpy())
        except pa.ArrowException:
            if lenient:
                return np.full(len(column), np.nan)
            raise InputError(
                f"{self.path}: column '{self.names[index]}' holds {column.type}, not numbers"
            ) from None


def _flat(table: pa.Table) -> pa.Table:
    """With a struct's fields as columns, such as position.x."""
    while any(pa.types.is_struct(field.type) for field in table.schema):
        table = table.flatten()
    return table
