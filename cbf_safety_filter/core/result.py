"""What a filter call returns."""

from enum import Enum
from typing import NamedTuple

from .arrays import Array


class Status(str, Enum):
    PASSED = "passed"
    CLIPPED = "clipped"
    FILTERED = "filtered"
    SMOOTHED = "smoothed"
    OUTSIDE = "outside"
    INFEASIBLE = "infeasible"
    INVALID_INPUT = "invalid_input"
    INVALID_STATE = "invalid_state"
    SOLVER_FAILED = "solver_failed"

    def __str__(self) -> str:
        return self.value

    @property
    def reason(self) -> str:
        return _REASONS[self]

    @property
    def ok(self) -> bool:
        """The state is in the certified set, the policy is sane and the condition is met."""
        return self in (Status.PASSED, Status.CLIPPED, Status.FILTERED, Status.SMOOTHED)


_REASONS = {
    Status.PASSED: "the policy's input is admissible",
    Status.CLIPPED: "the policy's input was cut to the input limits",
    Status.FILTERED: "the policy's input was changed to meet the barrier condition",
    Status.SMOOTHED: "the input is returning gradually to the policy's",
    Status.OUTSIDE: "the state is outside the certified set or its domain",
    Status.INFEASIBLE: "no input meets the barrier condition; this is the least unsafe one",
    Status.INVALID_INPUT: "the policy's input is not finite; the resting input was filtered",
    Status.INVALID_STATE: "the state is not finite; the policy's input was ignored",
    Status.SOLVER_FAILED: "the solver failed; this is the safest input found",
}


class _Answer(NamedTuple):
    u: Array  # (m,) always finite and inside the limits
    status: Status
    h: float  # at the given state; the certified set is h >= level
    margin: float  # bound + gamma at u, >= 0 where the condition is met


class FilterResult(_Answer):
    """Unpacks as (u, status, h, margin). Of several barriers, h is the least."""

    active: tuple[str, ...] = ()  # the names of the barriers that changed the input

    def naming(self, active: tuple[str, ...]) -> "FilterResult":
        self.active = active
        return self
