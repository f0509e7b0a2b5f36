"""The problem file. Version 2 adds rooms; what version 1 can hold is still written as that."""

import json
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.barriers import Barrier, Ellipsoid
from ..core.errors import InputError
from ..core.inputs import InputSet
from ..core.problem import ClassKSettings, Confidence, Loop, Problem
from ..core.schema import Section
from ..core.systems import Pendulum, Quadrotor, System, VerticalQuadrotor
from ..room import room_of
from . import room_section
from .files import load_yaml

VERSION = 2
SECTIONS = (
    "version",
    "system",
    "inputs",
    "barrier",
    "room",
    "class_k",
    "confidence",
    "domain",
    "loop",
    "log",
)
_SYSTEM_KEYS = {
    "quadrotor": ("mass", "gravity", "radius"),
    "vertical_quadrotor": ("mass", "gravity"),
    "pendulum": ("mass", "length", "damping", "gravity"),
    "equations": ("states", "f", "g", "parameters"),
}
_BARRIER_KEYS = {"ellipsoid": ("center", "P"), "equations": ("h", "parameters")}


def load(path: str | Path) -> Problem:
    data = load_yaml(path)
    try:
        return from_dict(data)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def from_dict(data: Any) -> Problem:
    _check_version(data)
    top = Section(data, "", SECTIONS)
    system = system_from_dict(top.get("system"))
    loop = Loop.from_dict(top.get("loop")) if "loop" in top else None
    inputs: InputSet
    barrier: Barrier
    if isinstance(system, Quadrotor):
        inputs, barrier = room_section.read(top, system)
        loop = loop or Loop()  # no drone flies in continuous time
    elif "room" in top:
        raise InputError("a room needs 'system: {type: quadrotor, mass: ...}'")
    else:
        inputs = InputSet.from_dict(top.get("inputs"), system.n_inputs)
        barrier = barrier_from_dict(top.get("barrier"), system.states)
    return Problem(
        system,
        inputs,
        barrier,
        ClassKSettings.from_dict(top.get("class_k", {})),
        Confidence.from_dict(top.get("confidence", {})),
        _domain(top, system.n_states) if "domain" in top else None,
        loop,
        _log_settings(top.get("log", {})),
    )


def version_needed(problem: Problem) -> int:
    return 2 if room_of(problem) or (problem.loop and problem.loop.gap is not None) else 1


def to_dict(problem: Problem) -> dict[str, Any]:
    in_room = room_of(problem) is not None
    data = {
        "version": version_needed(problem),
        "system": problem.system.to_dict(),
        "inputs": problem.inputs.to_dict(),
        "room" if in_room else "barrier": problem.barrier.to_dict(),
        "class_k": problem.class_k.to_dict(),
        "confidence": asdict(problem.confidence),
    }
    if problem.domain is not None:
        lower, upper = problem.bounds()
        data["domain"] = {"lower": lower.tolist(), "upper": upper.tolist()}
    if problem.loop is not None:
        data["loop"] = problem.loop.to_dict()
    if problem.log:
        data["log"] = problem.log
    return data


def system_from_dict(data: Any) -> System:
    kind, section = Section.typed(data, "system", _SYSTEM_KEYS)
    if kind == "equations":
        from ..equations import EquationSystem  # sympy is slow to import

        return EquationSystem(
            section.get("states"), section.get("f"), section.get("g"), section.get("parameters", {})
        )
    mass = section.number("mass", low=1e-9, high=1e9)
    if kind == "pendulum":
        return Pendulum(
            mass,
            section.number("length", low=1e-9, high=1e9),
            section.number("damping", 0.0),
            section.number("gravity", 9.81),
        )
    gravity = section.number("gravity", 9.81, low=1e-3, high=1e3)
    if kind == "vertical_quadrotor":
        return VerticalQuadrotor(mass, gravity)
    return Quadrotor(mass, gravity, section.number("radius", Quadrotor.radius, 0.001, 5.0))


def barrier_from_dict(data: Any, states: Sequence[str]) -> Barrier:
    kind, section = Section.typed(data, "barrier", _BARRIER_KEYS)
    if kind == "equations":
        from ..equations import EquationBarrier  # sympy is slow to import

        return EquationBarrier(states, section.get("h"), section.get("parameters", {}))
    return Ellipsoid(section.array("center", len(states)), section.get("P"))


def _check_version(data: Any) -> None:
    """Comes before the keys are checked, as a newer file may have new ones."""
    if isinstance(data, dict):
        given = {key: value for key, value in data.items() if str(key).lower() == "version"}
        version = Section(given, "", ["version"]).integer("version", VERSION, 1, 1_000_000)
        if version > VERSION:
            raise InputError(f"version {version} is newer than this release reads; upgrade it")


def _domain(top: Section, size: int) -> tuple[Array, Array]:
    section = top.section("domain", ("lower", "upper"))
    lower, upper = section.array("lower", size), section.array("upper", size)
    if not np.all(lower < upper):
        raise InputError("domain.lower must be below domain.upper")
    return lower, upper


def _log_settings(data: Any) -> dict[str, Any]:
    """The section travels in the certificate, so it must survive JSON."""
    if not isinstance(data, dict):
        raise InputError("log must hold 'key: value' pairs")
    try:
        return json.loads(json.dumps(data, allow_nan=False))
    except (TypeError, ValueError):
        raise InputError("log may hold only text, finite numbers and lists") from None
