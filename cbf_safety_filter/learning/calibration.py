"""Sizing the band on held-out flights, and measuring how much it covers."""

import math
from collections.abc import Sequence

import numpy as np

from ..core.arrays import Array
from ..core.ensemble import Ensemble
from ..core.problem import Confidence
from .labels import Labels

FLIGHT_CONFIDENCE = 0.95  # that the band suffices for the next flight, given enough flights
_SMALLEST_FLOOR = 1e-9


def conformal_floor(errors: Sequence[Array], confidence: Confidence) -> Array:
    """The error floor, from each flight's held-out errors (N, rows).

    Rows of one flight are not exchangeable, but flights are. So each flight is scored by the
    band it would need, and the conformal quantile is taken over flights: up to 38 of them,
    that is the worst one. The next flight is worse than all K with probability 1 / (K + 1),
    so the band is widened by a further 1 / K.
    """
    shape = np.maximum(rms(np.concatenate(errors), axis=0), _SMALLEST_FLOOR)
    needs = sorted(
        np.quantile(np.linalg.norm(flight / shape, axis=1), confidence.coverage, method="higher")
        for flight in errors
    )
    rank = min(math.ceil((len(needs) + 1) * FLIGHT_CONFIDENCE), len(needs))
    band = needs[rank - 1] * (1 + 1 / len(needs))
    return np.maximum(shape * band / confidence.s, _SMALLEST_FLOOR)


def member_residuals(ensemble: Ensemble, labels: Labels) -> Array:
    """Each member's prediction of the labels, shape (M, N, rows)."""
    return np.einsum("mnrc,nc->mnr", ensemble.predict(labels.x), labels.lifted)


def band_check(ensemble: Ensemble, labels: Labels, s: float) -> tuple[Array, float, float]:
    """The mean's errors, the share of them inside the band, and the band's mean half-width.

    The band is an ellipsoid in x'. Inside it, hdot is within s sigma for every barrier.
    """
    members = member_residuals(ensemble, labels)
    mean = members.mean(axis=0)
    covariance = np.einsum("mnr,mnq->nrq", members - mean, members - mean) / (len(members) - 1)
    covariance += np.diag(ensemble.floor**2)
    errors = labels.residual - mean
    whitened = np.linalg.solve(covariance, errors[:, :, None])[:, :, 0]
    inside = np.einsum("nr,nr->n", errors, whitened) <= s**2
    return errors, float(inside.mean()), s * float(np.sqrt(np.einsum("nrr->nr", covariance)).mean())


def rms(values: Array, axis: int | None = None) -> Array:
    return np.sqrt(np.mean(values**2, axis=axis))
