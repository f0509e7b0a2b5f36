"""A motion-capture system: noisy poses, and the ways in which real ones fail."""

import math
import random
from dataclasses import dataclass, replace

from .quadrotor import Quadrotor, Vector

MOCAP_FAULTS = ("lost", "zeros", "frozen", "jump", "nan-quaternion")
MARKER_SPREAD = 0.1  # m; position noise over this distance is the noise of a quaternion component


@dataclass(frozen=True)
class MocapPose:
    t: float  # s
    position: Vector  # m
    quaternion: tuple[float, float, float, float]  # x, y, z, w


class Mocap:
    """`noise` is a standard deviation in metres. A `fault` holds until it is set to None."""

    def __init__(self, noise: float, seed: int = 0) -> None:
        self.fault: str | None = None
        self.jump: Vector = (0.0, 0.0, 0.5)  # m, as when another body's markers are taken
        self._noise = noise
        self._random = random.Random(f"mocap {seed}")
        self._last_good: MocapPose | None = None

    def measure(self, t: float, quadrotor: Quadrotor) -> MocapPose | None:
        pose = self._noisy_pose(t, quadrotor)
        match self.fault:
            case None:
                self._last_good = pose
                return pose
            case "lost":
                return None
            case "zeros":  # vicon_receiver, when the body is occluded
                return MocapPose(t, (0.0, 0.0, 0.0), (0.0, 0.0, 0.0, 0.0))
            case "frozen":  # a relay that repeats the last pose with new stamps
                self._last_good = self._last_good or pose
                return replace(self._last_good, t=t)
            case "jump":
                x, y, z = (a + b for a, b in zip(pose.position, self.jump, strict=True))
                return replace(pose, position=(x, y, z))
            case "nan-quaternion":  # single-marker tracking
                return replace(pose, quaternion=(math.nan, math.nan, math.nan, math.nan))
        raise ValueError(f"unknown mocap fault {self.fault!r}; choose from {MOCAP_FAULTS}")

    def _noisy_pose(self, t: float, quadrotor: Quadrotor) -> MocapPose:
        gauss = self._random.gauss
        x, y, z = (gauss(value, self._noise) for value in quadrotor.position)
        q = [gauss(value, self._noise / MARKER_SPREAD) for value in quadrotor.quaternion]
        qx, qy, qz, qw = (value / math.hypot(*q) for value in q)
        return MocapPose(t, (x, y, z), (qx, qy, qz, qw))
