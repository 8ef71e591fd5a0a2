"""A short-time cosine transform whose frames never reach across a break."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from scipy import fft

from ..._base import Array
from ...recording import Segments

Reader = Callable[[slice], Array]

_SECONDS = 1.0
_BESIDE = 4  # frames to each side, whose median is a frame's level
_CHUNK_ENTRIES, _FEWEST_IN_A_CHUNK = 2**21, 48


class CosineFrames:
    """Half-overlapping sine windows of one second, mirrored at the ends of each segment.

    Attributes
    ----------
    supports : ndarray, shape (n_frames, 2)
        The samples that each frame covers, as a start and a stop.
    cores : ndarray, shape (n_frames, 2)
        Those in which it outweighs its neighbours. They tile the segments.
    hertz : ndarray, shape (n_coefficients,)
        The frequency of each coefficient.
    """

    def __init__(self, segments: Segments, sfreq: float) -> None:
        self.hop = hop = max(1, round(_SECONDS * sfreq / 2))
        table = [
            (centre, each.start, each.stop)
            for each in segments
            for centre in range(each.start, each.stop + hop - 1, hop)
        ]
        columns = np.array(table, int).reshape(-1, 3)
        self._centres, self._bounds = columns[:, 0], columns[:, 1:]
        self.supports, self.cores = (
            (self._centres[:, None] + reach).clip(columns[:, 1:2], columns[:, 2:])
            for reach in ([-hop, hop], [-(hop // 2), hop - hop // 2])
        )
        self.hertz = np.arange(2 * hop) * sfreq / (4 * hop)
        self._window = np.sin(np.pi * (np.arange(2 * hop) + 0.5) / (2 * hop))
        self._scale = sfreq**0.5  # so that a coefficient is the same at any rate

    def __len__(self) -> int:
        return len(self._centres)

    def chunks(self, n_rows: int) -> list[Array]:
        """Divide the frames into runs that take little memory."""
        size = max(_FEWEST_IN_A_CHUNK, _CHUNK_ENTRIES // (n_rows * 2 * self.hop))
        return [
            np.arange(at, min(at + size, len(self))) for at in range(0, len(self), size)
        ]

    def neighbours(self, frames: Array, reach: int) -> Array:
        """Return ``(n_frames, 2 reach + 1)``: those around each, within its segment."""
        starts = self._bounds[:, 0]
        first, end = (
            np.searchsorted(starts, starts[frames], s) for s in ("left", "right")
        )
        near = frames[:, None] + np.arange(-reach, reach + 1)
        return first[:, None] + _mirrored(near - first[:, None], (end - first)[:, None])

    def analyse(self, read: Reader, frames: Array) -> Array:
        """Return ``(n_frames, n_rows, n_coefficients)`` of some frames that lie close.

        Each frame is taken against the geometric median of the means around it. That follows
        an offset or a drift, and leaves the slow part of a burst in the frame.
        """
        near = self.neighbours(frames, _BESIDE)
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
        """Yield the samples of each frame, with the first one's index. They add up."""
        waves = fft.idct(coefficients, norm="ortho")
        waves *= (self._window * self._scale).astype(np.float32)
        for frame, wave in zip(frames, waves, strict=True):
            start, stop = self.supports[frame]
            first = start - self._centres[frame] + self.hop
            yield int(start), wave[:, first : first + stop - start]


def _geometric_median(points: Array) -> Array:
    """Return that of ``(n_rows, n, n_points)``, by Weiszfeld's steps from the plain median.

    It is a weighted mean of the points, so unlike the plain one it keeps their reference.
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
