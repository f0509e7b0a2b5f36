"""What a thrust command means in newtons, for each airframe and firmware generation.

With battery compensation on (the firmware's default), total thrust is nominally
`full_scale * command / 65535`. The constants are the firmware's own, from
platform_defaults_cf2.h, platform_defaults_cf21bl.h and motors.c.
"""

import math
from dataclasses import dataclass

from ..core.errors import InputError

FULL_SCALE_COMMAND = 65535
MAX_COMMAND = 60000  # the firmware caps every setpoint here
Release = tuple[int, ...]  # 2025.12.1 is (2025, 12, 1)


@dataclass(frozen=True)
class ThrustModel:
    name: str
    full_scale: float  # N, all four motors, at command 65535
    min_command: int  # below this the firmware stops the motors
    mass: float  # kg, the firmware's figure for the bare airframe
    releases: tuple[Release, Release]  # fits firmware from the first, until before the second
    brushless: bool = False  # must be armed by request

    @property
    def min_thrust(self) -> float:
        return self.newtons(self.min_command)

    @property
    def max_thrust(self) -> float:
        return self.newtons(MAX_COMMAND)

    @property
    def old_scale(self) -> bool:
        """From before the firmware's scale was fitted to measured thrust."""
        return self.releases == _OLD

    @property
    def low_battery(self) -> float:
        """Volts below which the firmware reports a low battery."""
        return 3.35 if self.brushless else 3.2

    def newtons(self, command: float) -> float:
        """The nominal total thrust for a command."""
        if command < self.min_command:
            return 0.0
        return self.full_scale * min(command, MAX_COMMAND) / FULL_SCALE_COMMAND

    def command(self, newtons: float) -> int:
        """The in-flight command for a total thrust.

        It is never below `min_command`: stopped motors also mean no attitude control.
        """
        if math.isnan(newtons):
            raise ValueError("thrust is NaN")
        exact = newtons / self.full_scale * FULL_SCALE_COMMAND
        return round(min(max(exact, self.min_command), MAX_COMMAND))


_NEVER = (9999,)
_CURRENT = ((2025, 12, 1), _NEVER)
_LATE_2025 = ((2025, 9), (2025, 12, 1))
_OLD = ((0,), (2025, 9))  # full scale was 60 gram-force on every brushed airframe

THRUST_MODELS = {
    model.name: model
    for model in (
        ThrustModel("cf21", 4 * 0.12, 7001, 0.029, _CURRENT),  # 2.1+ and original propellers
        ThrustModel("cf21-upgrade", 4 * 0.18, 7001, 0.0325, _CURRENT),
        ThrustModel("cf21-brushless", 4 * 0.2, 7001, 0.0393, ((2025, 12), _NEVER), brushless=True),
        ThrustModel("cf21-2025.09", 4 * 0.1125, 11651, 0.029, _LATE_2025),
        ThrustModel("cf21-upgrade-2025.09", 4 * 0.1625, 12099, 0.0325, _LATE_2025),
        ThrustModel("cf21-2025.02", 0.060 * 9.80665, 1000, 0.029, _OLD),
    )
}
DEFAULT_THRUST_MODEL = "cf21"
OLD_SCALE_DELIVERS = 0.8  # of its promise: firmware 2025.02, run on a PC with 2.1+ propellers
KIT_RATIO = 1.3  # the upgrade kit has 1.5 times the thrust, or more


def thrust_model(name: str = DEFAULT_THRUST_MODEL) -> ThrustModel:
    if name not in THRUST_MODELS:
        raise InputError(f"unknown thrust model {name!r}; choose from {', '.join(THRUST_MODELS)}")
    return THRUST_MODELS[name]


def explain_hover(model: ThrustModel, ratio: float) -> str:
    """The likely cause and the remedy, for a drone that hovers on `1 / ratio` of the thrust
    that its mass and `model` call for.
    """
    kit = "upgrade" in model.name
    twins = [
        other.name
        for other in THRUST_MODELS.values()
        if other.releases == model.releases and ("upgrade" in other.name) != kit
    ]
    if twins and (ratio < 1 / KIT_RATIO if kit else ratio > KIT_RATIO):
        has = "no" if kit else "the"
        return f"it seems to have {has} thrust upgrade kit: set thrust_model to {twins[0]}"
    if model.old_scale:
        return "before 2025.09 the firmware's thrust scale is off by a fifth or more: update it"
    if ratio < 1:
        return (
            "it is heavier than system.mass, or worn: weigh it with its decks, check the propellers"
        )
    return "it is lighter than system.mass: weigh it with its battery and markers"
