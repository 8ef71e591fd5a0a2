"""The ocular model: the eyes' signal during ocular events, and the gaze throughout.

The artifact is ``A s(t)``. ``_fit_topographies`` estimates ``A``. LCMV filters give
``u = W x``, which is ``s`` plus some brain signal. A Wiener filter keeps of ``u`` what the
eyes' activity at that moment explains. A regression on the lagged blinks adds the rest.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._base import Array
from ...recording import (
    OCTAVES_HZ,
    Recording,
    band_pass,
    by_segment,
    filter_by_gain,
    gram_matrix,
    safe_divide,
    smooth,
    whitening_matrices,
)
from .._detection import Target
from .._filters import (
    Beamformer,
    WienerFilter,
    diagonal_loading,
    fit_wiener,
    shrink_singular_values,
)
from .._model import FitResult, LowRank, OutputBuffer
from .._sources import ICASources, good_excerpt
from ._detector import BLINKS, measure
from ._features import SPIKE_HZ, discharge_probability

_FIT_SFREQ, _FIT_SECONDS = 40, 600  # the rate and the most data for the regressions
_PEAK_SECONDS, _EVENT_SECONDS = 0.2, 0.6  # the lid's closing, and a blink with its tail
_MIN_CHANGE = 0.02  # of a blink's amplitude: less is lost in any average
_LOCKED_HZ = (0.3, 11)  # the band of a blink's waveform, without the drift
BLINK_LAGS = np.arange(-8, 13) / 32  # in seconds, of the regression on the blinks


@dataclass(frozen=True, eq=False)
class OcularModel:
    """Blinks and eye movements: a few sources, which are subtracted while they are active."""

    wiener: WienerFilter
    activity_filters: (
        Array  # (n_sources, n_channels), whose output has unit power at rest
    )
    baselines: (
        Array  # (n_sources,): the sources' values at rest, which are not subtracted
    )
    # Stored formats 1 to 3 lack the following fields.
    blink_index: int = -1  # the index of the source that is the blinks, if any
    keeps_discharges: bool = False
    residual_patterns: Array | None = None  # see fit_blink_residual
    residual_kernels: Array | None = None

    def predict(self, buffer: OutputBuffer) -> Iterator[LowRank]:
        """Yield the ocular sources on the channels, then the residual locked to blinks."""
        sources = self.sources(buffer)
        yield LowRank(self.wiener.patterns, sources - self.baselines[:, None])
        if self.residual_patterns is not None and self.residual_kernels is not None:
            blinks = self.blink_source(buffer, sources)
            locked = _convolve(blinks, self.residual_kernels, buffer)
            yield LowRank(self.residual_patterns, locked)

    def sources(self, buffer: OutputBuffer) -> Array:
        """Return the Wiener estimate of the sources, ``(n_sources, n_samples)``."""

        def estimate() -> Array:
            outputs = self.wiener.filters.astype(np.float32) @ buffer.working_copy
            activity, presence = _activity(
                buffer, self.activity_filters, self.blink_index, self.keeps_discharges
            )
            return self.wiener.estimate(buffer, outputs, activity, presence)

        return buffer.once(OcularModel, estimate)

    def blink_source(self, buffer: OutputBuffer, sources: Array) -> Array:
        """Return the time course of the blinks, without the drift."""
        return band_pass(
            sources[self.blink_index], buffer.segments, buffer.sfreq, *_LOCKED_HZ
        )


def fit(ica_sources: ICASources, buffer: OutputBuffer, target: Target) -> FitResult:
    """Fit the topographies, their spatial filters, the Wiener filter and the residual."""
    # A component that the user selects is removed whole if it is nothing like the eyes.
    plausible = {x.component_shares.main for x in target.detections if x.score >= 0.05}
    whole = [index for index in target.user_included if index not in plausible]
    if whole == target.components:
        return FitResult(None, whole)
    target, recording = target.without(whole), ica_sources.recording
    eyes = _fit_topographies(ica_sources, target)
    whole += [index for index in target.user_included if index not in eyes.components]

    # The surrogate protects brain responses, but adds noise that would blur the activity.
    filters, plain = (
        _ocular_filters(
            eyes.beamformer, eyes.patterns, eyes.background, eyes.is_gaze, surrogate
        )
        for surrogate in (True, False)
    )
    activity_filters = _unit_at_rest(buffer, plain[eyes.activity_rows], recording.good)
    # After a high-pass above 3 Hz, every blink would look like a discharge.
    keeps_discharges = ica_sources.once(measure)[0].high_pass <= 3.0
    # A held gaze has no activity between its saccades, and its residue would add up in an
    # average. So from 0.1 to 1.5 Hz, eye movements are subtracted in full.
    is_gaze_band = (OCTAVES_HZ > 0.1) & (OCTAVES_HZ < 1.5)
    rows = np.vstack([filters, _noise_references(eyes)]).astype(np.float32)
    wiener = fit_wiener(
        buffer,
        recording.good,
        eyes.patterns,
        filters,
        rows @ buffer.working_copy,
        _activity(buffer, activity_filters, eyes.blink_index, keeps_discharges)[0],
        is_gaze_band[:, None] & eyes.is_gaze,
    )
    zeros = np.zeros(len(filters))
    model = OcularModel(
        wiener, activity_filters, zeros, eyes.blink_index, keeps_discharges
    )

    # Blinks all have one sign, so they have a mean, unless a high-pass has removed it.
    baselines = np.median(model.sources(buffer)[:, recording.good], axis=1)
    means = filters @ (
        recording.offsets / recording.units + recording.data.mean(axis=1)
    )
    mean, baseline = (np.linalg.norm(eyes.patterns @ x) for x in (means, baselines))
    model = replace(model, baselines=baselines * (mean > baseline / 2))
    return FitResult(_with_residual(model, recording, buffer, eyes.background), whole)


def linear_patterns(ica_sources: ICASources, target: Target) -> Array:
    """Return the ocular topographies, ``(n_channels, n_sources)``, scaled by their RMS."""
    return _fit_topographies(ica_sources, target).patterns


def _event_band(buffer: OutputBuffer, filters: Array) -> Array:
    """Return the filters' output from 1 to 8 Hz, where blinks and saccades are clearest."""
    return filter_by_gain(
        filters.astype(np.float32) @ buffer.working_copy,
        buffer.segments,
        buffer.sfreq,
        lambda freqs: freqs**4 / (freqs**4 + 1.0) / (1 + (freqs / 8.0) ** 6),
    )


def _unit_at_rest(buffer: OutputBuffer, filters: Array, good: Array) -> Array:
    """Scale filters so that their output has unit power between ocular events."""
    squares = _event_band(buffer, filters) ** 2
    power, brief = (
        smooth(squares, buffer.segments, seconds * buffer.sfreq)[:, good]
        for seconds in (_EVENT_SECONDS, _PEAK_SECONDS)
    )
    # Short epochs that each have a blink are only at rest for moments. In its quietest
    # moments, noise has about a tenth of its mean power.
    resting = np.minimum(
        2 * np.percentile(power, 25, axis=1), 10 * np.percentile(brief, 10, axis=1)
    )
    return safe_divide(filters, np.sqrt(resting)[:, None])


def _activity(
    buffer: OutputBuffer, filters: Array, blinks: int, keeps_discharges: bool
) -> tuple[Array, Array | None]:
    """Return the Wiener filter's ``e(t)`` and ``p(t)``, each ``(n_sources, n_samples)``.

    The activity ``e`` is the power during ocular events, and 0 between them. The presence
    ``p`` is 1 within about a second of an event. If discharges are kept, the presence and
    the blinks' activity are 0 in an epileptic discharge or a brain rhythm, which therefore
    stays while the blinks around it are removed.
    """
    signals = _event_band(buffer, filters)
    segments = buffer.segments
    sfreq = buffer.sfreq
    peak_power, event_power = (
        smooth(signals**2, segments, seconds * sfreq).clip(0)
        for seconds in (_PEAK_SECONDS, _EVENT_SECONDS)
    )
    activity = peak_power * _event_probability(event_power)
    if blinks < 0:
        return activity, None
    presence = _event_probability(smooth(signals**2, segments, 2.0 * sfreq))
    broadband = filters[blinks].astype(np.float32) @ buffer.working_copy
    fast = band_pass(broadband, segments, sfreq, *SPIKE_HZ)
    is_brain = discharge_probability(signals[blinks], fast, segments, sfreq)
    gate = (1 - is_brain * keeps_discharges) ** 4
    activity[(filters == filters[blinks]).all(axis=1)] *= gate
    return activity, presence * gate


def _noise_references(eyes: _Topographies) -> Array:
    """Return filters for the 16 strongest background axes that contain no ocular source."""
    axes, n_sources = eyes.beamformer.axes, eyes.patterns.shape[1]
    others = axes @ np.linalg.svd(axes.T @ eyes.patterns)[0][:, n_sources:]
    return (others @ np.linalg.eigh(others.T @ eyes.background @ others)[1]).T[-16:]


def _with_residual(
    model: OcularModel, recording: Recording, buffer: OutputBuffer, background: Array
) -> OcularModel:
    """Add to a model what its Wiener filter leaves of the average blink."""
    if model.blink_index < 0:
        return model
    sources, sfreq = model.sources(buffer), recording.sfreq
    decim = max(1, int(sfreq / _FIT_SFREQ))
    samples, segments = good_excerpt(recording, seconds=_FIT_SECONDS)
    patterns = model.wiener.patterns.astype(np.float32)
    residual = buffer.working_copy[:, samples] - patterns @ sources[:, samples]
    residual = band_pass(residual, segments, sfreq, *_LOCKED_HZ)[:, ::decim]
    blinks = lagged(model.blink_source(buffer, sources), sfreq, samples[::decim])
    residual, blinks = (
        _without_evoked(each, samples[::decim], recording)
        for each in (residual, blinks)
    )
    patterns, kernels = fit_blink_residual(
        residual, blinks, diagonal_loading(background), sfreq / decim
    )
    if not patterns.size:
        return model
    return replace(model, residual_patterns=patterns, residual_kernels=kernels)


class _Topographies(NamedTuple):
    """The ocular topographies, and what is needed to compute their filters."""

    patterns: Array  # (n_channels, n_sources), each scaled by its source's RMS
    activity_rows: Array  # for each source, the source whose activity it follows
    is_gaze: Array  # for each source: it is an eye movement
    background: Array  # the covariance while the eyes are still
    beamformer: Beamformer
    blink_index: int  # the index of the source that is the blinks, or -1
    components: list[int]  # those that initialised the estimate


class _Seed(NamedTuple):
    """A spatial filter that initialises the estimate of one ocular source."""

    component: int
    spatial_filter: Array
    is_blinks: bool
    is_gaze: bool


def _relative_power(signals: Array, width: float) -> Array:
    """Return each row's power over ``width`` samples, relative to its power at rest."""
    power = ndimage.gaussian_filter1d(signals**2, width / 2.5)
    return safe_divide(power, 2 * np.percentile(power, 25, axis=1, keepdims=True))


def _event_probability(power: Array) -> Array:
    """Map that relative power to 0..1. It is 0.5 at 6, which the brain seldom reaches."""
    return power**2 / (power**2 + 6.0**2)


def _ocular_filters(
    beamformer: Beamformer,
    patterns: Array,
    background: Array,
    is_gaze: Array,
    surrogate: bool,
) -> Array:
    """Return the ``(n_sources, n_channels)`` LCMV filters of the ocular topographies.

    The gaze is never still, so it is part of the background, and a filter for a
    slightly wrong topography would cancel it. Eye movements therefore get more diagonal
    loading.
    """
    filters = beamformer.filters(patterns, background, surrogate=surrogate)
    if is_gaze.any():
        loading = 0.03 * np.sum(beamformer.project(patterns[:, is_gaze]) ** 2)
        robust = beamformer.filters(
            patterns, background, surrogate=surrogate, extra_loading=loading
        )
        filters[is_gaze] = robust[is_gaze]
    return filters


def _fit_topographies(ica_sources: ICASources, target: Target) -> _Topographies:
    """Estimate the topographies of up to three ocular sources, from 0.3 to 10 Hz.

    The first source can get a second topography, for the change during a blink.

    The detections only give the initial filters. The channels' differences at a lag of
    0.1 s are regressed on those of the sources during events, which contain little
    brain signal. The filters are then recomputed from the topographies.
    """
    recording = ica_sources.recording
    samples, segments = good_excerpt(recording, seconds=_FIT_SECONDS)
    decim = max(1, int(recording.sfreq / _FIT_SFREQ))
    data = filter_by_gain(
        recording.without_line_noise[:, samples],
        segments,
        recording.sfreq,
        lambda freqs: freqs**2 / (freqs**2 + 0.3**2) / (1 + (freqs / 10.0) ** 6),
    )[:, ::decim].astype(float)
    sfreq = recording.sfreq / decim
    beamformer = Beamformer(recording, gram_matrix(data) / data.shape[1])
    project, lag = beamformer.project, max(1, round(0.1 * sfreq))
    steps, weights = data - np.roll(data, lag, axis=1), np.ones(data.shape[1])
    seeds = _seeds(ica_sources, target, data, beamformer)
    filters = np.array([seed.spatial_filter for seed in seeds])
    is_gaze = np.array([seed.is_gaze for seed in seeds])
    # Slow eye movements have no steps, so their time course counts a little as well.
    slow_weights = 0.1 * np.array([[not seed.is_blinks] for seed in seeds])
    in_span = beamformer.axes.T @ data
    for _ in range(2):  # more rounds would let a weak source drift to a loose electrode
        slow, fast = filters @ data, filters @ steps
        events = _event_probability(_relative_power(fast, 1.5 * lag)) * fast
        for _ in range(2):  # reweight, so that movements and spikes count less
            sharp, broad = weights * events, weights * slow_weights * slow
            patterns = np.linalg.lstsq(
                sharp @ fast.T + broad @ slow.T, sharp @ steps.T + broad @ data.T, None
            )[0].T
            residual = in_span - beamformer.axes.T @ patterns @ slow
            power = ndimage.uniform_filter1d(np.sum(residual**2, 0), 2 * lag)
            misfit = _MIN_CHANGE * np.sum(project(patterns) ** 2, 0) @ slow**2
            limit = 4 * np.median(power) + misfit
            weights = safe_divide(limit, np.maximum(power, limit))
        at_rest = 1 / _relative_power(slow, 3 * lag).max(axis=0).clip(1)
        background = gram_matrix(data, at_rest / at_rest.sum())
        patterns = patterns * slow.std(axis=1)
        filters = _ocular_filters(beamformer, patterns, background, is_gaze, False)

    slow = safe_divide(slow, slow.std(axis=1, keepdims=True))
    rows = np.arange(len(slow))
    if 2 * len(slow) < beamformer.axes.shape[1]:
        blinks = slow[0] * _event_probability(_relative_power(slow, 3 * lag)[0])
        residual = data - patterns @ slow
        second = _second_blink_pattern(residual, beamformer, blinks, weights, sfreq)
        smallest = _MIN_CHANGE * np.linalg.norm(project(patterns[:, 0]))
        if np.linalg.norm(project(second)) > smallest:
            patterns = np.c_[patterns, second]
            rows, is_gaze = np.append(rows, 0), np.append(is_gaze, False)
    first = 0 if seeds[0].is_blinks else -1
    components = [seed.component for seed in seeds]
    return _Topographies(
        patterns, rows, is_gaze, background, beamformer, first, components
    )


def _seeds(
    ica_sources: ICASources, target: Target, data: Array, beamformer: Beamformer
) -> list[_Seed]:
    """Choose up to three distinct sources: the lids, and horizontal and vertical gaze.

    The blinks, the largest horizontal source and the user's components have priority.
    Any other needs a tenth of the largest one's power, and a topography of its own. No
    source may share over 30% of its power with those chosen before it.
    """
    seeds = [
        _Seed(
            x.component_shares.main,
            x.spatial_filter,
            x.model is BLINKS,
            x.model is not BLINKS,
        )
        for x in target.detections
    ]
    wanted = target.user_included if seeds else target.components
    undetected = sorted(set(wanted) - {seed.component for seed in seeds})
    seeds += [_Seed(i, ica_sources.unmixing[i], False, False) for i in undetected]
    sources = np.array([seed.spatial_filter for seed in seeds]) @ data
    sources = safe_divide(sources, np.linalg.norm(sources, axis=1, keepdims=True))
    patterns = beamformer.project(data @ sources.T)
    powers = np.sum(patterns**2, axis=0)
    order, is_gaze = np.argsort(-powers), np.array([seed.is_gaze for seed in seeds])
    # An upward saccade has nearly a blink's topography, but is a separate source.
    similarity = safe_divide((patterns.T @ patterns) ** 2, np.outer(powers, powers))
    similarity *= is_gaze[:, None] == is_gaze
    priority = [index for index, seed in enumerate(seeds) if seed.is_blinks][:1]
    # Horizontal gaze is independent of the blinks, and differs most between conditions.
    is_vertical = [x.features["sideways"] < 0.5 for x in target.detections]
    is_sideways = is_gaze & ~np.pad(np.array(is_vertical, bool), (0, len(undetected)))
    priority += [*order[is_sideways[order]][:1]]
    priority += [
        index for index in order if seeds[index].component in target.user_included
    ]
    chosen: list[int] = []
    for index in [*priority, *order]:
        shared = np.sum((np.linalg.qr(sources[chosen].T)[0].T @ sources[index]) ** 2)
        is_large = powers[index] * (1 - shared) > 0.1 * powers.max()
        is_new = not any(similarity[index, chosen] > 0.8)
        is_wanted = index in priority or (is_large and is_new) or not chosen
        if shared < 0.3 and is_wanted and index not in chosen:
            chosen.append(index)
    return [seeds[index] for index in chosen[:3]]


def _second_blink_pattern(
    residual: Array, beamformer: Beamformer, blinks: Array, weights: Array, sfreq: float
) -> Array:
    """Return the topography by which a blink changes over its course.

    The lid and the eyeball do not move together. This is the first singular vector of
    the residual's regression on the lagged blinks, shrunk by that of a plus-minus
    average.
    """
    lags = np.arange(-0.2, 0.31, 1 / 16)  # in seconds
    regressors = np.array([np.roll(blinks, round(lag * sfreq)) for lag in lags])
    regressors = (
        whitening_matrices(gram_matrix(regressors, weights), 1e-3)[0]
        @ regressors
        * weights
    )
    signs = (-1) ** (np.arange(len(weights)) // round(4 * sfreq))
    locked = residual @ regressors.T
    _, values, shapes = np.linalg.svd(beamformer.project(locked), full_matrices=False)
    noise = np.linalg.norm(beamformer.project(residual @ (signs * regressors).T), 2)
    gain = (1 - safe_divide(2 * noise**2, values[0] ** 2)).clip(0)
    return locked @ shapes[0] * np.sqrt(gain / len(weights))


def lagged(source: Array, sfreq: float, samples: Array) -> Array:
    """Return ``(n_lags, n_samples)``: a time course at ``BLINK_LAGS`` before some samples."""
    return np.interp(
        samples - sfreq * BLINK_LAGS[:, None], np.arange(len(source)), source, 0, 0
    )


def _convolve(source: Array, kernels: Array, buffer: OutputBuffer) -> Array:
    """Return ``kernels @ lagged(source)`` at every sample, within each segment."""
    half = int(abs(BLINK_LAGS).max() * buffer.sfreq) + 1
    impulse = np.arange(-half, half + 1) == 0
    taps = kernels @ lagged(impulse, buffer.sfreq, np.arange(len(impulse)))
    filters = (partial(ndimage.convolve1d, weights=x, mode="constant") for x in taps)
    return np.array([by_segment(each, source, buffer.segments) for each in filters])


def _without_evoked(values: Array, samples: Array, recording: Recording) -> Array:
    """Subtract the evoked response in the second after each of the experiment's events.

    It would otherwise be taken for a part of the blinks that follow the stimuli
    (Gratton, Coles and Donchin, 1983). Each latency needs ten trials.
    """
    if len(events := recording.events) < 10:
        return values
    since = samples - events[(np.searchsorted(events, samples, "right") - 1).clip(0)]
    step = max(1, np.median(np.diff(samples)))
    is_soon = (since >= 0) & (since < recording.sfreq)
    latencies = np.where(is_soon, since // step + 1, 0).astype(int)
    counts = np.bincount(latencies)
    gains = safe_divide(counts >= 10, counts) * (np.arange(len(counts)) > 0)
    return values - np.array(
        [(np.bincount(latencies, x) * gains)[latencies] for x in values]
    )


def fit_blink_residual(
    residual: Array, blinks: Array, background: Array, sfreq: float
) -> tuple[Array, Array]:
    """Regress the residual on the lagged blinks, and keep the part that exceeds the noise.

    Parameters
    ----------
    residual : ndarray, shape (n_channels, n_samples)
        The data after the Wiener filter's estimate was subtracted.
    blinks : ndarray, shape (n_lags, n_samples)
        The blinks' time course at each lag.
    background : ndarray, shape (n_channels, n_channels)
        The covariance between blinks.
    sfreq : float
        The sampling rate of these arrays.

    Returns
    -------
    patterns : ndarray, shape (n_channels, n_patterns)
        Up to four topographies.
    kernels : ndarray, shape (n_patterns, n_lags)
        Their FIR filters: the residual is about ``patterns @ kernels @ blinks``.
    """
    power = ndimage.uniform_filter1d(np.sum(residual**2, axis=0), round(sfreq / 2) or 1)
    active = np.sum(blinks**2, axis=0)
    median = np.median(power[active >= np.percentile(active, 90)])
    # Down-weight movements and exceptionally large blinks.
    weights = safe_divide(3 * median, power).clip(max=1)
    weights *= safe_divide(limit := np.percentile(active, 98), active.clip(min=limit))
    # Combinations of lags with under 1% of the power would amplify alpha.
    whitener = whitening_matrices(gram_matrix(blinks, weights), 0.01)[0]
    regressors = whitener @ blinks * weights
    # The plus-minus average: with every other 3 s inverted, only the noise remains.
    signs = (-1) ** (np.arange(len(weights)) // round(3 * sfreq))
    coefficients = shrink_singular_values(
        background, residual @ regressors.T, residual @ (signs * regressors).T
    )
    left, values, right = np.linalg.svd(coefficients, full_matrices=False)
    count = min(4, int(np.sum(values > 1e-6 * values.max(initial=0))))
    return left[:, :count], values[:count, None] * right[:count] @ whitener
