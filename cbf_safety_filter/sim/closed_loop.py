"""One deterministic vertical flight: plant, noisy mocap, a policy and perhaps a filter."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..core.arrays import Array
from ..core.filter import SafetyFilter
from ..core.observer import Observer
from ..core.problem import Loop, Problem
from ..core.result import FilterResult, Status
from ..logs import FlightLog
from .plant import MAX_STEP, DroneParameters, VerticalPlant
from .policies import CollectionPolicy, Policy, quadrotor

JUMP = 0.1  # of the input range: a larger change in one step counts as chatter


class Plant(Protocol):
    z: float
    v: float

    def command(self, thrust: float) -> None: ...
    def advance(self, dt: float) -> None: ...
    def measure(self) -> float: ...


PlantFactory = Callable[[DroneParameters, int, float], Plant]  # drone, seed, height


class Controller(Protocol):
    """What `Pipeline` offers a flight."""

    state: list[float]

    @property
    def predicted(self) -> list[float]: ...

    def step(self, t: float, z_measured: float, u_desired: float) -> FilterResult: ...


class Direct:
    """The observer, then a stateless filter with no regard for the loop, or only the limits."""

    def __init__(self, problem: Problem, safety_filter: SafetyFilter | None = None) -> None:
        self._observer = Observer(problem.system, problem.loop)
        self._inputs, self._filter = problem.inputs, safety_filter
        self._output: Array | None = None
        self.state: list[float] = []
        self.predicted: list[float] = []  # it predicts nothing

    def step(self, t: float, z_measured: float, u_desired: float) -> FilterResult:
        self.state = self._observer.update(t, z_measured, self._output)
        if self._filter is None:
            u = self._inputs.clamp(np.array([u_desired]))
            result = FilterResult(u, Status.PASSED, math.nan, math.nan)
        else:
            result = self._filter(self.state, u_desired)
        self._output = result.u
        return result


@dataclass(frozen=True)
class Trajectory:
    """One row per control step. `x` is the true state."""

    t: Array  # (N,) s
    x: Array  # (N, 2) m, m/s
    z_measured: Array  # (N,) m
    u_desired: Array  # (N,) N
    u: Array  # (N,) N
    x_enforced: Array  # (N, 2) where the filter applied its condition
    intervened: Array  # (N,) bool
    min_h: float  # true, between control steps too
    min_z: float  # m, likewise

    def jumps(self, problem: Problem) -> int:
        span = problem.inputs.upper[0] - problem.inputs.lower[0]
        return int(np.sum(np.abs(np.diff(self.u)) > JUMP * span))

    def log(self, name: str) -> FlightLog:
        return FlightLog.plain(name, self.t, self.z_measured, self.u)


def simulate(
    problem: Problem,
    controller: Controller,
    policy: Policy,
    plant: Plant,
    duration: float,
) -> Trajectory:
    """The policy sees the previous estimate, as a policy node would. Ends early on the floor."""
    weight = quadrotor(problem).weight
    period = 1 / (problem.loop or Loop()).rate
    checks = math.ceil(period / MAX_STEP - 1e-9)
    rows, path, landed = [], [(plant.z, plant.v)], False
    for step in range(max(1, round(duration / period))):
        t, z = step * period, plant.measure()
        wish = policy(t, controller.state or (z, 0.0))
        result = controller.step(t, z, wish)
        u = float(result.u[0])
        intervened = result.status not in (Status.PASSED, Status.CLIPPED)
        enforced = controller.predicted or controller.state
        rows.append((t, plant.z, plant.v, z, wish, u, intervened, *enforced))
        plant.command(weight + u)
        for _ in range(checks):
            plant.advance(period / checks)
            path.append((plant.z, plant.v))
            landed = landed or plant.z <= 0
        if landed:
            break
    table, states = np.array(rows), np.array(path)
    return Trajectory(
        table[:, 0],
        table[:, 1:3],
        z_measured=table[:, 3],
        u_desired=table[:, 4],
        u=table[:, 5],
        x_enforced=table[:, 7:9],
        intervened=table[:, 6] > 0,
        min_h=float(problem.barrier.batch(states)[0].min()),
        min_z=float(states[:, 0].min()),
    )


def middle_height(problem: Problem) -> float:
    lower, upper = problem.barrier.bounding_box() or problem.bounds()
    return float(lower[0] + upper[0]) / 2


def collect(
    problem: Problem,
    drone: DroneParameters,
    flights: int,
    duration: float,
    seed: int = 0,
    plant: PlantFactory = VerticalPlant,
) -> list[FlightLog]:
    """Plain logs of the collection policy: measured height and commanded delta thrust."""
    logs = []
    for number in range(seed * flights, (seed + 1) * flights):
        airborne = plant(drone, number, middle_height(problem))
        flight = simulate(
            problem, Direct(problem), CollectionPolicy(problem, number), airborne, duration
        )
        logs.append(flight.log(f"flight_{number}"))
    return logs
