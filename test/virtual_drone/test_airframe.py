import math
import statistics

import pytest

from cbf_safety_filter.flight.signals import heading, tilt_cosine
from cbf_safety_filter.links.interface import Setpoint
from cbf_safety_filter.sim.mocap import Mocap
from cbf_safety_filter.sim.plant import DroneParameters
from cbf_safety_filter.sim.quadrotor import Quadrotor

DRONE = DroneParameters()


def fly(seconds, roll=0.0, pitch=0.0, yaw_rate=0.0, yaw=0.0, seed=0):
    quadrotor = Quadrotor(DRONE, seed, (0.0, 0.0, 10.0), yaw)
    for _ in range(round(seconds / 0.002)):
        quadrotor.advance(0.002, Setpoint(roll, pitch, yaw_rate, 0), DRONE.hover_thrust)
    return quadrotor


@pytest.mark.parametrize(
    ("attitude", "direction"),
    [
        ({"pitch": 0.2}, (1, 0)),
        ({"roll": 0.2}, (0, -1)),
        ({"pitch": 0.2, "yaw": math.pi / 2}, (0, 1)),
        ({"roll": 0.2, "yaw": math.pi / 2}, (1, 0)),
    ],
)
def test_tilt_accelerates_by_the_right_hand_rule(attitude, direction):
    velocity = fly(1.0, **attitude).velocity
    assert velocity[:2] == pytest.approx([1.5 * part for part in direction], abs=0.2)


def test_nothing_compensates_thrust_for_tilt():
    assert fly(1.0, pitch=0.4).velocity[2] < fly(1.0).velocity[2] - 0.5


@pytest.mark.parametrize("seed", range(3))
def test_level_setpoints_drift_out_of_the_room(seed):
    assert math.hypot(*fly(15.0, seed=seed).position[:2]) > 2.5


def test_the_quaternion_is_the_attitude():
    quadrotor = fly(1.0, roll=0.1, pitch=-0.2, yaw_rate=1.0)
    assert 0.8 < quadrotor.yaw < 1.0
    assert heading(quadrotor.quaternion) == pytest.approx(quadrotor.yaw)
    expected = math.cos(quadrotor.roll) * math.cos(quadrotor.pitch)
    assert tilt_cosine(quadrotor.quaternion) == pytest.approx(expected)


def test_a_seed_fixes_the_flight():
    assert fly(1.0, seed=4).position == fly(1.0, seed=4).position != fly(1.0, seed=5).position


def test_mocap_noise_has_the_stated_size():
    mocap, quadrotor = Mocap(0.001), fly(0.0)
    heights = [mocap.measure(0.0, quadrotor).position[2] for _ in range(2000)]
    assert statistics.mean(heights) == pytest.approx(10.0, abs=1e-4)
    assert statistics.stdev(heights) == pytest.approx(0.001, rel=0.1)


def test_mocap_faults_look_like_the_real_drivers():
    mocap, quadrotor = Mocap(0.001), fly(0.0)
    good = mocap.measure(0.0, quadrotor)

    def measure(fault):
        mocap.fault = fault
        return mocap.measure(1.0, quadrotor)

    assert measure("lost") is None
    assert not any(measure("zeros").position + measure("zeros").quaternion)
    assert (measure("frozen").t, measure("frozen").position) == (1.0, good.position)
    assert measure("jump").position[2] == pytest.approx(10.5, abs=0.01)
    single_marker = measure("nan-quaternion")
    assert math.isnan(single_marker.quaternion[3]) and math.isfinite(single_marker.position[2])
    with pytest.raises(ValueError, match="unknown mocap fault"):
        measure("frozn")
