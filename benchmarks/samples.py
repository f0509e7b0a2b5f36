"""Seeded filters and states, shared by the solver benchmark and the property tests."""

import itertools

import numpy as np

from cbf_safety_filter import SafetyFilter
from cbf_safety_filter.core.arrays import Array
from cbf_safety_filter.core.barriers import Ellipsoid
from cbf_safety_filter.core.class_k import ClassK
from cbf_safety_filter.core.condition import Condition
from cbf_safety_filter.core.ensemble import Ensemble
from cbf_safety_filter.core.inputs import InputSet
from cbf_safety_filter.formats.problem_file import system_from_dict


def random_ensemble(
    rng: np.random.Generator, axes: int, size: float, unit: float = 1.0
) -> Ensemble:
    """Five networks of two 32-wide layers for `axes` double integrators; outputs near `size`."""
    widths = list(itertools.pairwise([2 * axes, 32, 32, axes * (1 + axes)]))
    weights = [rng.normal(0, a**-0.5, (5, a, b)) for a, b in widths]
    biases = [rng.normal(0, 0.3, (5, b)) for _, b in widths]
    scale = size * np.tile([1.0] + [1 / unit] * axes, axes)
    weights[-1], biases[-1] = weights[-1] * scale, biases[-1] * scale
    return Ensemble(range(1, 2 * axes, 2), weights, biases, np.full(axes, size / 2))


def integrators(
    axes: int, ensemble: Ensemble | None, inputs: InputSet | None = None, unit: float = 1.0
) -> SafetyFilter:
    """`axes` double integrators in one tilted ellipsoid; an input of `unit` gives 1 m/s^2."""
    system = system_from_dict(
        {
            "type": "equations",
            "states": [f"{name}{axis}" for axis in range(axes) for name in "pv"],
            "f": [term for axis in range(axes) for term in (f"v{axis}", "0")],
            "g": np.kron(np.eye(axes), [[0.0], [1 / unit]]).tolist(),
        }
    )
    barrier = Ellipsoid(np.zeros(2 * axes), np.kron(np.eye(axes), [[2.25, 1.05], [1.05, 5.4]]))
    inputs = inputs or InputSet.box([-0.84 * unit] * axes, [0.84 * unit] * axes)
    return SafetyFilter(Condition(system, barrier, inputs, ensemble), ClassK.linear(2.0))


def calls(safe: SafetyFilter, count: int, seed: int = 0) -> list[tuple[Array, Array]]:
    """States in the set with inputs in the limits; the filter intervenes in every other one."""
    rng, condition = np.random.default_rng(seed), safe.condition
    box = condition.barrier.bounding_box()
    assert box is not None
    chosen: list[tuple[Array, Array]] = []
    while len(chosen) < count:
        x, wish = rng.uniform(*box), rng.uniform(condition.inputs.lower, condition.inputs.upper)
        wanted = "filtered" if len(chosen) % 2 else "passed"
        if condition.barrier.evaluate(x.tolist())[0] >= 0 and safe(x, wish).status == wanted:
            chosen.append((x, wish))
    return chosen
