"""Axes and signs that depend on the sources alone, not on how they were mixed."""

from __future__ import annotations

import numpy as np

from .._base import Array, Workspace, block_means

# Eigenvectors this close in eigenvalue would magnify rounding 100,000 times.
_TIE = 1e-5
_NO_SKEW = 1e-5


def _time_weights(n_samples: int) -> Array:
    """Return fixed irregular weights, with which no data share a symmetry."""
    return np.random.RandomState(0).uniform(-1, 1, n_samples)


def fobi_rotation(samples: Array, sphere: Array) -> Array:
    """Return the FOBI axes of ``samples @ sphere.T``, by falling kurtosis.

    Ties between eigenvalues, and the signs, are settled by weighting the
    samples in time, which no mixing of the channels can alter.
    """
    weights = _time_weights(len(samples))

    def fourth_moments(rows: slice, _: Workspace) -> list[Array]:
        white = sphere @ samples[rows].T
        pointer = white @ weights[rows]
        white *= np.sqrt(np.einsum("it,it->t", white, white))
        return [white @ white.T, pointer]

    moments, pointer = block_means(samples, fourth_moments)
    values, vectors = np.linalg.eigh(moments)
    values, axes = values[::-1], vectors.T[::-1].copy()
    breaks = np.flatnonzero(-np.diff(values) > _TIE * values[1:]) + 1
    for tied in np.split(np.arange(len(values)), breaks):
        if len(tied) > 1:
            turn = _weighted_axes(samples, axes[tied] @ sphere, weights)
            axes[tied] = turn @ axes[tied]
    return axes * np.where(axes @ pointer < 0, -1.0, 1.0)[:, None]


def _weighted_axes(samples: Array, unmixing: Array, weights: Array) -> Array:
    def kernel(rows: slice, _: Workspace) -> list[Array]:
        white = unmixing @ samples[rows].T
        return [(white * weights[rows]) @ white.T]

    return np.linalg.eigh(block_means(samples, kernel)[0])[1].T


def skew_signs(samples: Array, unmixing: Array) -> Array:
    """Return the sign that gives each source of white samples a positive skew."""
    weights = _time_weights(len(samples))
    unit = unmixing / np.linalg.norm(unmixing, axis=1, keepdims=True)

    def kernel(rows: slice, _: Workspace) -> list[Array]:
        sources = unit @ samples[rows].T
        return [np.einsum("it,it->i", sources**2, sources), sources @ weights[rows]]

    skewness, pointer = block_means(samples, kernel)
    return np.where(np.where(abs(skewness) > _NO_SKEW, skewness, pointer) < 0, -1, 1)
