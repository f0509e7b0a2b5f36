"""From the numbers in a file to a FlightLog in SI units, refusing what cannot be a flight."""

from __future__ import annotations

import logging
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Array
from ..core.errors import InputError
from .flight_log import RECORDED_SIGNALS, FlightLog, usual_step
from .limits import MAX_VALUE
from .log_format import FULL_COMMAND, QUATERNION, UNITS, LogFormat

logger = logging.getLogger(__name__)

STEPS_IN_SECONDS = (0.0004, 0.5)  # a clock with other steps is not taken to be in s unasked
USUAL_STEPS = (0.0015, 0.2)  # s; narrower than 1000:1, so at most one time unit fits
HIGHEST_FLIGHT = 20.0  # m; above this a height with no stated unit is in cm or mm


@dataclass(frozen=True)
class Signals:
    """Equally long arrays by signal name, in the file's units."""

    name: str
    values: dict[str, Array]
    log_format: LogFormat
    faults: tuple[str, ...] = ()


def to_flight_log(signals: Signals) -> FlightLog:
    """Convert the units and check the result."""
    name, log_format = signals.name, signals.log_format
    timed = np.isfinite(signals.values["t"])
    if timed.sum() < 2:
        raise InputError(f"{name}: {timed.sum()} row(s) with a time; a log needs at least two")
    if not timed.all():
        logger.warning("%s: left out %d row(s) without a time", name, (~timed).sum())
    values = {
        signal: np.where(np.isfinite(array), array, np.nan)[timed]
        for signal, array in signals.values.items()
    }
    for signal, array in values.items():
        if len(huge := array[np.abs(array) > MAX_VALUE]):
            raise InputError(
                f"{name}: {signal} holds {huge[0]:g}, which is no measurement; write a missing"
                " value as NaN or an empty cell"
            )
    for signal in log_format.required:
        if np.isnan(values[signal]).all() and "observer_reset" not in values:
            raise InputError(f"{name}: {signal} is empty or NaN in every row")

    t = _seconds(name, values["t"], log_format)
    if log_format.weight is not None:
        _convert_flight(Signals(name, values, log_format), log_format.weight)
    measured = [
        i
        for i, state in enumerate(log_format.system.states)
        if state in log_format.required or np.isfinite(values.get(state, np.nan)).any()
    ]
    return FlightLog(
        name,
        t,
        np.column_stack([values[log_format.system.states[i]] for i in measured]),
        tuple(measured),
        np.column_stack([values[signal] for signal in log_format.inputs]),
        {signal: values[signal] for signal in RECORDED_SIGNALS if signal in values},
        signals.faults,
    )


def _seconds(name: str, t: Array, log_format: LogFormat) -> Array:
    steps = np.diff(t)
    if np.mean(steps < 0) > 0.25:
        raise InputError(f"{name}: time runs backwards between many rows; sort them by time")
    if np.mean(steps == 0) > 0.5:
        raise InputError(
            f"{name}: most rows repeat the time of the row before; save it with more digits"
        )
    if "t" in log_format.units:
        return t / UNITS["t"][log_format.units["t"]]
    step = usual_step(t)
    if STEPS_IN_SECONDS[0] < step < STEPS_IN_SECONDS[1]:
        return t
    low, high = USUAL_STEPS
    fitting = [unit for unit, per_s in UNITS["t"].items() if low <= step / per_s <= high]
    if not fitting or log_format.weight is None:
        raise InputError(
            f"{name}: the time advances by {step:g} a row, which does not settle its unit. State"
            " it (s, ms, us or ns) in the problem file: log: {units: {t: ms}}"
        )
    logger.info(
        "%s: time read as %s, which gives %.0f Hz", name, fitting[0], UNITS["t"][fitting[0]] / step
    )
    return t / UNITS["t"][fitting[0]]


def _convert_flight(signals: Signals, weight: float) -> None:
    """Turn the quadrotor's height into metres and its thrust into delta thrust, in place."""
    name, values, log_format = signals.name, signals.values, signals.log_format
    height, velocity = log_format.system.states
    for state in {height, velocity} & values.keys():
        values[state] /= UNITS["z"][log_format.units.get("z", "m")]
    z = values[height]
    top = float(np.nanmax(z, initial=-np.inf))
    if "z" not in log_format.units and np.mean(z > HIGHEST_FLIGHT) > 0.5:
        raise InputError(
            f"{name}: the height reaches {top:g}, which is not metres indoors. State its unit"
            " (m, cm or mm) in the problem file: log: {units: {z: mm}}"
        )
    if "observer_reset" in values:  # our own recording: worth reading even if it never took off
        return
    airborne = z > (log_format.ground or 0.0)
    if not airborne.any():
        raise InputError(
            f"{name}: the drone never flew: its height stays at or below {top:.3g} m, and the"
            f" ground is taken to end at {log_format.ground:g} m (log.ground)"
        )

    unit = log_format.units.get("u", "N")
    if not log_format.is_total_thrust:
        for signal in {"u", "u_desired"} & values.keys():
            values[signal] /= UNITS["u"][unit]
        _require_delta_thrust(signals, values["u"][airborne], weight)
        return
    _require_total_thrust(name, values["u"], airborne, unit)
    newtons = log_format.full_thrust / FULL_COMMAND if unit == "command" else 1.0
    for signal in {"u", "u_desired"} & values.keys():
        values[signal] = values[signal] * newtons * _tilt_cosine(signals) - weight


def _require_delta_thrust(signals: Signals, u: Array, weight: float) -> None:
    u = u[np.isfinite(u)]
    if len(u) and "u" not in signals.log_format.units and np.median(u) > 0.7 * weight:
        raise InputError(
            f"{signals.name}: u is around {np.median(u):.4g} in flight, too much for a delta thrust"
            f" (the weight is {weight:.3g} N). State what it is in the problem file: log: {{units:"
            " {u: total_N}}, or u: command with full_thrust, or u: N if it is right"
        )


def _require_total_thrust(name: str, thrust: Array, airborne: NDArray[np.bool_], unit: str) -> None:
    if not np.nan_to_num(thrust[airborne]).any():
        raise InputError(
            f"{name}: the thrust column is zero throughout the flight: the thrust was not logged"
        )
    low, high = float(np.nanmin(thrust)), float(np.nanmax(thrust))
    if unit == "command" and (low < 0 or high > FULL_COMMAND):
        count = int(np.sum((thrust < 0) | (thrust > FULL_COMMAND)))
        raise InputError(
            f"{name}: the thrust command is out of range in {count} row(s): it spans {low:.0f} to"
            f" {high:.0f}, and a command lies between 0 and {FULL_COMMAND}"
        )


def _tilt_cosine(signals: Signals) -> Array | float:
    """The vertical share of the thrust; 1 where the attitude is unknown."""
    if not all(part in signals.values for part in QUATERNION):
        return 1.0
    x, y, z, w = (signals.values[part] for part in QUATERNION)
    sideways = x**2 + (z if signals.log_format.up == "y" else y) ** 2
    norm = x**2 + y**2 + z**2 + w**2
    known = norm > 0.25
    return np.where(known, 1 - 2 * sideways / np.where(known, norm, 1.0), 1.0)
