"""`cbf demo`: the whole path, in simulation."""

import argparse
import logging
from dataclasses import asdict
from importlib import import_module
from pathlib import Path
from typing import Any

from ..core.certificate import Certificate
from ..core.class_k import ClassK
from ..core.problem import Problem
from ..learning import train
from ..logs import read_log, write_csv
from ..report import demo_figures
from ..resources import config_path
from ..sim.closed_loop import collect
from ..sim.experiment import drop_flight
from ..sim.plant import DroneParameters
from ..verification import verify
from .options import add_seed
from .outcome import Outcome
from .train import describe
from .verify import summary

TRAINING_FLIGHTS = 10
TEST_FLIGHTS = 4
FLIGHT_TIME = 30.0  # s
GENTLER_SLOPES = (0.7, 1.5)  # flown beside the fitted one

_log = logging.getLogger(__name__)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--out", type=Path, default="out/demo", metavar="DIR", help="%(default)s")
    parser.add_argument("--no-ros", action="store_true", help="leave out the flight over ROS")
    parser.add_argument("--save-certificate", metavar="CERT", help="write a copy here too")
    add_seed(parser)


def run(args: argparse.Namespace) -> Outcome:
    if not args.no_ros:
        import_module("..nodes.pilot", __package__)  # a missing extra should fail now
    problem, drone = Problem.load(config_path("crazyflie_sim.yaml")), DroneParameters()

    _log.info("1. Collecting %d simulated flights", TRAINING_FLIGHTS + TEST_FLIGHTS)
    logs = []
    for log in collect(problem, drone, TRAINING_FLIGHTS + TEST_FLIGHTS, FLIGHT_TIME, args.seed):
        path = args.out / "logs" / f"{log.name}.csv"
        write_csv(path, log.t, log.y[:, 0], log.u[:, 0])
        logs.append(read_log(path, problem))

    _log.info("2. Training")
    training = train(
        problem, logs[:TRAINING_FLIGHTS], logs[TRAINING_FLIGHTS:], args.seed, progress=True
    )
    training.model.save(args.out / "crazyflie_sim.model")
    _log.info("%s", describe(training, problem))

    _log.info("3. Verifying")
    verification = verify(problem, training.model)
    data: dict[str, Any] = {"verdict": verification.verdict, "level": verification.level}
    verdict = "\n".join(summary(verification))
    if not verification.certified:
        return Outcome(data, verdict, ok=False)
    _log.info("%s", verdict)
    certificate, saved = verification.certificate, args.out / "crazyflie_sim.cert"
    for target in filter(None, (saved, args.save_certificate)):
        certificate.save(target)

    _log.info("4. Repeating the paper's experiment")
    data["experiment"] = lows = _experiment(certificate, drone, args.seed, args.out)
    ok = lows["certified"]["min_h"] >= 0
    lines = ["Simulated drop from 1.4 m, on one drone:"]
    lines += [
        f"  {variant:<11} lowest true h {low['min_h']:+7.3f}, lowest height {low['min_z']:.2f} m"
        for variant, low in lows.items()
    ]

    if not args.no_ros:
        _log.info("5. Flying the virtual Crazyflie through ROS 2 and cflib")
        data["flight"] = flight = _fly_over_ros(saved)
        ok = ok and flight["landed"] and flight["min_h"] >= 0 and not flight["fault"]
        ending = "landed" if flight["landed"] else "did not land"
        lines.append(
            f"Over ROS: lowest true h {flight['min_h']:+.3f}; {ending}: {flight['reason']}"
        )
    lines.append(f"Logs, model, certificate, phase_plane.png and slopes.png are in {args.out}")
    return Outcome(data, "\n".join(lines), ok)


def _experiment(
    certificate: Certificate, drone: DroneParameters, seed: int, folder: Path
) -> dict[str, dict[str, float]]:
    variants = ("unfiltered", "nominal", "paper", "certified")
    flights = {variant: drop_flight(certificate, variant, drone, seed) for variant in variants}
    demo_figures.phase_plane(certificate.problem, flights, folder / "phase_plane.png")
    gentler = [
        verify(certificate.problem, certificate.model, gamma=ClassK.linear(slope)).certificate
        for slope in GENTLER_SLOPES
    ]
    runs = [(c, drop_flight(c, "certified", drone, seed)) for c in gentler if c.certified]
    demo_figures.slopes([*runs, (certificate, flights["certified"])], folder / "slopes.png")
    return {name: {"min_h": f.min_h, "min_z": f.min_z} for name, f in flights.items()}


def _fly_over_ros(certificate: Path) -> dict[str, Any]:
    from ..nodes.pilot import fly  # needs ROS, which --no-ros does without
    from ..nodes.stack import FlightPlan

    return asdict(
        fly(FlightPlan(certificate=str(certificate), policy="drop", overrides={"duration": 10.0}))
    )
