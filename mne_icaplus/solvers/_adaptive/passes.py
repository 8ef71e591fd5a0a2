"""The two passes of an iteration: for the densities, and then for the gradient."""

from __future__ import annotations

import numpy as np

from ..._base import Array, Workspace, block_means
from .._compiled import processor_for
from .._problem import Level
from .._tanh import log_totals
from .densities import CENTRES, WIDTHS


def feature_means(level: Level, unmixing: Array) -> Array:
    """Return E[φ_k(y_i)], of shape ``(n_sources, n_features)``."""
    if processor := processor_for(level.samples, "features"):
        projector = (unmixing @ level.frame).T
        terms = _terms(np.zeros((len(unmixing), len(CENTRES))))
        return processor.sweep("features", level.samples, projector, terms=terms)[2].T
    projector = level.projector(unmixing)
    # No square exceeds the number of samples, so these products stay in range.
    n_factors = 4 if level.samples.dtype == np.float32 else 16

    def kernel(rows: slice, work: Workspace) -> list[Array]:
        sources = work.product(level.samples[rows], projector)
        spread = work.buffer("spare", len(unmixing))
        sums = []
        for centre, width in zip(CENTRES.tolist(), WIDTHS.tolist(), strict=True):
            np.square(np.subtract(sources, centre, out=spread), out=spread)
            spread += width**2
            sums.append(log_totals(spread, n_factors))
        return [np.transpose(sums)]

    return block_means(level.samples, kernel)[0]


def score_moments(
    level: Level, unmixing: Array, exponents: Array, curvature: bool
) -> list[Array]:
    """Return E[ψ_i y_j] and, with ``curvature``, E[ψ'_i y_j²]; ψ is Σ θ_k φ_k'."""
    if processor := processor_for(level.samples, "learnt"):
        projector = (unmixing @ level.frame).T
        means = processor.sweep(
            "learnt", level.samples, projector, curvature, _terms(2 * exponents)
        )
        return list(means[: 1 + curvature])
    projector = level.projector(unmixing)
    weights = (2 * exponents.T).astype(level.samples.dtype, order="C")

    def kernel(rows: slice, work: Workspace) -> list[Array]:
        sources = work.product(level.samples[rows], projector)
        scores, bends, offset, spread, term = (
            work.buffer(name, len(unmixing))
            for name in ("scores", "bends", "offset", "spare", "term")
        )
        scores[:] = bends[:] = 0
        for centre, width, weight in zip(
            CENTRES.tolist(), WIDTHS.tolist(), weights, strict=True
        ):
            np.square(np.subtract(sources, centre, out=offset), out=spread)
            spread += width**2
            np.divide(weight, spread, out=term)
            scores += np.multiply(offset, term, out=offset)
            if curvature:
                bends -= term
                term *= 2 * width**2
                bends += np.divide(term, spread, out=term)
        sums = [work.cross(scores, sources)]
        if curvature:
            sums.append(work.cross(bends, np.square(sources, out=sources)))
        return sums

    return block_means(level.samples, kernel)


def _terms(weights: Array) -> Array:
    """Return the centre, squared width and weight of each feature for each source."""
    rows = np.broadcast_arrays(CENTRES[:, None], WIDTHS[:, None] ** 2, weights.T)
    return np.stack(rows, axis=1)
