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
    Setpoint,
    SupervisorInfo,
    Telemetry,
)
from .thrust import MAX_COMMAND

HANDSHAKE_ATTEMPTS = 3
CLOSE_LIMIT = 5.0  # s
KEEP_ALIVE_PERIOD = 0.05  # s; more would only take radio time from the setpoints
RADIO_DRAIN_TIME = 0.03  # s; the radio driver drops what it still holds when it is closed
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
        self._heard_at = self._kept_alive_at = -math.inf
        self._took_control = False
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
        if time.monotonic() - self._heard_at <= SILENCE_LIMIT:
            return None
        return f"{SILENT_PEER} ({session.driver_error})" if session.driver_error else SILENT_PEER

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
        self._took_control = True
        # Zero thrust is a kind of its own: replaced by the next setpoint, it would never clear
        # the firmware's thrust lock.
        kind = "thrust" if wire[3] else "zero thrust"
        self._post(kind, lambda cf: cf.commander.send_setpoint(*wire), replaces="thrust")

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
            _check_parameters(session.param.values)
            session.start_log(_LOG_VARIABLES, TELEMETRY_PERIOD, self._receive)
            session.wait_for(lambda: self.telemetry is not None, deadline)
        except BaseException:
            self.close()
            raise

    def _receive(self, values: dict[str, Any]) -> None:
        battery, info, roll, pitch, yaw, acceleration = (values[name] for name in _LOG_VARIABLES)
        self._heard_at = time.monotonic()
        self.telemetry = Telemetry(
            t=self._clock(),
            battery=battery,
            supervisor=SupervisorInfo(info),
            roll=math.radians(roll),
            pitch=-math.radians(pitch),  # the firmware's pitch is against the right-hand rule
            yaw=math.radians(yaw),
            acceleration=acceleration,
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
            self._changed.wait_for(lambda: outbox or self._session is not session)
            packets = list(outbox.values())
            outbox.clear()
            return packets


def _bounded_degrees(radians: float, limit: float) -> float:
    """cflib would put a NaN on the wire unchecked."""
    return 0.0 if math.isnan(radians) else math.degrees(min(max(radians, -limit), limit))


def _check_parameters(values: dict[str, dict[str, str]]) -> None:
    for parameter, required in SETPOINT_PARAMETERS.items():
        group, name = parameter.split(".")
        value = int(values.get(group, {}).get(name, required))
        if value != required:
            raise LinkError(
                f"the drone's parameter {parameter} is {value}, which changes what a setpoint "
                f"means: reboot it, or set the parameter to {required} in cfclient"
            )
