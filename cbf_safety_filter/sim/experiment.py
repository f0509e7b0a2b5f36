"""The demo's experiment: a reckless policy in a room, or the paper's steady drop from 1.4 m."""

from ..core.certificate import Certificate
from ..room import room_of
from .closed_loop import Trajectory, simulate
from .flying import hovering
from .plant import DroneParameters
from .policies import middle, reckless
from .variants import make_controller

DROP_HEIGHT = 1.4  # m
DURATION = 12.0  # s


def unsafe_flight(
    certificate: Certificate, variant: str, drone: DroneParameters, seed: int = 0
) -> Trajectory:
    """One seed means one wind and one noise, whichever filter flies."""
    problem, controller = certificate.problem, make_controller(certificate, variant)
    plant = hovering(problem, drone, seed, middle(problem) if room_of(problem) else [DROP_HEIGHT])
    return simulate(problem, controller, reckless(problem), plant, DURATION, certificate.barrier)
