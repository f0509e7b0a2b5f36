"""The certificate: the one file that crosses from the offline path into flight."""

from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from . import document
from .class_k import ClassK
from .condition import Condition, Margin
from .errors import InputError
from .model import Model
from .problem import Loop, Problem
from .schema import to_number

VERSION = 1
VERDICTS = ("proved", "sampled", "refuted", "undecided")


@dataclass(frozen=True, eq=False)
class Certificate:
    """Claims: wherever h >= level, some input has bound(x, u) >= -gamma(h - level)."""

    problem: Problem
    model: Model | None
    gamma: ClassK | None
    level: float | None  # None: nothing is certified
    verdict: str
    margin: Margin = field(default_factory=Margin)
    loop: Loop | None = None  # the timing designed for, which the logs may have corrected
    assumptions: tuple[str, ...] = ()
    evidence: dict[str, Any] = field(default_factory=dict)  # how the verdict was reached

    def __post_init__(self) -> None:
        if self.verdict not in VERDICTS:
            raise InputError(f"unknown verdict '{self.verdict}'")
        if self.level is not None and self.level < 0:
            raise InputError("a certified level cannot be negative")
        if self.model is not None:
            self.model.require_system(self.problem.system)

    @property
    def certified(self) -> bool:
        holds = self.verdict in ("proved", "sampled")
        return holds and self.level is not None and self.gamma is not None

    def require_certified(self) -> tuple[ClassK, float]:
        """gamma and the level, or a refusal."""
        if not self.certified or self.gamma is None or self.level is None:
            raise InputError(f"the certificate certifies nothing (its verdict is {self.verdict})")
        return self.gamma, self.level

    @cached_property
    def condition(self) -> Condition:
        problem = self.problem
        ensemble = self.model.ensemble if self.model else None
        return Condition(
            problem.system,
            problem.barrier,
            problem.inputs,
            ensemble,
            problem.confidence.s,
            self.margin,
        )

    @property
    def trim_tolerance(self) -> float:
        """The largest steady model error covered, in m/s^2: the band plus the drift."""
        floor = float(self.model.ensemble.floor.min()) if self.model else 0.0
        return self.problem.confidence.s * floor + self.problem.drift

    @property
    def checksum(self) -> str:
        return self.to_dict()["checksum"]

    def to_dict(self) -> dict[str, Any]:
        body = {
            "verdict": self.verdict,
            "level": self.level,
            "gamma": self.gamma.to_dict() if self.gamma else None,
            "margin": {"constant": self.margin.constant, "per_state": list(self.margin.per_state)},
            "loop": asdict(self.loop) if self.loop else None,
            "assumptions": list(self.assumptions),
            "problem": self.problem.to_dict(),
            "evidence": self.evidence,
            "model": self.model.to_dict() if self.model else None,
        }
        return document.wrap("certificate", VERSION, body)

    def save(self, path: str | Path) -> None:
        document.save(path, self.to_dict())

    @classmethod
    def load(cls, path: str | Path) -> "Certificate":
        """Reads JSON only; nothing in the file is run."""
        return document.load(path, "certificate", VERSION, cls._from_dict)

    @classmethod
    def _from_dict(cls, data: dict[str, Any]) -> "Certificate":
        margin = data["margin"]
        certificate = cls(
            Problem.from_dict(data["problem"]),
            None if data["model"] is None else Model.from_dict(data["model"]),
            None if data["gamma"] is None else ClassK(**data["gamma"]),
            None if data["level"] is None else to_number(data["level"], "level"),
            data["verdict"],
            Margin(float(margin["constant"]), tuple(map(float, margin["per_state"]))),
            None if data["loop"] is None else Loop.from_dict(data["loop"]),
            tuple(map(str, data["assumptions"])),
            dict(data["evidence"]),
        )
        _ = certificate.condition  # parts that do not fit are damage, to be found now
        return certificate
