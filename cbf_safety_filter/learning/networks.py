"""Fitting the ensemble's networks, all at once. The only module that imports torch."""

import itertools
from collections.abc import Sequence

import numpy as np
import torch
from tqdm import trange

from ..core.arrays import Array
from .labels import Labels

STEPS = 1000  # fixed, so the cost does not grow with the data
BATCH = 256
LEARNING_RATE = 3e-3
WEIGHT_DECAY = 0.3


def fit_networks(
    data: Sequence[Labels], hidden: Sequence[int], seed: int, progress: bool
) -> tuple[list[Array], list[Array]]:
    """One control-affine tanh network per entry of `data`, in the layout of `Ensemble`."""
    pooled = Labels.join(data)
    x_mean, x_scale = pooled.x.mean(axis=0), _scale(pooled.x)
    u_mean, u_scale = pooled.u.mean(axis=0), _scale(pooled.u)
    y_scale = _scale(pooled.residual)
    inputs = np.column_stack([np.ones(len(pooled.u)), (pooled.u - u_mean) / u_scale])
    x, lifted, y = (
        torch.tensor(array, dtype=torch.float32)
        for array in ((pooled.x - x_mean) / x_scale, inputs, pooled.residual / y_scale)
    )
    members, rows, columns = len(data), y.shape[1], lifted.shape[1]
    counts = np.array([len(labels.x) for labels in data])[:, None]
    starts = np.cumsum(counts)[:, None] - counts

    rng = np.random.default_rng(seed)
    sizes = list(itertools.pairwise([x.shape[1], *hidden, rows * columns]))
    weights = [_parameter(rng.normal(0, (2 * a) ** -0.5, (members, a, b))) for a, b in sizes]
    biases = [_parameter(rng.normal(0, 0.1, (members, 1, b))) for _, b in sizes]
    optimiser = torch.optim.AdamW(weights + biases, LEARNING_RATE, weight_decay=WEIGHT_DECAY)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, STEPS)
    for _ in trange(STEPS, desc="training", disable=not progress, mininterval=0.5):
        picked = torch.from_numpy(starts + rng.integers(0, counts, (members, BATCH)))
        signal = x[picked]
        for weight, bias in zip(weights[:-1], biases[:-1], strict=True):
            signal = torch.tanh(torch.baddbmm(bias, signal, weight))
        table = torch.baddbmm(biases[-1], signal, weights[-1]).view(members, BATCH, rows, columns)
        predicted = (table * lifted[picked].unsqueeze(2)).sum(dim=3)
        optimiser.zero_grad()
        torch.nn.functional.smooth_l1_loss(predicted, y[picked], beta=2.0).backward()
        optimiser.step()
        schedule.step()

    # Fold the normalisation into the outer layers, so that inference works in SI units.
    raw_weights = [weight.detach().double().numpy() for weight in weights]
    raw_biases = [bias.detach().double().numpy()[:, 0] for bias in biases]
    raw_weights[0] = raw_weights[0] / x_scale[:, None]
    raw_biases[0] = raw_biases[0] - x_mean @ raw_weights[0]
    to_normalised = np.diag([1.0, *(1 / u_scale)])
    to_normalised[1:, 0] = -u_mean / u_scale
    output = np.kron(np.diag(y_scale), to_normalised)
    raw_weights[-1], raw_biases[-1] = raw_weights[-1] @ output, raw_biases[-1] @ output
    return raw_weights, raw_biases


def _parameter(values: Array) -> torch.Tensor:
    return torch.tensor(values, dtype=torch.float32, requires_grad=True)


def _scale(columns: Array) -> Array:
    spread = columns.std(axis=0)
    return np.where(spread > 1e-12, spread, 1.0)
