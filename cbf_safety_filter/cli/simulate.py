"""`cbf simulate`."""

import argparse
import random

from ..core.certificate import Certificate
from ..core.errors import InputError
from ..core.problem import Problem
from ..logs import write_csv
from ..room import room_of
from ..sim import policies
from ..sim.closed_loop import Controller, Direct, simulate
from ..sim.flying import hovering, quadrotor
from ..sim.hostile import HOSTILE, IN_ROOMS, hostile_policy
from ..sim.plant import DroneParameters
from ..sim.variants import VARIANTS, make_controller
from .drone_options import add_drone_options, apply_drone_options
from .options import add_seed, between, refuse_overwrite, shipped_certificate
from .outcome import Outcome


def add_arguments(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--certificate", metavar="CERT", help="default: the simulated drone's")
    source.add_argument("--problem", metavar="PROBLEM", help="fly unfiltered, to collect data")
    parser.add_argument(
        "--policy",
        choices=["reckless", "drop", "collect", *HOSTILE, *IN_ROOMS],
        default="reckless",
        help="default: reckless, which for height is the drop",
    )
    parser.add_argument("--filter", choices=list(VARIANTS), default="certified")
    parser.add_argument("--duration", type=between(float, 0.1, 7200), default=10.0, metavar="S")
    parser.add_argument(
        "--start",
        type=between(float, -1000, 1000),
        nargs="+",
        metavar="M",
        help="the height, or in a room X Y Z (default: the set's middle)",
    )
    parser.add_argument("--out", metavar="CSV", help="write a plain log")
    add_seed(parser)
    add_drone_options(parser, "the virtual Crazyflie")


def run(args: argparse.Namespace) -> Outcome:
    source = args.problem or args.certificate or shipped_certificate()
    if args.out:
        refuse_overwrite(args.out, [source])
    controller: Controller
    if args.problem:
        problem, level = Problem.load(source), 0.0
        controller, barrier = Direct(problem), problem.barrier
    else:
        certificate = Certificate.load(source)
        problem, level = certificate.problem, certificate.require_certified()[1]
        controller, barrier = make_controller(certificate, args.filter), certificate.barrier
    system = quadrotor(problem)
    drone = apply_drone_options(args, DroneParameters(mass=system.mass, gravity=system.gravity))
    plant = hovering(problem, drone, args.seed, _start(args.start, problem))
    flight = simulate(problem, controller, _policy(args, problem), plant, args.duration, barrier)
    if args.out:
        write_csv(args.out, flight.t, flight.measured, flight.u)
    data = {
        "min_h": flight.min_h,
        "min_z": flight.min_z,
        "hit_floor": flight.min_z <= 0,
        "samples": len(flight.t),
        "interventions": int(flight.intervened.sum()),
        "jumps": flight.jumps(problem),
        "min_clearance": flight.min_clearance,
        "top_speed": flight.top_speed,
        "infeasible": flight.infeasible,
    }
    lowest = "least clearance" if room_of(problem) else "lowest height"
    text = (
        f"Simulated {len(flight.t)} steps: lowest true h {flight.min_h:.3f}, {lowest}"
        f" {flight.min_clearance:.3f} m, top speed {flight.top_speed:.2f} m/s,"
        f" {data['interventions']} interventions."
    )
    # Collection crosses the boundary on purpose.
    collecting = args.policy == "collect" and args.problem
    return Outcome(
        data, text, ok=flight.min_clearance > 0 and bool(collecting or flight.min_h >= level)
    )


def _start(given: list[float] | None, problem: Problem) -> list[float]:
    start, room = policies.middle(problem), room_of(problem)
    if given and len(given) != len(start):
        raise InputError(f"--start needs {'X Y Z in a room' if room else 'one height'}")
    if given and (room.clearance(given)[0] if room else given[0] - 0.01) < 0:
        raise InputError("--start must be in free space, above the floor")
    return given or start


def _policy(args: argparse.Namespace, problem: Problem) -> policies.Policy:
    if args.policy in ("reckless", "drop"):
        return getattr(policies, args.policy)(problem)
    if args.policy == "collect":
        return policies.CollectionPolicy(problem, args.seed)
    return hostile_policy(args.policy, problem, random.Random(args.seed))
