"""Predict channels from the others, by their covariance."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._base import Array

# Each channel is taken to have this share of the median one's power as noise of its
# own, so that data of reduced rank, or few samples, give moderate weights.
_OWN_NOISE = 0.01
_BLIND = 100  # times all the power


class Predictor:
    r"""The best linear prediction of any channels from the rest (kriging).

    With the precision matrix :math:`P = C^{-1}`, what the rest cannot predict of the
    channels :math:`B` is :math:`P_{BB}^{-1} P_B x`. Potentials are known only up to their
    reference, so for them :math:`P` becomes :math:`P - P 1 1^T P / 1^T P 1`: the weights
    then sum to one, and the residual is the same under any reference, even an average
    that has spread a fault to every channel. It is likewise blind to the orthonormal
    ``vectors`` that projectors have taken out.
    """

    def __init__(
        self, covariance: Array, has_reference: bool, vectors: Array | None = None
    ) -> None:
        powers = covariance.diagonal()
        if has_reference:  # a channel's own power would depend on the reference
            powers = np.median(squared_distances(covariance), axis=1) / 2
        ridge = _OWN_NOISE * np.median(powers) + 1e-9 * covariance.diagonal()
        if vectors is not None:
            covariance = (
                covariance + _BLIND * np.trace(covariance) * vectors @ vectors.T
            )
        self.precision = np.linalg.inv(covariance + np.diag(ridge.clip(1e-30)))
        if has_reference:
            sums = self.precision.sum(axis=1)
            self.precision -= np.outer(sums, sums) / sums.sum()

    def residuals(self) -> Array:
        """Return the matrix that gives each channel less its prediction from all others."""
        return self.precision / self.precision.diagonal()[:, None]

    def weights(self, rows: Sequence[int] | Array) -> Array:
        """Return ``(len(rows), n_channels)``, which predicts the rows from the rest."""
        own = self.precision[rows]
        weights = -np.linalg.solve(own[:, rows], own)
        weights[:, rows] = 0
        return weights


def squared_distances(covariance: Array) -> Array:
    """Return the variance of each difference of two channels: the electrical distance."""
    powers = covariance.diagonal()
    return (powers[:, None] + powers - 2 * covariance).clip(0)
