"""What the shipped room certificate costs a policy, and a room for a drone we did not write."""

import json
import math
import timeit
from collections.abc import Sequence
from typing import Any

import numpy as np

from cbf_safety_filter import Certificate, Pipeline, Problem, SafetyFilter
from cbf_safety_filter.resources import config_path
from cbf_safety_filter.sim.closed_loop import Trajectory, simulate
from cbf_safety_filter.sim.flying import hovering
from cbf_safety_filter.sim.plant import DroneParameters
from cbf_safety_filter.sim.policies import Policy
from cbf_safety_filter.verification import verify

HEIGHT = 1.3  # m
TRIM = 0.3  # m/s^2 that the simulated drone needs to hover


def fly(certificate: Certificate, policy: Policy, x: float, duration: float) -> Trajectory:
    problem = certificate.problem
    drone = DroneParameters(problem.system.mass, problem.system.gravity)
    plant = hovering(problem, drone, 0, [x, 0.0, HEIGHT])
    return simulate(problem, Pipeline(certificate), policy, plant, duration, certificate.barrier)


def clutter(count: int, seed: int) -> list[dict[str, Any]]:
    """Obstacles of every kind, strewn about the shipped room."""
    rng, obstacles = np.random.default_rng(seed), []
    for i in range(count):
        at, size = rng.uniform([-2.5, -2, 0], [2.5, 2, 2.4]), rng.uniform(0.05, 0.3)
        kinds = [
            {"type": "sphere", "center": at, "radius": size},
            {"type": "box", "lower": at - size, "upper": at + size},
            {"type": "cylinder", "center": at[:2], "radius": size / 2},
            {"type": "hull", "points": rng.normal(at, size / 2, (8, 3))},
        ]
        obstacles.append(kinds[i % 4])
    return obstacles


def furnished(certificate: Certificate, obstacles: list[dict[str, Any]]) -> Problem:
    data = certificate.problem.to_dict()
    return Problem.from_dict(data | {"room": data["room"] | {"obstacles": obstacles}})


def timings(certificate: Certificate) -> dict[str, Any]:
    """A proof with 30 obstacles, and a filter call that has to brake."""
    proof = verify(furnished(certificate, clutter(30, 1)), certificate.model)
    safe = SafetyFilter.from_certificate(certificate)
    calls = timeit.repeat(
        lambda: safe([1.5, 0, 1.2, 1.0, 0, 0], [4.0, 0, 0]), number=1, repeat=1000
    )
    return {"verdict": proof.verdict, "proof_s": proof.seconds, "call_us": 1e6 * np.median(calls)}


def full_push(certificate: Certificate) -> dict[str, Any]:
    """From one wall to the opposite one, holding y and z."""
    problem = certificate.problem

    def policy(t: float, x: Sequence[float]) -> list[float]:
        return [
            problem.inputs.upper[0],
            -4 * x[1] - 3 * x[4],
            TRIM + 4 * (HEIGHT - x[2]) - 3 * x[5],
        ]

    flight = fly(certificate, policy, problem.barrier.lower[0] + 0.3, 7.0)
    rest = float(problem.barrier.clearance(flight.x[-100:, :3]).mean())
    return {"top_speed": flight.top_speed, "rest": rest, "jumps": flight.jumps(problem)}


def circle(certificate: Certificate, duration: float, speed: float = 1.2) -> dict[str, Any]:
    """Of radius 1 m in the same room, emptied. It gets up to speed in the first 3 s."""
    empty = furnished(certificate, [])

    def policy(t: float, x: Sequence[float]) -> Any:
        angle, rate = speed * (t * t / 6 if t < 3 else t - 1.5), speed * min(t / 3, 1.0)
        out = np.array([math.cos(angle), math.sin(angle), 0.0])
        goal, velocity = out + [0, 0, HEIGHT], rate * np.array([-out[1], out[0], 0.0])
        return [0, 0, TRIM] - rate**2 * out + 4 * (goal - x[:3]) + 3 * (velocity - x[3:])

    flight = fly(verify(empty, certificate.model).certificate, policy, 1.0, duration)
    changed = float((flight.u != flight.u_desired).any(axis=1).mean())
    return {"top_speed": flight.top_speed, "changed": changed}


if __name__ == "__main__":
    from .robustness import their_plant

    theirs = their_plant(100, "room_sim.yaml")  # first: drone-models configures scipy
    shipped = Certificate.load(config_path("room_sim.cert"))
    figures = {"push": full_push(shipped), "circle": circle(shipped, 30.0), "drone_models": theirs}
    print(json.dumps(figures | {"timings": timings(shipped)}, indent=2))
