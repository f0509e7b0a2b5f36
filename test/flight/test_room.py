"""Whole flights in a room, in deterministic simulation."""

import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks import faults
from cbf_safety_filter import Problem
from cbf_safety_filter.flight.mission import Mission
from cbf_safety_filter.flight.signals import Phase
from cbf_safety_filter.flight.wishes import Kind, Wish
from cbf_safety_filter.sim.policies import CollectionPolicy
from cbf_safety_filter.sim.scene import FAULTS, starting_spot

BLIND = (*FAULTS[:4], "observer-dead")
OUT_OF_REACH = ("link-lost", "bridge-dead")
QUICK = ("mocap-lost", "filter-dead", "policy-silent", "link-lost")


def uncertified(room, **changes):
    data = room.problem.to_dict()
    return Mission(Problem.from_dict({**data, "room": {**data["room"], **changes}}))


@pytest.fixture(scope="module")
def rushing(handovers):
    return faults.at_full_speed(handovers["room"], *faults.RUNS["pillar"])


@pytest.mark.parametrize(
    "fault", [pytest.param(f, marks=[] if f in QUICK else pytest.mark.slow) for f in FAULTS]
)
def test_a_fault_at_full_speed_towards_the_pillar_ends_on_the_floor(rushing, fault):
    ending = faults.inject(rushing, fault)
    assert ending.speed > 1.8 and ending.on_floor
    if fault not in OUT_OF_REACH:
        assert ending.named == fault and ending.clearance > 0
        assert ending.touchdown_speed < (0.8 if fault in BLIND else 0.4)


@pytest.mark.slow
def test_only_faults_that_blind_the_drone_or_put_it_out_of_reach_touch_anything():
    rows = [line.split(" | ") for line in faults.fault_table().splitlines()[4:]]
    assert len(rows) == len(FAULTS) and {row[1] for row in rows} == {"20 of 20"}
    assert {row[0].strip("| `") for row in rows if row[2] != "0"} <= {*BLIND, *OUT_OF_REACH}


@pytest.mark.parametrize(
    "fault", ["filter-dead", pytest.param("mocap-lost", marks=pytest.mark.slow)]
)
def test_a_landing_moves_off_the_desk(in_room, fault):
    in_room.policy = lambda t, x: Wish(Kind.POSITION, (-1.6, 1.55, 1.4))
    in_room.run_until(lambda: False, 4.0)
    assert in_room.mission.routes.below(in_room.scene.quadrotor.position) < 0
    ending = faults.inject(in_room, fault)
    assert ending.on_floor and ending.clearance > 0.05


def test_a_planned_landing_brakes_first(rushing, fly_to, assert_landed):
    sim = rushing.fork()
    height = sim.scene.quadrotor.position[2]
    sim.flight.land(sim.scene.t, "asked")
    faults.spare_the_filter(sim)
    assert sim.run_until(lambda: faults.speed(sim) < 0.2, 1.2)
    assert sim.scene.quadrotor.position[2] == pytest.approx(height, abs=0.15)
    assert_landed(fly_to(sim, Phase.GROUNDED))
    assert sim.scene.min_clearance() > 0.05 and not sim.flight.incidents


def test_from_anywhere_the_way_down_is_clear(room):
    shelf = {"name": "shelf", "type": "box", "lower": [-2.5, -2, 1.0], "upper": [0, 0.5, 1.05]}
    screen = {"name": "screen", "type": "box", "lower": [0, -2, 0], "upper": [0.05, 0.5, 1.9]}
    obstacles = [*room.room.to_dict()["obstacles"], shelf, screen]
    mission = uncertified(room, obstacles=obstacles)
    routes, solids = mission.routes, mission.room.solids
    starts = np.random.default_rng(0).uniform((-2.5, -2, 0.3), (2.5, 2, 2.4), (120, 3))
    starts = starts[solids.least(starts) > 0.03]
    assert sum(routes.below(start) < 0 for start in starts) > 15
    for start in starts:
        corners = [start, *routes.plan(start)]
        corners.append([*corners[-1][:2], 0.0])
        path = np.linspace(corners[:-1], corners[1:], 200).reshape(-1, 3)
        assert solids.least(path).min() > 0.025 and routes.below(corners[-2]) > 0.15


@pytest.mark.parametrize("push", [(4, 4, 0.3), (0, 0, -9), (1, 0, 0.3)])
def test_the_bridge_guards_a_collection_flight(simulation, room, assert_landed, push):
    sim = simulation(lambda t, x: push, Mission(room.problem), {"duration": 10.0})
    sim.fly()
    assert_landed(sim, "collection-limit")
    assert sim.scene.min_clearance() > 0.05


@pytest.mark.parametrize("seconds", [10.0, pytest.param(120.0, marks=pytest.mark.slow)])
def test_the_collection_policy_stays_inside_that_guard(simulation, room, assert_landed, seconds):
    sim = simulation(CollectionPolicy(room.problem), Mission(room.problem), {"duration": seconds})
    sim.fly(200.0)
    assert assert_landed(sim).max_offset > 0.5 and sim.scene.min_clearance() > 0.1


@pytest.mark.parametrize(("axes", "moved"), [("xy", (-1.3, 0, 0)), ("z", (0, 0, 0.5))])
def test_the_bridge_holds_the_axes_that_are_not_guarded(simulation, room, fly_to, axes, moved):
    wish = Wish(Kind.POSITION, (-1.3, 0.0, 1.7))
    sim = fly_to(simulation(lambda t, x: wish, uncertified(room, axes=axes)), Phase.LANDING)
    assert sim.flight.fault is None  # so with xy, the fence of 1 m did not apply
    assert np.subtract(sim.scene.quadrotor.position, (0, 0, 1.2)) == pytest.approx(moved, abs=0.13)
    assert (sim.flight.sortie.fence is None) == (axes == "xy")


def test_the_simulated_drone_starts_on_a_clear_spot(room):
    assert starting_spot(room) == (0.0, 0.0, 0.0)
    hanging = {"name": "lamp", "type": "sphere", "center": [0, 0, 2], "radius": 0.3}
    for mission in (
        uncertified(room, obstacles=[hanging]),
        uncertified(room, obstacles=[], lower=[1, 1, 0.2], upper=[3, 4, 2]),
    ):
        assert mission.room.footprints.least(starting_spot(mission))[0] > 0.8


def test_a_rigid_body_defined_45_degrees_off_touches_nothing(simulation, room, assert_landed):
    def turned(pose):
        (x, y, z, w), s, c = pose.quaternion, math.sin(math.pi / 8), math.cos(math.pi / 8)
        return [
            replace(pose, quaternion=(x * c + y * s, y * c - x * s, z * c + w * s, w * c - z * s))
        ]

    sim = simulation(lambda t, x: (9.0, 9.0, 0.0), room)
    sim.driver = turned
    sim.fly()
    assert_landed(sim, "heading")
    assert sim.scene.min_clearance() > 0
