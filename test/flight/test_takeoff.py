"""What is found out before and during a take-off, in deterministic simulation."""

import math
from dataclasses import replace

import pytest

from cbf_safety_filter.flight.mission import Mission
from cbf_safety_filter.flight.signals import Phase
from cbf_safety_filter.flight.wishes import STAY
from cbf_safety_filter.links.interface import Estimator
from cbf_safety_filter.sim.plant import DroneParameters


def ready(sim):
    assert sim.run_until(lambda: sim.flight.objection(sim.scene.t) is None, 1.0)
    return sim


@pytest.mark.parametrize(
    ("model", "lift", "cause"),
    [
        ("cf21", 1.84, "upgrade kit"),
        ("cf21-upgrade", 0.6, "no thrust upgrade kit"),
        ("cf21-2025.02", 0.805, "firmware"),
        ("cf21", 0.72, "decks"),
    ],
)
def test_a_wrong_thrust_table_is_measured_and_named(simulation, assert_landed, model, lift, cause):
    drone, heights = DroneParameters(thrust_error=lift - 1), []
    sim = ready(simulation(settings={"thrust_model": model}, parameters=drone))
    sim.flight.takeoff(sim.scene.t)
    sim.run_until(
        lambda: heights.append(sim.scene.quadrotor.position[2]) or sim.flight.landings, 20
    )
    assert assert_landed(sim, "thrust-mismatch").touchdown_speed < 0.4 and max(heights) < 0.8
    assert sim.flight.sortie.scales.strength == pytest.approx(lift, rel=0.04)
    assert cause in sim.flight.reason


def test_a_bridge_that_pauses_at_lift_off_sets_the_drone_down_softly(
    simulation, fly_to, assert_landed
):
    sim = fly_to(simulation(), Phase.TAKEOFF)
    assert sim.run_until(lambda: sim.scene.quadrotor.position[2] > 0.008, 2.0)
    sim.scene.fault = "bridge-dead"
    sim.run_until(lambda: False, 0.5)
    sim.scene.fault = ""
    assert assert_landed(fly_to(sim, Phase.GROUNDED), "bridge-paused").touchdown_speed < 0.4


def test_a_drone_too_heavy_to_rise_is_left_on_the_floor(simulation):
    sim = simulation(parameters=DroneParameters(mass=0.05))
    sim.fly()
    assert sim.flight.fault.name == "no-liftoff" and not sim.scene.firmware.motors_on


@pytest.mark.parametrize("fault", ["lost", "zeros", "frozen"])
@pytest.mark.parametrize("before", [0.04, 1.0])
def test_a_body_hidden_just_before_take_off_stays_down(simulation, fault, before):
    sim = ready(simulation())
    sim.scene.mocap.fault = fault
    sim.run_until(lambda: False, before)
    objection = sim.flight.takeoff(sim.scene.t)
    assert not sim.run_until(lambda: sim.scene.firmware.motors_on, 1.5)
    assert objection or sim.flight.fault.name == f"mocap-{fault}"


def test_a_coarse_mocap_may_repeat_itself_at_rest(simulation):
    def coarse(pose):
        x, y, _ = (round(part, 2) for part in pose.position)
        return [replace(pose, position=(x, y, 0.02), quaternion=(math.nan,) * 4)]

    sim = simulation()
    sim.driver = coarse
    ready(sim)


@pytest.mark.parametrize(
    ("flaw", "size", "objection"), [("radio_delay", 0.03, "30 ms"), ("radio_loss", 0.3, "30%")]
)
def test_a_link_worse_than_the_certificates_is_refused(simulation, flaw, size, objection):
    sim = ready(simulation())
    setattr(sim.scene, flaw, size)
    assert objection in sim.flight.takeoff(sim.scene.t)


@pytest.mark.parametrize(
    ("start", "objection"),
    [
        ((0.0, -1.2, 0.0), "'lamp'"),
        ((0.65, 1.0, 0.0), "'pillar'"),
        ((2.4, 0.0, 0.0), "'wall +x'"),
        ((3.0, 0.0, 0.0), "outside the room"),
    ],
)
def test_a_take_off_under_an_obstacle_or_outside_the_room_is_refused(
    simulation, room, start, objection
):
    sim = simulation(lambda t, x: STAY, room, start=start)
    sim.run_until(lambda: False, 0.7)
    assert objection in sim.flight.takeoff(sim.scene.t)


@pytest.mark.parametrize("offset", [-0.29, 0.15])
def test_in_a_room_the_origin_must_be_on_the_floor(simulation, room, offset):
    sim = simulation(lambda t, x: STAY, room)
    sim.driver = lambda p: [replace(p, position=(*p.position[:2], p.position[2] + offset))]
    sim.run_until(lambda: False, 0.7)
    assert "origin" in sim.flight.takeoff(sim.scene.t)


def test_a_room_is_not_flown_with_a_single_marker(simulation, room):
    sim = simulation(lambda t, x: STAY, room)
    sim.scene.mocap.fault = "nan-quaternion"
    sim.run_until(lambda: False, 0.7)
    assert "rigid body" in sim.flight.takeoff(sim.scene.t)


def test_a_room_is_flown_on_the_kalman_estimator_and_height_is_not(in_room, at_height):
    scene = in_room.scene
    assert scene.estimator.kind is Estimator.KALMAN
    assert math.dist(scene.estimator.position, scene.quadrotor.position) < 0.01
    assert at_height.scene.estimator.kind is Estimator.COMPLEMENTARY


def test_an_estimator_that_disagrees_keeps_the_drone_down(simulation, room):
    sim = ready(simulation(lambda t, x: STAY, Mission(room.problem)))
    feed = sim.scene.estimator.feed
    sim.scene.estimator.feed = lambda position, turn: feed((0.3, *position[1:]), turn)
    assert sim.flight.takeoff(sim.scene.t) is None
    assert sim.run_until(lambda: sim.flight.phase is Phase.GROUNDED, 6.0)
    assert sim.flight.fault.name == "estimator" and sim.scene.firmware.motors_off_at is None


def test_a_gap_in_the_climb_is_not_taken_for_a_weak_drone(simulation, fly_to):
    sim = fly_to(simulation(settings={"dropout_limit": 1.0}), Phase.TAKEOFF)
    assert sim.run_until(lambda: sim.scene.quadrotor.position[2] > 0.2, 3.0)
    sim.scene.fault = "observer-dead"
    sim.run_until(lambda: False, 0.45)
    sim.scene.fault = ""
    assert fly_to(sim, Phase.HOVER).flight.sortie.scales.strength == pytest.approx(0.97, abs=0.04)
