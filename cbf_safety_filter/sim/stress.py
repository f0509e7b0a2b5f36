"""A seeded campaign of hostile flights, judged on the true state."""

import random
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from tqdm import tqdm

from ..core.arrays import Array
from ..core.certificate import Certificate
from ..core.errors import InputError
from .closed_loop import PlantFactory, Trajectory, middle_height, simulate
from .envelope import CoveredDrones
from .hostile import HOSTILE, hostile_policy, steps
from .plant import DroneParameters, VerticalPlant
from .policies import Policy, constant
from .variants import make_controller

SEARCH_SHARE = 0.2  # of the flights
START_DEPTH = 0.1  # flights start at rest, at least this share of the way in from the boundary
REACH_TIME = 20.0  # s
CHATTER_TIME = 30.0  # s
_CELLS = 24  # per axis, for the share of the set that was used


@dataclass(frozen=True)
class Summary:
    flights: int
    violations: int  # flights whose true h fell below the certified level
    min_h: float
    worst_policy: str
    usable: float  # share of the certified set that some flight visited
    interventions: float  # share of control steps
    reach: float  # of a push down: share of the way from the centre to the lowest resting height
    jumps: int  # the most input jumps under a steady push either way


@dataclass(frozen=True)
class _Case:
    drone: DroneParameters
    seed: int
    z: float


class Campaign:
    """Each variant meets the same drones, winds and policies; only the search adapts to it."""

    def __init__(
        self,
        certificate: Certificate,
        envelope: CoveredDrones | None = None,
        duration: float = 10.0,
        seed: int = 0,
        plant: PlantFactory = VerticalPlant,
    ) -> None:
        self._certificate, self._problem = certificate, certificate.problem
        self._level = certificate.require_certified()[1]
        self.envelope = envelope or CoveredDrones.of(certificate)
        self._duration, self._seed, self._plant = duration, seed, plant
        self._limits = [float(self._problem.inputs.lower[0]), float(self._problem.inputs.upper[0])]
        self._lower, self._upper = self._problem.barrier.bounding_box() or self._problem.bounds()
        heights = np.linspace(self._lower[0], self._upper[0], 4001)
        depth = self._depth(np.column_stack([heights, 0 * heights]))
        if not depth.max() > 0 or heights[depth >= 0][0] <= 0:
            raise InputError(
                "the certified set must hold a hover, and lie above the floor at z = 0"
            )
        self._lowest_rest = float(heights[depth >= 0][0])
        self._starts = heights[depth >= START_DEPTH * depth.max()].tolist()

    def run(self, variant: str, flights: int, progress: bool = False) -> Summary:
        visited = np.zeros((_CELLS, _CELLS), dtype=bool)
        lows, interventions = [], []
        every = self._flights(variant, flights)
        for name, flight in tqdm(every, variant, flights, disable=not progress, mininterval=1):
            lows.append((flight.min_h, name))
            interventions.append(flight.intervened.mean())
            box = list(zip(self._lower, self._upper, strict=True))
            visited |= np.histogram2d(flight.x[:, 0], flight.x[:, 1], _CELLS, box)[0] > 0
        cells = np.indices(visited.shape).reshape(2, -1).T + 0.5
        inside = self._depth(self._lower + cells / _CELLS * (self._upper - self._lower)) >= 0
        middle = middle_height(self._problem)
        steady = _Case(self.envelope.drone, self._seed, middle)
        down, up = (self._fly(variant, steady, constant(u), CHATTER_TIME) for u in self._limits)
        lowest = float(down.x[down.t <= REACH_TIME, 0].min())
        return Summary(
            flights,
            sum(not low >= self._level for low, _ in lows),
            *min(lows),
            usable=float(visited.ravel()[inside].sum() / max(inside.sum(), 1)),
            interventions=float(np.mean(interventions)),
            reach=(middle - lowest) / (middle - self._lowest_rest),
            jumps=max(down.jumps(self._problem), up.jumps(self._problem)),
        )

    def _flights(self, variant: str, count: int) -> Iterator[tuple[str, Trajectory]]:
        rng = random.Random(self._seed)
        searched = int(count * SEARCH_SHARE)
        for number in range(count - searched):
            name = HOSTILE[number % len(HOSTILE)]
            policy = hostile_policy(name, self._problem, rng)
            yield name, self._fly(variant, self._case(rng), policy, self._duration)
        for flight in self._search(variant, searched, rng):
            yield "search", flight

    def _search(self, variant: str, count: int, rng: random.Random) -> Iterator[Trajectory]:
        """Hill-climb on the switching times, the drone and the wind, towards the lowest h."""
        worst_h, worst_case = np.inf, self._case(rng)
        worst_holds = [rng.uniform(0.2, 3.0) for _ in range(8)]
        for _ in range(count):
            case, holds = worst_case, worst_holds
            move = rng.random()
            if move < 0.25:
                case = self._case(rng)
            elif move < 0.4:
                case = replace(case, drone=self.envelope.sample(rng))
            else:
                holds = [hold * rng.lognormvariate(0, rng.choice((0.03, 0.5))) for hold in holds]
            flight = self._fly(variant, case, steps(holds, self._limits), self._duration)
            if flight.min_h < worst_h:
                worst_h, worst_case, worst_holds = flight.min_h, case, holds
            yield flight

    def _case(self, rng: random.Random) -> _Case:
        return _Case(self.envelope.sample(rng), rng.getrandbits(30), rng.choice(self._starts))

    def _fly(self, variant: str, case: _Case, policy: Policy, duration: float) -> Trajectory:
        controller = make_controller(self._certificate, variant)
        plant = self._plant(case.drone, case.seed, case.z)
        return simulate(self._problem, controller, policy, plant, duration)

    def _depth(self, states: Array) -> Array:
        return self._problem.barrier.batch(states)[0] - self._level
