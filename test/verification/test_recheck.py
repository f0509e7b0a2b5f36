"""A forger can recompute the checksum, so nothing stored may be believed."""

from dataclasses import replace

import pytest

from cbf_safety_filter.core.class_k import ClassK
from cbf_safety_filter.core.condition import Margin
from cbf_safety_filter.verification import recheck, verify
from cbf_safety_filter.verification.loop_design import design_loop


@pytest.fixture(scope="module")
def honest(case):
    return verify(case("crazyflie", loop={"rate": 100, "delay": 0.02, "lag": 0.05})).certificate


def test_the_shipped_certificate_is_proved_again(shipped):
    result = recheck(shipped)
    assert (result.verdict, result.level) == ("proved", shipped.level)
    assert result.certificate.gamma is shipped.gamma
    assert result.boxes > 0
    assert result.certificate.gap == 0 and "covers no gap" in " ".join(
        result.certificate.assumptions
    )


def test_stored_claims_are_replaced(honest):
    boastful = replace(honest, verdict="sampled", assumptions=("None.",), evidence={"boxes": 1})
    assert recheck(boastful).certificate.checksum == honest.checksum


@pytest.mark.parametrize(
    ("forge", "verdict", "cause"),
    [
        (lambda c: {"margin": Margin()}, "undecided", "certificate"),
        (lambda c: {"margin": Margin(c.margin.constant)}, "undecided", "certificate"),
        (lambda c: {"margin": replace(c.margin, reserve=0.01)}, "undecided", "certificate"),
        (lambda c: {"loop": replace(c.loop, gap=0.3)}, "undecided", "certificate"),
        (lambda c: {"margin": replace(c.margin, reserve=0.2)}, "refuted", "loop"),
        (lambda c: {"loop": None}, "undecided", "certificate"),
        (lambda c: {"loop": replace(c.loop, delay=0.0)}, "undecided", "certificate"),
        (lambda c: {"verdict": "refuted"}, "undecided", "certificate"),
        (lambda c: {"gamma": ClassK([0, 0.001, 1], [0, 0.1, 2])}, "undecided", "slope"),
        (lambda c: {"gamma": ClassK.linear(0.01)}, "refuted", "slope"),
    ],
)
def test_a_weakened_certificate_is_refused(honest, forge, verdict, cause):
    result = recheck(replace(honest, **forge(honest)))
    assert (result.verdict, result.level, result.reasons[0].cause) == (verdict, None, cause)


def test_a_larger_margin_is_accepted(honest):
    assert recheck(replace(honest, margin=replace(honest.margin, constant=0.07))).certified


def test_a_lowered_level_is_refuted(verified):
    result = recheck(replace(verified("too_fast").certificate, level=0.307))
    assert (result.verdict, result.level) == ("refuted", None)
    assert result.certificate.problem.barrier.evaluate(result.counterexample)[0] >= 0.307


def test_a_sampled_result_renamed_as_proved_is_refuted(case):
    sampled = verify(case("needle"), method="sample").certificate
    assert recheck(replace(sampled, verdict="proved")).verdict == "refuted"


def test_swapped_weights_are_refuted(shipped, constant_model):
    model = constant_model([-0.8, -0.8], 0.01)
    margin = design_loop(shipped.problem, model).margin
    assert recheck(replace(shipped, model=model, margin=margin)).verdict == "refuted"
