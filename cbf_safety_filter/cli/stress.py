"""`cbf stress`."""

import argparse
from dataclasses import asdict, replace

from ..core.certificate import Certificate
from ..room import room_of
from ..sim.envelope import CoveredDrones
from ..sim.stress import Campaign, Summary
from ..sim.variants import VARIANTS, baselines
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
        help="the filters to fly beside ours (default: paper or textbook, nominal, unfiltered)",
    )
    add_seed(parser)
    add_drone_options(parser, "around the one that the certificate describes")


def run(args: argparse.Namespace) -> Outcome:
    certificate = Certificate.load(args.path or args.certificate or shipped_certificate())
    covered = CoveredDrones.of(certificate)
    covered = replace(covered, drone=apply_drone_options(args, covered.drone))
    campaign = Campaign(certificate, covered, args.duration, args.seed)
    compared = baselines(certificate) if args.compare is None else args.compare
    results = {
        variant: campaign.run(variant, args.flights, progress=True)
        for variant in ("certified", *compared)
    }
    data = {
        **asdict(results["certified"]),
        "seed": args.seed,
        "gap": certificate.gap,
        "drones": asdict(covered),
        "variants": {variant: asdict(summary) for variant, summary in results.items()},
    }
    ours, in_room = results["certified"], room_of(certificate.problem) is not None
    text = f"{_describe(covered, certificate.gap, in_room)}\n{_table(results, in_room)}"
    return Outcome(data, text, ok=ours.violations == 0)


def _describe(covered: CoveredDrones, gap: float, in_room: bool) -> str:
    drone = covered.drone
    parts = [
        f"thrust {drone.thrust_error:+.1%} +-{covered.thrust_tolerance:.1%}",
        f"delay {drone.delay * 1e3:.0f} ms and lag {drone.lag * 1e3:.0f} ms"
        f" +-{covered.timing_tolerance * 1e3:.0f} ms",
        f"gusts {drone.gust:.3f} m/s^2",
    ]
    if in_room:
        late = (drone.delay + drone.tilt_delay + drone.tilt_lag) * 1e3
        parts.append(f"tilt {drone.tilt_gain:.0%} after {late:.0f} ms")
        parts.append(f"side gusts {drone.side_gust:.3f} m/s^2")
    if gap:
        parts.append(f"gaps of {gap:g} s")
    return f"Simulated: {', '.join(parts)}."


def _table(results: dict[str, Summary], in_room: bool) -> str:
    columns = {"violations": "{violations}/{flights}", "lowest h": "{min_h:.3f}"}
    if in_room:
        columns |= {"contacts": "{contacts}", "clearance": "{min_clearance:.3f}"}
        columns |= {"infeasible": "{infeasible}", "top speed": "{top_speed:.2f}"}
    columns |= {"set used": "{usable:.0%}", "intervened": "{interventions:.0%}"}
    columns |= {"reach": "{reach:.0%}", "jumps": "{jumps}", "worst policy": "{worst_policy}"}
    rows = [["filter", *columns]]
    for variant, summary in results.items():
        rows.append([variant, *(cell.format(**vars(summary)) for cell in columns.values())])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join(
        "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
        for name, *cells in rows
    )
