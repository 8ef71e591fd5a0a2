"""The likelihood as the flow sees it: on batches, and with densities that blend."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from ..._base import Array, Workspace, aligned_empty, block_means
from .._descent import Point
from .._flow import OPENING
from .._linalg import snapped, square_lengths
from .._problem import Level
from .._signs import Signs
from .._whitening import second_moments
from .moments import TanhMoments, tanh_moments
from .objective import Likelihood

# Every 8th sample from each of these. Neighbours merge into every 4th, and every 2nd.
_PHASES = (0, 4, 2, 6, 1, 5, 3, 7)
# A minibatch's error grows with the root of its components over its samples. A very
# small one also costs more in overhead than it saves.
_SAMPLES_PER_COMPONENT, _FEWEST_SAMPLES = 96, 8192
# Another order or unit changes a white sample by about 5e-15. A grid of this step for
# each entry hides that in 49 recordings of 50. A coarser one would show in the gradient.
_STEP_PER_ENTRY, _COARSEST_STEP = 2.5e-13, 2**-16
# A white sample is loud if its squared length is over 2 n + 16, as hardly any Gaussian is.
_LOUD = 2, 16
_RUN = 512  # samples, after which the phases shift, or mains could keep step with them


def count_batches(n_samples: int, size: int) -> int:
    """Return 1, 4 or 8. Two batches save no more than their noise costs."""
    most = n_samples / max(_SAMPLES_PER_COMPONENT * size, _FEWEST_SAMPLES)
    return max(count for count in (1, 4, 8) if count <= max(1, most))


def deal(samples: Array, count: int) -> tuple[Array, list[Array], Array]:
    """Return a float32 copy with the rows in batches, and a view of each part.

    Each batch takes every ``count``-th sample, and so holds most of what a recording
    says if it was sampled faster than its band needs. A few loud samples would upset
    the batch that got them, so they form one more part, which every step reads.

    The values lie on a fine grid, to be the same bits however the channels came.
    """
    times = np.arange(len(samples))
    shifts = np.random.RandomState(0).randint(count, size=len(samples) // _RUN + 1)
    homes = np.argsort([each for each in _PHASES if each < count])[
        (times + shifts[times // _RUN]) % count
    ]
    if count > 1:
        limit = _LOUD[0] * samples.shape[1] + _LOUD[1]
        homes[square_lengths(samples) > limit] = count
    places = np.empty_like(times)
    places[np.argsort(homes, kind="stable")] = times
    single = aligned_empty(samples.shape, np.float32)
    step = min(2 ** np.ceil(np.log2(_STEP_PER_ENTRY * samples.size)), _COARSEST_STEP)

    def kernel(rows: slice, _: Workspace) -> list[Array]:
        block = samples[rows] * (1 / step)
        np.multiply(np.rint(block, out=block), step, out=block)
        single[places[rows]] = block.astype(np.float32, order="C")
        return []

    block_means(samples, kernel)
    *batches, loud = np.split(
        single, np.bincount(homes, minlength=count).cumsum()[:count]
    )
    return single, batches, loud


class SmoothLikelihood:
    """A likelihood whose steps read one batch, and whose signs change gradually.

    The moments m at W are estimated from the batch b and the last exact reading, at
    W₀, as m(W₀) + m_b(W) - m_b(W₀): the variance reduction of Johnson and Zhang (2013).
    Its error vanishes as the flow comes to rest. Most of it comes from tanh's linear part,
    as a batch is not quite white, and that is known and taken out.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        batches: list[Array],
        loud: Array,
        signs: Signs | None,
        *,
        is_cautious: bool,
    ) -> None:
        self._likelihood, self._signs = likelihood, signs
        parts = [*batches, loud] if len(loud) else batches
        self._parts = [Level(each, np.eye(each.shape[1]), 0) for each in parts]
        self._shares = np.array([len(each) for each in parts]) / sum(map(len, parts))
        self._n_dealt = len(batches)
        if len(batches) > 1:
            covariances = np.array([second_moments(each) for each in batches])
            self._excess = covariances - covariances.mean(axis=0)
        self._is_cautious, self._n_steps = is_cautious, 0
        self._anchors: list[TanhMoments] = []
        self._exact: tuple[Array, TanhMoments] | None = None
        self._loss = 0.0
        self.lambda_min, self.n_batches = likelihood.lambda_min, len(batches)
        self.move = likelihood.move

    def evaluate(self, matrix: Array, *, curvature: bool) -> Point:
        """Return the point, after the signs have drifted by one step."""
        likelihood, unmixing = self._likelihood, self._likelihood.slope * matrix
        if curvature:
            self._anchors = [tanh_moments(each, unmixing, 2) for each in self._parts]
            moments = _mean(self._anchors, self._shares)
        else:
            moments = self._estimate(unmixing)
        if self._signs is not None:
            caution = self._is_cautious * max(0.0, 1 - self._n_steps / OPENING)
            self._signs.drift(likelihood.margin(matrix, moments), caution)
        self._n_steps += 1
        likelihood.lambda_min = self.lambda_min
        point = likelihood.point(matrix, moments, curvature)
        if curvature:
            # Losses are comparable only under the same signs, so add up such changes.
            if self._exact is not None:
                self._loss += point.loss - likelihood.point(*self._exact, False).loss
            self._exact = matrix, moments
        return replace(point, loss=self._loss)

    def _estimate(self, unmixing: Array) -> TanhMoments:
        if len(self._parts) == 1:
            return tanh_moments(self._parts[0], unmixing, 1)
        assert self._exact is not None
        dealt, width = self._n_dealt, self._n_dealt // self.n_batches
        batch = self._n_steps % self.n_batches * width + np.arange(width)
        read = [*batch, *range(dealt, len(self._parts))]
        weights = self._shares[read]
        weights[:width] *= self._shares[:dealt].sum() / weights[:width].sum()
        now = [tanh_moments(self._parts[each], unmixing, 1) for each in read]
        then = [self._anchors[each] for each in read]
        moments = _mean([self._exact[1], *now, *then], np.r_[1, weights, -weights])
        assert moments.square is not None
        # Coarsely rounded, so that these products are exact too.
        excess = np.rint(self._excess[batch].mean(axis=0) * 2**12) / 2**12
        here, there = (
            snapped(each @ excess) @ each.T
            for each in (unmixing, self._likelihood.slope * self._exact[0])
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
