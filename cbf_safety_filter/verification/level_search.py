"""Find the lowest level that holds, with the survey proposing and the proof deciding."""

import logging
import time
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from ..core.class_k import ClassK
from ..core.problem import ClassKSettings
from .class_k_fit import fit_class_k
from .proof import Attempt, Budget, prove_condition, prove_enclosed
from .survey import Survey

logger = logging.getLogger(__name__)

_HEADROOMS = (1.05, 1.3, 2.0, 8.0)  # one fit of gamma each, after a counterexample inside the set
_RESOLUTION = 0.002  # of the peak's height
_UNCAPPED = 1000.0  # the steepest slope without a cap, in units of max |hdot| / max h


@dataclass(frozen=True)
class Finding:
    level: float
    gamma: ClassK


class LevelSearch:
    """`budget` None stands for sampling alone. A `gamma` that is given is used, not fitted."""

    def __init__(
        self,
        survey: Survey,
        settings: ClassKSettings,
        cap: float | None,
        gamma: ClassK | None,
        budget: Budget | None,
    ) -> None:
        self.survey, self._settings, self._gamma, self._budget = survey, settings, gamma, budget
        self._cap = cap or _UNCAPPED * survey.scale / survey.sets.top
        self.steepest = gamma or ClassK.linear(self._cap)
        self.boxes, self.seconds = 0, 0.0
        self.unfinished: Attempt | None = None  # the first attempt to end without an answer

    def lowest(self) -> Finding | None:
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
        for headroom in _HEADROOMS[:1] if self._gamma else _HEADROOMS:
            if level <= survey.edge or survey.counterexample(level, self.steepest) is not None:
                break
            gamma = self._gamma or fit_class_k(survey, level, self._settings, self._cap, headroom)
            if self._budget is None:
                return Finding(level, gamma)
            outcome = self._prove(level, gamma, self._budget, share)
            logger.debug("level %.4g: %s after %d boxes", level, outcome.result, outcome.boxes)
            if outcome.result == "proved":
                return Finding(level, gamma)
            if outcome.result != "failed":
                self.unfinished = self.unfinished or outcome
                break
        return None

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

    def _prove(self, level: float, gamma: ClassK, budget: Budget, share: float) -> Attempt:
        survey, condition, box = self.survey, self.survey.condition, self.survey.sets.box
        outcome = self._spend(partial(prove_enclosed, condition.barrier, level, box), budget, share)
        if outcome.result == "failed" and outcome.state is not None:
            survey.edge = float(survey.sets.heights(outcome.state[None])[0])
        if outcome.result != "proved":
            return outcome
        proof = partial(prove_condition, condition, gamma, level, box, tolerance=survey.tolerance)
        outcome = self._spend(proof, budget, share)
        if outcome.result == "failed" and outcome.state is not None:
            survey.add_counterexample(outcome.state)
        return outcome

    def _spend(self, proof: Callable[[Budget], Attempt], budget: Budget, share: float) -> Attempt:
        boxes = max(1, int(share * (budget.boxes - self.boxes)))
        start = time.monotonic()
        outcome = proof(Budget(boxes, max(1e-9, share * (budget.seconds - self.seconds))))
        self.boxes += outcome.boxes
        self.seconds += time.monotonic() - start
        return outcome
