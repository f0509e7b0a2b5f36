"""The band on real flights, leaving out one trajectory family at a time.

It reads NanoBench's CSV files from the folder `nanobench` under CBF_TEST_DATA.
"""

import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

from cbf_safety_filter import Problem
from cbf_safety_filter.learning import train
from cbf_safety_filter.logs import read_log
from cbf_safety_filter.resources import config_path


def flights() -> list[Path]:
    folder = os.environ.get("CBF_TEST_DATA")
    return sorted(Path(folder).glob("nanobench/*.csv")) if folder else []


def family_of(path: Path) -> str:
    return path.name.partition("_")[0]


def leave_out(family: str) -> dict[str, Any]:
    problem = Problem.load(config_path("nanobench.yaml"))
    known = [read_log(path, problem) for path in flights() if family_of(path) != family]
    unseen = [read_log(path, problem) for path in flights() if family_of(path) == family]
    score = train(problem, known, unseen).test
    return asdict(score) | {"rmse_ratio": score.rmse / score.baseline_rmse}


def run() -> dict[str, Any]:
    if not flights():
        raise SystemExit("set CBF_TEST_DATA to a folder that holds nanobench/*.csv")
    return {family: leave_out(family) for family in sorted(set(map(family_of, flights())))}


if __name__ == "__main__":
    print(json.dumps(run(), indent=2))
