"""A log run through the observer and the filter, as the nodes would have run it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Array
from ..core.certificate import Certificate
from ..core.class_k import ClassK
from ..core.pipeline import Pipeline
from ..core.result import Status
from .flight_log import FlightLog

BLOCK = 4096  # rows held as Python objects at a time
STATUSES = list(Status)
NOT_RUN = -1


@dataclass(frozen=True, eq=False)
class Replay:
    """What the observer and the filter made of each row of a log."""

    log: FlightLog
    certificate: Certificate
    x: Array  # (N, n) estimated state
    h: Array  # (N,)
    u_desired: Array  # (N, m) the policy's input; the logged one where the log has no other
    u: Array  # (N, m) the filter's answer, NaN where it did not run
    status: NDArray[np.int8]  # (N,) index into STATUSES, or NOT_RUN
    residual: Array  # (N,) observed x' less the model's; of several states, the largest
    coverage: Array  # (N,) the recent share of residuals inside the band; NaN without a model

    @property
    def stepped(self) -> NDArray[np.bool_]:
        return self.status != NOT_RUN

    def status_counts(self, rows: NDArray[np.bool_]) -> dict[str, int]:
        counts = Counter(self.status[rows & self.stepped].tolist())
        return {STATUSES[index].value: count for index, count in sorted(counts.items())}


def replay(log: FlightLog, certificate: Certificate) -> Replay:
    """Open loop: the state follows the log, whatever the filter answers."""
    pipeline = Pipeline(runnable(certificate))
    size = certificate.problem.system.n_states
    desired = log.recorded["u_desired"][:, None] if "u_desired" in log.recorded else log.u
    y = log.y[:, [log.measured.index(row) for row in pipeline.observer.measured]]
    applied = log.held
    flags = [
        log.recorded.get(name, np.zeros(len(log))) == 1
        for name in ("observer_reset", "filter_reset", "filter_step")
    ]
    told = log.recorded.get("filter_applied", applied[:, 0])
    is_recording = "filter_step" in log.recorded
    observer, loop_filter, monitor = pipeline.observer, pipeline.filter, pipeline.monitor

    table = np.full((len(log), size + log.u.shape[1] + 3), np.nan)
    idle = [np.nan] * log.u.shape[1] + [NOT_RUN, np.nan, np.nan]
    codes = {status: code for code, status in enumerate(STATUSES)}
    for rows, block in _blocks(log.t, y, desired, applied, told, *flags):
        results = []
        for t, z, wish, held, filter_held, observer_reset, filter_reset, filter_step in block:
            if observer_reset:
                observer.reset()
            if not is_recording:
                result = pipeline.step(t, z, wish, held)
                state = pipeline.state
            else:  # two nodes, each with the inputs that had reached it
                state = observer.update(t, z, held)
                if not filter_step:
                    results.append(state + idle)
                    continue
                if filter_reset:
                    loop_filter.reset()
                result = loop_filter.step(t, state, wish, filter_held)
            residual = max(monitor.residual, key=abs)
            results.append(
                [*state, *result.u.tolist(), codes[result.status], residual, monitor.coverage]
            )
        table[rows] = results

    x, u = table[:, :size], table[:, size:-3]
    with np.errstate(all="ignore"):
        h = certificate.problem.barrier.batch(x)[0]
    status, residuals, coverage = table[:, -3:].T
    return Replay(log, certificate, x, h, desired, u, status.astype(np.int8), residuals, coverage)


def runnable(certificate: Certificate) -> Certificate:
    """Offline, a certificate that certifies nothing may still show what its filter would try."""
    if certificate.certified:
        return certificate
    gamma = certificate.gamma or ClassK.linear(1.0)
    return replace(certificate, verdict="sampled", level=0.0, gamma=gamma)


def _blocks(*columns: NDArray[Any]) -> Iterator[tuple[slice, Iterator[tuple[Any, ...]]]]:
    """Rows as Python floats, which the filter takes fastest; one-entry vectors as scalars."""
    flat = [c[:, 0] if c.ndim == 2 and c.shape[1] == 1 else c for c in columns]
    for start in range(0, len(flat[0]), BLOCK):
        rows = slice(start, start + BLOCK)
        yield rows, zip(*(column[rows].tolist() for column in flat), strict=True)
