"""Typed reading of a mapping that a person wrote."""

import difflib
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from .arrays import Array
from .errors import InputError

REQUIRED: Any = object()


def suggest(word: str, choices: Iterable[str]) -> str:
    """The end of an error message: the nearest right word, or else all of them."""
    spelled = {choice.lower(): choice for choice in choices}
    nearest = difflib.get_close_matches(word.lower(), spelled, n=1, cutoff=0.5)
    if nearest:
        return f"did you mean '{spelled[nearest[0]]}'?"
    return f"expected one of: {', '.join(spelled.values())}"


def to_number(value: Any, where: str) -> float:
    """A finite float. YAML leaves `1e-3` and `0,03` as text, so text is read too."""
    text = value
    if isinstance(value, str):
        text = value.strip().replace("\u2212", "-")
        if re.fullmatch(r"[+-]?[1-9]\d{0,2},\d{3}", text):
            raise InputError(f"{where}: '{value}' is ambiguous; write it with a decimal point")
        text = text.replace(",", ".")
    try:
        number = math.nan if isinstance(value, bool | np.bool_) else float(text)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{where} must be a finite number, not {repr(value)[:60]}")
    return number


def to_array(value: Any, where: str, shape: Sequence[int | None]) -> Array:
    """Nested lists as an array; None in `shape` stands for any length."""

    def convert(item: Any, sizes: Sequence[int | None]) -> Any:
        if not sizes:
            return to_number(item, where)
        if not isinstance(item, list | tuple | np.ndarray):
            if len(sizes) > 1:
                raise InputError(f"{where} must be a list of rows, such as [[1, 0], [0, 1]]")
            item = [item]
        if len(item) == 0:
            raise InputError(f"{where} is empty")
        if sizes[0] not in (None, len(item)):
            raise InputError(
                f"{where} needs {sizes[0]} entries where it has {len(item)}"
                " (in a list, a decimal comma splits a number in two)"
            )
        return [convert(entry, sizes[1:]) for entry in item]

    rows = convert(value, shape)
    try:
        return np.array(rows, dtype=float)
    except ValueError:
        raise InputError(f"{where} has rows of different lengths") from None


class Section:
    """A mapping with known keys, matched in any letter case. A null counts as absent."""

    def __init__(self, data: Any, where: str, keys: Iterable[str]) -> None:
        self.where = where
        if not isinstance(data, Mapping):
            raise InputError(f"{where or 'the file'} must hold 'key: value' pairs")
        known = {key.lower(): key for key in keys}
        self._data: dict[str, Any] = {}
        for written, value in data.items():
            name = str(written).strip()
            if name.lower() not in known:
                hint = suggest(name, known.values())
                if value is None and name[:1].isdigit():
                    hint = "write numbers with a decimal point, not a comma"
                raise InputError(f"unknown key '{self.name(name)}'; {hint}")
            key = known[name.lower()]
            if key in self._data:
                raise InputError(f"'{self.name(key)}' is given twice")
            self._data[key] = value

    @classmethod
    def typed(
        cls, data: Any, where: str, keys_by_type: Mapping[str, Iterable[str]]
    ) -> tuple[str, "Section"]:
        """A section whose `type` decides which other keys it may have."""
        every_key = [key for keys in keys_by_type.values() for key in keys]
        kind = cls(data, where, ["type", *every_key]).choice("type", keys_by_type)
        return kind, cls(data, where, ["type", *keys_by_type[kind]])

    def __contains__(self, key: str) -> bool:
        return self._data.get(key) is not None

    def name(self, key: str) -> str:
        return f"{self.where}.{key}" if self.where else key

    def get(self, key: str, default: Any = REQUIRED) -> Any:
        if key in self:
            return self._data[key]
        if default is REQUIRED:
            raise InputError(f"'{self.name(key)}' is missing")
        return default

    def section(self, key: str, keys: Iterable[str]) -> "Section":
        return Section(self.get(key, {}), self.name(key), keys)

    def number(
        self, key: str, default: Any = REQUIRED, low: float = -math.inf, high: float = math.inf
    ) -> float:
        if key not in self:
            return self.get(key, default)
        number = to_number(self._data[key], self.name(key))
        if not low <= number <= high:
            span = f"at least {low:g}" if high == math.inf else f"from {low:g} to {high:g}"
            raise InputError(f"{self.name(key)} must be {span} (SI units), not {number:g}")
        return number

    def positive(self, key: str, default: Any = REQUIRED) -> float:
        number = self.number(key, default)
        if key in self and number <= 0:
            raise InputError(f"{self.name(key)} must be above 0, not {number:g}")
        return number

    def integer(self, key: str, default: Any, low: int, high: int) -> int:
        number = self.number(key, default, low, high)
        if number != int(number):
            raise InputError(f"{self.name(key)} must be a whole number, not {number:g}")
        return int(number)

    def array(self, key: str, *shape: int | None) -> Array:
        return to_array(self.get(key), self.name(key), shape)

    def choice(self, key: str, choices: Iterable[str], default: Any = REQUIRED) -> str:
        word = str(self.get(key, default)).strip()
        spelled = {choice.lower(): choice for choice in choices}
        if word.lower() not in spelled:
            hint = suggest(word, spelled.values())
            raise InputError(f"unknown {self.name(key)} '{word[:60]}'; {hint}")
        return spelled[word.lower()]
