"""Find heartbeats in one signal, by their height and their rhythm."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, signal
from scipy.special import expit

from ..._base import Array
from ...recording import Segments, robust_scale, safe_divide, segment_of

FEWEST_BEATS = 6  # fewer show no rhythm
RHYTHMIC = 0.5  # the regularity of a plain rhythm
_RATES = np.geomspace(35, 220, 22) / 60  # from a resting athlete to a crying infant
_REFRACTORY_SECONDS = 0.25  # the ventricles cannot beat again sooner
_STEADY = 0.15  # breathing changes one interval from the last by less than this
# The share of steady intervals among random peaks, which grows as they crowd together.
_CHANCES = 1 - np.exp(-_STEADY / (1 - _REFRACTORY_SECONDS * _RATES))
_BEYOND_CHANCE = 0.35  # a weaker rhythm is no guide to the number of beats
_BY_CHANCE = 3  # so many intervals of a short train can be steady by chance
_NOISE_HEIGHT = 2.5  # in deviations, which noise reaches once in a few seconds
_SMALLEST = 0.6  # of the usual height: breathing shrinks no beat further
_CLEAR_HEIGHT = 4  # real noise has long tails, so a taller peak is no surer
_PAUSE = 8.0  # the log-odds against a beat that comes early or is skipped
_ON_TIME = 2.0  # the log-odds for a beat just when one is due
_LAGS = 0.18 * 1.02 ** np.arange(130)  # in seconds: the bins of an autocorrelogram
_TOLERANCE = np.hanning(11)  # in those bins: a heart's interval varies by about 5%
_BESIDE = abs(np.arange(-20, 21)) > 9  # from 20% to 50% longer or shorter
_MOST_BETWEEN = 16  # peaks within the longest interval
_PERIODIC, _PLAINLY_PERIODIC = 2, 10  # in standard errors; noise stays below 1.5
_SUPPORT = 0.3  # of the product of two certain beats, one interval apart
_PACE_BEATS = 15  # the rate holds for about this many beats
_JITTERS = (0.05, 0.25)  # of an interval: from a calm heart's to fibrillation


@dataclass(frozen=True)
class Beats:
    """The best train of beats in a signal, which may be no heart at all."""

    samples: Array
    match: Array  # the signal, in deviations
    rate: float = 0.0  # a minute
    regularity: float = 0.0  # the share of intervals close to the one before
    height: float = 0.0  # of the median beat
    is_timed: bool = True  # False where epochs are too short to show a rhythm
    periodicity: float = 0.0  # see `periodicity`

    @property
    def promise(self) -> float:
        """Rank the trains that are worth following up."""
        steady = _CHANCES[0] + self.regularity + self.periodicity / _PLAINLY_PERIODIC
        return min(self.height, _CLEAR_HEIGHT) ** 0.5 * steady

    @property
    def clarity(self) -> float:
        """Rank the trains of one heart: the tallest is timed best."""
        return self.promise * max(self.height / _CLEAR_HEIGHT, 1)


def periodicity(
    match: Array, stretches: Segments, sfreq: float
) -> tuple[float, float, Array]:
    """Return how far one interval between peaks stands out, and that interval in seconds.

    This is the autocorrelogram of all peaks, each weighted by how likely it is a beat, so
    missed and false beats do not break it. The commonest interval is compared with the
    commonest beside it, in standard errors: alpha or flicker makes many such intervals.
    Last come the peaks that have another at that interval.
    """
    peaks, _ = signal.find_peaks(
        match, _NOISE_HEIGHT - 1, distance=max(1, 0.08 * sfreq)
    )
    weights, homes = (
        expit(3 * (match[peaks] - _NOISE_HEIGHT)),
        segment_of(peaks, stretches),
    )
    first = np.arange(len(peaks))[:, None]
    second = first + np.arange(1, _MOST_BETWEEN)
    is_pair = homes[second.clip(max=len(peaks) - 1)] == homes[first]
    first, offsets = np.nonzero(is_pair & (second < len(peaks)))
    second = first + offsets + 1
    lags, products = (
        (peaks[second] - peaks[first]) / sfreq,
        weights[first] * weights[second],
    )
    lengths = np.array([each.stop - each.start for each in stretches]) / sfreq
    chances = np.diff(_LAGS) * (lengths - _LAGS[1:, None]).clip(0).sum(axis=1)
    counts, squares, chances = (
        np.convolve(each, _TOLERANCE, "same")
        for each in (
            *(np.histogram(lags, _LAGS, weights=products**k)[0] for k in (1, 2)),
            chances,
        )
    )
    density = safe_divide(counts, chances)
    beside = ndimage.maximum_filter(density, footprint=_BESIDE, mode="constant")
    variance = chances * safe_divide(squares.sum(), chances.sum()) + squares + 1
    scores = (density - beside) * chances / np.sqrt(variance / 2)
    scores *= (_LAGS[1:] > 1 / _RATES[-1]) & (_LAGS[1:] < 1 / _RATES[0])
    # A rhythm repeats at twice its period too, so the shorter one wins if it is half as clear.
    best = int(scores.argmax())
    halved = scores * (abs(np.log(2 * _LAGS[1:] / _LAGS[best + 1])) < _STEADY / 2)
    period = _LAGS[halved.argmax() if 2 * halved.max() > scores[best] else best] * 1.01
    near = products * np.exp(-((np.log(lags / period) / 0.07) ** 2) / 2)
    support = np.bincount(first, near, len(peaks)) + np.bincount(
        second, near, len(peaks)
    )
    # A matched filter rings, and its side lobes have the same rhythm.
    spikes = np.bincount(peaks, support, len(match))
    beats = signal.find_peaks(
        spikes, _SUPPORT, distance=max(1, _REFRACTORY_SECONDS * sfreq)
    )
    return max(float(scores.max()), 0), period, beats[0]


def find_beats(qrs: Array, stretches: Segments, sfreq: float) -> Beats:
    """Keep the tallest peaks of a signal, as many as make the steadiest rhythm."""
    match = safe_divide(qrs, robust_scale(qrs))
    bounded = match.clip(-2 * _CLEAR_HEIGHT, 2 * _CLEAR_HEIGHT)
    match *= np.copysign(1, bounded**2 @ bounded)
    peaks = signal.find_peaks(match, 0, distance=max(1, _REFRACTORY_SECONDS * sfreq))[0]
    if len(peaks) < FEWEST_BEATS:
        return Beats(np.empty(0, int), match)
    lengths = np.array([each.stop - each.start for each in stretches]) / sfreq
    ranks = np.argsort(np.argsort(-match[peaks], kind="stable"))
    # One row for each rate: the peaks that it keeps, and each one's two forerunners.
    kept = ranks < np.ceil(_RATES * lengths.sum())[:, None]
    latest = np.maximum.accumulate(np.where(kept, np.arange(len(peaks)), -1), axis=1)
    previous = np.pad(latest[:, :-1], ((0, 0), (1, 0)), constant_values=-1)
    earlier = np.take_along_axis(previous, previous.clip(0), axis=1)
    homes = segment_of(peaks, stretches)
    paired = kept & (previous >= 0) & (earlier >= 0) & (homes[earlier] == homes)
    interval = (peaks - peaks[previous]) / sfreq
    change = interval - (peaks[previous] - peaks[earlier]) / sfreq
    steady = paired & (abs(change) < _STEADY * interval) & (interval < 1 / _RATES[0])
    rates = safe_divide(steady.sum(axis=1), np.sum(interval * steady, axis=1))
    # Against the pairs that such a rate would give, so that gaps count too.
    possible = np.maximum(np.outer(rates, lengths) - 2, 0).sum(axis=1)
    shares = steady.sum(1) / (np.maximum(paired.sum(1), possible) + _BY_CHANCE)
    excess = (shares - _CHANCES) / (1 - _CHANCES)
    best, is_timed = excess.argmax(), lengths[lengths > 2].sum() > lengths.sum() / 4
    samples, rate = peaks[kept[best]], rates[best]
    if excess[best] < _BEYOND_CHANCE or not is_timed:
        surest = match[peaks[kept[0]]]  # even the slowest heart gives this many
        least = max(_SMALLEST * np.median(surest), min(surest.min(), _NOISE_HEIGHT))
        samples = peaks[match[peaks] >= least]
        best = abs(kept.sum(axis=1) - len(samples)).argmin()
        rate = len(samples) / lengths.sum()
    height = float(np.median(match[samples]))
    return Beats(samples, match, 60 * rate, shares[best], height, is_timed)


def with_periodicity(beats: Beats, stretches: Segments, sfreq: float) -> Beats:
    """Measure the rhythm, and let it choose the beats if they are too faint to stand out."""
    score, period, supported = periodicity(beats.match, stretches, sfreq)
    beats = replace(beats, periodicity=score)
    if (
        score < _PERIODIC
        or beats.regularity >= RHYTHMIC
        or len(supported) < FEWEST_BEATS
    ):
        return beats
    height = float(np.median(beats.match[supported]))
    return replace(beats, samples=supported, rate=60 / period, height=height)


def track_beats(beats: Beats, stretches: Segments, sfreq: float) -> Array:
    """Recover the faint beats and drop the false ones, by dynamic programming.

    A peak of height x gains ``h (x - h / 2)``, the log-likelihood ratio of a beat of
    height h in Gaussian noise. An interval pays for its distance from the local pace,
    which a first pass takes from the rate and a second from the first (Ellis, 2007).
    """
    match, height = beats.match, beats.height
    peaks = signal.find_peaks(match, height / 2 - 1)[0]  # no rhythm pays for less
    gains = min(height, _CLEAR_HEIGHT) * (match[peaks].clip(max=height) - height / 2)
    gains += _ON_TIME if beats.is_timed else -_ON_TIME
    homes = segment_of(peaks, stretches)
    lasts = np.searchsorted(peaks, peaks - _REFRACTORY_SECONDS * sfreq)
    firsts = np.searchsorted(peaks, peaks - sfreq / _RATES[0])
    pace, jitter = np.full(len(peaks), 60 / beats.rate * sfreq), _JITTERS[1]
    for _ in range(2):
        # The last entry stands for no beat at all; leaders end the best trains so far.
        totals, (before, leaders) = np.append(gains, 0), np.full((2, len(peaks)), -1)
        for now, (first, last) in enumerate(zip(firsts, lasts, strict=True)):
            if last:
                options = np.append(np.arange(first, last), leaders[last - 1])
                off = np.log(abs(peaks[now] - peaks[options]).clip(1) / pace[now])
                costs = np.minimum((off / jitter) ** 2 / 2, _PAUSE)
                worth = totals[options] - costs * (homes[options] == homes[now])
                before[now] = options[worth.argmax()] if worth.max() > 0 else -1
                totals[now] += max(worth.max(), 0)
            leaders[now] = max(leaders[now - 1], now, key=totals.__getitem__)
        train = leaders[-1:].tolist()
        while train and train[-1] >= 0:
            train.append(before[train[-1]])
        samples = peaks[train[-2::-1]]
        if len(samples) < FEWEST_BEATS or not beats.is_timed:
            break
        local = ndimage.median_filter(np.diff(samples), _PACE_BEATS)
        pace = np.interp(peaks, samples[1:], local)
        spread = robust_scale(np.log(np.diff(samples) / local))
        jitter = np.clip(2 * spread, *_JITTERS)
    return samples


def between_samples(match: Array, peaks: Array) -> Array:
    """Time some peaks to a fraction of a sample, by the parabola through each."""
    before, at, after = (match[(peaks + k).clip(0, len(match) - 1)] for k in (-1, 0, 1))
    return peaks + safe_divide(after - before, 2 * (2 * at - before - after)).clip(
        -0.5, 0.5
    )
