"""What training writes: the ensemble, and what was measured about it and its data."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .arrays import Array
from .ensemble import Ensemble
from .errors import InputError
from .systems import System


@dataclass(frozen=True)
class Timing:
    """How the input took effect in the logs."""

    delay: float  # s
    lag: float  # s

    @property
    def total(self) -> float:
        return self.delay + self.lag


@dataclass(frozen=True)
class Calibration:
    """Measured on whole flights that the predicting network had not seen."""

    s: float  # the band's width in sigmas, which the floor was calibrated for
    flights: int
    coverage: float  # share of labels inside the band
    rmse: float  # m/s^2
    baseline_rmse: float  # m/s^2, of a fitted gain and offset


@dataclass(frozen=True, eq=False)
class Model:
    system: System  # the nominal dynamics that the ensemble corrects
    ensemble: Ensemble
    timing: Timing
    calibration: Calibration | None  # None: there was no second flight to hold out
    support: Array  # (count, n) states that the logs visited, thinned
    excitation: Array  # (m,) RMS of the part of each input that the state does not explain

    def __post_init__(self) -> None:
        sizes = self.ensemble.n_states, self.ensemble.n_inputs
        if sizes != (self.system.n_states, self.system.n_inputs):
            raise InputError("the ensemble does not fit the system's states and inputs")
        if self.ensemble.rows != self.system.uncertain_rows:
            raise InputError(f"the ensemble must learn the states {self.system.uncertain_rows}")

    def require_system(self, system: System) -> None:
        """A residual means nothing on top of other nominal dynamics."""
        if system.to_dict() != self.system.to_dict():
            raise InputError(
                f"the model was trained for {self.system.to_dict()}, not {system.to_dict()};"
                " train it again with this problem file"
            )

    # `formats` builds on this module, so these import it late.
    def to_dict(self) -> dict[str, Any]:
        from ..formats import model_file

        return model_file.to_dict(self)

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> "Model":
        from ..formats import model_file

        return model_file.from_dict(data)

    def save(self, path: str | Path) -> None:
        from ..formats import model_file

        model_file.save(self, path)

    @classmethod
    def load(cls, path: str | Path) -> "Model":
        from ..formats import model_file

        return model_file.load(path)
