"""Compile the ROS messages into this virtual environment."""

import argparse
import hashlib
import logging
import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from importlib.util import find_spec
from pathlib import Path

from ..core.errors import InputError
from ..resources import data_directory
from .outcome import Outcome

MESSAGES = "cbf_safety_filter_msgs"
logger = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--force", action="store_true", help="build even if nothing changed")


def run(args: argparse.Namespace) -> Outcome:
    prefix, source = Path(sys.prefix), data_directory("msg")
    _require_ros_wheels(prefix)
    stamp = prefix / "share" / MESSAGES / "source.sha256"
    digest = _digest(source)
    stale = args.force or not stamp.is_file() or stamp.read_text() != digest
    if stale:
        _require_toolchain()
        logger.info("compiling %s", MESSAGES)
        stamp.unlink(missing_ok=True)
        _build(source, prefix)
        stamp.write_text(digest)
    text = f"{MESSAGES} {'built into' if stale else 'is up to date in'} {prefix}"
    return Outcome({"built": stale, "prefix": str(prefix)}, text)


def _require_ros_wheels(prefix: Path) -> None:
    rclpy = find_spec("rclpy")
    if rclpy is None:
        raise ModuleNotFoundError(name="rclpy")  # main() names the extra to install
    if not Path(str(rclpy.origin)).is_relative_to(prefix):
        raise InputError(
            "this Python uses a ROS 2 installed outside it, so colcon builds the messages: "
            "colcon build --base-paths src src/cbf_safety_filter/msg"
        )


def _require_toolchain() -> None:
    tools = (os.environ.get("CC", "cc"), os.environ.get("CXX", "c++"), "make")
    for tool in tools:
        if shutil.which(tool.split()[0]) is None:
            raise InputError(f"{tool} is missing: sudo apt install build-essential")
    if not Path(sysconfig.get_path("include"), "Python.h").is_file():
        raise InputError("Python's headers are missing: sudo apt install python3-dev")


def _digest(source: Path) -> str:
    digest = hashlib.sha256()
    for path in sorted(source.glob("*.*")):
        digest.update(path.name.encode() + path.read_bytes())
    return digest.hexdigest()


def _build(source: Path, prefix: Path) -> None:
    environment = os.environ | {
        "AMENT_PREFIX_PATH": str(prefix),
        "CMAKE_PREFIX_PATH": str(prefix),
        "PATH": os.pathsep.join([sysconfig.get_path("scripts"), os.environ.get("PATH", "")]),
    }
    with tempfile.TemporaryDirectory(prefix="cbf-messages-") as build:
        configure = [
            *("-S", str(source), "-B", build, "-G", "Unix Makefiles"),
            f"-DCMAKE_INSTALL_PREFIX={prefix}",
            f"-DPython3_EXECUTABLE={sys.executable}",
            "-DCMAKE_C_FLAGS=-O2",  # the conversions that run on every message are C
        ]
        compile_ = ["--build", build, "--parallel", str(min(os.cpu_count() or 1, 8))]
        for arguments in (configure, compile_, ["--install", build]):
            step = subprocess.run(
                ["cmake", *arguments], env=environment, capture_output=True, text=True
            )
            if step.returncode:
                raise InputError(f"the message build failed:\n{step.stderr[-4000:].strip()}")
