"""The certificate file.

Version 2 adds a room's stopping barrier, a timing per input, and the gap that is covered. What
version 1 can hold is still written as that, so an old certificate keeps its checksum.
"""

from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

from ..core.certificate import Certificate
from ..core.class_k import ClassK
from ..core.condition import Margin
from ..core.errors import InputError
from ..core.problem import Loop
from ..core.schema import to_number
from ..room import StoppingBarrier, room_of
from . import document, model_file, problem_file

VERSION = 2


def to_dict(certificate: Certificate) -> dict[str, Any]:
    margin, loop = certificate.margin, certificate.loop
    body: dict[str, Any] = {
        "verdict": certificate.verdict,
        "level": certificate.level,
        "gamma": certificate.gamma.to_dict() if certificate.gamma else None,
        "margin": {"constant": margin.constant, "per_state": list(margin.per_state)},
        "loop": loop.to_dict() if loop else None,
        "assumptions": list(certificate.assumptions),
        "problem": problem_file.to_dict(certificate.problem),
        "evidence": certificate.evidence,
        "model": model_file.to_dict(certificate.model) if certificate.model else None,
    }
    covers_gaps = margin.reserve or (loop and loop.gap is not None)
    if not covers_gaps and problem_file.version_needed(certificate.problem) == 1:
        return document.wrap("certificate", 1, body)
    body["margin"]["reserve"] = margin.reserve
    body["timings"] = [asdict(timing) for timing in loop.timings] if loop else []
    body["stopping"] = certificate.designed.to_dict() if certificate.designed else None
    return document.wrap("certificate", VERSION, body)


def from_dict(data: dict[str, Any]) -> Certificate:
    margin, problem = data["margin"], problem_file.from_dict(data["problem"])
    loop = None if data["loop"] is None else Loop.from_dict(data["loop"])
    if loop and data.get("timings"):
        each = [Loop.from_dict(timing).timing(0) for timing in data["timings"]]
        if len(each) != len(problem.system.kinematic_pairs) or len(each) != problem.inputs.size:
            raise InputError("it needs one timing for each axis")
        loop = replace(loop, timings=tuple(each))
    room = room_of(problem)
    certificate = Certificate(
        problem,
        None if data["model"] is None else model_file.from_dict(data["model"]),
        None if data["gamma"] is None else ClassK(**data["gamma"]),
        None if data["level"] is None else to_number(data["level"], "level"),
        data["verdict"],
        Margin(
            float(margin["constant"]),
            tuple(map(float, margin["per_state"])),
            float(margin.get("reserve", 0.0)),
        ),
        loop,
        tuple(map(str, data["assumptions"])),
        dict(data["evidence"]),
        StoppingBarrier.from_dict(room, data["stopping"]) if room and data["stopping"] else None,
    )
    if room and certificate.certified and not certificate.designed:
        raise InputError("it certifies a room, but has no stopping barrier")
    _ = certificate.condition  # parts that do not fit are damage, to be found now
    return certificate


def save(certificate: Certificate, path: str | Path) -> None:
    document.save(path, to_dict(certificate))


def load(path: str | Path) -> Certificate:
    return document.load(path, "certificate", VERSION, from_dict)
