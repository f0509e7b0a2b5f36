"""What a policy may send, and the tracking laws that turn each kind into the filter's input."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any

import numpy as np

from ..core.observer import MAX_GAP
from ..room.tilt import to_acceleration
from .autopilot import MAX_YAW_RATE, Autopilot, turn_rate
from .mission import Mission
from .signals import DroneState, Fault, Input, Vector, capped, clip, finite, heading

HUGE = 1e6  # any larger number means the same, and could overflow


class Kind(str, Enum):
    ACCELERATION = "acceleration"  # m/s^2, world axes
    VELOCITY = "velocity"  # m/s, world axes
    POSITION = "position"  # m
    ATTITUDE = "attitude"  # roll and pitch in rad, and the total thrust in N
    DELTA_THRUST = "delta_thrust"  # N, in the last place

    @property
    def topic(self) -> str:
        return f"policy/{self.value}"


@dataclass(frozen=True)
class Wish:
    kind: Kind
    vector: Vector
    yaw_rate: float | None = None  # rad/s
    heading: float | None = None  # rad; with neither, the heading is held

    @classmethod
    def of(cls, u: Any) -> "Wish":
        """A problem's own input: one number, or three. A `Wish` stays what it is."""
        if isinstance(u, cls):
            return u
        *sideways, vertical = np.ravel(u).astype(float).tolist()
        if not sideways:
            return cls(Kind.DELTA_THRUST, (0.0, 0.0, vertical))
        return cls(Kind.ACCELERATION, (sideways[0], sideways[1], vertical))

    @property
    def valid(self) -> bool:
        return finite((*self.vector, self.yaw_rate or 0.0, self.heading or 0.0))


STAY = Wish(Kind.VELOCITY, (0.0, 0.0, 0.0))


class Inbox:
    """The policy's latest wish, or what is wrong with the policy."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self.keyboard = False  # one is connected, which speaks only when a key is pressed
        self.forget()

    def forget(self) -> None:
        self._latest = STAY
        self._heard_at = dict.fromkeys(Kind, -math.inf)
        self._valid_at = self._rivals_at = -math.inf
        self._rivals = ""

    def add(self, now: float, wish: Wish) -> None:
        # A policy may change to another kind. Changing back at once means that there are two.
        last = self._latest.kind
        if wish.kind is not last and self._fresh(now, self._heard_at[wish.kind]):
            names = sorted(kind.topic for kind in (last, wish.kind))
            self._rivals, self._rivals_at = " and ".join(names), now
        self._latest, self._heard_at[wish.kind] = wish, now
        if wish.valid:
            self._valid_at = now

    def wish(self, now: float) -> Wish | None:
        if self._fresh(now, self._rivals_at):
            return None
        if self._fresh(now, self._heard_at[self._latest.kind]):
            return self._latest if self._latest.valid else None
        return STAY if self.keyboard and self._latest.kind is Kind.VELOCITY else None

    def fault(self, now: float) -> Fault | None:
        if self._fresh(now, self._rivals_at):
            return Fault("policy-conflict", f"{self._rivals} are both being published")
        if self._fresh(now, self._valid_at) or self.wish(now):
            return None
        if self._fresh(now, self._heard_at[self._latest.kind]):
            return Fault("policy-nan", "the policy's input is NaN or infinite")
        kinds = [kind for kind in Kind if self._heard_at[kind] > -math.inf] or Kind
        names = ", ".join(kind.topic for kind in kinds)
        return Fault("policy-silent", f"the policy is silent on {names}")

    def _fresh(self, now: float, then: float) -> bool:
        return now - then <= self._timeout


class Follower:
    """Tracks with the bridge's own laws. They learn the trim from the input that was applied, so
    a wish that the filter refuses winds nothing up.
    """

    def __init__(self, mission: Mission) -> None:
        self._mission = mission
        self._pilot: Autopilot | None = None
        self._spot: Vector | None = None
        self._yaw = 0.0
        self._t = math.nan

    def follow(
        self, wish: Wish | None, state: DroneState, applied: Input, flying: bool
    ) -> tuple[Input, float]:
        """The input and the yaw rate; NaN for none. `flying` says that they will be applied."""
        dt, self._t = state.t - self._t, state.t
        if self._pilot and finite(applied) and 0.0 < dt < MAX_GAP:
            self._pilot.advance(dt, self._mission.to_acceleration(applied), math.nan, state)
        else:
            self._pilot = Autopilot(self._mission, state)
        # With a single marker the drone faces +x throughout, as its yaw is then held.
        self._yaw = heading(state.orientation) if state.orientation else 0.0
        if not (flying and self._spot and wish and wish.kind is Kind.DELTA_THRUST):
            self._spot = state.position
        mission, yaw_rate = self._mission, math.nan
        if wish is None:
            return mission.no_input, math.nan
        if wish.kind is Kind.DELTA_THRUST and not mission.room:
            return (wish.vector[2],), math.nan
        turns = mission.room and state.orientation
        if turns and wish.heading is not None:
            yaw_rate = turn_rate(wish.heading, self._yaw)
        elif turns and wish.yaw_rate:
            yaw_rate = clip(wish.yaw_rate, MAX_YAW_RATE)
        wanted = mission.guarded_part(self._acceleration(wish, self._pilot, self._spot))
        return mission.to_input(wanted), yaw_rate

    def _acceleration(self, wish: Wish, pilot: Autopilot, spot: Vector) -> Vector:
        mission = self._mission
        x, y, z = capped([clip(part, 1e300) for part in wish.vector], HUGE)
        match wish.kind:
            case Kind.VELOCITY:
                return self._at_velocity((x, y, z), pilot)
            case Kind.POSITION:
                return self._at_velocity(pilot.approach((x, y, z)), pilot)
            case Kind.ATTITUDE:
                lift = max(z, 0.0) / mission.mass
                return to_acceleration(x, y, self._yaw, lift, mission.gravity)
            case Kind.DELTA_THRUST:
                held = self._at_velocity((*pilot.approach(spot)[:2], 0.0), pilot)
                limits = mission.vertical  # or an absurd thrust would drown the hold
                return held[0], held[1], min(max(z / mission.mass, limits[0]), limits[1])
        return x, y, z

    def _at_velocity(self, velocity: Sequence[float], pilot: Autopilot) -> Vector:
        allowed = capped(self._mission.guarded_part(velocity), self._mission.max_speed)
        return pilot.command(pilot.catch_up(allowed))
