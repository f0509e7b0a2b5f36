"""Wall time of `cbf train`, start-up and reading included, on 5 and 50 minutes of flight."""

import json
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from benchmarks.command import measure
from cbf_safety_filter import Problem
from cbf_safety_filter.logs import write_csv
from cbf_safety_filter.resources import config_path
from cbf_safety_filter.sim.closed_loop import collect
from cbf_safety_filter.sim.plant import DroneParameters


def run() -> dict[str, Any]:
    problem = config_path("crazyflie_sim.yaml")
    with TemporaryDirectory() as scratch:
        paths = []
        for log in collect(Problem.load(problem), DroneParameters(), flights=50, duration=60.0):
            paths.append(Path(scratch) / f"{log.name}.csv")
            write_csv(paths[-1], log.t, log.y[:, 0], log.u[:, 0])
        model = Path(scratch) / "model"
        short, long = (measure("train", problem, *paths[:n], "--out", model)[1] for n in (5, 50))
    return {"5_minutes": short, "50_minutes": long, "ratio": long["seconds"] / short["seconds"]}


if __name__ == "__main__":
    print(json.dumps(run(), indent=2))
