"""From a pose being published to the packet's arrival at the virtual Crazyflie, at 100 Hz.

Run it with `python -m benchmarks.ros_latency`. The bare relay makes the same three DDS hops and
sends one UDP packet, over the same transport.
It is timed on `rclpy.spin`'s executor, and on the one that our nodes use.
"""

import json
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from benchmarks.flight_rig import NODES, Rig, run_rig


def run(seconds: float = 15.0) -> dict[str, Any]:
    starts = {
        "three_processes": _three_processes,
        "one_process": _one_process,
        "relay": partial(_relay, executor="default"),
        "relay_events_executor": partial(_relay, executor="events"),
    }
    results: dict[str, Any] = {}

    def script(name: str, rig: Rig) -> Iterator[None]:
        yield from starts[name](rig)
        rig.latencies.clear()
        yield from rig.wait(seconds)
        median, p99 = (np.percentile(rig.latencies, [50, 99]) * 1e3).tolist()
        results[name] = {"median_ms": median, "p99_ms": p99, "packets": len(rig.latencies)}

    for name in starts:
        run_rig(partial(script, name))
    ours = results["three_processes"]["median_ms"]
    relays = [name for name in starts if name.startswith("relay")]
    return results | {f"ratio_to_{name}": ours / results[name]["median_ms"] for name in relays}


def _three_processes(rig: Rig) -> Iterator[None]:
    for name in NODES:
        rig.start_node(name)
    yield from rig.until_filtered()


def _one_process(rig: Rig) -> Iterator[None]:
    rig.start("together", "benchmarks.relay", "together")
    yield from rig.until_filtered()


def _relay(rig: Rig, executor: str) -> Iterator[None]:
    hops = ("pose", "first", "second", rig.server.uri.rpartition(":")[2])
    for source, target in zip(hops, hops[1:], strict=False):
        rig.start(source, "benchmarks.relay", executor, source, target)
    yield from rig.until(lambda: len(rig.latencies) > 100)


if __name__ == "__main__":
    print(json.dumps(run(), indent=2))
