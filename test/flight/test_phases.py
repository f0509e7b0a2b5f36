"""Whole flights in deterministic simulation, when nothing breaks in the air."""

import math
from dataclasses import replace

import pytest

from cbf_safety_filter import InputError
from cbf_safety_filter.flight.filter_stage import FilterSettings, FilterStage
from cbf_safety_filter.flight.mission import Mission
from cbf_safety_filter.flight.signals import Phase
from cbf_safety_filter.links.thrust import THRUST_MODELS, thrust_model
from cbf_safety_filter.sim.plant import DroneParameters
from cbf_safety_filter.sim.policies import CollectionPolicy, constant

PAUSES = [0.35 * count for count in range(10)]  # s, across the firmware's own timers


def test_the_drop_goes_through_every_phase_and_stays_in_the_set(simulation, fly_to, assert_landed):
    sim = simulation(settings={"duration": 10.0}, yaw=2.0)
    for phase in list(Phase)[1:-1]:
        fly_to(sim, phase)
    truth = assert_landed(fly_to(sim, Phase.GROUNDED))
    assert truth.min_h >= 0 and truth.min_z < 0.9
    assert truth.max_offset < 0.1 and abs(sim.scene.quadrotor.yaw - 2.0) < 0.05
    assert truth.touchdown_speed < 0.4


def test_without_the_filter_the_same_drop_leaves_the_set(simulation, collection, assert_landed):
    sim = simulation(mission=collection, settings={"duration": 10.0})
    sim.fly()
    assert assert_landed(sim, "collection-limit").min_h < 0


@pytest.mark.parametrize("pauses", [(0.0, 1.1, 0.0), pytest.param(PAUSES, marks=pytest.mark.slow)])
def test_flights_in_a_row_leave_no_lock(simulation, assert_landed, pauses):
    sim = simulation(settings={"duration": 0.2})
    for flight, pause in enumerate(pauses):
        sim.fly()
        assert assert_landed(sim).min_h > 0 and sim.flight.landings == flight + 1
        sim.run_until(lambda: False, pause)


@pytest.mark.parametrize("name", ["cf21-brushless", "cf21-2025.02"])
def test_other_airframes_arm_and_fly(simulation, assert_landed, name):
    sim = simulation(settings={"thrust_model": name})
    sim.fly()
    assert assert_landed(sim).min_h >= 0


def test_the_thrust_on_the_wire_is_the_solution_over_the_tilt(simulation, mission, fly_to):
    sim = fly_to(simulation(constant(1.0)), Phase.FILTERED)
    sent, receive = [], sim.scene.firmware.receive
    sim.scene.firmware.receive = lambda t, setpoint: (sent.append(setpoint), receive(t, setpoint))
    rolled = (math.sin(0.15), 0.0, 0.0, math.cos(0.15))
    sim.driver = lambda pose: [replace(pose, quaternion=rolled)]
    for _ in range(100):
        sim.step()
        vertical = thrust_model().newtons(sent[-1].thrust) * math.cos(0.3)
        wanted = mission.mass * mission.gravity + sim.filter.solve.result.u[0]
        assert vertical == pytest.approx(wanted, abs=4e-6)  # half a step of the 16-bit command


@pytest.mark.parametrize(
    ("spoil", "objection"),
    [
        (lambda scene: setattr(scene.mocap, "fault", "lost"), "no pose"),
        (lambda scene: setattr(scene.mocap, "fault", "zeros"), "exactly zero"),
        (lambda scene: setattr(scene.mocap, "fault", "jump"), "not on the floor"),
        (lambda scene: setattr(scene, "fault", "observer-dead"), "observer is silent"),
        (lambda scene: setattr(scene, "fault", "filter-dead"), "filter does not answer"),
        (lambda scene: setattr(scene, "radio_on", False), "link is down"),
        (lambda scene: scene.firmware.battery.sag_to(3.6), "battery has 3.60 V"),
        (lambda scene: setattr(scene.firmware.supervisor, "stop_requested", True), "locked"),
    ],
)
def test_take_off_is_refused_with_the_reason(simulation, spoil, objection):
    sim = simulation()
    assert sim.run_until(lambda: sim.flight.objection(sim.scene.t) is None, 1.0)
    spoil(sim.scene)
    sim.run_until(lambda: False, 1.5)
    assert objection in sim.flight.takeoff(sim.scene.t)
    assert not sim.run_until(lambda: sim.scene.firmware.motors_on, 1.0)


def test_a_certified_bridge_refuses_a_filter_that_only_clips(simulation, collection):
    sim = simulation()
    sim.filter = FilterStage(collection, FilterSettings())
    sim.run_until(lambda: False, 0.5)
    assert "disagree" in sim.flight.takeoff(sim.scene.t)


@pytest.mark.parametrize("phase", [Phase.ARMING, Phase.TAKEOFF, Phase.HOVER, Phase.FILTERED])
def test_a_landing_can_be_asked_for_in_any_phase(simulation, fly_to, phase):
    sim = fly_to(simulation(), phase)
    sim.flight.land(sim.scene.t, "asked")
    truth = fly_to(sim, Phase.GROUNDED).scene.truth()
    assert truth.on_ground and not truth.motors_on and not truth.touchdown_speed > 0.4
    assert not sim.run_until(lambda: sim.scene.firmware.locked, 4.0)


def test_an_emergency_stop_cuts_the_motors_at_once(simulation, fly_to):
    sim = fly_to(simulation(), Phase.HOVER)
    sim.flight.emergency_stop(sim.scene.t, "asked")
    sim.step()
    assert not sim.scene.firmware.motors_on and sim.flight.phase is Phase.STOPPED
    sim.run_until(lambda: False, 2.0)
    assert "locked" in sim.flight.takeoff(sim.scene.t)


def test_it_lands_on_a_box_that_was_not_there_at_take_off(simulation, fly_to, assert_landed):
    sim = fly_to(simulation(), Phase.HOVER)
    start = sim.scene.t

    def floor_rises(pose):
        x, y, z = pose.position
        return [replace(pose, position=(x, y, z + min(0.3, 0.2 * (pose.t - start))))]

    sim.driver = floor_rises
    sim.flight.land(start, "asked")
    assert_landed(fly_to(sim, Phase.GROUNDED))


@pytest.mark.parametrize("thrust_error", [-0.06, 0.01])
def test_a_changed_drone_is_refused_the_handover(simulation, assert_landed, thrust_error):
    sim = simulation(parameters=DroneParameters(thrust_error=thrust_error))
    sim.fly()
    assert math.isnan(assert_landed(sim, "trim").min_h)
    assert f"{9.8 * (thrust_error + 0.03):+.1f}"[:3] in sim.flight.reason


def test_a_mocap_slower_than_the_certificate_is_refused_the_handover(simulation, assert_landed):
    sim = simulation(rate=50.0, settings={"handover_timeout": 4.0})
    sim.fly()
    assert_landed(sim, "no-handover")
    assert "50 Hz" in sim.flight.reason


def test_without_a_policy_it_hovers_and_then_lands(simulation, assert_landed):
    sim = simulation(settings={"handover_timeout": 3.0})
    sim.scene.fault = "policy-silent"
    sim.fly()
    assert math.isnan(assert_landed(sim, "no-handover").min_h)
    assert "policy/delta_thrust" in sim.flight.reason


def test_no_handover_outside_the_set(simulation, mission, fly_to):
    with pytest.raises(InputError, match="outside the set"):
        simulation(settings={"handover_height": 2.0})
    sim = simulation(settings={"handover_height": 1.7})
    smaller = replace(mission.certificate, level=0.6)  # the filter's own check, not the bridge's
    sim.filter = FilterStage(Mission(mission.problem, smaller), FilterSettings())
    fly_to(sim, Phase.HOVER)
    assert not sim.run_until(lambda: sim.flight.phase is not Phase.HOVER, 4.0)


def test_only_a_proved_certificate_flies_unless_overridden(mission):
    sampled = Mission(mission.problem, replace(mission.certificate, verdict="sampled"))
    with pytest.raises(InputError, match="not proved"):
        FilterStage(sampled, FilterSettings())
    FilterStage(sampled, FilterSettings(allow_unproved=True))
    with pytest.raises(InputError, match="certifies nothing"):
        Mission(mission.problem, replace(mission.certificate, verdict="refuted"))


def test_inputs_beyond_the_motors_are_refused(mission):
    with pytest.raises(InputError, match="thrust model"):
        mission.require_flyable(replace(THRUST_MODELS["cf21"], full_scale=0.33))


def test_data_collection_crosses_the_boundary_within_its_limits(
    simulation, collection, assert_landed
):
    sim = simulation(CollectionPolicy(collection.problem), collection, {"duration": 30.0})
    sim.fly()
    truth = assert_landed(sim)
    assert truth.min_h < 0 and 0.25 < truth.min_z < 0.6


@pytest.mark.parametrize("push", [-1.0, 1.0])
def test_the_collection_limits_stop_a_runaway(simulation, collection, fly_to, assert_landed, push):
    sim = fly_to(simulation(constant(push), collection, {"duration": 20.0}), Phase.FILTERED)
    heights = []
    sim.run_until(lambda: heights.append(sim.scene.truth().z) or sim.flight.phase.at_rest, 30.0)
    assert assert_landed(sim, "collection-limit").touchdown_speed < 0.4
    assert max(heights) <= 2.2


def test_a_collection_with_the_wrong_mass_names_the_right_one(
    simulation, collection, assert_landed
):
    drone = DroneParameters(mass=0.034, thrust_error=0.0)
    sim = simulation(mission=collection, parameters=drone)
    sim.fly()
    assert math.isnan(assert_landed(sim, "trim").min_h)
    assert float(sim.flight.reason.split()[-1]) == pytest.approx(0.034, abs=5e-4)
