"""Find trains of heartbeats, in one signal and in all channels together.

A faint heart is spread over many components. A few beats, even if some are wrong, give a
matched filter in space and time, and its output gives better beats.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage, signal
from scipy.special import expit

from ..._base import Array
from ...recording import (
    Segments,
    band_pass,
    gram_matrix,
    robust_scale,
    safe_divide,
    segment_of,
    smooth,
    whitening_matrices,
    windows_around,
)
from .._sources import ICASources, good_excerpt

QRS_HZ = (8, 35)  # the band of an adult's QRS complex
QRS_HALF_WIDTH = 0.06  # in seconds: the complex lies within this time of its peak
BURST_SECONDS = 1.5  # bursts are measured over more than a beat, so that no beat is one
RHYTHM_SECONDS = 2.0  # a shorter segment shows no rhythm
MIN_BEATS = 6  # fewer show no rhythm either
MIN_REGULARITY = 0.5  # of a clear rhythm
_RATES = np.geomspace(35, 220, 22) / 60  # in Hz: from an athlete to a crying infant
_REFRACTORY_SECONDS = 0.25  # the ventricles cannot beat again sooner
_MAX_CHANGE = 0.15  # breathing changes an interval from the previous one by less
# The regularity of random peaks at each rate, which grows as they crowd together.
_CHANCE_REGULARITY = 1 - np.exp(-_MAX_CHANGE / (1 - _REFRACTORY_SECONDS * _RATES))
# In standard deviations. Noise reaches the first height every few seconds. Real noise has
# long tails, so a peak above the second is no more certain to be a beat.
_NOISE_HEIGHT, _CLEAR_HEIGHT = 2.5, 4
_NOISE_FLOOR = 1e-5  # of the largest variance: an amplifier's noise


@dataclass(frozen=True)
class Beats:
    """The best train of beats in one signal, which need not be a heart."""

    samples: Array
    match: Array  # the signal, in robust standard deviations
    rate: float = 0.0  # in beats a minute
    regularity: float = 0.0  # the share of intervals close to the one before
    height: float = 0.0  # of the median beat
    is_long: bool = True  # False where epochs are too short to show a rhythm
    periodicity: float = 0.0  # the z-score of the commonest interval

    @property
    def merit(self) -> float:
        """A figure by which to choose the trains that are worth refining."""
        steady = _CHANCE_REGULARITY[0] + self.regularity + self.periodicity / 10
        return min(self.height, _CLEAR_HEIGHT) ** 0.5 * steady

    @property
    def timing_merit(self) -> float:
        """A figure by which to choose among trains of one heart: the tallest is timed best."""
        return self.merit * max(self.height / _CLEAR_HEIGHT, 1)


def periodicity(
    match: Array, segments: Segments, sfreq: float
) -> tuple[float, float, Array]:
    """Return the commonest interval's z-score, its length in seconds, and its peaks.

    This uses the autocorrelogram of all peaks of ``match``, each weighted by its
    probability of being a beat, so missed and false beats do little harm. The interval
    is compared with the commonest one beside it, because alpha or flicker makes many
    intervals common. Noise scores below 1.5.
    """
    bins = 0.18 * 1.02 ** np.arange(130)  # of the interval, in seconds
    window = np.hanning(11)  # a heart's interval varies by about 5%
    flanks = abs(np.arange(-20, 21)) > 9  # intervals 20% to 50% longer or shorter
    peaks, _ = signal.find_peaks(
        match, _NOISE_HEIGHT - 1, distance=max(1, 0.08 * sfreq)
    )
    weights = expit(3 * (match[peaks] - _NOISE_HEIGHT))
    segment_id = segment_of(peaks, segments)
    first = np.arange(len(peaks))[:, None]
    second = first + np.arange(1, 16)  # enough peaks to span the longest interval
    is_pair = segment_id[second.clip(max=len(peaks) - 1)] == segment_id[first]
    first, offsets = np.nonzero(is_pair & (second < len(peaks)))
    second = first + offsets + 1
    lags = (peaks[second] - peaks[first]) / sfreq
    products = weights[first] * weights[second]
    lengths = np.array([each.stop - each.start for each in segments]) / sfreq
    exposure = np.diff(bins) * (lengths - bins[1:, None]).clip(0).sum(axis=1)
    counts, squares, exposure = (
        np.convolve(each, window, "same")
        for each in (
            *(np.histogram(lags, bins, weights=products**k)[0] for k in (1, 2)),
            exposure,
        )
    )
    density = safe_divide(counts, exposure)
    flanking = ndimage.maximum_filter(density, footprint=flanks, mode="constant")
    variance = exposure * safe_divide(squares.sum(), exposure.sum()) + squares + 1
    scores = (density - flanking) * exposure / np.sqrt(variance / 2)
    scores *= (bins[1:] > 1 / _RATES[-1]) & (bins[1:] < 1 / _RATES[0])
    # A rhythm repeats at twice its period too, so half the score suffices for half of
    # it.
    best = int(scores.argmax())
    halved = scores * (abs(np.log(2 * bins[1:] / bins[best + 1])) < _MAX_CHANGE / 2)
    period = bins[halved.argmax() if 2 * halved.max() > scores[best] else best] * 1.01
    near = products * np.exp(-((np.log(lags / period) / 0.07) ** 2) / 2)
    support = np.bincount(first, near, len(peaks))
    support = support + np.bincount(second, near, len(peaks))
    # A matched filter rings, and its side lobes have the same rhythm.
    spikes = np.bincount(peaks, support, len(match))
    beats = signal.find_peaks(spikes, 0.3, distance=max(1, _REFRACTORY_SECONDS * sfreq))
    return max(float(scores.max()), 0), period, beats[0]


def find_beats(qrs: Array, segments: Segments, sfreq: float) -> Beats:
    """Find the beats in a signal that is filtered to the QRS band.

    For each of 22 heart rates, as many of the tallest peaks are kept as that rate
    implies. The set with the most regular intervals wins.
    """
    match = safe_divide(qrs, robust_scale(qrs))
    bounded = match.clip(-2 * _CLEAR_HEIGHT, 2 * _CLEAR_HEIGHT)
    match *= np.copysign(1, bounded**2 @ bounded)
    peaks = signal.find_peaks(match, 0, distance=max(1, _REFRACTORY_SECONDS * sfreq))[0]
    if len(peaks) < MIN_BEATS:
        return Beats(np.empty(0, int), match)
    lengths = np.array([each.stop - each.start for each in segments]) / sfreq
    ranks = np.argsort(np.argsort(-match[peaks], kind="stable"))
    # One row for each rate: the peaks that it keeps, and each one's two predecessors.
    kept = ranks < np.ceil(_RATES * lengths.sum())[:, None]
    latest = np.maximum.accumulate(np.where(kept, np.arange(len(peaks)), -1), axis=1)
    previous = np.pad(latest[:, :-1], ((0, 0), (1, 0)), constant_values=-1)
    earlier = np.take_along_axis(previous, previous.clip(0), axis=1)
    segment_id = segment_of(peaks, segments)
    paired = (
        kept & (previous >= 0) & (earlier >= 0) & (segment_id[earlier] == segment_id)
    )
    interval = (peaks - peaks[previous]) / sfreq
    change = interval - (peaks[previous] - peaks[earlier]) / sfreq
    steady = (
        paired & (abs(change) < _MAX_CHANGE * interval) & (interval < 1 / _RATES[0])
    )
    rates = safe_divide(steady.sum(axis=1), np.sum(interval * steady, axis=1))
    # Divide by the number that this rate implies, so that gaps count. The 3 allows for
    # intervals that are regular by chance.
    possible = np.maximum(np.outer(rates, lengths) - 2, 0).sum(axis=1)
    shares = steady.sum(1) / (np.maximum(paired.sum(1), possible) + 3)
    excess = (shares - _CHANCE_REGULARITY) / (1 - _CHANCE_REGULARITY)
    best = excess.argmax()
    is_long = lengths[lengths > RHYTHM_SECONDS].sum() > lengths.sum() / 4
    samples, rate = peaks[kept[best]], rates[best]
    # Without a clear rhythm, choose by height: breathing shrinks no beat below 60%.
    if excess[best] < 0.35 or not is_long:
        tallest = match[peaks[kept[0]]]  # even the slowest heart gives this many
        min_height = max(0.6 * np.median(tallest), min(tallest.min(), _NOISE_HEIGHT))
        samples = peaks[match[peaks] >= min_height]
        best = abs(kept.sum(axis=1) - len(samples)).argmin()
        rate = len(samples) / lengths.sum()
    height = float(np.median(match[samples]))
    return Beats(samples, match, 60 * rate, shares[best], height, is_long)


def _with_periodicity(beats: Beats, segments: Segments, sfreq: float) -> Beats:
    """Add the periodicity, and choose the beats by it if they are too faint to be regular."""
    score, period, supported = periodicity(beats.match, segments, sfreq)
    beats = replace(beats, periodicity=score)
    if score < 2 or beats.regularity >= MIN_REGULARITY or len(supported) < MIN_BEATS:
        return beats
    height = float(np.median(beats.match[supported]))
    return replace(beats, samples=supported, rate=60 / period, height=height)


def track_beats(beats: Beats, segments: Segments, sfreq: float) -> Array:
    """Return the likeliest beat samples, by dynamic programming (Ellis, 2007).

    A peak of height ``x`` gains ``h (x - h / 2)``, the log-likelihood ratio of a beat
    of height ``h`` in Gaussian noise, plus 2 for being on time. An interval costs its
    squared log-ratio to the expected interval, but at most 8, since beats can be early
    or skipped. The first pass expects the mean rate, and the second the median of 15
    beats of the first.
    """
    match, height = beats.match, beats.height
    peaks = signal.find_peaks(match, height / 2 - 1)[0]  # lower peaks can never gain
    gains = min(height, _CLEAR_HEIGHT) * (match[peaks].clip(max=height) - height / 2)
    gains += 2.0 if beats.is_long else -2.0
    segment_id = segment_of(peaks, segments)
    lasts = np.searchsorted(peaks, peaks - _REFRACTORY_SECONDS * sfreq)
    firsts = np.searchsorted(peaks, peaks - sfreq / _RATES[0])
    expected, jitter = np.full(len(peaks), 60 / beats.rate * sfreq), 0.25
    for _ in range(2):
        # The last total means "no earlier beat"; best_ends[i] ends the best train to i.
        totals, (before, best_ends) = np.append(gains, 0), np.full((2, len(peaks)), -1)
        for now, (first, last) in enumerate(zip(firsts, lasts, strict=True)):
            if last:
                options = np.append(np.arange(first, last), best_ends[last - 1])
                off = np.log(abs(peaks[now] - peaks[options]).clip(1) / expected[now])
                costs = np.minimum((off / jitter) ** 2 / 2, 8.0)
                values = totals[options] - costs * (
                    segment_id[options] == segment_id[now]
                )
                before[now] = options[values.argmax()] if values.max() > 0 else -1
                totals[now] += max(values.max(), 0)
            best_ends[now] = max(best_ends[now - 1], now, key=totals.__getitem__)
        train = best_ends[-1:].tolist()
        while train and train[-1] >= 0:
            train.append(before[train[-1]])
        samples = peaks[train[-2::-1]]
        if len(samples) < MIN_BEATS or not beats.is_long:
            break
        local = ndimage.median_filter(np.diff(samples), 15)
        expected = np.interp(peaks, samples[1:], local)
        spread = robust_scale(np.log(np.diff(samples) / local))
        jitter = np.clip(2 * spread, 0.05, 0.25)  # from a calm heart to fibrillation
    return samples


def interpolate_peaks(match: Array, peaks: Array) -> Array:
    """Return the times of peaks to a fraction of a sample, by parabolic interpolation."""
    before, at, after = (match[(peaks + k).clip(0, len(match) - 1)] for k in (-1, 0, 1))
    shifts = safe_divide(after - before, 2 * (2 * at - before - after))
    return peaks + shifts.clip(-0.5, 0.5)


@dataclass(frozen=True, eq=False)
class BeatSearch:
    """An excerpt of a recording, and the trains of beats that were found in it."""

    samples: Array  # of the working copy
    segments: list[slice]  # within the excerpt
    white: WhitenedData
    components: list[Beats]  # of each component
    trains: list[Beats]  # found on the scalp
    leads: list[Beats]  # of each ECG channel


def _attenuate_bursts(white: Array, segments: Segments, sfreq: float) -> Array:
    """Scale down the times of muscle bursts and movements, which would hide the beats."""
    power = smooth(np.sum(white**2, axis=0), segments, BURST_SECONDS * sfreq)
    gains = safe_divide(1, np.sqrt(power.clip(np.median(power))))
    return white * gains.astype(np.float32)


class WhitenedData(NamedTuple):
    """Signals whose background is white in space and in time."""

    signals: Array
    whiteners: dict[tuple[int, int], Array]  # (n_axes, n_channels), for each band

    @classmethod
    def of(cls, data: Array, segments: Segments, sfreq: float) -> WhitenedData:
        """Whiten each octave separately, since alpha and muscle differ in space, and sum."""
        values, axes = np.linalg.eigh(
            gram_matrix(np.diff(data[:, :: round(sfreq / 50) or 1]))
        )
        # More than 40 axes would add more noise than signal to the mean beat.
        axes = axes[:, values >= 1e-8 * values[-1]][:, -40:].T.astype(np.float32)
        octaves = (6, 13, 24, 45, 80)  # in Hz; an infant's narrow QRS reaches the last
        data, whiteners = axes @ data, {}
        white = np.zeros_like(data)
        for edges in (edges for edges in pairwise(octaves) if edges[0] < sfreq / 3):
            band = band_pass(data, segments, sfreq, *edges)
            values, vectors = np.linalg.eigh(
                gram_matrix(_attenuate_bursts(band, segments, sfreq))
            )
            # The symmetric root keeps the bands' axes aligned, so they can be summed.
            scales = np.sqrt(values.clip(0) + _NOISE_FLOOR * values[-1])
            root = vectors * safe_divide(1, scales) @ vectors.T
            band = root.astype(np.float32) @ band
            gain = float(safe_divide(1, float(np.median(robust_scale(band)))))
            white += gain * band
            whiteners[edges] = gain * root @ axes
        return cls(
            _attenuate_bursts(white, segments, sfreq),
            whiteners or {octaves[:2]: 0 * axes},
        )

    def channel_filter(self, samples: Array, segments: Segments, sfreq: float) -> Array:
        """Return the ``(n_channels, n_lags)`` matched filter of some beats."""
        filters, shapes = matched_filter(
            qrs_windows(self.signals, samples, segments, sfreq)
        )
        template = np.pad(filters.T @ shapes, [(0, 0), (shapes.shape[1],) * 2])
        span = [slice(0, template.shape[1])]
        bands = [
            whitener.T @ band_pass(template, span, sfreq, *edges)
            for edges, whitener in self.whiteners.items()
        ]
        return np.sum(bands, axis=0)


def qrs_windows(
    white: Array, samples: Array, segments: Segments, sfreq: float
) -> Array:
    """Return ``(n_beats, n_axes, n_lags)``, with large beats scaled down to the median."""
    half = max(1, round(QRS_HALF_WIDTH * sfreq))
    indices, inside = windows_around(samples, segments, half, half)
    beats = (white[:, indices] * inside).transpose(1, 0, 2)
    sizes = np.linalg.norm(beats, axis=(1, 2), keepdims=True)
    return beats * safe_divide(1, np.maximum(sizes, np.median(sizes)))


def matched_filter(windows: Array) -> tuple[Array, Array]:
    """Return the matched filter of ``(n_beats, n_axes, n_lags)`` windows in white noise.

    It is their mean, reduced to two spatial filters and their shapes, because the heart's
    axis turns during a QRS. The two singular values are shrunk by the third, which is noise.
    """
    left, values, right = np.linalg.svd(windows.sum(axis=0), full_matrices=False)
    noise = values[2:3].sum()
    shrunk = np.sqrt((values[:2] ** 2 - noise**2).clip(0))
    return left[:, :2].T.astype(np.float32), right[:2] * shrunk[:, None]


def _match(signals: Array, shapes: Array) -> Array:
    """Return the output of a matched filter, from its spatially filtered signals."""
    size = float(np.linalg.norm(shapes))
    each = map(ndimage.correlate1d, signals, safe_divide(shapes, size))
    return np.sum(list(each), axis=0)


def _refined(white: Array, samples: Array, segments: Segments, sfreq: float) -> Beats:
    """Find the beats again with their matched filter.

    The filter for each quarter of the data comes from the other three, so noise cannot
    confirm itself.
    """
    windows = qrs_windows(white, samples, segments, sfreq)
    match = np.zeros(white.shape[1])
    for first, last in pairwise(np.linspace(0, len(match), 5).astype(int)):
        filters, shapes = matched_filter(windows[(samples < first) | (samples >= last)])
        match[first:last] = _match(filters @ white[:, first:last], shapes)
    return _with_periodicity(find_beats(match, segments, sfreq), segments, sfreq)


def _skewed_sources(ica_sources: ICASources, white: Array, whitener: Array) -> Array:
    """Return distinct signals whose peaks have one sign, as those of a faint heart do.

    Each is a local maximum of the skewness, found by FastICA's fixed-point iteration.
    The iterations start from the heart's topographies and from the principal axes.
    """
    # Attenuate discharges and pops, which would attract every start. A heart that large
    # has a component of its own.
    power = np.einsum("ij,ij->j", white, white)
    power = ndimage.uniform_filter1d(
        power, round(QRS_HALF_WIDTH * ica_sources.sfreq) | 1
    )
    white = white * safe_divide(1.3 * np.median(power), power).clip(0, 1)
    sphering = whitening_matrices(gram_matrix(white[:, ::3]), _NOISE_FLOOR)[0]
    patterns = np.ones((whitener.shape[1], 1))  # the heart at the reference electrode
    for rows in ica_sources.recording.geometry.groups()[:1]:
        heart = np.zeros((len(patterns), 3))
        heart[rows] = ica_sources.recording.geometry.heart_fields(rows)
        heart[rows] -= heart[rows].mean(axis=0)
        patterns = np.c_[patterns, heart]
    starts = (sphering @ np.c_[whitener @ patterns, np.eye(len(white))[:, ::-1]]).T[:14]
    starts, white = np.vstack([starts, -starts]), sphering.astype(np.float32) @ white
    scale = np.float32(safe_divide(1, float(white.std()))) if white.size else 0
    for _ in range(12):
        starts = safe_divide(starts, np.linalg.norm(starts, axis=1, keepdims=True))
        is_repeat = np.triu(starts @ starts.T > 0.95, 1).any(axis=0)
        signals = (scale * starts[~is_repeat].astype(np.float32)) @ white
        # The update for g(y) = y² above zero, whose mean slope is about 0.6.
        starts = (np.square(signals.clip(0, 4)) - 0.6 * signals) @ white.T
    return signals


def _is_same(first: Array, second: Array, sfreq: float) -> bool:
    """Tell whether two trains share 70% of their beats, allowing for a constant lag."""
    lags = second[abs(first[:, None] - second).argmin(axis=1)] - first
    shared = np.sum(abs(lags - np.median(lags)) < QRS_HALF_WIDTH * sfreq)
    return bool(shared > 0.7 * max(len(first), len(second)))


def search(ica_sources: ICASources) -> BeatSearch:
    """Find every train of beats that could be the heart, in up to 150 s of data.

    The three best trains of the components and of the skewed sources are refined, until
    a round gains under 3%.
    """
    recording, sfreq = ica_sources.recording, ica_sources.sfreq
    samples, segments = good_excerpt(recording, seconds=150)
    whitened = WhitenedData.of(
        recording.without_line_noise[:, samples], segments, sfreq
    )
    white, whitener = whitened.signals, [*whitened.whiteners.values()][:2][-1]

    def beats_in(signals: Array) -> list[Beats]:
        rows = band_pass(signals, segments, sfreq, *QRS_HZ)
        return [find_beats(row, segments, sfreq) for row in rows]

    components = beats_in(ica_sources.sources_at(samples))
    leads = beats_in(recording.references["ecg"][:, samples])
    skewed = [
        _with_periodicity(find_beats(each, segments, sfreq), segments, sfreq)
        for each in _skewed_sources(ica_sources, white, whitener)
    ]
    trains: list[Beats] = []
    for beats in _best(components) + _best(skewed):
        rounds: list[Beats] = []
        for _ in range(4):
            beats = _refined(white, beats.samples, segments, sfreq)
            if len(beats.samples) < MIN_BEATS:
                break
            rounds.append(beats)
            same = [t for t in trains if _is_same(t.samples, beats.samples, sfreq)]
            earlier = same + rounds[-2:-1]
            if any(beats.timing_merit < 1.03 * t.timing_merit for t in earlier):
                break
        if rounds:  # keep the best of the trains that mark the same beats
            same = [t for t in trains if _is_same(t.samples, rounds[-1].samples, sfreq)]
            trains = [t for t in trains if all(t is not each for each in same)]
            trains.append(max(same + rounds, key=lambda each: each.timing_merit))
    return BeatSearch(samples, segments, whitened, components, trains, _best(leads))


def _best(trains: list[Beats]) -> list[Beats]:
    """Return the three trains with the highest merit."""
    enough = (each for each in trains if len(each.samples) >= MIN_BEATS)
    return sorted(enough, key=lambda each: -each.merit)[:3]
