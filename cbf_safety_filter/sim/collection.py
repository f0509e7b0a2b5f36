"""The data-collection flight: it tracks a path, with sinusoids added to each input.

Without the feedback the drone drifts into the floor. Without the sinusoids the input is a
function of the state, and its gain cannot be told from the drift.
"""

import math
import random
from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array
from ..core.problem import Problem
from ..core.systems import VerticalQuadrotor
from ..room import Room, room_of
from .flying import quadrotor

TONES = (0.45, 1.0, 2.1)  # Hz
LOUDNESS = 0.08  # of the input range, for each tone


class CollectionPolicy:
    """Begins wherever the drone is when it is first called."""

    def __init__(self, problem: Problem, seed: int = 0) -> None:
        system, self._inputs, rng = quadrotor(problem), problem.inputs, random.Random(seed)
        self._scale = system.mass if isinstance(system, VerticalQuadrotor) else 1.0
        room, size = room_of(problem), problem.inputs.size
        self._path = _Dashes(problem, room, rng) if room else _Spiral(problem, rng)
        self._loudness = LOUDNESS * (self._inputs.upper - self._inputs.lower) * self._path.dither
        tones = [
            [(math.tau * f * rng.uniform(0.85, 1.15), rng.uniform(0.0, math.tau)) for f in TONES]
            for _ in range(size)
        ]
        self._rates, self._phases = np.array(tones).transpose(2, 0, 1)
        self._start: float | None = None
        self._previous, self._integral = 0.0, np.zeros(size)

    def __call__(self, t: float, x: Sequence[float]) -> float | list[float]:
        if self._start is None:
            self._start = t
        t -= self._start
        position, velocity = np.reshape(x, (2, -1))
        goal, speed, acceleration = self._path.at(t, position)
        dt, self._previous = min(max(t - self._previous, 0.0), 0.1), t
        error = goal - position
        self._integral = np.minimum(np.maximum(self._integral + 1.5 * error * dt, -1.0), 1.0)
        u = self._scale * (acceleration + 4.0 * error + 3.0 * (speed - velocity) + self._integral)
        tones = np.sin(self._rates * t + self._phases).sum(axis=1)
        u = self._inputs.clamp(u + self._path.boldness(t) * self._loudness * tones)
        return float(u[0]) if len(u) == 1 else u.tolist()


class _Spiral:
    """Through a set of heights and climb rates, and just past its boundary."""

    REACH = 1.05  # of the set's extent
    SWEEP = 30.0  # s, for the spiral to go out and come back
    dither = 1.0

    def __init__(self, problem: Problem, rng: random.Random) -> None:
        low, high = problem.barrier.bounding_box() or problem.bounds()
        self._middle = float(low[0] + high[0]) / 2
        height, speed = ((high - low) / 2).tolist()
        self._amplitude, self._frequency = self.REACH * height, speed / height
        self._phase = rng.uniform(0.0, math.tau)

    def boldness(self, t: float) -> float:
        return 1.0

    def at(self, t: float, position: Array) -> tuple[float, float, float]:
        step = 0.05
        before, z, after = (self._height(t + shift) for shift in (-step, 0.0, step))
        return z, (after - before) / (2 * step), (after - 2 * z + before) / step**2

    def _height(self, t: float) -> float:
        """The radius dwells near 1, so that every flight circles the boundary."""
        radius = math.tanh(4 * math.sin(math.pi * t / self.SWEEP) ** 2)
        return self._middle + self._amplitude * radius * math.sin(self._frequency * t + self._phase)


class _Dashes:
    """Straight dashes from rest to rest through a room's open space, along each axis in turn."""

    CLEARANCE = 0.5  # m, of the path; a cramped room gets less, and a gentler flight
    SPEED_SHARE = 0.8  # of the room's speed limit
    INPUT_SHARE = 0.55  # of the limits; the feedback and the sinusoids need the rest
    WARM_UP = 4.0  # s
    LEAD = 0.15  # s by which the acceleration is asked for early, for a typical lag

    def __init__(self, problem: Problem, room: Room, rng: random.Random) -> None:
        self._room, self._rng = room, rng
        self._guarded = np.isin(range(3), room.guarded)
        self._clearance = min(self.CLEARANCE, 0.7 * float(room.grid_clearance.max()))
        self._spots = room.grid[room.grid_clearance >= self._clearance]
        cramped = self._clearance / self.CLEARANCE
        self.dither = 0.8 * cramped * self._guarded
        limits = np.minimum(problem.inputs.upper, -problem.inputs.lower)
        self._limits = self.INPUT_SHARE * cramped * limits
        self._dashes: list[tuple[float, float, Array, Array]] = []  # start, duration, from, to
        self._turns = rng.randrange(3)

    def boldness(self, t: float) -> float:
        return min(1.0, 0.3 + t / self.WARM_UP)

    def at(self, t: float, position: Array) -> tuple[Array, Array, Array]:
        if not self._dashes:
            self._dashes = [(0.0, 2 * self.LEAD, position, position)]
        while (end := sum(self._dashes[-1][:2])) < t + self.LEAD:
            self._dashes = [self._dashes[-1], self._plan(end, self._dashes[-1][3])]
        return *self._sample(t)[:2], self._sample(t + self.LEAD)[2]

    def _sample(self, t: float) -> tuple[Array, Array, Array]:
        start, duration, origin, goal = self._dashes[-1 if t >= self._dashes[-1][0] else 0]
        rate, half = math.pi / duration, (goal - origin) / 2
        cosine, sine = math.cos(rate * (t - start)), math.sin(rate * (t - start))
        return origin + half * (1 - cosine), half * (rate * sine), half * (rate**2 * cosine)

    def _plan(self, start: float, origin: Array) -> tuple[float, float, Array, Array]:
        """The longest clear dash along this turn's axis. Each axis gets one there and one back."""
        room, self._turns = self._room, self._turns + 1
        axis = room.guarded[self._turns // 2 % len(room.guarded)]
        spots = self._spots[self._rng.choices(range(len(self._spots)), k=60)]
        goals = np.vstack([np.where(self._guarded, spots, origin), origin])
        lines = origin + np.linspace(0.0, 1.0, 40)[:, None, None] * (goals - origin)
        clearance = room.clearance(lines).reshape(lines.shape[:2])
        clear = clearance.min(axis=0) >= min(self._clearance, clearance[0, 0]) - 0.02
        moves = np.abs(goals - origin)
        best = np.argmax(
            np.where(clear, moves[:, axis] - 0.2 * moves.sum(axis=1) + moves.any(axis=1), -np.inf)
        )
        half = moves[best] / 2 + 1e-9
        rate = min(
            math.sqrt(self.boldness(start) / np.linalg.norm(half / self._limits)),
            self.SPEED_SHARE * room.max_speed / float(np.linalg.norm(half)),
            math.pi,
        )
        return start, math.pi / rate, origin, goals[best]
