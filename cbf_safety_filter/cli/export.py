"""cbf export"""

import argparse
from pathlib import Path

from ..core.certificate import Certificate
from ..core.errors import InputError
from ..core.problem import Problem
from ..logs import FlightLog, manifest
from ..logs.bag_writer import STORAGE_SUFFIXES, write_bag
from ..logs.csv_writer import write_columns
from ..logs.log_format import LogFormat
from ..resources import config_path
from .log_options import add_format_argument, read_with_format, refuse_overwriting_log
from .outcome import Outcome

SUFFIXES = {"csv": ".csv", **STORAGE_SUFFIXES}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("log", type=Path, help="a CSV file, a bag directory or a bag file")
    parser.add_argument(
        "--out", type=Path, required=True, help="a .csv, .mcap or .db3 file, or a new bag directory"
    )
    parser.add_argument(
        "--format", choices=SUFFIXES, help="default: by the suffix of --out, else mcap"
    )
    add_format_argument(parser)


def run(args: argparse.Namespace) -> Outcome:
    by_suffix = next((k for k, end in SUFFIXES.items() if args.out.suffix.lower() == end), None)
    kind = args.format or by_suffix or "mcap"
    if by_suffix not in (None, kind):
        raise InputError(f"--format {kind} does not fit the name {args.out}")
    refuse_overwriting_log(args.out, args.log, args.problem)
    log, log_format = read_with_format(args.log, _default_problem(args.log), args.problem)
    if kind == "csv":
        _write_table(args.out, log, log_format)
    elif log_format.weight is None:
        raise InputError("a bag has the topics of the drone; export other systems as CSV")
    else:
        names = (manifest.CERTIFICATE, manifest.PROBLEM, manifest.PARAMETERS)
        paths = filter(None, (manifest.beside(args.log, name) for name in names))
        write_bag(args.out, log, kind, {path.name: path.read_bytes() for path in paths})
    data = {"out": args.out, "format": kind, "samples": len(log)}
    return Outcome(data, f"Wrote {len(log)} poses to {args.out} ({kind})")


def _default_problem(log: Path) -> Problem:
    """The one that the flight was recorded with, else the simulated drone's."""
    if certificate := manifest.beside(log, manifest.CERTIFICATE):
        return Certificate.load(certificate).problem
    return Problem.load(manifest.beside(log, manifest.PROBLEM) or config_path("crazyflie_sim.yaml"))


def _write_table(path: Path, log: FlightLog, log_format: LogFormat) -> None:
    names = ["t", *(log_format.system.states[row] for row in log.measured), *log_format.inputs]
    columns = dict(zip(names, [log.t, *log.y.T, *log.u.T], strict=True))
    write_columns(path, {**columns, **log.recorded})
