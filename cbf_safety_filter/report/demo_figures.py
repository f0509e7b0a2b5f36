"""The demo's pictures: a flight through a room, and the paper's two quadrotor figures."""

from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from ..core.arrays import Array
from ..core.certificate import Certificate
from ..core.problem import Problem
from ..formats.files import atomic_path
from ..room import Room
from ..sim.closed_loop import Trajectory
from .room_figures import draw_room

_SETTLED = 20  # steps left out while the observer starts
_STYLES = {
    "unfiltered": ("No filter", "tab:gray"),
    "nominal": ("Nominal model", "tab:orange"),
    "certified": ("Learned and proved", "tab:blue"),
}


def room_paths(room: Room, unfiltered: Trajectory, filtered: Array, how: str, path: Path) -> None:
    """`filtered` holds the positions (N, 3) of the flight behind the filter."""
    figure = Figure(figsize=(10.0, 4.0), layout="constrained")
    panels = figure.subplots(1, 2)
    clear = np.logical_and.accumulate(room.clearance(unfiltered.x[:, :3]) > 0)
    crash = unfiltered.x[clear, :3]
    for axes, pair, title in zip(panels, ((0, 1), (0, 2)), ("above", "the side"), strict=True):
        draw_room(axes, room, pair)
        axes.plot(*filtered[:, pair].T, color="tab:blue", label="behind the filter")
        axes.plot(*crash[:, pair].T, "--", color="tab:red", label="without it")
        if not clear.all():
            axes.plot(*crash[-1, list(pair)], "X", color="tab:red", markersize=10, label="crash")
        axes.set_title(f"From {title}", fontsize=10)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="lower right", ncols=3, frameon=False)
    figure.suptitle(f"A policy that aims at the walls and the furniture ({how})")
    _save(figure, path)


def phase_plane(problem: Problem, flights: Mapping[str, Trajectory], path: Path) -> None:
    figure = Figure(figsize=(7.5, 4.2), layout="constrained")
    axes = figure.subplots()
    z, v = np.meshgrid(*np.linspace(*problem.bounds(), 200).T)
    h = problem.barrier.batch(np.column_stack([z.ravel(), v.ravel()]))[0].reshape(z.shape)
    axes.contourf(z, v, h, [0, np.inf], colors="0.93")
    axes.contour(z, v, h, [0], colors="k", linewidths=1)
    axes.axvspan(-0.08, 0, color="0.35")
    for variant, (name, colour) in _STYLES.items():
        flight = flights[variant]
        outcome = "hits the floor" if flight.min_z <= 0 else f"lowest h {flight.min_h:+.2f}"
        axes.plot(*flight.x.T, color=colour, label=f"{name}: {outcome}")
        axes.plot(*flight.x[flight.intervened][::40].T, "x", color=colour, markersize=5)
    axes.plot([], [], "kx", markersize=5, label="filter active")
    axes.plot(*flights["certified"].x[0], "ko")
    axes.set(xlim=(-0.08, z.max() + 0.05), xlabel="height (m)", ylabel="climb rate (m/s)")
    axes.set(ylim=(None, 1.2 * v.max()), title="A policy that drops the drone (simulated)")
    axes.legend(loc="lower right", frameon=False)
    _save(figure, path)


def slopes(runs: Sequence[tuple[Certificate, Trajectory]], path: Path) -> None:
    figure = Figure(figsize=(7.5, 4.2), layout="constrained")
    axes = figure.subplots()
    levels = np.linspace(0.0, 1.0, 50)
    for index, (certificate, flight) in enumerate(runs):
        gamma, level = certificate.require_certified()
        cones = certificate.condition.cones(flight.x_enforced[_SETTLED:])
        bound, colour = cones.bound(flight.u[_SETTLED:]), f"C{index}"
        axes.plot(levels, -gamma(levels - level), "--", color=colour, linewidth=0.8)
        axes.plot(cones.h, bound, color=colour, label=f"slope {gamma.slopes[0]:.2g}")
        axes.plot(cones.h[0], bound[0], "o", color=colour)
    axes.axhline(0.0, color="0.7", linewidth=0.8)
    axes.plot([], [], "k--", linewidth=0.8, label="-gamma(h)")
    axes.set(xlim=(0, 1), xlabel="h", ylabel="lower bound on hdot (1/s)")
    axes.set(title="The same drop under three class-K functions (simulated)")
    axes.legend(loc="lower left", frameon=False)
    _save(figure, path)


def _save(figure: Figure, path: Path) -> None:
    with atomic_path(path) as scratch:
        figure.savefig(scratch, dpi=120)
