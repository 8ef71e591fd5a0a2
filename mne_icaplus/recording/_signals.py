"""Filters and spectra that never reach across a break in the recording."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import cache
from itertools import pairwise

import numpy as np
from scipy import fft, ndimage, signal

from .._base import Array, Workspace, block_means, threaded

Segments = Sequence[slice]

_BATCH_ENTRIES = 2**18
_MAD_TO_SD = 1.4826


def robust_scale(values: Array, good: Array | None = None) -> Array:
    """Return the standard deviation along the last axis, blind to rare events."""
    stride = (
        max(1, (values.shape[-1] if good is None else np.count_nonzero(good)) // 3000)
        | 1
    )
    thinned = (
        values[..., ::stride]
        if good is None
        else values[..., ::stride][..., good[::stride]]
    )
    centre = np.mean(_middle(thinned), axis=-1, keepdims=True)
    return _MAD_TO_SD * np.mean(_middle(np.abs(thinned - centre)), axis=-1)


def _middle(values: Array) -> Array:
    """Return the middle one or two: a vectorised sort beats np.median's partition."""
    length = values.shape[-1]
    return np.sort(values)[..., (length - 1) // 2 : length // 2 + 1]


def safe_divide(above: Array | float, below: Array | float) -> Array:
    """Divide, giving 0 where there is nothing to divide by."""
    if isinstance(below, (float, np.floating)) and below > 0:
        return np.divide(above, below)
    is_defined = np.asarray(below) > 0
    return np.where(is_defined, above, 0.0) / np.where(is_defined, below, 1.0)


def gram_matrix(signals: Array, weights: Array | None = None) -> Array:
    """Return the rows' products, summed in float64 without a copy of them all."""

    def kernel(samples: slice, _: Workspace) -> list[Array]:
        block = signals[:, samples].astype(float)
        if weights is not None:
            block *= np.sqrt(weights[samples], dtype=float)
        return [block @ block.T]

    if not signals.size:
        return np.zeros((len(signals),) * 2)
    return block_means(signals.T, kernel)[0] * signals.shape[1]


def whitening_matrices(covariance: Array, floor: float = 1e-9) -> tuple[Array, Array]:
    """Return a whitener of a covariance's span, largest axis first, and its inverse."""
    lengths = np.sqrt(covariance.diagonal().clip(0))
    scale = safe_divide(1, lengths)
    values, vectors = np.linalg.eigh(covariance * np.outer(scale, scale))
    kept = np.flatnonzero(values > floor * values[-1])[::-1]
    roots, vectors = np.sqrt(values[kept]), vectors[:, kept]
    return (vectors / roots).T * scale, lengths[:, None] * vectors * roots


def kurtosis(signals: Array) -> Array:
    """Return each row's excess kurtosis; 0 if it is flat."""
    squares = np.square(signals - signals.mean(axis=-1, keepdims=True))
    variance = squares.mean(axis=-1, keepdims=True)
    squares /= np.where(variance > 0, variance, 1)
    return np.where(variance[..., 0] > 0, np.square(squares).mean(axis=-1) - 3.0, 0)


def by_segment(
    function: Callable[[Array], Array], data: Array, stretches: Segments
) -> Array:
    """Apply a function along the last axis of each stretch; the rest becomes 0.

    Stretches of one length go together, so that many epochs cost no more than
    one long recording.
    """
    rows = np.atleast_2d(data)
    out = np.zeros(rows.shape, np.result_type(rows, np.float32))
    by_length: dict[int, list[slice]] = defaultdict(list)
    for stretch in stretches:
        by_length[stretch.stop - stretch.start].append(stretch)
    batches = []
    for length, alike in by_length.items():
        step = max(1, _BATCH_ENTRIES // (length * len(alike)))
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
    data: Array, stretches: Segments, sfreq: float, gain: Callable[[Array], Array]
) -> Array:
    """Filter with zero phase, by a gain that is a function of the frequency.

    The cosine transform mirrors each stretch at its ends, which adds no step.
    """

    @cache
    def gains(size: int) -> Array:
        return gain(np.arange(size) * sfreq / (2 * size))

    def run(block: Array) -> Array:
        length = size = block.shape[-1]
        if length > 2048 and fft.next_fast_len(length, real=True) > length:
            size = fft.next_fast_len(length + round(4 * sfreq), real=True)
            block = np.pad(block, [(0, 0), (0, 0), (0, size - length)], "symmetric")
        spectrum = fft.dct(block, overwrite_x=True)
        spectrum *= gains(size).astype(spectrum.dtype)
        return fft.idct(spectrum, overwrite_x=True)[..., :length]

    return by_segment(run, data, stretches)


def band_gain(hertz: Array, low: float | None, high: float | None) -> Array:
    """Return the gain of Butterworth filters run both ways: one half at each edge."""
    gain = np.ones_like(hertz)
    if low is not None:
        gain -= 1 / (1 + (hertz / low) ** 8)
    return gain if high is None else gain / (1 + (hertz / high) ** 16)


def band_pass(
    data: Array,
    stretches: Segments,
    sfreq: float,
    low: float | None,
    high: float | None,
) -> Array:
    """Filter with zero phase. An edge too near Nyquist is left out."""
    low, high = (f if f and f < 0.45 * sfreq else None for f in (low, high))
    return filter_by_gain(data, stretches, sfreq, lambda f: band_gain(f, low, high))


def smooth(data: Array, stretches: Segments, width: float) -> Array:
    """Average under a bell whose full width is given in samples."""
    size = round(width / 2) | 1

    def run(block: Array) -> Array:
        once = ndimage.uniform_filter1d(block, size, output=float)
        return ndimage.uniform_filter1d(once, size)

    return by_segment(run, data, stretches)


class Frames:
    """Half-overlapping Hann windows over the stretches, for Welch's spectra."""

    def __init__(
        self, stretches: Segments, sfreq: float, seconds: float, most: int = 0
    ) -> None:
        lengths = np.sort([each.stop - each.start for each in stretches])
        # The longest window that still covers half of the samples.
        usual = lengths[np.searchsorted(np.cumsum(lengths), lengths.sum() / 2)]
        self.length = max(1, int(min(round(seconds * sfreq), usual)))
        self.starts = np.concatenate(
            [
                np.arange(each.start, each.stop - self.length + 1, -(-self.length // 2))
                for each in stretches
            ]
        )
        if 0 < most < len(self.starts):
            self.starts = self.starts[np.arange(most) * len(self.starts) // most]
        self.frequencies = fft.rfftfreq(self.length, 1 / sfreq)
        self.resolution = sfreq / self.length
        window = signal.windows.hann(self.length, sym=False)
        self.window = window / np.linalg.norm(window)

    def coefficients(self, row: Array) -> Array:
        """Return ``(n_frames, n_frequencies)``; white noise keeps its variance."""
        frames = np.lib.stride_tricks.sliding_window_view(row, self.length)[self.starts]
        return fft.rfft((frames - frames.mean(axis=1, keepdims=True)) * self.window)

    def power(self, data: Array) -> Array:
        """Return the mean spectrum of each row."""
        return np.array([np.mean(abs(self.coefficients(r)) ** 2, axis=0) for r in data])

    def power_of(self, read: Callable[[slice], Array]) -> Array:
        """Return the mean spectrum of each row that ``read`` gives for a frame."""
        total, window = np.zeros(1), self.window.astype(np.float32)
        for start in self.starts:
            frame = read(slice(start, start + self.length))
            frame = (frame - frame.mean(axis=1, keepdims=True)).astype(np.float32)
            total = total + np.square(abs(fft.rfft(frame * window)))
        return total / len(self.starts)

    def between(self, low: float, high: float) -> Array:
        """Return which frequencies lie in a band."""
        return (self.frequencies >= low) & (self.frequencies <= high)


def windows_around(
    samples: Array, stretches: Segments, before: int, after: int
) -> tuple[Array, Array]:
    """Return the indices around each sample, and which stay inside its stretch.

    Both have the shape ``(len(samples), before + after + 1)``.
    """
    bounds = np.array([(each.start, each.stop - 1) for each in stretches])
    own = bounds[segment_of(samples, stretches)]
    wanted = samples[:, None] + np.arange(-before, after + 1)
    indices = wanted.clip(own[:, :1], own[:, 1:])
    return indices, indices == wanted


def excerpt(
    stretches: Segments, most: int, n_parts: int = 6
) -> tuple[Array, list[slice]]:
    """Return the samples of pieces from all over, and the pieces laid end to end."""
    parts = list(stretches)
    if (total := sum(each.stop - each.start for each in parts)) > most:
        length = most // n_parts
        parts = [
            slice(at, min(at + length, s.stop))
            for s in parts
            for at in range(s.start, s.stop, length)
        ]
        count = max(1, len(parts) * most // total)
        parts = [parts[index * len(parts) // count] for index in range(count)]
    ends = np.cumsum([0, *(each.stop - each.start for each in parts)]).tolist()
    samples = np.concatenate([np.arange(each.start, each.stop) for each in parts])
    return samples, [slice(*pair) for pair in pairwise(ends)]


def segment_of(samples: Array, stretches: Segments) -> Array:
    """Return the number of the stretch that holds each sample."""
    return np.searchsorted([each.start for each in stretches], samples, "right") - 1
