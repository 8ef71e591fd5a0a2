"""Matrix and elementwise functions that several solvers share."""

from __future__ import annotations

import platform
from functools import cache

import numpy as np

from .._base import Array, Workspace


def inverse_sqrt(matrix: Array) -> Array:
    """Return the symmetric inverse square root of a positive definite matrix."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors / np.sqrt(values)) @ vectors.T


def nearest_orthogonal(matrix: Array) -> Array:
    """Return ``(M M')^(-1/2) M``, which a singular matrix does not upset."""
    left, _, right = np.linalg.svd(matrix, full_matrices=False)
    return left @ right


def rotate(matrix: Array, skew: Array) -> Array:
    """Rotate the rows by the Cayley transform, which is exp(skew) to second order."""
    half = skew / 2
    return np.linalg.solve(np.eye(len(skew)) - half, matrix + half @ matrix)


def advance(matrix: Array, step: Array) -> Array:
    """Apply exp(step) to second order, so that a rotation keeps the scale."""
    return matrix + step @ (matrix + step @ matrix / 2)


def square_lengths(matrix: Array) -> Array:
    """Return the sum of the squares in each row."""
    return np.einsum("ij,ij->i", matrix, matrix)


def unit_rows(matrix: Array) -> Array:
    """Scale each row to length 1."""
    return matrix / np.sqrt(square_lengths(matrix))[:, None]


def quantise(matrix: Array) -> Array:
    """Round to float32 and to 24 binary places, so that ``M @ M.T`` is exact."""
    return (np.rint(matrix * 2**24) / 2**24).astype(np.float32).astype(float)


def random_rotation(size: int, rng: np.random.Generator) -> Array:
    """Draw an orthogonal matrix uniformly."""
    return nearest_orthogonal(rng.standard_normal((size, size)))


def largest(array: Array) -> float:
    """Return the largest absolute entry: the norm in which tolerances are given."""
    return float(np.abs(array).max(initial=0.0))


# 1 + |tanh| is at most 2, so this many factors stay far inside float32's range.
_FACTORS = 32


@cache
def _exp_is_faster(dtype: np.dtype) -> bool:
    """Decide from the instruction set: a timing could differ from run to run."""
    if platform.machine().lower() not in ("x86_64", "amd64"):
        return False
    if dtype == np.float64 or not hasattr(np.lib, "introspect"):
        return True
    loops = np.lib.introspect.opt_func_info("^tanh$", "float32").get("tanh", {})
    target = str(loops.get("ff", {}).get("current"))
    # Without AVX-512, NumPy's tanh waits on table look-ups.
    return "AVX512" not in target and "X86_V4" not in target


def tanh(values: Array, out: Array) -> Array:
    """Write the hyperbolic tangent of ``values`` to ``out``."""
    if not _exp_is_faster(values.dtype):
        return np.tanh(values, out=out)
    np.multiply(values, -2, out=out)
    with np.errstate(over="ignore", under="ignore"):  # 2 / inf is the right limit
        np.exp(out, out=out)
        out += 1
        np.divide(2, out, out=out)
    out -= 1
    return out


def log_cosh_totals(values: Array, tangents: Array, work: Workspace) -> Array:
    """Sum ``log cosh y = |y| - log(1 + |tanh y|)`` down each column."""
    scratch = work.buffer("scratch", values.shape[1])
    totals = work.total(np.abs(values, out=scratch)).astype(np.float64)
    np.abs(tangents, out=scratch)
    scratch += 1
    return totals - log_totals(scratch, _FACTORS)


def log_totals(values: Array, n_factors: int) -> Array:
    """Sum the logarithms down each column, taking them of products of some rows."""
    n_rows, width = values.shape
    whole = n_rows - n_rows % n_factors
    products = np.multiply.reduce(values[:whole].reshape(n_factors, -1))
    factors = products.reshape(-1, width)
    if whole < n_rows:
        factors = np.vstack([factors, values[whole:]])
    return np.log(factors).sum(axis=0, dtype=np.float64)
