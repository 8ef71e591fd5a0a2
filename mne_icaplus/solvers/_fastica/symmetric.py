"""Symmetric and squared symmetric FastICA: every component moves at once."""

from __future__ import annotations

import numpy as np

from .._blocks import Array
from .._linalg import largest, nearest_orthogonal
from .._problem import Estimate, Level, Problem
from .iteration import Iteration, best_of_starts, pull
from .options import SymmetricOptions

_MAX_DECORRELATIONS = 200


def _decorrelate_iteratively(matrix: Array) -> Array:
    """Apply eq. 26 of Hyvärinen (1999), which needs no decomposition."""
    rows = matrix / np.sqrt(np.linalg.norm(matrix @ matrix.T, 1))
    for _ in range(_MAX_DECORRELATIONS):
        overlap = rows @ rows.T
        rows = 1.5 * rows - 0.5 * overlap @ rows
        if largest(overlap - np.eye(len(rows))) < 1e-9:
            return rows
    return nearest_orthogonal(matrix)  # it is singular, and the iteration cannot end


def fit_symmetric(problem: Problem, options: SymmetricOptions) -> Estimate:
    """Maximise the sum of the contrasts' sizes, or of their squares."""
    nonlinearity = options.candidates()[0]
    is_iterative = options.decorrelation == "iterative"
    decorrelate = _decorrelate_iteratively if is_iterative else nearest_orthogonal

    def update(level: Level, rows: Array, step: float) -> tuple[float, Array]:
        found = pull(level, rows, nonlinearity, contrast=options.squared)
        weights = np.where(found.stiffness < 0, -1.0, 1.0)
        if found.contrast is not None:
            weights *= np.maximum(abs(found.contrast), np.finfo(float).eps)
        sideways = weights[:, None] * found.sideways
        scale = abs(weights) * found.scale
        within = sideways @ rows.T
        norm = max(
            largest((within - within.T) / np.add.outer(scale, scale)),
            largest((sideways - within @ rows) / scale[:, None]),
        )
        # Rows keep their lengths of eq. 20, which the fixed points depend on.
        forward = (weights * found.stiffness)[:, None] * rows
        return norm, decorrelate(forward + step * sideways)

    def fit(problem: Problem, start: Array) -> Estimate:
        state = Iteration(start[: options.n_rows(problem.size)], problem, options)
        for level in problem.levels(options.tol):
            state.run(level, update)
        details = {"step": state.step}
        return Estimate(state.rows, state.gradient_norm, state.n_iter, details)

    return best_of_starts(problem, options, fit)
