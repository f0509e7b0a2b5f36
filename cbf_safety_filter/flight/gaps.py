"""Gaps in poses, commands and radio: which are covered, and what the drone flew meanwhile."""

import math
from collections import deque
from collections.abc import Sequence

from ..links.interface import TELEMETRY_PERIOD
from .mission import Mission
from .settings import FlightSettings
from .signals import Fault, Vector

# A gap of one kind looks like those after it too, so only the first is named.
GAPS = {
    "bridge-paused": "the bridge did not run",
    "radio-gap": "the drone was not heard",
    "pose-gap": "no pose came",
    "command-gap": "the filter did not answer",
}
PRESUMED_LOST = 2.5 * TELEMETRY_PERIOD  # s of silence, after which no setpoint counts as delivered
LEVELS_OUT = 0.5  # s without a setpoint, after which the firmware keeps only the thrust


class GapWatch:
    """A gap is a wait beyond the one control period that there always is."""

    def __init__(self, mission: Mission, settings: FlightSettings) -> None:
        self._covered, self._period = mission.gap, mission.period
        self._tolerated = settings.dropout_limit or mission.gap
        self._open = False

    def check(self, waits: Sequence[float]) -> tuple[Fault | None, Fault | None]:
        """For waits in the order of `GAPS`: a new gap to report, and one to land for."""
        uncovered = self._first_beyond(waits, min(self._covered, self._tolerated))
        new, self._open = None if self._open else uncovered, uncovered is not None
        return new, self._first_beyond(waits, self._tolerated)

    def _first_beyond(self, waits: Sequence[float], limit: float) -> Fault | None:
        for (name, what), wait in zip(GAPS.items(), waits, strict=True):
            if wait > limit + self._period + 1e-6:
                lasted = f" for {wait:.2f} s" if math.isfinite(wait) else ""
                return Fault(name, f"{what}{lasted}; the longest gap allowed is {limit:g} s")
        return None


class Delivery:
    """The drone holds the last setpoint that reached it. Its replies show which one that was."""

    def __init__(self) -> None:
        self._sent: deque[tuple[float, Vector]] = deque()

    def acting(self, now: float, sent: Vector, silence: float) -> Vector:
        """What the drone flies from now on, having been unheard for `silence` seconds."""
        self._sent.append((now, sent))
        cut_at = now - silence + TELEMETRY_PERIOD / 2
        while len(self._sent) > 1 and self._sent[1][0] <= cut_at:
            self._sent.popleft()
        if silence <= PRESUMED_LOST:
            return sent
        held = self._sent[0][1]
        return held if silence <= LEVELS_OUT else (0.0, 0.0, held[2])
