"""FOBI, JADE and k-JADE: the estimators built on fourth-order cumulants."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._base import Array, Workspace, block_means, check_count, require_memory
from ._canonical import fobi_rotation
from ._lbfgs import LBFGS, Point
from ._linalg import largest, rotate
from ._problem import Estimate, Monitor, Options, Problem

_GRID = 2**12
_MEMORY = 25


@dataclass(frozen=True)
class JadeOptions(Options):
    """``k`` keeps the cumulant matrices C(i, j) with ``|i - j| < k``."""

    k: int | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.k is not None:
            check_count("k", self.k)


def fit_fobi(problem: Problem, options: Options) -> Estimate:
    """Solve FOBI, which is one eigendecomposition and so has no gradient left."""
    rotation = fobi_rotation(problem.samples, problem.whitener)
    problem.monitor.record(0.0)
    return Estimate(rotation, 0.0, 1)


def fit_jade(problem: Problem, options: JadeOptions) -> Estimate:
    """Diagonalise the cumulant matrices jointly."""
    if options.k is None:
        axes, k = problem.orthogonal_start(), problem.size
    else:  # which pairs are neighbours is defined by FOBI's order
        axes, k = fobi_rotation(problem.samples, problem.whitener), options.k
    point = jade_rotation(
        problem.samples, axes, k, options.tol, options.budget, problem.monitor
    )
    return Estimate(point.matrix @ axes, point.gradient_norm, problem.monitor.n_iter)


def jade_rotation(
    samples: Array, axes: Array, k: int, tol: float, budget: int, monitor: Monitor
) -> Point:
    """Return the k-JADE rotation of the white samples ``samples @ axes.T``."""
    size = len(axes)
    pairs = [(i, j) for i in range(size) for j in range(i, min(size, i + k))]
    require_memory(
        4 * 8 * len(pairs) * size**2,
        f"JADE's {len(pairs)} cumulant matrices of {size} components",
        "Give a small k (k=1 keeps one matrix for each component), or fewer "
        "n_components.",
    )
    cumulants = _cumulant_matrices(samples, axes, pairs)
    lbfgs = LBFGS(size**2, monitor, budget, _MEMORY)
    # As with the samples in other methods, the search itself sees a grid.
    rounded = _OffDiagonalLoss(np.rint(cumulants * _GRID) / _GRID)
    rotation = lbfgs.minimise(rounded, np.eye(size), max(tol, 1e-4)).matrix
    return lbfgs.minimise(_OffDiagonalLoss(cumulants), rotation, tol)


def _cumulant_matrices(
    samples: Array, axes: Array, pairs: list[tuple[int, int]]
) -> Array:
    size = len(axes)
    cumulants = np.empty((len(pairs), size, size))
    batch = max(1, 2**17 // size**2)
    for first in range(0, len(pairs), batch):

        def kernel(rows: slice, work: Workspace, first: int = first) -> list[Array]:
            white = axes @ samples[rows].T
            chosen = pairs[first : first + batch]
            return [(white * (white[i] * white[j])) @ white.T for i, j in chosen]

        cumulants[first : first + batch] = block_means(samples, kernel)
    for matrix, (i, j) in zip(cumulants, pairs, strict=True):
        matrix[i, j] -= 1
        matrix[j, i] -= 1
        if i == j:
            matrix -= np.eye(size)
        else:
            matrix *= np.sqrt(2)  # it stands for C(j, i) too
    return cumulants


class _OffDiagonalLoss:
    """Minus half the sum of the squared diagonals of rotated matrices."""

    def __init__(self, matrices: Array) -> None:
        self._matrices = matrices

    def evaluate(self, matrix: Array, *, curvature: bool) -> Point:
        turned = matrix @ self._matrices @ matrix.T
        diagonals = np.einsum("kii->ki", turned)
        fixed_point_terms = np.einsum("ki,kij->ij", diagonals, turned)
        gradient = fixed_point_terms.T - fixed_point_terms
        gram = diagonals.T @ diagonals
        contrast = np.add.outer(gram.diagonal(), gram.diagonal()) - 2 * gram
        coupling = 4 * np.einsum("kij,kij->ij", turned, turned)
        scale = contrast + coupling + np.finfo(float).tiny
        derivative = np.maximum(contrast - coupling, 0.05 * scale)
        loss = -float(np.trace(gram)) / 2
        return Point(
            matrix,
            loss,
            10 * len(matrix) * float(np.finfo(float).eps) * abs(loss),
            gradient,
            # Kurtoses span orders of magnitude, so each pair is judged by its angle.
            largest(gradient / scale),
            lambda direction: direction / derivative,
        )

    def adapt(self, point: Point) -> Point:
        return point

    def move(self, matrix: Array, step: Array) -> Array:
        return rotate(matrix, step)
