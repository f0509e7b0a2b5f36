import pytest

from cbf_safety_filter import Certificate, Problem
from cbf_safety_filter.resources import config_path


@pytest.fixture(scope="session")
def lab():
    """The shipped certificate."""
    return Certificate.load(config_path("room_sim.cert"))


@pytest.fixture(scope="session")
def described(lab):
    """The shipped problem file's content, with other keys in `room` or other `inputs`."""

    def build(inputs=None, **room):
        data = lab.problem.to_dict()
        return data | {"room": data["room"] | room, "inputs": data["inputs"] | (inputs or {})}

    return build


@pytest.fixture(scope="session")
def refurnished(described):
    return lambda **changes: Problem.from_dict(described(**changes))
