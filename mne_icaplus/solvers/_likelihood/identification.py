"""Which components the data determine, and the likelihood restricted to those."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._base import Array, threaded
from .._descent import Objective, Point
from .._linalg import largest, square_lengths
from .moments import TanhMoments

#: A component with less interference correlates at 0.99 between fits of the same data.
#: The components that a fit finds in Gaussian noise have about 0.2.
MAX_INTERFERENCE = 0.03
_N_SEGMENTS = 32


def interference(samples: Array, unmixing: Array, moments: TanhMoments) -> Array:
    """Estimate each component's interference-to-signal ratio from sampling error.

    This is the asymptotic variance of Miettinen, Nordhausen and Taskinen (2018), summed
    over the other components. With φ(y) = tanh y - c y uncorrelated with y,

        ISR_i = Σ_j Var[mean of φ(y_i) y_j] / (E[φ'(y_i)]² E[y_i²] E[y_j²]).

    The variance is taken across consecutive segments, so it holds for filtered data too.

    Parameters
    ----------
    samples : ndarray, shape (n_samples, n_components)
        White samples, in the order of time.
    unmixing : ndarray, shape (n_components, n_components)
    moments : TanhMoments
        Of those sources, to order 1.
    """
    assert moments.square is not None
    variances = square_lengths(unmixing)
    slopes = moments.cross.diagonal() / variances
    segments = np.array_split(samples, _N_SEGMENTS)

    def squared_sums(index: int) -> Array:
        sources = segments[index].astype(np.float32) @ unmixing.T.astype(np.float32)
        scores = np.tanh(sources) - slopes.astype(np.float32) * sources
        sums = scores.T @ sources
        np.fill_diagonal(sums, 0)
        return sums**2 @ (1 / variances)

    with threaded() as team:
        noise = np.sum(team.map(squared_sums, _N_SEGMENTS), axis=0) / len(samples) ** 2
    with np.errstate(divide="ignore", invalid="ignore"):
        return noise / (variances * (1 - moments.square - slopes) ** 2)


class Restricted:
    """An objective in which no two unidentified components move against each other."""

    def __init__(self, objective: Objective, identified: Array) -> None:
        self._objective, self.move = objective, objective.move
        self._free = (
            identified[:, None] | identified | np.eye(len(identified), dtype=bool)
        )

    def evaluate(self, matrix: Array, *, curvature: bool) -> Point:
        """Return the point, with zeros for the entries of the gradient that are held."""
        return self._masked(self._objective.evaluate(matrix, curvature=curvature))

    def adapt(self, point: Point) -> Point:
        """Let the objective change its densities."""
        return self._masked(self._objective.adapt(point))

    def _masked(self, point: Point) -> Point:
        gradient = point.gradient * self._free
        return replace(point, gradient=gradient, gradient_norm=largest(gradient))
