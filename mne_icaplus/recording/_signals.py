"""Filters, spectra and robust statistics that never cross the end of a segment."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise

import numpy as np
from scipy import fft, ndimage, signal

from .._base import Array, Workspace, block_means, threaded

Segments = Sequence[slice]

# The octaves' centres; the highest reaches 64 Hz. The last entry is a segment's mean.
OCTAVES_HZ = np.append(32 / 2.0 ** np.arange(10), 0)
_SAMPLES_PER_CYCLE = 5  # at an octave's centre; it extends to twice that frequency
_PADDED_FROM = 2048  # samples: longer transforms are padded to a fast length


def robust_scale(values: Array, good: Array | None = None) -> Array:
    """Estimate the standard deviation along the last axis, as 1.4826 times the MAD.

    It uses about 3000 of the good samples and a vectorised sort, for speed:
    ``scipy.stats.median_abs_deviation`` takes over twice as long.
    """

    def median(data: Array) -> Array:
        length = data.shape[-1]
        return np.sort(data)[..., (length - 1) // 2 : length // 2 + 1].mean(axis=-1)

    n_good = values.shape[-1] if good is None else np.count_nonzero(good)
    stride = max(1, n_good // 3000) | 1
    values = values[..., ::stride]
    if good is not None:
        values = values[..., good[::stride]]
    return 1.4826 * median(np.abs(values - median(values)[..., None]))


def safe_divide(numerator: Array | float, denominator: Array | float) -> Array:
    """Divide, and return 0 where the denominator is not positive."""
    if isinstance(denominator, (float, np.floating)) and denominator > 0:
        return np.divide(numerator, denominator)
    is_defined = np.asarray(denominator) > 0
    return np.where(is_defined, numerator, 0.0) / np.where(is_defined, denominator, 1.0)


def gram_matrix(signals: Array, weights: Array | None = None) -> Array:
    """Return ``X diag(weights) X.T`` for ``(n_rows, n_samples)``, in float64 blocks."""

    def kernel(samples: slice, _: Workspace) -> list[Array]:
        block = signals[:, samples].astype(float)
        if weights is not None:
            block *= np.sqrt(weights[samples], dtype=float)
        return [block @ block.T]

    if not signals.size:
        return np.zeros((len(signals),) * 2)
    return block_means(signals.T, kernel)[0] * signals.shape[1]


def whitening_matrices(covariance: Array, floor: float = 1e-9) -> tuple[Array, Array]:
    """Return the ``(rank, n)`` whitening and ``(n, rank)`` dewhitening matrices.

    They come from the correlation matrix's eigenvalues above ``floor`` times the largest,
    in descending order.
    """
    lengths = np.sqrt(covariance.diagonal().clip(0))
    scale = safe_divide(1, lengths)
    values, vectors = np.linalg.eigh(covariance * np.outer(scale, scale))
    kept = np.flatnonzero(values > floor * values[-1])[::-1]
    roots, vectors = np.sqrt(values[kept]), vectors[:, kept]
    return (vectors / roots).T * scale, lengths[:, None] * vectors * roots


def kurtosis(signals: Array) -> Array:
    """Return each row's excess kurtosis, or 0 for a flat row, where SciPy gives NaN."""
    squares = np.square(signals - signals.mean(axis=-1, keepdims=True))
    variance = squares.mean(axis=-1, keepdims=True)
    squares /= np.where(variance > 0, variance, 1)
    return np.where(variance[..., 0] > 0, np.square(squares).mean(axis=-1) - 3.0, 0)


def group_by_length(segments: Segments) -> list[list[slice]]:
    """Group segments of equal length, so that many epochs are processed as one array."""
    groups: dict[int, list[slice]] = defaultdict(list)
    for each in segments:
        groups[each.stop - each.start].append(each)
    return list(groups.values())


def by_segment(
    function: Callable[[Array], Array], data: Array, segments: Segments
) -> Array:
    """Apply a function along the last axis of each segment, and zero the other samples.

    The function receives ``(n_segments, n_rows, n_samples)`` batches.
    """
    rows = np.atleast_2d(data)
    out = np.zeros(rows.shape, np.result_type(rows, np.float32))
    batches = []
    for alike in group_by_length(segments):
        n_samples = len(alike) * (alike[0].stop - alike[0].start)
        step = max(1, 2**18 // n_samples)  # rows that fit the cache
        batches += [(slice(at, at + step), alike) for at in range(0, len(rows), step)]

    def run(index: int) -> None:
        some, alike = batches[index]
        results = function(np.stack([rows[some, each] for each in alike]))
        for each, result in zip(alike, results, strict=True):
            out[some, each] = result

    with threaded() as team:
        team.map(run, len(batches))
    return out.reshape(data.shape)


def filter_by_gain(
    data: Array, segments: Segments, sfreq: float, gain: Callable[[Array], Array]
) -> Array:
    """Filter each segment with zero phase, by a gain that is a function of frequency.

    The cosine transform mirrors a segment at its ends, which adds no step.
    """

    @cache
    def gains(size: int) -> Array:
        return gain(np.arange(size) * sfreq / (2 * size))

    def run(block: Array) -> Array:
        length = size = block.shape[-1]
        if length > _PADDED_FROM and fft.next_fast_len(length, real=True) > length:
            size = fft.next_fast_len(length + round(4 * sfreq), real=True)
            block = np.pad(block, [(0, 0), (0, 0), (0, size - length)], "symmetric")
        spectrum = fft.dct(block, overwrite_x=True)
        spectrum *= gains(size).astype(spectrum.dtype)
        return fft.idct(spectrum, overwrite_x=True)[..., :length]

    return by_segment(run, data, segments)


def band_gain(frequencies: Array, low: float | None, high: float | None) -> Array:
    """Return the gain of a Butterworth high-pass and low-pass, run forwards and backwards.

    Their orders are 4 and 8, and the gain is one half at each edge.
    """
    gain = np.ones_like(frequencies)
    if low is not None:
        gain -= 1 / (1 + (frequencies / low) ** 8)
    return gain if high is None else gain / (1 + (frequencies / high) ** 16)


def band_pass(
    data: Array, segments: Segments, sfreq: float, low: float | None, high: float | None
) -> Array:
    """Band-pass each segment with zero phase. An edge near Nyquist is ignored."""
    low, high = (f if f and f < 0.45 * sfreq else None for f in (low, high))
    return filter_by_gain(data, segments, sfreq, lambda f: band_gain(f, low, high))


def smooth(data: Array, segments: Segments, width: float) -> Array:
    """Smooth each segment with a triangular window of ``width`` samples."""
    size = round(width / 2) | 1

    def run(block: Array) -> Array:
        once = ndimage.uniform_filter1d(block, size, output=float)
        return ndimage.uniform_filter1d(once, size)

    return by_segment(run, data, segments)


class Frames:
    """Half-overlapping Hann windows within segments, for Welch's method.

    ``scipy.signal.welch`` needs one continuous array in memory, and uses every window.
    Here at most ``limit`` evenly spaced windows are used, if it is not 0.
    """

    def __init__(
        self, segments: Segments, sfreq: float, seconds: float, limit: int = 0
    ) -> None:
        lengths = np.sort([each.stop - each.start for each in segments])
        # The longest window that still covers half of the samples.
        longest = lengths[np.searchsorted(np.cumsum(lengths), lengths.sum() / 2)]
        self.length = max(1, int(min(round(seconds * sfreq), longest)))
        self.starts = np.concatenate(
            [
                np.arange(each.start, each.stop - self.length + 1, -(-self.length // 2))
                for each in segments
            ]
        )
        if 0 < limit < len(self.starts):
            self.starts = self.starts[np.arange(limit) * len(self.starts) // limit]
        self.frequencies = fft.rfftfreq(self.length, 1 / sfreq)
        self.resolution = sfreq / self.length
        window = signal.windows.hann(self.length, sym=False)
        self.window = window / np.linalg.norm(window)

    def coefficients(self, row: Array) -> Array:
        """Return the ``(n_frames, n_frequencies)`` spectra of one signal."""
        frames = np.lib.stride_tricks.sliding_window_view(row, self.length)[self.starts]
        return fft.rfft((frames - frames.mean(axis=1, keepdims=True)) * self.window)

    def power(self, data: Array) -> Array:
        """Return ``(n_rows, n_frequencies)`` power; white noise gives its variance."""
        return np.array([np.mean(abs(self.coefficients(r)) ** 2, axis=0) for r in data])

    def power_of(self, read: Callable[[slice], Array]) -> Array:
        """Return the same for data that ``read`` provides one frame at a time."""
        total, window = np.zeros(1), self.window.astype(np.float32)
        for start in self.starts:
            frame = read(slice(start, start + self.length))
            frame = (frame - frame.mean(axis=1, keepdims=True)).astype(np.float32)
            total = total + np.square(abs(fft.rfft(frame * window)))
        return total / len(self.starts)

    def between(self, low: float, high: float) -> Array:
        """Return a mask of the frequencies in a band."""
        return (self.frequencies >= low) & (self.frequencies <= high)


def windows_around(
    samples: Array, segments: Segments, before: int, after: int
) -> tuple[Array, Array]:
    """Return the indices around each sample, and a mask of those inside its segment.

    Both have the shape ``(len(samples), before + after + 1)``.
    """
    bounds = np.array([(each.start, each.stop - 1) for each in segments])
    own = bounds[segment_of(samples, segments)]
    wanted = samples[:, None] + np.arange(-before, after + 1)
    indices = wanted.clip(own[:, :1], own[:, 1:])
    return indices, indices == wanted


def excerpt(
    segments: Segments, limit: int, n_parts: int = 6
) -> tuple[Array, list[slice]]:
    """Choose about ``limit`` samples, in evenly spaced pieces.

    Returns their indices, and the pieces as slices into those indices.
    """
    parts = list(segments)
    if (total := sum(each.stop - each.start for each in parts)) > limit:
        length = limit // n_parts
        parts = [
            slice(at, min(at + length, s.stop))
            for s in parts
            for at in range(s.start, s.stop, length)
        ]
        count = max(1, len(parts) * limit // total)
        parts = [parts[index * len(parts) // count] for index in range(count)]
    ends = np.cumsum([0, *(each.stop - each.start for each in parts)]).tolist()
    samples = np.concatenate([np.arange(each.start, each.stop) for each in parts])
    return samples, [slice(*pair) for pair in pairwise(ends)]


def segment_of(samples: Array, segments: Segments) -> Array:
    """Return the index of the segment that contains each sample."""
    return np.searchsorted([each.start for each in segments], samples, "right") - 1


class Octaves:
    """An octave filter bank for segments of equal length, by the cosine transform.

    The bands sum to the signal, and each is sampled at its own, lower rate. ``indices``
    are those of ``OCTAVES_HZ`` that the length resolves, and last that of the mean. The
    lowest octave also contains all lower frequencies.
    """

    def __init__(self, segments: Segments, sfreq: float) -> None:
        self.segments, self._sfreq = segments, sfreq
        length = segments[0].stop - segments[0].start
        is_long = length > _PADDED_FROM
        self._length = fft.next_fast_len(length, real=True) if is_long else length
        count = int(np.sum(sfreq / (2 * length) <= OCTAVES_HZ))
        self.indices = [*range(max(count, 1)), len(OCTAVES_HZ) - 1]

    def stacked(self, rows: Array) -> Array:
        """Return the segments as a padded ``(n_rows, n_segments, n_samples)`` array."""
        block = np.stack([rows[:, each] for each in self.segments], axis=1)
        extra = self._length - block.shape[2]
        return np.pad(block, [(0, 0), (0, 0), (0, extra)], "symmetric")

    def spectra(self, rows: Array) -> Array:
        """Return the cosine transform of ``(n_rows, n_samples)``, for ``octave``."""
        return fft.dct(self.stacked(rows), norm="forward", overwrite_x=True)

    def _size(self, index: int) -> int:
        wanted = _SAMPLES_PER_CYCLE * OCTAVES_HZ[index] * self._length / self._sfreq
        return min(self._length, fft.next_fast_len(int(wanted) + 1, real=True))

    def octave(self, spectra: Array, index: int) -> Array:
        """Return one octave, ``(n_rows, n_segments, n_samples)`` at its own rate."""
        if index == self.indices[-1]:
            return spectra[..., :1]
        frequencies = np.arange(self._size(index)) * self._sfreq / (2 * self._length)
        distance = np.log2(frequencies.clip(1e-9) / OCTAVES_HZ[index])
        distance = distance.clip(0 if index == self.indices[-2] else -1, 1)
        gain = (np.cos(np.pi / 2 * distance) ** 2 * (frequencies > 0)).astype(
            spectra.dtype
        )
        return fft.idct(spectra[..., : len(gain)] * gain, norm="forward")

    def running_sums(self, powers: Array) -> Array:
        """Return the cumulative sums of ``(n_rows, n_samples)``, for ``envelope``."""
        padded = np.pad(self.stacked(powers), [(0, 0), (0, 0), (1, 0)])
        return np.cumsum(padded, axis=2, dtype=float)

    def envelope(self, sums: Array, index: int, cycles: float) -> Array:
        """Resample the summed powers to an octave's rate, and smooth them."""
        edges = np.linspace(0, self._length, self._size(index) + 1)
        whole = np.minimum(edges.astype(int), self._length - 1)
        below, above = sums[..., whole], sums[..., whole + 1]
        means = np.diff(below + (edges - whole) * (above - below)) / np.diff(edges)
        return self.smoothed(means.clip(0), cycles)

    @staticmethod
    def smoothed(values: Array, cycles: float) -> Array:
        """Smooth at an octave's rate, with a Gaussian whose 5 σ span ``cycles`` cycles."""
        return ndimage.gaussian_filter1d(
            values, cycles * _SAMPLES_PER_CYCLE / 5, axis=-1
        )

    def join(self, octaves: list[Array], out: Array) -> None:
        """Sum the octaves at the original rate, into the segments of ``out``."""
        total = np.zeros((len(out), len(self.segments), self._length), np.float32)
        for each in octaves:
            total[..., : each.shape[2]] += fft.dct(each, norm="forward")
        block = fft.idct(total, norm="forward", overwrite_x=True)
        for index, span in enumerate(self.segments):
            out[:, span] = block[:, index, : span.stop - span.start]
