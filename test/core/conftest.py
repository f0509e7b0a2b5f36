import sys
from pathlib import Path

import pytest

from cbf_safety_filter import Certificate, Problem
from cbf_safety_filter.cli.options import shipped_certificate
from cbf_safety_filter.resources import config_path

# For `benchmarks`. Appended, so that an installed wheel still wins over the checkout.
sys.path.append(str(Path(__file__).parents[2]))


@pytest.fixture(scope="session")
def certificate():
    return Certificate.load(shipped_certificate())


@pytest.fixture(scope="session")
def problem():
    return Problem.load(config_path("crazyflie_sim.yaml"))


@pytest.fixture(scope="session")
def fixtures():
    return Path(__file__).parents[1] / "fixtures"
