"""From the loop's timing to a slope cap and a margin.

These are derived, with constants taken from samples of the set; they are not proved. The
proof shows that the condition stays feasible with them, and `cbf stress` that they suffice.
"""

from dataclasses import dataclass, replace

import numpy as np

from ..core.arrays import Array
from ..core.condition import Margin
from ..core.errors import InputError
from ..core.model import Model
from ..core.observer import BANDWIDTH, noise_gains
from ..core.problem import Loop, Problem

TIMING_TOLERANCE = 0.01  # s that delay plus lag may differ from the design's
_NOISE_SIGMAS = 3.0
_SAMPLES = 20_000
_SAMPLING_ALLOWANCE = 1.1  # on a maximum taken over samples


@dataclass(frozen=True)
class LoopDesign:
    loop: Loop | None = None
    margin: Margin = Margin()
    slope_cap: float | None = None  # 1/s
    warnings: tuple[str, ...] = ()
    assumptions: tuple[str, ...] = ()


def design_loop(problem: Problem, model: Model | None = None) -> LoopDesign:
    """With period T, state error e and M = max(-hddot) under a held input:

    slope cap = 1 / (2 (T + delay + lag + 1 / observer bandwidth))
    margin    = M T / 2 + sum_j |dh/dx_j| (cap e_j + drift_j)
    """
    loop, warnings = reconcile_timing(problem.loop, model)
    model_claims = (_model_assumption(problem, model),)
    if loop is None:
        ideal = "Continuous time: the exact state is known, and the input acts at once."
        return LoopDesign(
            None, Margin(), problem.class_k.max_slope, warnings, (*model_claims, ideal)
        )

    period, system = 1 / loop.rate, problem.system
    cap = 1 / (2 * (period + loop.delay + loop.lag + 1 / BANDWIDTH))
    cap = min(cap, problem.class_k.max_slope or cap)
    curvature, speeds = _sampled_motion(problem, model)
    position_gain, velocity_gain = noise_gains(loop.rate)
    gains = np.ones(system.n_states)
    for position, velocity in system.kinematic_pairs:
        gains[position] = position_gain + velocity_gain * (loop.delay + loop.lag)
        gains[velocity] = velocity_gain
    error = np.hypot(_NOISE_SIGMAS * loop.noise * gains, TIMING_TOLERANCE * speeds)
    per_state = cap * error
    per_state[list(system.uncertain_rows)] += problem.drift
    margin = Margin(_round_up(curvature * period / 2), tuple(map(_round_up, per_state)))
    assumptions = (
        *model_claims,
        f"The loop runs at {loop.rate:g} Hz or faster, through Pipeline or the nodes.",
        f"The input acts after a delay of {loop.delay * 1e3:.0f} ms and a first-order lag of"
        f" {loop.lag * 1e3:.0f} ms, to within {TIMING_TOLERANCE * 1e3:.0f} ms in all.",
        f"Measurement noise is at most {loop.noise:g} (standard deviation, SI), and the plant"
        f" drifts from its model by at most {problem.drift:.3g} (units of x').",
        "The margin covers sampling and state error. It is derived from samples, not proved.",
    )
    return LoopDesign(loop, margin, cap, warnings, assumptions)


def reconcile_timing(loop: Loop | None, model: Model | None) -> tuple[Loop | None, tuple[str, ...]]:
    """The timing to design for: the slower of the file's and the logs', if they disagree."""
    if model is None:
        return loop, ()
    timing = model.timing
    measured = f"the logs show {timing.delay * 1e3:.0f} ms delay and {timing.lag * 1e3:.0f} ms lag"
    if loop is None:
        ignored = f"{measured}, but the problem has no 'loop' and is judged in continuous time"
        return None, (ignored,) if timing.total > TIMING_TOLERANCE else ()
    excess = timing.total - loop.delay - loop.lag
    if abs(excess) <= TIMING_TOLERANCE:
        return loop, ()
    warning = (
        f"{measured}, which disagrees with the problem file's {loop.delay * 1e3:.0f} ms and"
        f" {loop.lag * 1e3:.0f} ms; the design uses the slower pair"
    )
    return replace(loop, delay=timing.delay, lag=timing.lag) if excess > 0 else loop, (warning,)


def _model_assumption(problem: Problem, model: Model | None) -> str:
    if model is None:
        return "The nominal dynamics are exact."
    claim = f"The true hdot lies within {problem.confidence.s:g} sigma of the model's."
    if model.calibration is None:
        return claim
    return (
        f"{claim} That is measured, not proved: it held for {model.calibration.coverage:.1%}"
        f" of the labels in {model.calibration.flights} held-out flights."
    )


def _sampled_motion(problem: Problem, model: Model | None) -> tuple[float, Array]:
    """The largest -hddot and the mean |x'|, over the set and the corners of the limits."""
    lower, upper = problem.barrier.bounding_box() or problem.bounds()
    states = np.random.default_rng(0).uniform(lower, upper, (_SAMPLES, len(lower)))

    def motion(x: Array) -> Array:
        table = problem.system.affine(x)
        if model is not None:
            means = [model.ensemble.predict(part).mean(axis=0) for part in np.array_split(x, 16)]
            table[:, model.ensemble.rows] += np.concatenate(means)  # in parts, to bound memory
        return table

    curvature, speeds, step = 0.0, np.zeros(len(lower)), 1e-5
    with np.errstate(all="ignore"):
        states = states[problem.barrier.batch(states)[0] >= 0]
        if not len(states):
            raise InputError("no sampled state has h >= 0; check the barrier and the domain")
        table, gradient = motion(states), problem.barrier.batch(states)[1]
        for vertex in problem.inputs.vertices:
            lifted = np.append(1.0, vertex)
            rates = table @ lifted
            later = states + step * rates
            change = problem.barrier.batch(later)[1] * (motion(later) @ lifted) - gradient * rates
            curvature = np.maximum(curvature, -change.sum(axis=1).min() / step)
            speeds += np.abs(rates).mean(axis=0) / len(problem.inputs.vertices)
    if not np.isfinite([curvature, *speeds]).all():
        raise InputError("the dynamics or the barrier are not finite throughout the safe set")
    return _SAMPLING_ALLOWANCE * float(curvature), speeds


def _round_up(value: float) -> float:
    """To three digits, so that a recheck on another machine derives the same margin."""
    return float(f"{value * 1.005:.3g}")
