"""Wall time of `cbf train`, start-up and reading included, on 5 and 50 minutes of flight."""

import json
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from cbf_safety_filter import Problem
from cbf_safety_filter.logs import write_csv
from cbf_safety_filter.resources import config_path
from cbf_safety_filter.sim.closed_loop import collect
from cbf_safety_filter.sim.plant import DroneParameters


def run() -> dict[str, Any]:
    problem = config_path("crazyflie_sim.yaml")
    seconds = {}
    with TemporaryDirectory() as scratch:
        paths = []
        for log in collect(Problem.load(problem), DroneParameters(), flights=50, duration=60.0):
            paths.append(Path(scratch) / f"{log.name}.csv")
            write_csv(paths[-1], log.t, log.y[:, 0], log.u[:, 0])
        for minutes in (5, 50):
            command = ["train", problem, *paths[:minutes], "--out", Path(scratch) / "model"]
            started = time.perf_counter()
            subprocess.run(
                [sys.executable, "-m", "cbf_safety_filter", *map(str, command)],
                check=True,
                capture_output=True,
            )
            seconds[f"{minutes}_minutes_s"] = time.perf_counter() - started
    return {**seconds, "ratio": seconds["50_minutes_s"] / seconds["5_minutes_s"]}


if __name__ == "__main__":
    print(json.dumps(run(), indent=2))
