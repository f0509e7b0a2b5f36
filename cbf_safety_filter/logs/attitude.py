"""Roll, pitch and yaw in radians and ROS's signs, from whichever form a log has."""

from __future__ import annotations

import logging
import math

import numpy as np

from ..core.arrays import Array
from ..core.errors import InputError
from .log_format import ANGLES, COMMANDED_TILT, QUATERNION, TILT, Undescribed
from .signals import Signals

logger = logging.getLogger(__name__)

# Between these, the larger tilts of a flight could be degrees or radians.
UNSURE_TILTS = (0.8, 1.6)
SMALL_YAW = 0.05  # it makes no odds in which unit


def read_attitude(signals: Signals, airborne: Array) -> tuple[Array, Array, Array]:
    """Level, and facing +x, as far as the log says nothing else."""
    values, log_format = signals.values, signals.log_format
    roll = pitch = yaw = np.zeros(len(airborne))
    if "qw" in values:
        roll, pitch, yaw = _from_quaternion(signals, airborne)
    pair = next((pair for pair in (COMMANDED_TILT, TILT) if pair[0] in values), None)
    unit = None
    if pair:
        unit = _tilt_unit(signals, pair, airborne)
        signs = log_format.signs or "ros"
        roll, pitch = (values[name] / ANGLES[unit] for name in pair)
        pitch = -pitch if signs == "firmware" else pitch
        meaning = "commanded tilt" if pair == COMMANDED_TILT else "tilt"
        signals.note(meaning, pair, unit + f", {signs} signs" * log_format.in_room)
    elif "qw" in values:
        signals.note("attitude", QUATERNION)
    else:
        signals.taken.append("no attitude, so level")
    if not log_format.in_room:  # a row without an attitude, as from one marker, counts as level
        return np.nan_to_num(roll), np.nan_to_num(pitch), np.zeros(len(roll))

    if "yaw" in values:
        yaw = _yaw(signals, unit)
    elif pair and "qw" in values:
        signals.note("yaw", QUATERNION)
    elif pair:
        logger.warning("%s: has no yaw, so the drone is taken to face +x throughout", signals.name)
    if pair != COMMANDED_TILT and log_format.axes != "z":
        values["measured_tilt"] = np.ones(len(roll))
        signals.taken.append("the tilt is the measured one, so the time to tilt is not in this log")
    return roll, pitch, yaw


def _from_quaternion(signals: Signals, airborne: Array) -> tuple[Array, Array, Array]:
    parts = np.array([signals.values[name] for name in QUATERNION])
    norm = np.linalg.norm(parts, axis=0)
    known = norm > 0.5  # NaN from a single marker, zeros from an occlusion
    if np.mean((np.abs(norm - 1) > 0.1)[airborne] & (norm[airborne] > 0)) > 0.5:
        raise InputError(
            f"{signals.name}: {signals.source(*QUATERNION)} are no unit quaternion; name the right"
            " ones in the problem file as qx, qy, qz and qw"
        )
    if not known[airborne].any():
        signals.taken.append("the quaternion is empty")
    x, y, z, w = parts / np.where(known, norm, np.nan)
    if signals.log_format.up == "y":
        y, z = -z, y
    upward = 1 - 2 * (x**2 + y**2)
    if np.mean(upward[airborne] < 0.3) > 0.5:
        raise InputError(
            f"{signals.name}: by {signals.source(*QUATERNION)} the drone flies on its side or"
            " upside down. Check that qw is the real part, and log.up in the problem file"
        )
    return (
        np.arctan2(2 * (w * x + y * z), upward),
        np.arcsin(np.clip(2 * (w * y - x * z), -1, 1)),
        np.arctan2(2 * (w * z + x * y), 1 - 2 * (y**2 + z**2)),
    )


def _tilt_unit(signals: Signals, pair: tuple[str, str], airborne: Array) -> str:
    sizes = np.nan_to_num(np.abs([signals.values[name][airborne] for name in pair]))
    large = float(np.quantile(sizes.max(axis=0), 0.95))
    units = {unit for name in pair if (unit := signals.unit(name))}
    if not units and not UNSURE_TILTS[0] < large < UNSURE_TILTS[1]:
        units = {"deg" if large > 1 else "rad"}
    if len(units) != 1 or large / ANGLES[min(units)] > math.pi:
        raise Undescribed(
            f"{signals.name}: {signals.source(*pair)} reach {large:.3g} in flight. State their unit"
            " (deg or rad) in the problem file: log: {units: {tilt: deg}}"
        )
    return min(units)


def _yaw(signals: Signals, tilt_unit: str | None) -> Array:
    """Logs mix the two units, so the tilt's counts only if the yaw's size agrees."""
    yaw = signals.values["yaw"]
    largest = float(np.abs(np.nan_to_num(yaw)).max())
    by_size = "deg" if largest > math.tau + 0.1 else "rad"
    unit = signals.unit("yaw") or (by_size if by_size == tilt_unit or largest < SMALL_YAW else None)
    if unit is None:
        raise Undescribed(
            f"{signals.name}: {signals.source('yaw')} reaches {largest:.3g}, which does not settle"
            " its unit. State it (deg or rad) in the problem file: log: {units: {yaw: rad}}"
        )
    signals.note("yaw", ["yaw"], unit)
    return yaw / ANGLES[unit]
