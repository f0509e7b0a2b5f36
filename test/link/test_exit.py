"""A node ends when it is told to, whatever has gone wrong around it."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

pytest.importorskip("cbf_safety_filter_msgs.msg", reason="needs `cbf setup-messages`")
pytestmark = pytest.mark.realtime

NODE = """
import os, signal, sys, time
{before}
from cbf_safety_filter import InputError
from cbf_safety_filter.nodes import lifeline, shell

class Node(shell.FlightNode):
    def __init__(self):
        super().__init__("node")
        self.ticks = 0
        self.every(0.01, self.tick)

    def tick(self):
        self.ticks += 1
        if self.ticks == 10:
            {tenth_tick}

shell.run_node(Node)
"""
STOP = "os.kill(os.getpid(), signal.SIGTERM)"
# What a process sees when the clock is set back a minute just as its threads go to sleep.
CLOCK_STEP = r"""
#include <stdlib.h>
#include <time.h>
long long _ZNSt6chrono3_V212system_clock3nowEv(void) {
    static __thread int stepped;
    struct timespec now;
    clock_gettime(CLOCK_REALTIME, &now);
    if (getenv("STEP") && !stepped++) now.tv_sec += 60;
    return now.tv_sec * 1000000000LL + now.tv_nsec;
}
"""


def run(tenth_tick, before="", **environment):
    program = NODE.format(before=before, tenth_tick=tenth_tick)
    words = [sys.executable, "-c", program, "--ros-args", "--disable-external-lib-logs"]
    return subprocess.run(
        words, env=os.environ | environment, capture_output=True, text=True, timeout=40
    )


def test_a_clock_that_is_set_back_neither_pauses_a_node_nor_makes_it_deaf(tmp_path):
    shim = tmp_path / "step.so"
    subprocess.run(
        ["cc", "-shared", "-fPIC", "-o", shim, "-xc", "-"], input=CLOCK_STEP.encode(), check=True
    )
    step = f"os.environ['STEP'] = '1'\n        if self.ticks == 30: {STOP}"
    assert run(step, LD_PRELOAD=str(shim)).returncode == 0


def test_a_node_that_is_stuck_below_python_says_where_and_dies():
    stuck = "import ctypes; lifeline.allow(0.2); ctypes.PyDLL(None).sleep(60)"
    done = run(stuck)
    assert done.returncode == -signal.SIGALRM and "in tick" in done.stderr


def test_on_humble_the_standard_executor_serves_and_wheels_are_warned_of():
    check = "assert os.environ['ROS_LOCALHOST_ONLY'] == '1'; " + STOP
    done = run(check, before="sys.modules['rclpy.experimental'] = None", ROS_DISTRO="humble")
    assert done.returncode == 0, done.stderr
    from cbf_safety_filter.nodes.shell import from_wheels

    assert ("can crash the Humble nodes" in done.stderr) == from_wheels()


def test_bad_input_that_a_timer_meets_is_one_line():
    done = run("raise InputError('no such drone')")
    assert (done.returncode, done.stderr) == (2, "cannot run: no such drone\n")


def test_a_child_does_not_outlive_a_killed_parent(tmp_path, eventually):
    program = (
        "import os, pathlib, sys; from cbf_safety_filter.nodes.processes import Child;"
        "child = Child('policy', ['-c', 'import time; time.sleep(30)'], pathlib.Path(sys.argv[1]));"
        "print(child.process.pid, flush=True); os.kill(os.getpid(), 9)"
    )
    done = subprocess.run([sys.executable, "-c", program, tmp_path], capture_output=True)
    command = Path(f"/proc/{int(done.stdout)}/cmdline")
    eventually(lambda: not subprocess.run(["cat", command], capture_output=True).stdout)
