"""A seeded campaign of hostile flights, judged on the true state."""

import math
import random
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from tqdm import tqdm

from ..core.arrays import Array
from ..core.certificate import Certificate
from ..core.errors import InputError
from ..room import room_of
from .closed_loop import Gaps, Trajectory, simulate
from .envelope import CoveredDrones
from .flying import PlantFactory, hovering
from .hostile import full_push, hostile_names, hostile_policy, opposite_pushes, steps
from .modelled import Modelled, central, is_drone, starts, states_in_set
from .plant import DroneParameters
from .policies import Policy, constant, middle
from .variants import make_controller

SEARCH_SHARE = 0.2  # of the flights
START_DEPTH = 0.1  # flights start at rest, at least this share of the way in from the boundary
REACH_TIME = 20.0  # s
CHATTER_TIME = 30.0  # s
DRONES_ONLY = ("reach", "contacts", "min_clearance", "top_speed")  # of a `Summary`
_CELLS = 24  # per axis, for the share of the set that was used


@dataclass(frozen=True)
class Summary:
    flights: int
    violations: int  # flights whose true h fell below the certified level, or that hit something
    min_h: float
    worst_policy: str
    usable: float  # share of the certified set that some flight visited
    interventions: float  # share of control steps
    reach: float | None  # of a push along the first axis: share of the way to the last rest
    jumps: int  # the most input jumps under a steady push either way
    contacts: int  # flights that touched a wall, an obstacle or the floor
    min_clearance: float  # m, from those
    infeasible: int  # control steps at which no input met the condition
    top_speed: float  # m/s
    left_domain: int  # flights that ended there


@dataclass(frozen=True)
class _Case:
    drone: DroneParameters
    seed: int
    start: list[float]


class Campaign:
    """Each variant meets the same drones, winds and policies; only the search adapts to it."""

    def __init__(
        self,
        certificate: Certificate,
        envelope: CoveredDrones | None = None,
        duration: float = 10.0,
        seed: int = 0,
        plant: PlantFactory = hovering,
    ) -> None:
        self._certificate, self._problem = certificate, certificate.problem
        self._level = certificate.require_certified()[1]
        self.envelope = envelope or CoveredDrones.of(certificate)
        self._gap = certificate.gap
        self._duration, self._seed, self._plant = duration, seed, plant
        self._lower, self._upper = self._problem.barrier.bounding_box() or self._problem.bounds()
        if is_drone(self._problem):
            self._place_drone()
            return
        states = starts(certificate)
        self._starts, self._middle = states.tolist(), central(states)
        self._plane = [0, min(1, len(self._middle) - 1)]
        self._inside = self._cells(states_in_set(certificate))
        if plant is hovering:
            self._plant = lambda _, *case: Modelled(certificate, *case)

    def _place_drone(self) -> None:
        self._middle, room = middle(self._problem), room_of(self._problem)
        self._axis = room.guarded[0] if room else 0
        self._plane = [0, 1] if self._axis == 0 else [2, 5]  # in which the use of the set is taken
        line = np.tile(self._middle, (4001, 1))
        line[:, self._axis] = np.linspace(self._lower[self._axis], self._upper[self._axis], 4001)
        places = room.grid if room else line
        depth, along = self._depth_at_rest(places), line[:, self._axis]
        if not depth.max() > 0 or (room is None and along[depth >= 0][0] <= 0):
            raise InputError(
                "the certified set must hold a hover, and lie above the floor at z = 0"
            )
        behind = (self._depth_at_rest(line) < 0) & (along < self._middle[self._axis])
        self._last_rest = float(along[min(np.flatnonzero(behind).max(initial=-1) + 1, 4000)])
        self._starts = places[depth >= START_DEPTH * depth.max()].tolist()
        self._inside = self._cells_inside()

    def run(self, variant: str, flights: int, progress: bool = False) -> Summary:
        visited = np.zeros((_CELLS, _CELLS), dtype=bool)
        lows, facts, left = [], [], 0
        every = self._flights(variant, flights)
        for name, flight in tqdm(every, variant, flights, disable=not progress, mininterval=1):
            lows.append((flight.min_h, name))
            broke = not (flight.min_h >= self._level and flight.min_clearance > 0)
            share = flight.intervened.mean()
            facts.append((broke, share, flight.min_clearance, flight.infeasible, flight.top_speed))
            left += flight.left_domain
            visited |= self._cells(flight.x)
        violations, interventions, clearances, infeasible, speeds = np.array(facts).T
        reach, jumps = self._steady_pushes(variant)
        return Summary(
            flights,
            int(violations.sum()),
            *min(lows),
            usable=float(visited[self._inside].sum() / max(self._inside.sum(), 1)),
            interventions=float(interventions.mean()),
            reach=reach,
            jumps=jumps,
            contacts=int(np.sum(~(clearances > 0))),
            min_clearance=float(clearances.min()),
            infeasible=int(infeasible.sum()),
            top_speed=float(speeds.max()),
            left_domain=left,
        )

    def _steady_pushes(self, variant: str) -> tuple[float | None, int]:
        """The reach and the jumps of a `Summary`."""
        problem, steady = self._problem, _Case(self.envelope.drone, self._seed, self._middle)
        if is_drone(problem):
            pushes, duration = [self._straight(sign) for sign in (-1.0, 1.0)], CHATTER_TIME
        else:
            corners = opposite_pushes(problem, random.Random(self._seed))
            pushes, duration = [constant(corner) for corner in corners], self._duration
        back, forth = (self._fly(variant, steady, push, duration, 0.0) for push in pushes)
        jumps = max(back.jumps(problem), forth.jumps(problem))
        if not is_drone(problem):
            return None, jumps
        start, reached = self._middle[self._axis], back.x[back.t <= REACH_TIME, self._axis].min()
        return (start - float(reached)) / (start - self._last_rest), jumps

    def _straight(self, sign: float) -> Policy:
        """A full push along the first guarded axis, which steers against drifting off it."""
        along, size = np.eye(len(self._middle))[self._axis], len(self._middle)
        push = along * full_push(self._problem, sign * along)
        if size == 1:
            return constant(float(push[0]))
        return lambda t, x: (
            push + (1 - along) * (4 * np.subtract(self._middle, x[:size]) - 3 * np.array(x[size:]))
        )

    def _flights(self, variant: str, count: int) -> Iterator[tuple[str, Trajectory]]:
        rng, names = random.Random(self._seed), hostile_names(self._problem)
        searched = int(count * SEARCH_SHARE)
        for number in range(count - searched):
            name = names[number % len(names)]
            policy = hostile_policy(name, self._problem, rng)
            yield name, self._fly(variant, self._case(rng), policy, self._duration, self._gap)
        for flight in self._search(variant, searched, rng):
            yield "search", flight

    def _search(self, variant: str, count: int, rng: random.Random) -> Iterator[Trajectory]:
        """Hill-climb on the switching times, the drone and the wind, towards the lowest h."""
        worst_h, worst_case = np.inf, self._case(rng)
        worst_holds = [rng.uniform(0.2, 3.0) for _ in range(8)]
        worst_pushes = opposite_pushes(self._problem, rng)
        for _ in range(count):
            case, holds, pushes = worst_case, worst_holds, worst_pushes
            move = rng.random()
            if move < 0.25:
                case, pushes = self._case(rng), opposite_pushes(self._problem, rng)
            elif move < 0.4:
                case = replace(case, drone=self.envelope.sample(rng))
            else:
                holds = [hold * rng.lognormvariate(0, rng.choice((0.03, 0.5))) for hold in holds]
            flight = self._fly(variant, case, steps(holds, pushes), self._duration, self._gap)
            if flight.min_h < worst_h:
                worst_h, worst_case, worst_holds, worst_pushes = flight.min_h, case, holds, pushes
            yield flight

    def _case(self, rng: random.Random) -> _Case:
        return _Case(self.envelope.sample(rng), rng.getrandbits(30), rng.choice(self._starts))

    def _fly(
        self, variant: str, case: _Case, policy: Policy, duration: float, gap: float
    ) -> Trajectory:
        problem, barrier = self._problem, self._certificate.barrier
        controller = make_controller(self._certificate, variant)
        plant = self._plant(problem, case.drone, case.seed, case.start)
        gaps = Gaps(gap, case.seed) if gap and case.seed % 2 else None
        return simulate(problem, controller, policy, plant, duration, barrier, gaps)

    def _depth_at_rest(self, places: Array) -> Array:
        return self._depth(np.column_stack([places, 0 * places]))

    def _depth(self, states: Array) -> Array:
        return self._certificate.barrier.batch(states)[0] - self._level

    def _cells(self, states: Array) -> Array:
        box = [(self._lower[row], self._upper[row]) for row in self._plane]
        states = states.copy()
        for row in self._problem.angles:
            states[:, row] = self._lower[row] + (states[:, row] - self._lower[row]) % math.tau
        first, second = states[:, self._plane].T
        return np.histogram2d(first, second, _CELLS, box)[0] > 0

    def _cells_inside(self) -> Array:
        """Those whose middle is in the set, with the other states as at the start."""
        shares = (np.indices((_CELLS, _CELLS)).reshape(2, -1).T + 0.5) / _CELLS
        states = np.tile([*self._middle, *[0.0] * len(self._middle)], (len(shares), 1))
        states[:, self._plane] = (
            self._lower[self._plane] + shares * (self._upper - self._lower)[self._plane]
        )
        return (self._depth(states) >= 0).reshape(_CELLS, _CELLS)
