"""Observer and filter together, as the nodes run them."""

from pathlib import Path

from numpy.typing import ArrayLike

from .certificate import Certificate
from .loop_filter import LoopFilter
from .monitor import AssumptionMonitor
from .result import FilterResult, Status


class Pipeline:
    def __init__(self, certificate: Certificate) -> None:
        self.certificate = certificate
        self.observer = certificate.observer()
        self.filter = LoopFilter(certificate)
        self.reset()

    @classmethod
    def load(cls, path: str | Path) -> "Pipeline":
        return cls(Certificate.load(path))

    @property
    def monitor(self) -> AssumptionMonitor:
        return self.filter.monitor

    @property
    def predicted(self) -> list[float]:
        """The state at which the condition was last enforced."""
        return self.filter.predicted

    def reset(self) -> None:
        self.observer.reset()
        self.filter.reset()
        self.state: list[float] = []  # the latest estimate
        self._output = self.filter.filter.resting_input

    def step(
        self,
        t: float,
        z_measured: ArrayLike,
        u_desired: ArrayLike,
        applied: ArrayLike | None = None,
    ) -> FilterResult:
        """One control cycle, for a measurement taken at time t.

        `z_measured` holds every state that is not a velocity: the height, or in a room x, y, z.
        `applied` is the input issued since the previous step; by default, that step's output.
        """
        self.state = self.observer.update(
            t, z_measured, self._output if applied is None else applied
        )
        seen = self.observer.saw_measurement
        if not seen:
            self.filter.let_go()
        wish = u_desired if seen else self.filter.filter.resting_input
        result = self.filter.step(t, self.state, wish, applied)
        self._output = result.u.tolist()
        return result if seen else result._replace(status=Status.INVALID_STATE)
