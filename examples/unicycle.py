"""A unicycle steers straight for its goal, blind to three obstacles. Run it to get a picture."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Circle

from cbf_safety_filter import Pipeline, Problem
from cbf_safety_filter.verification import verify

STEP, GOAL, OBSTACLES = 0.05, 3.6 + 0.6j, {-1.5 + 0.4j: 0.4, 0.4 - 0.6j: 0.5, 2.2 + 0.8j: 0.3}


def main(picture: Path = Path("unicycle.png")) -> dict[str, np.ndarray]:
    problem = Problem.load(Path(__file__).parent / "problems/unicycle.yaml")
    safe, paths = Pipeline(verify(problem).certificate), {}
    axes = Figure(figsize=(7, 3), layout="constrained").subplots()
    for name in ("unfiltered", "filtered"):
        path, heading = [-3 + 0j], 0.0  # x + iy
        for t in np.arange(0, 50, STEP):
            ahead = (GOAL - path[-1]) * np.exp(-1j * heading)
            u = np.clip([ahead.real / 3, 0.4 * np.angle(ahead)], [-0.8, -1.5], [0.8, 1.5])
            if name == "filtered":
                u = safe.step(t, [path[-1].real, path[-1].imag, heading], u).u
            path.append(path[-1] + STEP * u[0] * np.exp(1j * heading))
            heading += STEP * u[1]
        paths[name] = np.array(path)
        axes.plot(paths[name].real, paths[name].imag, label=name)
    for centre, radius in OBSTACLES.items():
        axes.add_patch(Circle((centre.real, centre.imag), radius, color="0.75"))
    axes.set(aspect="equal", xlabel="x, m", ylabel="y, m")
    axes.legend()
    axes.figure.savefig(picture)
    return paths


if __name__ == "__main__":
    main()
