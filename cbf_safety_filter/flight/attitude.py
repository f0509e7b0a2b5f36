"""The drone's heading and tilt, from the mocap where it has them and from the drone otherwise."""

import math
from dataclasses import dataclass

from ..links.interface import Telemetry
from .signals import DroneState, heading, tilt_cosine

MIN_TILT_COSINE = 0.85  # compensating for more would follow a bad attitude upwards
TILT_OVERSHOOT = 1.2  # of the greatest tilt that is asked for
YAW_RESET = 0.5  # rad; a step this large is the drone's estimator starting afresh, not a turn


@dataclass(frozen=True)
class Attitude:
    yaw: float  # rad, in the mocap's frame
    cosine: float  # the share of the thrust that points up
    lift: float  # g, the upward part of what the accelerometer feels; NaN if unknown


class AttitudeSource:
    def __init__(self, max_tilt: float) -> None:
        self._least_cosine = min(MIN_TILT_COSINE, math.cos(min(TILT_OVERSHOOT * max_tilt, 1.0)))
        self._own_yaw = 0.0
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
        elif abs(math.remainder(yaw - self._own_yaw, math.tau)) > YAW_RESET:
            self._yaw_offset += self._own_yaw - yaw
        cosine, self._own_yaw = max(cosine, self._least_cosine), yaw
        return Attitude(yaw + self._yaw_offset, cosine, felt * cosine)
