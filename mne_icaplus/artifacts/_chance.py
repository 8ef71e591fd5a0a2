"""Keep, of an average over events, only what stands above chance."""

from __future__ import annotations

import numpy as np

from .._base import Array
from ..recording import whitening_matrices
from ..solvers import garrote_gain


def above_chance(background: Array, estimate: Array, chance: Array) -> Array:
    """Shrink the singular values of an estimate by the largest that chance gave.

    Parameters
    ----------
    background : ndarray, shape (n_channels, n_channels)
        The covariance against which every direction is given the same weight.
    estimate : ndarray, shape (n_channels, n_terms)
        What was found to be locked to the events.
    chance : ndarray, shape (n_channels, n_terms)
        The same computation with the locking destroyed.

    Returns
    -------
    kept : ndarray, shape (n_channels, n_terms)
        It lies in the span of the background, so the reference holds.
    """
    whitener, colourer = whitening_matrices(background)
    if not len(whitener) or not estimate.size:
        return np.zeros_like(estimate)
    left, strengths, right = np.linalg.svd(whitener @ estimate, full_matrices=False)
    # The root gives the least squared error: signal and noise add in power.
    threshold = float(np.linalg.norm(whitener @ chance, 2))
    strengths *= np.sqrt(garrote_gain(strengths, threshold))
    return colourer @ (left * strengths) @ right
