"""Measure each channel's amplitude, and its prediction residual, in short windows."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base import Array
from ..recording import (
    ChannelStatistics,
    Resampler,
    geometry_of,
    projected_out,
    safe_divide,
)
from ._interpolation import Predictor, electrical_distances

WINDOW_SECONDS = 0.25
NEIGHBOUR_DISTANCE = 0.09  # m: neighbours in the 10-20 system are 6 to 8 cm apart
FULL_COVERAGE = 16  # so many sensors give each one a neighbour, wherever they are
_EPS = 1e-6  # rounding error, relative to the median channel


def quantile(values: Array, q: float, axis: int = -1) -> Array:
    """Return ``np.quantile(..., method="midpoint")`` by sorting, which is faster."""
    ordered = np.sort(np.moveaxis(values, axis, -1))
    index = q * (ordered.shape[-1] - 1)
    return (ordered[..., int(index)] + ordered[..., int(np.ceil(index))]) / 2


def median(values: Array, axis: int = -1) -> Array:
    """Return the median, by default along the last axis."""
    return quantile(values, 0.5, axis)


def _mean_square(data: Array) -> Array:
    return np.einsum("...k,...k->...", data, data) / data.shape[-1]


@dataclass(frozen=True, eq=False)
class Windows:
    """Consecutive windows that tile the good segments.

    The methods work on ``(..., n_windows)`` arrays, and stop at the ends of a segment.
    """

    starts: Array  # in samples at the full rate
    stops: Array
    segment: Array  # the index of each window's segment
    index: Array  # (n_windows, n_times), into the downsampled data

    def __len__(self) -> int:
        return len(self.starts)

    @cached_property
    def follows(self) -> Array:
        """Whether each window is in the same segment as the previous one."""
        return np.append(False, np.diff(self.segment) == 0)

    @cached_property
    def segment_bounds(self) -> tuple[Array, Array]:
        """The first and the last window of each window's segment."""
        first = np.searchsorted(self.segment, self.segment)
        return first, np.searchsorted(self.segment, self.segment, "right") - 1

    def containing(self, samples: Array) -> Array:
        """Return a mask of the windows that contain any of the sorted samples."""
        before, after = np.searchsorted(samples, [self.starts, self.stops])
        return after > before

    def detrend(self, means: Array) -> Array:
        """Subtract a running median of 9 windows from ``(n_rows, n_windows)`` means.

        Unlike a high-pass filter, it does not ring before and after a fault.
        """
        first, last = (each[:, None] for each in self.segment_bounds)
        near = np.arange(len(self))[:, None] + np.arange(-4, 5)
        near = np.where(near < first, 2 * first - near, near)
        near = np.where(near > last, 2 * last - near, near).clip(first, last)
        return np.array([row - np.sort(row[near])[:, 4] for row in means])

    def runs(self, mask: Array) -> tuple[Array, Array, Array]:
        """Return the row, start and stop of each run in a ``(n_rows, n_windows)`` mask."""
        continues = mask[:, 1:] & mask[:, :-1] & self.follows[1:]
        is_first, is_last = mask.copy(), mask.copy()
        is_first[:, 1:] &= ~continues
        is_last[:, :-1] &= ~continues
        rows, starts = np.nonzero(is_first)
        return rows, starts, np.nonzero(is_last)[1] + 1

    def hysteresis(self, seeds: Array, allowed: Array) -> Array:
        """Extend the seeds over the adjacent allowed windows (hysteresis thresholding)."""
        rows, starts, stops = self.runs(np.atleast_2d(allowed | seeds))
        totals = np.cumsum(np.pad(np.atleast_2d(seeds), [(0, 0), (1, 0)]), axis=1)
        mask = np.zeros(np.atleast_2d(seeds).shape, bool)
        for run in np.flatnonzero(totals[rows, stops] > totals[rows, starts]):
            mask[rows[run], starts[run] : stops[run]] = True
        return mask.reshape(seeds.shape)

    def dilate(self, mask: Array, count: int = 1) -> Array:
        """Extend a mask by ``count`` windows to each side."""
        for _ in range(count):
            wider = mask.copy()
            wider[..., 1:] |= mask[..., :-1] & self.follows[1:]
            wider[..., :-1] |= mask[..., 1:] & self.follows[1:]
            mask = wider
        return mask

    def close_gaps(self, mask: Array, count: int) -> Array:
        """Fill the gaps of up to ``2 * count`` windows in a mask (binary closing)."""
        after_first = np.logical_or.accumulate(mask, axis=-1)
        before_last = np.logical_or.accumulate(mask[..., ::-1], axis=-1)[..., ::-1]
        closed = ~self.dilate(~self.dilate(mask, count), count)
        return mask | (closed & after_first & before_last)


def make_windows(statistics: ChannelStatistics) -> tuple[Windows, Array]:
    """Return the windows, and ``(n_channels, n_samples)`` data at about 80 Hz.

    The data are in units of the median channel's amplitude. The low-pass filter passes
    20 Hz and stops 47 Hz, so that line noise of any amplitude is not a fault.
    """
    samples, sfreq = statistics.samples, statistics.samples.sfreq
    step = max(1, round(sfreq / 80))
    length = max(4, round(WINDOW_SECONDS * sfreq / step))
    segments = statistics.timeline.good_segments(statistics.counted & statistics.finite)
    segments = [each for each in segments if each.stop - each.start >= 4 * step]
    resampler = Resampler(
        step,
        segments,
        half_length=round(0.1 * sfreq / step),
        cutoff=2 * 34 * step / sfreq,
    )
    gains = 1 / np.where(statistics.median_scale > 0, statistics.median_scale, 1.0)

    def read(span: slice) -> Array:
        block = samples.read(span)
        block -= statistics.offsets[:, None]
        return np.multiply(block, gains[:, None], dtype=np.float32)

    data = np.zeros((len(gains), -(-samples.n_samples // step)), np.float32)
    resampler.down(read, data, [50 / sfreq, 60 / sfreq], round(WINDOW_SECONDS * sfreq))

    table = [np.empty((5, 0), int)]
    for number, (full, low) in enumerate(zip(segments, resampler.spans, strict=True)):
        firsts = np.arange(low.start, low.stop, length)
        edges = np.append(firsts * step, full.stop)
        edges[0] = full.start
        # The last window overlaps the previous one, so that it has the full length.
        firsts = np.minimum(firsts, max(low.start, low.stop - length))
        columns = np.broadcast_arrays(edges[:-1], edges[1:], number, firsts, low.stop)
        table.append(np.array(columns))
    starts, stops, numbers, firsts, ends = np.hstack(table)
    index = np.minimum(firsts[:, None] + np.arange(length), ends[:, None] - 1)
    return Windows(starts, stops, numbers, index), data


class ChannelGroup:
    """The amplitudes of the channels of one type, which are compared with each other.

    EEG is first re-referenced to the median of the channels, which a few bad channels
    cannot shift. That median is the common-mode signal.

    Attributes
    ----------
    data : array, shape (n_channels, n_windows, n_times)
        The signals, without each window's mean.
    shifts : array, shape (n_channels, n_windows)
        The detrended window means. All RMS values include them.
    std : array, shape (n_channels, n_windows)
        The standard deviation within each window, under the original reference.
    rms, residual : array, shape (n_channels, n_windows)
        The RMS of each channel, and of its difference from the :class:`Predictor`.
    residual_diff : array, shape (n_channels, n_windows)
        The RMS of the residual's first difference, which stresses high frequencies.
    common_mode : array, shape (n_windows,)
        The RMS of the common-mode signal; 0 unless the channels are EEG.
    has_signal, is_normal : array of bool, shape (n_windows,)
        The windows that are no dropout, and those that are no large movement either.
    scale : float
        The median channel's background RMS.
    """

    def __init__(
        self,
        statistics: ChannelStatistics,
        rows: Array,
        windows: Windows,
        data: Array,
        thresholds: Mapping[str, float],
    ) -> None:
        info, picks = statistics.samples.inst.info, statistics.samples.picks[rows]
        self.names = np.array(info.ch_names)[picks]
        self.windows, self.thresholds = windows, thresholds
        self.geometry = geometry_of(info, picks)
        self.is_eeg = statistics.types[rows[0]] == "eeg"
        # The skull blurs every source, so only then can neighbours confirm a signal.
        self.is_extracranial = statistics.types[rows[0]] in ("eeg", "mag", "grad")
        # One µV in these units, or 0 if unknown. Ratios decide what is a fault: limits in
        # µV only protect a large blink or discharge on a very low background.
        self.microvolt = float(
            safe_divide(statistics.microvolt, statistics.median_scale)[rows[0]]
        )
        self._has_reference = bool(self.is_eeg and len(rows) >= 3)
        self._projected = projected_out(info, picks)
        size = max(1, 2**18 // (len(rows) * windows.index.shape[1]))  # fits the cache
        self._blocks = [slice(at, at + size) for at in range(0, len(windows), size)]
        self._measure_signals(data, rows)

        self.median_std = median(self.std, 0)
        # Even burst suppression leaves more than a thousandth of the amplitude.
        self.has_signal = self.median_std >= 1e-3 * quantile(self.median_std, 0.9)
        # Movements and stimulation pulses must not raise the background.
        self.is_normal, median_rms = self.has_signal, median(self.rms, 0)
        excess = median_rms / (2.5 * self.background(median_rms))
        self.is_normal = self.has_signal & (excess < 2)
        background = self.background(self.rms)
        # The lower quartile takes over if most channels are noisy.
        scale = min(median(background), 2 * quantile(background, 0.25))
        self.scale = max(float(scale), _EPS)
        self._covariance = self._robust_covariance(excess, background)
        self._measure_residuals()
        self.background_residual = self.background(self.residual)

    def _measure_signals(self, data: Array, rows: Array) -> None:
        n_windows, length = self.windows.index.shape
        self.data = np.empty((len(rows), n_windows, length), np.float32)
        self._means = np.empty((len(rows), n_windows), np.float32)
        self.std = np.empty_like(self._means)
        self._common = np.zeros((n_windows, length), np.float32)
        common_power = np.zeros(n_windows, np.float32)
        for block in self._blocks:
            index = self.windows.index[block]
            part = data[rows, index[0, 0] : index[-1, -1] + 1]
            part = np.take(part, index - index[0, 0], axis=1)
            self._means[:, block] = part @ np.full(length, 1 / length, np.float32)
            part -= self._means[:, block, None]
            self.std[:, block] = np.sqrt(_mean_square(part))
            if self._has_reference:
                common = self._common[block] = median(part, 0)
                part -= common
                # The RMS would miss a brief spike. Steady signals have a crest factor < 3.
                peaks = abs(common).max(axis=1) / 3
                common_power[block] = np.maximum(_mean_square(common), peaks**2)
            self.data[:, block] = part
        if self._has_reference:
            # Use the differences, since each channel has its own offset and drift.
            steps = np.diff(self._means.astype(float), prepend=self._means[:, :1])
            common_means = np.cumsum(median(steps, 0))
            self._means -= common_means
            common_power += self.windows.detrend(common_means[None])[0] ** 2
        self.common_mode = np.sqrt(common_power)
        self.shifts = self.windows.detrend(self._means)
        self.rms = np.sqrt(_mean_square(self.data) + self.shifts**2)

    def _measure_residuals(self) -> None:
        predictor = Predictor(self._covariance, self._has_reference, self._projected)
        self._filters = predictor.residual_matrix().astype(np.float32)
        self._residual_shifts = self.windows.detrend(self._filters @ self._means)
        low_pass = _gaussian_low_pass(self.data.shape[2])
        powers, self.residual_diff = np.empty_like(self.std), np.empty_like(self.std)
        for block in self._blocks:
            part = self.data[:, block]
            residual = (self._filters @ part.reshape(len(part), -1)).reshape(part.shape)
            power = _mean_square(residual)
            # Muscle is no fault. It is down-weighted because under 20% of its power is
            # below 10 Hz, which is less than for white noise or a bad electrode.
            gain = safe_divide(_mean_square(residual @ low_pass), 0.2 * power).clip(
                max=1
            )
            powers[:, block] = gain * power
            self.residual_diff[:, block] = np.sqrt(
                gain * _mean_square(np.diff(residual))
            )
        self.residual = np.sqrt(powers + self._residual_shifts**2)

    def background(self, amplitudes: Array) -> Array:
        """Reduce ``(..., n_windows)`` amplitudes to their median over the normal windows.

        It is capped at 1.6 times the 20th percentile, which clean EEG does not exceed,
        in case a fault lasts for most of the time.
        """
        ordered = np.sort(amplitudes[..., self.is_normal])
        low, middle = (ordered[..., ordered.shape[-1] // n] for n in (5, 2))
        return np.minimum(middle, 1.6 * low).clip(_EPS)

    def _robust_covariance(self, excess: Array, background: Array) -> Array:
        """Return the covariance of up to 1200 windows, normalised as in Tyler's estimator.

        Windows with ``excess > 1`` are left out, or a recurring movement would become
        predictable. So are the widest margins around them that leave enough data.
        """
        windows = self.windows
        for flank, margin in ((3, 2), (0, 2), (0, 1), (0, 0)):
            is_large = (excess > 1) | windows.dilate(excess > 2, flank)
            usable = np.flatnonzero(self.has_signal & ~windows.dilate(is_large, margin))
            if len(usable) > self.has_signal.sum() / 4:
                break
        count = min(len(usable), 1200)
        chosen = usable[np.arange(count) * len(usable) // count]
        steps = (
            self._means[:, chosen] - self._means[:, chosen - windows.follows[chosen]]
        )
        weight = np.float32(np.sqrt(self.data.shape[2] / 2))
        data = np.dstack([self.data[:, chosen], weight * steps])
        variances = np.maximum(background, self.scale)[:, None] ** 2
        relative_power = safe_divide(_mean_square(data), variances).mean(axis=0)
        data /= np.sqrt(np.maximum(relative_power, 1), dtype=np.float32)[:, None]
        data = data.reshape(len(data), -1)
        return (data @ data.T).astype(float) / data.shape[1]

    def max_correlations(self) -> Array:
        """Return each channel's highest correlation with another, as they were recorded."""
        chosen = np.flatnonzero(self.is_normal)
        chosen = chosen[:: 1 + len(chosen) // 400]
        data = self.data[:, chosen] + self._common[chosen]
        data /= np.maximum(self.std[:, chosen, None], _EPS)
        data = data.reshape(len(data), -1)
        correlations = abs(data @ data.T) / data.shape[1]
        np.fill_diagonal(correlations, 0)
        return correlations.max(axis=1)

    @cached_property
    def sensor_distances(self) -> Array:
        """Pairwise distances in metres; NaN if unknown, and infinite on the diagonal."""
        positions = self.geometry.positions
        distances = np.linalg.norm(positions[:, None] - positions, axis=2)
        np.fill_diagonal(distances, np.inf)
        return distances

    @cached_property
    def has_neighbours(self) -> Array:
        """Whether each channel has another so near that a real source reaches both."""
        count = len(self.names)
        if not self.is_extracranial or count < 6:
            return np.zeros(count, bool)
        nearest = np.nanmin(self.sensor_distances, axis=1)
        is_near = nearest < NEIGHBOUR_DISTANCE
        return np.where(np.isfinite(nearest), is_near, count >= FULL_COVERAGE)

    @cached_property
    def signal_distances(self) -> Array:
        """Pairwise electrical distances (EEG) or 1 - r²; infinite on the diagonal."""
        if self._has_reference:
            distances = electrical_distances(self._covariance)
        else:
            powers = self._covariance.diagonal()
            distances = 1 - safe_divide(self._covariance**2, np.outer(powers, powers))
        return distances + np.diag(np.full(len(distances), np.inf))

    @cached_property
    def _neighbour_order(self) -> tuple[Array, Array]:
        return np.argsort(self.signal_distances), np.argsort(-abs(self._filters))

    def neighbour_gain(
        self, row: int, chosen: Array, is_good: Array, *, normalise: bool
    ) -> float:
        """Return the largest share of a channel's residual that a neighbour also records.

        The neighbours are the 5 good channels with the most similar signals and the 3 with
        the largest prediction weights. Each is regressed on the residual in the ``chosen``
        windows, which ``normalise`` weights by their inverse power. A bad electrode gives
        about 0, and the result is infinite where it cannot be measured.
        """
        similar, weighted = (
            each[row][is_good[each[row]] & (each[row] != row)]
            for each in self._neighbour_order
        )
        if not len(similar):
            return np.inf
        chosen = chosen[:: 1 + len(chosen) // 200]
        weight = self.data.shape[2] ** 0.5
        data = np.dstack([self.data[:, chosen], weight * self.shifts[:, chosen]])
        data = data.reshape(len(data), -1)
        residual = (self._filters[row] @ data).reshape(len(chosen), -1)
        residual[:, -1] = weight * self._residual_shifts[row, chosen]
        if normalise:
            residual /= _mean_square(residual)[:, None].clip(_EPS**2)
        # A recurring source is predicted, and missing from the residual: test the
        # channel's own signal as well.
        regressors = [residual.ravel()] if normalise else [residual.ravel(), data[row]]
        rows = [row, *similar[:5], *weighted[:3]]
        gains = np.array(regressors) @ data[rows].T
        if gains[:, 0].min() <= 0:
            return np.inf
        # A projector spreads even one electrode's fault to the neighbours.
        spread = (np.arange(len(data)) == row) - self._projected @ self._projected[row]
        spread = spread[rows] - self._has_reference * np.median(spread)
        expected = safe_divide(spread[1:], float(spread[0]))
        return float(abs(gains[:, 1:] / gains[:, :1] - expected).max())


def _gaussian_low_pass(length: int) -> Array:
    """Return a ``(length, n_outputs)`` convolution matrix with half power at 10 Hz."""
    sigma = 0.013 / WINDOW_SECONDS * length
    margin = min(round(2.5 * sigma), (length - 1) // 2)
    lags = np.arange(length)[:, None] - np.arange(margin, length - margin)
    kernels = np.exp(-((lags / sigma) ** 2) / 2)
    return (kernels / kernels.sum(axis=0)).astype(np.float32)
