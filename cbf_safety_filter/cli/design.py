"""`cbf design`: from a floor, a ceiling and a speed limit to a proved problem file."""

import argparse
import logging
from pathlib import Path

import yaml

from ..core.errors import InputError
from ..core.model import Model
from ..core.problem import Problem
from ..formats.files import load_yaml, write_atomic
from ..logs.log_format import LogFormat
from ..verification import Envelope, SetDesign, design_ellipse
from .outcome import Outcome
from .verify import check_outputs, summary

logger = logging.getLogger(__name__)

_PAPERS_CRAZYFLIE = {
    "system": {"type": "vertical_quadrotor", "mass": 0.03, "gravity": 9.8},
    "inputs": {"lower": [-0.025284], "upper": [0.025284]},
}
_ANY_BARRIER = {"type": "ellipsoid", "center": [0, 0], "P": [[1, 0], [0, 1]]}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "problem",
        type=Path,
        nargs="?",
        help="the system, input limits and loop; it needs no barrier"
        " (default: a 30 g Crazyflie within 8.6 %% of hover thrust, in continuous time)",
    )
    parser.add_argument("--floor", type=float, required=True, help="lowest height, m")
    parser.add_argument("--ceiling", type=float, required=True, help="greatest height, m")
    parser.add_argument("--speed", type=float, required=True, help="speed limit, m/s")
    parser.add_argument("--model", type=Path, help="a model from `cbf train`")
    parser.add_argument("--out", type=Path, help="the problem file to write")
    parser.add_argument("--certificate", type=Path, help="the certificate to write")


def run(args: argparse.Namespace) -> Outcome:
    check_outputs([args.out, args.certificate], [args.problem, args.model])
    envelope = Envelope(args.floor, args.ceiling, args.speed)
    model = Model.load(args.model) if args.model else None
    design = design_ellipse(_load(args.problem), envelope, model)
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
    lines = _describe(design) + summary(result)
    if args.out:
        write_atomic(args.out, _as_yaml(design.problem.to_dict()))
        lines.append(f"Wrote {args.out}.")
    if args.certificate:
        result.certificate.save(args.certificate)
        lines.append(f"Wrote {args.certificate}.")
    return Outcome(data, "\n".join(lines))


def _load(path: Path | None) -> Problem:
    data = load_yaml(path) if path else _PAPERS_CRAZYFLIE
    if isinstance(data, dict) and "barrier" not in {str(key).strip().lower() for key in data}:
        data = {**data, "barrier": _ANY_BARRIER}
    try:
        problem = Problem.from_dict(data)
        LogFormat.of(problem)  # a mistake in `log` would travel in the certificate
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    return problem


def _describe(design: SetDesign) -> list[str]:
    lower, upper = design.barrier.bounding_box()
    size = f"{lower[0]:.3f} to {upper[0]:.3f} m, up to {upper[1]:.3f} m/s; area {design.area:.4g}"
    if design.kernel_share:
        size += f", {design.kernel_share:.1%} of the nominal viability kernel"
    return [size, _as_yaml({"barrier": design.barrier.to_dict()}).rstrip()]


def _as_yaml(data: dict[str, object]) -> str:
    return yaml.safe_dump(data, sort_keys=False, default_flow_style=None)
