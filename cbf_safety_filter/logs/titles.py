"""The titles under which people, and the Crazyflie's firmware, keep each signal."""

from __future__ import annotations

import difflib
import re
from collections.abc import Sequence
from dataclasses import dataclass

from ..core.errors import InputError
from .log_format import ACCELERATION, POSITION, TILT, LogFormat, Undescribed
from .table import Table


def _each(pattern: str, parts: Sequence[str], key: str = "{}") -> dict[str, list[str]]:
    return {key.format(part): pattern.replace("#", part).split() for part in parts}


# As `letters` leaves them. Two of these in one file are ambiguous.
ALIASES = {
    "t": ["time", "timestamp", "timestamps", "stamp", "times", "elapsed", "elapsedtime"],
    "frame": ["frames", "frameid", "framenumber", "frameindex", "idx", "index"],
    **_each("p# pos# #pos position# poseposition# transformtranslation#", POSITION),
    **_each("quat# quaternion# orientation# poseorientation# transformrotation#", "xyzw", "q{}"),
    **_each("#cmd #command command# #des #desired", TILT, "cmd_{}"),
    "u": ["u1", "deltathrust"],
    "thrust": ["totalthrust", "thrustcmd", "cmdthrust", "thrustcommand", "collectivethrust"],
}
ALIASES["z"] += ["height", "altitude"]
# Best first: one log often has several. A logger's prefix may stand before them.
FIRMWARE = {
    "t": ["tick", "ticks"],
    **_each("stateestimate# kalmanstate# locsrv# lighthouse# stateestimatez#", POSITION),
    **{
        f"q{part}": [f"stateestimateq{part}", f"kalmanq{index}", f"locsrvq{part}"]
        for index, part in enumerate("wxyz")
    },
    **_each("stateestimate# stabilizer#", (*TILT, "yaw")),
    **_each("controller#", TILT, "cmd_{}"),
    "thrust": ["controllercmdthrust", "stabilizerthrust"],
    "battery": ["pmvbat", "pmvbatmv", "vbat", "batteryvoltage", "voltage", "bat", "battery"],
}
MOTORS = re.compile(r"(?:motor)*(?:pwm)?(?:m|mot|motor|u|f|pwm|thrust)(\d)(?:pwm|thrust|req|cmd)?")
UNIT_SUFFIX = re.compile(
    r"(.+?)\s*[(\[]\s*(.*?)\s*[)\]]|(.+?)[_ /](s|sec|ms|us|ns|m|cm|mm|n|mn|g|grams|deg|rad)"
)


@dataclass(frozen=True)
class Column:
    index: int
    title: str
    name: str  # the title without its unit
    unit: str

    @classmethod
    def of(cls, index: int, title: str, unit: str) -> Column:
        match = UNIT_SUFFIX.fullmatch(title.lower())
        if not match:
            return cls(index, title, title, unit)
        name_group = 1 if match[1] else 3
        start, stop = match.span(name_group + 1)
        return cls(index, title, title[: match.end(name_group)], title[start:stop])


class Titles:
    """Finds signals among a table's columns."""

    def __init__(self, table: Table, log_format: LogFormat) -> None:
        self.path, self._format = table.path, log_format
        self.named = set(log_format.columns)
        pairs = enumerate(zip(table.names, table.units, strict=False))
        self.columns = [Column.of(index, title, unit) for index, (title, unit) in pairs if title]

    def find(self, signal: str) -> list[Column]:
        """What the `log` section names, which must exist; else the best fit, if there is one."""
        if signal in self._format.columns:
            return [self._named(signal, title) for title in self._format.columns[signal]]
        is_drone = self._format.weight is not None
        aliases = ALIASES.get(signal, []) if is_drone or signal in ("t", "frame", "u") else []
        found = self._titled(signal, signal) or self._only(
            signal, [c for c in self.columns if letters(c.name).removeprefix("field") in aliases]
        )
        variables = FIRMWARE.get(signal, []) if is_drone else []
        fits = ([c for c in self.columns if _is_variable(c.name, name)] for name in variables)
        best = next(filter(None, fits), [])
        # Any reading of the battery will do, and a log must not be refused for having two.
        return found or self._only(signal, best[:1] if signal == "battery" else best)

    def require(self, signal: str) -> list[Column]:
        if found := self.find(signal):
            return found
        raise self.missing(signal, signal)

    def together(self, signals: Sequence[str]) -> dict[str, list[Column]]:
        """Signals that mean nothing apart: all of them, or none."""
        if not any(self.find(signal) for signal in signals):
            return {}
        return {signal: self.require(signal) for signal in signals}

    def motors(self) -> list[Column]:
        """The first set of four titles that differ only in a motor's number."""
        sets: dict[str, list[Column]] = {}
        for column in self.columns:
            if match := MOTORS.fullmatch(letters(column.name)):
                sets.setdefault(match[0].replace(match[1], "#"), []).append(column)
        return next((found for found in sets.values() if len(found) == 4), [])

    def like(self, pattern: str) -> list[str]:
        return [c.title for c in self.columns if re.search(pattern, c.title, re.IGNORECASE)]

    def missing(self, signal: str, title: str, advice: str = "") -> Undescribed:
        titles = [column.title for column in self.columns]
        close = difflib.get_close_matches(title, titles, n=3)
        if signal in ("u", "thrust", *ACCELERATION):
            close += [t for t in self.like("thrust") if t not in close][:4]
        hint = f" (nearest: {', '.join(close)})" if close else ""
        listed = ", ".join(t[:40] for t in titles[:12]) + (", ..." if len(titles) > 12 else "")
        return Undescribed(
            f"{self.path}: no column '{title}'{hint}. The columns are {listed}. {advice}Name the"
            f" right one in the problem file: log: {{columns: {{{signal}: TITLE}}}}"
        )

    def _named(self, signal: str, title: str) -> Column:
        if found := self._titled(signal, title):
            return found[0]
        raise self.missing(signal, title)

    def _titled(self, signal: str, title: str) -> list[Column]:
        """By the exact title, then in any case; two states may differ in case alone."""
        others = {*self._format.system.states, *self._format.inputs, "t"} - {signal}
        free = [c for c in self.columns if c.title not in others]
        return self._only(signal, [c for c in self.columns if c.title == title]) or self._only(
            signal, [c for c in free if letters(title) in (letters(c.title), letters(c.name))]
        )

    def _only(self, signal: str, fits: list[Column]) -> list[Column]:
        if len(fits) > 1:
            listed = ", ".join(f"'{c.title}' (column {c.index + 1})" for c in fits)
            raise InputError(
                f"{self.path}: several columns could be {signal}: {listed}. Give one a title of its"
                f" own and name it in the problem file: log: {{columns: {{{signal}: TITLE}}}}"
            )
        return fits


def letters(title: str) -> str:
    return re.sub(r"[\s_.%-]", "", title.lower())


def _is_variable(title: str, variable: str) -> bool:
    """Whether the title is this firmware variable, after any prefix such as `cf1/` or `est_`."""
    words = re.split(r"[\s_./:-]+", title.lower())
    starts = range(len(words) if len(variable) > 7 or variable == "pmvbat" else 1)
    return any("".join(words[start:]) == variable for start in starts)


def firmware_unit(signal: str, column: Column) -> str | None:
    """The unit of a column that is one of the firmware's own variables."""
    name = letters(column.name)
    if signal in POSITION:
        return "mm" if name.endswith(f"stateestimatez{signal}") else None
    if signal == "thrust" and re.search(r"motorm\d(req)?$|pwmm\dpwm$", name):
        return "command"
    if signal == "t" or not any(
        _is_variable(column.name, variable) for variable in FIRMWARE.get(signal, [])
    ):
        return None
    return "command" if signal == "thrust" else "deg"
