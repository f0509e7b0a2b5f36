"""The figures of a flight report. Each draws one or several flights on one pair of axes."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from ..logs.evaluation import Evaluation
from .curves import COLOURS, LIMIT, MAX_POINTS, SET_FILL, Plotted, extremes, over_time


def phase_plane(axes: Axes, flights: Sequence[Plotted]) -> None:
    system = flights[0].log_format.system
    if system.n_states < 2:
        return
    pair = list(system.kinematic_pairs[0] if system.kinematic_pairs else (0, 1))
    drawn: list[Any] = []
    for flight in flights:
        evaluation, replay = flight.evaluation, flight.evaluation.replay
        shape = replay.certificate.barrier.to_dict(), evaluation.level
        if shape not in drawn:
            _safe_set(axes, evaluation, pair, flight.colour if drawn else "#2e7d46", not drawn)
            drawn.append(shape)
        points = np.where(evaluation.judged[:, None], replay.x[:, pair], np.nan)
        rows = np.union1d(extremes(-replay.h), extremes(points[:, 0]))
        axes.plot(*points[rows].T, color=flight.colour, label=flight.label)
        if evaluation.judged.any():
            axes.plot(*points[np.argmax(evaluation.judged)], "o", color=flight.colour)
    axes.set(xlabel=_state_label(flights[0], pair[0]), ylabel=_state_label(flights[0], pair[1]))


def height(axes: Axes, flights: Sequence[Plotted]) -> None:
    for flight in flights:
        x = flight.evaluation.replay.x[:, 0]
        over_time(axes, flight, x, whole=True, alpha=0.3, label=None)
        over_time(axes, flight, x)
    if box := flights[0].evaluation.replay.certificate.problem.barrier.bounding_box():
        axes.axhspan(box[0][0], box[1][0], color=SET_FILL, zorder=0, label="extent of h \u2265 0")
    axes.set_ylabel(_state_label(flights[0], 0))


def barrier(axes: Axes, flights: Sequence[Plotted]) -> None:
    for flight in flights:
        over_time(axes, flight, flight.evaluation.replay.h)
    for level in {flight.evaluation.level for flight in flights}:
        axes.axhline(level, **LIMIT, label="boundary" if not level else f"level {level:.3g}")
    axes.set_ylabel("h")


def thrust(axes: Axes, flights: Sequence[Plotted], only: int | None = None) -> None:
    """All the inputs, or `only` one of them."""
    log_format = flights[0].log_format
    shown = [(i, name) for i, name in enumerate(log_format.inputs) if only in (None, i)]
    alone = len(flights) == 1 and len(shown) == 1
    for flight in flights:
        replay = flight.evaluation.replay
        for index, name in shown:
            curves = [("applied", flight.applied, "-", COLOURS[0])]
            if "u_desired" in replay.log.recorded:
                curves.append(("asked", replay.u_desired, "--", COLOURS[1]))
            if flight.evaluation.summary["open_loop"]:
                curves.append(("replayed", replay.u, ":", COLOURS[2]))
            for role, values, style, colour in curves:
                if not alone:
                    colour = flight.colour if len(flights) > 1 else COLOURS[index % len(COLOURS)]
                prefix = "" if alone else f"{flight.label.partition(':')[0]}: {name} "
                style = "-" if alone else style
                over_time(
                    axes, flight, values[:, index], label=prefix + role, ls=style, color=colour
                )
    if not axes.lines:
        return
    inputs, rows = flights[0].evaluation.replay.certificate.problem.inputs, [i for i, _ in shown]
    axes.axhline(inputs.lower[rows].min(), **LIMIT, label="limits")
    axes.axhline(inputs.upper[rows].max(), **LIMIT)
    name = shown[0][1] if log_format.in_room else "delta thrust"
    axes.set_ylabel(f"{name} ({log_format.input_unit})" if log_format.input_unit else "input")


def condition(axes: Axes, flights: Sequence[Plotted]) -> None:
    drawn: set[str] = set()
    for flight in flights:
        replay = flight.evaluation.replay
        certificate = replay.certificate
        rows = np.flatnonzero(np.isfinite(flight.applied).all(axis=1))
        if not len(rows) or not replay.stepped.any():
            continue
        rows = rows[:: 1 + len(rows) // MAX_POINTS]
        with np.errstate(all="ignore"):
            bound = certificate.condition.cones(replay.x[rows]).bound(replay.log.u[rows])
        h = replay.h[rows]
        axes.plot(h, bound, ".", markersize=2, color=flight.colour, label=flight.label)
        if certificate.gamma and certificate.checksum not in drawn:
            levels = np.linspace(min(h.min(), 0.0), max(h.max(), 1.0), 200)
            limit = -certificate.gamma(levels - (certificate.level or 0.0))
            style = {**LIMIT, "color": flight.colour} if drawn else {**LIMIT, "label": "-gamma"}
            axes.plot(levels, limit, **style)
            drawn.add(certificate.checksum)
    axes.set(xlabel="h", ylabel="lower bound on hdot (1/s)")


def residual(axes: Axes, flights: Sequence[Plotted]) -> None:
    """One flight has a curve for each uncertain state; several have the largest of each."""
    evaluation, system = flights[0].evaluation, flights[0].log_format.system
    rows = list(evaluation.room.guarded if evaluation.room else range(len(system.uncertain_rows)))
    tolerances = evaluation.replay.certificate.trim_tolerances
    if len(flights) == 1 and len(rows) > 1:
        for row, colour in zip(rows, cycle(COLOURS)):
            name = system.states[system.uncertain_rows[row]]
            over_time(
                axes, flights[0], evaluation.replay.residual[:, row], label=name, color=colour
            )
        limits = [(tolerances[row], colour) for row, colour in zip(rows, cycle(COLOURS))]
    else:
        for flight in flights:
            errors = flight.evaluation.replay.residual[:, rows]
            largest = np.abs(np.nan_to_num(errors)).argmax(axis=1)
            over_time(axes, flight, errors[np.arange(len(errors)), largest])
        limits = [(min(tolerances), LIMIT["color"])]
    if not axes.lines:
        return
    for number, (tolerance, colour) in enumerate(limits):
        style = {**LIMIT, "color": colour}
        axes.axhline(tolerance, **style, label=None if number else "steady error covered")
        axes.axhline(-tolerance, **style)
    axes.autoscale()  # or a line near the edge hides under the frame
    unit = "" if flights[0].log_format.weight is None else " (m/s\u00b2)"
    axes.set_ylabel(f"model error{unit}")


def coverage(axes: Axes, flights: Sequence[Plotted]) -> None:
    for flight in flights:
        over_time(axes, flight, 100 * flight.evaluation.replay.coverage)
    if axes.lines:
        axes.axhline(
            100 * flights[0].evaluation.summary["claimed_coverage"], **LIMIT, label="claim"
        )
        axes.set(ylabel="inside the band (%)", ylim=(-2, 102))


def latency(axes: Axes, flights: Sequence[Plotted]) -> None:
    for flight in flights:
        if (seconds := flight.evaluation.replay.log.recorded.get("latency")) is not None:
            over_time(axes, flight, 1e3 * seconds)
    if axes.lines:
        axes.set(ylabel="pose to command (ms)")


def dropouts(axes: Axes, flights: Sequence[Plotted]) -> None:
    for flight in flights:
        evaluation = flight.evaluation
        seen = np.isfinite(evaluation.replay.log.y).all(axis=1)
        steps = np.full(len(evaluation.elapsed), np.nan)
        steps[seen] = np.diff(evaluation.elapsed[seen], append=np.nan)
        over_time(axes, flight, 1e3 * steps, whole=True)
        for start, length in evaluation.dropouts[:MAX_POINTS]:
            axes.scatter(start, 1e3 * length, marker="x", color=flight.colour)
    axes.set(ylabel="time to the next pose (ms)", ylim=(0, 1.2 * axes.get_ylim()[1]))


def _safe_set(axes: Axes, evaluation: Evaluation, pair: list[int], colour: str, fill: bool) -> None:
    certificate = evaluation.replay.certificate
    problem = certificate.problem
    low, high = problem.barrier.bounding_box() or problem.bounds()
    middle, reach = (low + high) / 2, 0.53 * (high - low)
    grid = np.meshgrid(*(middle[i] + reach[i] * np.linspace(-1, 1, 150) for i in pair))
    states = np.tile(middle, (grid[0].size, 1))
    states[:, pair] = np.column_stack([axis.ravel() for axis in grid])
    with np.errstate(all="ignore"):
        h = certificate.barrier.batch(states)[0].reshape(grid[0].shape)
    if fill:
        axes.contourf(*grid, h, [evaluation.level, np.inf], colors=[SET_FILL])
    axes.contour(*grid, h, [evaluation.level], colors=[colour], linewidths=1.0)
    if evaluation.level:
        axes.contour(*grid, h, [0.0], colors=[colour], linestyles=":", linewidths=1.0)
    axes.use_sticky_edges = False


def _state_label(flight: Plotted, index: int) -> str:
    if flight.log_format.weight is None:
        return flight.log_format.system.states[index]
    return ("height (m)", "climb rate (m/s)")[index]
