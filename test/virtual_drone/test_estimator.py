"""The estimators against firmware 2026.08 run on a PC, holding a tilt of 20 degrees."""

import math
from dataclasses import replace

import pytest

from cbf_safety_filter.links.interface import MOTORS_OFF, Estimator, Setpoint
from cbf_safety_filter.sim.plant import DroneParameters
from cbf_safety_filter.sim.virtual_crazyflie import DirectLink, VirtualCrazyflie


def hold_tilt(fed, axis="pitch", yaw=0.0):
    """The drone, and its true and its reported tilt after 1, 2 and 3 seconds."""
    drone = VirtualCrazyflie(DroneParameters(level_error=0.0), position=(0, 0, 10), yaw=yaw)
    link, body, tilts = DirectLink(drone), drone.quadrotor, []
    link.send(MOTORS_OFF)
    link.send_pose(body.position, body.quaternion)
    if fed != "complementary":
        link.select_estimator()
    level = Setpoint(0.0, 0.0, 0.0, 41400)
    tilted = replace(level, **{axis: math.radians(20)}, thrust=45000)
    for step in range(-50, 301):
        link.send(level if step < 0 else tilted)
        if fed != "nothing":
            link.send_pose(body.position, None if fed == "position" else body.quaternion)
        if step in (100, 200, 300):
            tilts.append([math.degrees(getattr(each, axis)) for each in (body, link.telemetry)])
        drone.advance_to(drone.t + 0.01)
    return drone, *zip(*tilts, strict=True)


@pytest.mark.parametrize(("axis", "yaw"), [("pitch", 0.0), ("roll", 2.0)])
@pytest.mark.parametrize(
    ("fed", "measured"),
    [("complementary", (26, 31, 33)), ("position", (22, 27, 33)), ("pose", (21, 21, 21))],
)
def test_a_held_tilt_drifts_as_the_firmwares_does(fed, measured, axis, yaw):
    _, true, reported = hold_tilt(fed, axis, yaw)
    assert true == pytest.approx(measured, abs=1.0)
    assert reported == pytest.approx([20] * 3, abs=1.5)


def test_a_kalman_estimator_that_is_fed_nothing_resets_in_flight():
    drone, true, _ = hold_tilt("nothing")
    assert true[:2] == pytest.approx((21, 21), abs=0.5)
    assert drone.estimator.resets == hold_tilt("pose")[0].estimator.resets + 1
    assert drone.quadrotor.estimator_error[1] > math.radians(20)


def test_a_link_never_leaves_a_kalman_estimator_unfed():
    drone = VirtualCrazyflie()
    drone.estimator.select(Estimator.KALMAN)
    assert DirectLink(drone).telemetry.estimator is Estimator.COMPLEMENTARY


def test_a_slow_and_lossy_radio_delays_and_drops_setpoints():
    drone = VirtualCrazyflie()
    drone.radio_delay, drone.radio_loss, arrivals = 0.03, 0.25, []
    for _ in range(400):
        drone.transmit(lambda: arrivals.append(drone.t))
    drone.advance_to(0.1)
    assert arrivals == pytest.approx([0.03] * len(arrivals)) and 270 < len(arrivals) < 330
