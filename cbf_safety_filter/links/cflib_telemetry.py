"""Turns the firmware's log variables into `Telemetry`."""

import math
import time
from collections.abc import Callable
from typing import Any

from .cflib_session import Session
from .interface import TELEMETRY_PERIOD, Estimator, SupervisorInfo, Telemetry, Vector

ESTIMATOR = "stabilizer.estimator"
POSITION_PERIOD = 0.1  # s
LOCKED_BIT_SINCE = 7  # the protocol of firmware 2023.11
LOCK_SHOWS_AFTER = 0.3  # s; on its way to ready, the supervisor passes states that look the same

_STATE = (
    "pm.vbat",
    "supervisor.info",
    "stateEstimate.roll",
    "stateEstimate.pitch",
    "stateEstimate.yaw",
    "acc.z",
)
_POSITION = ("stateEstimate.x", "stateEstimate.y", "stateEstimate.z")  # one packet cannot hold all
_UNLOCKED = SupervisorInfo.CAN_ARM | SupervisorInfo.CAN_FLY | SupervisorInfo.TUMBLED


class TelemetryReader:
    def __init__(self, session: Session, clock: Callable[[], float]) -> None:
        self.latest: Telemetry | None = None
        self.booted_at = math.nan  # s of wall time, but for the wrap of the drone's counter
        self._session, self._clock = session, clock
        self._position: Vector | None = None
        self._unlocked_at = time.monotonic()
        session.start_log(_POSITION, POSITION_PERIOD, self._on_position)
        session.start_log(_STATE, TELEMETRY_PERIOD, self._on_state)

    @property
    def settled(self) -> bool:
        """Whether the supervisor has made up its mind."""
        decided = _UNLOCKED | SupervisorInfo.LOCKED | SupervisorInfo.CRASHED
        return self.latest is not None and bool(self.latest.supervisor & decided)

    def _on_position(self, _uptime: float, values: dict[str, Any]) -> None:
        x, y, z = (values[name] for name in _POSITION)
        self._position = x, y, z

    def _on_state(self, uptime: float, values: dict[str, Any]) -> None:
        battery, info, roll, pitch, yaw, acceleration = (values[name] for name in _STATE)
        kalman = self._session.parameters.get(ESTIMATOR) == Estimator.KALMAN
        self.booted_at = time.time() - uptime
        self.latest = Telemetry(
            t=self._clock(),
            battery=battery,
            supervisor=self._with_lock(SupervisorInfo(info)),
            roll=math.radians(roll),
            pitch=-math.radians(pitch),  # the firmware's pitch is against the right-hand rule
            yaw=math.radians(yaw),
            acceleration=acceleration,
            position=self._position,
            estimator=Estimator.KALMAN if kalman else Estimator.COMPLEMENTARY,
        )

    def _with_lock(self, info: SupervisorInfo) -> SupervisorInfo:
        """Old firmware has no bit for it: an upright drone that arms itself, yet cannot arm."""
        old = self._session.platform.get_protocol_version() < LOCKED_BIT_SINCE
        if not old or info & _UNLOCKED or SupervisorInfo.AUTO_ARM not in info:
            self._unlocked_at = time.monotonic()
        elif time.monotonic() - self._unlocked_at > LOCK_SHOWS_AFTER:
            return info | SupervisorInfo.LOCKED
        return info
