"""The negative log-likelihood with the best densities: the mutual information."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._base import Array
from .._descent import Point
from .._likelihood.hessian import block_inverse
from .._linalg import advance, largest, unit_rows
from .._problem import Level
from .densities import Densities
from .passes import feature_means, score_moments

_QUADRATURE_NOISE = 1e-9  # the entropies are less exact than a float64 mean
# The roughness penalty starts with this weight, and falls tenfold in 16 steps.
_FIRST_SMOOTHING, _SMOOTHING_DECAY = 0.1, 0.866


class ProfileLikelihood:
    """The loss over matrices whose sources have unit variance.

    The densities are fitted anew at each point. They are at their optimum there,
    so that their own change adds nothing to the gradient. With ``anneal``, they start
    very smooth and sharpen with each evaluation, which avoids poor local optima.
    """

    n_batches = 1

    def __init__(
        self,
        level: Level,
        densities: Densities,
        lambda_min: float,
        *,
        anneal: bool = False,
    ) -> None:
        self._level, self._densities = level, densities
        self.lambda_min = lambda_min
        self._smoothing = _FIRST_SMOOTHING * anneal

    def evaluate(self, matrix: Array, *, curvature: bool) -> Point:
        """Return the loss, and E[ψ(y) y'] - I for ψ plus a multiple of y.

        That multiple holds the variance at 1, and so empties the diagonal.
        """
        level = self._level
        means = feature_means(level, matrix)
        self._densities.fit(means, len(level.samples), level.tol / 4, self._smoothing)
        self._smoothing *= _SMOOTHING_DECAY
        cross, *bends = score_moments(
            level, matrix, self._densities.exponents, curvature
        )
        stretch = cross.diagonal()[:, None] - 1
        gradient = cross - stretch * (matrix @ matrix.T)
        np.fill_diagonal(gradient, 0)
        loss = float(self._densities.entropies.sum() - np.linalg.slogdet(matrix)[1])
        noise = max(level.loss_noise, _QUADRATURE_NOISE)
        point = Point(matrix, loss, noise, gradient, largest(gradient))
        if not curvature:
            return point
        h = bends[0] - stretch
        return replace(
            point,
            precondition=block_inverse(h, self.lambda_min),
            gradient_noise=level.precision * largest(h) / 4,  # sharp densities
        )

    def adapt(self, point: Point) -> Point:
        """Change nothing, as the loss includes the choice of densities."""
        return point

    def move(self, matrix: Array, step: Array) -> Array:
        """Take a relative step, and return to unit variances."""
        return unit_rows(advance(matrix, step))
