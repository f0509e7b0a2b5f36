"""Turns what mocap drivers publish into poses that can be believed: z up, in metres, in order."""

import math
from dataclasses import dataclass

from .settings import Settings, setting
from .signals import Fault, Quaternion, Vector

MIN_SPACING = 2e-4  # s; closer stamps are a burst out of a buffer, not a measurement of time
FOREIGN_CLOCK = 1.0  # s; a first stamp further than this from now comes from another clock
MAX_ACCELERATION = 8.0  # m/s^2, allowed for between two poses
STAMP_SLACK = 0.04  # s by which a stamp taken on receipt may be off
COARSE_STEP = 1e-4  # m; a mocap that rounds to this or more repeats itself at rest
SPEED_MEMORY = 0.05  # s, smoothing of the speed that widens the jump test
REACQUIRE_AFTER = 0.5  # s without a good pose, on the ground only


@dataclass(frozen=True)
class PoseSettings(Settings):
    up_axis: str = setting("z", "The mocap's vertical axis", choices=("z", "y"))
    units: str = setting("m", "The mocap's unit of length", choices=("m", "mm"))
    use_receipt_time: bool = setting(False, "Ignore the stamps and time each pose on arrival")
    max_pose_age: float = setting(0.25, "Older poses are dropped, s", 0.01, 1.0)
    max_jump: float = setting(0.1, "A step beyond what the motion explains is a jump, m", 0.01, 1.0)


@dataclass(frozen=True)
class Pose:
    t: float  # s
    position: Vector  # m, z up
    orientation: Quaternion | None  # None where the mocap gave no usable one
    first: bool = False  # starts a new track: earlier poses say nothing about it


class PoseGate:
    """Accepts or rejects each pose; `fault` says why the latest was rejected."""

    def __init__(self, settings: PoseSettings) -> None:
        self.settings = settings
        self.reset()

    def reset(self) -> None:
        self.fault: Fault | None = None
        self._last_stamp = math.nan
        self._accepted_at = -math.inf
        self._previous: Pose | None = None  # the latest heard, whatever became of it
        self._restart()

    def _restart(self) -> None:
        self._last: Pose | None = None  # the latest pose passed on
        self._seen: Pose | None = None  # the latest believed, which a burst makes later
        self._stray: Vector | None = None  # where a track that jumped away is now
        self._clock_offset: float | None = None
        self._speed = 0.0

    def accept(
        self,
        now: float,
        stamp: float,
        position: Vector,
        orientation: Quaternion,
        airborne: bool = False,
    ) -> Pose | None:
        """The pose in our conventions, or None if it must not be used."""
        idle = now - self._accepted_at
        if idle < -self.settings.max_pose_age or (idle > REACQUIRE_AFTER and not airborne):
            self._restart()  # the clock jumped back, or someone moved the drone
        pose = Pose(
            self._time_of(now, stamp),
            self._to_world(position),
            self._to_rotation(orientation),
            first=self._last is None,
        )
        self.fault = self._check_values(pose, airborne) or self._check_time(now, pose.t)
        self.fault, self._previous = self.fault or self._check_motion(pose), pose
        if self.fault:
            return None
        last, self._seen = self._last, pose
        if last is not None:
            dt = pose.t - last.t
            if dt < MIN_SPACING:
                return None
            speed = math.dist(pose.position, last.position) / max(dt, 0.005)
            self._speed += (speed - self._speed) * min(1.0, dt / SPEED_MEMORY)
        self._last, self._accepted_at = pose, now
        return pose

    def _time_of(self, now: float, stamp: float) -> float:
        # Some drivers leave the stamp at zero, and one never updated it.
        unusable = stamp == 0.0 or stamp == self._last_stamp
        self._last_stamp = stamp
        if unusable or self.settings.use_receipt_time:
            whole, fraction = divmod(now - (self._clock_offset or 0.0), 1.0)
            return whole + round(fraction * 1e9) * 1e-9  # as a stamp holds it, for exact replay
        return stamp

    def _to_world(self, position: Vector) -> Vector:
        scale = 1e-3 if self.settings.units == "mm" else 1.0
        x, y, z = position[0] * scale, position[1] * scale, position[2] * scale
        return (x, -z, y) if self.settings.up_axis == "y" else (x, y, z)

    def _to_rotation(self, orientation: Quaternion) -> Quaternion | None:
        norm = math.hypot(*orientation)
        if not 0.9 < norm < 1.1:  # NaN from a single marker, zeros from an occlusion
            return None
        x, y, z, w = (part / norm for part in orientation)
        return (x, -z, y, w) if self.settings.up_axis == "y" else (x, y, z, w)

    def _check_values(self, pose: Pose, airborne: bool) -> Fault | None:
        if not all(map(math.isfinite, pose.position)):
            return Fault("mocap-invalid", "the mocap position is not a finite number")
        if not any(pose.position):
            return Fault("mocap-zeros", "the mocap reports exactly zero: the drone is occluded")
        repeated = any(
            old and (pose.position, pose.orientation) == (old.position, old.orientation)
            for old in (self._seen, None if airborne else self._previous)
        )
        if repeated and (airborne or not _coarse(pose.position)):
            return Fault("mocap-frozen", "the mocap repeats one pose exactly: the drone is hidden")
        return None

    def _check_time(self, now: float, t: float) -> Fault | None:
        age = now - t
        if self._clock_offset is None:
            self._clock_offset = age if abs(age) > FOREIGN_CLOCK else 0.0
        elif self._clock_offset:
            self._clock_offset = min(self._clock_offset, age)
        if abs(age - self._clock_offset) > self.settings.max_pose_age:
            return Fault(
                "mocap-stale",
                f"poses arrive {age:.2f} s after their stamps; if the mocap's clock differs, "
                "synchronise it or set use_receipt_time",
            )
        if self._last and t < self._last.t:
            return Fault("mocap-stale", "the pose stamps run backwards")
        return None

    def _check_motion(self, pose: Pose) -> Fault | None:
        if self._seen is None:
            return None
        dt = max(0.0, pose.t - self._seen.t)
        step = math.dist(pose.position, self._seen.position)
        slack = self.settings.max_jump + self._speed * STAMP_SLACK
        reach = slack + self._speed * dt + 0.5 * MAX_ACCELERATION * dt * dt
        # The reach grows with time, and must not grow into believing a swapped marker.
        stray = self._stray and math.dist(pose.position, self._stray) < slack
        if stray or step > reach:
            self._stray = pose.position
            return Fault("mocap-jump", f"the mocap position jumped by {step:.2f} m")
        self._stray = None
        return None


def _coarse(position: Vector) -> bool:
    return all(abs(math.remainder(part, COARSE_STEP)) < COARSE_STEP / 200 for part in position)
