"""The thrust that the bridge applied, as a function of time."""

import math
from collections import deque

from .signals import Applied

LENGTH = 512  # a dropout's worth at the highest rate


class AppliedHistory:
    """Between two states the bridge may have sent several thrusts, or its answer late.

    Blaming the drone for the difference would bias the observer and fail the monitor.
    """

    def __init__(self) -> None:
        self.latest = Applied(0.0)
        self._past: deque[Applied] = deque(maxlen=LENGTH)

    def add(self, applied: Applied) -> None:
        if applied.t < self.latest.t or math.isnan(applied.delta_thrust):
            self._past.clear()
        if math.isfinite(applied.delta_thrust):
            self._past.append(applied)
        self.latest = applied

    def mean(self, start: float, end: float) -> float:
        """The mean delta thrust between two stamps; NaN while the floor carries the drone."""
        if not (self._past and 0.0 < end - start < math.inf):
            return self.latest.delta_thrust
        area, until = 0.0, end
        for applied in reversed(self._past):
            since = max(applied.t, start)
            if since < until:
                area += applied.delta_thrust * (until - since)
                until = since
            if until == start:
                break
        return (area + applied.delta_thrust * (until - start)) / (end - start)
