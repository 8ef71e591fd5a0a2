"""Detect bursts against the calm covariance, and subtract them by a Wiener filter."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ..._base import Array
from ...recording import safe_divide
from .._subtraction import OutputBuffer
from ._frames import CosineFrames, Reader

# Movements, alpha and muscle. Alpha comes in bursts of its own, so its band finds none.
_EDGES_HZ, _SEARCHED = (0, 7.5, 14.5, 40), (0, 2)
# Diagonal loadings, as shares of the mean power. To be detected, a burst must be large as
# well as unusual. To be subtracted, it is told from the brain as finely as can be.
_DETECTION_LOADING, _LOADING = 1.0, 0.003
_EDGE = 0.4  # of the threshold's power: enough in the frame next to a burst
_PATTERN = 3.0  # times the calm frames' largest eigenvalue: the least for a topography
_OVERSUBTRACTION = 1.5  # one frame's variance exceeds the calm one by chance
_CALM = 2.0  # times the usual power: a louder frame is left out of the calm covariance
_MOST_DIMENSIONS = (
    0.5  # of the rank: a burst that fills more leaves little of the brain
)
_PROTECTION = 1e4  # times the power of all channels, for a topography that is to stay
_FEWEST_FRAMES, _MOST_FRAMES = 12, 500  # for the calm covariance
_RANK_FLOOR = 1e-6  # of the largest variance


def schatten_norm(frames: Array) -> Array:
    """Return nearly the largest eigenvalue of each frame's covariance, but far sooner.

    For ``(n_frames, n_rows, n)``, it is the 8-norm of the eigenvalues of ``X X' / n``.
    """
    turned = frames.transpose(0, 2, 1)
    gram = frames @ turned if frames.shape[1] < frames.shape[2] else turned @ frames
    traces = np.trace(gram, axis1=1, axis2=2) + 1e-30
    gram /= traces[:, None, None]
    for _ in range(2):
        gram = gram @ gram
    return np.sum(gram**2, axis=(1, 2)) ** 0.125 * traces / max(1, frames.shape[2])


def principal_axes(signals: Array, least: float) -> tuple[Array, Array]:
    """Return the eigenvalues of ``X X'`` above ``least``, and their eigenvectors."""
    is_wide = len(signals) <= signals.shape[1]
    values, vectors = np.linalg.eigh(
        signals @ signals.T if is_wide else signals.T @ signals
    )
    values, vectors = values[values > least], vectors[:, values > least]
    return values, vectors if is_wide else signals @ vectors / np.sqrt(values)


def wiener_matrix(
    frame: Array, patterns: Array, whitener: Array
) -> tuple[Array, Array]:
    """Return ``A, W``, such that ``A W X`` estimates a burst with these topographies.

    The burst is read along its topographies by an LCMV filter. Where those sources have
    ``λ`` times the calm variance, ``1 - 1.5 / λ`` of them is the burst.

    Parameters
    ----------
    frame : ndarray, shape (n_channels, n)
        One band of one frame, ``X``.
    patterns : ndarray, shape (n_channels, n_patterns)
    whitener : ndarray, shape (n_channels, n_channels)
        Of the calm covariance in that band.
    """
    white = whitener @ patterns
    lengths, turn = principal_axes(white.T, 0)
    turn = (turn / np.sqrt(lengths))[:, lengths > _RANK_FLOOR * lengths[-1]]
    filters = (white @ turn).T @ whitener
    values, axes = principal_axes(
        filters @ frame / frame.shape[1] ** 0.5, _OVERSUBTRACTION
    )
    return patterns @ turn @ axes * (1 - _OVERSUBTRACTION / values), axes.T @ filters


def _whitener(
    covariance: Array, loading: float, protected: Array
) -> tuple[Array, Array]:
    """Return a whitener that all but ignores some topographies, and its inverse."""
    power = np.trace(covariance) + 1e-30
    covariance = covariance + _PROTECTION * power * protected @ protected.T
    values, vectors = np.linalg.eigh(covariance)
    roots = np.sqrt(values.clip(0) + loading * power / len(values))
    return (vectors / roots).T, vectors * roots


def _bands(frames: CosineFrames) -> list[slice]:
    return [slice(*pair) for pair in pairwise(np.searchsorted(frames.hertz, _EDGES_HZ))]


def _usual(values: Array) -> Array:
    """Return each column's median, or less if the bursts cover half of the frames."""
    calm, median = np.percentile(values, [20, 50], axis=0)
    return np.minimum(median, 2 * calm) + 1e-30


@dataclass(frozen=True, eq=False)
class BurstFilter:
    """The calm covariance of each band, and how far above it a burst lies."""

    covariances: Array  # (n_bands, n_channels, n_channels), for each coefficient
    protected: Array  # (n_channels, n): artifacts that the user keeps, at length 1
    thresholds: Array  # for the detection, in each band that is searched
    floors: Array  # for the topographies, likewise
    most_patterns: int

    @cached_property
    def _detectors(self) -> list[Array]:
        return [
            _whitener(each, _DETECTION_LOADING, self.protected)[0].astype(np.float32)
            for each in self.covariances[list(_SEARCHED)]
        ]

    @cached_property
    def _whiteners(self) -> list[tuple[Array, Array]]:
        return [_whitener(each, _LOADING, self.protected) for each in self.covariances]

    def among(self, rows: Array, n_channels: int) -> BurstFilter:
        """Return the same for more channels, of which it reads only these rows."""
        placing = np.eye(n_channels)[:, rows]
        unread = np.delete(np.eye(n_channels), rows, axis=1)
        covariances = placing @ self.covariances @ placing.T
        protected = np.c_[placing @ self.protected, unread]
        return replace(self, covariances=covariances, protected=protected)

    def sizes(self, coefficients: Array, bands: list[slice]) -> Array:
        """Return ``(n_frames, 2)``: the slow and the fast power, over the thresholds."""
        return (
            np.transpose(
                [
                    schatten_norm(whitener @ coefficients[..., bands[index]])
                    for index, whitener in zip(_SEARCHED, self._detectors, strict=True)
                ]
            )
            / self.thresholds
        )

    def detect(
        self,
        frames: CosineFrames,
        read: Reader,
        known: Array | None = None,
        edges: bool = True,
    ) -> Array:
        """Return which frames hold a burst, or with ``edges`` the fainter edge of one.

        ``known`` are the sizes from the calibration, which serve if it saw every frame.
        """
        sizes, bands = np.zeros(len(frames)), _bands(frames)
        if known is not None and len(known) == len(frames):
            sizes = known
        else:
            for chunk in frames.chunks(len(self.protected)):
                sizes[chunk] = self.sizes(frames.analyse(read, chunk), bands).max(
                    axis=1
                )
        beside = sizes[frames.neighbours(np.arange(len(frames)), 1)].max(axis=1)
        return (beside > 1) & (sizes > (_EDGE if edges else 1))

    def subtract(
        self, buffer: OutputBuffer, frames: CosineFrames, chosen: Array
    ) -> Array:
        """Correct the chosen frames, and return those that fill too many dimensions."""
        is_full, waiting = np.zeros(len(frames), bool), list[tuple[int, Array]]()
        for chunk in frames.chunks(buffer.n_rows):
            # A chunk is changed only after the next has read its margin.
            blocks = list(
                self._estimates(frames, buffer.read, chunk[chosen[chunk]], is_full)
            )
            buffer.take(waiting)
            waiting = blocks
        buffer.take(waiting)
        return is_full

    def _estimates(
        self, frames: CosineFrames, read: Reader, chosen: Array, is_full: Array
    ) -> Iterator[tuple[int, Array]]:
        if not len(chosen):
            return
        near, bands = frames.neighbours(chosen, 1), _bands(frames)
        needed, places = np.unique(near, return_inverse=True)
        coefficients = frames.analyse(read, needed)
        white = [self._whiteners[i][0] @ coefficients[..., bands[i]] for i in _SEARCHED]
        bursts = np.zeros((len(chosen), *coefficients.shape[1:]), np.float32)
        for frame, around, burst in zip(
            chosen, places.reshape(near.shape), bursts, strict=True
        ):
            patterns = self._patterns([each[around] for each in white])
            is_full[frame] = patterns.shape[1] > self.most_patterns
            own = coefficients[around[1]]
            for band, (whitener, _) in zip(bands, self._whiteners, strict=True):
                if patterns.size and band.stop > band.start:
                    maps, filters = wiener_matrix(own[:, band], patterns, whitener)
                    # Muscle goes on above the last band, with the same topographies.
                    reach = slice(band.start, None) if band is bands[-1] else band
                    burst[:, reach] = maps @ (filters @ own[:, reach])
            if np.sum((own - burst) ** 2) > np.sum(own**2):
                burst[:] = 0
        yield from frames.synthesise(bursts, chosen)

    def _patterns(self, white: list[Array]) -> Array:
        """Return the topographies of a burst, given its three whitened frames in each band.

        The neighbours count too, so the faint edge of a burst gets those of its middle.
        """
        found = np.empty((len(self.protected), 0))
        for index, frames, floor in zip(_SEARCHED, white, self.floors, strict=True):
            whitener, dewhitener = self._whiteners[index]
            signals = np.hstack(list(frames)) / max(1, 3 * frames.shape[2]) ** 0.5
            if found.size:
                known = whitener @ found
                signals -= known @ np.linalg.solve(known.T @ known, known.T @ signals)
            if np.sum(signals**2) > floor:
                found = np.hstack(
                    [found, dewhitener @ principal_axes(signals, floor)[1]]
                )
        return found / np.linalg.norm(found, axis=0)


class Calibration(NamedTuple):
    """A filter, and the size of each frame that it was learnt from: over 1 in a burst."""

    burst_filter: BurstFilter
    sizes: Array


def calibrate(
    frames: CosineFrames, read: Reader, protected: Array, threshold: float
) -> Calibration | None:
    """Learn the calm covariance from frames all over; None if there are too few.

    ``protected`` has ``(n_channels, n)`` topographies that are no burst, however large.
    ``threshold`` is in times the amplitude of a usual frame.
    """
    if len(frames) < _FEWEST_FRAMES:
        return None
    bands, parts = _bands(frames), -(-len(frames) // 50)
    chunks = np.array_split(np.arange(len(frames)), parts)
    count = min(parts, _MOST_FRAMES // 50)
    coefficients = np.concatenate(
        [
            frames.analyse(read, chunks[index * parts // count])[..., : bands[-1].stop]
            for index in range(count)
        ]
    )
    protected = safe_divide(protected, np.linalg.norm(protected, axis=0))
    sizes = np.transpose(
        [np.sum(coefficients[..., bands[i]] ** 2, (1, 2)) for i in _SEARCHED]
    )
    for _ in range(2):
        loudness = (sizes / _usual(sizes)).max(axis=1)
        calm = coefficients[loudness <= max(_CALM, np.percentile(loudness, 20))]
        rows = [np.hstack(list(calm[..., band])).astype(float) for band in bands]
        covariances = np.array([x @ x.T / max(1, x.shape[1]) for x in rows])
        plain = BurstFilter(covariances, protected, np.ones(2), np.ones(2), 0)
        sizes = plain.sizes(coefficients, bands)
    thresholds = threshold**2 * _usual(sizes)
    floors = [
        np.median(
            schatten_norm(plain._whiteners[i][0].astype("f4") @ calm[..., bands[i]])
        )
        for i in _SEARCHED
    ]
    variances = np.linalg.eigvalsh(covariances.sum(axis=0))
    most = int(_MOST_DIMENSIONS * np.sum(variances > _RANK_FLOOR * variances[-1]))
    return Calibration(
        BurstFilter(
            covariances, protected, thresholds, _PATTERN * np.array(floors), most
        ),
        (sizes / thresholds).max(axis=1),
    )
