"""Bursts: large, rare events that no other class explains, such as a movement or a cough.

They need no ICA. Each one-second frame is compared with the baseline covariance, and a
burst is subtracted by a Wiener filter along its own topographies.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise, starmap
from typing import NamedTuple

import numpy as np
from scipy import fft, signal

from .._base import Array
from ..recording import Segments, safe_divide
from ._model import Block, OutputBuffer, Reader

# The bands of movements, alpha and muscle. Alpha has bursts of its own, so its band is
# corrected but not searched.
_EDGES_HZ, _SEARCHED = (0, 7.5, 14.5, 40), (0, 2)
_OVERSUBTRACTION = 1.5  # one frame's variance exceeds the baseline's by chance
_MIN_VARIANCE = 1e-6  # of the largest: less does not count towards the rank


class CosineFrames:
    """A short-time cosine transform, with half-overlapping sine windows of one second.

    The data are mirrored at the ends of each segment, so no frame spans a break.

    Attributes
    ----------
    supports : ndarray, shape (n_frames, 2)
        The samples that each frame covers, as a start and a stop.
    cores : ndarray, shape (n_frames, 2)
        Those at which its window is the highest. They tile the segments.
    freqs : ndarray, shape (n_coefficients,)
        The frequency of each coefficient.
    """

    def __init__(self, segments: Segments, sfreq: float) -> None:
        self.hop = hop = max(1, round(sfreq / 2))
        table = [
            (centre, each.start, each.stop)
            for each in segments
            for centre in range(each.start, each.stop + hop - 1, hop)
        ]
        columns = np.array(table, int).reshape(-1, 3)
        self._centres, self._bounds = columns[:, 0], columns[:, 1:]
        self.supports, self.cores = (
            (self._centres[:, None] + extent).clip(columns[:, 1:2], columns[:, 2:])
            for extent in ([-hop, hop], [-(hop // 2), hop - hop // 2])
        )
        self.freqs = np.arange(2 * hop) * sfreq / (4 * hop)
        self._window = signal.windows.cosine(2 * hop)
        self._scale = sfreq**0.5  # so that a coefficient is the same at any rate

    def __len__(self) -> int:
        return len(self._centres)

    def chunks(self, n_rows: int) -> list[Array]:
        """Divide the frames into runs that take little memory."""
        size = max(48, 2**21 // (n_rows * 2 * self.hop))
        return [
            np.arange(at, min(at + size, len(self))) for at in range(0, len(self), size)
        ]

    def neighbours(self, frames: Array, half: int) -> Array:
        """Return ``(n_frames, 2 half + 1)``: the frames around each, within its segment."""
        starts = self._bounds[:, 0]
        first, end = (
            np.searchsorted(starts, starts[frames], s) for s in ("left", "right")
        )
        near = frames[:, None] + np.arange(-half, half + 1)
        return first[:, None] + _mirrored(near - first[:, None], (end - first)[:, None])

    def analyse(self, read: Reader, frames: Array) -> Array:
        """Return ``(n_frames, n_rows, n_coefficients)`` for some nearby frames.

        The geometric median of the means of nine frames is subtracted from each. That
        removes offsets and drift, but leaves the slow part of a burst in the frame.
        """
        near = self.neighbours(frames, 4)
        low, high = near.min(), near.max() + 1
        origin = self.supports[low, 0]
        data = read(slice(origin, self.supports[high - 1, 1])).astype(np.float32)
        starts, stops = self._bounds[low:high].T[..., None]
        index = self._centres[low:high, None] + np.arange(-self.hop, self.hop) - starts
        index = _mirrored(index, stops - starts) + starts - origin
        waves = np.take(data, index.clip(0, data.shape[1] - 1), axis=1)
        means = waves @ np.full(2 * self.hop, 0.5 / self.hop, np.float32)
        levels = _geometric_median(means[:, near - low])
        waves = waves.transpose(1, 0, 2)[frames - low]
        waves -= levels.T[..., None]
        waves *= (self._window / self._scale).astype(np.float32)
        return fft.dct(waves, norm="ortho", overwrite_x=True)

    def synthesise(
        self, coefficients: Array, frames: Array
    ) -> Iterator[tuple[int, Array]]:
        """Yield each frame's first sample and its data, for overlap-add."""
        waves = fft.idct(coefficients, norm="ortho")
        waves *= (self._window * self._scale).astype(np.float32)
        for frame, wave in zip(frames, waves, strict=True):
            start, stop = self.supports[frame]
            first = start - self._centres[frame] + self.hop
            yield int(start), wave[:, first : first + stop - start]


def _geometric_median(points: Array) -> Array:
    """Return the geometric median over the last axis, by two of Weiszfeld's iterations.

    It is a weighted mean of the ``(n_rows, n, n_points)`` points, so unlike the plain
    median it preserves their reference.
    """
    centre = np.sort(points)[..., points.shape[2] // 2]
    for _ in range(2):
        distances = np.linalg.norm(points - centre[..., None], axis=0)
        weights = 1 / (
            distances + 0.3 * np.median(distances, axis=1, keepdims=True) + 1e-20
        )
        weights /= weights.sum(axis=1, keepdims=True)
        centre = points[..., 0] + np.sum((points - points[..., :1]) * weights, axis=2)
    return centre


def _mirrored(index: Array, length: Array) -> Array:
    index = index % (2 * length)
    return np.minimum(index, 2 * length - 1 - index)


def schatten_norm(frames: Array) -> Array:
    """Approximate the largest eigenvalue of each frame's covariance, quickly.

    For ``(n_frames, n_rows, n)``, it is the 8-norm of the eigenvalues of ``X X' / n``.
    """
    transposed = frames.transpose(0, 2, 1)
    is_wide = frames.shape[1] < frames.shape[2]
    gram = frames @ transposed if is_wide else transposed @ frames
    traces = np.trace(gram, axis1=1, axis2=2) + 1e-30
    gram /= traces[:, None, None]
    for _ in range(2):
        gram = gram @ gram
    return np.sum(gram**2, axis=(1, 2)) ** 0.125 * traces / max(1, frames.shape[2])


def _principal_axes(signals: Array, minimum: float) -> tuple[Array, Array]:
    """Return the eigenvalues of ``X X'`` above a minimum, and their eigenvectors."""
    is_wide = len(signals) <= signals.shape[1]
    values, vectors = np.linalg.eigh(
        signals @ signals.T if is_wide else signals.T @ signals
    )
    values, vectors = values[values > minimum], vectors[:, values > minimum]
    return values, vectors if is_wide else signals @ vectors / np.sqrt(values)


def wiener_matrix(
    frame: Array, patterns: Array, whitener: Array
) -> tuple[Array, Array]:
    """Return ``A, W``, such that ``A W X`` estimates a burst with these topographies.

    An LCMV filter extracts the sources of these topographies. Along an axis with ``λ``
    times the baseline variance, the Wiener gain is ``1 - 1.5 / λ``.

    Parameters
    ----------
    frame : ndarray, shape (n_channels, n)
        One band of one frame, ``X``.
    patterns : ndarray, shape (n_channels, n_patterns)
    whitener : ndarray, shape (n_channels, n_channels)
        Of the baseline covariance in that band.
    """
    white = whitener @ patterns
    lengths, basis = _principal_axes(white.T, 0)
    basis = (basis / np.sqrt(lengths))[:, lengths > _MIN_VARIANCE * lengths[-1]]
    filters = (white @ basis).T @ whitener
    values, axes = _principal_axes(
        filters @ frame / frame.shape[1] ** 0.5, _OVERSUBTRACTION
    )
    return patterns @ basis @ axes * (1 - _OVERSUBTRACTION / values), axes.T @ filters


def _whitener(
    covariance: Array, loading: float, protected: Array
) -> tuple[Array, Array]:
    """Return a whitener that suppresses the protected topographies, and its inverse."""
    power = np.trace(covariance) + 1e-30
    covariance = covariance + 1e4 * power * protected @ protected.T
    values, vectors = np.linalg.eigh(covariance)
    roots = np.sqrt(values.clip(0) + loading * power / len(values))
    return (vectors / roots).T, vectors * roots


def _bands(frames: CosineFrames) -> list[slice]:
    return [slice(*pair) for pair in pairwise(np.searchsorted(frames.freqs, _EDGES_HZ))]


def _baseline(values: Array) -> Array:
    """Return each column's median, or less if the bursts cover half of the frames."""
    quiet, median = np.percentile(values, [20, 50], axis=0)
    return np.minimum(median, 2 * quiet) + 1e-30


@dataclass(frozen=True, eq=False)
class BurstModel:
    """The baseline covariance in each band, and the thresholds for a burst."""

    covariances: Array  # (n_bands, n_channels, n_channels), for each coefficient
    protected: Array  # (n_channels, n): unit topographies of artifacts that are kept
    thresholds: Array  # for the detection, in each band that is searched
    floors: Array  # for the topographies, likewise
    max_patterns: int

    @cached_property
    def _detectors(self) -> list[Array]:
        """Whiteners with heavy loading, so that a burst must be large as well as unusual."""
        return [
            _whitener(each, 1.0, self.protected)[0].astype(np.float32)
            for each in self.covariances[list(_SEARCHED)]
        ]

    @cached_property
    def _whiteners(self) -> list[tuple[Array, Array]]:
        """Whiteners with light loading, which best separate a burst from the brain."""
        return [_whitener(each, 0.003, self.protected) for each in self.covariances]

    def among(self, rows: Array, n_channels: int) -> BurstModel:
        """Return a copy for ``n_channels`` channels, of which it reads only ``rows``."""
        embedding = np.eye(n_channels)[:, rows]
        unread = np.delete(np.eye(n_channels), rows, axis=1)
        covariances = embedding @ self.covariances @ embedding.T
        protected = np.c_[embedding @ self.protected, unread]
        return replace(self, covariances=covariances, protected=protected)

    def sizes(self, coefficients: Array, bands: list[slice]) -> Array:
        """Return ``(n_frames, 2)``: the slow and the fast power, over the thresholds."""
        norms = [
            schatten_norm(whitener @ coefficients[..., bands[index]])
            for index, whitener in zip(_SEARCHED, self._detectors, strict=True)
        ]
        return np.transpose(norms) / self.thresholds

    def detect(
        self,
        frames: CosineFrames,
        read: Reader,
        known: Array | None = None,
        edges: bool = True,
    ) -> Array:
        """Mark the frames that hold a burst.

        With ``edges``, a frame next to a burst needs only 40% of the threshold.
        ``known`` are the sizes from the calibration, which are reused if it covered
        every frame.
        """
        sizes, bands = np.zeros(len(frames)), _bands(frames)
        if known is not None and len(known) == len(frames):
            sizes = known
        else:
            for chunk in frames.chunks(len(self.protected)):
                sizes[chunk] = self.sizes(frames.analyse(read, chunk), bands).max(
                    axis=1
                )
        excluded = sizes[frames.neighbours(np.arange(len(frames)), 1)].max(axis=1)
        return (excluded > 1) & (sizes > (0.4 if edges else 1))

    def subtract(
        self, buffer: OutputBuffer, frames: CosineFrames, chosen: Array
    ) -> Array:
        """Correct the chosen frames, and mark those whose burst has too many dimensions."""
        too_complex, previous = np.zeros(len(frames), bool), list[Block]()
        for chunk in frames.chunks(buffer.n_rows):
            # A chunk is changed only after the next has read its margin.
            blocks = list(
                self._estimates(frames, buffer.read, chunk[chosen[chunk]], too_complex)
            )
            for block in previous:
                buffer.subtract(block)
            previous = blocks
        for block in previous:
            buffer.subtract(block)
        return too_complex

    def _estimates(
        self, frames: CosineFrames, read: Reader, chosen: Array, too_complex: Array
    ) -> Iterator[Block]:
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
            too_complex[frame] = patterns.shape[1] > self.max_patterns
            data = coefficients[around[1]]
            for band, (whitener, _) in zip(bands, self._whiteners, strict=True):
                if patterns.size and band.stop > band.start:
                    mixing, filters = wiener_matrix(data[:, band], patterns, whitener)
                    # Muscle continues above the last band, with the same topographies.
                    span = slice(band.start, None) if band is bands[-1] else band
                    burst[:, span] = mixing @ (filters @ data[:, span])
            if np.sum((data - burst) ** 2) > np.sum(data**2):
                burst[:] = 0
        yield from starmap(Block, frames.synthesise(bursts, chosen))

    def _patterns(self, white: list[Array]) -> Array:
        """Return a burst's topographies, from three whitened frames in each searched band.

        The neighbouring frames are included, so the edge of a burst gets those of its
        centre.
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
                    [found, dewhitener @ _principal_axes(signals, floor)[1]]
                )
        return found / np.linalg.norm(found, axis=0)


class Calibration(NamedTuple):
    """A fitted filter, and the size of each frame it was fitted on: over 1 in a burst."""

    burst_model: BurstModel
    sizes: Array


def calibrate(
    frames: CosineFrames, read: Reader, protected: Array, threshold: float
) -> Calibration | None:
    """Fit the baseline covariance and the thresholds; return None with under 12 frames.

    ``protected`` has ``(n_channels, n)`` topographies that never count as a burst.
    ``threshold`` is a multiple of the median frame's amplitude. The baseline is the
    frames with at most twice the median power. A burst's topography needs 3 times their
    largest eigenvalue, and a burst may fill at most half of the data's rank.
    """
    if len(frames) < 12:
        return None
    # Use up to 10 chunks of 50 frames, spread over the recording.
    bands, n_chunks = _bands(frames), -(-len(frames) // 50)
    chunks = np.array_split(np.arange(len(frames)), n_chunks)
    count = min(n_chunks, 10)
    used = [chunks[index * n_chunks // count] for index in range(count)]
    coefficients = np.concatenate(
        [frames.analyse(read, chunk)[..., : bands[-1].stop] for chunk in used]
    )
    protected = safe_divide(protected, np.linalg.norm(protected, axis=0))
    sizes = np.transpose(
        [np.sum(coefficients[..., bands[i]] ** 2, (1, 2)) for i in _SEARCHED]
    )
    for _ in range(2):
        relative = (sizes / _baseline(sizes)).max(axis=1)
        quiet = coefficients[relative <= max(2.0, np.percentile(relative, 20))]
        rows = [np.hstack(list(quiet[..., band])).astype(float) for band in bands]
        covariances = np.array([x @ x.T / max(1, x.shape[1]) for x in rows])
        plain = BurstModel(covariances, protected, np.ones(2), np.ones(2), 0)
        sizes = plain.sizes(coefficients, bands)
    thresholds = threshold**2 * _baseline(sizes)
    floors = [
        np.median(
            schatten_norm(plain._whiteners[i][0].astype("f4") @ quiet[..., bands[i]])
        )
        for i in _SEARCHED
    ]
    variances = np.linalg.eigvalsh(covariances.sum(axis=0))
    max_patterns = int(0.5 * np.sum(variances > _MIN_VARIANCE * variances[-1]))
    fitted = BurstModel(
        covariances, protected, thresholds, 3.0 * np.array(floors), max_patterns
    )
    return Calibration(fitted, (sizes / thresholds).max(axis=1))
