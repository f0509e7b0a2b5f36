"""The firmware's supervisor, after supervisor.c and supervisor_state_machine.c of 2026.08."""

import enum
import math

from ..links.interface import SupervisorInfo

PERIOD = 0.04  # s; at most one transition each
LEVEL_OUT_AFTER = 0.5  # s without a setpoint
SHUT_DOWN_AFTER = 2.0  # s without a setpoint
KEEP_ALIVE_LIMIT = 1.0  # s
FLYING_HYSTERESIS = 2.0  # s
PREFLIGHT_TIMEOUT = 30.0  # s
LANDING_TIMEOUT = 3.0  # s
TILTED_BELOW, TILTED_LIMIT = 0.5, 1.0  # g, s
FREE_FALL_BELOW = 0.1  # g


class State(enum.Enum):
    CHECKING = enum.auto()
    CAN_ARM = enum.auto()
    READY = enum.auto()
    FLYING = enum.auto()
    LEVEL_OUT = enum.auto()
    LANDED = enum.auto()
    CRASHED = enum.auto()
    LOCKED = enum.auto()


_AIRBORNE = (State.FLYING, State.LEVEL_OUT)
_CAN_FLY = (State.READY, State.LANDED, *_AIRBORNE)


class Supervisor:
    def __init__(self, auto_arm: bool) -> None:
        self.state = State.CHECKING
        self.armed = False
        self.stop_requested = False
        self.kept_alive_at = math.inf  # the emergency watchdog starts at the first keep-alive
        self._auto_arm = auto_arm
        self._tumbled = False
        self._entered_at = 0.0
        self._upright_at = 0.0
        self._thrust_at = -math.inf

    @property
    def can_fly(self) -> bool:
        return self.state in _CAN_FLY

    @property
    def info(self) -> SupervisorInfo:
        bits = {
            SupervisorInfo.CAN_ARM: self.state is State.CAN_ARM,
            SupervisorInfo.ARMED: self.armed,
            SupervisorInfo.AUTO_ARM: self._auto_arm,
            SupervisorInfo.CAN_FLY: self.can_fly,
            SupervisorInfo.FLYING: self.state in _AIRBORNE,
            SupervisorInfo.TUMBLED: self._tumbled,
            SupervisorInfo.LOCKED: self.state is State.LOCKED,
            SupervisorInfo.CRASHED: self.state is State.CRASHED,
        }
        return SupervisorInfo(sum(bit.value for bit, is_set in bits.items() if is_set))

    def keep_alive(self, t: float) -> None:
        self.kept_alive_at = t

    def request_stop(self) -> None:
        self.stop_requested = True

    def request_arming(self, armed: bool) -> None:
        if not armed or self.state is State.CAN_ARM:
            self.armed = armed

    def update(self, t: float, setpoint_age: float, motors_on: bool, acceleration: float) -> None:
        """One of the 25 Hz steps. `acceleration` is the accelerometer's z, in g."""
        if motors_on:
            self._thrust_at = t
        if acceleration >= TILTED_BELOW or abs(acceleration) < FREE_FALL_BELOW:
            self._upright_at = t
        self._tumbled = t - self._upright_at > TILTED_LIMIT
        state = self._next_state(t, setpoint_age)
        if state is not self.state:
            self.state, self._entered_at = state, t
            if not self.can_fly:
                self.armed = self._auto_arm and state is State.CAN_ARM

    def _next_state(self, t: float, setpoint_age: float) -> State:
        flying = t - self._thrust_at < FLYING_HYSTERESIS
        waited = t - self._entered_at
        if self.state is State.LANDED:  # the one state that does not look at the emergency stop
            if waited > LANDING_TIMEOUT or not self.armed:
                return State.CHECKING
            return State.FLYING if flying else State.LANDED
        if self.stop_requested or t - self.kept_alive_at >= KEEP_ALIVE_LIMIT:
            return State.LOCKED
        if self.state in _AIRBORNE:
            return self._next_airborne_state(flying, setpoint_age)
        if self.state in (State.CRASHED, State.LOCKED):
            return self.state
        if self._tumbled:
            return State.CHECKING
        if self.state is State.READY:
            if waited > PREFLIGHT_TIMEOUT or not self.armed:
                return State.CHECKING
            return State.FLYING if flying else State.READY
        return State.READY if self.armed else State.CAN_ARM

    def _next_airborne_state(self, flying: bool, setpoint_age: float) -> State:
        if setpoint_age > SHUT_DOWN_AFTER:
            return State.LOCKED
        if self.state is State.LEVEL_OUT:  # never leads to LANDED, so silence here ends in a lock
            if self._tumbled:
                return State.LOCKED
            return State.LEVEL_OUT if setpoint_age > LEVEL_OUT_AFTER else State.FLYING
        if self._tumbled:
            return State.CRASHED
        if not self.armed:
            return State.CHECKING
        if setpoint_age > LEVEL_OUT_AFTER:
            return State.LEVEL_OUT
        return State.FLYING if flying else State.LANDED
