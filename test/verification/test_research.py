"""The field's standard examples, each with the right answer that its file states."""

import functools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from cbf_safety_filter import Certificate, InputError, Pipeline, Problem, SafetyFilter
from cbf_safety_filter.core.inputs import InputSet
from cbf_safety_filter.core.problem import Loop
from cbf_safety_filter.sim.stress import Campaign
from cbf_safety_filter.verification import design_ellipsoid, recheck, verify

CASES = Path(__file__).parents[1] / "fixtures" / "research"
ANSWERS = {
    "cancelled": ("refuted", None, ["undefined"]),
    "cartpole": ("refuted", None, ["shape"]),
    "cruise": ("proved_in_domain", 0.0, []),
    "cruise_headway": ("refuted", None, ["authority"]),
    "empty_set": ("refuted", None, ["authority"]),
    "joint_limits": ("proved", 0.0, []),
    "late_pendulum": ("proved", 0.0, []),
    "outside_domain": ("proved", pytest.approx(0.0102, abs=1e-4), ["domain"]),
    "round_fence": ("proved", 0.0, []),
    "unicycle": ("proved_in_domain", 0.0, []),
    "wall_braking": ("undecided", None, ["shape", "precision"]),
    "wall_first_order": ("refuted", None, ["relative_degree"]),
    "wall_second_order": ("proved_in_domain", 0.0, []),
    "wedge": ("refuted", None, ["conflict", "authority"]),
    "wrong_cause": ("refuted", None, ["authority"]),
}
CERTIFIED = [name for name, (_, level, _) in ANSWERS.items() if level is not None]


def load(name):
    return Problem.load(CASES / f"{name}.yaml")


@functools.cache
def answer(name):
    return verify(load(name))


def safe(name):
    return SafetyFilter.from_certificate(answer(name).certificate)


@pytest.mark.parametrize("name", sorted(path.stem for path in CASES.iterdir()))
def test_the_verdict(name):
    result = answer(name)
    assert (result.verdict, result.level, [r.cause for r in result.reasons]) == ANSWERS[name]


def test_the_messages_name_the_real_cause():
    assert "about 40." in answer("wrong_cause").reasons[0].message
    assert answer("cruise_headway").counterexample[0] > 19.97
    assert "margin is zero" in answer("wall_braking").reasons[0].message
    advice = answer("wall_first_order").reasons[0].message
    assert "relative degree 2" in advice and "`relative_degree: 2, gain: 1`" in advice
    wedge = answer("wedge")
    assert wedge.counterexample == pytest.approx([1, 0], abs=1e-3)
    assert wedge.failing == ("left", "right") and "left and right" in wedge.reasons[0].message


def test_a_level_above_the_peak_is_an_input_error():
    with pytest.raises(InputError, match="empty"):
        verify(load("empty_set"), level=0.999998)


def test_beyond_the_domain_the_status_is_outside():
    assert safe("outside_domain")([2, 2], [0, 0]).status == "outside"
    assert (
        Pipeline(answer("outside_domain").certificate).step(0, [2, 2], [0, 0]).status == "outside"
    )
    assert safe("cruise")([20, 151], 0).status == "outside"
    assert safe("cruise")([20, 149], 0).status == "passed"
    assert safe("unicycle")([-2, 0, 7], [0.1, 0]).status == "passed"
    assert safe("unicycle")([-4, 0, 7], [0.1, 0]).status == "outside"


def test_the_filter_names_the_barriers_that_act():
    corner = safe("joint_limits")([1.19, -0.79], [1, -1])
    assert (corner.active, corner.h) == (("x_max", "y_min"), pytest.approx(0.01))
    assert safe("round_fence")([0, 0], [1, 1]).status == "passed"
    # Beyond the wall but coming back: psi is positive, and h is not.
    returning = safe("wall_second_order")([3.2, -1], 0)
    assert (returning.status, returning.h) == ("outside", pytest.approx(-0.2))


@pytest.mark.parametrize("loop", [None, pytest.param(Loop(100), marks=pytest.mark.slow)])
def test_without_real_input_limits_a_100_hz_loop_stays_inside(loop):
    limits = InputSet.box([-1000, -1000], [1000, 1000])
    result = verify(replace(load("joint_limits"), inputs=limits, loop=loop), level=0.0)
    guard, x = SafetyFilter.from_certificate(result.certificate), np.zeros(2)
    for step in range(200):
        answer = guard(x, [1000, 1000 if step % 50 < 25 else -1000])
        x = x + 0.01 * answer.u
        assert answer.h >= 0
    assert x[0] > 1.0


def test_the_late_pendulum_stands_where_a_prediction_in_one_step_toppled_it():
    released = Certificate.load(CASES.parent / "late_pendulum_v1.cert")
    before, now = (
        Campaign(certificate, duration=4.0).run("certified", 4).violations
        for certificate in (released, answer("late_pendulum").certificate)
    )
    assert before > now == 0
    assert recheck(released).reasons[0].cause == "certificate"


def test_a_proof_within_the_domain_cannot_pass_for_a_whole_one():
    certificate = answer("cruise").certificate
    assert recheck(certificate).verdict == "proved_in_domain"
    assert recheck(replace(certificate, verdict="proved")).verdict == "undecided"


def test_design_finds_a_set_for_the_cart_pole_inside_its_limits(cbf, tmp_path):
    out = tmp_path / "designed.yaml"
    code, data = cbf("design", CASES / "cartpole.yaml", "--out", out)
    assert (code, data["verdict"], data["level"]) == (0, "proved", 0.0)
    limits, designed = load("cartpole").barrier, Problem.load(out).barrier
    assert np.linalg.eigvalsh(designed.P - limits.P).min() >= 0 and not designed.center.any()
    assert np.sqrt(np.linalg.det(limits.P) / np.linalg.det(designed.P)) > 0.3


def test_simulate_and_stress_take_any_system(cbf, tmp_path):
    certificate, log = tmp_path / "wall.cert", tmp_path / "wall.csv"
    assert cbf("verify", CASES / "wall_second_order.yaml", "--out", certificate)[0] == 0
    assert Certificate.load(certificate).verdict == "proved_in_domain"
    flight = ["simulate", "--certificate", certificate, "--start", 2.5, 0, "--duration", 2]
    code, data = cbf(*flight, "--out", log)
    assert code == 0 and data["interventions"] > 100 and log.read_text().startswith("t,p,v,u\n")
    assert cbf(*flight, "--filter", "unfiltered")[0] == 1
    for wrong in (["--start", 1], ["--policy", "collect"], ["--drag", 1]):
        assert cbf(*flight, *wrong)[0] == 2
    code, data = cbf("stress", certificate, "--flights", 7, "--duration", 1.5)
    assert (code, data["violations"]) == (0, 0) and data["variants"]["unfiltered"]["violations"]


@pytest.mark.slow
@pytest.mark.parametrize("name", [*CERTIFIED, "cartpole"])
def test_each_certificate_survives_flights_that_fail_without_it(name):
    result = answer(name) if name in CERTIFIED else design_ellipsoid(load(name)).verification
    campaign = Campaign(result.certificate)
    assert campaign.run("certified", 200).violations == 0
    assert campaign.run("unfiltered", 200).violations >= 40
