"""The virtual Crazyflie in this process, timing the nodes that run in others."""

import contextlib
import itertools
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from rclpy.parameter import Parameter
from std_msgs.msg import Float64

from cbf_safety_filter.flight.signals import Phase
from cbf_safety_filter.nodes.processes import Child, stop_all
from cbf_safety_filter.nodes.shell import TICK, spin_nodes
from cbf_safety_filter.nodes.simulator import SimulatorNode
from cbf_safety_filter.nodes.stack import FlightPlan, assemble, isolated_environment

NODES = ("observer", "safety_filter", "bridge")
PUSH = -0.0088  # N, the paper's drop: it keeps the filter's constraint active
START_LIMIT = 90.0  # s


class Rig(SimulatorNode):
    """Also the policy. `script` is a generator that the rig resumes on every tick."""

    def __init__(
        self, folder: Path, rate: float, script: Callable[["Rig"], Iterator[None]]
    ) -> None:
        overrides = {"rate": rate, "duration": 0.0, "auto_takeoff": True, "dropout_limit": 1.0}
        stack = assemble(FlightPlan(overrides=overrides))
        own = [
            Parameter(name, value=value) for name, value in stack.parameters["simulator"].items()
        ]
        super().__init__(parameter_overrides=own)
        self._folder = folder
        stack.write_parameters(folder / "nodes.yaml")
        self.children: dict[str, Child] = {}
        self.latencies: list[float] = []  # s, one for each packet that followed a pose
        self.packets = 0
        self._asked_at: float | None = None
        self.server.on_setpoint = self._on_packet
        wishes = self.create_publisher(Float64, "policy/delta_thrust", 1)
        self.every(TICK, lambda: wishes.publish(Float64(data=PUSH)))
        self._script = itertools.chain(script(self), self._wind_down())
        self.every(TICK, self._resume)

    def start(self, name: str, module: str, *words: str) -> None:
        ros = ["--ros-args", "--params-file", str(self._folder / "nodes.yaml")]
        self.children[name] = Child(name, ["-m", module, *words, *ros], self._folder)

    def start_node(self, name: str) -> None:
        self.start(name, f"cbf_safety_filter.nodes.{name}")

    def until(self, condition: Callable[[], Any]) -> Iterator[None]:
        deadline = time.monotonic() + START_LIMIT
        while not condition():
            if time.monotonic() > deadline:
                raise TimeoutError("the nodes did not get there; is the machine overloaded?")
            yield

    def until_filtered(self) -> Iterator[None]:
        yield from self.until(lambda: self.phase is Phase.FILTERED)

    def wait(self, seconds: float) -> Iterator[None]:
        end = time.monotonic() + seconds
        while time.monotonic() < end:
            yield

    def memory(self) -> dict[str, float]:
        """Resident megabytes of each child."""
        page = os.sysconf("SC_PAGE_SIZE")
        return {
            name: int(Path(f"/proc/{child.process.pid}/statm").read_text().split()[1]) * page / 1e6
            for name, child in self.children.items()
        }

    def publish_pose(self) -> None:
        # An unanswered pose keeps its time, so a skipped cycle counts as a late one.
        self._asked_at = self._asked_at or time.monotonic()
        super().publish_pose()

    def close(self) -> None:
        with open(os.devnull, "w") as quiet, contextlib.redirect_stderr(quiet):
            stop_all(list(self.children.values()))
        super().close()

    def _on_packet(self, arrival: float, _setpoint: object) -> None:
        self.packets += 1
        asked_at = self._asked_at
        if asked_at is not None and arrival > asked_at:
            self.latencies.append(arrival - asked_at)
            self._asked_at = None

    def _wind_down(self) -> Iterator[None]:
        for child in self.children.values():
            child.process.terminate()
        yield from self.until(lambda: not any(child.running for child in self.children.values()))

    def _resume(self) -> None:
        if self.exit_code is None and next(self._script, "finished") == "finished":
            self.exit_code = 0


def run_rig(script: Callable[[Rig], Iterator[None]], rate: float = 100.0) -> None:
    os.environ |= isolated_environment()
    with TemporaryDirectory() as folder:
        spin_nodes(lambda: Rig(Path(folder), rate, script))
