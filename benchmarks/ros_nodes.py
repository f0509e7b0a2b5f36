"""Each flight node's memory, time until ready, and BLAS threads.

Run it with `python -m benchmarks.ros_nodes`. Ready means that its first output has arrived here,
so it includes DDS discovery and, for the bridge, cflib's handshake.
"""

import json
import os
import subprocess
import sys
import time
from collections.abc import Generator, Iterator
from typing import Any

from cbf_safety_filter_msgs.msg import AppliedThrust, ThrustCommand
from nav_msgs.msg import Odometry

from benchmarks.flight_rig import NODES, Rig, run_rig
from cbf_safety_filter.nodes import topics

OUTPUTS = {
    "observer": (Odometry, "state"),
    "safety_filter": (ThrustCommand, "cmd/delta_thrust"),
    "bridge": (AppliedThrust, "applied/delta_thrust"),
}
# The main thread, and the workers that loading and using numpy adds to those of rclpy's import.
COUNT_THREADS = """
import os, sys, rclpy
assert "numpy" not in sys.modules
before = len(os.listdir("/proc/self/task"))
import cbf_safety_filter.nodes.{name}, numpy
numpy.ones((300, 300)) @ numpy.ones((300, 300))
print(1 + len(os.listdir("/proc/self/task")) - before)
"""


def run() -> dict[str, Any]:
    results = {name: {"blas_threads": _blas_threads(name)} for name in NODES}

    def script(rig: Rig) -> Iterator[None]:
        for name in NODES:
            results[name]["ready_s"] = yield from _time_to_ready(rig, name)
        yield from rig.until_filtered()
        yield from rig.wait(10.0)
        for name, size in rig.memory().items():
            results[name]["memory_mb"] = size

    run_rig(script)
    return results


def _time_to_ready(rig: Rig, name: str) -> Generator[None, None, float]:
    heard: list[float] = []
    kind, topic = OUTPUTS[name]
    rig.create_subscription(kind, topic, lambda _: heard.append(time.monotonic()), topics.recent())
    started = time.monotonic()
    rig.start_node(name)
    yield from rig.until(lambda: heard)
    return heard[0] - started


def _blas_threads(name: str) -> int:
    plain = {key: value for key, value in os.environ.items() if not key.endswith("_NUM_THREADS")}
    command = [sys.executable, "-c", COUNT_THREADS.format(name=name)]
    return int(subprocess.check_output(command, env=plain))


if __name__ == "__main__":
    print(json.dumps(run(), indent=2))
