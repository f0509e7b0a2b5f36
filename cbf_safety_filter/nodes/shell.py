"""What every node shares: parameters, diagnostics, a clock that only advances, and signals."""

import os
import signal
import sys
import time
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any

import rclpy
from cbf_safety_filter_msgs.msg import FlightStatus
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from rcl_interfaces.msg import FloatingPointRange, IntegerRange, ParameterDescriptor
from rclpy.clock import Clock, ClockType
from rclpy.exceptions import ParameterException
from rclpy.experimental import EventsExecutor
from rclpy.node import Node
from rclpy.signals import SignalHandlerOptions

from ..core.errors import InputError
from ..flight.settings import SettingsT
from ..flight.signals import Phase
from . import topics
from .parameters import ProcessSettings
from .processes import REFUSAL

TICK = 0.1  # s, of the housekeeping timer
DIAGNOSTICS_PERIOD = 1.0  # s; a change goes out at once
BRIDGE_SILENCE = 2.0  # s without a flight status after which no landing is waited for
LANDING_GRACE = 1.0  # s for a landing to begin after a signal
STOP_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
CLOCK_JITTER = 0.01  # s that a clock may step back without being taken for a jump

_signals: list[tuple[int, float]] = []  # those the process has had: (number, monotonic time)


@dataclass(frozen=True)
class Health:
    level: bytes  # a DiagnosticStatus level
    message: str
    values: dict[str, Any]


class FlightNode(Node):
    """Base of our nodes. After a signal it keeps working until the drone is down."""

    def __init__(self, name: str, **options: Any) -> None:
        super().__init__(name, enable_rosout=False, **options)
        self.exit_code: int | None = None  # set to end the process
        self.phase = Phase.GROUNDED  # the bridge's, as last heard
        self.signals = _signals
        self._parent = os.getppid() if self.declare(ProcessSettings).stop_with_parent else None
        self.simulated_time = bool(self.get_parameter("use_sim_time").value)
        self._steady_clock = Clock(clock_type=ClockType.STEADY_TIME)
        self._clock_reading: float | None = None
        self._elapsed = self._phase_at = self._reported_at = 0.0
        self._reported: tuple[bytes, str] | None = None
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        self.create_subscription(FlightStatus, "flight/status", self._on_status, topics.recent(10))
        self.every(TICK, self._housekeep)

    def declare(self, settings: type[SettingsT]) -> SettingsT:
        """Declare each field as a read-only parameter, and return their values."""
        return declare(self, settings)

    def every(self, period: float, callback: Callable[[], None]) -> None:
        """A timer that neither stops with simulated time nor steps with the wall clock."""
        self.create_timer(period, callback, clock=self._steady_clock)

    def ros_time(self) -> float:
        return self.get_clock().now().nanoseconds * 1e-9

    def elapsed(self) -> float:
        """Seconds for timeouts. They follow simulated time, but never run backwards."""
        if not self.simulated_time:
            return time.monotonic()
        reading = self.ros_time()
        previous, self._clock_reading = self._clock_reading or reading, reading
        self._elapsed += max(0.0, reading - previous)
        if reading < previous - CLOCK_JITTER:
            self.get_logger().warning("the clock jumped back; starting afresh")
            self.on_clock_jump()
        return self._elapsed

    def health(self) -> Health:
        return Health(DiagnosticStatus.OK, "running", {})

    def on_flight_status(self, status: FlightStatus) -> None:
        """The bridge has reported."""

    def on_clock_jump(self) -> None:
        """Simulated time has jumped back."""

    def on_stop_requested(self) -> None:
        """Called on every tick after a signal; sets `exit_code` when it is safe to go."""
        now = time.monotonic()
        in_flight = not self.phase.at_rest and now - self._phase_at < BRIDGE_SILENCE
        coming_down = self.phase in (Phase.LANDING, Phase.SHUTDOWN)
        if not (in_flight and (coming_down or now - self.signals[0][1] < LANDING_GRACE)):
            self.exit_code = 0

    def close(self) -> None:
        """Release what the node holds besides ROS entities."""

    def _on_status(self, status: FlightStatus) -> None:
        self.phase, self._phase_at = Phase(status.phase), time.monotonic()
        self.on_flight_status(status)

    def _housekeep(self) -> None:
        if not self.signals and self._parent not in (None, os.getppid()):
            self.signals.append((signal.SIGTERM, time.monotonic()))
        if self.signals:
            self.on_stop_requested()
        self.elapsed()
        health, now = self.health(), time.monotonic()
        summary = (health.level, health.message)
        if summary == self._reported and now - self._reported_at < DIAGNOSTICS_PERIOD:
            return
        self._reported, self._reported_at = summary, now
        status = DiagnosticStatus(
            level=health.level,
            name=self.get_fully_qualified_name(),
            message=health.message,
            hardware_id=self.get_namespace(),
            values=[KeyValue(key=key, value=str(value)) for key, value in health.values.items()],
        )
        report = DiagnosticArray(status=[status])
        report.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(report)


def declare(node: Node, settings: type[SettingsT]) -> SettingsT:
    """Declare each field of `settings` as a read-only parameter of `node`, and read them."""
    values = {}
    for item in fields(settings):
        default, limits = item.default, item.metadata["limits"]
        descriptor = ParameterDescriptor(
            description=item.metadata["description"],
            additional_constraints=" | ".join(item.metadata["choices"]),
            read_only=True,
            dynamic_typing=isinstance(default, float),  # so that `duration: 10` needs no point
        )
        if isinstance(default, float):
            low, high = map(float, limits)
            descriptor.floating_point_range = [FloatingPointRange(from_value=low, to_value=high)]
        elif limits:
            descriptor.integer_range = [IntegerRange(from_value=limits[0], to_value=limits[1])]
        try:
            value = node.declare_parameter(item.name, default, descriptor).value
        except ParameterException as error:
            raise InputError(str(error)) from None
        if isinstance(default, float):
            if isinstance(value, bool) or not isinstance(value, int | float):
                raise InputError(f"{item.name} must be a number, not {value!r}")
            value = float(value)
        values[item.name] = value
    return settings(**values)


def spin_nodes(*factories: Callable[[], FlightNode]) -> int:
    """Run nodes in this process until the last one named ends, and return its exit code."""
    _signals.clear()

    def note(number: int, _frame: object) -> None:
        _signals.append((number, time.monotonic()))

    handlers = {number: signal.signal(number, note) for number in STOP_SIGNALS}
    rclpy.init(signal_handler_options=SignalHandlerOptions.NO)
    nodes: list[FlightNode] = []
    executor = EventsExecutor()
    try:
        for factory in factories:
            nodes.append(factory())
            executor.add_node(nodes[-1])
        while nodes[-1].exit_code is None:
            executor.spin_once(TICK)
        return nodes[-1].exit_code
    finally:
        executor.shutdown()
        for node in nodes:
            node.close()
            node.destroy_node()
        rclpy.try_shutdown()
        for number, handler in handlers.items():
            signal.signal(number, handler)


def run_node(*factories: Callable[[], FlightNode]) -> None:
    """The `main` of a node's executable. Bad input exits with 2."""
    for number in STOP_SIGNALS:
        signal.signal(number, signal.SIG_IGN)  # for the time after the spin: a late one is no error
    try:
        sys.exit(spin_nodes(*factories))
    except (InputError, OSError) as error:
        print(f"{REFUSAL}{error}", file=sys.stderr)
        sys.exit(2)
