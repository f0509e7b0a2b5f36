"""Find the lowest level that holds, with the survey proposing and the proof deciding."""

import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from ..core.class_k import ClassK
from ..core.problem import ClassKSettings
from .class_k_fit import fit_class_k
from .proof import Attempt, Budget, prove_condition, prove_enclosed, prove_no_corner
from .survey import Survey

logger = logging.getLogger(__name__)

_HEADROOMS = (1.05, 1.3, 2.0, 8.0)  # one fit of gamma each, after a counterexample inside the set
_RESOLUTION = 0.002  # of the peak's height
_UNCAPPED = 1000.0  # the steepest slope without a cap, in units of max |hdot| / max h
_STEEPENINGS = (1.0, 3.0, 10.0, 1e9)  # likewise, for several barriers: the survey took the cap
_SLOWEST_RECOVERY = 0.05  # of the cap: gamma's least slope within the reserve
_OPEN = 0.5  # of the peak's height: a set that the domain cuts this high up is meant to be open
_CORNER_DEPTH = 0.001  # of the peak's height


@dataclass(frozen=True)
class Finding:
    level: float
    gamma: ClassK
    enclosed: bool  # by the domain


class LevelSearch:
    """`budget` None stands for sampling alone. A `gamma` that is given is used, not fitted."""

    def __init__(
        self,
        survey: Survey,
        settings: ClassKSettings,
        cap: float | None,
        gamma: ClassK | None,
        budget: Budget | None,
        hold: float = 0.0,
    ) -> None:
        """`hold` is the longest that the loop holds an input, in s."""
        self.survey, self._settings, self._gamma, self._budget = survey, settings, gamma, budget
        self._cap = cap or _UNCAPPED * survey.scale / survey.sets.top
        if survey.joint:
            self._cap = survey.slope
        self._reserve = survey.condition.margin.reserve
        self._corner_depth = _CORNER_DEPTH * survey.sets.top + 2 * hold * survey.scale
        self.steepest = gamma or ClassK([-1, 0, 1], [-_SLOWEST_RECOVERY * self._cap, 0, self._cap])
        self.boxes, self.seconds = 0, 0.0
        self.unfinished: Attempt | None = None  # the first attempt to end without an answer

    def lowest(self) -> Finding | None:
        """Of a set that reaches beyond the domain, only level 0 is tried.

        A higher one would hold as soon as its failing states had moved out of the domain.
        """
        if self.survey.edge > _OPEN * self.survey.sets.top:
            return self.attempt(0.0) or self._lowest_enclosed()
        found = self._lowest_enclosed()
        return found or (self.attempt(0.0) if self.survey.edge >= 0 else None)

    def unrefuted(self) -> bool:
        """Whether any of the levels that `lowest` tries may yet hold."""
        return any(c == 0 or c > self.survey.edge for c in self.survey.unrefuted(self.steepest))

    def _lowest_enclosed(self) -> Finding | None:
        """Take the lowest level not ruled out. After a failure, stride upward, then bisect back.

        Holding is not monotone in the level (a margin makes the smallest sets fail), so each
        candidate must pass the survey by itself.
        """
        resolution = _RESOLUTION * self.survey.sets.top
        found, failed, stride = None, -np.inf, resolution
        while self._has_budget():
            candidates = self._candidates(failed, found.level if found else np.inf)
            if not candidates or (found and found.level - failed <= resolution):
                break
            if found:
                level = candidates[len(candidates) // 2]
            else:
                level = next((c for c in candidates if c >= failed + stride), candidates[-1])
            # Half of the budget stays for the higher levels, which are easier.
            finding = self.attempt(level, share=0.5)
            if finding is None:
                failed, stride = level, 2 * stride
            elif failed == -np.inf:
                return finding
            else:
                found = finding
        return found

    def attempt(self, level: float, share: float = 1.0) -> Finding | None:
        survey = self.survey
        for gamma in self._gammas(level):
            if self._budget is None:
                return Finding(level, gamma, level > survey.edge)
            outcome, enclosed = self._prove(level, gamma, self._budget, share)
            logger.debug("level %.4g: %s after %d boxes", level, outcome.result, outcome.boxes)
            if outcome.result == "proved":
                return Finding(level, gamma, enclosed)
            if outcome.result != "failed":
                self.unfinished = self.unfinished or outcome
                break
        return None

    def _gammas(self, level: float) -> Iterator[ClassK]:
        """Ever bolder fits, each to what the survey knows by then, until it rules the level out."""
        survey, kept = self.survey, level + self._reserve
        for headroom, steepening in zip(_HEADROOMS, _STEEPENINGS, strict=True):
            if survey.counterexample(level, self.steepest) is not None:
                return
            if self._gamma:
                yield self._gamma
                return
            gamma = fit_class_k(survey, kept, self._settings, self._cap, headroom)
            if survey.joint:
                slopes = np.minimum(steepening * gamma.slopes, self._cap)
                gamma = ClassK(
                    gamma.knots, np.append(0.0, np.cumsum(slopes * np.diff(gamma.knots)))
                )
            # Within the reserve h must rise, but no faster than the input can make it.
            within = (level <= survey.heights) & (survey.heights < kept)
            rises = -survey.needs[within] / (kept - survey.heights[within])
            recovery = np.fmin.reduce(rises, initial=np.inf) * 0.8 / headroom
            if recovery < gamma.slopes[0]:
                dip = max(recovery, _SLOWEST_RECOVERY * self._cap) * self._reserve
                gamma = ClassK([-self._reserve, *gamma.knots], [-dip, *gamma.values])
            yield gamma

    def _candidates(self, above: float, below: float) -> list[float]:
        def unrefuted() -> list[float]:
            lowest = max(above, self.survey.edge)
            levels = [c for c in self.survey.unrefuted(self.steepest) if lowest < c < below]
            # One proof that ends at a margin of zero is enough to show the place.
            return [c for c in levels if not self.unfinished or self.survey.has_room(c)]

        self.survey.refine_below(min(unrefuted(), default=below))
        return unrefuted()

    def _has_budget(self) -> bool:
        budget = self._budget
        return budget is None or (self.boxes < budget.boxes and self.seconds < budget.seconds)

    def _prove(
        self, level: float, gamma: ClassK, budget: Budget, share: float
    ) -> tuple[Attempt, bool]:
        """The outcome, and whether the domain is proved to enclose the set."""
        survey, condition, box = self.survey, self.survey.condition, self.survey.sets.box
        barrier, enclosed = condition.barrier, False
        if level > survey.edge:
            enclosure = partial(prove_enclosed, barrier, level, box, angles=survey.sets.angles)
            outcome = self._spend(enclosure, budget, share)
            if outcome.result == "exhausted":
                return outcome, False
            if outcome.result == "failed" and outcome.state is not None:
                survey.edge = float(survey.sets.heights(outcome.state[None])[0])
            enclosed = outcome.result == "proved"
        proof = partial(prove_condition, condition, gamma, level, box, tolerance=survey.tolerance)
        outcome = self._spend(proof, budget, share)
        if outcome.result == "failed" and outcome.state is not None:
            survey.add_counterexample(outcome.state)
        peak = list(survey.sets.peak[:, None])
        if outcome.result == "proved" and any(part.kinks(peak, np) for part in barrier.parts):
            corners = partial(prove_no_corner, barrier, level, self._corner_depth, box)
            outcome = self._spend(corners, budget, share)
            if outcome.result == "stuck":
                outcome = replace(outcome, result="corner")
        return outcome, enclosed

    def _spend(self, proof: Callable[[Budget], Attempt], budget: Budget, share: float) -> Attempt:
        boxes = max(1, int(share * (budget.boxes - self.boxes)))
        start = time.monotonic()
        outcome = proof(Budget(boxes, max(1e-9, share * (budget.seconds - self.seconds))))
        self.boxes += outcome.boxes
        self.seconds += time.monotonic() - start
        return outcome
