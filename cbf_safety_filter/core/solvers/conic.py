"""The filter's problem for several inputs: a QP through OSQP, or an SOCP through ECOS."""

import math
import threading
from collections.abc import Sequence
from operator import mul

import ecos
import numpy as np
import osqp
from scipy import sparse

from ..arrays import Array
from ..condition import Cone
from ..inputs import InputSet
from ..result import Status
from .tangents import nearest_by_tangents

# Asked of the solvers beyond the condition, so that their tolerance cannot break it.
_CLEARANCE = 1e-9
# In input ranges. A wish from farther away is brought in along its ray, for conditioning.
_FARTHEST = 1e4


class ConicSolver:
    """Solves in w = (u - center) / scale, so the input's unit does not matter.

    One scale serves all inputs, which keeps "nearest" Euclidean. Every answer is rechecked.
    """

    def __init__(self, inputs: InputSet, members: int) -> None:
        self._inputs = inputs
        self._limits = np.column_stack([inputs.lower, inputs.upper]).tolist()
        self._center, size = inputs.center, inputs.size
        self._scale = float(np.max(inputs.upper - inputs.lower)) / 2
        self._lift = np.diag([1.0] + [self._scale] * size)  # [1, u] = lift @ [1, w]
        self._lift[1:, 0] = self._center
        lengths = np.linalg.norm(inputs.A, axis=1)
        faces = inputs.A / lengths[:, None]
        reach = (inputs.b - inputs.A @ self._center) / lengths / self._scale
        self._nearest = _ConeProgram(faces, reach, members + 2, nearest=True)
        self._safest = _ConeProgram(faces, reach, members + 2, nearest=False)
        self._quadratic = None if members else _QuadraticProgram(faces, reach)
        self._lock = threading.Lock()  # the programs reuse their matrices

    def margin(self, cone: Cone, slack: float, u: Sequence[float]) -> float:
        lifted = (1.0, *u)
        spread = [sum(map(mul, row, lifted)) for row in cone.A]
        return sum(map(mul, cone.c, lifted)) + slack - math.hypot(cone.floor, *spread)

    def solve(
        self, cone: Cone, slack: float, desired: list[float]
    ) -> tuple[list[float], Status, float]:
        """The input nearest `desired` with bound + slack >= 0, its status and its margin."""
        if self._inputs.is_box:
            start = [min(max(desired[i], low), high) for i, (low, high) in enumerate(self._limits)]
            found = (
                nearest_by_tangents(cone, slack, desired, start, self._limits) if cone.A else start
            )
        else:
            start = self._inputs.clamp(np.array(desired)).tolist()
            found = start if start == desired else None
        if found is not None and (margin := self.margin(cone, slack, found)) >= 0:
            kept = Status.PASSED if found == desired else Status.CLIPPED
            return found, kept if found is start else Status.FILTERED, margin
        if not math.isfinite(margin := self.margin(cone, slack, start)):
            return start, Status.INFEASIBLE, margin

        rows = np.array([cone.c, *cone.A, [cone.floor] + [0.0] * len(start)])
        rows[0, 0] += slack
        rows = rows.dot(self._lift)
        rows /= np.abs(rows).max() or 1.0
        rows[0, 0] -= _CLEARANCE
        wish = np.array(desired) - self._center
        wish /= max(self._scale, max(map(abs, wish.tolist())) / _FARTHEST)
        with self._lock:
            w = self._quadratic.solve(rows[0], wish) if self._quadratic else None
            if w is None:
                w = self._nearest.solve(rows, wish)
            nearest = None if w is None else self._to_input(w)
            if nearest is not None and (margin := self.margin(cone, slack, nearest)) >= 0:
                return nearest, Status.FILTERED, margin
            safest = self._safest.solve(rows, None)
        return self._recover(cone, slack, start, nearest, safest)

    def _to_input(self, w: Array) -> list[float]:
        return self._inputs.clamp(self._center + self._scale * w).tolist()

    def _recover(
        self,
        cone: Cone,
        slack: float,
        start: list[float],
        nearest: list[float] | None,
        safest: Array | None,
    ) -> tuple[list[float], Status, float]:
        """No nearest input passed the recheck: work from the one with the largest margin."""
        candidates = [self._inputs.clamp(vertex).tolist() for vertex in self._inputs.vertices]
        candidates.append(self._center.tolist() if safest is None else self._to_input(safest))
        best = max([start, *candidates], key=lambda u: self.margin(cone, slack, u))
        best_margin = self.margin(cone, slack, best)
        if best_margin < 0:
            return best, Status.SOLVER_FAILED if safest is None else Status.INFEASIBLE, best_margin
        if nearest is None:
            return best, Status.SOLVER_FAILED, best_margin
        # The margin is concave, so twice this share of the way to the best input mends it.
        miss = -self.margin(cone, slack, nearest)
        share = min(1.0, 2 * miss / (miss + best_margin) + 1e-12)
        mended = self._inputs.clamp(share * np.array(best) + (1 - share) * np.array(nearest))
        margin = self.margin(cone, slack, mended.tolist())
        if margin >= 0:
            return mended.tolist(), Status.FILTERED, margin
        return best, Status.FILTERED, best_margin


class _ConeProgram:
    """Minimise t over (w, t), with w inside the faces.

    Nearest: ||w - wish|| <= t and the barrier's cone. Safest: the barrier's cone, eased by t.
    """

    def __init__(self, faces: Array, reach: Array, cone_rows: int, nearest: bool) -> None:
        count, size = faces.shape
        blocks = [np.column_stack([faces, np.zeros(count)]), np.zeros((cone_rows, size + 1))]
        self._cone = slice(count, count + cone_rows)
        self._dims = {"l": count, "q": [cone_rows, size + 1] if nearest else [cone_rows]}
        if nearest:
            blocks.append(-np.roll(np.eye(size + 1), 1, axis=0))
        else:
            blocks[1][0, size] = -1.0
        blocks[1][:, :size] = np.nan  # marks the entries that each solve fills in
        self._G = sparse.csc_matrix(np.vstack(blocks))
        self._slots = np.flatnonzero(np.isnan(self._G.data)).reshape(size, cone_rows).T
        self._h = np.concatenate([reach, np.zeros(self._G.shape[0] - count)])
        self._cost = np.eye(size + 1)[size]

    def solve(self, rows: Array, wish: Array | None) -> Array | None:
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
    """Minimise ||w - wish||^2 inside the faces, with row . [1, w] >= 0."""

    def __init__(self, faces: Array, reach: Array) -> None:
        size = faces.shape[1]
        matrix = sparse.csc_matrix(np.vstack([faces, np.ones(size)]))
        self._slots = matrix.indptr[1:] - 1
        self._upper = np.append(reach, 1.0)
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

    def solve(self, row: Array, wish: Array) -> Array | None:
        length = math.hypot(*row[1:])
        if length < 1e-12:
            return None
        self._upper[-1] = row[0] / length
        self._solver.update(q=-wish, u=self._upper, Ax=-row[1:] / length, Ax_idx=self._slots)
        answer = self._solver.solve(raise_error=False)
        return answer.x if answer.info.status == "solved" else None
