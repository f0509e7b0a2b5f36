"""Which nodes and topics feed a bag to the live observer and filter. There is never a bridge."""

import os
from dataclasses import asdict, dataclass
from pathlib import Path

from ..core.errors import InputError
from ..flight.mission import MissionSettings
from ..flight.wishes import Kind
from ..logs import manifest
from ..logs.bag_storage import open_bag
from .parameters import SourceSettings, load_parameters
from .stack import Stack

APPLIED = ("applied/delta_thrust", "applied/acceleration")
INPUTS = ("pose", *(kind.topic for kind in Kind), *APPLIED)
CLOCK_RATE = 500  # Hz; the nodes judge a pose's age by this clock
START_DELAY = 3  # s for the nodes to come up


@dataclass(frozen=True)
class Playback:
    bag: Path
    namespace: str
    topics: list[str]  # the nodes' inputs only: their recorded outputs would mix with the new ones
    stack: Stack

    def command(self, rate: float = 1.0, loop: bool = False) -> list[str]:
        options = ["--clock", str(CLOCK_RATE), "--delay", str(START_DELAY), "--rate", str(rate)]
        options += ["--loop"] if loop else []
        return ["ros2", "bag", "play", str(self.bag), *options, "--topics", *self.topics]


def plan_playback(bag: Path, certificate: str = "", record: str = "") -> Playback:
    """Play a recording or an exported bag, by default with what it was flown with."""
    manifest.check_manifest(bag)
    with open_bag(bag) as opened:
        names = list(opened.topics)
    prefixes = sorted(
        {n.removesuffix(end) for n in names for end in APPLIED if n.endswith("/" + end)}
    )
    if len(prefixes) != 1 or prefixes[0] + INPUTS[0] not in names:
        raise InputError(f"{bag} is not the recording of one drone; convert it with `cbf export`")
    path = certificate or manifest.beside(bag, manifest.CERTIFICATE)
    if path is None:
        raise InputError(f"{bag} was not recorded with a certificate; pass certificate:=CERT")

    files, namespace = MissionSettings(os.path.abspath(path)), prefixes[0].strip("/")
    values = load_parameters(manifest.beside(bag, manifest.PARAMETERS), namespace)
    values["observer"] |= asdict(SourceSettings())  # the recorder has stored the poses as `pose`
    values["safety_filter"]["allow_unproved"] = True  # nothing flies
    nodes = ["observer", "safety_filter"]
    if record:
        manifest.require_free(record)
        nodes.append("recorder")
        values["recorder"] |= {"directory": os.path.abspath(record)}
    for node in nodes:
        values[node] |= asdict(files) | {"use_sim_time": True, "stop_with_parent": True}
    topics = [prefixes[0] + topic for topic in INPUTS if prefixes[0] + topic in names]
    return Playback(bag, namespace, topics, Stack(files.load(), {n: n for n in nodes}, "", values))
