"""What a connected Crazyflie says about itself, and whether a thrust model fits it."""

import re
from dataclasses import dataclass

from .thrust import THRUST_MODELS, Release, ThrustModel

# A build from source is named after the last release, but may have the next one's scale.
_NEXT_RELEASE: dict[Release, Release] = {
    (2025, 2): (2025, 9),
    (2025, 9): (2025, 12),
    (2025, 12): (2025, 12, 1),
}


@dataclass(frozen=True)
class FirmwareInfo:
    device: str = "Crazyflie 2.1"
    tag: str = "2026.08"  # "2026.08 +3" for a build three commits on; "NA" without git history
    protocol: int = 12

    @property
    def release(self) -> Release | None:
        match = re.match(r"20\d\d(\.\d+)+", self.tag)
        return tuple(int(part) for part in match[0].split(".")) if match else None

    @property
    def generations(self) -> list[Release]:
        """The releases whose thrust scale it may have; none if it names no release."""
        if self.release is None:
            return []
        later = _NEXT_RELEASE.get(self.release) if "+" in self.tag else None
        return [self.release, later] if later else [self.release]

    @property
    def brushless(self) -> bool:
        return "brushless" in self.device.lower()

    def fits(self, model: ThrustModel) -> bool:
        """The firmware does not report its propellers, so two models may fit."""
        first, end = model.releases
        in_range = self.release is None or any(first <= each < end for each in self.generations)
        return in_range and model.brushless == self.brushless

    def objection(self, model: ThrustModel) -> str | None:
        """Why this drone must not fly with that thrust model, or None."""
        if self.fits(model):
            return None
        names = [name for name, other in THRUST_MODELS.items() if self.fits(other)]
        fix = f"use {' or '.join(names)}" if names else "update the firmware"
        return f"thrust model {model.name} does not fit {self.device}, firmware {self.tag}: {fix}"
