"""A problem: a system, its input limits and the set to stay in."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .actuator import Actuator, Timing
from .arrays import Array
from .barriers import Barrier, Ellipsoid
from .errors import InputError
from .inputs import InputSet
from .schema import Section
from .systems import Quadrotor, System, VerticalQuadrotor

DEFAULT_DRIFT_SHARE = 0.0025  # of a quadrotor's weight


@dataclass(frozen=True)
class ClassKSettings:
    kind: str = "linear"  # or "piecewise_linear"
    max_slope: float | None = None  # 1/s
    segments: int = 4

    @classmethod
    def from_dict(cls, data: Any) -> "ClassKSettings":
        section = Section(data, "class_k", ("type", "max_slope", "segments"))
        return cls(
            section.choice("type", ("linear", "piecewise_linear"), cls.kind),
            section.positive("max_slope", None),
            section.integer("segments", cls.segments, 1, 32),
        )

    def to_dict(self) -> dict[str, Any]:
        return {"type": self.kind, "max_slope": self.max_slope, "segments": self.segments}


@dataclass(frozen=True)
class Confidence:
    s: float = 3.0  # the band is s sigma wide on each side
    drift: float | None = None  # m/s^2 that the plant may change after its logs; None: default

    @property
    def coverage(self) -> float:
        """The share of errors that the band claims to hold."""
        return 1.0 - 1.0 / self.s**2

    @classmethod
    def from_dict(cls, data: Any) -> "Confidence":
        section = Section(data, "confidence", ("s", "drift"))
        return cls(section.number("s", cls.s, 1.1, 100.0), section.number("drift", None, low=0.0))


@dataclass(frozen=True)
class Loop:
    rate: float = 100.0  # Hz
    delay: float = 0.0  # s, from a pose's stamp until its command reaches the motors
    lag: float = 0.0  # s, the motors' time constant
    noise: float = 0.0003  # m, standard deviation of a measurement
    gap: float | None = None  # s, the longest pause in poses or commands to cover; None: default
    timings: tuple[Timing, ...] = ()  # of each input, where they differ

    def timing(self, index: int) -> Timing:
        """Of the input with that index."""
        return self.timings[index] if self.timings else Timing(self.delay, self.lag)

    def actuators(self, t: float, inputs: Sequence[float]) -> list[Actuator]:
        """A model of each input's way to the plant, settled on `inputs` at time t."""
        timings = map(self.timing, range(len(inputs)))
        return [Actuator(at.delay, at.lag, t, u) for at, u in zip(timings, inputs, strict=True)]

    def to_dict(self) -> dict[str, Any]:
        """The `loop` section of a problem file."""
        data = {"rate": self.rate, "delay": self.delay, "lag": self.lag, "noise": self.noise}
        return data if self.gap is None else {**data, "gap": self.gap}

    @classmethod
    def from_dict(cls, data: Any) -> "Loop":
        section = Section(data, "loop", ("rate", "delay", "lag", "noise", "gap"))
        return cls(
            section.number("rate", cls.rate, 1.0, 10_000.0),
            section.number("delay", cls.delay, 0.0, 1.0),
            section.number("lag", cls.lag, 0.0, 1.0),
            section.number("noise", cls.noise, 0.0, 1.0),
            section.number("gap", None, 0.0, 0.5),
        )


@dataclass(frozen=True, eq=False)
class Problem:
    system: System
    inputs: InputSet
    barrier: Barrier
    class_k: ClassKSettings = ClassKSettings()
    confidence: Confidence = Confidence()
    domain: tuple[Array, Array] | None = None  # lower and upper corner of the states considered
    loop: Loop | None = None  # None: continuous time
    log: dict[str, Any] = field(default_factory=dict)  # read by the `logs` package

    def __post_init__(self) -> None:
        system = self.system
        if self.inputs.size != system.n_inputs:
            raise InputError(f"the system has {system.n_inputs} inputs, not {self.inputs.size}")
        if isinstance(self.barrier, Ellipsoid) and len(self.barrier.center) != system.n_states:
            raise InputError(f"barrier.center needs {system.n_states} entries, one per state")
        lower, upper = self.bounds()
        if not np.all(np.isfinite(upper - lower) & (lower < upper)):
            raise InputError("the domain (or, without one, the ellipsoid) must have a finite size")

    @property
    def drift(self) -> float:
        if self.confidence.drift is not None:
            return self.confidence.drift
        if isinstance(self.system, VerticalQuadrotor | Quadrotor):
            return DEFAULT_DRIFT_SHARE * self.system.gravity
        return 0.0

    def bounds(self) -> tuple[Array, Array]:
        """The box of states to examine."""
        box = self.domain or self.barrier.bounding_box()
        if box is None:
            raise InputError("a barrier given as an equation needs 'domain: {lower: , upper: }'")
        return np.asarray(box[0], dtype=float), np.asarray(box[1], dtype=float)

    # `formats` builds on this module, so these import it late.
    @classmethod
    def load(cls, path: str | Path) -> "Problem":
        from ..formats import problem_file

        return problem_file.load(path)

    @classmethod
    def from_dict(cls, data: Any) -> "Problem":
        from ..formats import problem_file

        return problem_file.from_dict(data)

    def to_dict(self) -> dict[str, Any]:
        from ..formats import problem_file

        return problem_file.to_dict(self)
