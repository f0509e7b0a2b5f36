"""The input that the bridge applied, as a function of time."""

import math
from collections import deque

from .signals import Applied, Input, finite

LENGTH = 512  # a dropout's worth at the highest rate


class AppliedHistory:
    """Between two states the bridge may have sent several inputs, or its answer late.

    Blaming the drone for the difference would bias the observer and fail the monitor.
    """

    def __init__(self, no_input: Input) -> None:
        self.latest = Applied(0.0, no_input)
        self._past: deque[Applied] = deque(maxlen=LENGTH)

    def add(self, applied: Applied) -> None:
        flying = finite(applied.u)
        if applied.t < self.latest.t or not flying:
            self._past.clear()
        if flying:
            self._past.append(applied)
        self.latest = applied

    def mean(self, start: float, end: float) -> Input:
        """The mean input between two stamps; NaN while the floor carries the drone."""
        if not (self._past and 0.0 < end - start < math.inf):
            return self.latest.u
        areas, until = [0.0] * len(self.latest.u), end
        for applied in reversed(self._past):
            since = start if applied is self._past[0] else max(applied.t, start)
            if since < until:
                for index, value in enumerate(applied.u):
                    areas[index] += value * (until - since)
                until = since
            if until == start:
                break
        return tuple(area / (end - start) for area in areas)
