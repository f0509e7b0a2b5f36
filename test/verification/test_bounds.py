"""No point lies outside the bounds of any operation, network or whole condition."""

import mpmath
import numpy as np
import pytest

from cbf_safety_filter.core.class_k import ClassK
from cbf_safety_filter.core.condition import Condition, Margin
from cbf_safety_filter.equations import EquationBarrier, EquationSystem
from cbf_safety_filter.verification.affine import Affine
from cbf_safety_filter.verification.best_input import best_input
from cbf_safety_filter.verification.condition_bounds import (
    coordinates,
    enclose_bound,
    enclose_networks,
    least_margin,
)

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")

OPERATIONS = [
    *(f"{name}(x)" for name in ("sin", "cos", "tan", "atan", "tanh", "exp", "log", "sqrt", "abs")),
    *(f"x^{power}" for power in (2, 3, 4, 7, -1, -2, -3, 1.5, -0.5, 0.3)),
    *("x + y", "x - y", "x*y", "x/y", "0.1*x + 0.7", "3^x", "x^y", "(x + 1e8) - 1e8*y"),
    "exp(-((x - 1.41)/1e-6)^2)",
]


def random_boxes(random, count, size, lower=-4.0, upper=4.0, finest=-14):
    middle = random.uniform(lower, upper, (count, size))
    radius = 10 ** random.uniform(finest, 0.5, (count, 1)) * random.uniform(0.3, 1, (count, size))
    return middle - radius, middle + radius


def points_in(random, lower, upper):
    """One per box; many on its faces and corners."""
    share = np.clip(random.uniform(-0.3, 1.3, lower.shape), 0, 1)
    return np.clip(lower + share * (upper - lower), lower, upper)


def form_at(form, state, points):
    """The affine part of `form` at one point per box."""
    noise = (points - state.center) / state.slopes.sum(axis=0)
    return form.center + np.einsum("i...,i...->...", form.slopes, noise.T)


def evaluate(text, x, ops):
    return EquationSystem(["x", "y"], [text, 0], [[0], [0]]).dynamics(x, ops)[0][0]


def random_equation(random, depth):
    if depth == 0:
        return random.choice(["x", "y", f"({random.normal():.3f}*x - y)"])
    left, right = random_equation(random, depth - 1), random_equation(random, depth - 1)
    unary = random.choice(["sin", "cos", "atan", "tanh", "exp", "abs", "sqrt", "log", "tan"])
    binary = f"({left} {random.choice(list('+-*/'))} {random.normal():.3f}*{right})"
    return random.choice([f"{unary}({left})", f"({left})^2", binary, binary])


def check_exactly(text, random, count):
    """Against 60-digit arithmetic, so that rounding errors count. Returns the boxes bounded."""
    lower, upper = random_boxes(random, count, 2)
    state = Affine.of_boxes(lower, upper)
    system = EquationSystem(["x", "y"], [text, 0], [[0], [0]])
    form = system.dynamics(coordinates(state), Affine)[0][0]
    bounded = np.flatnonzero(np.isfinite(form.size))
    points, radii = points_in(random, lower, upper), state.slopes.sum(axis=0)
    with mpmath.workdps(60):
        for box in bounded:
            x = [mpmath.mpf(value) for value in points[box]]
            exact = system.dynamics(x, mpmath)[0][0]
            assert float(form.range.lower[box]) <= exact <= float(form.range.upper[box]), text
            noise = [(x[i] - state.center[box, i]) / radii[box, i] for i in range(2)]
            linear = mpmath.fdot(noise, form.slopes[:, box]) + form.center[box]
            assert abs(exact - linear) <= float(form.error[box]), text
    return len(bounded)


@pytest.mark.parametrize("text", OPERATIONS)
def test_each_operation_encloses_its_exact_value(text):
    assert check_exactly(text, np.random.default_rng(0), 400) > 150


@pytest.mark.parametrize("count", [40, pytest.param(2000, marks=pytest.mark.slow)])
def test_random_equations_enclose_their_exact_value(count):
    random = np.random.default_rng(count)
    bounded = sum(check_exactly(random_equation(random, 4), random, 60) for _ in range(count))
    assert bounded > 20 * count


@pytest.mark.parametrize(
    "text", ["1/x", "sqrt(x)", "log(x)", "tan(2*x)", "tanh(1/x)", "sin(sqrt(x))", "abs(log(x))"]
)
def test_a_box_where_an_equation_is_undefined_gets_no_bound(text):
    state = Affine.of_boxes(np.array([[-0.5, 0.0]]), np.array([[1.0, 1.0]]))
    assert np.isnan(evaluate(text, coordinates(state), Affine).range.lower).all()


@pytest.mark.parametrize(
    "text", ["min(x*y, 0.3, sin(x))", "max(abs(x), y^2)", "x*abs(x - y)", "sqrt(2*x^2 + (x - y)^2)"]
)
def test_a_kink_and_its_gradient_stay_inside_their_bounds(text):
    random, barrier = np.random.default_rng(0), EquationBarrier(["x", "y"], text)
    lower, upper = random_boxes(random, 2000, 2, -0.5, 0.5, finest=-3)
    state = Affine.of_boxes(lower, upper)
    h, gradient = barrier.evaluate(coordinates(state), Affine)
    for _ in range(10):
        points = points_in(random, lower, upper)
        for form, values in zip(
            [h, *gradient], np.column_stack(barrier.batch(points)).T, strict=True
        ):
            assert ((form.range.lower <= values) & (values <= form.range.upper)).all()
            assert (np.abs(values - form_at(form, state, points)) <= form.error).all()


def test_the_error_falls_with_the_square_of_the_box():
    radius = np.array([[1e-2], [1e-3]])
    state = Affine.of_boxes(np.array([0.7, 0.2]) - radius, np.array([0.7, 0.2]) + radius)
    coarse, fine = evaluate("sin(x*y) / (1 + exp(x))", coordinates(state), Affine).error
    assert coarse / fine == pytest.approx(100, rel=0.1)


@pytest.mark.parametrize("seed", range(4))
def test_networks_stay_inside_their_bounds(seed, random_ensemble, shipped):
    random = np.random.default_rng(seed)
    ensemble = (
        random_ensemble(random, seed + 1, 2, [0], width=16) if seed else shipped.model.ensemble
    )
    lower, upper = random_boxes(random, 500, ensemble.n_states, -2, 2, finest=-6)
    state = Affine.of_boxes(lower, upper)
    form = enclose_networks(ensemble, state)
    assert np.isfinite(form.size).all()
    for _ in range(20):
        points = points_in(random, lower, upper)
        outputs = ensemble.predict(points).reshape(form.center.shape)
        assert ((form.range.lower <= outputs) & (outputs <= form.range.upper)).all()
        noise = (points - state.center) / state.slopes.sum(axis=0)
        linear = form.center + np.einsum("imnc,ni->mnc", form.slopes, noise)
        assert (np.abs(outputs - linear) <= form.error).all()


@pytest.mark.parametrize("learned", [False, True])
@pytest.mark.parametrize("name", ["crazyflie", "pendulum", "planar", "own_system"])
def test_the_margin_is_never_below_its_bound(name, learned, case, random_ensemble):
    random, problem = np.random.default_rng(1), case(name)
    system, limits = problem.system, problem.inputs
    size, level, reserve = system.n_states, 0.1, 0.15 * learned
    ensemble = random_ensemble(random, size, limits.size, system.uncertain_rows, 0.1)
    margin = Margin(0.05, tuple(random.uniform(0, 0.1, size)))
    condition = Condition(system, problem.barrier, limits, ensemble if learned else None, 3, margin)
    gamma = ClassK([0, 0.2, 0.5, 1], [0, 1.0, 1.1, 4.0])  # neither convex nor concave
    lower, upper = random_boxes(random, 1500, size, *problem.bounds(), finest=-4)
    inputs = random.dirichlet(np.ones(len(limits.vertices)), len(lower)) @ limits.vertices

    state = Affine.of_boxes(lower, upper)
    bound = enclose_bound(condition, state, inputs)
    height = problem.barrier.evaluate(coordinates(state), Affine)[0] - level
    least = least_margin(bound, height, gamma, reserve)
    assert np.isfinite(least).mean() > 0.95
    closest = np.full(len(lower), np.inf)
    for _ in range(30):
        points = points_in(random, lower, upper)
        cones = condition.cones(points)
        assert not (form_at(bound, state, points) - bound.error > cones.bound(inputs)).any()
        margins = cones.bound(inputs) + gamma(cones.h - level - reserve)
        margins[cones.h < level] = np.inf
        assert not (margins < least).any()
        closest = np.minimum(closest, margins - least)
    small = np.isfinite(closest) & ((upper - lower).max(axis=1) < 1e-3)
    assert np.median(closest[small]) < 1e-3  # and the bound is not merely cautious


@pytest.mark.parametrize("name", ["chatter", "planar", "own_system"])
def test_the_best_input_beats_every_other_and_need_not_be_a_vertex(name, case, random_ensemble):
    random, problem = np.random.default_rng(2), case(name)
    system, limits = problem.system, problem.inputs
    ensemble = random_ensemble(random, system.n_states, limits.size, system.uncertain_rows, 0.4)
    states = random.uniform(*problem.bounds(), (300, system.n_states))
    cones = Condition(system, problem.barrier, limits, ensemble).cones(states)
    inputs = best_input(cones, limits)
    assert (inputs @ limits.A.T <= limits.b + 1e-12).all()
    best = cones.bound(inputs)
    for weights in random.dirichlet(np.full(len(limits.vertices), 0.3), 1000):
        assert (cones.bound(weights @ limits.vertices) <= best + 1e-6).all()
    assert (best > np.max([cones.bound(u) for u in limits.vertices], axis=0) + 1e-3).mean() > 0.2
