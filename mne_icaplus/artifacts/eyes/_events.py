"""Find the blinks and the saccades in one time course, and weigh each of them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage, signal

from ..._base import Array
from ...recording import Segments, band_pass, robust_scale, safe_divide, windows_around

BLINK_HZ = 10  # a blink has little power above this, and forehead muscle little below
SPIKE_HZ = (12, 30)
REACH_SECONDS = 0.5  # to each side of a peak: a slow blink and the trough after it
LARGE = 3  # times the background, which the EEG seldom reaches
_MOST_PEAKS = 150  # more make no average clearer
_FEWEST_PEAKS = 3  # are measured even if none is large
_PLAIN = (
    12  # times the background: a taller peak is no surer, since it may be a movement
)
# The spread of the logarithm of a blink's height, below the usual and above it.
_SMALLER, _LARGER = 0.4, 0.7
_CLOSING_SECONDS = (0.03, 0.045, 0.06, 0.08)  # of a lid, as a Gaussian's deviation
_OPENING = (1.2, 2)  # a lid opens so many times more slowly
_GAZE_SHIFT = 0.4  # of a blink's height
# The order and the edge of amplifiers' filters, which leave a trough after a blink.
_CAUSAL_HIGH_PASSES = ((1, 0.5), (2, 1.0))
_SACCADE_SECONDS = 0.05
_SPIKE_SECONDS = (0.35, 0.05)  # a spike lies this far before its slow wave, or after it
_PERIOD_SECONDS = (0.28, 1.25)  # of rhythmic delta and of periodic discharges
_RHYTHM_RATE = 32
# 97% of the real blinks in the benchmarks stay below these, or 90% if they come in runs.
SPIKE_LIMIT, RHYTHM_LIMIT = 0.3, 0.6


def weighted_median(values: Array, weights: Array) -> float:
    """Return the value that has half of the weight on each side."""
    order = np.argsort(values)
    totals = np.cumsum(weights[order])
    return float(values[order][np.searchsorted(totals, totals[-1] / 2)])


def below(values: Array, limit: float) -> Array:
    """Return weights that fall from 1 to 0 as values pass a limit."""
    return 1 / (1 + (values / limit) ** 4)


@cache
def templates(sfreq: float, high_pass: float) -> tuple[Array, Array]:
    """Return the shapes of blinks and of saccades, filtered as the time courses are."""
    middle, reach = round(8 * REACH_SECONDS * sfreq), round(REACH_SECONDS * sfreq)
    times = np.arange(-middle, middle + 1) / sfreq
    blinks = [
        np.exp(-((times / (closing * np.where(times < 0, 1, opening))) ** 2) / 2)
        for closing in _CLOSING_SECONDS
        for opening in _OPENING
    ]
    # Many blinks come with a shift of the gaze, most often back up from reading or a keyboard.
    blinks += [each + _GAZE_SHIFT * (times > 0) * (1 - each) for each in blinks[2:6]]
    amplifiers = (
        signal.butter(order, hertz, "highpass", fs=sfreq, output="sos")
        for order, hertz in _CAUSAL_HIGH_PASSES
        if hertz < sfreq / 2
    )
    blinks += [signal.sosfilt(each, blink) for each in amplifiers for blink in blinks]
    saccades = [np.tanh(k * times / _SACCADE_SECONDS) for k in (1.5, 3)]
    whole, near = [slice(0, len(times))], slice(middle - reach, middle + reach + 1)
    return (
        band_pass(np.array(blinks), whole, sfreq, high_pass, BLINK_HZ)[:, near],
        band_pass(np.array(saccades), whole, sfreq, high_pass, 40)[:, near],
    )


def likeness(shapes: Array, inside: Array, models: Array) -> Array:
    """Return the share of each event's power that the best template explains.

    ``shapes`` and ``inside`` are ``(n_events, n_lags)``, and ``models`` is
    ``(n_templates, n_lags)``. The ends count less, since the next event may lie there.
    """
    window = np.hanning(shapes.shape[1]) * inside
    explained = ((shapes * window) @ models.T).clip(0) ** 2
    powers = np.sum(shapes**2 * window, axis=1, keepdims=True) * (window @ models.T**2)
    return safe_divide(explained, powers).max(axis=1)


def background_of(slow: Array, good: Array, sfreq: float) -> float:
    """Return a time course's deviation between its events, however many there are."""
    step = max(1, int(sfreq / _RHYTHM_RATE))
    width = max(1, round(0.4 * sfreq / step))
    power = ndimage.uniform_filter1d(np.square(slow[::step], dtype=float), width)
    quiet = np.percentile(power[good[::step]] if good[::step].any() else power, 20)
    # In Gaussian noise of this band, that percentile is two thirds of the deviation.
    return min(float(robust_scale(slow, good)), 1.5 * max(quiet, 0) ** 0.5) + 1e-30


def large_peaks(values: Array, least: float, sfreq: float) -> Array:
    """Return the peaks of either sign over a height, or else the few largest."""
    apart = max(1, REACH_SECONDS * sfreq)
    peaks = signal.find_peaks(np.pad(abs(values), 1), distance=apart)[0] - 1
    if not len(peaks):
        return np.zeros(1, int)
    heights = abs(values[peaks])
    return peaks[heights >= min(least, np.sort(heights)[-_FEWEST_PEAKS:].min())]


def spike_sizes(
    fast: Array, peaks: Array, heights: Array, stretches: Segments, sfreq: float
) -> Array:
    """Return the 12-30 Hz amplitude just before each peak, over the peak's height.

    The slow wave of a spike-and-wave can pass for a blink, but a spike leads it.
    """
    before, after = (round(each * sfreq) for each in _SPIKE_SECONDS)
    largest = abs(fast[windows_around(peaks, stretches, before, after)[0]]).max(axis=1)
    by_chance = (LARGE + 1) * robust_scale(fast[fast != 0]) if fast.any() else 0
    return safe_divide(np.sqrt((largest**2 - by_chance**2).clip(0)), heights)


def rhythms(slow: Array, peaks: Array, stretches: Segments, sfreq: float) -> Array:
    """Return how far each peak is one wave of a rhythm, from 0 to 1.

    That is the size at which it recurs at three of the four times that lie one and two
    periods away, for the best period. Nothing beyond a break or an epoch's end counts.
    """
    step = max(1, int(sfreq / _RHYTHM_RATE))
    first, last = (max(1, round(each * sfreq / step)) for each in _PERIOD_SECONDS)
    middle = 2 * last + first
    where, inside = windows_around(peaks, stretches, middle * step, middle * step)
    around = slow[where[:, ::step]] * inside[:, ::step]
    wave = around[:, middle - first : middle + first + 1]
    lagged = np.lib.stride_tricks.sliding_window_view(around, wave.shape[1], axis=1)
    sizes = np.einsum("elk,ek->el", lagged, wave)
    sizes = ndimage.maximum_filter1d(safe_divide(sizes, sizes[:, 2 * last, None]), 3)
    lags = 2 * last + np.outer([-2, -1, 1, 2], np.arange(first, last + 1))
    return np.sort(sizes[:, lags], axis=1)[:, 1].max(axis=1).clip(0, 1)


@dataclass(frozen=True, eq=False)
class Peaks:
    """The large peaks of a time course. Each array has a row for each peak."""

    samples: Array
    count: int  # of the large ones, of which a long recording has more than are kept
    heights: Array  # positive for the sign that most blink-like peaks have
    sign: float  # that sign
    usual: float  # the height of most of them
    background: float
    shapes: Array  # round each peak, which is 1
    likeness: Array  # to a blink
    spikes: Array
    rhythms: Array
    whole: Array  # 1, unless a break or an epoch's end cuts it

    @classmethod
    def of(
        cls,
        slow: Array,
        fast: Array,
        good: Array,
        stretches: Segments,
        sfreq: float,
        high_pass: float,
    ) -> Peaks:
        """Find them in a time course, given below 10 Hz and in the spikes' band."""
        background, reach = (
            background_of(slow, good, sfreq),
            round(REACH_SECONDS * sfreq),
        )
        samples = large_peaks(slow, LARGE * background, sfreq)
        count = int(np.sum(abs(slow[samples]) > (LARGE + 1) * background))
        samples = samples[:: 1 + len(samples) // _MOST_PEAKS]
        where, inside = windows_around(samples, stretches, reach, reach)
        heights, signs = abs(slow[samples]) + 1e-30, np.copysign(1.0, slow[samples])
        shapes = slow[where] * inside * (signs / heights)[:, None]
        alike = likeness(shapes, inside, templates(sfreq, high_pass)[0])
        whole = inside[:, round(0.7 * reach) : round(1.4 * reach) + 1].mean(axis=1) ** 8
        # The sign and the height with most support, so that no few outsize peaks set them.
        support = (heights / background).clip(max=_PLAIN) ** 2 - LARGE**2
        support = support.clip(0.05) * alike**4 * whole + 1e-30
        near = _near(heights, heights[:, None]) * (signs == signs[:, None]) * support
        best = near.sum(axis=1).argmax()
        return cls(
            samples,
            count,
            heights * signs * signs[best],
            signs[best],
            weighted_median(heights, near[best]),
            background,
            shapes,
            alike,
            spike_sizes(fast, samples, heights, stretches, sfreq),
            rhythms(slow, samples, stretches, sfreq),
            whole,
        )

    @property
    def is_usual(self) -> Array:
        """How near each peak is to the usual height, whatever its sign, from 0 to 1."""
        return _near(abs(self.heights), self.usual) * self.whole + 1e-9

    @property
    def blink_like(self) -> Array:
        """How like a blink each peak is by its time course, from 0 to 1."""
        is_brain = below(self.spikes, SPIKE_LIMIT) * below(self.rhythms, RHYTHM_LIMIT)
        return (self.heights > 0) * self.likeness**4 * is_brain + 1e-9


def _near(heights: Array, usual: Array | float) -> Array:
    apart = np.log(heights) - np.log(usual)
    return np.exp(-((apart / np.where(apart < 0, _SMALLER, _LARGER)) ** 2) / 2)


def brain_events(slow: Array, fast: Array, stretches: Segments, sfreq: float) -> Array:
    """Return, for each sample, how surely it lies in a discharge or in a rhythm, from 0 to 1.

    ``slow`` is a time course below 10 Hz, at unit power between its events, and ``fast``
    is the same in the spikes' band. Only what hardly any blink shows counts.
    """
    peaks = large_peaks(slow, 2 * LARGE, sfreq)
    heights, reach = abs(slow[peaks]), round(0.8 * REACH_SECONDS * sfreq)
    where, inside = windows_around(peaks, stretches, reach, reach)
    troughs = safe_divide(
        (-np.sign(slow[peaks, None]) * slow[where]).max(axis=1), heights
    )
    waves = rhythms(slow, peaks, stretches, sfreq) * troughs.clip(0, 1)
    spikes = spike_sizes(fast, peaks, heights, stretches, sfreq)
    sureness = np.maximum(waves / RHYTHM_LIMIT, spikes / SPIKE_LIMIT)
    sureness = np.interp(sureness, [1, 1.4], [0, 1])[:, None] * inside
    # The troughs beside a blink are its own, however small they are for their ripples.
    sureness *= (
        heights
        >= abs(slow[windows_around(peaks, stretches, 2 * reach, 2 * reach)[0]]).max(
            axis=1
        )
        / 2
    )[:, None]
    found = np.zeros(len(slow))
    np.maximum.at(found, where, sureness * signal.windows.tukey(2 * reach + 1))
    return found


def saccade_features(
    band: Array, good: Array, stretches: Segments, sfreq: float, high_pass: float
) -> dict[str, float]:
    """Measure the sudden steps of a time course, given from 1 to 40 Hz."""
    lag, reach = (
        max(1, round(_SACCADE_SECONDS * sfreq / 2)),
        round(REACH_SECONDS * sfreq),
    )
    # A saccade is a peak in the change over the time that it takes.
    is_within = good[2 * lag :] & good[: -2 * lag]
    speed = np.pad((band[2 * lag :] - band[: -2 * lag]) * is_within, lag)
    usual = float(robust_scale(speed, good))
    steps = large_peaks(speed, (LARGE + 1) * usual, sfreq)
    steps = steps[:: 1 + len(steps) // _MOST_PEAKS]
    where, inside = windows_around(steps, stretches, reach, reach)
    shapes = band[where] * np.sign(speed[steps, None])
    alike = likeness(shapes, inside, templates(sfreq, high_pass)[1])
    # The largest count no more than the third, as they could be glitches.
    sizes = abs(speed[steps]).astype(float) + 1e-30
    weights = safe_divide(sizes, np.sort(sizes)[-_FEWEST_PEAKS:].min()).clip(max=1) ** 4
    return {
        "glance_shape": np.average(alike, weights=weights),
        "saccade_contrast": float(safe_divide(weighted_median(sizes, weights), usual)),
    }
