"""Listens to the drone and the mocap for `cbf check`. It sends the drone no command."""

import logging
import os
import time
from collections.abc import Callable

from builtin_interfaces.msg import Time
from rclpy.parameter import Parameter

from ..flight.limits import FlightSettings
from ..flight.pose_gate import PoseSettings
from ..flight.preflight import Finding, Sample, check_drone, check_mocap, describe_mission
from ..flight.signals import Quaternion, Vector
from ..links.cflib_link import CrazyflieLink, LinkError
from . import topics
from .parameters import BridgeSettings, SourceSettings, pick
from .pose_source import subscribe_poses
from .shell import TICK, FlightNode, spin_nodes
from .simulator import SimulatorNode
from .stack import Stack, isolated_environment

DISCOVERY_LIMIT = 5.0  # s for the first pose
MOVE_PROMPT = (
    "Now, slowly, within %g s: lift the drone straight up by about a metre, then tilt it "
    "30 degrees forward, then 30 degrees to one side, then turn it a quarter turn."
)

logger = logging.getLogger(__name__)


class PreflightNode(FlightNode):
    def __init__(
        self, stack: Stack, namespace: str, seconds: float, move: bool, findings: list[Finding]
    ) -> None:
        super().__init__("preflight", namespace=namespace)
        self._stack, self._seconds, self._move, self._findings = stack, seconds, move, findings
        self._samples: list[Sample] = []
        subscribe_poses(self, pick(SourceSettings, stack.parameters["observer"]), self._on_pose)
        bridge = pick(BridgeSettings, stack.parameters["bridge"])
        self._link = CrazyflieLink(bridge.uri, bridge.connect_timeout)
        try:
            self._link.connect()
        except LinkError as error:
            findings.append(Finding("link", "fail", str(error)))
        self._started = self.ros_time()
        self._deadline = time.monotonic() + DISCOVERY_LIMIT
        self.every(TICK, self._finish_when_due)

    def on_stop_requested(self) -> None:
        self._findings.append(Finding("check", "fail", "interrupted"))
        self.exit_code = 1

    def close(self) -> None:
        self._link.close()

    def _on_pose(self, stamp: Time, position: Vector, orientation: Quaternion) -> None:
        now = self.ros_time()
        if now - self._started < TICK:
            return  # it may have waited in the queue while the link was connecting
        if not self._samples:
            self._deadline = time.monotonic() + self._seconds
            if self._move:
                logger.info(MOVE_PROMPT, self._seconds)
        sample = Sample(now, topics.seconds(stamp), position, orientation, self._link.telemetry)
        self._samples.append(sample)

    def _finish_when_due(self) -> None:
        if time.monotonic() < self._deadline or self.exit_code is not None:
            return
        mission, values = self._stack.mission, self._stack.parameters
        flight = pick(FlightSettings, values["bridge"])
        if self._link.firmware and not self._findings:
            self._findings += check_drone(self._link, self._link.firmware, flight)
        poses = pick(PoseSettings, values["observer"])
        self._findings += check_mocap(self._samples, poses, mission, self._move)
        self._findings.append(describe_mission(mission, flight))
        self.exit_code = 0


def preflight(stack: Stack, namespace: str, seconds: float, move: bool) -> list[Finding]:
    """Starts the virtual drone as well if the stack has one."""
    findings: list[Finding] = []
    namespace = "/" + namespace.strip("/")
    factories: list[Callable[[], FlightNode]] = []
    if "simulator" in stack.modules:
        os.environ |= isolated_environment()
        values = stack.parameters["simulator"] | {"stop_with_parent": False}
        overrides = [Parameter(name, value=value) for name, value in values.items()]
        factories.append(lambda: SimulatorNode(namespace=namespace, parameter_overrides=overrides))
    spin_nodes(*factories, lambda: PreflightNode(stack, namespace, seconds, move, findings))
    return findings
