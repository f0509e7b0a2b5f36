"""`cbf fly`: the ROS 2 nodes over real DDS, on the virtual or a real Crazyflie."""

import argparse
import math
from dataclasses import asdict
from typing import TYPE_CHECKING

from ..core.errors import InputError
from ..crazyflie.thrust import THRUST_MODELS
from ..nodes.stack import FlightPlan
from ..sim.scene import FAULTS, FaultSettings
from .options import between
from .outcome import Outcome

if TYPE_CHECKING:
    from ..nodes.pilot import FlightResult

_PARAMETERS = (
    "duration",
    "fault",
    "fault_delay",
    "seed",
    "thrust_model",
    "pose_topic",
    "rigid_body",
    "allow_unproved",
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    drone = parser.add_mutually_exclusive_group(required=True)
    drone.add_argument("--sim", action="store_true", help="fly the virtual Crazyflie")
    drone.add_argument("--uri", help="fly a real one, such as radio://0/80/2M/E7E7E7E7E7")
    add("--certificate", default="", help="default, with --sim only: the shipped one")
    add("--problem", default="", help="in place of a certificate, for --policy collect")
    add(
        "--policy",
        help="drop, collect, a Python script to start, or external to publish "
        "policy/delta_thrust yourself (default: drop with --sim, else external)",
    )
    add("--duration", type=between(float, 0, 3600), help="of the filtered phase, s; 0: no limit")
    add("--record", default="", metavar="DIR", help="write a rosbag2 of the flight")
    add("--params", default="", metavar="FILE", help="ROS parameters, read over config/nodes.yaml")
    add("--namespace", default="", help="for the topics and services of this drone")
    add("--thrust-model", choices=THRUST_MODELS, help="airframe and firmware generation")
    add("--pose-topic", help="the mocap driver's topic (default: pose)")
    add("--rigid-body", help="the drone's name on motion_capture_tracking's /poses")
    add("--allow-unproved", action="store_true", default=None, help="fly a sampled certificate")
    add("--fault", choices=FAULTS, metavar="NAME", help=f"with --sim: {', '.join(FAULTS)}")
    add("--fault-delay", type=between(float, 0, 3600), help="s after the handover")
    add("--seed", type=between(int, 0, 2**32), help="of the simulation and of --policy collect")
    add("--use-sim-time", action="store_true", help="follow /clock, which --sim then publishes")


def run(args: argparse.Namespace) -> Outcome:
    if not (args.sim or args.uri):
        raise InputError("--uri is empty")
    overrides = {name: value for name in _PARAMETERS if (value := getattr(args, name)) is not None}
    if args.fault and args.fault_delay is None and args.duration:
        overrides["fault_delay"] = min(FaultSettings.fault_delay, args.duration / 4)
    plan = FlightPlan(
        uri=args.uri or "",
        certificate=args.certificate,
        problem=args.problem,
        policy=args.policy or ("drop" if args.sim else "external"),
        params=args.params,
        record=args.record,
        namespace=args.namespace,
        use_sim_time=args.use_sim_time,
        overrides=overrides,
    )
    from ..nodes.pilot import fly  # here, so that --help needs no ROS

    result = fly(plan)
    filtered = plan.policy != "collect" or bool(plan.certificate)  # collection must cross h = 0
    stayed = result.handed_over and (result.min_h >= 0 or not filtered)
    ok = stayed and result.landed and (not result.fault or bool(args.fault))
    return Outcome(asdict(result), _describe(result), ok)


def _describe(result: "FlightResult") -> str:
    ending = "landed" if result.landed else "did not land" if result.handed_over else "did not fly"
    if math.isfinite(result.touchdown_speed):
        ending += f" (touchdown at {result.touchdown_speed:.2f} m/s)"
    lines = [f"{'simulated flight' if result.simulated else 'flight'}: {ending}"]
    if result.reason:
        lines.append(f"fault {result.fault}: {result.reason}" if result.fault else result.reason)
    if result.handed_over:
        kind = "true" if result.simulated else "estimated"
        lines.append(f"lowest {kind} h {result.min_h:+.3f}, lowest height {result.min_z:.2f} m")
    else:
        lines.append("the policy never had control")
    return "\n".join(lines)
