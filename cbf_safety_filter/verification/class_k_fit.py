"""The constrained least-squares fit of gamma."""

import numpy as np

from ..core.arrays import Array
from ..core.class_k import SAMPLED_SLOPE, ClassK
from ..core.problem import ClassKSettings
from .survey import Survey

_FLATTEST = 0.01  # of the best single slope: gamma must rise strictly


def fit_class_k(
    survey: Survey, level: float, settings: ClassKSettings, cap: float, headroom: float
) -> ClassK:
    """minimise    sum over the levels c of (gamma(c - level) - gamma_target(c))^2
    subject to  gamma(c - level) >= gamma_lower(c),  and no slope above `cap`.

    Where the cap leaves room, gamma clears a positive gamma_lower by the factor `headroom`,
    because a proof cannot close on a constraint that is exactly met. Unless the settings
    name a `max_slope`, only gamma_lower takes a slope beyond what a sampled loop can follow.
    """
    segments = 1 if settings.kind == "linear" else settings.segments
    knots = np.linspace(0.0, max(survey.sets.top - level, 1e-9 * survey.sets.top), segments + 1)

    def basis(heights: Array) -> Array:
        """gamma(heights - level) = basis @ slopes."""
        widths = np.append(np.diff(knots)[:-1], np.inf)
        return np.clip((heights - level)[:, None] - knots[:-1], 0.0, widths)

    fitted = (survey.levels > level) & np.isfinite(survey.gamma_target)
    design, target = basis(survey.levels[fitted]), survey.gamma_target[fitted]
    binding = (survey.heights > level) & (survey.needs > survey.tolerance)
    rows, needs = basis(survey.heights[binding]), survey.needs[binding]
    steepest = cap * rows.sum(axis=1)
    needs = np.minimum(np.minimum(headroom * needs, (needs + steepest) / 2), steepest)

    rise = design.sum(axis=1)
    single = rise @ target / (rise @ rise) if len(rise) else survey.scale / survey.sets.top
    gentle = cap if settings.max_slope else min(cap, SAMPLED_SLOPE)
    flattest = min(gentle, _FLATTEST * (single if single > 0 else survey.scale / survey.sets.top))
    slopes = np.full(segments, single)
    if segments > 1 and len(rise):
        slopes = _solve(design, target, rows, needs, (flattest, gentle), abs(single) + flattest)
    slopes = np.clip(slopes, flattest, gentle)

    # Move toward the cap until every constraint holds. For one slope that is the whole QP.
    values = rows @ slopes
    short = values < needs
    share = np.max((needs - values)[short] / (steepest - values)[short], initial=0.0)
    slopes += min(share, 1.0) * (cap - slopes)
    if segments == 1:
        return ClassK.linear(slopes[0])
    return ClassK(knots, np.append(0.0, np.cumsum(slopes * np.diff(knots))))


def _solve(
    design: Array,
    target: Array,
    rows: Array,
    needs: Array,
    limits: tuple[float, float],
    unit: float,
) -> Array:
    from scipy.optimize import LinearConstraint, minimize  # slow to import

    # The solver's tolerances are absolute, so it sees slopes, cost and rows of size one.
    size, reach = np.linalg.norm(design), rows.sum(axis=1)
    design, target = design / size, target / (size * unit)
    above = [LinearConstraint(rows / reach[:, None], needs / (reach * unit))] if len(rows) else []
    segments = design.shape[1]
    result = minimize(
        lambda slopes: ((design @ slopes - target) ** 2).sum(),
        np.full(segments, min(1.0, limits[1] / unit)),
        jac=lambda slopes: 2 * (design @ slopes - target) @ design,
        method="SLSQP",
        bounds=[(limits[0] / unit, limits[1] / unit)] * segments,
        constraints=above,
        options={"ftol": 1e-14, "maxiter": 500},
    )
    return result.x * unit
