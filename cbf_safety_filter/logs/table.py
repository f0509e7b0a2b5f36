"""Named columns of numbers, whatever file they are in."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError

LONGEST_HOLD = 0.5  # s; an older value counts as unknown


class Table(Protocol):
    @property
    def path(self) -> Path: ...

    @property
    def names(self) -> Sequence[str]: ...

    @property
    def units(self) -> Sequence[str]:
        """Beside each name; empty where the file gives none, or gives it in the name."""

    def read(self, indices: Sequence[int], lenient: Collection[int] = ()) -> list[Array]:
        """The columns at `indices`, NaN where empty. Text is refused, but NaN in the `lenient`."""


@dataclass(frozen=True)
class Block:
    """Variables that were logged together."""

    t: Array  # (N,) s
    variables: Mapping[str, Array]  # each (N,)


class JoinedTable:
    """Blocks that share a clock, each at a rate of its own, as the firmware logs them."""

    def __init__(self, path: Path, blocks: Sequence[Block]) -> None:
        self.path = path
        # Of a variable that is logged twice, the copy with more rows counts.
        ordered = sorted(blocks, key=lambda block: len(block.t))
        self._homes = {name: block for block in ordered for name in block.variables if len(block.t)}
        if not self._homes:
            raise InputError(f"{path}: the log holds no rows")
        self.names = ["timestamp", *self._homes]
        self.units = ["s", *[""] * len(self._homes)]

    def read(self, indices: Sequence[int], lenient: Collection[int] = ()) -> list[Array]:
        """The rows are those of the first variable asked for; other blocks are held."""
        base = self._homes[self.names[next(index for index in indices if index)]]
        return [self._on(base, self.names[index]) if index else base.t for index in indices]

    def _on(self, base: Block, name: str) -> Array:
        home = self._homes[name]
        values = home.variables[name]
        return values if home is base else held(home.t, values[:, None], base.t)[:, 0]


def held(t: Array, values: Array, at: Array) -> Array:
    """The latest of `values` (N, k) by each time of `at`; NaN if that is too old."""
    order = np.argsort(t, kind="stable")
    latest = np.searchsorted(t[order], at, side="right") - 1
    known = (latest >= 0) & (at - t[order][latest] <= LONGEST_HOLD)
    return np.where(known[:, None], values[order][latest], np.nan)
