"""The filter's problem for several inputs or barriers.

Tangent planes usually settle it. What they leave is a QP for OSQP, or an SOCP for ECOS.
"""

import math
import threading
from collections.abc import Sequence
from typing import NamedTuple

import ecos
import numpy as np
import osqp
from scipy import sparse

from ..arrays import Array
from ..condition import Cone
from ..inputs import InputSet
from ..result import Status
from .tangents import margins, nearest_by_tangents

# Asked of the solvers beyond the condition, so that their tolerance cannot break it.
_CLEARANCE = 1e-9
# In input ranges. A wish from farther away is brought in along its ray, for conditioning.
_FARTHEST = 1e4


class Solution(NamedTuple):
    u: Array  # (m,)
    status: Status
    margin: float  # the least of the firm cones
    binding: Array  # (K,) bool: the cones that changed the input


class ConicSolver:
    """Solves in w = (u - center) / scale, so the input's unit does not matter.

    One scale serves all inputs, which keeps "nearest" Euclidean. Every answer is rechecked.
    """

    def __init__(self, inputs: InputSet, members: int, firm: int = 1) -> None:
        """Of the cones that `nearest` gets, the first `firm` must hold. The rest are advisory."""
        self._inputs, self._firm = inputs, firm
        self._center, size = inputs.center, inputs.size
        self._corners = np.array([inputs.clamp(vertex) for vertex in inputs.vertices])
        self._scale = float(np.max(inputs.upper - inputs.lower)) / 2
        self._lift = np.diag([1.0] + [self._scale] * size)  # [1, u] = lift @ [1, w]
        self._lift[1:, 0] = self._center
        lengths = np.linalg.norm(inputs.A, axis=1)
        self._faces = faces = inputs.A / lengths[:, None]
        self._reach = reach = (inputs.b - inputs.A @ self._center) / lengths / self._scale
        self._nearest = _ConeProgram(faces, reach, firm, members + 2, nearest=True)
        self._safest = _ConeProgram(faces, reach, firm, members + 2, nearest=False)
        self._quadratic = None if members else _QuadraticProgram(faces, reach, firm)
        self._lock = threading.Lock()  # the programs reuse their matrices

    def margin(self, cone: Cone, slack: float, u: Sequence[float]) -> float:
        return self.least_margin(_as_rows(cone, slack), np.array(u))

    def solve(
        self, cone: Cone, slack: float, desired: list[float]
    ) -> tuple[list[float], Status, float]:
        """The input nearest `desired` with bound + slack >= 0, its status and its margin."""
        u, status, margin, _ = self.nearest(_as_rows(cone, slack), np.array(desired))
        return u.tolist(), status, margin

    def least_margin(self, cones: Array, u: Array) -> float:
        return float(margins(cones[: self._firm], u).min())

    @np.errstate(all="ignore")  # a margin that is not finite is reported
    def nearest(self, cones: Array, desired: Array) -> Solution:
        """The input nearest `desired` in the cones (K, 2 + members, 1 + m) of `margins`."""
        firm, start = self._firm, self._inputs.clamp(desired)
        at_start, kept = margins(cones, start), bool((start == desired).all())
        broken, margin = ~(at_start >= 0), float(at_start[:firm].min())
        if (kept or self._inputs.is_box) and not broken.any():
            return Solution(start, Status.PASSED if kept else Status.CLIPPED, margin, broken)
        if not math.isfinite(at_start.sum()):
            return Solution(start, Status.INFEASIBLE, math.nan, broken)

        rows = cones @ self._lift
        rows /= np.abs(rows[:firm]).max() or 1.0
        rows[:, 0, 0] -= _CLEARANCE
        wish = desired - self._center
        wish /= max(self._scale, np.abs(wish).max() / _FARTHEST)
        origin = (start - self._center) / self._scale
        if found := nearest_by_tangents(rows, firm, self._faces, self._reach, wish, origin):
            u, binding = self._to_input(found[0]), found[1]
            if (margin := self.least_margin(cones, u)) >= 0:
                status = Status.FILTERED if binding.any() or kept else Status.CLIPPED
                return Solution(u, status, margin, binding)
        with self._lock:
            return Solution(*self._solve_firm(cones, rows[:firm], wish, start), broken)

    def _solve_firm(
        self, cones: Array, rows: Array, wish: Array, start: Array
    ) -> tuple[Array, Status, float]:
        w = self._quadratic.solve(rows[:, 0], wish) if self._quadratic else None
        if w is None:
            w = self._nearest.solve(rows, wish)
        nearest = None if w is None else self._to_input(w)
        if nearest is not None and (margin := self.least_margin(cones, nearest)) >= 0:
            return nearest, Status.FILTERED, margin
        return self._recover(cones, start, nearest, self._safest.solve(rows, None))

    def _to_input(self, w: Array) -> Array:
        return self._inputs.clamp(self._center + self._scale * w)

    def _recover(
        self, cones: Array, start: Array, nearest: Array | None, safest: Array | None
    ) -> tuple[Array, Status, float]:
        """No nearest input passed the recheck: work from the one with the largest margin."""
        inner = self._center if safest is None else self._to_input(safest)
        candidates = np.vstack([start, self._corners, inner])
        values = cones[: self._firm, :, :1] + cones[: self._firm, :, 1:] @ candidates.T
        best = candidates[
            (values[:, 0] - np.linalg.norm(values[:, 1:], axis=1)).min(axis=0).argmax()
        ]
        best_margin = self.least_margin(cones, best)
        if best_margin < 0:
            return best, Status.SOLVER_FAILED if safest is None else Status.INFEASIBLE, best_margin
        if nearest is None:
            return best, Status.SOLVER_FAILED, best_margin
        # The margin is concave, so twice this share of the way to the best input mends it.
        miss = -self.least_margin(cones, nearest)
        share = min(1.0, 2 * miss / (miss + best_margin) + 1e-12)
        mended = self._inputs.clamp(share * best + (1 - share) * nearest)
        if (margin := self.least_margin(cones, mended)) >= 0:
            return mended, Status.FILTERED, margin
        return best, Status.FILTERED, best_margin


def _as_rows(cone: Cone, slack: float) -> Array:
    rows = np.array([[cone.c, *cone.A, [cone.floor] + [0.0] * (len(cone.c) - 1)]])
    rows[0, 0, 0] += slack
    return rows


class _ConeProgram:
    """Minimise t over (w, t), with w inside the faces.

    Nearest: ||w - wish|| <= t and the barriers' cones. Safest: their cones, each eased by t.
    """

    def __init__(self, faces: Array, reach: Array, cones: int, height: int, nearest: bool) -> None:
        count, size = faces.shape
        cone_rows = cones * height
        blocks = [np.column_stack([faces, np.zeros(count)]), np.zeros((cone_rows, size + 1))]
        self._cone = slice(count, count + cone_rows)
        self._dims = {"l": count, "q": [height] * cones + [size + 1] * nearest}
        if nearest:
            blocks.append(-np.roll(np.eye(size + 1), 1, axis=0))
        else:
            blocks[1][::height, size] = -1.0
        blocks[1][:, :size] = np.nan  # marks the entries that each solve fills in
        self._G = sparse.csc_matrix(np.vstack(blocks))
        self._slots = np.flatnonzero(np.isnan(self._G.data)).reshape(size, cone_rows).T
        self._h = np.concatenate([reach, np.zeros(self._G.shape[0] - count)])
        self._cost = np.eye(size + 1)[size]

    def solve(self, cones: Array, wish: Array | None) -> Array | None:
        rows = cones.reshape(-1, cones.shape[2])
        self._G.data[self._slots] = -rows[:, 1:]
        self._h[self._cone] = rows[:, 0]
        if wish is not None:
            self._h[-len(wish) :] = -wish
        # ECOS rescales its data in place and restores it only to rounding, so it gets copies.
        template = self._G.data
        self._G.data = template.copy()
        try:
            answer = ecos.solve(
                self._cost.copy(),
                self._G,
                self._h.copy(),
                self._dims,
                verbose=False,
                feastol=1e-10,
                abstol=1e-10,
                reltol=1e-10,
            )
        finally:
            self._G.data = template
        solved = answer["info"]["exitFlag"] in (0, 10)  # optimal, or close to it
        w = answer["x"][:-1]
        return w if solved and math.isfinite(sum(w.tolist())) else None


class _QuadraticProgram:
    """Minimise ||w - wish||^2 inside the faces, with rows @ [1, w] >= 0."""

    def __init__(self, faces: Array, reach: Array, count: int) -> None:
        size = faces.shape[1]
        matrix = sparse.csc_matrix(np.vstack([faces, np.ones((count, size))]))
        self._slots = (matrix.indptr[1:, None] - np.arange(count, 0, -1)).ravel()
        self._upper = np.append(reach, np.ones(count))
        self._solver = osqp.OSQP()
        # A cold start and a fixed rho keep each answer independent of the calls before it.
        self._solver.setup(
            sparse.identity(size, format="csc"),
            np.zeros(size),
            matrix,
            np.full(len(self._upper), -np.inf),
            self._upper,
            verbose=False,
            eps_abs=1e-10,
            eps_rel=1e-10,
            max_iter=1000,
            rho=2.0,
            adaptive_rho=False,
            warm_starting=False,
            scaling=0,
        )

    def solve(self, rows: Array, wish: Array) -> Array | None:
        lengths = np.linalg.norm(rows[:, 1:], axis=1, keepdims=True)
        if lengths.min() < 1e-12:
            return None
        rows = rows / lengths
        self._upper[-len(rows) :] = rows[:, 0]
        self._solver.update(q=-wish, u=self._upper, Ax=-rows[:, 1:].T.ravel(), Ax_idx=self._slots)
        answer = self._solver.solve(raise_error=False)
        return answer.x if answer.info.status == "solved" else None
