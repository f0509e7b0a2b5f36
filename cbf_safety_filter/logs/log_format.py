"""The problem file's `log` section: where a log keeps each signal, and in which unit."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ..core.errors import InputError
from ..core.problem import Problem
from ..core.schema import Section
from ..core.systems import System, VerticalQuadrotor

KEYS = ("columns", "topics", "units", "full_thrust", "ground", "up", "body", "namespace")
QUATERNION = ("qx", "qy", "qz", "qw")
FULL_COMMAND = 65535
DEFAULT_GROUND = 0.1  # m

# How many of each unit make the SI one. The last two of u are total thrust, not delta thrust.
UNITS: dict[str, dict[str, float]] = {
    "t": {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9},
    "z": {"m": 1, "cm": 100, "mm": 1000},
    "u": {"N": 1, "mN": 1000, "total_N": 1, "command": 1},
}
UNIT_SPELLINGS = {
    "sec": "s",
    "seconds": "s",
    "\u00b5s": "us",
    "\u03bcs": "us",
    "meters": "m",
    "metres": "m",
    "newtons": "N",
}


@dataclass(frozen=True)
class LogFormat:
    """A checked `log` section, with what it needs to know of the system."""

    system: System
    columns: Mapping[str, str] = field(default_factory=dict)  # signal -> title
    topics: Mapping[str, str] = field(default_factory=dict)  # signal -> TOPIC or TOPIC:FIELD
    units: Mapping[str, str] = field(default_factory=dict)  # only those that were stated
    full_thrust: float = 0.0  # N at FULL_COMMAND
    ground: float | None = None  # m; at or below this height the drone is not flying
    up: str = "z"
    body: str | None = None
    namespace: str = ""

    @classmethod
    def of(cls, problem: Problem) -> LogFormat:
        return cls.from_dict(problem.log, problem.system)

    @classmethod
    def from_dict(cls, data: Any, system: System) -> LogFormat:
        bare = cls(system)
        signals = [*system.states, *bare.inputs, *(["u_desired"] if system.n_inputs == 1 else [])]
        if bare.weight is None:
            log = Section(data, "log", ("columns", "topics", "units", "namespace"))
            return cls(
                system,
                _names(log, "columns", ["t", *signals]),
                _names(log, "topics", signals),
                _units(log, ["t"]),
                namespace=str(log.get("namespace", "")),
            )
        log = Section(data, "log", KEYS)
        units = _units(log, list(UNITS))
        if (units.get("u") == "command") != ("full_thrust" in log):
            raise InputError(
                "log.units.u: command and log.full_thrust (the newtons that a command of"
                f" {FULL_COMMAND} gives) go together"
            )
        return cls(
            system,
            _names(log, "columns", ["t", *signals, *QUATERNION]),
            _names(log, "topics", ["pose", *signals]),
            units,
            log.positive("full_thrust", 0.0),
            log.number("ground", DEFAULT_GROUND),
            log.choice("up", ("z", "y"), "z"),
            str(log.get("body")) if "body" in log else None,
            str(log.get("namespace", "")),
        )

    def plain(self) -> LogFormat:
        """The format of our own files, which no `log` section needs to describe."""
        return LogFormat(self.system, ground=self.ground)

    def with_units(self, units: Mapping[str, str]) -> LogFormat:
        return replace(self, units={**self.units, **units})

    @property
    def weight(self) -> float | None:
        """The drone's nominal weight in N; None for any other system."""
        return self.system.weight if isinstance(self.system, VerticalQuadrotor) else None

    @property
    def is_total_thrust(self) -> bool:
        return self.units.get("u") in ("total_N", "command")

    @property
    def inputs(self) -> list[str]:
        count = self.system.n_inputs
        return ["u"] if count == 1 else [f"u{i + 1}" for i in range(count)]

    @property
    def positions(self) -> list[str]:
        """The states that a log must have: all but the velocities."""
        velocities = {velocity for _, velocity in self.system.kinematic_pairs}
        return [name for i, name in enumerate(self.system.states) if i not in velocities]

    @property
    def required(self) -> list[str]:
        return ["t", *self.positions, *self.inputs]

    @property
    def optional(self) -> list[str]:
        """A drone's `v` is as likely a voltage as a speed, so it is read only on request."""
        return [
            name
            for name in self.system.states
            if name not in self.positions and (self.weight is None or name in self.columns)
        ]


def known_unit(signal: str, written: str) -> str | None:
    """The unit's name in UNITS, from any usual spelling."""
    spelled = UNIT_SPELLINGS.get(written.lower(), written).lower()
    return next((unit for unit in UNITS[signal] if unit.lower() == spelled), None)


def _names(log: Section, key: str, signals: list[str]) -> dict[str, str]:
    section = log.section(key, signals)
    names = {signal: section.get(signal) for signal in signals if signal in section}
    for signal, name in names.items():
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"{section.name(signal)} must be a name, not {name!r}")
    return {signal: name.strip() for signal, name in names.items()}


def _units(log: Section, signals: list[str]) -> dict[str, str]:
    section = log.section("units", signals)
    return {
        signal: known_unit(signal, str(section.get(signal)))
        or section.choice(signal, UNITS[signal])
        for signal in signals
        if signal in section
    }
