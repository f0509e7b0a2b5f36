"""The judgements of `cbf check`, on what was heard from a drone whose motors stay off."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from statistics import median
from typing import Literal

from ..links.firmware_info import FirmwareInfo
from ..links.interface import Link, Telemetry
from ..links.thrust import thrust_model
from . import limits
from .filter_stage import RATE_TOLERANCE
from .limits import FlightSettings
from .mission import Mission
from .pose_gate import Pose, PoseGate, PoseSettings
from .signals import DroneState, Quaternion, Vector, heading, tilt_cosine

MIN_POSES = 10
MAX_REJECTED = 0.1  # share of the poses
AGE_ALLOWANCE = 0.01  # s beyond the certificate's delay
ROOM_RADIUS = 50.0  # m; further from the origin, the numbers are millimetres
LIFT_RANGE = (0.3, 2.5)  # m that a hand can plausibly lift the drone
MIN_SWING = math.radians(15)
MAX_DISAGREEMENT = math.radians(8)  # between the two attitudes, as a median


@dataclass(frozen=True)
class Finding:
    name: str
    result: Literal["ok", "note", "fail"]  # a note does not stop a flight
    detail: str


@dataclass(frozen=True)
class Sample:
    """A pose as the driver sent it, and what the drone last reported."""

    now: float  # s, on the clock of the stamps
    stamp: float
    position: Vector
    orientation: Quaternion
    telemetry: Telemetry | None


_Track = list[tuple[Pose, Sample]]


def describe_mission(mission: Mission, flight: FlightSettings) -> Finding:
    """One that does not fit the parameters has been refused already, as `cbf fly` refuses it."""
    verdict = mission.certificate.verdict if mission.certificate else "for data collection only"
    low, high = mission.heights
    return Finding(
        "certificate" if mission.certified else "problem",
        "ok",
        f"{verdict}; {mission.mass * 1e3:.1f} g within {flight.thrust_model}'s thrust; "
        f"{low:.2f} to {high:.2f} m, handover at {mission.handover_height(flight):.2f} m",
    )


def check_drone(link: Link, firmware: FirmwareInfo, flight: FlightSettings) -> list[Finding]:
    if link.error or link.telemetry is None:
        return [Finding("link", "fail", link.error or "the Crazyflie has not reported")]
    name = f"{firmware.device}, firmware {firmware.tag}"
    misfit = firmware.objection(thrust_model(flight.thrust_model))
    if misfit or firmware.release:
        build = _judge("firmware", misfit, f"{name} fits thrust model {flight.thrust_model}")
    else:
        build = Finding("firmware", "note", f"{name} names no release; check thrust_model yourself")
    state = f"{link.telemetry.battery:.2f} V, and the supervisor allows flight"
    return [
        Finding("link", "ok", f"telemetry arrives, protocol {firmware.protocol}"),
        build,
        _judge("battery", limits.drone_objection(link, flight), state),
    ]


def check_mocap(
    samples: Sequence[Sample], settings: PoseSettings, mission: Mission, moved: bool
) -> list[Finding]:
    """The drone rests on the floor at first. With `moved`, a hand then lifts and turns it."""
    if len(samples) < MIN_POSES:
        fix = "check pose_topic, rigid_body, the namespace and ROS_DOMAIN_ID"
        return [Finding("poses", "fail", f"only {len(samples)} arrived; {fix}")]
    gate, track, faults = PoseGate(settings), [], Counter[str]()
    reasons: dict[str, str] = {}
    for sample in samples:
        if pose := gate.accept(sample.now, sample.stamp, sample.position, sample.orientation):
            track.append((pose, sample))
        elif gate.fault:
            faults[gate.fault.name] += 1
            reasons[gate.fault.name] = gate.fault.reason
    placement = [_placement(track[0][0])] if track else []
    if faults.total() > MAX_REJECTED * len(samples) or len(track) < MIN_POSES:
        reason = reasons[faults.most_common(1)[0][0]] if faults else "their stamps are bunched"
        detail = f"{len(track)} of {len(samples)} are usable: {reason}"
        return [Finding("poses", "fail", detail), *placement]
    findings = [_rate(track, mission), _age(track, mission), *placement]
    if moved:
        return [*findings, _lift(track), _attitude(track)]
    return [*findings, Finding("axes", "note", "judged at rest only; --move tests scale and signs")]


def _judge(name: str, objection: str | None, detail: str) -> Finding:
    return Finding(name, "fail", objection) if objection else Finding(name, "ok", detail)


def _rate(track: _Track, mission: Mission) -> Finding:
    gaps = [after.t - before.t for (before, _), (after, _) in pairwise(track)]
    rate = 1 / max(median(gaps), 1e-6)
    detail = f"{rate:.0f} Hz, longest gap {max(gaps) * 1e3:.0f} ms"
    if mission.loop and rate * RATE_TOLERANCE < mission.loop.rate:
        return Finding("pose rate", "fail", f"{detail}; the loop needs {mission.loop.rate:g} Hz")
    return Finding("pose rate", "ok", detail)


def _age(track: _Track, mission: Mission) -> Finding:
    age = median(sample.now - pose.t for pose, sample in track)
    delay = mission.loop.delay if mission.loop else 0.0
    detail = f"{age * 1e3:.1f} ms from stamp to arrival"
    if not -AGE_ALLOWANCE <= age <= delay + AGE_ALLOWANCE:
        fix = "if the clocks differ, synchronise them or set use_receipt_time"
        return Finding(
            "pose age", "fail", f"{detail}, against a delay of {delay * 1e3:g} ms; {fix}"
        )
    return Finding("pose age", "ok", detail)


def _placement(pose: Pose) -> Finding:
    place = "({:.2f}, {:.2f}, {:.2f}) m".format(*(round(part, 2) + 0.0 for part in pose.position))
    if math.hypot(*pose.position) > ROOM_RADIUS:
        return Finding("placement", "fail", f"the drone is at {place}; set units to mm")
    at_rest = DroneState(pose.t, pose.position, (0.0, 0.0, 0.0), pose.orientation)
    objection = limits.placement_objection(at_rest)
    if pose.orientation is None and not objection:
        return Finding("placement", "note", f"at {place} with no attitude; it must start facing +x")
    return _judge("placement", objection, f"upright on the floor at {place}")


def _lift(track: _Track) -> Finding:
    start = track[0][0].position
    rise = max(pose.position[2] for pose, _ in track) - start[2]
    sideways = max(math.dist(pose.position[:2], start[:2]) for pose, _ in track)
    detail = f"it rose {rise:.3g} m and moved {sideways:.3g} m sideways"
    if LIFT_RANGE[0] <= rise <= LIFT_RANGE[1] and rise > sideways:
        return Finding("axes", "ok", detail)
    return Finding("axes", "fail", f"{detail}; lift it straight up, or check up_axis and units")


def _attitude(track: _Track) -> Finding:
    """Position hold steers the wrong way unless the rigid body's axes are the drone's own."""
    pairs = [
        (_angles(pose.orientation), (own.roll, own.pitch, own.yaw))
        for pose, sample in track
        if pose.orientation and (own := sample.telemetry)
    ]
    if not pairs:
        return Finding("attitude", "note", "not compared: it needs the link and a rigid body")
    for axis, name in enumerate(("roll", "pitch", "yaw")):
        seen_at_rest, own_at_rest = pairs[0][0][axis], pairs[0][1][axis]
        turns = [
            (_wrap(seen[axis] - seen_at_rest), _wrap(own[axis] - own_at_rest))
            for seen, own in pairs
        ]
        errors = [abs(_wrap(seen - own)) for seen, own in turns if abs(own) > MIN_SWING]
        if not errors:
            return Finding(
                "attitude", "fail", f"the drone's {name} hardly changed; turn it further"
            )
        if (error := median(errors)) > MAX_DISAGREEMENT:
            return Finding(
                "attitude",
                "fail",
                f"the mocap's {name} is {math.degrees(error):.0f} degrees from the drone's own; "
                "define the rigid body with the drone level and its nose along +x",
            )
    return Finding("attitude", "ok", "mocap and drone agree on roll, pitch and yaw")


def _angles(orientation: Quaternion) -> Vector:
    x, y, z, w = orientation
    roll = math.atan2(2 * (w * x + y * z), tilt_cosine(orientation))
    return roll, math.asin(min(max(2 * (w * y - z * x), -1.0), 1.0)), heading(orientation)


def _wrap(angle: float) -> float:
    return math.remainder(angle, math.tau)
