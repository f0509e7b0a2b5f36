"""Barriers as researchers write them: several, with kinks, of higher degree, in any order."""

from dataclasses import replace

import numpy as np
import pytest

from cbf_safety_filter import Certificate, InputError, Pipeline, Problem, SafetyFilter
from cbf_safety_filter.core.barriers import Ellipsoid
from cbf_safety_filter.core.class_k import ClassK
from cbf_safety_filter.core.condition import Condition, Margin
from cbf_safety_filter.equations import EquationBarrier, EquationSystem
from cbf_safety_filter.verification import Budget, verify
from cbf_safety_filter.verification.best_input import best_bound
from cbf_safety_filter.verification.proof import prove_condition
from cbf_safety_filter.verification.recheck import save_rechecked

WALL = {"type": "equations", "h": "1 - x"}
CART = {"f": ["y", 0], "g": [[0, 0], [1, 0]]}


def plane(h=None, f=(0, 0), g=((1, 0), (0, 1)), barrier=(), **sections):
    """(x, y)' = f + g u with |u_i| <= 1."""
    data = {
        "system": {"type": "equations", "states": ["x", "y"], "f": f, "g": g},
        "inputs": {"lower": [-1, -1], "upper": [1, 1]},
        "barrier": h and {"type": "equations", "h": h, **dict(barrier)},
        "domain": {"lower": [-2, -2], "upper": [2, 2]},
    }
    return Problem.from_dict(data | sections)


def test_a_barrier_is_read_in_the_systems_order_of_states(case, tmp_path):
    h = "1 - 2.25*(z - 1.2)^2 - 2.1*(z - 1.2)*v - 5.4*v^2"
    domain = [0, -1], [2.4, 1]
    problem = replace(case("crazyflie"), barrier=EquationBarrier(["v", "z"], h), domain=domain)
    assert problem.barrier.evaluate([1.2, 0.0])[0] == 1
    verify(problem, level=0.0).certificate.save(tmp_path / "swapped.cert")
    assert SafetyFilter.load(tmp_path / "swapped.cert")([1.2, 0.0], 0.0).h == 1
    with pytest.raises(InputError, match="states are z, v"):
        replace(problem, barrier=EquationBarrier(["p", "v"], "1 - p^2"))


def test_a_certificate_that_would_read_back_otherwise_is_not_written(case, verified, tmp_path):
    class Careless(Ellipsoid):
        def to_dict(self):
            return {**super().to_dict(), "center": [1.3, 0.0]}

    honest, path = verified("crazyflie").certificate, tmp_path / "out.cert"
    barrier = Careless(honest.barrier.center, honest.barrier.P)
    with pytest.raises(InputError, match="another system or set"):
        replace(honest, problem=replace(honest.problem, barrier=barrier)).save(path)
    with pytest.raises(InputError, match="read back, it is refuted"):
        save_rechecked(replace(honest, problem=case("wrong_tilt")), path)
    assert not path.exists()


@pytest.mark.parametrize(
    "text",
    ["sqrt(x)^2", "x^0.5*x^0.5", "exp(log(x))", "log(x) - log(x)", "0*sqrt(x)", "x/x", "x^-2*x^3"],
)
def test_what_simplifying_hides_is_still_undefined(text):
    system = EquationSystem(["x"], [text], [[1]])
    with np.errstate(all="ignore"):
        values = system.affine(np.array([[0.0 if "/" in text or "-2" in text else -1.0], [2.0]]))
    assert np.isnan(values[0, 0, 0]) and np.isfinite(values[1, 0, 0])
    condition = Condition(system, Ellipsoid([0], [[1]]), plane("x").inputs.box([-9], [9]))
    box = np.array([-1.1]), np.array([1.3])
    assert prove_condition(condition, ClassK.linear(50.0), 0.0, box, Budget()).result != "proved"


@pytest.mark.parametrize(
    ("h", "rows", "doubtful"),
    [
        ("1 - abs(x) - 2*abs(y)", 4, 0),
        ("min(1 - x, 1 + x, 3*min(y, 1 - y))", 4, 0),
        ("1 - max(x, y)", 2, 0),
        ("max(abs(x), abs(y)) - 1", 1, 0),
        ("1 - x - y*abs(y)", 1, 0),
        ("1 - x - max(y - 0.5, 0)^2", 1, 0),
        ("sqrt(x^2 + 2*y^2) - 1", 1, 0),
        ("1 - sqrt(x^2 + 2*y^2)", 1, 1),
        ("tanh(1 - abs(x))", 1, 1),
    ],
)
def test_corners_are_split_and_the_gradient_is_right(h, rows, doubtful):
    barrier, x = plane(h).barrier, np.random.default_rng(0).uniform(-2, 2, (50, 2))
    assert len(barrier.parts) == rows
    assert len(barrier.parts[0].kinks([0.3, 0.2], np)) == doubtful
    values, gradient = barrier.batch(x)
    assert values == pytest.approx(
        EquationSystem(["x", "y"], [h, 0], [[1], [1]]).affine(x)[:, 0, 0]
    )
    assert gradient[:, 1] == pytest.approx(
        (barrier.batch(x + [0, 1e-7])[0] - values) / 1e-7, abs=1e-5
    )
    assert barrier.evaluate(x[0].tolist())[1] == pytest.approx(gradient[0])


def test_the_filter_does_not_slide_out_through_a_corner():
    certificate = verify(plane("1 - abs(x) - abs(y)"), level=0.0).certificate
    safe, x = SafetyFilter.from_certificate(certificate), np.array([0.0, 0.01])
    for _ in range(600):
        result = safe(x, [1.0, 0.0])
        x = x + 0.02 * result.u
    assert 0 <= result.h < 1e-3 and result.active == ("h",)


def test_a_corner_that_cannot_be_split_is_not_proved():
    result = verify(plane("tanh(1 - abs(x) - abs(y))"), level=0.0)
    assert (result.verdict, [r.cause for r in result.reasons]) == ("undecided", ["kink"])
    assert verify(plane("max(abs(x), abs(y)) - 1", f=(0.5, 0)), level=0.0).certified


@pytest.mark.parametrize(("f", "proved"), [(1, True), (1.0000001, False)])
def test_a_zero_margin_is_proved_only_where_an_input_stops_the_state(f, proved):
    assert verify(plane("1 - x", f=(f, "x")), level=0.0).certified == proved


def test_the_joint_proof_alone_agrees_with_dense_sampling(random_ensemble):
    random, results = np.random.default_rng(0), []
    grid = np.stack(np.meshgrid(*[np.linspace(-1, 1, 41)] * 2), axis=-1).reshape(-1, 2)
    for index in range(8):
        a, b, c = random.uniform(0.3, 0.9, 3)
        problem = plane(f"min(1 - x - {a}*abs(y), 0.5 + x - y^2)", f=(f"{b}*cos(y)", f"{c}*x"))
        ensemble = random_ensemble(random, 2, 2, [0, 1], 0.005) if index % 2 else None
        parts, level = (problem.system, problem.barrier, problem.inputs, ensemble, 3.0), 0.05
        h = problem.barrier.batch(grid)[0] - level
        spare = (best_bound(Condition(*parts), grid[h >= 0], 2.0) + 2 * h[h >= 0]).min()
        factor = (0.3, 1.01)[index // 2 % 2]
        condition = Condition(*parts, Margin(max(spare, 0) * factor))
        attempt = prove_condition(condition, ClassK.linear(2.0), level, problem.bounds(), Budget())
        assert attempt.result == "failed" or (factor < 1 and spare > 0)
        results.append(attempt.result)
    assert results.count("proved") >= 2


def test_a_higher_degree_is_one_line_and_holds_at_every_level():
    jerk = {
        "type": "equations",
        "states": ["x", "y", "a"],
        "f": ["y", "a", 0],
        "g": [[0], [0], [1]],
    }
    problem = plane(
        "1 - x",
        barrier={"relative_degree": 3, "gain": [2, 4]},
        system=jerk,
        inputs={"lower": [-30], "upper": [30]},
        domain={"lower": [-2, -1, -1], "upper": [2, 1, 1]},
    )
    bounds = [*problem.barrier.implied, *problem.barrier.parts]
    assert [b.evaluate([0.5, 0.2, 0.4])[0] for b in bounds] == pytest.approx([0.5, 0.4, 0.3])
    assert verify(problem, level=0.2).verdict == "proved_in_domain"
    drifting = Problem.from_dict(problem.to_dict() | {"loop": {}, "confidence": {"drift": 0.01}})
    assert verify(drifting, level=0.0).reasons[0].cause == "relative_degree"


def test_a_heading_may_wrap_around():
    turning = {"f": ["y", "-sin(x)"], "g": [[0, 0], [1, 0]]}
    domain = {"lower": [-3.14, -3], "upper": [3.14, 3], "periodic": ["x"]}
    problem = plane(
        "4 - y^2", **turning, domain=domain, inputs={"lower": [-2, -2], "upper": [2, 2]}
    )
    result = verify(problem, level=0.0)
    assert result.verdict == "proved" and np.ptp(problem.bounds(), axis=0)[0] >= 2 * np.pi
    loop = Pipeline(result.certificate)
    for t in np.arange(2.0, 3.5, 0.01):
        status = loop.step(t, (t + np.pi) % (2 * np.pi) - np.pi, [np.sin(t), 0]).status
        assert t < 2.3 or (status == "passed" and loop.state[1] == pytest.approx(1, abs=0.02))


def test_the_resting_input_can_be_set():
    problem = plane("1 - x", inputs={"lower": [-1, 0], "upper": [1, 9], "rest": [0, 4.9]})
    certificate = Certificate(problem, None, ClassK.linear(1.0), 0.0, "sampled")
    assert SafetyFilter.from_certificate(certificate)([np.nan, 0], [1, 1]).u.tolist() == [0, 4.9]
    assert Pipeline(certificate).step(0, [0, 0], [np.nan, 1]).u.tolist() == [0, 4.9]


def test_only_a_drone_has_a_default_drift_and_the_others_are_told(case):
    def warnings(**sections):
        return " ".join(verify(plane("1 - x", **sections), level=0.0, method="sample").warnings)

    assert "confidence.drift is not set" in warnings(loop={})
    assert not warnings(loop={}, confidence={"drift": 0})
    assert "no 'loop'" in warnings(confidence={"drift": 0.1})


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"h": "1 - x", "barriers": [WALL]}, "not both"),
        ({"barriers": []}, "list of 1 to 64"),
        ({"barriers": [WALL | {"name": "a"}] * 2}, "twice"),
        ({"barriers": [WALL, WALL | {"h": "q"}]}, r"barriers\[1\].*unknown name"),
        ({"barriers": [WALL | {"name": ["a"]}]}, "name must be"),
        ({"h": "-".join(f"abs(x + {i})" for i in range(9))}, "more than 64"),
        ({"h": "1 - x", "barrier": {"gain": 2}}, "needs a relative_degree"),
        ({"h": "1 - x", "barrier": {"relative_degree": 2}}, "acts on derivative 1"),
        ({"h": "1 - x", "barrier": {"relative_degree": 2, "gain": 0}, **CART}, "gain must be"),
        ({"h": "x*abs(x)", "barrier": {"relative_degree": 2}, **CART}, "differentiable"),
        ({"h": "1 - x", "inputs": {"lower": [0, 0], "upper": [1, 1], "rest": [2, 0]}}, "within"),
        *(
            ({"h": h, "domain": {"lower": [-2, 0], "upper": [2, top], "periodic": [name]}}, message)
            for h, top, name, message in [
                ("x - sin(y/2)", 7, "y", "whole multiples"),
                ("x - y", 7, "y", "whole multiples"),
                ("x - sin(2*y)", 3, "y", "whole turn"),
                ("x", 7, "yy", "did you mean 'y'"),
            ]
        ),
    ],
)
def test_a_mistake_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        plane(**arguments)
