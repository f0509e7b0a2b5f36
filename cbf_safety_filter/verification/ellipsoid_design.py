"""A large provable ellipsoid inside a problem's own limits, for any number of states.

The states at which L_g h = 0 decide whether a set holds, and beyond two states sampling cannot
follow them. So a linear feedback is designed along with the set, which makes the constraints
smooth. The filter does not use it.
"""

from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..core.barriers import Ellipsoid
from ..core.errors import InputError
from ..core.model import Model
from ..core.problem import Problem
from .level_sets import LevelSets
from .loop_design import LoopDesign, design_loop
from .proof import Budget, prove_within
from .set_design import SetDesign
from .verifier import condition_of, verify

_SLACKS = (0.06, 0.15, 0.3)  # hdot kept in hand for the proof, of the feedback's typical rate
_ROUNDS = 4  # of optimising, each against the worst directions of the one before
_DIRECTIONS = 20_000
_SHRINK = 0.98  # for what lies between the directions
_NUDGE = 1e-6


@np.errstate(all="ignore")
def design_ellipsoid(
    problem: Problem, model: Model | None = None, budget: Budget | None = None
) -> SetDesign:
    """Replace the problem's barriers by an ellipsoid inside them and the domain, and prove it.

    It is centred on a state near their middle that some input holds still.
    """
    if model is not None:
        model.require_system(problem.system)
    budget, search = budget or Budget(), _Search(problem, model)
    for slack in _SLACKS:
        barrier, feasible = search.largest(slack)
        inner = replace(problem, barrier=barrier, domain=None, periodic=())
        result = verify(inner, model, level=0.0, budget=budget)
        if result.certified or not feasible:
            break
    return SetDesign(barrier, result, None)


class _Search:
    """Over the set x = center + L z and the input u = trim + Y z, for z in the unit ball."""

    _axes: Array  # L
    _gain: Array  # Y

    def __init__(self, problem: Problem, model: Model | None) -> None:
        self._problem, self._model = problem, model
        self._size, limits = problem.system.n_states, problem.inputs
        self._lower, self._upper = LevelSets(problem).box
        random = np.random.default_rng(0)
        states = random.uniform(self._lower, self._upper, (_DIRECTIONS, self._size))
        inside = states[problem.barrier.batch(states)[0] >= 0]
        if problem.barrier.bounding_box() or len(inside) in (0, len(states)):
            inside = np.array([self._lower, self._upper])
        self._span = (limits.upper - limits.lower) / 2
        self._settle(inside.mean(axis=0), np.ptp(inside, axis=0) / 2)
        directions = random.normal(size=(_DIRECTIONS, self._size))
        self._directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
        self._ring = self._directions[: 40 * self._size]
        self._triangle = np.tril_indices(self._size)

    def largest(self, slack: float) -> tuple[Ellipsoid, bool]:
        """Also: whether it met the sampled constraints."""
        from scipy.optimize import minimize  # slow to import

        slack, design, count = slack * self._rate, LoopDesign(), len(self._triangle[0])
        diagonal = np.append(np.eye(self._size)[self._triangle], np.zeros(self._gain.size))
        for _ in range(_ROUNDS):
            found = minimize(
                lambda change: -change @ diagonal,
                0 * diagonal,
                jac=lambda change: -diagonal,
                method="SLSQP",
                bounds=[(-2.0, 2.0)] * count + [(-np.inf, np.inf)] * self._gain.size,
                constraints={"type": "ineq", "fun": self._spare, "args": (design, slack)},
                options={"maxiter": 25, "ftol": 1e-3},
            )
            if np.isfinite(found.x).all():
                self._axes, self._gain = self._changed(found.x)
            if self._problem.loop:
                barrier = self._ellipsoid(self._axes)
                inner = replace(self._problem, barrier=barrier, domain=None, periodic=())
                design = design_loop(inner, self._model)
            spare = self._on_ring(self._axes, self._gain, self._directions, design, slack)
            worst = spare.argsort(axis=1)[:, : 60 * self._size : 10].ravel()
            self._ring = np.vstack([self._ring, self._directions[worst]])
        return self._inside_limits(), bool(spare[0].min() > -slack / self._rate)

    def _inside_limits(self) -> Ellipsoid:
        reach = np.linalg.norm(self._axes, axis=1)
        axes = self._axes * min(1.0, (self._headroom / reach).min())
        for _ in range(50):
            axes = axes * _SHRINK
            barrier, box = self._ellipsoid(axes), (self._lower, self._upper)
            if (
                prove_within(barrier, self._problem.barrier, box, Budget(200_000)).result
                == "proved"
            ):
                return barrier
        raise InputError("no ellipsoid could be proved to lie inside the problem's barriers")

    def _settle(self, middle: Array, extent: Array) -> None:
        """Find the equilibrium nearest `middle`, and start from a regulator's ellipsoid there."""
        from scipy.linalg import solve_continuous_are  # slow to import

        problem, size = self._problem, self._size
        point, units = np.append(middle, problem.inputs.center), np.append(extent, self._span)
        for _ in range(30):
            rates = self._rates(point + np.vstack([0 * units, _NUDGE * np.diag(units)])) / extent
            jacobian = np.nan_to_num((rates[1:] - rates[0]).T / _NUDGE)
            point = point - units * np.linalg.lstsq(jacobian, rates[0], rcond=1e-6)[0]
        self._center, self._trim = point[:size].round(9) + 0.0, point[size:]
        self._headroom = np.minimum(self._center - self._lower, self._upper - self._center)
        self._peak = problem.barrier.batch(self._center[None])[0][0]
        still = np.abs(rates[0]).max() < 1e-6 and problem.inputs.contains(self._trim)
        if not (still and self._peak > 0 and self._headroom.min() > 0):
            raise InputError(
                "no state near the middle of the limits can be held still, so there is nothing"
                " to centre an ellipsoid on"
            )
        A, B = jacobian[:, :size], jacobian[:, size:]
        try:
            P = solve_continuous_are(A, B, np.eye(size), np.eye(B.shape[1]))
            axes = np.linalg.cholesky(np.linalg.inv(P))
        except (np.linalg.LinAlgError, ValueError):
            raise InputError(
                "no linear feedback steadies this system, so no ellipsoid holds with a margin;"
                " write its barriers yourself"
            ) from None
        gain = -B.T @ P @ axes
        self._rate = float(np.median(np.abs(np.linalg.eigvals(A - B @ B.T @ P))))
        scale = 0.5 / np.linalg.norm(np.vstack([axes, gain]), axis=1).max()
        self._axes, self._gain = scale * extent[:, None] * axes, scale * self._span[:, None] * gain

    def _rates(self, points: Array) -> Array:
        states, inputs = np.hsplit(points, [self._size])
        table = self._problem.system.affine(states)
        if self._model is not None:
            table[:, self._model.ensemble.rows] += self._model.ensemble.predict(states).mean(axis=0)
        return table[:, :, 0] + np.einsum("nim,nm->ni", table[:, :, 1:], inputs)

    def _ellipsoid(self, axes: Array) -> Ellipsoid:
        inverse = np.linalg.inv(axes)
        P = inverse.T @ inverse
        return Ellipsoid(self._center, (P + P.T) / 2)

    def _changed(self, change: Array) -> tuple[Array, Array]:
        """L and Y, from a change relative to the present ones; its diagonal is a logarithm."""
        factor, count = np.zeros_like(self._axes), len(self._triangle[0])
        factor[self._triangle] = change[:count]
        np.fill_diagonal(factor, np.exp(factor.diagonal()))
        gain = self._gain + self._span[:, None] * change[count:].reshape(self._gain.shape)
        return self._axes @ factor, gain

    def _spare(self, change: Array, design: LoopDesign, slack: float) -> Array:
        """The constraints, each at least 0 where it is met."""
        (axes, gain), limits = self._changed(change), self._problem.inputs
        force = np.linalg.norm(limits.A @ gain, axis=1) / (limits.b - limits.A @ self._trim)
        reach = np.linalg.norm(axes, axis=1) / self._headroom
        ring = self._on_ring(axes, gain, self._ring, design, slack)
        return np.concatenate([1 - force, 1 - reach, ring.ravel()])

    def _on_ring(
        self, axes: Array, gain: Array, directions: Array, design: LoopDesign, slack: float
    ) -> Array:
        """(2, N) on the boundary: the condition's spare, and the h of the problem's barriers."""
        states = self._center + directions @ axes.T
        try:
            inner = replace(self._problem, barrier=self._ellipsoid(axes), domain=None, periodic=())
        except InputError:  # a trial too thin to be positive definite
            return np.full((2, len(states)), -1e3)
        cones = condition_of(inner, self._model, design.proved_margin).cones(states)
        spare = cones.bound(self._trim + directions @ gain.T) + design.allowed_fall(0 * cones.h)
        both = [(spare - slack) / self._rate, self._problem.barrier.batch(states)[0] / self._peak]
        return np.nan_to_num(both, nan=-1e3, posinf=1e3, neginf=-1e3)
