"""Each example problem gets the answer in its comment."""

import numpy as np
import pytest

from cbf_safety_filter import InputError, SafetyFilter
from cbf_safety_filter.verification import verify
from cbf_safety_filter.verification.best_input import best_bound


def causes(result):
    return [reason.cause for reason in result.reasons]


def assert_fails_level_zero(result):
    certificate, state = result.certificate, result.counterexample[None]
    assert 0 <= certificate.problem.barrier.batch(state)[0][0] < 1e-8
    assert best_bound(certificate.condition, state)[0] < -0.01


def test_crazyflie(verified):
    result = verified("crazyflie")
    assert (result.verdict, result.level, result.counterexample) == ("proved", 0.0, None)
    assert result.reasons == ()
    quarters = [result.levels.tolist().index(level) for level in (0, 0.25, 0.5, 0.75)]
    assert result.gamma_lower[quarters] == pytest.approx(
        [-0.3889, -0.2917, -0.1944, -0.0972], abs=6e-5
    )
    assert result.gamma_target[quarters] == pytest.approx(
        [4.4132, 3.7569, 3.0063, 2.0718], abs=6e-5
    )


@pytest.mark.parametrize(
    ("name", "at_zero", "lowest"),
    [("too_fast", 0.2422, 0.30727), ("pendulum", 1.7118, 0.20996), ("needle", 9.564, 0.90977)],
)
def test_a_set_that_holds_only_higher_up(verified, name, at_zero, lowest):
    result = verified(name)
    assert result.verdict == "proved"
    assert lowest <= result.level <= lowest + 0.001
    assert result.gamma_lower[0] == pytest.approx(at_zero, rel=3e-4)
    assert causes(result) == ["authority"]
    assert_fails_level_zero(result)
    inside = result.levels >= result.level
    assert (result.gamma[inside] >= result.gamma_lower[inside]).all()
    assert (result.gamma_target >= result.gamma_lower).all()


def test_sampling_misses_the_needle_and_does_not_call_it_proved(case):
    result = verify(case("needle"), method="sample")
    assert (result.verdict, result.level, result.boxes) == ("sampled", 0.0, 0)


def test_wrong_tilt(verified):
    result = verified("wrong_tilt")
    assert (result.verdict, result.level, result.gamma) == ("refuted", None, None)
    assert result.gamma_lower == pytest.approx(0.38889 * (1 - result.levels), abs=1e-4)
    assert causes(result) == ["shape"]
    assert_fails_level_zero(result)
    with pytest.raises(InputError, match="certifies nothing"):
        SafetyFilter.from_certificate(result.certificate)


def test_axis_aligned(verified):
    result = verified("axis_aligned")
    assert (result.verdict, result.level, result.counterexample) == ("undecided", None, None)
    assert result.gamma_lower == pytest.approx(0, abs=1e-4)
    assert "Tilt the ellipse" in result.reasons[0].message
    assert np.abs(result.place - [1.2, 0]) == pytest.approx([0.5**0.5, 0], abs=1e-5)


def test_planar(verified):
    result = verified("planar")
    assert (result.verdict, result.level) == ("proved", 0.0)
    assert result.gamma_lower[0] == pytest.approx(-0.3889, abs=6e-5)


@pytest.mark.parametrize("method", ["proof", "sample"])
def test_the_chatter_case_is_refused_with_the_reason(case, method):
    result = verify(case("chatter"), method=method)
    assert (result.verdict, causes(result)) == ("refuted", ["shape"])
    assert "chatters" in result.reasons[0].message
