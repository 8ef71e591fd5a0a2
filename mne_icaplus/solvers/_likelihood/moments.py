"""The pass over the samples that gives loss, gradient and Hessian terms together."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..._base import Array, Workspace, block_means
from .._compiled import processor_for
from .._problem import Level
from .._tanh import log_cosh_totals, tanh


class TanhMoments(NamedTuple):
    """Means over the samples of functions of the sources u, with t = tanh(u)."""

    log_cosh: Array  # E[log cosh u_i]
    cross: Array  # E[t_i u_j]
    square: Array | None = None  # E[t_i²]
    square_cross: Array | None = None  # E[t_i² u_j²]


def tanh_moments(level: Level, unmixing: Array, order: int) -> TanhMoments:
    """Make one pass; ``order`` 1 adds ``square``, and 2 ``square_cross`` too."""
    if not (processor := processor_for(level.samples, "tanh")):
        return _with_numpy(level, unmixing, order)
    projector = (unmixing @ level.frame).T
    cross, square_cross, (log_2_cosh, square) = processor.sweep(
        "tanh", level.samples, projector, order == 2
    )
    return TanhMoments(log_2_cosh - np.log(2), cross, *[square, square_cross][:order])


def _with_numpy(level: Level, unmixing: Array, order: int) -> TanhMoments:
    projector = level.projector(unmixing)

    def kernel(rows: slice, work: Workspace) -> list[Array]:
        sources = work.product(level.samples[rows], projector)
        tangents = tanh(sources, work.buffer("scores", len(unmixing)))
        sums = [log_cosh_totals(sources, tangents, work), work.cross(tangents, sources)]
        if order >= 1:
            sums.append(work.total(np.square(tangents, out=tangents)))
        if order >= 2:
            sums.append(work.cross(tangents, np.square(sources, out=sources)))
        return sums

    return TanhMoments(*block_means(level.samples, kernel))
