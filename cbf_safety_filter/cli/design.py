"""`cbf design`: from limits on the state to a proved problem file."""

import argparse
import logging
from pathlib import Path

import numpy as np
import yaml

from ..core.barriers import Ellipsoid
from ..core.errors import InputError
from ..core.model import Model
from ..core.problem import Problem
from ..core.schema import Section
from ..formats.files import load_yaml, write_atomic
from ..formats.problem_file import SECTIONS, system_from_dict
from ..logs.log_format import LogFormat
from ..room import room_of
from ..verification import Envelope, SetDesign, design_ellipse, design_ellipsoid
from ..verification.recheck import save_rechecked
from .outcome import Outcome
from .verify import check_outputs, summary

logger = logging.getLogger(__name__)

_PAPERS_CRAZYFLIE = {
    "system": {"type": "vertical_quadrotor", "mass": 0.03, "gravity": 9.8},
    "inputs": {"lower": [-0.025284], "upper": [0.025284]},
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "problem",
        type=Path,
        nargs="?",
        help="the system, input limits and loop. Without --floor, --ceiling and --speed, the set"
        " is designed inside its barriers and domain"
        " (default: a 30 g Crazyflie within 8.6 %% of hover thrust, in continuous time)",
    )
    parser.add_argument("--floor", type=float, help="lowest height, m")
    parser.add_argument("--ceiling", type=float, help="greatest height, m")
    parser.add_argument("--speed", type=float, help="speed limit, m/s")
    parser.add_argument("--model", type=Path, help="a model from `cbf train`")
    parser.add_argument("--out", type=Path, help="the problem file to write")
    parser.add_argument("--certificate", type=Path, help="the certificate to write")


def run(args: argparse.Namespace) -> Outcome:
    check_outputs([args.out, args.certificate], [args.problem, args.model])
    limits = [args.floor, args.ceiling, args.speed]
    by_height = limits != [None] * 3
    if None in limits and (by_height or not args.problem):
        raise InputError("give --floor, --ceiling and --speed, or only a problem file with limits")
    envelope = Envelope(*limits) if by_height else None
    model = Model.load(args.model) if args.model else None
    problem = _load(args.problem, by_height)
    if envelope:
        design = design_ellipse(problem, envelope, model)
    else:
        design = design_ellipsoid(problem, model)
    result = design.verification
    for warning in result.warnings:
        logger.warning("warning: %s", warning)
    data = {**result.to_dict(), "barrier": None, "area": None, "kernel_share": None}
    data["kernel_area"] = design.kernel_area
    if not result.certified:
        lines = ["No ellipse inside these limits could be proved. The nearest miss:"]
        return Outcome(data, "\n".join(lines + summary(result)), ok=False)

    data.update(
        barrier=design.barrier.to_dict(), area=design.area, kernel_share=design.kernel_share
    )
    lines = _describe(design, by_height) + summary(result)
    if args.out:
        write_atomic(args.out, _as_yaml(design.problem.to_dict()))
        lines.append(f"Wrote {args.out}.")
    if args.certificate:
        save_rechecked(result.certificate, args.certificate)
        lines.append(f"Wrote {args.certificate}.")
    return Outcome(data, "\n".join(lines))


def _load(path: Path | None, by_height: bool) -> Problem:
    data = load_yaml(path) if path else _PAPERS_CRAZYFLIE
    try:
        top = Section(data, "", SECTIONS)
        if not any(key in top for key in ("barrier", "barriers", "room")):
            if not (by_height or "domain" in top):
                raise InputError("it needs barriers or a domain to design a set in")
            size = system_from_dict(top.get("system")).n_states
            everywhere = Ellipsoid(np.zeros(size), 1e-24 * np.eye(size))
            data = {**data, "barrier": everywhere.to_dict()}
        problem = Problem.from_dict(data)
        if room_of(problem):
            raise InputError("a room needs no design: `cbf verify` finds its set")
        LogFormat.of(problem)  # a mistake in `log` would travel in the certificate
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return problem


def _describe(design: SetDesign, by_height: bool) -> list[str]:
    lower, upper = design.barrier.bounding_box()
    spans = zip(design.problem.system.states, lower, upper, strict=True)
    size = ", ".join("{} {:.3g} to {:.3g}".format(*span) for span in spans) + "; volume"
    if by_height:
        size = f"{lower[0]:.3f} to {upper[0]:.3f} m, up to {upper[1]:.3f} m/s; area"
    size += f" {design.area:.4g}"
    if design.kernel_share:
        size += f", {design.kernel_share:.1%} of the nominal viability kernel"
    return [size, _as_yaml({"barrier": design.barrier.to_dict()}).rstrip()]


def _as_yaml(data: dict[str, object]) -> str:
    return yaml.safe_dump(data, sort_keys=False, default_flow_style=None)
