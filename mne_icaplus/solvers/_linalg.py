"""Small matrix functions that several solvers share."""

from __future__ import annotations

import numpy as np

from .._base import Array


def inverse_sqrt(matrix: Array) -> Array:
    """Return the symmetric inverse square root of a positive definite matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors / np.sqrt(values)) @ vectors.T


def nearest_orthogonal(matrix: Array) -> Array:
    """Return ``(M M')^(-1/2) M``, which a singular matrix does not upset."""
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right


def rotate(matrix: Array, skew: Array) -> Array:
    """Turn the rows by the Cayley transform, which is exp(skew) to second order."""
    half = skew / 2
    return np.linalg.solve(np.eye(len(skew)) - half, matrix + half @ matrix)


def advance(matrix: Array, step: Array) -> Array:
    """Apply exp(step) to second order, so that a turn does not stretch."""
    return matrix + step @ (matrix + step @ matrix / 2)


def square_lengths(matrix: Array) -> Array:
    """Return the sum of the squares in each row."""
    return np.einsum("ij,ij->i", matrix, matrix)


def unit_rows(matrix: Array) -> Array:
    """Scale each row to length 1."""
    return matrix / np.sqrt(square_lengths(matrix))[:, None]


def snapped(matrix: Array) -> Array:
    """Round to float32 and to 24 binary places, so that ``M @ M.T`` is exact."""
    return (np.rint(matrix * 2**24) / 2**24).astype(np.float32).astype(float)


def random_rotation(size: int, rng: np.random.Generator) -> Array:
    """Draw an orthogonal matrix uniformly."""
    return nearest_orthogonal(rng.standard_normal((size, size)))


def largest(array: Array) -> float:
    """Return the largest absolute entry: the norm in which tolerances are given."""
    return float(np.abs(array).max(initial=0.0))
