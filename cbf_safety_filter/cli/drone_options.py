"""Flags that describe the simulated drone."""

import argparse
from dataclasses import replace

from ..core.errors import InputError
from ..sim.plant import DroneParameters
from .options import between

_FLAGS = {
    "thrust_error": ("SHARE", -0.5, 0.5, "e.g. -0.03 for 3 %% short"),
    "lag": ("S", 0.0, 1.0, "the motors' time constant"),
    "delay": ("S", 0.0, 1.0, "from command to motors"),
    "drag": ("1/S", 0.0, 10.0, "deceleration per unit of speed"),
    "gust": ("M/S^2", 0.0, 5.0, "standard deviation"),
    "noise": ("M", 0.0, 0.1, "of the mocap, standard deviation"),
}


def add_drone_options(parser: argparse.ArgumentParser, default: str) -> None:
    group = parser.add_argument_group(f"the drone (default: {default})")
    for name, (unit, low, high, text) in _FLAGS.items():
        flag = "--" + name.replace("_", "-")
        group.add_argument(flag, type=between(float, low, high), metavar=unit, help=text)


def apply_drone_options(
    args: argparse.Namespace, drone: DroneParameters, is_drone: bool = True
) -> DroneParameters:
    if args.drag is not None and not is_drone:
        raise InputError("--drag is for a quadrotor; another system's drag is in its equations")
    given = {name: value for name in _FLAGS if (value := getattr(args, name)) is not None}
    return replace(drone, **given)
