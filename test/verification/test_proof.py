"""What the proof must never certify, and what it says when it cannot."""

from dataclasses import replace

import numpy as np
import pytest

from cbf_safety_filter import InputError, Problem, SafetyFilter
from cbf_safety_filter.core.class_k import ClassK
from cbf_safety_filter.core.condition import Condition, Margin
from cbf_safety_filter.verification import Budget, recheck, verify
from cbf_safety_filter.verification.best_input import best_bound
from cbf_safety_filter.verification.level_sets import search_box
from cbf_safety_filter.verification.loop_design import LoopDesign, design_loop
from cbf_safety_filter.verification.proof import prove_condition

LOOP = {"rate": 100, "delay": 0.02, "lag": 0.05}


def causes(result):
    return [reason.cause for reason in result.reasons]


def on_a_line(f="0", h="1 - x^2", reach=1.5, **sections):
    """x' = f + u with |u| <= 1."""
    return Problem.from_dict(
        {
            "system": {"type": "equations", "states": ["x"], "f": [f], "g": [[1]]},
            "inputs": {"lower": [-1], "upper": [1]},
            "barrier": {"type": "equations", "h": h},
            "domain": {"lower": [-reach], "upper": [reach]},
            **sections,
        }
    )


def random_problem(random):
    a, b, c, d = random.normal(scale=0.25, size=4)
    tilt, quartic = random.uniform(0.1, 1.2), random.uniform(0, 1)
    limit = random.uniform(0.5, 3)
    return Problem.from_dict(
        {
            "system": {
                "type": "equations",
                "states": ["z", "v"],
                "f": ["v", f"{a}*sin(5*z) + {b}*v*abs(v) + {c}*exp(-(20*(z - {d}))^2)"],
                "g": [[0], [f"1 + {d}*cos(z*v)"]],
            },
            "inputs": {"lower": [-limit], "upper": [limit * random.uniform(0.7, 1.3)]},
            "barrier": {"type": "equations", "h": f"1 - z^2 - {tilt}*z*v - v^2 - {quartic}*v^4"},
            "domain": {"lower": [-1.5, -1.5], "upper": [1.5, 1.5]},
            "class_k": {"type": random.choice(["linear", "piecewise_linear"]), "max_slope": 5},
        }
    )


def dense_margin(condition, gamma, level, box):
    grid = np.stack(np.meshgrid(*np.linspace(*box, 160).T), axis=-1).reshape(-1, 2)
    h = condition.barrier.batch(grid)[0]
    return (best_bound(condition, grid[h >= level]) + gamma(h[h >= level] - level)).min()


@pytest.mark.parametrize("count", [20, pytest.param(500, marks=pytest.mark.slow)])
def test_the_proof_alone_agrees_with_dense_sampling(count, random_ensemble):
    """With no survey before it, and a margin that leaves each problem just true or just false."""
    random, results = np.random.default_rng(count), []
    for index in range(count):
        problem = random_problem(random)
        ensemble = random_ensemble(random, 2, 1, [1], 0.01) if index % 2 else None
        parts = problem.system, problem.barrier, problem.inputs, ensemble, 3.0
        claim = ClassK([0, 0.3, 1], [0, 1.5, 2.5]), random.uniform(0, 0.7), problem.bounds()
        spare = max(dense_margin(Condition(*parts), *claim), 0.0)
        condition = Condition(*parts, Margin(spare * random.choice([0.5, 0.8, 1.001])))
        attempt = prove_condition(condition, *claim, Budget())
        results.append(attempt.result)
        if attempt.result == "proved":
            assert dense_margin(condition, *claim) > 0
        else:
            h = problem.barrier.batch(attempt.state[None])[0] - claim[1]
            assert h >= 0 > best_bound(condition, attempt.state[None]) + claim[0](h)
    assert min(results.count("proved"), results.count("failed")) >= count / 5


@pytest.mark.parametrize("count", [4, pytest.param(150, marks=pytest.mark.slow)])
def test_dense_sampling_refutes_no_proved_problem(count):
    random, proved = np.random.default_rng(count), 0
    for _ in range(count):
        problem = random_problem(random)
        result = verify(problem)
        assert result.verdict in ("proved", "refuted")
        if result.certified:
            proved += 1
            gamma, level = result.certificate.require_certified()
            assert dense_margin(result.certificate.condition, gamma, level, problem.bounds()) > 0
    assert proved >= count / 2


@pytest.mark.parametrize(
    ("level", "expected"), [(0.0, "failed"), (0.9097, "failed"), (0.9098, "proved")]
)
def test_the_needle_is_found_at_any_level_that_it_cuts(case, level, expected):
    problem = case("needle")
    condition = Condition(problem.system, problem.barrier, problem.inputs)
    attempt = prove_condition(condition, ClassK.linear(12.0), level, search_box(problem), Budget())
    assert attempt.result == expected


@pytest.mark.parametrize(("reserve", "expected"), [(0.096, "proved"), (0.098, "failed")])
def test_the_proof_alone_pays_for_the_reserve(case, reserve, expected):
    """The boundary has 0.3889 of hdot to spare, and a slope of 4 asks for 4 times the reserve."""
    problem = case("crazyflie")
    margin = Margin(reserve=reserve)
    condition = Condition(problem.system, problem.barrier, problem.inputs, margin=margin)
    attempt = prove_condition(condition, ClassK.linear(4.0), 0.0, search_box(problem), Budget())
    assert attempt.result == expected


def test_a_failure_between_two_levels_steepens_gamma_or_raises_the_level():
    gust = "3*exp(-((x - 0.9513)/1e-7)^2)"  # at h = 0.09503, where it needs gamma >= 3.805
    free = verify(on_a_line(gust))
    assert (free.verdict, free.level) == ("proved", 0.0)
    assert free.certificate.gamma(0.09503) >= 3.805
    capped = verify(on_a_line(gust, class_k={"max_slope": 10}))
    assert 0.09503 < capped.level < 0.097
    assert causes(capped) == ["slope"]


def test_a_set_that_the_domain_does_not_enclose_is_not_proved():
    half_line = verify(on_a_line(h="x + 1"))
    assert (half_line.verdict, half_line.level, causes(half_line)) == ("proved_in_domain", 0.0, [])
    assert "reaches beyond" in half_line.certificate.assumptions[-1]
    assert "says little" in verify(on_a_line(h="x + 9")).warnings[0]
    assert verify(on_a_line(reach=0.8), level=0.0).verdict == "proved_in_domain"
    cut = verify(on_a_line(reach=0.8))
    assert 0.36 < cut.level < 0.362
    assert causes(cut) == ["domain"]


def test_an_ellipse_is_certified_only_as_far_as_it_is_inside_the_domain(case):
    result = verify(case("crazyflie", domain={"lower": [0.7, -1], "upper": [3, 1]}))
    assert 0 < result.level - (1 - 0.25 * (2.25 - 1.05**2 / 5.4)) < 0.002


def test_a_thin_leak_through_the_domains_edge_is_found(case):
    """An island with h up to 0.48 straddles the edge. The input could hold it, were it inside."""
    h = "1 - z^2 - v^2 + 3.5*exp(-((z - 2)^2 + (v - 0.123)^2)/1e-6^2)"
    problem = case(
        "own_system",
        system={"type": "equations", "states": ["z", "v"], "f": [0, 0], "g": [[1, 0], [0, 1]]},
        barrier={"type": "equations", "h": h},
        domain={"lower": [-2, -2], "upper": [2, 2]},
        loop=None,
    )
    assert verify(problem, method="sample", level=0.0).certified
    assert verify(problem, level=0.0).verdict == "proved_in_domain"


def test_equations_that_are_undefined_in_the_set_are_not_proved_there():
    result = verify(on_a_line("0.1*sqrt(x + 0.5)"))
    assert 0.75 <= result.level < 0.76
    assert causes(result)[0] == "undefined"
    assert not verify(on_a_line("1e-9/(x - 0.3)^2"), level=0.0, gamma=ClassK.linear(1.0)).certified


def test_a_boundary_without_a_gradient_is_not_proved():
    """hdot is zero on it whatever the state does, and here the state is swept out."""
    assert not verify(on_a_line("5", h="(1 - x^2)^3"), level=0.0).certified


@pytest.mark.parametrize("budget", [Budget(boxes=20), Budget(seconds=1e-6)])
def test_a_spent_budget_is_undecided_with_the_place(case, budget):
    result = verify(case("crazyflie"), budget=budget)
    assert (result.verdict, result.level, causes(result)) == ("undecided", None, ["budget"])
    assert result.boxes <= budget.boxes + 1
    assert result.place.shape == (2,)


def test_an_empty_set_and_bad_arguments_are_input_errors(case):
    with pytest.raises(InputError, match="empty"):
        verify(on_a_line(h="-1 - x^2"))
    with pytest.raises(InputError, match="level"):
        verify(case("crazyflie"), level=1.0)
    with pytest.raises(InputError, match="method"):
        verify(case("crazyflie"), method="guess")


def test_a_loop_brings_its_margin_and_slope_cap(case, verified):
    problem = case("crazyflie", loop={**LOOP, "lag": 0.1})
    design, result = design_loop(problem), verify(problem)
    certificate = result.certificate
    assert (result.verdict, certificate.margin, certificate.loop) == (
        "proved",
        design.margin,
        design.loop,
    )
    assert certificate.gamma.slopes.max() == pytest.approx(design.slope_cap)
    assert (
        result.gamma_lower[0] > verified("crazyflie").gamma_lower[0] + design.margin.constant - 1e-5
    )


def test_a_given_gamma_and_design_are_used_and_the_cap_still_binds(case):
    problem, steep = case("crazyflie", loop={**LOOP, "gap": 0}), ClassK.linear(8.0)
    assert causes(verify(problem, gamma=steep)) == ["slope"]
    plain = verify(problem, gamma=steep, design=LoopDesign()).certificate
    assert (plain.verdict, plain.gamma, plain.margin) == ("proved", steep, Margin())


def test_a_slow_loop_is_blamed(case):
    result = verify(case("crazyflie", loop={"rate": 5}))
    assert (result.verdict, causes(result)) == ("refuted", ["loop"])


@pytest.mark.parametrize(
    ("offsets", "floor", "cause", "advice"),
    [
        ([-0.3, 0.0, 0.3], 0.01, "uncertainty", "collect more data around z = "),
        ([0.0, 0.0, 0.0], 0.3, "uncertainty", "error floor"),
        ([-0.8, -0.8, -0.8], 0.01, "authority", "times as wide"),
    ],
)
def test_a_models_failure_is_explained(case, constant_model, offsets, floor, cause, advice):
    result = verify(case("crazyflie"), constant_model(offsets, floor))
    assert result.level != 0.0
    assert causes(result) == [cause]
    assert advice in result.reasons[0].message


def test_a_learned_system_with_two_inputs_is_proved(case, shipped, random_ensemble):
    problem, random = case("own_system"), np.random.default_rng(0)
    model = replace(
        shipped.model,
        system=problem.system,
        ensemble=random_ensemble(random, 2, 2, [0, 1], 0.01),
        support=random.uniform(*problem.bounds(), (1000, 2)),
        excitation=np.ones(2),
    )
    certificate = verify(problem, model).certificate
    assert (certificate.verdict, certificate.level) == ("proved", 0.0)
    assert dense_margin(certificate.condition, certificate.gamma, 0.0, problem.bounds()) > 0


def test_an_objection_to_the_data_withholds_the_certificate(case, constant_model):
    model = constant_model([0.0, 0.0], 0.01)
    assert verify(case("crazyflie"), model).certified
    result = verify(case("crazyflie"), replace(model, support=np.array([[1.2, 0.0]])))
    assert (result.verdict, result.level, causes(result)) == ("undecided", None, ["data"])


def test_an_input_held_through_the_gap_ends_inside_only_thanks_to_the_reserve(case, shipped):
    certificate = verify(shipped.problem, shipped.model).certificate
    assert (certificate.verdict, certificate.level, certificate.gap) == ("proved", 0.0, 0.1)
    states = np.random.default_rng(0).uniform(*certificate.problem.bounds(), (3000, 2))
    h = certificate.barrier.batch(states)[0]

    def lowest(reserve):
        margin = replace(certificate.margin, reserve=reserve)
        safe, ends = SafetyFilter.from_certificate(replace(certificate, margin=margin)), []
        for z, v in states[(reserve <= h) & (h < reserve + 0.1)]:
            for wish in (-1.0, 1.0):
                a = 0.97 * safe([z, v], wish).u[0] / 0.03 - 0.03 * 9.8 - 0.2 * v  # the true drone
                ends.append([z + 0.11 * (v + 0.055 * a), v + 0.11 * a])
        return certificate.barrier.batch(np.array(ends))[0].min()

    assert lowest(0.0) < 0 <= lowest(certificate.margin.reserve)


def test_a_gap_is_covered_by_default_only_for_a_drone_and_a_long_one_is_blamed(case):
    assert design_loop(case("own_system")).margin.reserve == 0
    assert design_loop(case("own_system", loop={"gap": 0.1})).margin.reserve > 0
    result = verify(case("crazyflie", loop={**LOOP, "gap": 0.5}), level=0.0)
    assert result.verdict == "refuted" and "gap is to blame" in result.reasons[0].message


def test_authority_is_proved_for_the_accepted_trim_too(case, constant_model):
    problem, model = case("crazyflie", loop={**LOOP, "gap": 0}), constant_model([0.0, 0.0], 0.12)
    result = verify(problem, model, level=0.0)
    assert (result.verdict, causes(result)) == ("refuted", ["trim"])
    problem = case("crazyflie", loop=LOOP)
    older = verify(problem, model, level=0.0, design=design_loop(problem, model, version_1=True))
    again = recheck(older.certificate)
    assert again.certified and "rules of version 1" in " ".join(again.certificate.assumptions)
