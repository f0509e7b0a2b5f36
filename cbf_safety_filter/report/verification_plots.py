"""A verification in two panels: gamma over the levels, and the margin over the set."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import TwoSlopeNorm
from matplotlib.figure import Figure

from ..core.arrays import Array
from ..core.class_k import SAMPLED_SLOPE
from ..core.errors import InputError
from ..formats.files import atomic_path
from ..verification import Verification
from ..verification.best_input import best_bound
from ..verification.level_sets import LevelSets

FORMATS = (".png", ".pdf", ".svg")
_PIXELS = 161  # per axis


def check_format(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"{path}: a plot's name must end in one of {', '.join(FORMATS)}")


def save(result: Verification, path: Path) -> None:
    check_format(path)
    with atomic_path(path) as scratch:
        draw(result).savefig(scratch, dpi=150)


@np.errstate(all="ignore")
def draw(result: Verification) -> Figure:
    figure = Figure(figsize=(11, 4.6), layout="constrained")
    left, right = figure.subplots(1, 2)
    _draw_gamma(left, result)
    _draw_margin(right, result)
    figure.suptitle(result.verdict + (f" for h ≥ {result.level:g}" if result.certified else ""))
    return figure


def _draw_gamma(axes: Axes, result: Verification) -> None:
    axes.axhline(0.0, color="0.7", linewidth=0.8)
    axes.plot(result.levels, result.gamma_target, "C0--", label="gamma_target")
    axes.plot(result.levels, result.gamma_lower, "C3", label="gamma_lower")
    if result.level is not None:
        gamma, level = result.certificate.require_certified()
        levels = np.append(level, result.levels[result.levels > level])
        axes.plot(
            levels,
            gamma(levels - level - result.certificate.margin.reserve),
            "k",
            label="gamma(h - level)",
        )
        axes.axvspan(0.0, level, color="0.9")
    axes.set(xlabel="h", ylabel="1/s", title="A level holds only where gamma_lower ≤ 0")
    axes.legend()


def _margins(result: Verification, states: Array) -> tuple[Array, Array]:
    """h, and the best input's margin; without a gamma, its bound on hdot."""
    certificate = result.certificate
    h = certificate.problem.barrier.batch(states)[0]
    slope = certificate.gamma.slopes.max() if certificate.gamma else SAMPLED_SLOPE
    margin = best_bound(certificate.condition, states, slope)
    if certificate.certified:
        gamma, level = certificate.require_certified()
        margin = margin + gamma(np.maximum(h - level, 0.0) - certificate.margin.reserve)
    return h, np.where((h >= 0) & np.isfinite(margin), margin, np.nan)


def _draw_margin(axes: Axes, result: Verification) -> None:
    """Over the first two states; any others stay at the failing state, or at the peak of h."""
    problem, model = result.certificate.problem, result.certificate.model
    names, sets = problem.system.states, LevelSets(problem)
    trouble = result.place if result.counterexample is None else result.counterexample
    title = "Margin of the best input" if result.certified else "hdot under the best input"
    ticks = np.linspace(sets.lower[:2], sets.upper[:2], _PIXELS).T
    if len(names) == 1:
        axes.plot(ticks[0], _margins(result, ticks.T)[1], "k")
        axes.set(xlabel=names[0], ylabel="1/s", title=title)
        return

    states = np.tile(sets.peak if trouble is None else trouble, (_PIXELS**2, 1))
    states[:, :2] = np.stack(np.meshgrid(*ticks), axis=-1).reshape(-1, 2)
    h, margin = (values.reshape(_PIXELS, _PIXELS) for values in _margins(result, states))
    highest = np.nanmax(np.append(np.abs(margin), 1e-9))
    lowest = np.nanmin(np.append(margin, -0.01 * highest))
    mesh = axes.pcolormesh(*ticks, margin, cmap="RdBu", norm=TwoSlopeNorm(0.0, lowest, highest))
    mesh.set_rasterized(True)
    axes.figure.colorbar(mesh, ax=axes, label="1/s").ax.set_yscale("linear")
    axes.contour(*ticks, h, [0.0], colors="0.4", linestyles="--")
    if result.level is not None:
        axes.contour(*ticks, h, [result.level], colors="k")
    if model is not None:
        axes.plot(*model.support.T[:2], ".", color="0.25", markersize=1.5, label="training data")
    if trouble is not None:
        label = "undecided here" if result.counterexample is None else "counterexample"
        axes.plot(*trouble[:2], "X", color="C1", markeredgecolor="k", markersize=10, label=label)
    if model is not None or trouble is not None:
        axes.legend()
    axes.set(xlabel=names[0], ylabel=names[1], title=title + (" (a slice)" if names[2:] else ""))
    axes.set(xlim=ticks[0, [0, -1]], ylim=ticks[1, [0, -1]])
