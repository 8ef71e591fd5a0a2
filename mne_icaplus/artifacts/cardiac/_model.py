"""The cardiac model: the mean beat at every beat, plus the variation between beats."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import interpolate, ndimage, signal, sparse

from ..._base import Array
from ...plugin import Samples
from ...recording import (
    Frames,
    Recording,
    Segments,
    band_pass,
    channel_kinds,
    filter_by_gain,
    gram_matrix,
    robust_scale,
    safe_divide,
    segment_of,
    smooth,
    whitening_matrices,
)
from .._detection import MIN_EXPLAINED, Detection, Target
from .._filters import (
    Beamformer,
    WienerFilter,
    diagonal_loading,
    fit_wiener,
    lcmv,
    shrink_singular_values,
)
from .._model import FitResult, LowRank, OutputBuffer
from .._sources import ICASources, good_excerpt
from ._beats import (
    BURST_SECONDS,
    MIN_BEATS,
    QRS_HALF_WIDTH,
    RHYTHM_SECONDS,
    Beats,
    WhitenedData,
    interpolate_peaks,
    search,
    track_beats,
)

_DRIFT_HZ = 0.7  # below this, the data hold more drift than heartbeat
_N_AXES = 3  # the heart is one distant dipole
_UNSHRUNK_SECONDS = 0.1  # to each side of the peak, the mean beat holds little EEG
# A steady rhythm cannot tell the end of one beat from the start of the next.
_RIDGE = 0.03


@dataclass(frozen=True, eq=False)
class MatchedFilter:
    """A matched filter for the QRS complex, in space and time."""

    lead: str  # the ECG channel that it reads, or "" for the fitted channels
    filters: Array  # (n_filters, n_channels)
    kernels: Array  # (n_filters, n_lags)
    notches: Array  # (2, n_freqs): frequencies, and the gain at each
    median_power: float = 1.0  # of the output, which is scaled to unit deviation
    height: float = 0.0  # of the median beat
    rate: float = 0.0  # in beats a minute

    def match(self, buffer: OutputBuffer, data: Array, sfreq: float) -> Array:
        """Return the filter's output, ``(n_samples,)``; ``sfreq`` is the kernels' rate."""
        signals = self.filters.astype(np.float32) @ data
        signals = band_pass(signals, buffer.segments, buffer.sfreq, 5, 45)
        kernels = _resample(
            self.kernels, self.kernels.shape[1] // 2, sfreq, buffer.sfreq
        )[0]
        match = np.zeros(data.shape[1])
        for each in buffer.segments:
            for row, kernel in zip(signals[:, each], kernels, strict=True):
                match[each] += ndimage.correlate1d(row, kernel, mode="constant")
        match = filter_by_gain(
            match, buffer.segments, buffer.sfreq, lambda f: np.interp(f, *self.notches)
        )
        return match * sfreq / buffer.sfreq

    def beats(self, buffer: OutputBuffer, sfreq: float) -> Array:
        """Return the times of the beats, in fractional samples of the working copy."""
        data = _ecg_channel(buffer, self.lead) if self.lead else buffer.working_copy
        match, times = self.match(buffer, data, sfreq), []
        power = smooth(match**2, buffer.segments, BURST_SECONDS * buffer.sfreq)
        match /= np.sqrt(np.maximum(power / (2 * self.median_power), 1))
        for each in buffer.segments:
            local, length = match[each], each.stop - each.start
            is_long = length > RHYTHM_SECONDS * buffer.sfreq
            beats = Beats(np.empty(0, int), local, self.rate, 1, self.height, is_long)
            peaks = track_beats(beats, [slice(0, length)], buffer.sfreq)
            times.append(each.start + interpolate_peaks(local, peaks))
        return np.concatenate(times)


@dataclass(frozen=True, eq=False)
class CardiacModel:
    """The mean beat ``patterns @ waveforms``, and a Wiener filter for its variation."""

    sfreq: float  # of the waveforms and the kernels
    matchers: tuple[MatchedFilter, ...]  # the first whose channel is available is used
    patterns: Array  # (n_channels, n_patterns)
    waveforms: Array  # (n_patterns + 1, n_lags); the last is the Wiener activity
    before: int  # the number of lags before the peak
    wiener: WienerFilter | None = None

    def sources(self, buffer: OutputBuffer) -> Array:
        """Return ``(n_waveforms, n_samples)``, with each waveform placed at every beat."""
        info = buffer.samples.inst.info
        available = {"", *info.ch_names} - set(info["bads"])
        matcher = next(each for each in self.matchers if each.lead in available)
        times = buffer.once(CardiacModel, lambda: matcher.beats(buffer, self.sfreq))
        waveforms, before = _resample(
            self.waveforms, self.before, self.sfreq, buffer.sfreq
        )
        length = buffer.working_copy.shape[1]
        design = _design_matrix(
            times, before, waveforms.shape[1], buffer.segments, length
        )
        return (design.tocsr() @ waveforms.T.astype(np.float32)).T

    def predict(self, buffer: OutputBuffer) -> Iterator[LowRank]:
        """Yield the mean beat at every beat, then how each QRS complex differs from it."""
        sources = self.sources(buffer)
        yield LowRank(self.patterns, sources[:-1])
        if self.wiener is not None:
            outputs = self.wiener.filters.astype(np.float32) @ buffer.working_copy
            variation = self.wiener.estimate(buffer, outputs, sources[-1:].clip(0))
            yield LowRank(self.wiener.patterns, variation)


def _resample(
    waveforms: Array, before: int, old: float, new: float
) -> tuple[Array, int]:
    """Return waveforms at another rate, and their number of lags before the peak."""
    if old == new:
        return waveforms, before
    lags = (np.arange(waveforms.shape[1]) - before) * new / old
    smoothed = band_pass(waveforms, [slice(0, len(lags))], old, None, 0.45 * new)
    wanted = np.arange(np.ceil(lags[0]), np.floor(lags[-1]) + 1)
    return interpolate.CubicSpline(lags, smoothed, axis=1)(wanted), -int(wanted[0])


def _ecg_channel(buffer: OutputBuffer, name: str) -> Array:
    """Return an ECG channel at the working rate, in µV, as ``(1, n_samples)``."""
    samples = Samples(buffer.samples.inst, [buffer.samples.inst.ch_names.index(name)])
    return buffer.downsample(lambda at: 1e6 * np.nan_to_num(samples.read(at)), 1)


def _notches(recording: Recording, match: Array, times: Array) -> Array:
    """Return frequencies and gains that suppress steady rhythms between the beats.

    A rhythm such as a flicker response would pull each beat to one of its crests, and
    be subtracted with the beats. It is a peak of over twice the median power within 5
    Hz.
    """
    between = np.ones(len(match), bool)
    between[times.astype(int).clip(0, len(match) - 1)] = False
    between = ndimage.minimum_filter1d(
        between, round(4 * QRS_HALF_WIDTH * recording.sfreq) | 1
    )
    frames = Frames(recording.good_segments, recording.sfreq, 2.0)
    power = frames.power((match * between)[None])[0]
    around = ndimage.median_filter(power, round(5.0 / frames.resolution) | 1)
    gains = safe_divide(2.0 * around, power).clip(0, 1) ** 4
    return np.array([frames.frequencies, ndimage.minimum_filter1d(gains, 3)])


def _fit_matched_filter(
    ica_sources: ICASources,
    buffer: OutputBuffer,
    lead: str,
    data: Array,
    heart: Detection,
) -> MatchedFilter:
    """Fit the matched filter of a detection's beats to the scalp or to an ECG channel."""
    recording = ica_sources.recording
    found = ica_sources.once(search)
    times = heart.events
    where = found.segments, recording.sfreq
    white = WhitenedData.of(data[:, found.samples], *where)
    kernel = white.channel_filter(np.searchsorted(found.samples, times), *where)
    left, sizes, right = np.linalg.svd(kernel, full_matrices=False)
    filters, kernels = (left * sizes).T[: 2 * _N_AXES], right[: 2 * _N_AXES]
    plain = MatchedFilter(lead, filters, kernels, np.ones((2, 1)))
    notches = _notches(recording, plain.match(buffer, data, recording.sfreq), times)
    matcher = replace(plain, notches=notches)
    match = matcher.match(buffer, data, recording.sfreq)
    match *= (scale := safe_divide(1, robust_scale(match, recording.good)))
    power = smooth(match**2, buffer.segments, BURST_SECONDS * recording.sfreq)
    median_power = max(float(np.median(power[recording.good])), 1)
    height, rate = np.median(match[times]), heart.features["beat_rate"]
    return replace(
        matcher,
        filters=scale * filters,
        median_power=median_power,
        height=height,
        rate=rate,
    )


def fit(ica_sources: ICASources, buffer: OutputBuffer, target: Target) -> FitResult:
    """Fit a matched filter to time the beats, then their mean, then their variation."""
    recording, user_included = ica_sources.recording, target.user_included
    if not target.detections:
        return FitResult(None, target.components)
    found = target.detections[0]
    data, info = buffer.working_copy, buffer.samples.inst.info
    if recording.has_drift or info["highpass"] < _DRIFT_HZ:
        data = recording.filtered(data, _DRIFT_HZ, None, buffer.segments)
    matchers = [_fit_matched_filter(ica_sources, buffer, "", data, found)]
    # Noise never reaches 6 standard deviations, so taller beats need no ECG channel.
    for name, kind in zip(info.ch_names, channel_kinds(info), strict=True):
        if kind == "ecg" and name not in info["bads"] and matchers[0].height < 6.0:
            lead = recording.filtered(
                _ecg_channel(buffer, name), _DRIFT_HZ, None, buffer.segments
            )
            matchers.append(_fit_matched_filter(ica_sources, buffer, name, lead, found))
            matchers.sort(key=lambda each: -each.height)
    times = buffer.once(
        CardiacModel, lambda: matchers[0].beats(buffer, recording.sfreq)
    )
    if len(times) < MIN_BEATS:
        return FitResult(None, target.components)
    bands, before, backgrounds = _mean_beat(recording, data, times)
    patterns, waveforms = _factorise(bands.sum(axis=0), max_rank=12)
    axes, qrs = _factorise(bands[:-1].sum(axis=0), min(_N_AXES, len(data) // 2))
    background = np.sum(backgrounds[:-1], axis=0)
    sizes = np.sqrt(np.sum(qrs**2, axis=1) * len(times) / recording.good.sum()) + 1e-30
    filters = sizes[:, None] * Beamformer(recording, background).filters(
        axes * sizes, background, surrogate=False
    )
    activity = safe_divide(
        np.sum(qrs**2, axis=0), np.trace(filters @ background @ filters.T)
    )
    heart = CardiacModel(
        recording.sfreq,
        tuple(matchers),
        patterns,
        np.vstack([waveforms, activity]),
        before,
    )
    sources = heart.sources(buffer)
    outputs = filters.astype(np.float32) @ data - (filters @ patterns) @ sources[:-1]
    active = np.broadcast_to(sources[-1:].clip(0), outputs.shape)
    wiener = fit_wiener(buffer, recording.good, axes, filters, outputs, active)
    rows = ica_sources.unmixing[user_included]
    locked = np.sum((rows @ patterns @ waveforms) ** 2, axis=1) * len(times)
    total = np.sum((rows.astype(np.float32) @ data) ** 2, axis=1)
    whole = np.array(user_included, int)[locked < MIN_EXPLAINED * total]
    return FitResult(replace(heart, wiener=wiener), whole.tolist())


def _design_matrix(
    times: Array, before: int, length: int, segments: Segments, n_samples: int
) -> sparse.coo_matrix:
    """Return the ``(n_samples, length)`` matrix that places a waveform at every beat.

    The waveform has ``before`` lags before its peak. It is shifted to fractional
    ``times`` by Lanczos interpolation, and cut off at the ends of its segment.
    """
    offsets = np.arange(-2, 4)  # of the Lanczos kernel
    floors, lags = np.floor(times).astype(int), np.arange(length)
    distances = offsets - (times - floors)[:, None]
    taps = np.sinc(distances) * np.sinc(distances / 3)
    bounds = np.array([(each.start, each.stop - 1) for each in segments])
    limits = bounds[segment_of(times.round(), segments).clip(0)][:, None, None]
    wanted = floors[:, None, None] + offsets[:, None] + lags - before
    samples = wanted.clip(limits[..., 0], limits[..., 1])
    weights = (taps / taps.sum(axis=1, keepdims=True))[..., None] * (samples == wanted)
    where = samples.ravel(), np.broadcast_to(lags, wanted.shape).ravel()
    return sparse.coo_matrix((weights.astype("f4").ravel(), where), (n_samples, length))


def _mean_beat(
    recording: Recording, data: Array, times: Array
) -> tuple[Array, int, list[Array]]:
    """Estimate the mean beat by regression, which separates overlapping beats.

    Outside the QRS complex, only what exceeds the plus-minus average is kept.

    Returns
    -------
    bands : ndarray, shape (n_bands, n_channels, n_lags)
        The mean beat in each frequency band, of which the last is below 5 Hz.
    before : int
        The number of lags before the peak.
    backgrounds : list of ndarray, shape (n_channels, n_channels)
        The covariance of the data in each band.
    """
    # From the P wave to the end of the T wave, which take no longer in a slow heart.
    cycle = recording.sfreq * np.clip(
        np.median(np.diff(times)) / recording.sfreq, 0.3, 1.1
    )
    before, length = round(0.4 * cycle), round((0.4 + 0.7) * cycle) + 1
    design = _design_matrix(times, before, length, recording.segments, data.shape[1])
    rows = design.row.reshape(len(times), -1)
    # Down-weight the beats at times of high amplitude.
    power = np.einsum("ij,ij->j", data, data)[rows].mean(axis=1, keepdims=True)
    weights = recording.good[rows] / np.maximum(power / (np.median(power) + 1e-30), 1)
    # With every other beat inverted, the heart cancels and the noise remains.
    average, plus_minus = (
        sparse.csr_matrix(
            (design.data * each.ravel(), (design.col, design.row)),
            design.shape[::-1],
            "f4",
        )
        for each in (weights, weights * np.resize([1, -1], (len(times), 1)))
    )
    overlap = (average @ design.tocsr()).toarray().astype(float)
    ridge = _RIDGE * overlap.diagonal().max() + 1e-30
    inverse = (1 + _RIDGE) * np.linalg.inv(overlap + ridge * np.eye(length))
    mean, noise_mean = (
        np.vstack([(each @ data[at : at + 16].T).T for at in range(0, len(data), 16)])
        @ inverse.T
        for each in (average, plus_minus)
    )
    samples, segments = good_excerpt(recording, seconds=60)
    seconds = (np.arange(length) - before) / recording.sfreq
    taper = signal.windows.tukey(length, 0.2)
    # The clearest band comes first. The fast ones only last for a short time.
    band_edges = ((12, 25), (25, None), (5, 12), (None, 5))
    half_widths = (0.2, 0.1, np.inf, np.inf)
    bands, discarded, backgrounds, patterns = [], [], [], np.empty((len(data), 0))
    for edges, half_width in zip(band_edges, half_widths, strict=True):
        window = taper * (3 - 3 * abs(seconds) / half_width).clip(0, 1)
        beat, noise = (
            _band(each, [slice(0, length)], recording.sfreq, *edges) * window
            for each in (mean, noise_mean)
        )
        band = _band(data[:, samples], segments, recording.sfreq, *edges)
        power = smooth(np.einsum("ij,ij->j", band, band), segments, recording.sfreq)
        quiet = safe_divide(np.median(power), np.maximum(power, np.median(power)))
        backgrounds.append(gram_matrix(band, quiet / len(samples)))
        # The topographies of the QRS also carry the slow waves, which alone would be
        # lost in the EEG. They fit only roughly, hence the heavy diagonal loading.
        filters = lcmv(patterns, diagonal_loading(backgrounds[-1], 0.2))
        sources, noise_sources = filters @ beat, filters @ noise
        gains = 1 - safe_divide(
            np.sum(noise_sources**2, axis=1), np.sum(sources**2, axis=1)
        )
        rest = shrink_singular_values(
            diagonal_loading(backgrounds[-1]),
            beat - patterns @ sources,
            noise - patterns @ noise_sources,
        )
        bands.append(patterns * np.sqrt(gains.clip(0)) @ sources + rest)
        discarded.append(beat - bands[-1])
        if np.any(bands):
            patterns = _factorise(np.sum(bands, axis=0), _N_AXES)[0]
    # Restore the whole QRS, within the span of the data, so the reference holds.
    whitener, dewhitener = whitening_matrices(np.sum(backgrounds[:-1], axis=0))
    near = (3 - 3 * abs(seconds) / _UNSHRUNK_SECONDS).clip(0, 1)
    bands[0] += dewhitener @ whitener @ np.sum(discarded[:-1], axis=0) * near
    return np.array(bands), before, backgrounds


def _factorise(template: Array, max_rank: int) -> tuple[Array, Array]:
    """Return the leading topographies of a template, at unit norm, and their waveforms."""
    left, values, right = np.linalg.svd(template, full_matrices=False)
    count = max(1, min(max_rank, int(np.sum(values > 1e-3 * values[0]))))
    return left[:, :count], values[:count, None] * right[:count]


def _band(
    data: Array, segments: Segments, sfreq: float, low: float | None, high: float | None
) -> Array:
    """Band-pass data so that neighbouring bands add up exactly."""
    below = band_pass(data, segments, sfreq, None, high)
    return below - band_pass(data, segments, sfreq, None, low) if low else below
