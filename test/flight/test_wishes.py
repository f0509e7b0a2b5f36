"""The five kinds of wish, flown in deterministic simulation."""

import math

import pytest

from cbf_safety_filter.flight.signals import Phase
from cbf_safety_filter.flight.wishes import STAY, Inbox, Kind, Wish


def fly(sim, wish, seconds):
    sim.policy = lambda t, x: wish
    assert not sim.run_until(lambda: sim.flight.fault, seconds), sim.flight.reason
    return sim.scene.quadrotor


@pytest.fixture(scope="module")
def facing_y(handovers):
    """Turned a quarter to the left, so that no axis of the drone is the world's."""
    sim = handovers["room"].fork()
    drone = fly(sim, Wish(Kind.POSITION, (0.0, 0.0, 1.2), heading=math.pi / 2), 3.0)
    assert drone.yaw == pytest.approx(math.pi / 2, abs=0.05)
    return sim


def test_a_safe_acceleration_passes_unchanged_in_world_axes(facing_y):
    sim = facing_y.fork()
    drone = fly(sim, Wish(Kind.ACCELERATION, (-1.0, 0.0, 0.3)), 0.8)
    assert sim.filter.applied.u == pytest.approx((-1.0, 0.0, 0.3), abs=1e-3)
    assert drone.velocity == pytest.approx((-0.6, 0.0, 0.0), abs=0.17)


def test_a_velocity_is_followed_while_the_drone_turns(facing_y):
    drone = fly(facing_y.fork(), Wish(Kind.VELOCITY, (-0.5, 0.0, 0.1), yaw_rate=-0.5), 2.0)
    assert drone.velocity == pytest.approx((-0.5, 0.0, 0.1), abs=0.08)
    assert drone.yaw == pytest.approx(math.pi / 2 - 1.0, abs=0.1)


def test_a_position_is_reached(facing_y):
    drone = fly(facing_y.fork(), Wish(Kind.POSITION, (-1.0, 0.3, 1.6)), 4.0)
    assert drone.position == pytest.approx((-1.0, 0.3, 1.6), abs=0.08)


def test_an_attitude_is_in_the_drones_own_axes(facing_y):
    sim = facing_y.fork()
    drone = fly(sim, Wish(Kind.ATTITUDE, (-0.05, 0.1, 0.033 * 10.1), yaw_rate=0.0), 0.6)
    assert (drone.roll, drone.pitch) == pytest.approx((-0.05, 0.1), abs=0.02)
    assert sim.filter.solve.u_desired == pytest.approx((-0.5, 1.0, 0.23), abs=0.06)


def test_a_delta_thrust_in_a_room_flies_height_and_the_rest_is_held(facing_y):
    sim = facing_y.fork()
    drone = fly(sim, Wish(Kind.DELTA_THRUST, (0.0, 0.0, -1e300)), 3.0)
    assert drone.position[:2] == pytest.approx((0.0, 0.0), abs=0.1) and drone.position[2] < 0.6
    assert sim.filter.solve.result.active == ("floor",)


@pytest.mark.parametrize("kind", Kind)
def test_absurd_numbers_and_a_spin_touch_nothing(in_room, kind):
    fly(in_room, Wish(kind, (1.7e308, -1.7e308, 1.7e308), yaw_rate=1e300), 3.0)
    assert (
        in_room.scene.min_clearance() > 0 and in_room.scene.truth().min_h >= in_room.mission.level
    )
    assert abs(in_room.scene.quadrotor._yaw_rate) <= 1.5


@pytest.mark.parametrize(
    ("wish", "height"),
    [
        (Wish(Kind.POSITION, (5.0, 5.0, 1.5), heading=2.0), 1.5),
        (Wish(Kind.VELOCITY, (3.0, 0.0, -0.1), yaw_rate=1.0), 0.92),
        (Wish(Kind.ACCELERATION, (3.0, 0.0, -9.0)), 0.65),
        (Wish(Kind.ATTITUDE, (0.3, 0.0, 1.0)), 1.75),
    ],
)
def test_under_a_height_certificate_the_vertical_part_counts(at_height, wish, height):
    drone = fly(at_height, wish, 3.0)
    assert drone.position == pytest.approx((0.0, 0.0, height), abs=0.12) and abs(drone.yaw) < 0.05


def test_two_kinds_at_once_are_a_fault_but_a_change_of_kind_is_none(in_room):
    there = Wish(Kind.POSITION, (0.0, 0.0, 1.2))
    fly(in_room, there, 0.6)
    fly(in_room, STAY, 0.6)
    in_room.policy = lambda t, x: there if round(t * 100) % 5 == 0 else STAY
    assert in_room.run_until(lambda: in_room.flight.phase is Phase.LANDING, 0.2)
    assert in_room.flight.fault.name == "policy-conflict"
    assert "policy/position and policy/velocity" in in_room.flight.reason


def test_only_a_keyboard_may_fall_silent_and_the_drone_then_hovers():
    inbox, forwards = Inbox(0.5), Wish(Kind.VELOCITY, (0.5, 0.0, 0.0))
    assert inbox.fault(0.0).name == "policy-silent"
    inbox.keyboard = True
    assert (inbox.fault(0.0), inbox.wish(0.0)) == (None, STAY)
    inbox.add(1.0, forwards)
    assert (inbox.wish(1.4), inbox.wish(1.6), inbox.fault(60.0)) == (forwards, STAY, None)
    inbox.keyboard = False
    assert inbox.fault(60.0).name == "policy-silent"
    inbox.keyboard = True
    inbox.add(61.0, Wish(Kind.ACCELERATION, (0.0, 0.0, 0.0)))
    assert inbox.fault(62.0).name == "policy-silent"  # it covers for no other policy
