"""Cruise control: full throttle behind a slower car. Run it to get a picture."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from cbf_safety_filter import Problem, SafetyFilter
from cbf_safety_filter.verification import verify

STEP, THROTTLE = 0.02, np.array([3000.0])  # s, N


def main(picture: Path = Path("cruise_control.png")) -> dict[str, float]:
    problem = Problem.load(Path(__file__).parent / "problems/cruise.yaml")
    safe = SafetyFilter.from_certificate(verify(problem).certificate)
    times, closest = np.arange(0, 30, STEP), {}
    speed, gap = Figure(figsize=(7, 4), layout="constrained").subplots(2, sharex=True)
    for name in ("unfiltered", "filtered"):
        path = [np.array([18.0, 150.0])]
        while len(path) < len(times) and path[-1][1] > 0:
            u = safe(path[-1], THROTTLE).u if name == "filtered" else THROTTLE
            f, g = problem.system.dynamics(path[-1])
            path.append(path[-1] + STEP * (f + g @ u))
        for axes, values in zip((speed, gap), np.transpose(path), strict=True):
            axes.plot(times[: len(path)], values, label=name)
        closest[name] = min(x[1] for x in path)
    speed.set(ylabel="speed, m/s", title="Full throttle behind a car at 16 m/s")
    gap.set(xlabel="time, s", ylabel="gap, m")
    gap.legend()
    gap.figure.savefig(picture)
    return closest


if __name__ == "__main__":
    print("Closest approach, m:", main())
