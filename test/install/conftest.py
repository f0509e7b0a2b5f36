"""Installs the project as a user would: in a new environment, away from the checkout."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
NOT_SOURCE = shutil.ignore_patterns(".*", "build", "dist", "install", "log", "out", "*.egg-info")


class Environment:
    """A new virtual environment, and an empty folder to work in."""

    def __init__(self, folder):
        self.prefix, self.cwd = folder / "venv", folder / "work"
        self.cwd.mkdir()
        # The ROS wheels mark a process whose library path they have set; it is not ours to pass on.
        inherited = ("PYTHONPATH", "LD_LIBRARY_PATH", "_ROS_WHEELS_BOOTSTRAP_COMPLETE")
        self.variables = {k: v for k, v in os.environ.items() if k not in inherited}
        self.variables.pop("PYTHONDONTWRITEBYTECODE", None)  # it is installed uncompiled
        subprocess.run([sys.executable, "-m", "venv", self.prefix], check=True, env=self.variables)

    def run(self, program, *arguments, expect=0):
        command = [self.prefix / "bin" / program, *map(str, arguments)]
        done = subprocess.run(
            command, cwd=self.cwd, env=self.variables, capture_output=True, text=True, timeout=1500
        )
        assert done.returncode == expect, done.stdout[-3000:] + done.stderr[-3000:]
        return done

    def install(self, *requirements, unpinned=()):
        pins = (ROOT / "constraints.txt").read_text().splitlines()
        constraints = self.prefix / "constraints.txt"
        constraints.write_text("\n".join(p for p in pins if p.split("==")[0] not in unpinned))
        self.run("pip", "install", "--quiet", "--no-compile", "-c", constraints, *requirements)

    def cbf(self, *arguments, expect=0):
        return json.loads(self.run("cbf", *arguments, "--json", expect=expect).stdout)


@pytest.fixture(scope="session")
def source(tmp_path_factory):
    """A copy of the checkout, so that building leaves nothing in it."""
    return shutil.copytree(ROOT, tmp_path_factory.mktemp("source") / "project", ignore=NOT_SOURCE)


@pytest.fixture(scope="session")
def wheel(source, tmp_path_factory):
    folder = tmp_path_factory.mktemp("wheel")
    build = [sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", "-w", folder, source]
    subprocess.run(build, check=True, capture_output=True)
    return next(folder.glob("*.whl"))


@pytest.fixture(scope="module")
def environment(tmp_path_factory):
    folder = tmp_path_factory.mktemp("user")
    yield Environment(folder)
    shutil.rmtree(folder)
