"""The model file."""

from dataclasses import asdict
from pathlib import Path
from typing import Any

from ..core.ensemble import Ensemble
from ..core.model import Calibration, Model, Timing
from ..core.schema import to_array, to_number
from . import document
from .problem_file import system_from_dict

VERSION = 1


def to_dict(model: Model) -> dict[str, Any]:
    return {
        "system": model.system.to_dict(),
        "timing": asdict(model.timing),
        "calibration": asdict(model.calibration) if model.calibration else None,
        "excitation": model.excitation.tolist(),
        "support": model.support.tolist(),
        "ensemble": model.ensemble.to_dict(),
    }


def from_dict(data: dict[str, Any]) -> Model:
    system = system_from_dict(data["system"])
    calibration = None
    if data["calibration"] is not None:
        figures = _numbers(data["calibration"])
        calibration = Calibration(**{**figures, "flights": int(figures["flights"])})
    return Model(
        system,
        Ensemble(**data["ensemble"]),
        Timing(**_numbers(data["timing"])),
        calibration,
        to_array(data["support"], "support", [None, system.n_states]),
        to_array(data["excitation"], "excitation", [system.n_inputs]),
    )


def save(model: Model, path: str | Path) -> None:
    document.save(path, document.wrap("model", VERSION, to_dict(model)))


def load(path: str | Path) -> Model:
    return document.load(path, "model", VERSION, from_dict)


def _numbers(data: dict[str, Any]) -> dict[str, Any]:
    return {key: to_number(value, key) for key, value in data.items()}
