"""How like the eyes' a time course is: blinks and glances, not spikes or a rhythm."""

from __future__ import annotations

from functools import cache

import numpy as np
from scipy import fft, signal

from ..._base import Array
from ...recording import (
    View,
    band_pass,
    kurtosis,
    ratio,
    robust_deviation,
    windows_around,
)

BLINK_HZ = 10  # a blink has little power above this
_LARGE = 4  # in deviations, which the EEG seldom reaches
_APART_SECONDS = 0.8  # so that a filter's ringing is no second event
_SMALLEST = 0.4  # of the third largest event, a scale that one glitch cannot set
FEWEST_EVENTS, _MOST_EVENTS = 5, 40  # enough for a median shape
_REACH_SECONDS = 0.5  # a slow blink and the trough after it
_SACCADE_SECONDS = 0.05
_CLOSING_SECONDS = (0.03, 0.045, 0.06, 0.08)  # of a lid, as a bell's deviation
_OPENING = (1.2, 2)  # a lid opens so many times more slowly
_TIME_CONSTANT = 0.3  # of a clinical amplifier, which leaves a trough after a blink
_RHYTHM_SECONDS = (0.2, 1.6)  # the periods of rhythmic delta and periodic discharges


def _largest(values: Array, deviation: float, sfreq: float) -> tuple[Array, int, float]:
    """Return the large peaks or else the largest, their count, and the first over the next."""
    sizes = np.pad(abs(values), 1, constant_values=-1)
    peaks = signal.find_peaks(sizes, distance=max(1, _APART_SECONDS * sfreq))[0] - 1
    ranked = np.sort(np.append(abs(values[peaks]), deviation))[-FEWEST_EVENTS:]
    large = abs(values[peaks]) > max(_LARGE * deviation, _SMALLEST * ranked[-3:].min())
    peaks = peaks[large if large.any() else abs(values[peaks]) >= ranked[0]]
    peaks = peaks[:: 1 + len(peaks) // _MOST_EVENTS] if len(peaks) else np.zeros(1, int)
    return peaks, large.sum(), float(ratio(ranked[-1], ranked[-2]))


@cache
def _templates(sfreq: float) -> list[Array]:
    """Return blinks and glances, filtered as the sources are, each of unit length."""
    middle, reach = round(8 * _REACH_SECONDS * sfreq), round(_REACH_SECONDS * sfreq)
    times = np.arange(-middle, middle + 1) / sfreq
    blinks = [
        np.exp(-((times / (closing * np.where(times < 0, 1, opening))) ** 2) / 2)
        for closing in _CLOSING_SECONDS
        for opening in _OPENING
    ]
    amplifier = signal.bilinear([_TIME_CONSTANT, 0], [_TIME_CONSTANT, 1], sfreq)
    blinks += [signal.lfilter(*amplifier, each) for each in blinks]
    glances = [np.tanh(k * times / _SACCADE_SECONDS) for k in (1.5, 3)]
    found = []
    for each, top in ((blinks, BLINK_HZ), (glances, 40)):
        shapes = band_pass(np.array(each), [slice(0, len(times))], sfreq, 1, top)
        shapes = signal.detrend(
            shapes[:, middle - reach : middle + reach + 1], type="c"
        )
        found.append(shapes / np.linalg.norm(shapes, axis=1, keepdims=True))
    return found


def _likeness(shapes: Array, templates: Array) -> Array:
    """Return the share of an event that the best template explains; large ones count most."""
    energies = shapes.var(axis=1, dtype=float) * shapes.shape[1]
    shares = ratio((shapes @ templates.T).clip(0).max(axis=1) ** 2, energies)
    # The largest counts no more than the next, as it could be one glitch.
    weights = np.minimum(energies, np.sort(energies)[-2:].min()) ** 2
    return ratio(weights @ shares, weights.sum())


def _rise_ms(shape: Array, sfreq: float) -> Array:
    """Return the time in which a shape would cover its range, at its steepest."""
    return 1000 * ratio(np.ptp(shape), abs(np.diff(shape)).max(initial=0) * sfreq)


def course_features(view: View, band: Array, slow: Array) -> tuple[dict, Array]:
    """Measure one source, given from 1 to 40 Hz and from 1 to 10 Hz; return its events too."""
    sfreq, good = view.sfreq, view.good
    reach, lag = (
        round(_REACH_SECONDS * sfreq),
        max(1, round(_SACCADE_SECONDS * sfreq / 2)),
    )
    # A saccade is a peak in the change over the time that it takes.
    is_within = good[2 * lag :] & good[: -2 * lag]
    speed = np.pad((band[2 * lag :] - band[: -2 * lag]) * is_within, lag)
    usual, usual_speed = (float(robust_deviation(x, good)) for x in (slow, speed))
    events, count, loneliness = _largest(slow, usual, sfreq)
    steps, signs = _largest(speed, usual_speed, sfreq)[0], np.sign(slow[events])
    where, inside = windows_around(events, view.stretches, reach, reach)
    core = slice(reach // 2, -reach // 2)
    is_whole = inside[:, core].all(
        axis=1
    )  # one at the end of an epoch has lost its shape
    is_whole |= is_whole.sum() < 2
    shapes, slow_shapes = ((x[where] * signs[:, None])[is_whole] for x in (band, slow))
    step_shapes = band[windows_around(steps, view.stretches, reach, reach)[0]]
    shape, (blinks, glances) = np.median(slow_shapes, axis=0), _templates(sfreq)
    size, thinned = np.median(abs(slow[events])) * bool(count), slow[good][::lag]
    return {
        "n_events": count,
        "lone_event": loneliness,
        "event_size": size,
        "swing": max(size, np.ptp(np.percentile(thinned, [1, 99]))),
        "slow_kurtosis": kurtosis(thinned),
        "slow_share": ratio(slow @ slow, band @ band),
        "event_rise_ms": _rise_ms(np.median(shapes[:, core], axis=0), sfreq),
        "event_sloth_ms": _rise_ms(slow_shapes.mean(axis=0), sfreq),
        "event_rebound": ratio(-shape.min(), abs(shape[reach])),
        "event_one_sided": (1 + abs(signs.mean())) / 2,
        "blink_shape": _likeness(slow_shapes, blinks),
        "glance_shape": _likeness(step_shapes * np.sign(speed[steps, None]), glances),
        "saccade_contrast": ratio(float(np.median(abs(speed[steps]))), usual_speed),
    }, events


def rhythm(slow: Array, sfreq: float) -> Array:
    """Return how well each row repeats itself, as a correlation."""
    first, last = (max(1, round(seconds * sfreq)) for seconds in _RHYTHM_SECONDS)
    size = fft.next_fast_len(slow.shape[1] + last + 1, real=True)
    lagged = fft.irfft(abs(fft.rfft(slow, size)) ** 2, size)[:, : last + 1]
    # Only what comes after the first swing to the other side is a repetition.
    repeats = lagged * (np.cumsum(lagged < 0, axis=1) > 0)
    return ratio(repeats[:, first:].max(axis=1), lagged[:, 0])
