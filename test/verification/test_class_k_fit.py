import numpy as np
import pytest
from scipy.optimize import lsq_linear

from cbf_safety_filter.verification import verify


def cost(result):
    return ((result.gamma - result.gamma_target)[1:] ** 2).sum()


def test_the_linear_fit_is_least_squares_up_to_the_cap(case, verified):
    free = verified("crazyflie")
    slope = free.levels @ free.gamma_target / (free.levels @ free.levels)
    assert free.certificate.gamma.slopes == pytest.approx([slope])
    capped = verify(case("crazyflie", class_k={"max_slope": 2}))
    assert capped.certificate.gamma.slopes == pytest.approx([2.0])


@pytest.mark.parametrize("cap", [None, 6.0])
def test_the_piecewise_fit_matches_an_independent_solver(case, verified, cap):
    settings = {"type": "piecewise_linear", "segments": 5, "max_slope": cap}
    result = verify(case("crazyflie", class_k=settings))
    gamma = result.certificate.gamma
    assert (result.verdict, len(gamma.slopes)) == ("proved", 5)
    assert 0 < gamma.slopes.min() <= gamma.slopes.max() <= (cap or np.inf) * (1 + 1e-12)
    basis = np.clip(result.levels[1:, None] - gamma.knots[:-1], 0, 0.2)
    reference = lsq_linear(basis, result.gamma_target[1:], (gamma.slopes.min(), cap or np.inf))
    assert cost(result) == pytest.approx(2 * reference.cost, rel=1e-6)
    assert cost(result) < cost(verified("crazyflie"))


@pytest.mark.parametrize("kind", ["linear", "piecewise_linear"])
def test_gamma_lower_overrides_the_fit(case, kind):
    """A narrow downdraught just inside the boundary needs more than least squares would give."""
    system = case("needle").system.to_dict()
    system["f"][1] = "-3*exp(-((z - 1.2)^2 + (v + 0.4)^2)/0.01^2)"
    result = verify(case("needle", system=system, class_k={"type": kind}))
    assert (result.verdict, result.level) == ("proved", 0.0)
    assert result.gamma_lower.max() > 9
    assert 1.0 <= np.min((result.gamma / result.gamma_lower)[result.gamma_lower > 0]) < 1.4
