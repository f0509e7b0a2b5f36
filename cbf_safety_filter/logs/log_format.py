"""The problem file's `log` section: where a log keeps each signal, and in which unit."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from ..core.errors import InputError
from ..core.problem import Problem
from ..core.schema import Section
from ..core.systems import Quadrotor, System, VerticalQuadrotor
from ..room import Room, room_of

COMMON_KEYS = ("columns", "topics", "units", "rate", "namespace")
DRONE_KEYS = ("full_thrust", "ground", "up", "signs", "body")
POSITION = ("x", "y", "z")
ACCELERATION = ("ux", "uy", "uz")
QUATERNION = ("qx", "qy", "qz", "qw")
TILT = ("roll", "pitch")
COMMANDED_TILT = ("cmd_roll", "cmd_pitch")
FULL_COMMAND = 65535
DEFAULT_GROUND = 0.1  # m

# How many of each unit make the SI one, or for a share of the full thrust, the whole.
ANGLES = {"rad": 1.0, "deg": 180 / math.pi}
SHARES = {"command": float(FULL_COMMAND), "fraction": 1.0, "percent": 100.0}
UNITS: dict[str, dict[str, float]] = {
    "t": {"s": 1, "ms": 1e3, "us": 1e6, "ns": 1e9},
    "z": {"m": 1, "cm": 100, "mm": 1000},
    "u": {"N": 1, "mN": 1000, "total_N": 1, "g": 1000 / 9.80665, **SHARES},
    "acceleration": {"m/s^2": 1, "g": 1 / 9.80665},
    "tilt": ANGLES,
    "yaw": ANGLES,
}
# The key of UNITS for each signal that has no key of its own.
QUANTITIES = {
    **dict.fromkeys(POSITION, "z"),
    **dict.fromkeys(ACCELERATION, "acceleration"),
    **dict.fromkeys(TILT + COMMANDED_TILT, "tilt"),
    "thrust": "u",
}
UNIT_SPELLINGS = {
    spelling: unit
    for unit, spellings in {
        "s": ("sec", "seconds"),
        "ms": ("ticks", "tick", "milliseconds"),  # the firmware's tick
        "us": ("\u00b5s", "\u03bcs", "usec", "microseconds"),
        "m": ("meters", "metres"),
        "cm": ("centimeters", "centimetres"),
        "mm": ("millimeters", "millimetres"),
        "N": ("newtons",),
        "g": ("grams", "gram", "gf"),
        "command": ("pwm",),
        "percent": ("%",),
        "m/s^2": ("m/s2", "m/s\u00b2", "m/s/s", "m/s**2"),
        "deg": ("degrees", "\u00b0"),
        "rad": ("radians",),
    }.items()
    for spelling in spellings
}


class Undescribed(InputError):
    """A log needs another `log` section than the one that it was read with."""


@dataclass(frozen=True)
class LogFormat:
    """A checked `log` section, with what it needs to know of the problem."""

    system: System
    # Signal -> its title, or its TOPIC[:FIELD]. Only `thrust` may have several: one a motor.
    columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    topics: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    units: Mapping[str, str] = field(default_factory=dict)  # only those that were stated
    full_thrust: float = 0.0  # N at FULL_COMMAND
    ground: float | None = None  # m; at or below this height the drone is not flying
    up: str | None = None
    signs: str | None = None  # of the pitch: "ros", or "firmware" for the opposite
    rate: float | None = None  # Hz, of a log that counts frames
    body: str | None = None
    namespace: str = ""
    axes: str = "xyz"  # of a room: the inputs that a log must have

    @classmethod
    def of(cls, problem: Problem) -> LogFormat:
        return cls.from_dict(problem.log, problem.system, room_of(problem))

    @classmethod
    def from_dict(cls, data: Any, system: System, room: Room | None = None) -> LogFormat:
        bare = cls(system)
        is_drone = bare.weight is not None
        log = Section(data, "log", COMMON_KEYS + DRONE_KEYS if is_drone else COMMON_KEYS)
        signals = [*system.states, *bare.inputs, *(["u_desired"] if system.n_inputs == 1 else [])]
        if is_drone:
            signals += ["u", "thrust", *QUATERNION, *TILT, *COMMANDED_TILT, "yaw", "battery"]
        whole_messages = ["pose"] * is_drone + ["acceleration"] * bare.in_room
        stated = replace(
            bare,
            units=_units(log, [*UNITS, "position", "thrust"] if is_drone else ["t"]),
            full_thrust=log.positive("full_thrust", 0.0),
            rate=log.positive("rate", None),
            namespace=str(log.get("namespace", "")),
        )
        stated = replace(
            stated,
            columns=stated._names(log, "columns", ["t", *signals]),
            topics=stated._names(log, "topics", [*whole_messages, *signals]),
        )
        if not is_drone:
            return stated
        unit = stated.units.get("u")
        if unit and (unit in SHARES) != ("full_thrust" in log):
            raise InputError(
                f"log.full_thrust (the newtons that a command of {FULL_COMMAND} gives) goes"
                f" together with a log.units.u of {', '.join(SHARES)}, and with no other"
            )
        floor = min(0.0, float(room.lower[2])) if room else 0.0
        return replace(
            stated,
            ground=log.number("ground", floor + DEFAULT_GROUND),
            up=log.choice("up", ("z", "y")) if "up" in log else None,
            signs=log.choice("signs", ("ros", "firmware")) if "signs" in log else None,
            body=str(log.get("body")) if "body" in log else None,
            axes=room.axes if room else "xyz",
        )

    def _names(self, log: Section, key: str, signals: list[str]) -> dict[str, tuple[str, ...]]:
        section = log.section(key, signals)
        names: dict[str, tuple[str, ...]] = {}
        for signal in dict.fromkeys(name for name in signals if name in section):
            given = section.get(signal)
            may_list = self.weight is not None and signal in ("u", "thrust")
            entries = given if may_list and isinstance(given, list) and given else [given]
            if not all(isinstance(name, str) and name.strip() for name in entries):
                raise InputError(f"{section.name(signal)} must be a name, not {given!r}")
            if len(entries) not in (1, 4, 6, 8) or len(set(entries)) < len(entries):
                hint = "; name accelerations as ux, uy and uz" if self.in_room else ""
                raise InputError(f"{section.name(signal)} must list each motor once{hint}")
            is_total = self.is_total_thrust or self.full_thrust or len(entries) > 1
            signal = "thrust" if signal == "u" and is_total else signal
            if signal in names or {signal, *names} >= {"u", "thrust"}:
                raise InputError(f"log.{key} names both u and thrust; keep one")
            names[signal] = tuple(name.strip() for name in entries)
        return names

    def plain(self) -> LogFormat:
        """The format of our own files, which no `log` section needs to describe."""
        return LogFormat(self.system, ground=self.ground, axes=self.axes)

    def with_units(self, units: Mapping[str, str]) -> LogFormat:
        return replace(self, units={**self.units, **units})

    @property
    def weight(self) -> float | None:
        """The drone's nominal weight in N; None for any other system."""
        system = self.system
        return system.weight if isinstance(system, VerticalQuadrotor | Quadrotor) else None

    @property
    def in_room(self) -> bool:
        return isinstance(self.system, Quadrotor)

    @property
    def height(self) -> int:
        """The index of a drone's height, in its state and in a log's `y`."""
        return self.system.states.index("z")

    @property
    def is_total_thrust(self) -> bool:
        """Whether a thrust is known to include the weight. Only a height log has another kind."""
        return self.in_room or self.units.get("u", "N") not in ("N", "mN")

    @property
    def inputs(self) -> list[str]:
        if self.in_room:
            return list(ACCELERATION)
        count = self.system.n_inputs
        return ["u"] if count == 1 else [f"u{i + 1}" for i in range(count)]

    @property
    def input_unit(self) -> str:
        return "m/s\u00b2" if self.in_room else "" if self.weight is None else "N"

    @property
    def positions(self) -> list[str]:
        """The states that a log must have: all but the velocities."""
        velocities = {velocity for _, velocity in self.system.kinematic_pairs}
        return [name for i, name in enumerate(self.system.states) if i not in velocities]

    @property
    def optional(self) -> list[str]:
        """A drone's `v` is as likely a voltage as a speed, so it is read only on request."""
        return [
            name
            for name in self.system.states
            if name not in self.positions and (self.weight is None or name in self.columns)
        ]


def quantity(signal: str) -> str:
    """The key in `log.units` that gives this signal's unit."""
    return QUANTITIES.get(signal, signal)


def known_unit(signal: str, written: str) -> str | None:
    """The unit's name in UNITS, from any usual spelling."""
    spelled = UNIT_SPELLINGS.get(written.lower(), written).lower()
    return next((unit for unit in UNITS[quantity(signal)] if unit.lower() == spelled), None)


def _units(log: Section, keys: list[str]) -> dict[str, str]:
    section, units = log.section("units", keys), {}
    for key in (key for key in keys if key in section):
        name = {"position": "z", "thrust": "u"}.get(key, key)
        if name in units:
            raise InputError(f"log.units gives both {name} and {key}, which are one; keep one")
        unit = known_unit(name, str(section.get(key))) or section.choice(key, UNITS[name])
        units[name] = "total_N" if (key, unit) == ("thrust", "N") else unit
    return units
