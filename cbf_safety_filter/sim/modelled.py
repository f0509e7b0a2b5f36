"""A plant for any system but a drone: its own equations, behind a delay and a lag, with noise."""

import math
import random
from collections.abc import Sequence
from operator import mul

import numpy as np

from ..core.actuator import Actuator
from ..core.arrays import Array
from ..core.certificate import Certificate
from ..core.errors import InputError
from ..core.filter import resting_input
from ..core.observer import BANDWIDTH, Observer
from ..core.prediction import advance, nominal_rates
from ..core.problem import Problem
from ..core.systems import Quadrotor, VerticalQuadrotor
from .plant import DroneParameters

_SAMPLES = 20_000
_CLEAR = 0.002  # of the median depth: how near the boundary a flight in continuous time may start


def is_drone(problem: Problem) -> bool:
    return isinstance(problem.system, VerticalQuadrotor | Quadrotor)


def measured_rows(problem: Problem) -> list[int]:
    """Without a loop the whole state is known, except to a drone, which has only its mocap."""
    if problem.loop is None and not is_drone(problem):
        return list(range(problem.system.n_states))
    return Observer(problem.system).measured


class Modelled:
    """The nominal dynamics, the model's mean, and a steady error of up to the problem's drift.

    Of the `DroneParameters` it takes delay, lag, noise and gusts, and the thrust's error as that
    of every input's gain.
    """

    def __init__(
        self, certificate: Certificate, plant: DroneParameters, seed: int, at: Sequence[float]
    ) -> None:
        problem, self._ensemble = certificate.problem, certificate.condition.ensemble
        self.state = list(at)
        self._plant, self._rng, self._t = plant, random.Random(f"modelled {seed}"), 0.0
        self._nominal, self._rows = nominal_rates(problem.system), problem.system.uncertain_rows
        self._measured, self._angles = measured_rows(problem), problem.angles
        self._issued = resting_input(certificate.condition, problem)
        self._actuators = [Actuator(plant.delay, plant.lag, 0.0, u) for u in self._issued]
        drift = problem.drift if problem.loop else 0.0
        self._bias = [drift * max(-1, min(1, self._rng.uniform(-1.5, 1.5))) for _ in self._rows]
        self._gusts = [self._rng.gauss(0.0, plant.gust) for _ in self._rows]

    def command(self, u: Sequence[float]) -> None:
        self._issued = list(u)

    def measure(self) -> list[float]:
        """An angle comes within half a turn of zero, as from a real sensor."""
        x = list(self.state)
        for row in self._angles:
            x[row] = math.remainder(x[row], math.tau)
        return [self._rng.gauss(x[row], self._plant.noise) for row in self._measured]

    def advance(self, dt: float) -> None:
        plant, self._t = self._plant, self._t + dt
        paths = zip(self._actuators, self._issued, strict=True)
        u = [path.advance(self._t, wish) * (1 + plant.thrust_error) for path, wish in paths]
        if plant.gust:
            kept = math.exp(-dt / plant.gust_time)
            fresh = plant.gust * math.sqrt(1 - kept * kept)
            self._gusts = [self._rng.gauss(kept * gust, fresh) for gust in self._gusts]
        try:
            self.state = advance(self._rates, self.state, u, dt)
        except (ArithmeticError, ValueError):  # a user's equation, outside its domain
            self.state = [math.nan] * len(self.state)

    def _rates(self, x: Sequence[float], u: Sequence[float]) -> list[float]:
        rates = self._nominal(x, u)
        learned = self._ensemble.summary(x)[:, 0].tolist() if self._ensemble else []
        for index, row in enumerate(self._rows):
            rates[row] += self._bias[index] + self._gusts[index]
            if learned:
                rates[row] += sum(map(mul, learned[index], (1.0, *u)))
        return rates


def unproved(problem: Problem) -> Certificate:
    """What `Modelled` needs of a problem that has no certificate."""
    return Certificate(problem, None, None, None, "undecided", loop=problem.loop)


@np.errstate(all="ignore")
def states_in_set(certificate: Certificate, still: bool = False) -> Array:
    """Random ones; if `still`, with every state that is not measured at zero."""
    problem = certificate.problem
    lower, upper = problem.bounds()
    if box := problem.barrier.bounding_box():
        lower, upper = np.maximum(lower, box[0]), np.minimum(upper, box[1])
    rng = np.random.default_rng(0)
    states = rng.uniform(lower, upper, (_SAMPLES, len(lower)))
    if still:
        states *= np.isin(range(len(lower)), measured_rows(problem))
    # Uniform samples miss a small set, so half of them move toward the highest.
    peak = states[np.argmax(np.nan_to_num(problem.barrier.batch(states)[0], nan=-np.inf))]
    states[::2] = peak + (states[::2] - peak) * rng.random((_SAMPLES // 2, 1))
    return states[problem.barrier.batch(states)[0] > (certificate.level or 0.0)]


@np.errstate(all="ignore")
def starts(certificate: Certificate) -> Array:
    """States from which the filter can take over; half of them are near the boundary.

    A loop begins at rest, and far enough inside for its observer to settle and for its first
    input to arrive.
    """
    problem, loop, margin = certificate.problem, certificate.loop, certificate.margin
    states = states_in_set(certificate, still=True)
    h, gradient = problem.barrier.batch(states)
    depth = h - (certificate.level or 0.0)
    needed = _CLEAR * np.median(depth) if len(states) else 0.0
    if loop and certificate.gamma and len(states):
        error = margin.constant + np.abs(gradient) @ (margin.per_state or 0 * gradient[0])
        needed = np.minimum(
            margin.reserve + error / certificate.gamma.slopes.max(), depth.max() / 2
        )
        rates, x = nominal_rates(problem.system, np), list(states.T)
        rest = resting_input(certificate.condition, problem)
        for _ in range(8):
            x = advance(rates, x, rest, (loop.delay + loop.lag + 1 / BANDWIDTH) / 8)
            depth = np.minimum(depth, problem.barrier.batch(np.transpose(x))[0] - certificate.level)
    states = states[depth >= needed][np.argsort(depth[depth >= needed])]
    if not len(states):
        raise InputError("the set holds no state, with its velocities at zero, to start from")
    return np.concatenate([states, states[: 1 + len(states) // 5].repeat(5, axis=0)])


def central(states: Array) -> list[float]:
    """The one nearest their middle."""
    offsets = (states - states.mean(axis=0)) / (np.ptp(states, axis=0) + 1e-300)
    return states[np.linalg.norm(offsets, axis=1).argmin()].tolist()
