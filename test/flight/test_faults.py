"""Faults in the air, in deterministic simulation."""

import math
from dataclasses import replace
from functools import cache, partial

import pytest

from benchmarks.faults import handed_over
from cbf_safety_filter.flight.signals import Phase
from cbf_safety_filter.sim.policies import constant
from cbf_safety_filter.sim.scene import FAULTS, FaultSettings

# Down, up, the paper's drop, and near hover; the fault strikes later with each seed.
PUSHES = (-1.0, 1.0, -0.0088, 0.009)
SEEDS = [pytest.param(seed, marks=[] if seed == 5 else pytest.mark.slow) for seed in range(20)]


@pytest.fixture(scope="module")
def faulty(mission):
    handover = cache(partial(handed_over, mission))

    def build(fault, seed):
        sim = handover(seed).fork(FaultSettings(fault, 0.5 + 0.3 * seed))
        sim.policy = constant(PUSHES[seed % 4])
        return sim

    return build


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("fault", FAULTS[:-2])
def test_the_fault_is_named_and_ends_in_a_soft_landing(faulty, assert_landed, fault, seed):
    sim = faulty(fault, seed)
    sim.run_until(lambda: sim.flight.phase.at_rest, 40.0)
    assert_landed(sim, fault)
    assert not sim.run_until(lambda: sim.scene.firmware.motors_on, 0.2)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("fault", FAULTS[-2:])
def test_with_no_way_to_the_drone_its_watchdog_stops_the_motors(faulty, fault, seed):
    sim = faulty(fault, seed)
    assert sim.run_until(lambda: sim.scene.fault == fault, 10.0)
    assert sim.scene.firmware.motors_on
    assert sim.run_until(lambda: not sim.scene.firmware.motors_on, 1.1 - 0.01)
    assert sim.scene.firmware.locked and not sim.scene.quadrotor.on_ground  # so not by a landing
    assert not sim.run_until(lambda: sim.scene.firmware.motors_on, 1.5)
    assert sim.scene.quadrotor.on_ground
    if fault == "link-lost":
        assert sim.run_until(lambda: sim.flight.phase is Phase.STOPPED, 10.0)
        assert sim.flight.fault.name == fault


def test_without_the_watchdog_a_dead_bridge_holds_its_thrust_for_two_seconds(simulation, fly_to):
    sim = simulation(settings={"emergency_watchdog": False}, faults=FaultSettings("bridge-dead"))
    fly_to(sim, Phase.FILTERED)
    assert sim.run_until(lambda: sim.scene.fault == "bridge-dead", 10.0)
    assert not sim.run_until(lambda: not sim.scene.firmware.motors_on, 1.9)
    assert sim.run_until(lambda: not sim.scene.firmware.motors_on, 0.3)


@pytest.mark.parametrize("fault", ["lost", "jump"])
def test_a_dropout_is_ridden_through_by_choice(simulation, fly_to, assert_landed, fault):
    settings = {"duration": 8.0, "dropout_limit": 0.5}
    sim = fly_to(simulation(constant(-1.0), settings=settings), Phase.FILTERED)
    for _ in range(4):
        sim.run_until(lambda: False, 1.5)
        sim.scene.mocap.fault = fault
        sim.run_until(lambda: False, 0.25)
        sim.scene.mocap.fault = None
    assert assert_landed(fly_to(sim, Phase.GROUNDED)).min_h >= 0
    assert sim.flight.summary.endswith("; also seen: pose-gap x4")


@pytest.mark.parametrize("fault", ["filter-dead", "observer-dead"])
def test_no_stale_thrust_is_held(simulation, mission, fly_to, fault):
    sim = fly_to(simulation(constant(-1.0), faults=FaultSettings(fault, 0.15)), Phase.FILTERED)
    assert sim.run_until(lambda: sim.scene.fault == fault, 1.0)
    assert sim.filter.applied.u[0] < 0
    sim.run_until(lambda: False, 0.08)
    assert sim.filter.applied.u[0] > 0.009  # more than hover: it brakes


def test_one_nan_from_the_policy_neither_gets_through_nor_ends_the_flight(
    simulation, assert_landed
):
    sim = simulation(lambda t, x: math.nan if round(t * 100) % 7 == 0 else -1.0)
    sim.fly()
    assert assert_landed(sim).min_h >= 0


def test_a_mocap_that_returns_ends_the_blind_landing(simulation, fly_to, assert_landed):
    sim = fly_to(simulation(faults=FaultSettings("mocap-lost", 0.2)), Phase.LANDING)
    sim.run_until(lambda: False, 0.5)
    sim.scene.mocap.fault = None
    assert assert_landed(fly_to(sim, Phase.GROUNDED), "mocap-lost").touchdown_speed < 0.3


@pytest.mark.parametrize("after", [0.5, 1.1, 1.3, 2.0])
def test_losing_the_mocap_during_take_off(simulation, fly_to, after):
    sim = fly_to(simulation(), Phase.TAKEOFF)
    sim.run_until(lambda: False, after)
    sim.scene.mocap.fault = "lost"
    heights = []
    sim.run_until(lambda: heights.append(sim.scene.truth().z) or sim.flight.phase.at_rest, 30.0)
    assert (
        sim.flight.fault.name in ("pose-gap", "mocap-lost") and sim.flight.phase is Phase.GROUNDED
    )
    assert max(heights) < 1.2 and not sim.scene.truth().touchdown_speed > 1.0


def test_a_mocap_that_tracks_something_else_ends_the_take_off(simulation, assert_landed):
    sim = simulation()
    sim.driver = lambda pose: [replace(pose, position=(1.0, 1.0, 0.01 + 1e-4 * math.sin(pose.t)))]
    heights = []
    sim.run_until(lambda: sim.flight.takeoff(sim.scene.t) is None, 3.0)
    sim.run_until(lambda: heights.append(sim.scene.truth().z) or sim.flight.phase.at_rest, 30.0)
    assert sim.flight.fault.name == "no-liftoff" and not sim.scene.firmware.motors_on
    assert max(heights) < 0.6


@pytest.mark.parametrize("yaw", [math.pi, -2.0, 0.8])
def test_a_wrong_heading_is_named_and_allowed_for(simulation, assert_landed, yaw):
    sim = simulation(yaw=yaw)  # one marker, and not facing +x
    sim.scene.mocap.fault = "nan-quaternion"
    sim.fly()
    assert assert_landed(sim, "heading").max_offset < 0.6
    named = math.radians(float(sim.flight.reason.split()[4]))
    assert abs(math.remainder(named - yaw, math.tau)) < 0.45


def test_the_fence_lands_a_drone_that_is_blown_away(simulation, fly_to, assert_landed):
    sim = fly_to(simulation(settings={"fence_radius": 0.5}), Phase.FILTERED)
    sim.scene.quadrotor._xy_rate[0] = 0.8
    assert assert_landed(fly_to(sim, Phase.GROUNDED), "fence").max_offset < 0.6


def test_a_drone_that_changes_in_flight_fails_the_monitor(simulation, fly_to, assert_landed):
    sim = fly_to(simulation(constant(0.02), settings={"duration": 20.0}), Phase.FILTERED)
    assert sim.filter.solve.coverage > 0.8
    plant = sim.scene.quadrotor.vertical
    plant.parameters = replace(plant.parameters, thrust_error=-0.06)
    fly_to(sim, Phase.LANDING)
    assert sim.filter.solve.coverage < 0.5
    assert_landed(fly_to(sim, Phase.GROUNDED), "model-mismatch")


def test_a_drone_that_the_filter_cannot_hold_is_taken_back(simulation, fly_to, assert_landed):
    sim = fly_to(simulation(settings={"duration": 20.0}), Phase.FILTERED)
    plant = sim.scene.quadrotor.vertical
    plant.parameters = replace(plant.parameters, thrust_error=0.15)
    assert_landed(fly_to(sim, Phase.GROUNDED), "left-set")


def test_a_stop_by_the_firmware_is_reported(simulation, fly_to):
    sim = fly_to(simulation(), Phase.HOVER)
    sim.scene.firmware.supervisor.stop_requested = True
    assert sim.run_until(lambda: sim.flight.phase is Phase.STOPPED, 0.2)
    assert sim.flight.fault.name == "firmware-stop"


def test_stalls_of_the_filter_are_not_blamed_on_the_drone(simulation, fly_to, assert_landed):
    def to_and_fro(t, x):
        return math.sin(2.0 * t)

    sim = fly_to(
        simulation(to_and_fro, settings={"duration": 8.0, "dropout_limit": 0.5}), Phase.FILTERED
    )
    coverages = []
    for _ in range(12):  # the bridge brakes in each, with thrusts that the filter never chose
        sim.run_until(lambda: False, 0.3)
        sim.scene.fault = "filter-dead"
        sim.run_until(lambda: False, 0.3)
        sim.scene.fault = ""
        coverages.append(sim.filter.solve.coverage)
    assert min(coverages) > 0.8
    assert assert_landed(fly_to(sim, Phase.GROUNDED)).min_h >= 0


def test_a_drone_that_will_not_arm_stays_down(simulation, fly_to):
    sim = simulation(settings={"thrust_model": "cf21-brushless"})
    sim.scene.firmware.supervisor.request_arming = lambda armed: None
    fly_to(fly_to(sim, Phase.ARMING), Phase.GROUNDED)
    assert sim.flight.fault.name == "not-armed" and sim.scene.firmware.motors_off_at is None


def test_a_drone_carried_past_the_handover_point_lands(simulation, fly_to, assert_landed):
    sim = fly_to(simulation(), Phase.HOVER)
    sim.scene.quadrotor.vertical.v = 2.4
    assert_landed(fly_to(sim, Phase.GROUNDED), "overshoot")
