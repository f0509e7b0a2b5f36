"""The safety filter node: `state` and the policy's input in, the filtered command out."""

import math
import time
from typing import Any

from builtin_interfaces.msg import Time
from cbf_safety_filter_msgs.msg import AppliedThrust, FilterStatus, ThrustCommand
from diagnostic_msgs.msg import DiagnosticStatus
from std_msgs.msg import Float64

from ..flight.filter_stage import FilterSettings, FilterStage, Solve
from ..flight.mission import MissionSettings
from ..flight.signals import Advice, Command, DroneState, Phase
from . import topics, wire
from .shell import FlightNode, Health, run_node

LATE = 0.05  # s from a pose to its command
STATE_SILENCE = 0.5  # s


class SafetyFilterNode(FlightNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("safety_filter", **options)
        mission = self.declare(MissionSettings).load()
        self._stage = FilterStage(mission, self.declare(FilterSettings))
        self._answer: Command | None = None
        self._answered_at = -math.inf
        self._command, self._status = ThrustCommand(), FilterStatus()
        self._commands = self.create_publisher(ThrustCommand, "cmd/delta_thrust", 100)
        self._statuses = self.create_publisher(FilterStatus, "filter/status", topics.retained(1000))
        self.create_subscription(Float64, "policy/delta_thrust", self._on_policy, topics.recent())
        self._applieds = self.create_subscription(
            AppliedThrust,
            "applied/delta_thrust",
            self._on_applied,
            topics.recent(topics.APPLIED_DEPTH),
        )
        wire.subscribe_states(self, self._on_state)
        if not mission.certified:
            self.get_logger().warning("collecting data: the policy is clipped, not filtered")

    def health(self) -> Health:
        answer, status = self._answer, self._status
        if answer is None or self.elapsed() - self._answered_at > STATE_SILENCE:
            return Health(DiagnosticStatus.WARN, "waiting for states", {})
        values = {"h": status.h, "coverage": status.coverage, "trim": status.trim}
        values = values if answer.certified else {}
        if answer.fault:
            level = (
                DiagnosticStatus.ERROR if answer.advice is Advice.ABORT else DiagnosticStatus.WARN
            )
            return Health(level, f"{answer.fault}: {answer.reason}", values)
        if status.latency > LATE:
            return Health(DiagnosticStatus.WARN, "states are late; is this computer busy?", values)
        activity = "filtering" if answer.certified else "collecting data, unfiltered"
        return Health(DiagnosticStatus.OK, answer.reason or activity, values)

    def on_clock_jump(self) -> None:
        self._stage.reset()

    def _on_policy(self, message: Float64) -> None:
        self._stage.on_policy(self.elapsed(), message.data)

    def _on_applied(self, message: AppliedThrust) -> None:
        self._stage.on_applied(topics.read_applied(message))

    def _on_state(self, stamp: Time, state: DroneState) -> None:
        topics.drain(self._applieds)
        now, started = self.elapsed(), time.perf_counter()
        answer = self._stage.on_state(now, state.t, state.position[2], state.velocity[2])
        if answer is None:
            return
        solve_time = time.perf_counter() - started
        command = self._command
        command.header.stamp = stamp
        command.delta_thrust, command.certified = answer.delta_thrust, answer.certified
        command.advice, command.fault, command.reason = answer.advice, answer.fault, answer.reason
        self._commands.publish(command)
        self._answer, self._answered_at = answer, now
        if self._stage.solve is not None:
            self._report(answer, self._stage.solve, solve_time)

    def _report(self, answer: Command, solve: Solve, solve_time: float) -> None:
        status, result = self._status, solve.result
        status.header = self._command.header
        status.h, status.margin, status.u = result.h, result.margin, answer.delta_thrust
        status.u_desired, status.applied, status.reset = solve.u_desired, solve.applied, solve.reset
        status.status = answer.fault or result.status.value
        status.reason = answer.reason if answer.fault else result.status.reason
        status.coverage, status.trim = solve.coverage, solve.trim
        status.solve_time, status.latency = solve_time, self.ros_time() - answer.t
        status.in_control = self._stage.applied.phase is Phase.FILTERED
        status.sequence += 1
        self._statuses.publish(status)


def main() -> None:
    run_node(SafetyFilterNode)


if __name__ == "__main__":
    main()
