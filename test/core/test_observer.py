import math

import numpy as np
import pytest

from cbf_safety_filter.core.actuator import Actuator
from cbf_safety_filter.core.observer import Observer, noise_gains
from cbf_safety_filter.sim.plant import DroneParameters, VerticalPlant


def velocity_errors(problem, told_the_input=True):
    """Uneven steps, a thrust error and a square-wave input."""
    plant = VerticalPlant(DroneParameters(gust=0.0), z=50.0)
    observer, rng = Observer(problem.system, problem.loop), np.random.default_rng(0)
    u, errors = 0.0, []
    for _ in range(1000):
        x = observer.update(plant.t, plant.measure(), u if told_the_input else None)
        errors.append(x[1] - plant.v)
        u = 0.009 + math.copysign(0.02, math.sin(6 * plant.t))
        plant.command(problem.system.weight + u)
        plant.advance(rng.choice([0.001, 0.005, 0.01, 0.025]))
    return np.array(errors[100:])


def test_it_tracks_uneven_poses_without_bias_and_needs_the_applied_thrust(problem):
    errors = velocity_errors(problem)
    assert abs(errors.mean()) < 1e-3 and errors.std() < 0.005
    assert velocity_errors(problem, told_the_input=False).std() > 0.02


def test_it_finds_a_moving_start_within_a_tenth_of_a_second(problem):
    observer = Observer(problem.system)
    states = [observer.update(k / 100, 1.0 - 0.004 * k, 0.0) for k in range(10)]
    assert states[-1] == pytest.approx([0.964, -0.4])


def test_the_noise_gains_of_the_loop_design_are_those_of_the_observer(problem):
    observer, noise = Observer(problem.system), np.random.default_rng(0).normal(0, 1e-3, 10_000)
    states = np.array([observer.update(k / 100, z, 0.0) for k, z in enumerate(noise)])
    assert states[100:].std(axis=0) / 1e-3 == pytest.approx(noise_gains(100), rel=0.1)


def test_it_coasts_briefly_ignores_old_stamps_and_restarts_after_a_jump(problem):
    observer = Observer(problem.system)
    for k in range(50):
        last = observer.update(10 + k / 100, 1.0 + 0.002 * k, 0.0)
    assert observer.update(10.49, 9.0) == observer.update(10.4, 9.0) == last
    assert observer.update(10.6, math.nan) == pytest.approx([1.12, 0.2])
    assert math.isnan(observer.update(11.2, math.nan)[0])
    assert observer.update(2.0, 0.7) == [0.7, 0.0]


def test_the_actuator_delays_then_lags():
    actuator = Actuator(delay=0.025, lag=0.05, t=0.0, u=0.0)
    assert (actuator.advance(0.01, 1.0), actuator.pending()) == (0.0, pytest.approx(0.4))
    mean = actuator.advance(0.075, 1.0)
    assert actuator.output == pytest.approx(1 - math.exp(-1))
    assert mean == pytest.approx(0.05 * math.exp(-1) / 0.065)
