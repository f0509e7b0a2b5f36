"""The ways in which real mocap drivers publish."""

import math
import random
from dataclasses import replace

import pytest

from cbf_safety_filter.flight.pose_gate import PoseGate, PoseSettings
from cbf_safety_filter.flight.signals import heading
from cbf_safety_filter.sim.policies import constant

LEVEL = (0.0, 0.0, 0.0, 1.0)


def y_up_in_millimetres(pose):
    (x, y, z), (qx, qy, qz, qw) = pose.position, pose.quaternion
    return [replace(pose, position=(1e3 * x, 1e3 * z, -1e3 * y), quaternion=(qx, qz, -qy, qw))]


def bunched():
    """Stamped on receipt, out of a buffer that empties every third frame."""
    held = []

    def driver(pose):
        held.append(pose)
        if len(held) < 3:
            return []
        burst = [replace(old, t=pose.t + 2e-5 * index) for index, old in enumerate(held)]
        held.clear()
        return burst

    return driver


def sometimes_backward(pose):
    return [replace(pose, t=pose.t - 0.03) if round(pose.t * 100) % 9 == 0 else pose]


def uneven():
    chance = random.Random(0)
    return lambda pose: [pose] if chance.random() < 0.5 else []


@pytest.mark.parametrize(
    ("driver", "options"),
    [
        (y_up_in_millimetres, {"poses": PoseSettings(up_axis="y", units="mm"), "yaw": 1.0}),
        (lambda pose: [replace(pose, t=0.0)], {}),
        (lambda pose: [replace(pose, t=1234.5)], {}),
        (lambda pose: [replace(pose, t=-pose.t)], {"poses": PoseSettings(use_receipt_time=True)}),
        (bunched(), {"rate": 300.0}),
        (sometimes_backward, {}),
        (uneven(), {"rate": 240.0}),
        (lambda pose: [pose, pose], {}),
        (lambda pose: [replace(pose, quaternion=(math.nan,) * 4)], {"yaw": 0.2}),
    ],
    ids=[
        "y-up-mm",
        "zero-stamps",
        "stamp-never-updated",
        "receipt-time",
        "bunched",
        "backward",
        "uneven",
        "sent-twice",
        "nan-quaternion",
    ],
)
def test_it_flies_inside_the_set_with(simulation, assert_landed, driver, options):
    sim = simulation(constant(-1.0), settings={"duration": 3.5}, **options)
    sim.driver = driver
    sim.fly()
    truth = assert_landed(sim)
    assert truth.min_h >= 0 and truth.min_z < 0.8 and truth.max_offset < 0.1


def test_a_y_up_mocap_without_the_setting_never_takes_off(simulation):
    def y_up(pose):
        x, y, z = pose.position
        return [replace(pose, position=(x, z, 0.8 - y))]

    sim = simulation()
    sim.driver = y_up
    sim.run_until(lambda: False, 1.0)
    assert "up_axis" in sim.flight.takeoff(sim.scene.t)


def test_millimetres_without_the_setting_never_take_off(simulation):
    sim = simulation(poses=PoseSettings(up_axis="y"))
    sim.driver = y_up_in_millimetres
    assert not sim.run_until(lambda: sim.flight.takeoff(sim.scene.t) is None, 5.0)


def test_y_up_is_turned_right_handedly():
    quarter_turn = (0.0, math.sqrt(0.5), 0.0, math.sqrt(0.5))  # about the mocap's vertical
    pose = PoseGate(PoseSettings(up_axis="y")).accept(1.0, 1.0, (1.0, 2.0, 3.0), quarter_turn)
    assert pose.position == (1.0, -3.0, 2.0)
    assert heading(pose.orientation) == pytest.approx(math.pi / 2)


@pytest.mark.parametrize(
    ("stamp", "position", "fault"),
    [
        (5.01, (0.0, 0.0, 0.0), "mocap-zeros"),
        (5.01, (0.0, math.nan, 1.0), "mocap-invalid"),
        (5.01, (0.0, 0.0, math.inf), "mocap-invalid"),
        (5.01, (0.0, 0.0, 1.0), "mocap-frozen"),
        (5.01, (0.0, 0.3, 1.0), "mocap-jump"),
        (4.99, (0.0, 0.0, 1.001), "mocap-stale"),
        (6.00, (0.0, 0.0, 1.001), "mocap-stale"),
    ],
)
def test_a_bad_pose_is_rejected_and_the_next_good_one_taken(stamp, position, fault):
    gate = PoseGate(PoseSettings())
    assert gate.accept(5.0, 5.0, (0.0, 0.0, 1.0), LEVEL, airborne=True)
    assert gate.accept(5.01, stamp, position, LEVEL, airborne=True) is None
    assert gate.fault.name == fault
    assert gate.accept(5.02, 5.02, (0.0, 0.0, 1.002), LEVEL, airborne=True)


@pytest.mark.parametrize("gap", [0.01, 0.1, 0.5, 1.0])
@pytest.mark.parametrize("speed", [0.0, 2.5])
def test_a_fast_drone_is_no_jump_but_another_body_is(gap, speed):
    gate = PoseGate(PoseSettings())
    for t in [k / 100 for k in range(1, 51)]:
        assert gate.accept(t, t, (speed * t, 1e-4 * t, 1.0), LEVEL, True)
    t, x = 0.5 + gap, speed * (0.5 + gap) + 5.0 * gap**2 / 2
    assert gate.accept(t, t, (x, 0.0, 1.0), LEVEL, True)
    for t in [t + k / 100 for k in range(1, 100)]:  # it moves on as fast, and is never believed
        assert not gate.accept(t, t, (x + speed * (t - 0.5 - gap), 0.5, 1.0), LEVEL, True)


@pytest.mark.parametrize("airborne", [True, False])
def test_a_lasting_jump_is_believed_only_on_the_ground(airborne):
    gate = PoseGate(PoseSettings())
    gate.accept(1.0, 1.0, (0.0, 0.0, 1.0), LEVEL, airborne)
    times = [1.0 + k / 100 for k in range(1, 300)]
    poses = [gate.accept(t, t, (0.3, 1e-4 * t, 1.0), LEVEL, airborne) for t in times]
    assert any(poses) is not airborne


def test_stamps_from_another_clock_are_used_and_their_lateness_still_shows():
    gate = PoseGate(PoseSettings())
    assert gate.accept(1000.0, 7.0, (0.0, 0.0, 1.0), LEVEL, True).t == 7.0
    assert gate.accept(1000.01, 7.012, (0.0, 0.0, 1.001), LEVEL, True).t == 7.012
    assert gate.accept(1000.42, 7.02, (0.0, 0.0, 1.002), LEVEL, True) is None


def test_a_clock_that_jumps_back_starts_a_new_track():
    gate = PoseGate(PoseSettings())
    gate.accept(50.0, 50.0, (0.0, 0.0, 1.0), LEVEL, True)
    assert gate.accept(2.0, 2.0, (0.0, 0.0, 0.1), LEVEL, True).first
