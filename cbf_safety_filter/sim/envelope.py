"""The drones and loops that a certificate claims to cover."""

import random
from dataclasses import dataclass, replace
from statistics import NormalDist

import numpy as np

from ..core.certificate import Certificate
from ..core.problem import Loop
from ..verification.loop_design import TIMING_TOLERANCE
from .closed_loop import middle_height
from .plant import DroneParameters
from .policies import quadrotor


@dataclass(frozen=True)
class CoveredDrones:
    drone: DroneParameters  # at its middle
    thrust_tolerance: float  # share of the thrust, either way
    timing_tolerance: float  # s, of delay plus lag, either way

    @classmethod
    def of(cls, certificate: Certificate) -> "CoveredDrones":
        """The drone that the model describes, with gusts that fill its band.

        Around it lie every trim that the handover accepts and the timing tolerance.
        """
        problem, ensemble = certificate.problem, certificate.condition.ensemble
        system, loop = quadrotor(problem), certificate.loop or Loop(noise=0.0)
        offset = drag = gust = 0.0
        if ensemble is not None:
            z, speed = middle_height(problem), 0.1
            states = np.array([[z, -speed], [z, 0.0], [z, speed]])
            sinking, offset, climbing = ensemble.predict(states).mean(axis=0)[:, 0, 0].tolist()
            drag = max(0.0, (sinking - climbing) / (2 * speed))
            sigmas = NormalDist().inv_cdf((1 + problem.confidence.coverage) / 2)
            gust = problem.confidence.s * float(ensemble.floor[0]) / sigmas
        drone = DroneParameters(
            mass=system.mass,
            gravity=system.gravity,
            thrust_error=offset / system.gravity,
            lag=loop.lag,
            delay=loop.delay,
            drag=drag,
            gust=gust,
            noise=loop.noise,
        )
        if certificate.loop is None:
            return cls(drone, 0.0, 0.0)
        return cls(drone, certificate.trim_tolerance / system.gravity, TIMING_TOLERANCE)

    def sample(self, rng: random.Random) -> DroneParameters:
        """A third of the draws of each quantity lie on the envelope's edge."""
        thrust, timing = (max(-1.0, min(1.0, rng.uniform(-1.5, 1.5))) for _ in range(2))
        late, share = timing * self.timing_tolerance, rng.random()
        return replace(
            self.drone,
            thrust_error=self.drone.thrust_error + thrust * self.thrust_tolerance,
            delay=max(0.0, self.drone.delay + share * late),
            lag=max(0.0, self.drone.lag + (1 - share) * late),
        )
