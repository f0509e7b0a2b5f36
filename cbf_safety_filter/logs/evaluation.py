"""What a replay says about a flight: did it stay safe, and was the model right?"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..core.arrays import Array
from ..core.errors import InputError
from .flight_log import GAP_FACTOR, FlightLog
from .replay import Replay

SAME_INPUT = 1e-9  # N; commands closer than this are the same command
SAME_PLACE = 0.5  # s; differences closer in time are listed as one
LISTED_DIFFERENCES = 10
OPEN_LOOP = (
    "This is open loop: the states are those of the log, and do not respond to the replayed"
    " commands."
)


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A replay, judged between `start` and `end` seconds after the first pose."""

    replay: Replay
    ground: float | None = None  # m, as in the `log` section
    start: float = -math.inf
    end: float = math.inf
    certificate_name: str = ""

    def __post_init__(self) -> None:
        if not self._window.any():
            raise InputError(
                f"{self.replay.log.name}: no pose between --start and --end; the log lasts"
                f" {self.elapsed[-1]:.1f} s"
            )

    @cached_property
    def elapsed(self) -> Array:
        return self.replay.log.elapsed

    @cached_property
    def _window(self) -> NDArray[np.bool_]:
        return (self.elapsed >= self.start) & (self.elapsed <= self.end)

    @cached_property
    def _scope(self) -> tuple[NDArray[np.bool_], str]:
        """A take-off starts outside the set, which is no violation. A landing looks like a fall."""
        log, h = self.replay.log, self.replay.h
        known = self._window & np.isfinite(h)
        if "active" in log.recorded:
            return known & _in_control(log), "the filtered phase"
        whole = "the whole log" if self._window.all() else "the chosen time"
        if self.ground is None or not known.any():
            return known, whole
        airborne = known & (self.replay.x[:, 0] > self.ground)
        if not airborne.any():
            return airborne, "the time in the air"
        known[np.flatnonzero(airborne)[-1] + 2 :] = False  # lying on the floor adds nothing
        if airborne[np.argmax(known)]:
            return known, whole
        entered = np.logical_or.accumulate(airborne & (h >= 0))
        if entered.any():
            return known & entered, "the time since it first entered the set"
        return airborne, "the time in the air"

    @property
    def judged(self) -> NDArray[np.bool_]:
        return self._scope[0]

    @property
    def min_h(self) -> float:
        return float(self.replay.h[self.judged].min()) if self.judged.any() else math.nan

    @property
    def safe(self) -> bool:
        return self.min_h >= 0

    @property
    def ok(self) -> bool:
        return self.safe and self.replay.certificate.certified

    @property
    def intervened(self) -> NDArray[np.bool_]:
        change = np.abs(self.replay.u - self.replay.u_desired).max(axis=1)
        return self.judged & (change > SAME_INPUT)

    @cached_property
    def difference(self) -> Array | None:
        """Replayed less recorded command at each pose, or None if the log has no commands."""
        recorded = self.replay.log.recorded
        if "u_filtered" not in recorded:
            return None
        # Before its first reset the filter may have had a past that the recording lacks.
        resets = np.flatnonzero(recorded.get("filter_reset", np.zeros(1)) == 1)
        first = min([*resets[:1], *np.flatnonzero(self.judged)[:1]], default=0)
        difference = self.replay.u[:, 0] - recorded["u_filtered"]
        difference[:first] = np.nan
        difference[~self._window] = np.nan
        return difference if np.isfinite(difference).any() else None

    @property
    def dropouts(self) -> list[tuple[float, float]]:
        """(start, length) in s of each time that the poses paused."""
        times = self.elapsed[np.isfinite(self.replay.log.y[:, 0]) & self._window]
        steps = np.diff(times)
        late = steps > GAP_FACTOR * self.replay.log.period
        return list(zip(times[:-1][late].tolist(), steps[late].tolist(), strict=True))

    @cached_property
    def summary(self) -> dict[str, Any]:
        """Plain data. Times are seconds after the first pose."""
        replay, judged = self.replay, self.judged
        h = np.where(judged, replay.h, np.inf)
        coverage = replay.coverage[judged & np.isfinite(replay.coverage)]
        return {
            "log": replay.log.name,
            "samples": len(replay.log),
            "duration": float(self.elapsed[-1]),
            "judged": self._scope[1],
            "judged_samples": int(judged.sum()),
            "safe": self.safe,
            "min_h": self.min_h,
            "min_h_time": float(self.elapsed[np.argmin(h)]) if judged.any() else math.nan,
            "samples_outside": int(np.sum(h < 0)),
            "interventions": int(self.intervened.sum()),
            "statuses": replay.status_counts(judged),
            "coverage": float(coverage.mean()) if len(coverage) else math.nan,
            "claimed_coverage": replay.certificate.problem.confidence.coverage,
            "dropouts": len(self.dropouts),
            "faults": list(replay.log.faults),
            "certified": replay.certificate.certified,
            "verdict": replay.certificate.verdict,
            **self._comparison(),
        }

    def _comparison(self) -> dict[str, Any]:
        if self.difference is None:
            size, compared = np.zeros(0), 0
        else:
            size, compared = np.abs(self.difference), int(np.isfinite(self.difference).sum())
        differs = size > SAME_INPUT
        rows = np.flatnonzero(differs)
        pauses = np.flatnonzero(np.diff(self.elapsed[rows]) > SAME_PLACE) + 1
        places = np.split(rows, pauses) if len(rows) else []
        largest = sorted(places, key=lambda place: -size[place].max())[:LISTED_DIFFERENCES]
        return {
            "compared": compared,
            "differing": int(differs.sum()),
            "max_difference": float(np.nanmax(size)) if compared else math.nan,
            "open_loop": not compared or bool(differs.any()),
            "differences": [
                {
                    "start": float(self.elapsed[place[0]]),
                    "end": float(self.elapsed[place[-1]]),
                    "max": float(size[place].max()),
                }
                for place in sorted(largest, key=lambda place: place[0])
            ],
        }

    @property
    def headline(self) -> str:
        facts = self.summary
        if not facts["judged_samples"]:
            return f"Nothing to judge: no pose falls in {facts['judged']}"
        lowest = f"lowest h {facts['min_h']:.3f} at {facts['min_h_time']:.2f} s"
        ending = "; a fault ended the flight" if facts["faults"] else ""
        return f"{'Stayed in' if self.safe else 'Left'} the safe set: {lowest}{ending}"

    @property
    def findings(self) -> list[str]:
        """The rest of the summary in sentences."""
        facts, certificate = self.summary, self.replay.certificate
        lines = [
            f"Judged on the estimated state over {facts['judged']}: {facts['judged_samples']} of"
            f" {facts['samples']} poses, {facts['samples_outside']} of them outside the set."
        ]
        lines += [f"The bridge reported {fault}." for fault in facts["faults"]]
        if not certificate.certified:
            lines.append(
                f"The certificate certifies nothing (its verdict is {certificate.verdict}). The"
                " replayed commands carry no guarantee, and the flight nodes would refuse it."
            )
        if self._ends_on_the_ground:
            lines.append("The log ends on the ground; leave a landing out with --end SECONDS.")
        verb = "would have changed" if facts["open_loop"] else "changed"
        lines.append(f"The filter {verb} the input at {facts['interventions']} of these poses.")
        if stuck := facts["statuses"].get("infeasible"):
            lines.append(f"At {stuck} of them no input met the barrier condition.")
        if math.isfinite(facts["coverage"]):
            lines.append(
                f"The model's band held {facts['coverage']:.1%} of the residuals; it claims"
                f" {facts['claimed_coverage']:.1%}."
            )
        if dropouts := self.dropouts:
            longest = max(length for _, length in dropouts)
            lines.append(f"The poses paused {len(dropouts)} time(s), for up to {longest:.2f} s.")
        return lines + self._comparison_findings()

    @property
    def _ends_on_the_ground(self) -> bool:
        heights = self.replay.x[self.judged, 0]
        if self.ground is None or "active" in self.replay.log.recorded:
            return False
        return bool((heights[-1:] <= self.ground).any())

    def _comparison_findings(self) -> list[str]:
        facts = self.summary
        if not facts["compared"]:
            return [OPEN_LOOP]
        largest = f"largest difference {facts['max_difference']:.3g} N"
        if not facts["differing"]:
            return [f"Replay reproduces all {facts['compared']} recorded commands ({largest})."]
        places = ", ".join(f"{d['start']:.2f}-{d['end']:.2f} s" for d in facts["differences"])
        return [
            f"{facts['differing']} of {facts['compared']} commands differ from the recorded ones"
            f" ({largest}), most at {places}.",
            OPEN_LOOP,
        ]


def _in_control(log: FlightLog) -> NDArray[np.bool_]:
    """Where the filter flew the drone, with the poses that it skipped between two such solves."""
    active = log.recorded["active"]
    solves = np.flatnonzero(np.isfinite(active))
    if not len(solves):
        return np.zeros(len(log), dtype=bool)
    return np.interp(np.arange(len(log)), solves, active[solves], left=0, right=0) == 1
