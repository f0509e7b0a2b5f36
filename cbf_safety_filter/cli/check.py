"""`cbf check`: a pre-flight with the motors off."""

import argparse
from dataclasses import asdict

from ..flight.preflight import passed
from ..nodes.stack import assemble
from .options import between
from .outcome import Outcome
from .stack_options import add_stack_arguments, stack_plan

LISTEN_AT_REST, LISTEN_MOVING = 2.0, 20.0  # s


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_stack_arguments(parser)
    parser.add_argument(
        "--move", action="store_true", help="lift and turn the drone by hand, to test the axes"
    )
    parser.add_argument(
        "--restart", action="store_true", help="restart a locked drone, as after an emergency stop"
    )
    parser.add_argument(
        "--listen",
        type=between(float, 0.5, 600),
        metavar="S",
        help=f"default: {LISTEN_AT_REST:g}, or {LISTEN_MOVING:g} with --move",
    )


def run(args: argparse.Namespace) -> Outcome:
    stack = assemble(stack_plan(args, "collect" if args.problem else "external"))
    from ..nodes.preflight import CheckOptions, preflight  # here, so that --help needs no ROS

    seconds = args.listen or (LISTEN_MOVING if args.move else LISTEN_AT_REST)
    namespace = "/" + args.namespace.strip("/")
    findings = preflight(stack, CheckOptions(namespace, seconds, args.move, args.restart))
    ready = passed(findings)
    lines = [f"{item.result:<5} {item.name:<12} {item.detail}" for item in findings]
    lines.append("ready to fly" if ready else "not ready to fly")
    data = {"ready": ready, "checks": [asdict(finding) for finding in findings]}
    return Outcome(data, "\n".join(lines), ready)
