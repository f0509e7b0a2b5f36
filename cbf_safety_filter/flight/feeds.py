"""What the bridge has heard from the observer and the filter, and whether it is still fresh."""

import math

from .settings import FlightSettings
from .signals import Command, DroneState, Fault, finite

ABSURD = 1e4  # m or m/s
STEADY_TIME, STEADY_GAP = 0.5, 0.1  # s
LASTING = 0.5  # s after which a gap is put down to a cause
COMPLAINT_LIFETIME = 0.4  # s; the observer repeats a complaint ten times a second


class Feeds:
    """Ages count from arrival on the bridge's clock, so no two clocks need agree."""

    def __init__(self, settings: FlightSettings) -> None:
        self._settings = settings
        self.forget()

    def forget(self) -> None:
        self._state: DroneState | None = None
        self._command: Command | None = None
        self._complaint: Fault | None = None
        self._state_at = self._command_at = self._complaint_at = -math.inf
        self._steady_since = math.inf
        self._longest = [0.0, 0.0]

    def on_state(self, now: float, state: DroneState) -> None:
        numbers = (*state.position, *state.velocity, *(state.orientation or ()))
        if all(abs(number) < ABSURD for number in numbers):  # NaN fails this too
            self._note_silences(now)
            if now - self._state_at > STEADY_GAP:
                self._steady_since = now
            self._state, self._state_at = state, now

    def on_command(self, now: float, command: Command) -> None:
        if finite(command.u):
            self._note_silences(now)
            # An answer to an older state than ours was born that much older.
            behind = max(0.0, self._state.t - command.t) if self._state else 0.0
            self._command, self._command_at = command, now - behind

    def on_complaint(self, now: float, fault: Fault) -> None:
        """The observer is alive, and says why it has no state."""
        self._complaint, self._complaint_at = fault, now

    def state(self, now: float) -> DroneState | None:
        return self._state if now - self._state_at <= self._settings.stale_after else None

    def command(self, now: float) -> Command | None:
        return self._command if now - self._command_at <= self._settings.stale_after else None

    def steady(self, now: float) -> bool:
        """States have been coming without a gap, not just one by luck."""
        return now - self._steady_since >= STEADY_TIME

    def silences(self, now: float) -> list[float]:
        """The longest waits for a state and for a command since this was last asked, in s."""
        self._note_silences(now)
        longest, self._longest = self._longest, [0.0, 0.0]
        return longest

    def fault(self, now: float) -> Fault | None:
        """The cause of a gap that lasts."""
        limit = max(LASTING, self._settings.dropout_limit)
        if now - self._state_at > limit:
            if now - self._complaint_at < COMPLAINT_LIFETIME:
                return self._complaint
            return Fault("observer-dead", "the observer is silent")
        if self._state_at - self._command_at > limit:
            return Fault("filter-dead", "the safety filter does not answer the observer's states")
        return None

    def _note_silences(self, now: float) -> None:
        unanswered = self._state_at - max(self._command_at, self._steady_since)
        waits = (now - self._state_at, unanswered)
        self._longest = [max(pair) for pair in zip(self._longest, waits, strict=True)]
