"""The drone's heading and tilt, from the mocap where it has them and from the drone otherwise."""

import math
from dataclasses import dataclass

from ..links.interface import Telemetry
from .signals import DroneState, heading, tilt_cosine

MIN_TILT_COSINE = 0.85  # compensating for more would follow a bad attitude upwards


@dataclass(frozen=True)
class Attitude:
    yaw: float  # rad, in the mocap's frame
    cosine: float  # the share of the thrust that points up
    lift: float  # g, the upward part of what the accelerometer feels; NaN if unknown


class AttitudeSource:
    def __init__(self) -> None:
        self._yaw_offset: float | None = None  # the drone counts yaw from where it was switched on

    def read(self, state: DroneState | None, own: Telemetry | None) -> Attitude:
        yaw, cosine, felt = 0.0, 1.0, math.nan
        if own and math.isfinite(own.roll + own.pitch + own.yaw):
            yaw, cosine, felt = own.yaw, math.cos(own.roll) * math.cos(own.pitch), own.acceleration
        if state and state.orientation:
            self._yaw_offset = heading(state.orientation) - yaw
            cosine = tilt_cosine(state.orientation)
        elif self._yaw_offset is None:
            self._yaw_offset = -yaw  # with a single marker the drone must start facing +x
        cosine = max(cosine, MIN_TILT_COSINE)
        return Attitude(yaw + self._yaw_offset, cosine, felt * cosine)
