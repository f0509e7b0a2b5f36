"""`cbf stress`."""

import argparse
from dataclasses import asdict, replace

from ..core.certificate import Certificate
from ..sim.envelope import CoveredDrones
from ..sim.stress import Campaign, Summary
from ..sim.variants import VARIANTS
from .drone_options import add_drone_options, apply_drone_options
from .options import add_seed, between, shipped_certificate
from .outcome import Outcome


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("path", nargs="?", metavar="CERT", help="default: the simulated drone's")
    parser.add_argument("--certificate", metavar="CERT", help="the same, as a flag")
    parser.add_argument("--flights", type=between(int, 1, 1e6), default=200, help="default: 200")
    parser.add_argument(
        "--duration", type=between(float, 1, 600), default=10.0, help="of a flight (default: 10 s)"
    )
    parser.add_argument(
        "--compare",
        nargs="*",
        choices=list(VARIANTS)[1:],
        default=list(VARIANTS)[1:],
        help="the filters to fly beside the certified one (default: all)",
    )
    add_seed(parser)
    add_drone_options(parser, "around the one that the certificate describes")


def run(args: argparse.Namespace) -> Outcome:
    certificate = Certificate.load(args.path or args.certificate or shipped_certificate())
    covered = CoveredDrones.of(certificate)
    covered = replace(covered, drone=apply_drone_options(args, covered.drone))
    campaign = Campaign(certificate, covered, args.duration, args.seed)
    results = {
        variant: campaign.run(variant, args.flights, progress=True)
        for variant in ("certified", *args.compare)
    }
    data = {
        **asdict(results["certified"]),
        "seed": args.seed,
        "drones": asdict(covered),
        "variants": {variant: asdict(summary) for variant, summary in results.items()},
    }
    return Outcome(data, _table(covered, results), ok=results["certified"].violations == 0)


def _table(covered: CoveredDrones, results: dict[str, Summary]) -> str:
    drone = covered.drone
    lines = [
        f"Simulated: thrust {drone.thrust_error:+.1%} +-{covered.thrust_tolerance:.1%},"
        f" delay {drone.delay * 1e3:.0f} ms and lag {drone.lag * 1e3:.0f} ms"
        f" +-{covered.timing_tolerance * 1e3:.0f} ms, gusts {drone.gust:.3f} m/s^2.",
        "filter        violations  lowest h  set used  intervened  reach  jumps  worst policy",
    ]
    for variant, row in results.items():
        lines.append(
            f"{variant:<11}{f'{row.violations}/{row.flights}':>13}{row.min_h:>10.3f}"
            f"{row.usable:>10.0%}{row.interventions:>12.0%}{row.reach:>7.0%}{row.jumps:>7}"
            f"  {row.worst_policy}"
        )
    return "\n".join(lines)
