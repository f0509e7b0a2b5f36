from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
import yaml

from cbf_safety_filter import InputError, Problem
from cbf_safety_filter.verification import Envelope, design_ellipse
from cbf_safety_filter.verification.set_design import kernel_area

ROOM = Envelope(0.3, 2.1, 1.0)
LIMITS = ["--floor", 0.3, "--ceiling", 2.1, "--speed", 1]


def assert_inside(barrier, envelope):
    lower, upper = barrier.bounding_box()
    assert (lower >= [envelope.floor, -envelope.speed]).all()
    assert (upper <= [envelope.ceiling, envelope.speed]).all()


def test_the_designed_set_is_nearly_three_times_the_example(cbf, case, tmp_path):
    problem, certificate = tmp_path / "room.yaml", tmp_path / "room.cert"
    code, data = cbf("design", *LIMITS, "--out", problem, "--certificate", certificate)
    assert (code, data["verdict"], data["level"]) == (0, "proved", 0.0)
    assert data["area"] / (np.pi / np.sqrt(np.linalg.det(case("crazyflie").barrier.P))) > 2.95
    assert data["kernel_share"] == pytest.approx(0.878, abs=0.003)
    assert_inside(Problem.load(problem).barrier, ROOM)
    for path in (problem, certificate):
        assert cbf("verify", path)[1]["level"] == 0.0


@pytest.mark.parametrize("envelope", [ROOM, Envelope(0.0, 0.2, 3.0)])
def test_the_kernel_matches_a_count_of_states_that_can_brake(case, envelope):
    problem = case("crazyflie", inputs={"lower": [-0.03], "upper": [0.015]})
    corners = [envelope.floor, -envelope.speed], [envelope.ceiling, envelope.speed]
    z, v = np.random.default_rng(0).uniform(*corners, (400_000, 2)).T
    stop = z + np.where(v > 0, v**2 / 2, -(v**2))
    share = ((envelope.floor <= stop) & (stop <= envelope.ceiling)).mean()
    box = 2 * envelope.speed * envelope.height
    assert kernel_area(problem, envelope) == pytest.approx(share * box, rel=0.02)
    assert kernel_area(case("pendulum"), envelope) is None


@pytest.mark.parametrize("envelope", [Envelope(0.5, 1.0, 50.0), Envelope(100.0, 130.0, 0.2)])
def test_other_rooms_are_filled_too(case, envelope):
    design = design_ellipse(case("crazyflie"), envelope)
    assert design.verification.verdict == "proved"
    assert_inside(design.barrier, envelope)
    assert design.kernel_share > 0.7


def test_with_a_model_and_a_loop_the_set_stays_near_the_data(shipped):
    design = design_ellipse(shipped.problem, Envelope(0.0, 5.0, 3.0), shipped.model)
    assert (design.verification.verdict, design.verification.level) == ("proved", 0.0)
    assert 1.5 < design.area < 3.5


def test_an_impossible_design_writes_nothing(cbf, tmp_path):
    weak, out = tmp_path / "weak.yaml", tmp_path / "out.yaml"
    weak.write_text("system: {type: vertical_quadrotor, mass: 1}\ninputs: {lower: -2, upper: -1}")
    code, data = cbf("design", weak, *LIMITS, "--out", out)
    assert (code, data["verdict"], data["barrier"], out.exists()) == (1, "refuted", None, False)


def test_bad_limits_and_systems_are_refused(case):
    for change in ({"floor": 3.0}, {"speed": 0.0}, {"ceiling": np.nan}, {"speed": np.inf}):
        with pytest.raises(InputError):
            replace(ROOM, **change)
    with pytest.raises(InputError, match="two states"):
        design_ellipse(case("planar"), ROOM)


def test_a_drone_too_gusty_for_its_accepted_trim_gets_no_set(cbf, tmp_path):
    gusty, out = Path(__file__).parents[1] / "fixtures" / "gusty", tmp_path / "gusty.cert"
    limits = ["--floor", 0.7, "--ceiling", 1.7, "--speed", 0.6, "--certificate", out]
    code, data = cbf("design", gusty / "drone.yaml", "--model", gusty / "drone.model", *limits)
    assert (code, data["verdict"], out.exists()) == (1, "refuted", False)


def test_a_domain_alone_can_give_the_limits(cbf, case, tmp_path):
    data, path = case("own_system").to_dict(), tmp_path / "boat.yaml"
    del data["barrier"]
    path.write_text(yaml.safe_dump(data))
    code, found = cbf("design", path)
    assert (code, found["verdict"]) == (0, "proved") and 5 < found["area"] < np.pi * 2.5 * 1.5
    assert cbf("design", path, "--floor", 0)[0] == cbf("design")[0] == 2
