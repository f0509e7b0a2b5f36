"""A recording of any length, made without ROS by stepping the observer and the filter."""

import math
import random
from array import array
from pathlib import Path

import numpy as np

from cbf_safety_filter import Certificate, Pipeline
from cbf_safety_filter.logs import FlightLog, manifest
from cbf_safety_filter.logs.bag_writer import blank_message, flight_messages
from cbf_safety_filter.logs.flight_log import RECORDED_SIGNALS
from cbf_safety_filter.logs.message_types import known_types
from cbf_safety_filter.logs.recording import FLIGHT_TOPICS, FLUSH_PERIOD, Recording
from cbf_safety_filter.sim.plant import DroneParameters, VerticalPlant

EPOCH = 1_800_000_000  # s
PERIOD = 10_000_000  # ns


def simulated_flight(
    certificate: Certificate,
    seconds: float,
    drone: DroneParameters | None = None,
    first_thrust: float = 0.0,
) -> FlightLog:
    """A policy pushes down and up in turn. Stamps jitter, and the filter misses some states."""
    drone, rng = drone or DroneParameters(), random.Random(0)
    plant, pipeline = VerticalPlant(drone, z=1.2), Pipeline(certificate)
    weight, push = drone.mass * drone.gravity, float(certificate.problem.inputs.upper[0])
    columns = {name: array("d") for name in ("t", "z", "u", *RECORDED_SIGNALS)}
    u = first_thrust
    for step in range(round(seconds * 1e9 / PERIOD)):
        whole, part = divmod(step * PERIOD + rng.randrange(200_000), 10**9)
        row = {"t": EPOCH + whole + part * 1e-9, "z": plant.measure(), "observer_reset": step == 0}
        row["observer_applied"] = u
        state = pipeline.observer.update(row["t"], row["z"], u)
        if step == 0 or rng.random() > 0.01:
            desired = -push * math.tanh(3 * math.sin(plant.t / 3 + 0.3))
            row |= {"u_desired": desired, "filter_applied": u, "filter_reset": step == 0}
            u = float(pipeline.filter.step(row["t"], state, desired, u).u[0])
            row |= {"u_filtered": u, "filter_step": 1, "active": 1}
        row["u"] = u
        for name, column in columns.items():
            column.append(row.get(name, math.nan))
        plant.command(weight + u)
        plant.advance(PERIOD * 1e-9)
    t, z, applied, *rest = map(np.array, columns.values())
    recorded = dict(zip(RECORDED_SIGNALS, rest, strict=True))
    return FlightLog("simulated", t, z[:, None], (0,), applied[:, None], recorded)


def record(directory: Path, log: FlightLog, certificate: Path) -> Recording:
    """Write `log` as the recorder would, with all its topics. The caller closes the recording."""
    types = {"/" + topic.lstrip("/"): kind for topic, kind in FLIGHT_TOPICS.items()}
    recording = Recording(directory, types, {manifest.CERTIFICATE: certificate.read_bytes()})
    ballast = {  # replay does not use these, but has to get past them
        topic: bytes(known_types().serialize_cdr(blank_message(types[topic]), types[topic]))
        for topic in ("/state", "/cmd/delta_thrust")
    }
    flushed = 0
    for topic, time, data in flight_messages(log):
        recording.add("/" + topic, time, data)
        if topic == "pose":
            for name, filler in ballast.items():
                recording.add(name, time, filler)
        if time - flushed > FLUSH_PERIOD * 1e9:
            recording.flush()
            flushed = time
    return recording
