import math
import random
from dataclasses import replace

import numpy as np
import pytest

from cbf_safety_filter import Certificate, Pipeline, Problem, SafetyFilter, Status
from cbf_safety_filter.core import loop_filter
from cbf_safety_filter.core.class_k import ClassK
from cbf_safety_filter.sim.closed_loop import simulate
from cbf_safety_filter.sim.experiment import unsafe_flight
from cbf_safety_filter.sim.flying import Upright
from cbf_safety_filter.sim.hostile import hostile_policy
from cbf_safety_filter.sim.plant import DroneParameters, VerticalPlant
from cbf_safety_filter.sim.policies import constant


def hover(certificate, duration, **drone):
    loop, plant = Pipeline(certificate), VerticalPlant(DroneParameters(**drone), z=1.2)

    def hold(t, x):
        return 0.009 + 0.03 * (4 * (1.2 - x[0]) - 3 * x[1])

    return loop, simulate(
        certificate.problem, loop, hold, Upright(certificate.problem, plant), duration
    )


def test_the_papers_experiment(certificate):
    variants = ("unfiltered", "nominal", "certified")
    unfiltered, nominal, learned = (
        unsafe_flight(certificate, v, DroneParameters()) for v in variants
    )
    assert unfiltered.min_z == 0
    assert nominal.min_h < 0 < nominal.min_z
    assert learned.min_h >= 0 and learned.min_z < 0.65


def test_a_sensible_policy_is_left_alone_and_the_assumption_holds(certificate):
    loop, flight = hover(certificate, 10.0)
    assert np.array_equal(flight.u[10:], flight.u_desired[10:])
    assert loop.monitor.coverage > 8 / 9 and loop.monitor.trim_covered
    assert not loop.monitor.failed


def test_a_changed_drone_shows_in_the_trim_and_fails_the_assumption(certificate):
    loop, _ = hover(certificate, 6.0, thrust_error=-0.055)
    assert loop.monitor.trim == pytest.approx(-0.25, abs=0.08)
    assert not loop.monitor.trim_covered and loop.monitor.failed


def test_the_trim_is_not_trusted_before_it_is_measured(certificate):
    assert not hover(certificate, 1.0)[0].monitor.trim_covered


def test_prediction_is_what_keeps_a_slow_loop_inside(certificate):
    problem, drone = certificate.problem, DroneParameters(lag=0.15, delay=0.06)

    def lowest(lag, delay):
        loop = Pipeline(replace(certificate, loop=replace(certificate.loop, lag=lag, delay=delay)))
        policy = hostile_policy("along-velocity", problem, random.Random(0))
        return simulate(
            problem, loop, policy, Upright(problem, VerticalPlant(drone, z=1.7)), 10.0
        ).min_h

    assert lowest(0.0, 0.0) < 0 <= lowest(drone.lag, drone.delay)


def test_fading_corrections_stop_chatter_where_the_input_has_no_effect_on_h(monkeypatch):
    """An axis-aligned ellipse, which `cbf verify` refuses for a sampled loop."""
    problem = Problem.from_dict(
        {
            "system": {"type": "vertical_quadrotor", "mass": 1.0},
            "inputs": {"lower": [-2], "upper": [2]},
            "barrier": {"type": "ellipsoid", "center": [5, 0], "P": [[1, 0], [0, 2]]},
        }
    )
    certificate = Certificate(problem, None, ClassK.linear(2.0), 0.0, "sampled")
    ideal = DroneParameters(1.0, 9.81, thrust_error=0, lag=0, delay=0, drag=0, gust=0, noise=0)

    def variation():
        plant = Upright(problem, VerticalPlant(ideal, z=5.5, v=0.3))
        return simulate(problem, Pipeline(certificate), constant(-1.0), plant, 30.0).jumps(problem)

    faded = variation()
    monkeypatch.setattr(loop_filter, "RELEASE_RATE", 1e9)
    assert faded < variation() / 3


@pytest.mark.parametrize("t, z", [(1.0, math.nan), (1.0, math.inf), (math.nan, 1.2), (1.0, 1e200)])
def test_a_bad_measurement_stops_the_policy_and_is_survived(certificate, t, z):
    loop = Pipeline(certificate)
    for k in range(100):
        loop.step(k / 100, 1.2, 0.009)
    result = loop.step(t, z, -0.02)
    assert result.status is Status.INVALID_STATE
    assert result.u[0] == pytest.approx(0.009, abs=0.002)
    later = [loop.step(1.01 + k / 100, 1.2, 0.009) for k in range(60)]
    assert later[-1].status is Status.PASSED


def test_a_bad_measurement_gets_the_resting_input_at_once_even_after_a_correction(certificate):
    loop, resting = Pipeline(certificate), SafetyFilter.from_certificate(certificate).resting_input
    for k in range(100):
        result = loop.step(k / 100, 1.2, resting)
    assert result.status is Status.PASSED
    loop.filter._output = [-0.02]  # as a correction leaves it
    assert loop.step(1.0, math.nan, 1.0).u.tolist() == resting


def test_a_nan_policy_is_flagged_and_survived(certificate):
    loop = Pipeline(certificate)
    results = [loop.step(k / 100, 1.2, math.nan if k == 5 else 0.009) for k in range(7)]
    assert [result.status for result in results[5:]] == [Status.INVALID_INPUT, Status.PASSED]
    assert results[5].u[0] == pytest.approx(0.009, abs=0.002)
