"""Axes and signs that depend on the sources alone, not on how they were mixed."""

from __future__ import annotations

import numpy as np

from .._base import Array, Workspace, block_means
from ._linalg import nearest_orthogonal

# Eigenvectors this close in eigenvalue would magnify rounding 100,000 times.
_TIE_TOLERANCE = 1e-5
_NO_SKEW = 1e-5
_BLEND_WIDTH = 0.15  # of the eigenvalues' sampling error


def _time_weights(n_samples: int) -> Array:
    """Return fixed irregular weights, with which no data share a symmetry."""
    return np.random.RandomState(0).uniform(-1, 1, n_samples)


def fobi_rotation(samples: Array, sphering: Array) -> Array:
    """Return the FOBI axes of ``samples @ sphere.T``, by falling kurtosis.

    Ties between eigenvalues, and the signs, are settled by weighting the
    samples in time, which no mixing of the channels can alter.
    """
    weights = _time_weights(len(samples))
    values, axes = _fobi_axes(samples, sphering)
    direction = sphering @ (weights @ samples)
    breaks = np.flatnonzero(-np.diff(values) > _TIE_TOLERANCE * values[1:]) + 1
    for tied in np.split(np.arange(len(values)), breaks):
        if len(tied) > 1:
            turn = _weighted_axes(samples, axes[tied] @ sphering, weights)
            axes[tied] = turn @ axes[tied]
    return axes * np.where(axes @ direction < 0, -1.0, 1.0)[:, None]


def continuous_fobi_rotation(
    samples: Array, sphering: Array, directions: Array
) -> Array:
    """Return axes near FOBI's that change little when the samples change little.

    An eigenvector moves by the change in the matrix over the gap to the next
    eigenvalue. So each axis here is a blend of the eigenvectors whose eigenvalues the
    samples cannot tell from its own, and the ``reference_directions`` decide the blend.
    """
    values, axes = _fobi_axes(samples, sphering)
    size = len(values)
    width = _BLEND_WIDTH * size * np.sqrt(size / len(samples))
    similarity = 1 / (1 + (np.subtract.outer(values, values) / width) ** 4)
    return nearest_orthogonal(similarity * (directions @ axes.T)) @ axes


def reference_directions(samples: Array, sphering: Array) -> Array:
    """Return n unrelated directions of ``samples @ sphere.T``, chosen by time alone.

    The i-th is a sum of every n-th sample from sample i, with the fixed weights.
    """
    size = len(sphering)
    whole = len(samples) // size * size
    weights = _time_weights(whole).reshape(-1, size)
    sums = [
        (each[:whole].reshape(-1, size) * weights).sum(axis=0) for each in samples.T
    ]
    return (sphering @ sums).T


def _fobi_axes(samples: Array, sphering: Array) -> tuple[Array, Array]:
    def fourth_moments(rows: slice, _: Workspace) -> list[Array]:
        white = sphering @ samples[rows].T
        white *= np.sqrt(np.einsum("it,it->t", white, white))
        return [white @ white.T]

    values, vectors = np.linalg.eigh(block_means(samples, fourth_moments)[0])
    return values[::-1], vectors.T[::-1].copy()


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

    skewness, direction = block_means(samples, kernel)
    return np.where(np.where(abs(skewness) > _NO_SKEW, skewness, direction) < 0, -1, 1)
