"""Collect, train, verify and stress, for drones other than the shipped one."""

import itertools
import json
from dataclasses import asdict, replace
from typing import Any

from cbf_safety_filter import Problem
from cbf_safety_filter.core.problem import Loop
from cbf_safety_filter.learning import train
from cbf_safety_filter.resources import config_path
from cbf_safety_filter.sim.closed_loop import collect
from cbf_safety_filter.sim.envelope import CoveredDrones
from cbf_safety_filter.sim.flying import PlantFactory, hovering
from cbf_safety_filter.sim.plant import DroneParameters
from cbf_safety_filter.sim.stress import Campaign
from cbf_safety_filter.verification import verify

# (thrust error, lag, delay)
CORNERS = list(itertools.product((-0.04, 0.04), (0.02, 0.1), (0.0, 0.04)))
BEYOND = [(-0.04, 0.15, 0.04), (0.04, 0.15, 0.08), (-0.06, 0.05, 0.02), (0.08, 0.05, 0.02)]


def study(
    problem: Problem, drone: DroneParameters, flights: int, plant: PlantFactory = hovering
) -> dict[str, Any]:
    """The campaign flies the true drone, moved about by all that the certificate tolerates."""
    model = train(problem, collect(problem, drone, 8, 30.0, plant=plant)).model
    result = verify(problem, model)
    row = {"timing": asdict(model.timing), "verdict": result.verdict, "level": result.level}
    if not result.certified:
        return row
    row |= {key: result.room[key] for key in ("wall_margin", "top_climb_rate") if result.room}
    covered = replace(CoveredDrones.of(result.certificate), drone=drone)
    campaign = Campaign(result.certificate, covered, plant=plant)
    return {**row, **asdict(campaign.run("certified", flights))}


def own_plant(error: float, lag: float, delay: float, flights: int) -> dict[str, Any]:
    problem = replace(Problem.load(config_path("crazyflie_sim.yaml")), loop=Loop(100, delay, lag))
    drone = DroneParameters(thrust_error=error, lag=lag, delay=delay)
    return {"drone": [error, lag, delay], **study(problem, drone, flights)}


def their_plant(flights: int, problem_file: str = "crazyflie_sim.yaml") -> dict[str, Any]:
    """The problem file gets their weighed mass, and keeps our lag, which is wrong for them."""
    from .foreign_plant import PARAMETERS, ForeignPlant

    problem = Problem.load(config_path(problem_file))
    system = replace(problem.system, mass=float(PARAMETERS["mass"]), gravity=9.81)
    problem = replace(problem, system=system)
    return study(problem, DroneParameters(), flights, ForeignPlant)


def run(flights: int = 200) -> dict[str, Any]:
    return {
        "corners": [own_plant(*drone, flights) for drone in CORNERS],
        "beyond": [own_plant(*drone, flights) for drone in BEYOND],
        "drone_models": their_plant(flights),
    }


if __name__ == "__main__":
    print(json.dumps(run(), indent=2))
