"""The paper's quadrotor experiment: a steady drop from a hover at 1.4 m."""

from ..core.certificate import Certificate
from .closed_loop import Trajectory, simulate
from .flying import hovering
from .plant import DroneParameters
from .policies import drop
from .variants import make_controller

START = 1.4  # m
DURATION = 12.0  # s


def drop_flight(
    certificate: Certificate, variant: str, drone: DroneParameters, seed: int = 0
) -> Trajectory:
    """One seed means one wind and one noise, whichever filter flies."""
    problem = certificate.problem
    plant = hovering(problem, drone, seed, [START])
    return simulate(problem, make_controller(certificate, variant), drop(problem), plant, DURATION)
