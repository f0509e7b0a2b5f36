"""Runs the launch_testing files in this folder, wherever ROS's own `launch` is installed.

They go through `launch_test`, because launch_testing's pytest plugin does not load under pytest 9.
"""

import os
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest

from cbf_safety_filter.nodes.stack import unused_domain

# Not `launch`: the repository's own folder of that name imports as an empty package.
pytestmark = pytest.mark.skipif(
    not (find_spec("launch_ros") and find_spec("launch_testing")),
    reason="needs launch_ros and launch_testing, which come with a ROS 2 installation",
)


@pytest.mark.realtime
@pytest.mark.parametrize(
    "file", sorted(Path(__file__).parent.glob("*_launch.py")), ids=lambda p: p.stem
)
def test_under_launch(file, tmp_path):
    run = subprocess.run(
        [sys.executable, "-m", "launch_testing.launch_test", file],
        cwd=tmp_path,
        env=os.environ | {"ROS_DOMAIN_ID": str(unused_domain()), "ROS_LOG_DIR": str(tmp_path)},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=400,
    )
    assert run.returncode == 0 and "Caught exception in launch" not in run.stdout, run.stdout
    assert "\nOK" in run.stdout
