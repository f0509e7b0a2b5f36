"""`cbf simulate`."""

import argparse
import random

from ..core.certificate import Certificate
from ..core.problem import Problem
from ..logs import write_csv
from ..sim import policies
from ..sim.closed_loop import Controller, Direct, middle_height, simulate
from ..sim.hostile import HOSTILE, hostile_policy
from ..sim.plant import DroneParameters, VerticalPlant
from ..sim.variants import VARIANTS, make_controller
from .drone_options import add_drone_options, apply_drone_options
from .options import add_seed, between, refuse_overwrite, shipped_certificate
from .outcome import Outcome


def add_arguments(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group()
    source.add_argument("--certificate", metavar="CERT", help="default: the simulated drone's")
    source.add_argument("--problem", metavar="PROBLEM", help="fly unfiltered, to collect data")
    parser.add_argument("--policy", choices=["drop", "collect", *HOSTILE], default="drop")
    parser.add_argument("--filter", choices=list(VARIANTS), default="certified")
    parser.add_argument("--duration", type=between(float, 0.1, 7200), default=10.0, metavar="S")
    parser.add_argument(
        "--start", type=between(float, 0.01, 1000), metavar="M", help="default: the set's middle"
    )
    parser.add_argument("--out", metavar="CSV", help="write a plain t,z,u log")
    add_seed(parser)
    add_drone_options(parser, "the virtual Crazyflie")


def run(args: argparse.Namespace) -> Outcome:
    source = args.problem or args.certificate or shipped_certificate()
    if args.out:
        refuse_overwrite(args.out, [source])
    controller: Controller
    if args.problem:
        problem, level = Problem.load(source), 0.0
        controller = Direct(problem)
    else:
        certificate = Certificate.load(source)
        problem, level = certificate.problem, certificate.require_certified()[1]
        controller = make_controller(certificate, args.filter)
    system = policies.quadrotor(problem)
    drone = apply_drone_options(args, DroneParameters(mass=system.mass, gravity=system.gravity))
    plant = VerticalPlant(drone, args.seed, args.start or middle_height(problem))
    flight = simulate(problem, controller, _policy(args, problem), plant, args.duration)
    if args.out:
        write_csv(args.out, flight.t, flight.z_measured, flight.u)
    data = {
        "min_h": flight.min_h,
        "min_z": flight.min_z,
        "hit_floor": flight.min_z <= 0,
        "samples": len(flight.t),
        "interventions": int(flight.intervened.sum()),
        "jumps": flight.jumps(problem),
    }
    text = (
        f"Simulated {len(flight.t)} steps: lowest true h {flight.min_h:.3f}, lowest height"
        f" {flight.min_z:.3f} m, {data['interventions']} interventions."
    )
    # Collection crosses the boundary on purpose.
    collecting = args.policy == "collect" and args.problem
    return Outcome(data, text, ok=flight.min_z > 0 if collecting else flight.min_h >= level)


def _policy(args: argparse.Namespace, problem: Problem) -> policies.Policy:
    if args.policy == "drop":
        return policies.drop(problem)
    if args.policy == "collect":
        return policies.CollectionPolicy(problem, args.seed)
    return hostile_policy(args.policy, problem, random.Random(args.seed))
