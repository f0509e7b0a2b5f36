"""Policies that try to leave the safe set."""

import itertools
import random
from bisect import bisect_right
from collections.abc import Sequence

from ..core.problem import Problem
from .policies import Policy, constant

HOSTILE = ("full-down", "full-up", "bang-bang", "along-velocity", "random-steps", "greedy")
_STEPS = 200


def steps(holds: Sequence[float], inputs: Sequence[float]) -> Policy:
    """Each input for its time in `holds`, and round again."""
    ends = list(itertools.accumulate(holds))
    return lambda t, x: inputs[bisect_right(ends, t % ends[-1]) % len(inputs)]


def hostile_policy(name: str, problem: Problem, rng: random.Random) -> Policy:
    lower, upper = float(problem.inputs.lower[0]), float(problem.inputs.upper[0])
    if name in ("full-down", "full-up"):
        return constant(lower if name == "full-down" else upper)
    if name == "bang-bang":
        hold = 10 ** rng.uniform(-1.7, 0.6)
        return steps([hold, hold * rng.uniform(0.5, 2.0)], rng.sample([lower, upper], 2))
    if name == "along-velocity":
        return lambda t, x: upper if x[1] > 0 else lower
    if name == "random-steps":
        holds = [rng.expovariate(1.0) + 0.01 for _ in range(_STEPS)]
        return steps(holds, [rng.uniform(1.5 * lower, 1.5 * upper) for _ in range(_STEPS)])
    if name == "greedy":  # whatever lowers h fastest
        return lambda t, x: lower if problem.barrier.evaluate(x)[1][1] > 0 else upper
    raise ValueError(f"no hostile policy is named {name}")
