"""The observer node's decisions: from mocap poses to the drone's state."""

import math
from dataclasses import dataclass

from ..core.observer import MAX_GAP
from .applied_history import AppliedHistory
from .mission import Mission
from .pose_gate import Pose, PoseGate, PoseSettings
from .signals import Applied, DroneState, Fault, Input, Quaternion, Vector, finite

SILENCE = 0.1  # s without a state after which `fault` says why
APPLIED_TIMEOUT = 1.0  # s; after that the bridge is gone
SMOOTHING = 0.04  # s


@dataclass(frozen=True)
class Update:
    """A state, and exactly what the observer consumed to reach it."""

    state: DroneState
    measured: tuple[float, ...]  # m, on the mission's axes
    applied: Input
    reset: bool


class Tracker:
    """The pose gate, the certificate's observer, and differences on the axes that it lacks."""

    def __init__(self, mission: Mission, settings: PoseSettings) -> None:
        self._gate = PoseGate(settings)
        self._mission, self._observer = mission, mission.observer()
        self.reset()

    def reset(self) -> None:
        self._gate.reset()
        self._heard_at = self._updated_at = -math.inf
        self._applied = AppliedHistory(self._mission.no_input)
        self._applied_at = -math.inf
        self._last: Pose | None = None
        self._was_airborne = False
        self._velocity = [0.0, 0.0, 0.0]

    def on_applied(self, now: float, applied: Applied) -> None:
        self._applied.add(applied)
        self._applied_at = now

    def on_pose(
        self, now: float, stamp: float, position: Vector, orientation: Quaternion
    ) -> Update | None:
        airborne = finite(self._applied.latest.u) and abs(now - self._applied_at) < APPLIED_TIMEOUT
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
            self._velocity = [0.0, 0.0, 0.0]
        else:
            self._follow(last, pose)
        since, axes = last.t if last else pose.t, self._mission.axes
        # The floor balances whatever is applied.
        applied = self._applied.mean(since, pose.t) if airborne else (0.0,) * len(axes)
        measured = self._mission.pick(pose.position)
        estimate = self._observer.update(pose.t, measured, applied)
        p, v = list(pose.position), self._velocity.copy()
        for index, axis in enumerate(axes):
            p[axis], v[axis] = estimate[index], estimate[len(axes) + index]
        state = DroneState(pose.t, (p[0], p[1], p[2]), (v[0], v[1], v[2]), pose.orientation)
        return Update(state, measured, applied, reset)

    def fault(self, now: float) -> Fault | None:
        """Why no states are coming, or None while they are."""
        if now - self._updated_at <= SILENCE:
            return None
        if now - self._heard_at <= SILENCE and self._gate.fault:
            return self._gate.fault
        return Fault("mocap-lost", "no pose arrives from the mocap")

    def _follow(self, last: Pose, pose: Pose) -> None:
        dt = pose.t - last.t
        for axis, speed in enumerate(self._velocity):
            step = pose.position[axis] - last.position[axis]
            self._velocity[axis] += (step - speed * dt) / (dt + SMOOTHING)
