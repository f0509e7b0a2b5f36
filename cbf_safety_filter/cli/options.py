"""Argument types and checks that several subcommands share."""

import argparse
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TypeVar

from ..core.errors import InputError
from ..resources import config_path

Number = TypeVar("Number", int, float)


def between(kind: type[Number], low: float, high: float) -> Callable[[str], Number]:
    def parse(text: str) -> Number:
        try:
            if low <= (value := kind(text)) <= high:
                return value
        except ValueError:
            pass
        noun = "whole number" if kind is int else "number"
        raise argparse.ArgumentTypeError(f"must be a {noun} from {low:g} to {high:g}, not '{text}'")

    return parse


def add_seed(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--seed", type=between(int, 0, 2**32), default=0, help="default: 0")


def refuse_overwrite(output: str | Path, inputs: Iterable[str | Path]) -> None:
    if any(Path(output).resolve() == Path(path).resolve() for path in inputs):
        raise InputError(f"{output} is also an input; choose another output path")


def shipped_certificate() -> Path:
    return config_path("crazyflie_sim.cert")
