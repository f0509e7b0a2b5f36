"""No silent exit from the set: gaps in poses, commands and radio, and a paused bridge."""

import math

import pytest

from benchmarks.faults import GAP_KINDS, gap_flights
from cbf_safety_filter.flight.signals import Phase
from cbf_safety_filter.sim.policies import constant
from cbf_safety_filter.sim.scene import FaultSettings

NAMES = dict(zip(GAP_KINDS, ("pose-gap", "command-gap", "radio-gap", "bridge-paused"), strict=True))


@pytest.mark.parametrize("kind", GAP_KINDS)
@pytest.mark.parametrize("certificate", ["height", pytest.param("room", marks=pytest.mark.slow)])
def test_a_longer_gap_is_named_at_once_and_ends_in_a_landing(
    handovers, fly_to, assert_landed, certificate, kind
):
    sim = handovers[certificate].fork(FaultSettings(kind, 0.1, 0.3))
    assert sim.run_until(lambda: sim.scene.fault, 1.0)
    if kind == "bridge-dead":
        sim.run_until(lambda: not sim.scene.fault, 1.0)
    else:
        sim.run_until(lambda: False, 0.14)
    assert sim.flight.phase is Phase.LANDING and sim.flight.fault.name == NAMES[kind]
    assert_landed(fly_to(sim, Phase.GROUNDED), NAMES[kind])


@pytest.mark.parametrize("kind", GAP_KINDS)
def test_a_short_gap_is_flown_through(at_height, kind):
    sim = at_height.fork(FaultSettings(kind, 0.1, 0.075))
    assert sim.run_until(lambda: sim.scene.fault, 1.0)
    assert not sim.run_until(lambda: sim.flight.phase is not Phase.FILTERED, 0.5)
    assert sim.flight.summary == "the policy is flying"


@pytest.mark.parametrize("kind", GAP_KINDS)
def test_a_gap_that_is_ridden_through_by_choice_is_still_named(simulation, fly_to, kind):
    sim = simulation(settings={"dropout_limit": 0.5}, faults=FaultSettings(kind, 0.1, 0.3))
    fly_to(sim, Phase.FILTERED)
    assert not sim.run_until(lambda: sim.flight.fault, 0.8)
    assert sim.flight.summary == f"the policy is flying; also seen: {NAMES[kind]}"


def test_a_pause_that_lets_the_watchdog_stop_the_motors_is_named_too(at_height):
    sim = at_height.fork(FaultSettings("bridge-dead", 0.1, 1.2))
    assert sim.run_until(lambda: sim.flight.phase is Phase.STOPPED, 1.5)
    assert sim.flight.fault.name == "firmware-stop" and "seen: bridge-paused" in sim.flight.summary


def test_in_a_radio_gap_the_applied_input_is_the_last_that_got_through(at_height):
    at_height.policy = constant(-0.02)
    sim = at_height.fork(FaultSettings("link-lost", 0.05, 0.6))
    assert sim.run_until(lambda: sim.flight.fault, 1.0)
    sim.run_until(lambda: False, 0.2)  # the bridge brakes, to no effect
    plant = sim.scene.quadrotor.vertical
    assert sim.filter.applied.u[0] == pytest.approx(plant.thrust - 0.03 * 9.8, abs=1e-3)
    assert sim.filter.applied.u[0] < -0.01


@pytest.mark.parametrize("filter_alive", [True, False])
def test_the_slightest_exit_from_the_set_is_reported(at_height, monkeypatch, filter_alive):
    sim, drone = at_height, at_height.scene.quadrotor
    sim.policy = constant(-1.0)
    sim.run_until(lambda: False, 3.0)
    if not filter_alive:
        sim.scene.fault = "filter-dead"
        assert not sim.run_until(lambda: sim.flight.fault, 0.07)
    monkeypatch.setattr(sim.mission, "level", sim.mission.h(drone.position, drone.velocity) + 0.02)
    sim.step()
    assert (sim.flight.fault.name, sim.flight.phase) == ("left-set", Phase.LANDING)


def test_an_exit_during_a_gap_is_named_beside_it(at_height):
    at_height.policy = constant(-1.0)
    sim = at_height.fork(FaultSettings("link-lost", 0.2, 0.8))
    assert sim.run_until(lambda: sim.flight.summary.endswith("; also seen: left-set"), 2.0)
    assert sim.flight.fault.name == "radio-gap"


@pytest.mark.parametrize("count", [8, pytest.param(1000, marks=pytest.mark.slow)])
def test_no_covered_gap_touches_anything_and_no_exit_goes_unreported(count):
    flights = list(gap_flights(count))
    covered = [flight for flight in flights if flight.covered]
    assert len(covered) == count // 2
    assert not [flight for flight in covered if flight.clearance < 0 or flight.left_set]
    assert not [f for f in flights if f.left_set and math.isinf(f.noticed_after)]
    assert not [f for f in flights if not (f.covered or f.noticed_after <= 0.15)]
