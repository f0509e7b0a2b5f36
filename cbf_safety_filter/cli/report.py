"""cbf report"""

import argparse
from pathlib import Path

from ..core.errors import InputError
from ..report.page import headline, require_room, write_report
from .log_options import add_evaluation_arguments, evaluate
from .outcome import Outcome


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "logs", type=Path, nargs="+", metavar="LOG", help="tables, bags or SD-deck logs"
    )
    parser.add_argument(
        "--certificate",
        type=Path,
        action="append",
        help="repeat it to compare certificates; default: the one each flight was recorded with",
    )
    parser.add_argument(
        "--out", type=Path, default=Path("report.html"), help="default: %(default)s"
    )
    parser.add_argument(
        "--figures", type=Path, metavar="DIR", help="also write each figure there as PNG and PDF"
    )
    add_evaluation_arguments(parser)


def run(args: argparse.Namespace) -> Outcome:
    if args.out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out must name an .html file, not {args.out}; see also --figures")
    runs = [(log, certificate) for log in args.logs for certificate in args.certificate or [None]]
    require_room(len(runs))
    evaluations = [evaluate(log, certificate, args) for log, certificate in runs]
    files = write_report(args.out, evaluations, args.figures)
    data = {"report": args.out, "figures": files[1:], "flights": [e.summary for e in evaluations]}
    text = f"{headline(evaluations)}\nWrote {args.out}"
    if args.figures:
        text += f" and {len(files) - 1} files in {args.figures}"
    return Outcome(data, text, all(evaluation.ok for evaluation in evaluations))
