"""Finds the files that ship beside the code, in a checkout, a wheel or a colcon install."""

from pathlib import Path
from typing import Literal

PACKAGE = Path(__file__).resolve().parent


def data_directory(name: Literal["config", "launch", "msg"]) -> Path:
    """The shipped folder of that name. A checkout's own files win over installed copies."""
    if (PACKAGE.parent / "package.xml").is_file():
        return PACKAGE.parent / name
    # pip and colcon both put the code somewhere below the prefix that holds share/.
    for prefix in PACKAGE.parents:
        share = prefix / "share" / PACKAGE.name
        if (share / "package.xml").is_file():
            return share / name
    raise FileNotFoundError(f"share/{PACKAGE.name} is missing; install the package again")


def config_path(name: str) -> Path:
    """A file in the shipped config/ folder, such as `crazyflie_sim.cert`."""
    return data_directory("config") / name
