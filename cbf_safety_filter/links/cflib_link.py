"""The link to a Crazyflie through cflib, real or virtual, chosen by the URI alone.

A cflib send can block for two seconds, so callers only leave packets in an outbox that a
thread of our own empties. Nothing is repeated on the caller's behalf: when the caller hangs,
the firmware's watchdogs see it.
"""

import logging
import math
import threading
import time
from collections.abc import Callable
from typing import Any

from .cflib_session import HandshakeStalled, Session
from .errors import LinkError, check_uri
from .firmware_info import FirmwareInfo
from .interface import (
    MOTORS_OFF,
    SETPOINT_PARAMETERS,
    SILENCE_LIMIT,
    SILENT_PEER,
    TELEMETRY_PERIOD,
    Estimator,
    Quaternion,
    Setpoint,
    SupervisorInfo,
    Telemetry,
    Vector,
)
from .quality import PROBE_PERIOD, LinkQuality
from .thrust import MAX_COMMAND

HANDSHAKE_ATTEMPTS = 3
CLOSE_LIMIT = 5.0  # s
KEEP_ALIVE_PERIOD = 0.05  # s; more would only take radio time from the setpoints
RADIO_DRAIN_TIME = 0.03  # s; the radio driver drops what it still holds when it is closed
POSE_PERIOD = 0.008  # s; likewise
POSITION_PERIOD = 0.04  # s
MAX_TILT = math.radians(45)
MAX_YAW_RATE = math.radians(360)

_LOG_VARIABLES = (
    "pm.vbat",
    "supervisor.info",
    "stateEstimate.roll",
    "stateEstimate.pitch",
    "stateEstimate.yaw",
    "acc.z",
)
_POSITION = ("stateEstimate.x", "stateEstimate.y", "stateEstimate.z")  # one packet cannot hold all
_ESTIMATOR = "stabilizer.estimator"

logger = logging.getLogger(__name__)
_Packet = Callable[[Session], None]


class CrazyflieLink:
    """A `Link` once `connect()` has returned. `timeout` bounds the handshake, in seconds."""

    def __init__(
        self, uri: str, timeout: float = 20.0, clock: Callable[[], float] = time.monotonic
    ) -> None:
        check_uri(uri)
        self.uri = uri
        self.firmware: FirmwareInfo | None = None
        self.telemetry: Telemetry | None = None
        self._timeout = timeout
        self._clock = clock
        self._session: Session | None = None
        self._sender: threading.Thread | None = None
        self._kept_alive_at = self._posed_at = self._probed_at = -math.inf
        self._took_control = self._motors_on = False
        self._pose: tuple[Vector, Quaternion | None] = ((0.0, 0.0, 0.0), None)
        self._position: Vector | None = None
        self._outbox: dict[str, _Packet] = {}  # the newest packet of each kind, oldest first
        self._changed = threading.Condition()

    def __enter__(self) -> "CrazyflieLink":
        self.connect()
        return self

    def __exit__(self, *_exception: object) -> None:
        self.close()

    @property
    def error(self) -> str | None:
        """Judged by telemetry alone: cflib misses a silent peer and gives up on a brief gap."""
        session = self._session
        if session is None:
            return "not connected"
        if self.silence <= SILENCE_LIMIT:
            return None
        return f"{SILENT_PEER} ({session.driver_error})" if session.driver_error else SILENT_PEER

    @property
    def silence(self) -> float:
        session = self._session
        return time.monotonic() - session.heard_at if session else math.inf

    @property
    def quality(self) -> LinkQuality | None:
        session = self._session
        return session.meter.quality(time.monotonic()) if session else None

    def connect(self) -> None:
        """Returns with telemetry flowing and nothing commanded, or raises `LinkError`."""
        self.close()
        deadline = time.monotonic() + self._timeout
        for attempt in range(1, HANDSHAKE_ATTEMPTS + 1):
            try:
                return self._open_session(deadline)
            except LinkError as error:
                retry = isinstance(error, HandshakeStalled) and time.monotonic() < deadline
                if not retry or attempt == HANDSHAKE_ATTEMPTS:
                    raise LinkError(f"{self.uri}: {error}") from None
        return None

    def close(self) -> None:
        """Sends what is pending and stops the motors if this link ever drove them."""
        if self._took_control:
            self.send(MOTORS_OFF)
            self.release()
        with self._changed:
            sender, self._sender, self._session = self._sender, None, None
            self._took_control = False
            self._changed.notify_all()
        if sender is not None:
            sender.join(CLOSE_LIMIT)

    def send(self, setpoint: Setpoint) -> None:
        if not math.isfinite(setpoint.thrust):
            logger.error("dropped a setpoint with thrust %s", setpoint.thrust)
            return
        wire = (
            _bounded_degrees(setpoint.roll, MAX_TILT),
            _bounded_degrees(setpoint.pitch, MAX_TILT),
            -_bounded_degrees(setpoint.yaw_rate, MAX_YAW_RATE),  # this packet counts clockwise
            round(min(max(setpoint.thrust, 0), MAX_COMMAND)),
        )
        self._took_control, self._motors_on = True, wire[3] > 0
        # Zero thrust is a kind of its own: replaced by the next setpoint, it would never clear
        # the firmware's thrust lock.
        kind = "thrust" if wire[3] else "zero thrust"
        self._post(kind, lambda cf: cf.commander.send_setpoint(*wire), replaces="thrust")

    def send_pose(self, position: Vector, orientation: Quaternion | None) -> None:
        now = time.monotonic()
        if not math.isfinite(sum(position)) or max(map(abs, position)) > 1e6:
            return
        if orientation and not abs(math.hypot(*orientation) - 1.0) < 0.1:
            orientation = None  # one NaN would poison the estimator
        self._pose = position, orientation
        if now - self._posed_at < POSE_PERIOD:
            return
        self._posed_at = now
        if orientation:
            self._post("pose", lambda cf: cf.extpos.send_extpose(*position, *orientation))
        else:
            self._post("pose", lambda cf: cf.extpos.send_extpos(*position))

    def select_estimator(self) -> None:
        position, orientation = self._pose
        x, y, z, w = orientation or (0.0, 0.0, 0.0, 1.0)
        start = (*position, math.atan2(2 * (w * z + x * y), 1 - 2 * (y * y + z * z)))

        def select(cf: Session) -> None:
            for name, value in zip(("X", "Y", "Z", "Yaw"), start, strict=True):
                cf.write_parameter(f"kalman.initial{name}", value)
            cf.write_parameter(_ESTIMATOR, Estimator.KALMAN)
            cf.write_parameter("kalman.resetEstimation", 1)  # the firmware clears it

        self._post("estimator", select)

    def keep_alive(self) -> None:
        now = time.monotonic()
        if now - self._kept_alive_at >= KEEP_ALIVE_PERIOD:
            self._kept_alive_at = now
            self._post("keep alive", lambda cf: cf.supervisor.send_emergency_stop_watchdog())

    def arm(self, armed: bool) -> None:
        self._post("arm", lambda cf: cf.supervisor.send_arming_request(armed))

    def emergency_stop(self) -> None:
        self._post("stop", lambda cf: cf.supervisor.send_emergency_stop(), replaces="thrust")
        # For three seconds after a landing, the firmware acts on the stop only once it flies.
        self.send(MOTORS_OFF)

    def release(self) -> None:
        self._post("release", lambda cf: cf.commander.send_notify_setpoint_stop())

    def _open_session(self, deadline: float) -> None:
        session = Session()
        with self._changed:
            self._session, self._outbox, self.telemetry = session, {}, None
        self._sender = threading.Thread(
            target=self._serve, args=(session, self._outbox), name="crazyflie-link", daemon=True
        )
        self._sender.start()
        try:
            self.firmware = session.open(self.uri, deadline)
            session.read_parameters([*SETPOINT_PARAMETERS, _ESTIMATOR], deadline)
            _check_parameters(session.parameters)
            session.start_log(_POSITION, POSITION_PERIOD, self._receive_position)
            session.start_log(_LOG_VARIABLES, TELEMETRY_PERIOD, self._receive)
            session.wait_for(lambda: self.telemetry is not None, deadline)
            if session.parameters.get(_ESTIMATOR, 1) != Estimator.COMPLEMENTARY:
                session.write_parameter(_ESTIMATOR, Estimator.COMPLEMENTARY)
                session.wait_for(lambda: session.parameters[_ESTIMATOR] == 1, deadline)
        except BaseException:
            self.close()
            raise

    def _receive_position(self, values: dict[str, Any]) -> None:
        x, y, z = (values[name] for name in _POSITION)
        self._position = x, y, z

    def _receive(self, values: dict[str, Any]) -> None:
        battery, info, roll, pitch, yaw, acceleration = (values[name] for name in _LOG_VARIABLES)
        session = self._session
        kalman = session is not None and session.parameters.get(_ESTIMATOR) == Estimator.KALMAN
        self.telemetry = Telemetry(
            t=self._clock(),
            battery=battery,
            supervisor=SupervisorInfo(info),
            roll=math.radians(roll),
            pitch=-math.radians(pitch),  # the firmware's pitch is against the right-hand rule
            yaw=math.radians(yaw),
            acceleration=acceleration,
            position=self._position,
            estimator=Estimator.KALMAN if kalman else Estimator.COMPLEMENTARY,
        )

    def _post(self, kind: str, packet: _Packet, replaces: str = "") -> None:
        with self._changed:
            if self._session is not None:
                self._outbox.pop(replaces, None)
                self._outbox.pop(kind, None)
                self._outbox[kind] = packet
                self._changed.notify_all()

    def _serve(self, session: Session, outbox: dict[str, _Packet]) -> None:
        """The sender's thread. It also closes the session, since that can block too."""
        try:
            while packets := self._collect(session, outbox):
                for packet in packets:
                    packet(session)
            time.sleep(RADIO_DRAIN_TIME)
        finally:
            session.close()

    def _collect(self, session: Session, outbox: dict[str, _Packet]) -> list[_Packet]:
        """Waits for packets. An empty list means that the session has ended."""
        with self._changed:
            while not outbox and self._session is session:
                now = time.monotonic()
                if self.telemetry and not self._motors_on and now >= self._probed_at + PROBE_PERIOD:
                    self._probed_at = now
                    return [Session.probe]
                self._changed.wait(PROBE_PERIOD)
            packets = list(outbox.values())
            outbox.clear()
            return packets


def _bounded_degrees(radians: float, limit: float) -> float:
    """cflib would put a NaN on the wire unchecked."""
    return 0.0 if math.isnan(radians) else math.degrees(min(max(radians, -limit), limit))


def _check_parameters(values: dict[str, float]) -> None:
    for parameter, required in SETPOINT_PARAMETERS.items():
        value = values.get(parameter, required)
        if value != required:
            raise LinkError(
                f"the drone's parameter {parameter} is {value}, which changes what a setpoint "
                f"means: reboot it, or set the parameter to {required} in cfclient"
            )
