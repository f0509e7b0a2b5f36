"""Faults and gaps in the furnished room, in deterministic simulation of the whole stack.

python -m benchmarks.faults          each fault, at full speed towards each obstacle and a wall
python -m benchmarks.faults gaps     1,000 flights with a gap of up to 1 s at a random moment
"""

import math
import random
import sys
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from cbf_safety_filter.flight.landing import Stage
from cbf_safety_filter.flight.mission import Mission, MissionSettings
from cbf_safety_filter.flight.settings import FlightSettings
from cbf_safety_filter.flight.signals import Phase, Vector
from cbf_safety_filter.flight.wishes import STAY, Kind, Wish
from cbf_safety_filter.resources import config_path
from cbf_safety_filter.sim.scene import FAULTS, FaultSettings
from cbf_safety_filter.sim.whole_flight import WholeFlight

# Where each run-up starts, and the point that it pushes towards.
RUNS = {
    "pillar": ((-2.0, -1.5, 1.2), (1.0, 1.0, 1.2)),
    "desk": ((1.6, -0.5, 1.7), (-1.8, 1.6, 0.8)),
    "lamp": ((0.0, 1.6, 1.2), (0.0, -1.2, 2.0)),
    "tripod": ((-2.0, 0.3, 0.9), (2.05, -1.6, 0.8)),
    "wall": ((-2.0, 0.0, 1.2), (3.0, 0.0, 1.2)),
}
PUSH = 10.0  # m/s^2, beyond the input limits
# Poses, commands, the radio and the bridge's process, as faults that end.
GAP_KINDS = ("mocap-lost", "filter-dead", "link-lost", "bridge-dead")


def furnished_room() -> Mission:
    return MissionSettings(certificate=str(config_path("room_sim.cert"))).load()


def handed_over(mission: Mission, seed: int) -> WholeFlight:
    sim = WholeFlight(mission, lambda t, x: STAY, FlightSettings(duration=0.0), seed=seed)
    sim.run_until(lambda: sim.flight.takeoff(sim.scene.t) is None, 5.0)
    if not sim.run_until(lambda: sim.flight.phase is Phase.FILTERED, 30.0):
        raise RuntimeError(f"no handover: {sim.flight.reason}")
    return sim


def push_towards(sim: WholeFlight, goal: Sequence[float]) -> None:
    def policy(_t: float, x: Sequence[float]) -> np.ndarray:
        way = np.subtract(goal, x[:3])
        return PUSH * way / (np.linalg.norm(way) + 1e-9)

    sim.policy = policy


def speed(sim: WholeFlight) -> float:
    return math.hypot(*sim.scene.quadrotor.velocity)


def at_full_speed(hovering: WholeFlight, start: Vector, target: Vector) -> WholeFlight:
    """A flight at the last moment of its top speed, just as the filter begins to brake."""
    sim = hovering.fork()
    sim.policy = lambda t, x: Wish(Kind.POSITION, start)
    sim.run_until(lambda: False, 4.0)
    push_towards(sim, target)
    trial, speeds = sim.fork(), []
    trial.run_until(lambda: speeds.append((trial.scene.t, speed(trial))), 3.0)
    top = max(value for _, value in speeds)
    last = max(t for t, value in speeds if value > 0.98 * top)
    sim.run_until(lambda: sim.scene.t >= last, 3.0)
    return sim


def spare_the_filter(sim: WholeFlight) -> None:
    """It has no say in a landing, and its solves take most of the time."""
    if sim.flight.phase is Phase.LANDING:
        sim.filter.loop = None


def come_down(sim: WholeFlight) -> None:
    """Fly on until the drone lies on the floor with its motors off."""
    scene = sim.scene
    sim.run_until(lambda: scene.quadrotor.on_ground and not scene.firmware.motors_on, 40.0)


@dataclass(frozen=True)
class Ending:
    fault: str
    named: str
    speed: float  # m/s, when the fault struck
    clearance: float  # m, the least from obstacles, walls and ceiling until touchdown
    touchdown_speed: float  # m/s
    on_floor: bool  # with the motors off


def inject(rushing: WholeFlight, fault: str) -> Ending:
    sim, path = rushing.fork(FaultSettings(fault, 0.0)), []
    scene = sim.scene
    while not scene.quadrotor.on_ground and len(path) < 4000:
        sim.step()
        path.append(scene.quadrotor.position)
        spare_the_filter(sim)
    come_down(sim)
    truth, named = scene.truth(), sim.flight.fault.name if sim.flight.fault else ""
    clearance = float(sim.mission.room.solids.least(path).min())
    on_floor = truth.on_ground and not truth.motors_on
    return Ending(fault, named, speed(rushing), clearance, truth.touchdown_speed, on_floor)


def fault_table(seeds: int = 4) -> str:
    mission, endings = furnished_room(), []
    for seed in range(seeds):
        hovering = handed_over(mission, seed)
        for start, target in RUNS.values():
            rushing = at_full_speed(hovering, start, target)
            endings += [inject(rushing, fault) for fault in FAULTS]
    speeds = [ending.speed for ending in endings]
    lines = [
        f"Injected at {min(speeds):.1f} to {max(speeds):.1f} m/s",
        "",
        "| Fault | On the floor | Touched | Least clearance | Hardest touchdown |",
        "|---|---|---|---|---|",
    ]
    for fault in FAULTS:
        own = [ending for ending in endings if ending.fault == fault]
        lines.append(
            f"| `{fault}` | {sum(ending.on_floor for ending in own)} of {len(own)} "
            f"| {sum(ending.clearance < 0 for ending in own)} "
            f"| {min(ending.clearance for ending in own):.2f} m "
            f"| {max(ending.touchdown_speed for ending in own):.2f} m/s |"
        )
    return "\n".join(lines)


@dataclass(frozen=True)
class GapFlight:
    kind: str
    length: float  # s
    covered: bool
    clearance: float  # m
    left_set: bool  # truly, before the drone had braked to a stop
    exit_named: bool  # as left-set, or as a fall with the motors stopped
    noticed_after: float  # s from the start of the gap, or the end of a pause, to a fault


def fly_gap(flying: WholeFlight, kind: str, length: float) -> GapFlight:
    """The gap begins now. The flight goes on for 1 s after it, or until the drone has braked."""
    sim, mission = flying.fork(FaultSettings(kind, 0.0, length)), flying.mission
    flight, drone, states, noticed_at = sim.flight, sim.scene.quadrotor, [], math.inf
    began = sim.scene.t + mission.period
    while not drone.on_ground and (flight.fault or sim.scene.t < began + length + 1.0):
        sim.step()
        landing = flight.sortie.landing
        if flight.fault:
            noticed_at = min(noticed_at, sim.scene.t)
        if landing is None or landing.stage is Stage.BRAKING:
            states.append((*drone.position, *drone.velocity))
        elif sim.scene.t > began + length:
            break
        spare_the_filter(sim)
    left = bool(mission.barrier.batch(np.array(states))[0].min() < mission.level)
    named = bool(
        {"left-set", "firmware-stop"} & {*flight.incidents, flight.fault and flight.fault.name}
    )
    delay = noticed_at - began - (length if kind == "bridge-dead" else 0.0)
    clearance = sim.scene.min_clearance()
    return GapFlight(kind, length, length <= mission.gap, clearance, left, named, delay)


def gap_flights(count: int, per_seed: int = 50) -> Iterator[GapFlight]:
    """Each branches off a flight that rams random points. Half of the gaps are covered."""
    mission, chance = furnished_room(), random.Random(0)
    room = mission.room
    for number in range(count):
        if number % per_seed == 0:
            flying = handed_over(mission, number // per_seed)
        if chance.random() < 0.2 or number % per_seed == 0:
            anywhere = list(map(chance.uniform, room.lower - 1.0, room.upper + 1.0))
            push_towards(flying, chance.choice([anywhere, chance.choice([*RUNS.values()])[1]]))
        if flying.run_until(lambda sim=flying: sim.flight.fault, chance.uniform(0.05, 0.5)):
            raise RuntimeError(f"a flight without a gap ended early: {flying.flight.reason}")
        low, high = (0.01, mission.gap) if number % 2 else (mission.gap + 0.01, 1.0)
        yield fly_gap(flying, chance.choice(GAP_KINDS), round(chance.uniform(low, high), 2) - 1e-4)


def gap_table(count: int = 1000) -> str:
    flights = list(gap_flights(count))
    lines = [
        "| Gaps | Flights | Landed for it | Touched | Least clearance | Left the set "
        "| Of those, with no fault | With no `left-set` or `firmware-stop` | Slowest notice |",
        "|---|---|---|---|---|---|---|---|---|",
    ]
    groups = {"Covered": [flight for flight in flights if flight.covered]}
    for name, kind in zip(("poses", "commands", "radio", "the bridge"), GAP_KINDS, strict=True):
        groups[f"Longer, of {name}"] = [f for f in flights if f.kind == kind and not f.covered]
    for name, own in groups.items():
        noticed = [f.noticed_after for f in own if math.isfinite(f.noticed_after)]
        left = Counter(math.isfinite(f.noticed_after) for f in own if f.left_set)
        lines.append(
            f"| {name} | {len(own)} | {len(noticed)} | {sum(f.clearance < 0 for f in own)} "
            f"| {min(f.clearance for f in own):.2f} m | {left.total()} | {left[False]} "
            f"| {sum(f.left_set and not f.exit_named for f in own)} "
            f"| {f'{max(noticed):.2f} s' if noticed else ''} |"
        )
    return "\n".join(lines)


if __name__ == "__main__":
    print(gap_table() if sys.argv[1:] == ["gaps"] else fault_table())
