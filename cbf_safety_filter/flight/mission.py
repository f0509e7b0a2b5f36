"""What a flight is for: a policy under a certificate, or data collection before there is one."""

from dataclasses import dataclass

from ..core.certificate import Certificate
from ..core.errors import InputError
from ..core.observer import Observer
from ..core.problem import Problem
from ..core.systems import VerticalQuadrotor
from ..links.thrust import ThrustModel
from .limits import FlightSettings
from .settings import Settings, setting

LOWEST_HANDOVER = 0.2  # m


@dataclass(frozen=True)
class MissionSettings(Settings):
    certificate: str = setting("", "Path of the certificate to fly under")
    problem: str = setting("", "Path of a problem file instead, for unfiltered data collection")

    def load(self) -> "Mission":
        if bool(self.certificate) == bool(self.problem):
            raise InputError("give either a certificate or, to collect data, a problem file")
        if self.problem:
            return Mission(Problem.load(self.problem))
        certificate = Certificate.load(self.certificate)
        return Mission(certificate.problem, certificate)


class Mission:
    def __init__(self, problem: Problem, certificate: Certificate | None = None) -> None:
        if not isinstance(problem.system, VerticalQuadrotor):
            raise InputError("a Crazyflie needs a system of type vertical_quadrotor")
        self.problem, self.certificate = problem, certificate
        self.certified = certificate is not None
        self.level = certificate.require_certified()[1] if certificate else 0.0
        self.loop = certificate.loop if certificate else problem.loop
        self.mass, self.gravity = problem.system.mass, problem.system.gravity
        self.lower, self.upper = float(problem.inputs.lower[0]), float(problem.inputs.upper[0])
        low, high = problem.barrier.bounding_box() or problem.bounds()
        self.heights = float(low[0]), float(high[0])  # m, the safe set lies between

    def h(self, z: float, v: float) -> float:
        return self.problem.barrier.evaluate((z, v))[0]

    def bounded(self, delta_thrust: float) -> float:
        return min(max(delta_thrust, self.lower), self.upper)

    def observer(self) -> Observer:
        return Observer(self.problem.system, self.loop)

    def require_proved(self) -> None:
        if self.certificate is not None and self.certificate.verdict != "proved":
            raise InputError(
                f"the certificate is {self.certificate.verdict}, not proved; run `cbf verify` "
                "for a proof, or accept the risk with --allow-unproved (allow_unproved:=true)"
            )

    def require_flyable(self, thrust: ThrustModel) -> None:
        """The filter's promise is void if the motors cannot deliver every input it may choose."""
        least, most = (self.mass * self.gravity + u for u in (self.lower, self.upper))
        if least < thrust.min_thrust or most > thrust.max_thrust:
            raise InputError(
                f"the problem needs {least:.3f} to {most:.3f} N of thrust, but thrust model "
                f"{thrust.name} gives {thrust.min_thrust:.3f} to {thrust.max_thrust:.3f} N"
            )

    def handover_height(self, settings: FlightSettings) -> float:
        height = settings.handover_height or sum(self.heights) / 2
        if height < LOWEST_HANDOVER:
            raise InputError(f"a handover at {height:.2f} m is too near the floor")
        if self.h(height, 0.0) <= self.level:
            raise InputError(f"a hover at {height:.2f} m is outside the set; set handover_height")
        floor, ceiling = settings.collection_floor, settings.collection_ceiling
        if not self.certified and not floor < self.heights[0] < self.heights[1] < ceiling:
            raise InputError(
                f"data collection must cover {self.heights[0]:.2f} to {self.heights[1]:.2f} m, "
                f"but collection_floor and collection_ceiling allow {floor:g} to {ceiling:g} m"
            )
        return height
