import functools
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from cbf_safety_filter import Certificate, Problem
from cbf_safety_filter.core.ensemble import Ensemble
from cbf_safety_filter.resources import config_path
from cbf_safety_filter.verification import verify

PROBLEMS = Path(__file__).parents[2] / "examples" / "problems"


@pytest.fixture(scope="session")
def case_path():
    return lambda name: PROBLEMS / f"{name}.yaml"


@pytest.fixture(scope="session")
def case(case_path):
    """An example problem, with any of its sections replaced."""

    def load(name, **sections):
        return Problem.from_dict({**Problem.load(case_path(name)).to_dict(), **sections})

    return load


@pytest.fixture(scope="session")
def verified(case):
    return functools.cache(lambda name: verify(case(name)))


@pytest.fixture(scope="session")
def shipped():
    return Certificate.load(config_path("crazyflie_sim.cert"))


@pytest.fixture(scope="session")
def random_ensemble():
    def build(random, states, inputs, rows, scale=1.0, members=3, width=6):
        sizes = [states, width, width, len(rows) * (1 + inputs)]
        weights = [random.normal(size=(members, *sizes[i : i + 2])) for i in range(3)]
        biases = [random.normal(size=(members, size)) for size in sizes[1:]]
        weights[-1], biases[-1] = weights[-1] * scale, biases[-1] * scale
        return Ensemble(rows, weights, biases, random.uniform(0, scale, len(rows)))

    return build


@pytest.fixture(scope="session")
def constant_model(shipped):
    """The shipped model's data, with members that each predict one constant acceleration."""

    def build(offsets, floor):
        count = len(offsets)
        weights = [np.zeros((count, 2, 1)), np.zeros((count, 1, 2))]
        biases = [np.zeros((count, 1)), np.column_stack([offsets, np.zeros(count)])]
        return replace(shipped.model, ensemble=Ensemble([1], weights, biases, [floor]))

    return build
