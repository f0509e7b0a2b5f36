import math
import time

import numpy as np
import pytest

from cbf_safety_filter import InputError, SafetyFilter, Status
from cbf_safety_filter.equations import EquationBarrier, EquationSystem
from cbf_safety_filter.verification import verify


def system_with(text):
    return EquationSystem(["z", "v"], ["v", text], [[0], [1]], {"k": 2.5})


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("-k*z^2 + v/4", -2.5 * 0.49 - 0.05),
        ("2*z**2", 0.98),
        ("-z^2", -0.49),
        ("2^-z^2", 2**-0.49),
        ("1/2*z", 0.35),
        ("sin(pi*z) * cos(v) + tan(z)", math.sin(math.pi * 0.7) * math.cos(0.2) + math.tan(0.7)),
        ("v*abs(v) + atan(z) - tanh(v)", -0.04 + math.atan(0.7) + math.tanh(0.2)),
        ("sqrt(sqrt(z)) + z^0.3 + log(z)", 0.7**0.25 + 0.7**0.3 + math.log(0.7)),
        ("\N{MINUS SIGN}1e-3", -0.001),
        (" z\n + 1", 1.7),
        ("+".join(["z*v"] * 100), -14.0),
        (3, 3.0),
    ],
)
def test_an_equation_means_what_it_says(text, expected):
    system = system_with(text)
    assert system.dynamics([0.7, -0.2])[0][1] == pytest.approx(expected, rel=1e-14)
    assert system.affine(np.array([[0.7, -0.2]]))[0, 1, 0] == pytest.approx(expected, rel=1e-14)


def test_names_that_sympy_reserves_are_plain_names_here():
    system = EquationSystem(["E", "I"], ["I", "gamma*E"], [[0], [1]], {"gamma": 2})
    assert system.dynamics([3.0, 4.0]) == ([4.0, 6.0], [[0.0], [1.0]])
    assert system.kinematic_pairs == ((0, 1),)


def test_the_gradient_matches_differences():
    barrier = EquationBarrier(["z", "v"], "tanh(z*v) - sqrt(1 + v^2)*atan(z) + z^v / tan(z)")
    x = np.array([0.7, -0.2])
    steps = 1e-6 * np.eye(2)
    differences = (barrier.batch(x + steps)[0] - barrier.batch(x - steps)[0]) / 2e-6
    assert barrier.evaluate(x)[1] == pytest.approx(differences, rel=1e-7)


def test_an_equation_is_never_run(tmp_path):
    trace = tmp_path / "trace"
    for text in (f"open('{trace}', 'w')", f"__import__('pathlib').Path('{trace}').touch()"):
        with pytest.raises(InputError):
            system_with(text)
    assert not trace.exists()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("z.real", "not mathematics"),
        ("[z][0]", "not mathematics"),
        ("z if v else 1", "not mathematics"),
        ("(lambda: 1)()", "not mathematics"),
        ("'z'", "not mathematics"),
        ("2j*z", "not mathematics"),
        ("0,5*z", "not mathematics"),
        ("z # - v", "not mathematics"),
        ("2z", r"2\*z"),
        ("", "cannot read"),
        ("z\0", "cannot read"),
        (None, "expected an equation"),
        ("zz", "did you mean 'z'"),
        ("sine(z)", "did you mean 'sin'"),
        ("z/0", "undefined"),
        ("1/(z - z)", "undefined"),
        ("sqrt(-1)", "undefined"),
        ("(-8)^0.5", "undefined"),
        ("1e999", "too large"),
        ("9^9^9^9", "too large"),
        ("z^1000000", "exponent"),
        ("((z^32)^32)^32", "exponent"),
        ("(((z + z)^32/z^31)^32/z^31)^32", "too large"),
        ("sin(" * 20 + "z" + ")" * 20, "nested"),
        ("(" * 900 + "z" + ")" * 900, "cannot read"),
        ("-" * 1900 + "z", "operations|cannot read"),
        ("+".join("z" * 300), "operations"),
        ("z+" * 100_000 + "z", "characters"),
    ],
    ids=lambda value: repr(value)[:20],
)
def test_bad_and_oversized_equations_are_refused_quickly(text, message):
    start = time.process_time()
    with pytest.raises(InputError, match=rf"system\.f\[1\].*({message})"):
        system_with(text)
    assert time.process_time() - start < 1.0


@pytest.mark.parametrize(
    ("states", "f", "g", "message"),
    [
        (["z", "z"], [0, 0], [[0], [1]], "twice"),
        (["z", "sin"], [0, 0], [[0], [1]], "reserved"),
        (["z", 3], [0, 0], [[0], [1]], "cannot be a name"),
        ("zv", [0, 0], [[0], [1]], "system.states"),
        ([f"x{i}" for i in range(13)], [0] * 13, [[1]] * 13, "1 to 12"),
        (["z", "v"], [0], [[0], [1]], "system.f"),
        (["z", "v"], [0, 0], [0, 1], "row of system.g"),
        (["z", "v"], [0, 0], [[0], [1, 1]], "row of system.g"),
    ],
)
def test_a_misshapen_system_is_refused(states, f, g, message):
    with pytest.raises(InputError, match=message):
        EquationSystem(states, f, g)


@pytest.mark.parametrize(("h", "message"), [("min(z)", "two arguments"), ("2", "depend")])
def test_an_unusable_barrier_is_refused(h, message):
    with pytest.raises(InputError, match=message):
        EquationBarrier(["z"], h)


def test_a_barrier_whose_gradient_explodes_is_refused_quickly():
    states = [f"x{i}" for i in range(12)]
    h = "*".join(f"({states[i % 12]}+{states[i // 12]}+{i + 2})" for i in range(66))
    start = time.process_time()
    with pytest.raises(InputError, match="steps"):
        EquationBarrier(states, h)
    assert time.process_time() - start < 3.0


def test_equations_give_the_built_in_answer_and_survive_a_certificate(case, verified, tmp_path):
    system = {
        "type": "equations",
        "states": ["a", "w"],
        "parameters": {"l": 0.5},
        "f": ["w", "-9.81/l*sin(a) - 0.1*w/l^2"],
        "g": [[0], ["1/l^2"]],
    }
    barrier = {"type": "equations", "h": "1 - 8*a^2 - 0.2*a*w - 0.025*w^2"}
    domain = {"lower": [-3, -20], "upper": [3, 20]}
    result = verify(case("pendulum", system=system, barrier=barrier, domain=domain))
    built_in = verified("pendulum")
    assert result.level == pytest.approx(built_in.level)
    assert result.gamma_lower == pytest.approx(built_in.gamma_lower, abs=1e-3)
    result.certificate.save(tmp_path / "own.cert")
    filtered = SafetyFilter.load(tmp_path / "own.cert")([0.2, 3.0], 0.0)
    expected = SafetyFilter.from_certificate(built_in.certificate)([0.2, 3.0], 0.0)
    assert filtered.status is Status.FILTERED
    assert filtered.u == pytest.approx(expected.u, rel=1e-4)
