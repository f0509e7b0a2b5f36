"""The certificate file."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from ..core.certificate import Certificate
from ..core.class_k import ClassK
from ..core.condition import Margin
from ..core.problem import Loop
from ..core.schema import to_number
from . import document, model_file, problem_file

VERSION = 1


def to_dict(certificate: Certificate) -> dict[str, Any]:
    margin = certificate.margin
    body = {
        "verdict": certificate.verdict,
        "level": certificate.level,
        "gamma": certificate.gamma.to_dict() if certificate.gamma else None,
        "margin": {"constant": margin.constant, "per_state": list(margin.per_state)},
        "loop": asdict(certificate.loop) if certificate.loop else None,
        "assumptions": list(certificate.assumptions),
        "problem": problem_file.to_dict(certificate.problem),
        "evidence": certificate.evidence,
        "model": model_file.to_dict(certificate.model) if certificate.model else None,
    }
    return document.wrap("certificate", VERSION, body)


def from_dict(data: dict[str, Any]) -> Certificate:
    margin = data["margin"]
    certificate = Certificate(
        problem_file.from_dict(data["problem"]),
        None if data["model"] is None else model_file.from_dict(data["model"]),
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


def save(certificate: Certificate, path: str | Path) -> None:
    document.save(path, to_dict(certificate))


def load(path: str | Path) -> Certificate:
    return document.load(path, "certificate", VERSION, from_dict)
