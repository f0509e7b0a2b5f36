import pytest

from benchmarks import faults
from cbf_safety_filter.flight.mission import MissionSettings
from cbf_safety_filter.flight.settings import FlightSettings
from cbf_safety_filter.flight.signals import Phase
from cbf_safety_filter.resources import config_path
from cbf_safety_filter.sim.policies import drop
from cbf_safety_filter.sim.whole_flight import WholeFlight


@pytest.fixture(scope="session")
def mission():
    return MissionSettings(certificate=str(config_path("crazyflie_sim.cert"))).load()


@pytest.fixture(scope="session")
def collection():
    return MissionSettings(problem=str(config_path("crazyflie_sim.yaml"))).load()


@pytest.fixture(scope="session")
def room():
    return faults.furnished_room()


@pytest.fixture(scope="session")
def handovers(mission, room):
    """A flight at the moment of handover under each shipped certificate. Fork it."""
    return {"height": faults.handed_over(mission, 0), "room": faults.handed_over(room, 0)}


@pytest.fixture
def in_room(handovers):
    return handovers["room"].fork()


@pytest.fixture
def at_height(handovers):
    return handovers["height"].fork()


@pytest.fixture
def simulation(mission):
    """Builds a flight of the shipped certificate, by default under the paper's drop."""

    def build(policy=None, mission=mission, settings=None, **options):
        settings = FlightSettings(**{"duration": 3.0, **(settings or {})})
        return WholeFlight(mission, policy or drop(mission.problem), settings, **options)

    return build


@pytest.fixture
def fly_to():
    """Takes off if the drone is at rest, and runs until the phase is reached."""

    def run(sim, phase):
        if sim.flight.phase.at_rest and phase is not Phase.GROUNDED:
            assert sim.run_until(lambda: sim.flight.takeoff(sim.scene.t) is None, 3.0)
        assert sim.run_until(lambda: sim.flight.phase is phase, 60.0), sim.flight.reason
        return sim

    return run


@pytest.fixture
def assert_landed():
    def check(sim, fault=None):
        truth = sim.scene.truth()
        assert sim.flight.phase is Phase.GROUNDED
        assert (sim.flight.fault and sim.flight.fault.name) == fault, sim.flight.reason
        assert truth.on_ground and not truth.motors_on and not truth.locked
        assert truth.touchdown_speed <= 1.0
        return truth

    return check
