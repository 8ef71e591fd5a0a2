"""The likelihood during the warm-up: on minibatches, with signs that change gradually."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._base import Array, Workspace, aligned_empty, block_means
from .._lbfgs import Point
from .._linalg import quantise, square_lengths
from .._problem import Level
from .._signs import Signs
from .._warm_up import REGULARISATION_STEPS
from .._whitening import second_moments
from .objective import Likelihood, TanhMoments, tanh_moments

# Every 8th sample from each of these. Neighbours merge into every 4th, and every 2nd.
_PHASES = (0, 4, 2, 6, 1, 5, 3, 7)
# A minibatch's error grows with the root of its components over its samples. A very
# small one also costs more in overhead than it saves.
_SAMPLES_PER_COMPONENT, _FEWEST_SAMPLES = 96, 8192
# Another order or unit changes a white sample by about 5e-15. A grid of this step for
# each entry hides that in 49 recordings of 50. A coarser one would show in the gradient.
_STEP_PER_ENTRY, _COARSEST_STEP = 2.5e-13, 2**-16
# An outlier is a white sample whose squared norm is over 2 n + 16, as no Gaussian one is.
_OUTLIER_NORM = 2, 16
# The phases shift after this many samples, or line noise could alias into a batch.
_PHASE_PERIOD = 512


def count_batches(n_samples: int, size: int) -> int:
    """Return 1, 4 or 8. Two batches save no more than their noise costs."""
    most = n_samples / max(_SAMPLES_PER_COMPONENT * size, _FEWEST_SAMPLES)
    return max(count for count in (1, 4, 8) if count <= max(1, most))


def split_minibatches(samples: Array, count: int) -> tuple[Array, list[Array], Array]:
    """Return a float32 copy with the rows in batches, and a view of each part.

    Each batch takes every ``count``-th sample, and so holds most of what a recording
    says if it was sampled faster than its band needs. A few outliers would bias
    the batch that got them, so they form one more part, which every step reads.

    The values lie on a fine grid, to be the same bits however the channels came.
    """
    times = np.arange(len(samples))
    shifts = np.random.RandomState(0).randint(
        count, size=len(samples) // _PHASE_PERIOD + 1
    )
    batch_of = np.argsort([each for each in _PHASES if each < count])[
        (times + shifts[times // _PHASE_PERIOD]) % count
    ]
    if count > 1:
        limit = _OUTLIER_NORM[0] * samples.shape[1] + _OUTLIER_NORM[1]
        batch_of[square_lengths(samples) > limit] = count
    positions = np.empty_like(times)
    positions[np.argsort(batch_of, kind="stable")] = times
    single = aligned_empty(samples.shape, np.float32)
    step = min(2 ** np.ceil(np.log2(_STEP_PER_ENTRY * samples.size)), _COARSEST_STEP)

    def kernel(rows: slice, _: Workspace) -> list[Array]:
        block = samples[rows] * (1 / step)
        np.multiply(np.rint(block, out=block), step, out=block)
        single[positions[rows]] = block.astype(np.float32, order="C")
        return []

    block_means(samples, kernel)
    *batches, outliers = np.split(
        single, np.bincount(batch_of, minlength=count).cumsum()[:count]
    )
    return single, batches, outliers


class MinibatchLikelihood:
    """A likelihood whose steps read one batch, and whose signs change gradually.

    The moments m at W are estimated from the batch b and the last exact evaluation, at
    W₀, as m(W₀) + m_b(W) - m_b(W₀): the variance reduction of Johnson and Zhang (2013).
    Its error vanishes as the steps shrink. Most of it comes from tanh's linear part,
    as a batch is not quite white, and that is known and taken out.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        batches: list[Array],
        outliers: Array,
        signs: Signs | None,
        *,
        is_cautious: bool,
    ) -> None:
        self._likelihood, self._signs = likelihood, signs
        parts = [*batches, outliers] if len(outliers) else batches
        self._parts = [Level(each, np.eye(each.shape[1]), 0) for each in parts]
        self._shares = np.array([len(each) for each in parts]) / sum(map(len, parts))
        self._n_parts = len(batches)
        if len(batches) > 1:
            covariances = np.array([second_moments(each) for each in batches])
            self._excess = covariances - covariances.mean(axis=0)
        self._is_cautious, self._n_steps = is_cautious, 0
        self._snapshots: list[TanhMoments] = []
        self._snapshot: tuple[Array, TanhMoments] | None = None
        self._loss = 0.0
        self.lambda_min, self.n_batches = likelihood.lambda_min, len(batches)
        self.move = likelihood.move

    def evaluate(self, matrix: Array, *, curvature: bool) -> Point:
        """Return the point, after the signs have drifted by one step."""
        likelihood, unmixing = self._likelihood, self._likelihood.slope * matrix
        if curvature:
            self._snapshots = [tanh_moments(each, unmixing, 2) for each in self._parts]
            moments = _mean(self._snapshots, self._shares)
        else:
            moments = self._estimate(unmixing)
        if self._signs is not None:
            caution = self._is_cautious * max(
                0.0, 1 - self._n_steps / REGULARISATION_STEPS
            )
            self._signs.drift(likelihood.margin(matrix, moments), caution)
        self._n_steps += 1
        likelihood.lambda_min = self.lambda_min
        point = likelihood.point(matrix, moments, curvature)
        if curvature:
            # Losses are comparable only under the same signs, so add up such changes.
            if self._snapshot is not None:
                self._loss += point.loss - likelihood.point(*self._snapshot, False).loss
            self._snapshot = matrix, moments
        return replace(point, loss=self._loss)

    def _estimate(self, unmixing: Array) -> TanhMoments:
        if len(self._parts) == 1:
            return tanh_moments(self._parts[0], unmixing, 1)
        assert self._snapshot is not None
        n_parts, width = self._n_parts, self._n_parts // self.n_batches
        batch = self._n_steps % self.n_batches * width + np.arange(width)
        read = [*batch, *range(n_parts, len(self._parts))]
        weights = self._shares[read]
        weights[:width] *= self._shares[:n_parts].sum() / weights[:width].sum()
        now = [tanh_moments(self._parts[each], unmixing, 1) for each in read]
        then = [self._snapshots[each] for each in read]
        moments = _mean([self._snapshot[1], *now, *then], np.r_[1, weights, -weights])
        assert moments.square is not None
        # Coarsely rounded, so that these products are exact too.
        excess = np.rint(self._excess[batch].mean(axis=0) * 2**12) / 2**12
        here, there = (
            quantise(each @ excess) @ each.T
            for each in (unmixing, self._likelihood.slope * self._snapshot[0])
        )
        linear = (1 - moments.square)[:, None] * (here - there)
        return moments._replace(cross=moments.cross - linear)


def _mean(terms: list[TanhMoments], weights: Array) -> TanhMoments:
    """Average the moments that all the terms have."""
    return TanhMoments(
        *(
            np.average(field, axis=0, weights=weights)
            for field in zip(*terms, strict=True)
            if all(each is not None for each in field)
        )
    )
