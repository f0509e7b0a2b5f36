"""Families of problems that grow in one respect: the dimension, or the networks' width."""

from dataclasses import replace

import numpy as np

from cbf_safety_filter import Certificate, Model, Problem
from cbf_safety_filter.core.ensemble import Ensemble


def double_integrators(axes: int) -> Problem:
    """The Crazyflie's ellipse on each of `axes` axes, as one ellipsoid. Two is planar.yaml."""
    states = [name for axis in range(axes) for name in (f"p{axis}", f"v{axis}")]
    system = {
        "type": "equations",
        "states": states,
        "f": [rate for axis in range(axes) for rate in (f"v{axis}", "0")],
        "g": np.kron(np.eye(axes), [[0], [1]]).tolist(),
    }
    P = np.kron(np.eye(axes), [[2.25, 1.05], [1.05, 5.4]])
    return Problem.from_dict(
        {
            "system": system,
            "inputs": {"lower": [-0.8428] * axes, "upper": [0.8428] * axes},
            "barrier": {"type": "ellipsoid", "center": [0.0] * 2 * axes, "P": P},
        }
    )


def refitted(certificate: Certificate, width: int) -> Model:
    """The certificate's model at another width: random tanh layers, and a last layer fitted to it.

    So the function stays about the same, and only the networks' size changes.
    """
    model, random = certificate.model, np.random.default_rng(0)
    ensemble, (lower, upper) = model.ensemble, certificate.problem.bounds()
    count, size = ensemble.members, ensemble.n_states
    first = random.normal(size=(count, size, width)) / (upper - lower)[:, None]
    weights = [first, random.normal(size=(count, width, width)) / np.sqrt(width)]
    biases = list(random.normal(scale=0.5, size=(2, count, width)))
    biases[0] -= (lower + upper) / 2 @ first

    signal = states = random.uniform(lower, upper, (2000, size))
    for weight, bias in zip(weights, biases, strict=True):
        signal = np.tanh(signal @ weight + bias[:, None])
    signal = np.concatenate([signal, np.ones((count, len(states), 1))], axis=2)
    targets = ensemble.predict(states).reshape(count, len(states), -1)
    transposed = signal.swapaxes(1, 2)
    last = np.linalg.solve(transposed @ signal + np.eye(width + 1), transposed @ targets)
    wide = Ensemble(ensemble.rows, [*weights, last[:, :-1]], [*biases, last[:, -1]], ensemble.floor)
    return replace(model, ensemble=wide)
