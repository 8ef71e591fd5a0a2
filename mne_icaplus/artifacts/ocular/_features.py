"""Measure how much a time course and its topography resemble blinks or eye movements.

The file has three parts: the peaks of a time course, a dipole model of the eyes, and
``SlowBand.measure``, which combines them into the features of a ``Candidate``.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import ndimage, signal

from ..._base import Array
from ...recording import (
    Frames,
    Geometry,
    Segments,
    band_pass,
    directions_of,
    gram_matrix,
    kurtosis,
    robust_scale,
    safe_divide,
    windows_around,
)
from .._sources import ICASources, good_excerpt

BLINK_HZ = 10  # a blink has little power above this, and forehead muscle little below
SPIKE_HZ = (12, 30)  # the band of an epileptic spike
BLINK_SECONDS = 0.4  # the duration of a blink, without the trough that follows it
LARGE_PEAK = 3  # in standard deviations of the background, which the EEG seldom reaches
_HALF_WINDOW = 0.5  # seconds to each side of a peak: a slow blink and its trough
_MIN_PEAKS, _MAX_PEAKS = 3, 150  # measured on each time course; more improve no average
_SACCADE_SECONDS = 0.05
_SLOW_SFREQ = 32  # a sampling rate that is enough for the band below BLINK_HZ
# 97% of the real blinks in the benchmarks stay below these, or 90% if they come in runs.
_SPIKE_LIMIT, _RHYTHM_LIMIT = 0.3, 0.6

_EYES = np.array([[-0.032, 0.075, 0.0], [0.032, 0.075, 0.0]])  # metres, head frame
_BLINK_MOMENT = np.array([[0], [0.8], [0.6]])  # a blink's dipoles point forward and up


def _weighted_median(values: Array, weights: Array) -> float:
    """Return the value that has half of the weight on each side."""
    order = np.argsort(values)
    totals = np.cumsum(weights[order])
    return float(values[order][np.searchsorted(totals, totals[-1] / 2)])


@cache
def _templates(sfreq: float, high_pass: float) -> tuple[Array, Array]:
    """Return ``(n_templates, n_lags)`` waveforms of blinks and of saccades.

    A blink is a Gaussian whose falling side is wider, since the lid opens more slowly
    than it closes. A saccade is a step. Both are filtered as the time courses are.
    """
    middle, half = round(8 * _HALF_WINDOW * sfreq), round(_HALF_WINDOW * sfreq)
    times = np.arange(-middle, middle + 1) / sfreq
    blinks = [
        np.exp(-((times / (closing * np.where(times < 0, 1, opening))) ** 2) / 2)
        for closing in (0.03, 0.045, 0.06, 0.08)  # the width, in seconds
        for opening in (1.2, 2)
    ]
    # Many blinks come with a gaze shift, most often upwards from a page or a keyboard.
    blinks += [each + 0.4 * (times > 0) * (1 - each) for each in blinks[2:6]]
    # An amplifier's causal high-pass leaves a trough after the blink.
    amplifiers = (
        signal.butter(order, edge, "highpass", fs=sfreq, output="sos")
        for order, edge in ((1, 0.5), (2, 1.0))
        if edge < sfreq / 2
    )
    blinks += [signal.sosfilt(each, blink) for each in amplifiers for blink in blinks]
    saccades = [np.tanh(k * times / _SACCADE_SECONDS) for k in (1.5, 3)]
    span, window = [slice(0, len(times))], slice(middle - half, middle + half + 1)
    return (
        band_pass(np.array(blinks), span, sfreq, high_pass, BLINK_HZ)[:, window],
        band_pass(np.array(saccades), span, sfreq, high_pass, 40)[:, window],
    )


def _template_match(shapes: Array, inside: Array, templates: Array) -> Array:
    """Return the share of each event's power that its best template explains.

    ``shapes`` and the mask ``inside`` are ``(n_events, n_lags)``. A Hann window
    down-weights the ends, where the next event may lie.
    """
    window = np.hanning(shapes.shape[1]) * inside
    explained = ((shapes * window) @ templates.T).clip(0) ** 2
    powers = np.sum(shapes**2 * window, axis=1, keepdims=True) * (
        window @ templates.T**2
    )
    return safe_divide(explained, powers).max(axis=1)


def _background_std(slow: Array, good: Array, sfreq: float) -> float:
    """Return a time course's standard deviation between its events."""
    step = max(1, int(sfreq / _SLOW_SFREQ))
    width = max(1, round(BLINK_SECONDS * sfreq / step))
    power = ndimage.uniform_filter1d(np.square(slow[::step], dtype=float), width)
    quiet = np.percentile(power[good[::step]] if good[::step].any() else power, 20)
    # For Gaussian noise in this band, that percentile is two thirds of the deviation.
    return min(float(robust_scale(slow, good)), 1.5 * max(quiet, 0) ** 0.5) + 1e-30


def _large_peaks(values: Array, min_height: float, sfreq: float) -> Array:
    """Return the peaks of either sign above a height, or else the three largest."""
    distance = max(1, _HALF_WINDOW * sfreq)
    peaks = signal.find_peaks(np.pad(abs(values), 1), distance=distance)[0] - 1
    if not len(peaks):
        return np.zeros(1, int)
    heights = abs(values[peaks])
    return peaks[heights >= min(min_height, np.sort(heights)[-_MIN_PEAKS:].min())]


def _spike_ratios(
    fast: Array, peaks: Array, heights: Array, segments: Segments, sfreq: float
) -> Array:
    """Return the 12-30 Hz amplitude just before each peak, divided by the peak's height.

    The slow wave of a spike-and-wave discharge resembles a blink, but follows a spike.
    """
    before, after = (round(each * sfreq) for each in (0.35, 0.05))
    largest = abs(fast[windows_around(peaks, segments, before, after)[0]]).max(axis=1)
    noise = (LARGE_PEAK + 1) * robust_scale(fast[fast != 0]) if fast.any() else 0
    return safe_divide(np.sqrt((largest**2 - noise**2).clip(0)), heights)


def rhythmicity(slow: Array, peaks: Array, segments: Segments, sfreq: float) -> Array:
    """Return how far each peak is one wave of a rhythm, from 0 to 1.

    This is the relative amplitude with which the wave recurs at three of the four times
    one and two periods away. The periods tried, 0.28 to 1.25 s, are those of rhythmic
    delta and of periodic discharges. Only the peak's own segment counts.
    """
    step = max(1, int(sfreq / _SLOW_SFREQ))
    first, last = (max(1, round(each * sfreq / step)) for each in (0.28, 1.25))
    middle = 2 * last + first
    indices, inside = windows_around(peaks, segments, middle * step, middle * step)
    around = slow[indices[:, ::step]] * inside[:, ::step]
    wave = around[:, middle - first : middle + first + 1]
    lagged = np.lib.stride_tricks.sliding_window_view(around, wave.shape[1], axis=1)
    gains = np.einsum("elk,ek->el", lagged, wave)
    gains = ndimage.maximum_filter1d(safe_divide(gains, gains[:, 2 * last, None]), 3)
    lags = 2 * last + np.outer([-2, -1, 1, 2], np.arange(first, last + 1))
    return np.sort(gains[:, lags], axis=1)[:, 1].max(axis=1).clip(0, 1)


@dataclass(frozen=True, eq=False)
class Peaks:
    """The large peaks of one time course. Each array has a row for each peak."""

    samples: Array
    count: int  # of all large peaks, of which only a subset is kept
    heights: Array  # positive for the sign that most blink-like peaks have
    sign: float  # that sign
    height: float  # the typical height
    background: float  # the standard deviation between the peaks
    shapes: Array  # (n_peaks, n_lags), each scaled to a peak of 1
    matches: Array  # with the blink templates
    spikes: Array  # see _spike_ratios
    rhythmicity: Array
    completeness: Array  # 1, unless the end of its segment cuts it off

    @classmethod
    def of(
        cls,
        slow: Array,
        fast: Array,
        good: Array,
        segments: Segments,
        sfreq: float,
        high_pass: float,
    ) -> Peaks:
        """Measure a time course, given below 10 Hz (``slow``) and at 12-30 Hz (``fast``)."""
        background = _background_std(slow, good, sfreq)
        half = round(_HALF_WINDOW * sfreq)
        samples = _large_peaks(slow, LARGE_PEAK * background, sfreq)
        count = int(np.sum(abs(slow[samples]) > (LARGE_PEAK + 1) * background))
        samples = samples[:: 1 + len(samples) // _MAX_PEAKS]
        indices, inside = windows_around(samples, segments, half, half)
        heights, signs = abs(slow[samples]) + 1e-30, np.copysign(1.0, slow[samples])
        shapes = slow[indices] * inside * (signs / heights)[:, None]
        matches = _template_match(shapes, inside, _templates(sfreq, high_pass)[0])
        completeness = (
            inside[:, round(0.7 * half) : round(1.4 * half) + 1].mean(axis=1) ** 8
        )
        # Vote on the typical sign and height. The votes are capped, since a very large
        # peak may be a movement.
        support = (heights / background).clip(max=12) ** 2 - LARGE_PEAK**2
        support = support.clip(0.05) * matches**4 * completeness + 1e-30
        same_sign = signs == signs[:, None]
        votes = _height_weight(heights, heights[:, None]) * same_sign * support
        best = votes.sum(axis=1).argmax()
        return cls(
            samples,
            count,
            heights * signs * signs[best],
            signs[best],
            _weighted_median(heights, votes[best]),
            background,
            shapes,
            matches,
            _spike_ratios(fast, samples, heights, segments, sfreq),
            rhythmicity(slow, samples, segments, sfreq),
            completeness,
        )

    @property
    def is_typical(self) -> Array:
        """How close each peak is to the typical height, whatever its sign, from 0 to 1."""
        return _height_weight(abs(self.heights), self.height) * self.completeness + 1e-9

    @property
    def blink_like(self) -> Array:
        """How much each peak's waveform resembles a blink, from 0 to 1."""
        no_spike = 1 / (1 + (self.spikes / _SPIKE_LIMIT) ** 4)
        no_rhythm = 1 / (1 + (self.rhythmicity / _RHYTHM_LIMIT) ** 4)
        return (self.heights > 0) * self.matches**4 * (no_spike * no_rhythm) + 1e-9


def _height_weight(heights: Array, height: Array | float) -> Array:
    """Return a log-normal weight around a height. Blinks vary more upwards than downwards."""
    log_ratio = np.log(heights) - np.log(height)
    return np.exp(-((log_ratio / np.where(log_ratio < 0, 0.4, 0.7)) ** 2) / 2)


def discharge_probability(
    slow: Array, fast: Array, segments: Segments, sfreq: float
) -> Array:
    """Return how surely each sample lies in a discharge or a brain rhythm, from 0 to 1.

    ``slow`` is a time course below 10 Hz, with unit power between its events, and
    ``fast`` is the same at 12-30 Hz. Only spikes and rhythms that hardly any blink
    shows count.
    """
    peaks = _large_peaks(slow, 2 * LARGE_PEAK, sfreq)
    heights, half = abs(slow[peaks]), round(BLINK_SECONDS * sfreq)
    indices, inside = windows_around(peaks, segments, half, half)
    troughs = safe_divide(
        (-np.sign(slow[peaks, None]) * slow[indices]).max(axis=1), heights
    )
    waves = rhythmicity(slow, peaks, segments, sfreq) * troughs.clip(0, 1)
    spikes = _spike_ratios(fast, peaks, heights, segments, sfreq)
    probability = np.maximum(waves / _RHYTHM_LIMIT, spikes / _SPIKE_LIMIT)
    probability = np.interp(probability, [1, 1.4], [0, 1])[:, None] * inside
    # A peak under half the height of its neighbour is the trough of that blink.
    wider = windows_around(peaks, segments, 2 * half, 2 * half)[0]
    probability *= (heights >= abs(slow[wider]).max(axis=1) / 2)[:, None]
    found = np.zeros(len(slow))
    np.maximum.at(found, indices, probability * signal.windows.tukey(2 * half + 1))
    return found


def _saccade_features(
    band: Array, good: Array, segments: Segments, sfreq: float, high_pass: float
) -> dict[str, float]:
    """Measure the sudden steps of a time course, which is filtered from 1 to 40 Hz."""
    lag = max(1, round(_SACCADE_SECONDS * sfreq / 2))
    half = round(_HALF_WINDOW * sfreq)
    # A saccade is a peak in the velocity.
    is_within = good[2 * lag :] & good[: -2 * lag]
    velocity = np.pad((band[2 * lag :] - band[: -2 * lag]) * is_within, lag)
    scale = float(robust_scale(velocity, good))
    steps = _large_peaks(velocity, (LARGE_PEAK + 1) * scale, sfreq)
    steps = steps[:: 1 + len(steps) // _MAX_PEAKS]
    indices, inside = windows_around(steps, segments, half, half)
    shapes = band[indices] * np.sign(velocity[steps, None])
    matches = _template_match(shapes, inside, _templates(sfreq, high_pass)[1])
    # The two largest steps weigh no more than the third, as they could be glitches.
    sizes = abs(velocity[steps]).astype(float) + 1e-30
    weights = safe_divide(sizes, np.sort(sizes)[-_MIN_PEAKS:].min()).clip(max=1) ** 4
    return {
        "glance_shape": np.average(matches, weights=weights),
        "saccade_contrast": float(safe_divide(_weighted_median(sizes, weights), scale)),
    }


def _dipole_fields(geometry: Geometry, rows: Array) -> Array:
    """Return ``(n_heads, n_rows, 3)``: the topographies of a dipole in each eye.

    The two dipoles move together, and point right, forward and up.
    """
    # Heads and caps differ, and the skull blurs a topography as if its source lay deeper.
    shifts = np.array([[0, 0, 0], [0, -12, 0], [0, 8, 8], [0, -12, -12]]) / 1000
    both = sum(geometry.dipole_fields(rows, eye + shifts) for eye in _EYES)
    if geometry.types[rows[0]] != "eeg":  # the eyes lie at the edge of the conductor
        within = sum(geometry.sphere_fields(rows, eye + shifts) for eye in _EYES)
        both = np.concatenate([both, within])
    return geometry.centred(rows, np.asarray(both))


def eye_fields(geometry: Geometry, rows: Array) -> tuple[Array, Array]:
    """Return the topographies of a horizontal saccade and a blink, ``(n_heads, n_rows)``."""
    fields = _dipole_fields(geometry, rows)
    return fields[..., 0], (fields @ _BLINK_MOMENT)[..., 0]


def topography_features(geometry: Geometry, patterns: Array) -> dict[str, Array]:
    """Compare ``(n_channels, n)`` topographies with those of the eyes.

    Each is measured on the sensor type that shows it most strongly. Without sensor
    positions, the features are NaN.
    """
    names = (
        "eye_fit eye_advantage frontal sideways blink_polarity map_reliability".split()
    )
    values = np.full((len(names), patterns.shape[1]), np.nan)
    strength = np.zeros(patterns.shape[1])
    for rows in geometry.groups():
        power = np.mean(patterns[rows] ** 2, axis=0)
        values = np.where(
            power > strength, _fit_eye_dipoles(geometry, rows, patterns[rows]), values
        )
        strength = np.maximum(strength, power)
    return dict(zip(names, values, strict=True))


def _fit_eye_dipoles(geometry: Geometry, rows: Array, patterns: Array) -> Array:
    """Return ``(6, n)``: the features of topographies on the sensors of one type."""
    # From the centre of the head, the eyes are 30° to each side and 20° below the Fp line.
    towards_eyes = np.array([[-0.47, 0.81, -0.34], [0.47, 0.81, -0.34]])
    cosines = directions_of(geometry.positions[rows]) @ towards_eyes.T
    degrees = np.degrees(np.arccos(cosines.clip(-1, 1))).min(axis=1)
    # Further from the eyes their topography is only a slope, which any broad source fits.
    if degrees.min() > 70:
        no_view = np.array([[0.0], [0], [0], [0], [0], [1]])
        # That counts against the eyes, unless the fit has EOG channels that show them.
        return no_view + (np.nan if "eog" in geometry.types else 0)
    eyes = _dipole_fields(geometry, rows)
    upward_fields, cortex_fields = eyes @ _BLINK_MOMENT, geometry.cortex_fields(rows)
    fit, sideways, upward, cortex = (
        geometry.explained(rows, fields, patterns)
        for fields in (eyes, eyes[..., :1], upward_fields, cortex_fields)
    )
    advantage = (1.01 - cortex) / (1.01 - fit)  # no head model explains the last 1%
    if len(rows) < 6:  # three free dipoles would fit any topography
        fit, advantage = np.maximum(upward, sideways), advantage * np.nan
    shift = max(0, degrees.min() - 30)  # for a cap without Fp electrodes
    frontal = _frontal(geometry, rows, patterns, degrees - shift)
    # A blink is positive on the forehead. Most similar brain events are negative.
    blinks, centred = upward_fields[..., 0], geometry.centred(rows, patterns)
    lengths = np.outer(np.linalg.norm(blinks, axis=1), np.linalg.norm(centred, axis=0))
    cosine = safe_divide(blinks @ centred, lengths).max(axis=0)
    if geometry.types[rows[0]] != "eeg":
        cosine += np.nan  # an MEG sensor can have either sign
    # Any source fits a topography on few sensors.
    reliability = np.interp(len(rows), [6, 16], [0, 1]) + 0 * fit
    return np.array([fit, advantage, frontal, sideways, (1 + cosine) / 2, reliability])


def _frontal(geometry: Geometry, rows: Array, patterns: Array, degrees: Array) -> Array:
    """Return each topography's RMS within 40° of an eye, over that beyond 60° (as at C3)."""
    near, far = degrees <= 40, degrees >= 60
    if not far.any():
        return np.full(patterns.shape[1], np.nan)
    if geometry.types[rows[0]] == "eeg" and far.sum() > 1:  # remove the reference
        patterns = patterns - np.median(patterns[far], axis=0)
    near_rms, far_rms = (
        np.sqrt(np.mean(patterns[each] ** 2, axis=0)) for each in (near, far)
    )
    # The second term allows for a few sensors that agree by chance.
    return safe_divide(near_rms, far_rms + near_rms / far.sum() ** 2)


@dataclass(frozen=True, eq=False)
class Candidate:
    """A time course that may be ocular: its spatial filter, peaks and features."""

    spatial_filter: Array
    peaks: Peaks
    weights: Array  # (n_peaks,): how well each peak matches the recording's blinks
    blink_pattern: Array  # (n_channels,): the topography of the typical blink
    source_pattern: Array  # (n_channels,): the topography of the whole time course
    features: dict[str, float]


class SlowBand:
    """The channels from 1 to 10 Hz, on which the ocular candidates are measured."""

    def __init__(self, ica_sources: ICASources) -> None:
        self.ica_sources, recording = ica_sources, ica_sources.recording
        self.step = max(1, int(recording.sfreq / _SLOW_SFREQ))
        self.channels = recording.filtered(ica_sources.channels, None, BLINK_HZ)
        self.decimated = self.channels[:, :: self.step]
        self.covariance = gram_matrix(self.decimated)
        self.eog = recording.filtered(recording.references["eog"], 1, BLINK_HZ)
        self._scaled = self.scaled(self.decimated)
        self._power = np.einsum("ij,ij->j", self._scaled, self._scaled)
        # The header may be wrong, so find the high-pass in the spectrum.
        frames = recording.full_frames
        spectrum = np.median(recording.full_spectra, axis=0)
        level = np.median(spectrum[frames.between(3, 13)].tolist() or 0)
        passed = frames.frequencies[spectrum >= 0.25 * level]
        edge = 1.2 * passed[passed >= 1].min(initial=BLINK_HZ / 2)
        self.high_pass = round(2 * edge) / 2 if edge > 1.6 else 1.0
        # Unfiltered EEG never has under 5% of its 3-13 Hz level in a slower band.
        gaze_band = spectrum[frames.between(0.2, 1.5)]
        self._has_gaze = bool(gaze_band.size and gaze_band.mean() >= 0.05 * level)

    def scaled(self, patterns: Array) -> Array:
        """Express ``(n_channels, n)`` in units of the background, whatever the reference."""
        return (
            self.ica_sources.average_referenced(patterns)
            * self.ica_sources.scales[:, None]
        )

    def measure(self, filters: Array, patterns: Array) -> list[Candidate]:
        """Measure ``(n, n_channels)`` filters, whose topographies are ``(n_channels, n)``."""
        recording, rows = self.ica_sources.recording, filters.astype(np.float32)
        bands, slows = rows @ self.ica_sources.channels, rows @ self.channels
        fasts, candidates = recording.filtered(bands, *SPIKE_HZ), []
        good, segments = recording.good, recording.good_segments
        context = good, segments, recording.sfreq, self.high_pass
        amplitudes = abs(self.scaled(patterns)).max(axis=0)
        for index, gaze in enumerate(self._gaze(rows, amplitudes)):
            band, slow, pattern = bands[index], slows[index], patterns[:, index]
            peaks = Peaks.of(slow, fasts[index], *context)
            weights, blink, features = self._blinks(peaks)
            features |= _saccade_features(band, *context) | gaze
            features |= self._time_course(peaks, weights, band, slow, amplitudes[index])
            features |= self._eog(slow, pattern)
            features["focality"] = self._focality(pattern, min_channels=5)
            candidates.append(
                Candidate(filters[index], peaks, weights, blink, pattern, features)
            )
        return candidates

    def _blinks(self, peaks: Peaks) -> tuple[Array, Array, dict[str, float]]:
        """Return each peak's weight as a blink, their mean topography, and their features.

        A peak weighs more if it has the waveform of a blink, the typical height, and
        the topography of the other peaks. So one odd peak does not change the result.
        """
        at_peaks = self.channels[:, peaks.samples] * (peaks.height / peaks.heights)
        initial = peaks.blink_like * peaks.is_typical
        blink_pattern = at_peaks @ initial / initial.sum()
        scaled = self.scaled(at_peaks)
        pattern = self.scaled(blink_pattern[:, None])[:, 0]
        direction = safe_divide(pattern, float(np.linalg.norm(pattern)))
        cosines = safe_divide(direction @ scaled, np.linalg.norm(scaled, axis=0))
        quality = peaks.blink_like * cosines.clip(0) ** 2
        quality = quality / (1 + (self._misfits(direction, peaks) / 0.25) ** 2) + 1e-9
        weights = quality * peaks.is_typical
        features = {
            "blink_quality": np.average(quality, weights=weights**2),
            "blink_count": weights.sum() ** 2 / (weights @ weights),
            "blink_height": np.average(peaks.heights, weights=weights)
            / peaks.background,
            "blink_rise_ms": _rise_ms(weights @ peaks.shapes, self.ica_sources.sfreq),
            "blink_focality": self._focality(blink_pattern, min_channels=8),
            "event_size": abs(pattern).max(),
        }
        return weights, at_peaks @ weights / weights.sum(), features

    def _misfits(self, direction: Array, peaks: Peaks) -> Array:
        """Return the excess power outside a topography at each peak, over the power in it.

        A blink has one topography, whereas a discharge spreads and a movement has many.
        The EEG alone reaches 3 times its median power, so only more than that is
        excess.
        """
        recording = self.ica_sources.recording
        along = (direction.astype("f4") @ self._scaled) ** 2
        width = max(1, round(BLINK_SECONDS * recording.sfreq / self.step))
        on, off = ndimage.uniform_filter1d([along, self._power - along], width)
        median, at = np.median(off[off > 0].tolist() or 0), peaks.samples // self.step
        return safe_divide(off[at] - 3 * median, on[at]).clip(0, 1e3)

    def _time_course(
        self, peaks: Peaks, weights: Array, band: Array, slow: Array, amplitude: float
    ) -> dict[str, float]:
        """Measure the waveform and the distribution of a time course."""
        recording, typical = self.ica_sources.recording, peaks.is_typical
        decimated = slow[recording.good][:: self.step]
        positive = typical * (peaks.heights > 0) + 1e-12
        shape = positive @ peaks.shapes / positive.sum()
        near = np.arange(-len(shape) // 4, len(shape) // 4 + 1)
        sharp = band[(peaks.samples[:, None] + near).clip(0, len(band) - 1)]
        sharp = np.median(sharp[weights >= weights.max() / 3], axis=0)
        limit = 1.5 * peaks.height  # so that one outlier does not set the kurtosis
        return {
            "slow_kurtosis": float(kurtosis(decimated.clip(-limit, limit))),
            "slow_share": float(safe_divide(slow @ slow, band @ band)),
            "n_events": peaks.count,
            "swing": amplitude
            * max(peaks.height, np.ptp(np.percentile(decimated, [1, 99]))),
            "event_rise_ms": _rise_ms(sharp, recording.sfreq),
            "event_sloth_ms": _rise_ms(shape, recording.sfreq),
            "event_rebound": -shape.min(),
            "event_one_sided": positive.sum() / typical.sum(),
            "event_spike": np.average(peaks.spikes, weights=typical),
            "rhythm": np.average(peaks.rhythmicity, weights=typical),
            "blink_shape": np.average(peaks.matches, weights=positive),
        }

    def _gaze(self, filters: Array, amplitudes: Array) -> list[dict[str, float]]:
        """Measure the power of gaze shifts, at 0.2-1.5 Hz, against that at 3-13 Hz."""
        recording = self.ica_sources.recording
        samples, segments = good_excerpt(recording, seconds=300)
        frames = Frames(segments, recording.sfreq, 4.0)
        power = frames.power(filters @ recording.without_line_noise[:, samples])
        gaze, rhythms = (
            power[:, frames.between(*x)].sum(axis=1) for x in ((0.2, 1.5), (3, 13))
        )
        shares = safe_divide(gaze, gaze + rhythms) + (0 if self._has_gaze else np.nan)
        gaze_sizes = np.sqrt(2 * gaze / frames.length) * amplitudes + 0 * shares
        return [
            {"gaze_share": share, "gaze_size": amplitude}
            for share, amplitude in zip(shares, gaze_sizes, strict=True)
        ]

    def _eog(self, slow: Array, source_pattern: Array) -> dict[str, float]:
        """Compare a time course with the EOG channels, which record less brain signal."""
        recording, correlation, gain = self.ica_sources.recording, np.nan, np.nan
        if len(self.eog):
            overlaps, length = abs(self.eog @ slow), float(np.linalg.norm(slow))
            correlation = safe_divide(
                overlaps, np.linalg.norm(self.eog, axis=1) * length
            ).max()
            if (
                volts := abs(source_pattern * recording.units)[recording.types == "eeg"]
            ).any():
                gain = float(safe_divide(overlaps.max(), length**2 * volts.max()))
        return {"eog_correlation": correlation, "eog_gain": gain}

    def _focality(self, values: Array, min_channels: int) -> float:
        """Return the share of a topography's power that lies on one scalp channel.

        With fewer than ``min_channels`` it is NaN, since the eyes too may then show on
        only one.
        """
        powers = self.scaled(values[:, None])[self.ica_sources.types != "eog"] ** 2
        is_known = len(powers) >= min_channels
        return float(safe_divide(powers.max(), powers.sum())) if is_known else np.nan


def _rise_ms(shape: Array, sfreq: float) -> float:
    """Return a waveform's peak-to-peak amplitude divided by its steepest slope, in ms."""
    return 1000 * float(
        safe_divide(np.ptp(shape), abs(np.diff(shape)).max(initial=0) * sfreq)
    )
