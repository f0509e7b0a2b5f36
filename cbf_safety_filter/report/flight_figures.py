"""The figures of a flight report. Each draws one or several flights on one pair of axes."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import NDArray

from ..core.arrays import Array
from ..logs.evaluation import Evaluation
from ..logs.log_format import LogFormat

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000", "#777777")
SET_FILL = "#e3f1e6"
LIMIT: dict[str, Any] = {"color": "#444444", "linestyle": "--", "linewidth": 0.9}
MAX_POINTS = 4000  # per curve


@dataclass(frozen=True)
class Plotted:
    """An evaluated flight and how it is marked in the figures."""

    evaluation: Evaluation
    label: str
    colour: str

    @property
    def log_format(self) -> LogFormat:
        return LogFormat(self.evaluation.replay.certificate.problem.system)

    @property
    def applied(self) -> Array:
        """The logged input over the judged time. What follows its last pose is the landing's."""
        judged = self.evaluation.judged
        held = judged & np.append(judged[1:], False)
        return np.where(held[:, None], self.evaluation.replay.log.u, np.nan)


def phase_plane(axes: Axes, flights: Sequence[Plotted]) -> None:
    system = flights[0].log_format.system
    if system.n_states < 2:
        return
    pair = list(system.kinematic_pairs[0] if system.kinematic_pairs else (0, 1))
    drawn: list[Any] = []
    for flight in flights:
        evaluation, replay = flight.evaluation, flight.evaluation.replay
        shape = replay.certificate.problem.barrier.to_dict(), replay.certificate.level
        if shape not in drawn:
            _safe_set(axes, evaluation, pair, flight.colour if drawn else "#2e7d46", not drawn)
            drawn.append(shape)
        points = np.where(evaluation.judged[:, None], replay.x[:, pair], np.nan)
        rows = np.union1d(_extremes(-replay.h), _extremes(points[:, 0]))
        axes.plot(*points[rows].T, color=flight.colour, label=flight.label)
        if evaluation.judged.any():
            axes.plot(*points[np.argmax(evaluation.judged)], "o", color=flight.colour)
    axes.set(xlabel=_state_label(flights[0], pair[0]), ylabel=_state_label(flights[0], pair[1]))


def height(axes: Axes, flights: Sequence[Plotted]) -> None:
    for flight in flights:
        x = flight.evaluation.replay.x[:, 0]
        _over_time(axes, flight, x, whole=True, alpha=0.3, label=None)
        _over_time(axes, flight, x)
    if box := flights[0].evaluation.replay.certificate.problem.barrier.bounding_box():
        axes.axhspan(box[0][0], box[1][0], color=SET_FILL, zorder=0, label="extent of the set")
    axes.set_ylabel(_state_label(flights[0], 0))


def barrier(axes: Axes, flights: Sequence[Plotted]) -> None:
    for flight in flights:
        _over_time(axes, flight, flight.evaluation.replay.h)
    axes.axhline(0.0, **LIMIT, label="boundary")
    axes.set_ylabel("h")


def thrust(axes: Axes, flights: Sequence[Plotted]) -> None:
    for flight in flights:
        replay, names = flight.evaluation.replay, flight.log_format.inputs
        alone = len(flights) == 1 and len(names) == 1
        for index, name in enumerate(names):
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
                _over_time(
                    axes, flight, values[:, index], label=prefix + role, ls=style, color=colour
                )
    inputs = flights[0].evaluation.replay.certificate.problem.inputs
    axes.axhline(inputs.lower.min(), **LIMIT, label="limits")
    axes.axhline(inputs.upper.max(), **LIMIT)
    axes.set_ylabel("input" if flights[0].log_format.weight is None else "delta thrust (N)")


def condition(axes: Axes, flights: Sequence[Plotted]) -> None:
    drawn: set[str] = set()
    for flight in flights:
        replay = flight.evaluation.replay
        certificate = replay.certificate
        rows = np.flatnonzero(np.isfinite(flight.applied).all(axis=1))
        if not len(rows):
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
    for flight in flights:
        _over_time(axes, flight, flight.evaluation.replay.residual)
    tolerance = flights[0].evaluation.replay.certificate.trim_tolerance
    axes.axhline(tolerance, **LIMIT, label="steady error covered")
    axes.axhline(-tolerance, **LIMIT)
    axes.autoscale()  # or a line near the edge hides under the frame
    unit = "" if flights[0].log_format.weight is None else " (m/s\u00b2)"
    axes.set_ylabel(f"model error{unit}")


def coverage(axes: Axes, flights: Sequence[Plotted]) -> None:
    for flight in flights:
        _over_time(axes, flight, 100 * flight.evaluation.replay.coverage)
    if axes.lines:
        axes.axhline(
            100 * flights[0].evaluation.summary["claimed_coverage"], **LIMIT, label="claim"
        )
        axes.set(ylabel="inside the band (%)", ylim=(-2, 102))


def latency(axes: Axes, flights: Sequence[Plotted]) -> None:
    for flight in flights:
        if (seconds := flight.evaluation.replay.log.recorded.get("latency")) is not None:
            _over_time(axes, flight, 1e3 * seconds)
    if axes.lines:
        axes.set(ylabel="pose to command (ms)")


def dropouts(axes: Axes, flights: Sequence[Plotted]) -> None:
    for flight in flights:
        evaluation = flight.evaluation
        seen = np.isfinite(evaluation.replay.log.y[:, 0])
        steps = np.full(len(seen), np.nan)
        steps[seen] = np.diff(evaluation.elapsed[seen], append=np.nan)
        _over_time(axes, flight, 1e3 * steps, whole=True)
        for start, length in evaluation.dropouts[:MAX_POINTS]:
            axes.scatter(start, 1e3 * length, marker="x", color=flight.colour)
    axes.set(ylabel="time to the next pose (ms)", ylim=(0, 1.2 * axes.get_ylim()[1]))


@dataclass(frozen=True)
class Panel:
    name: str  # of its PNG and PDF file
    title: str
    draw: Callable[[Axes, Sequence[Plotted]], None]
    caption: str
    absent: str = "The log has nothing to draw here."
    general_title: str = ""  # for a system that is no drone


PANELS = (
    Panel(
        "phase_plane",
        "Phase plane",
        phase_plane,
        "The estimated state over the judged time, from the dot. The shaded set is h \u2265 0;"
        " with more than two states, a slice through its middle.",
    ),
    Panel(
        "height",
        "Height",
        height,
        "Time that is not judged is drawn pale.",
        general_title="First state",
    ),
    Panel("h", "Barrier h", barrier, "The flight is safe while h \u2265 0."),
    Panel(
        "thrust",
        "Asked and applied thrust",
        thrust,
        "What the policy asked for and what was sent. Where the replay differs from the flight,"
        " its open-loop answer is drawn too.",
        general_title="Asked and applied input",
    ),
    Panel(
        "condition",
        "The hdot bound against gamma",
        condition,
        "The bound at the estimated state and the applied input. The filter holds it above the"
        " line at the state it predicts past delay and lag, so points may lie a little below.",
    ),
    Panel(
        "residual",
        "Model error",
        residual,
        "The observed rate of change less the model's, smoothed.",
    ),
    Panel(
        "coverage",
        "Band coverage",
        coverage,
        "The share of recent model errors inside the band that the certificate assumes.",
        "The certificate has no learned model, so it claims no band.",
    ),
    Panel(
        "latency",
        "Latency",
        latency,
        "From a pose's stamp until the filter answered. It includes any offset between the"
        " mocap's clock and the computer's.",
        "Only a recording of the flight nodes holds latencies.",
    ),
    Panel("dropouts", "Dropouts", dropouts, "A cross marks each pause in the poses."),
)


def _over_time(
    axes: Axes, flight: Plotted, values: Array, whole: bool = False, **style: Any
) -> None:
    evaluation = flight.evaluation
    values = values if whole else np.where(evaluation.judged, values, np.nan)
    if np.isfinite(values).any():
        # A pose that the filter skipped has no value, and should not break the line.
        shown = np.flatnonzero(np.isfinite(values) | ~evaluation.judged)
        rows = shown[_extremes(values[shown])]
        style = {"color": flight.colour, "label": flight.label, **style}
        axes.plot(evaluation.elapsed[rows], values[rows], **style)
    axes.set_xlabel("time since the first pose (s)")


def _extremes(values: Array) -> NDArray[np.intp]:
    """Rows that keep a long curve's outline: the lowest and the highest of each stretch."""
    if len(values) <= MAX_POINTS:
        return np.arange(len(values))
    size = -(-2 * len(values) // MAX_POINTS)
    table = np.append(values, np.full(-len(values) % size, np.nan)).reshape(-1, size)
    lowest = np.where(np.isnan(table), np.inf, table).argmin(axis=1)
    highest = np.where(np.isnan(table), -np.inf, table).argmax(axis=1)
    starts = size * np.arange(len(table))
    return np.union1d(starts + lowest, starts + highest)


def _safe_set(axes: Axes, evaluation: Evaluation, pair: list[int], colour: str, fill: bool) -> None:
    certificate = evaluation.replay.certificate
    problem = certificate.problem
    low, high = problem.barrier.bounding_box() or problem.bounds()
    middle, reach = (low + high) / 2, 0.53 * (high - low)
    grid = np.meshgrid(*(middle[i] + reach[i] * np.linspace(-1, 1, 150) for i in pair))
    states = np.tile(middle, (grid[0].size, 1))
    states[:, pair] = np.column_stack([axis.ravel() for axis in grid])
    with np.errstate(all="ignore"):
        h = problem.barrier.batch(states)[0].reshape(grid[0].shape)
    if fill:
        axes.contourf(*grid, h, [0.0, np.inf], colors=[SET_FILL])
    axes.contour(*grid, h, [0.0], colors=[colour], linewidths=1.0)
    if certificate.level:
        axes.contour(*grid, h, [certificate.level], colors=[colour], linestyles=":", linewidths=1.0)
    axes.use_sticky_edges = False


def _state_label(flight: Plotted, index: int) -> str:
    if flight.log_format.weight is None:
        return flight.log_format.system.states[index]
    return ("height (m)", "climb rate (m/s)")[index]
