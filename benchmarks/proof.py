"""Time and peak memory of `cbf verify`, and how they grow with dimension and network width.

Run it with `python -m benchmarks.proof`. Times are those of the whole command, start-up included;
`proof_seconds` is the branch and bound alone.
"""

import json
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import yaml

from benchmarks.command import measure
from benchmarks.proof_problems import double_integrators, refitted
from cbf_safety_filter import Certificate
from cbf_safety_filter.resources import config_path

PROBLEMS = Path(__file__).parents[1] / "examples" / "problems"
AXES = (1, 2, 3, 4)
WIDTHS = (16, 32, 64, 128, 256)


def run(certificate: Path | None = None) -> dict[str, Any]:
    certificate = certificate or config_path("crazyflie_sim.cert")
    results = {
        "shipped": _verify(certificate),
        "planar": _verify(PROBLEMS / "planar.yaml"),
        "needle": _verify(PROBLEMS / "needle.yaml"),
        "dimension": [],
        "width": [],
    }
    shipped = Certificate.load(certificate)
    with TemporaryDirectory() as scratch:
        problem, model = Path(scratch) / "problem.yaml", Path(scratch) / "model"
        for axes in AXES:
            problem.write_text(yaml.safe_dump(double_integrators(axes).to_dict()))
            results["dimension"].append({"states": 2 * axes, **_verify(problem)})
        problem.write_text(yaml.safe_dump(shipped.problem.to_dict()))
        for width in WIDTHS:
            refitted(shipped, width).save(model)
            results["width"].append({"width": width, **_verify(problem, "--model", model)})
    return results


def _verify(*arguments: str | Path) -> dict[str, Any]:
    summary, cost = measure("verify", *arguments)
    return {key: summary[key] for key in ("verdict", "level", "boxes", "proof_seconds")} | cost


if __name__ == "__main__":
    print(json.dumps(run(), indent=2))
