"""The observer node's decisions: from mocap poses to the drone's state."""

import math
from dataclasses import dataclass

from ..core.observer import MAX_GAP, Observer
from .applied_history import AppliedHistory
from .pose_gate import Pose, PoseGate, PoseSettings
from .signals import Applied, DroneState, Fault, Quaternion, Vector

SILENCE = 0.1  # s without a state after which `fault` says why
APPLIED_TIMEOUT = 1.0  # s; after that the bridge is gone
LATERAL_SMOOTHING = 0.04  # s


@dataclass(frozen=True)
class Update:
    """A state, and exactly what the observer consumed to reach it."""

    state: DroneState
    z: float  # m
    applied: float  # N
    reset: bool


class Tracker:
    """The pose gate, the certificate's observer for height, and differences for x and y."""

    def __init__(self, observer: Observer, settings: PoseSettings) -> None:
        self._gate = PoseGate(settings)
        self._observer = observer
        self.reset()

    def reset(self) -> None:
        self._gate.reset()
        self._heard_at = self._updated_at = -math.inf
        self._applied = AppliedHistory()
        self._applied_at = -math.inf
        self._last: Pose | None = None
        self._was_airborne = False
        self._vx = self._vy = 0.0

    def on_applied(self, now: float, applied: Applied) -> None:
        self._applied.add(applied)
        self._applied_at = now

    def on_pose(
        self, now: float, stamp: float, position: Vector, orientation: Quaternion
    ) -> Update | None:
        thrust = self._applied.latest.delta_thrust
        airborne = math.isfinite(thrust) and abs(now - self._applied_at) < APPLIED_TIMEOUT
        self._heard_at = now
        pose = self._gate.accept(now, stamp, position, orientation, airborne)
        if pose is None:
            return None
        self._updated_at = now
        last, self._last = self._last, pose
        lifting = airborne and not self._was_airborne  # a replay can start from here
        self._was_airborne = airborne
        reset = pose.first or lifting or (last is not None and pose.t - last.t > MAX_GAP)
        if reset or last is None:
            self._observer.reset()
            self._vx = self._vy = 0.0
        else:
            self._follow_sideways(last, pose)
        since = last.t if last else pose.t
        applied = self._applied.mean(since, pose.t) if airborne else 0.0  # the floor balances it
        x, y, measured = pose.position
        z, vz = self._observer.update(pose.t, measured, applied)
        state = DroneState(pose.t, (x, y, z), (self._vx, self._vy, vz), pose.orientation)
        return Update(state, measured, applied, reset)

    def fault(self, now: float) -> Fault | None:
        """Why no states are coming, or None while they are."""
        if now - self._updated_at <= SILENCE:
            return None
        if now - self._heard_at <= SILENCE and self._gate.fault:
            return self._gate.fault
        return Fault("mocap-lost", "no pose arrives from the mocap")

    def _follow_sideways(self, last: Pose, pose: Pose) -> None:
        dt = pose.t - last.t
        span = dt + LATERAL_SMOOTHING
        self._vx += (pose.position[0] - last.position[0] - self._vx * dt) / span
        self._vy += (pose.position[1] - last.position[1] - self._vy * dt) / span
