"""A minute of filtered flight at 100 Hz and at 500 Hz: missed cycles, and growth in memory.

Run it with `python -m benchmarks.ros_rate`. A cycle is missed when its pose, which the simulator
on the same computer must first produce, gets no solve of the filter.
"""

import json
import time
from collections.abc import Generator, Iterator
from functools import partial
from typing import Any

from cbf_safety_filter_msgs.msg import FilterStatus

from benchmarks.flight_rig import NODES, Rig, run_rig
from cbf_safety_filter.flight.signals import Phase
from cbf_safety_filter.nodes import topics

WARM_UP = 10.0  # s, for the retained status queues and the monitor's windows to fill


def run(seconds: float = 60.0, rates: tuple[float, ...] = (100.0, 500.0)) -> dict[str, Any]:
    results: dict[str, Any] = {}

    def script(rate: float, rig: Rig) -> Iterator[None]:
        for name in NODES:
            rig.start_node(name)
        yield from rig.until_filtered()
        yield from rig.wait(WARM_UP)
        first = yield from _next_solve(rig)
        memory, packets, started = rig.memory(), rig.packets, time.monotonic()
        yield from rig.wait(seconds)
        packet_rate = (rig.packets - packets) / (time.monotonic() - started)
        last = yield from _next_solve(rig)
        cycles = rate * (topics.seconds(last.header.stamp) - topics.seconds(first.header.stamp))
        results[f"{rate:g}_hz"] = {
            "missed_share": max(0.0, 1.0 - (last.sequence - first.sequence) / cycles),
            "packets_per_s": packet_rate,
            "memory_growth_mb": {name: size - memory[name] for name, size in rig.memory().items()},
            "still_filtered": rig.phase is Phase.FILTERED,
        }

    for rate in rates:
        run_rig(partial(script, rate), rate)
    return results


def _next_solve(rig: Rig) -> Generator[None, None, FilterStatus]:
    """Listens only briefly, as listening would itself load the computer."""
    heard: list[FilterStatus] = []
    listener = rig.create_subscription(FilterStatus, "filter/status", heard.append, topics.recent())
    yield from rig.until(lambda: heard)
    rig.destroy_subscription(listener)
    return heard[-1]


if __name__ == "__main__":
    print(json.dumps(run(), indent=2))
