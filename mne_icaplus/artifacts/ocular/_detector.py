"""Detect blinks and eye movements: propose spatial filters, and score their outputs.

Each candidate is scored twice, as blinks and as eye movements, because the two have
different features. Detections of the same events are then merged.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import ndimage

from ..._base import Array
from ...recording import Geometry, filter_by_gain, gram_matrix, safe_divide
from .._detection import (
    ComponentShares,
    Detection,
    DetectorOutput,
    LogisticModel,
    Term,
    Threshold,
    Wording,
)
from .._filters import diagonal_loading, robust_capon
from .._sources import ICASources, good_excerpt
from ._features import (
    BLINK_SECONDS,
    LARGE_PEAK,
    Candidate,
    SlowBand,
    eye_fields,
    topography_features,
)

TITLE = "Eyes"
_EOG_CORRELATION = Threshold(
    "eog_correlation", "eog_correlation", 0.6, is_share=True, is_required=False
)
_DURING_BLINKS = Threshold("eog_during_blinks", "during_blinks", 4.0, is_required=False)
_THRESHOLDS = (
    Threshold("eog_kurtosis", "slow_kurtosis", 1.5),
    Threshold("eog_events", "n_events", 2.5),
    Threshold("eog_size", "swing", 3.0),
    Threshold("eog_slow_share", "slow_share", 0.6, is_share=True),
    Threshold("eog_rise_ms", "event_rise_ms", 20.0),
    Threshold("eog_frontal", "frontal", 2.5),
    Threshold(
        "eog_one_sided", "event_one_sided", 0.8, is_share=True, is_required=False
    ),
    Threshold("eog_sideways", "sideways", 0.65, is_share=True, is_required=False),
    _EOG_CORRELATION,
)
THRESHOLDS = (*_THRESHOLDS, _DURING_BLINKS)

_WORDING = Wording(
    {
        "eye_advantage": "the topography matches the eyes",
        "eog_gain": "it is {:.1f} times as large in the EOG as on the scalp",
        "blink_quality": "the peaks have the shape of blinks ({:.0%} match)",
        "blink_height": "the peaks are {:.0f} times as large as the signal between them",
        "blink_polarity": "the peaks are positive on the forehead",
        "gaze_share": "{:.0%} of the power is below 1.5 Hz",
        "glance_shape": "the steps have the shape of saccades ({:.0%} match)",
        "sideways": "left and right have opposite signs, as in a horizontal saccade",
    },
    {
        "eye_advantage": "the topography could also come from the brain",
        "eog_gain": "it is only {:.1f} times as large in the EOG as on the scalp",
        "blink_quality": "the peaks match a blink's shape by only {:.0%}",
        "blink_count": "very few of the peaks look like blinks",
        "blink_height": "the peaks are only {:.1f} times as large as the signal between them",
        "slow_kurtosis": "the time course has no distinct peaks (kurtosis {:.1f})",
        "blink_rise_ms": "the peaks rise slowly, in {:.0f} ms",
        "blink_polarity": "the peaks are not clearly positive on the forehead",
        "blink_focality": "{:.0%} of the topography is on one channel",
        "blink_is_rival": "clearer blinks were found at other times",
        "gaze_share": "only {:.0%} of the power is below 1.5 Hz",
        "glance_shape": "the steps match a saccade's shape by only {:.0%}",
        "event_sloth_ms": "the peaks rise slowly, in {:.0f} ms",
        "event_one_sided": "{:.0%} of the peaks go in the same direction",
        "rhythm": "the waves repeat like a brain rhythm",
        "sideways": "the topography matches a horizontal saccade by only {:.0%}",
        "swing": "the amplitude is only {:.1f} times the median channel's",
        "focality": "{:.0%} of the topography is on one channel",
    },
)
_EYE_DIPOLES = Term("eye_advantage", 0.3, 4, reliability="map_reliability")
_EOG_GAIN = Term("eog_gain", 0.3, 2)
BLINKS = LogisticModel(
    "blinks",
    _WORDING,
    [
        Term("blink_quality", 0.35, 0.7, is_share=True),
        Term("blink_count", 1.2, 3.5),
        Term("blink_count", 1.05, 1.4, weight=3),
        Term("blink_height", 4, 9),
        Term("slow_kurtosis", 0.2, 1, weight=1),
        Term("blink_rise_ms", 80, 140, is_against=True),
        Term("blink_polarity", 0.2, 0.9, is_share=True),
        _EYE_DIPOLES,
        Term("blink_focality", 0.55, 0.95, is_share=True, is_against=True),
        _EOG_GAIN,
        # Both eyes blink together, so similar peaks at other times are something else.
        Term("blink_is_rival", 0.1, 1, is_against=True, weight=1.5),
    ],
    _THRESHOLDS,
)
MOVEMENTS = LogisticModel(
    "eye movements",
    _WORDING,
    [
        Term("gaze_share", 0.3, 0.92, is_share=True),
        Term("glance_shape", 0.3, 0.8, is_share=True),
        Term("event_sloth_ms", 80, 160, is_against=True),
        Term("event_one_sided", 0.55, 0.9, is_share=True, is_against=True),
        Term("rhythm", 0.2, 0.7, is_share=True, is_against=True),
        Term("sideways", 0.4, 0.95, is_share=True, reliability="map_reliability"),
        _EYE_DIPOLES,
        Term("swing", 0.8, 2, weight=2.5),
        Term("focality", 0.4, 0.9, is_share=True, is_against=True),
        _EOG_GAIN,
    ],
    _THRESHOLDS,
)

# The features that ``ComponentLabels.features`` reports for each component. These names are
# released. ``swing`` is the peak-to-peak amplitude, ``event_sloth_ms`` the rise time below
# 10 Hz, and ``glance_shape`` the fit of a saccade's waveform. ``sideways`` is the fit of a
# horizontal saccade's topography, and ``eye_advantage`` compares the fit of the eyes'
# topographies with that of cortical dipoles.
_REPORTED = """slow_kurtosis slow_share n_events event_size swing event_rise_ms
event_sloth_ms event_rebound event_one_sided event_spike rhythm blink_shape blink_quality
glance_shape saccade_contrast gaze_share gaze_size eog_correlation eog_gain eye_fit
eye_advantage frontal sideways""".split()


def detect(ica_sources: ICASources) -> DetectorOutput:
    """Score every candidate as blinks and as eye movements, and drop the duplicates."""
    band, candidates, features = ica_sources.once(measure)
    models = (BLINKS, MOVEMENTS)
    scored = [
        (model, candidate, row)
        for model in models
        for candidate, row in zip(candidates, features[model.name], strict=True)
    ]
    odds = np.concatenate([m.log_odds(_columns(features[m.name])) for m in models])
    # Likely blinks come first, so they win over an eye movement of the same source.
    is_blinks = (np.arange(len(odds)) < len(candidates)) & (odds > 0)
    detections: list[Detection] = []
    sources = _SlowSources(band)
    for index in np.lexsort([-odds, ~is_blinks]):
        model, candidate, row = scored[index]
        new = _detection(sources, model, candidate, row, odds[index])
        # A very unlikely detection does not displace another of the same events.
        if any(_is_same(band, each, new) for each in detections if each.score > 0.01):
            continue
        has_blinks = any(x.model is BLINKS and x.score > 0.5 for x in detections)
        if model is BLINKS and has_blinks:
            row = row | {"blink_is_rival": 1.0}
            new = replace(
                new, features=row, default_log_odds=float(model.log_odds(row))
            )
        detections.append(new)
    table = _columns(features[MOVEMENTS.name][: ica_sources.n_components])
    table = {name: table[name] for name in _REPORTED}
    table["during_blinks"] = detections[0].component_shares.features["during_blinks"]
    return DetectorOutput(sorted(detections, key=lambda each: -each.score), table)


def measure(
    ica_sources: ICASources,
) -> tuple[SlowBand, list[Candidate], dict[str, list]]:
    """Return the candidates, and for each model a dict of features for each of them.

    The first candidates are the ICA components. Beamformers and matched filters add more,
    so the eyes are found even if the ICA has not separated them.
    """
    band = SlowBand(ica_sources)
    candidates = band.measure(ica_sources.unmixing, ica_sources.mixing)
    for make_filters in (_beamformer_filters, _matched_filters):
        if filters := make_filters(band, candidates):
            candidates += band.measure(*_with_patterns(filters))
    geometry = _oriented(band, candidates)
    blinks = [each.blink_pattern for each in candidates]
    movements = [each.source_pattern for each in candidates]
    features = {
        BLINKS.name: _all_features(band, geometry, candidates, blinks),
        MOVEMENTS.name: _all_features(band, geometry, candidates, movements),
    }
    return band, candidates, features


def _columns(rows: list[dict]) -> dict[str, Array]:
    return {name: np.array([row[name] for row in rows], float) for name in rows[0]}


def _with_patterns(seeds: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Given pairs ``(w, C)``, return the filters at unit power and their ``C w``."""
    filters = [safe_divide(w, np.sqrt(abs(w @ cov @ w))) for w, cov in seeds]
    patterns = [cov @ w for w, (_, cov) in zip(filters, seeds, strict=True)]
    return np.array(filters), np.array(patterns).T


def _beamformer_filters(
    band: SlowBand, candidates: list[Candidate]
) -> list[tuple[Array, Array]]:
    """Return ``(filter, covariance)`` for each EOG, a blink and a horizontal saccade.

    Slow eye movements are as Gaussian as brain activity, so ICA cannot separate them.
    Their filter ignores the sparse components (kurtosis over 3), which include blinks
    and spikes.
    """
    ica_sources, covariance = band.ica_sources, band.covariance
    recording = ica_sources.recording
    eog_covariance = band.decimated @ band.eog[:, :: band.step].T
    seeds = [
        (w, covariance)
        for w in np.linalg.solve(diagonal_loading(covariance, 1e-3), eog_covariance).T
    ]
    is_sparse = [
        each.features["slow_kurtosis"] > 3 and each.features["gaze_share"] < 0.8
        for each in candidates
    ]
    dense = np.eye(len(covariance))
    dense -= ica_sources.mixing[:, is_sparse] @ ica_sources.unmixing[is_sparse]
    for rows in recording.geometry.groups():
        if recording.types[rows[0]] == "eeg":
            sideways, blink = eye_fields(recording.geometry, rows)
            slow = dense @ _slow_movement_covariance(ica_sources) @ dense.T
            seeds += [
                (robust_capon(covariance, rows, blink.mean(axis=0)), covariance),
                (robust_capon(slow, rows, sideways.mean(axis=0)) @ dense, slow),
            ]
    return seeds


def _slow_movement_covariance(ica_sources: ICASources) -> Array:
    """Return the covariance from 0.25 to 6 Hz, which is above sweat and below alpha."""

    def gain(freqs: Array) -> Array:
        return freqs**2 / (freqs**2 + 0.25**2) / (1 + (freqs / 6.0) ** 4)

    recording = ica_sources.recording
    samples, segments = good_excerpt(recording, seconds=300)
    data = filter_by_gain(
        recording.without_line_noise[:, samples], segments, recording.sfreq, gain
    )
    return gram_matrix(data[:, :: max(1, int(recording.sfreq / 18))])


def _matched_filters(
    band: SlowBand, candidates: list[Candidate]
) -> list[tuple[Array, Array]]:
    """Return ``(N⁻¹ a, covariance)`` for the three candidates with the clearest blinks.

    ``a`` is the blinks' topography, and ``N`` the covariance between the blinks.
    """
    recording, seeds = band.ica_sources.recording, []
    strengths = [
        each.weights
        @ (each.peaks.heights > (LARGE_PEAK + 1) * each.peaks.background)
        * each.features["event_size"]
        for each in candidates
    ]
    rate, good = recording.sfreq / band.step, recording.good[:: band.step]
    power = ndimage.uniform_filter1d(
        np.sum(band.decimated**2, axis=0), round(rate) or 1
    )
    weights = good / safe_divide(power, np.median(power[good].tolist() or 0)).clip(1)
    for index in np.argsort(strengths)[-3:]:
        if strengths[index] >= 3:
            each, at_rest = candidates[index], np.ones(len(good))
            at_rest[each.peaks.samples[each.weights > 0.2] // band.step] = 0
            at_rest = ndimage.minimum_filter1d(at_rest, round(2 * BLINK_SECONDS * rate))
            noise = diagonal_loading(gram_matrix(band.decimated, at_rest * weights))
            seeds.append((np.linalg.solve(noise, each.blink_pattern), band.covariance))
    return seeds


def _all_features(
    band: SlowBand,
    geometry: Geometry,
    candidates: list[Candidate],
    patterns: list[Array],
) -> list[dict]:
    """Add the features of a topography to those of each candidate's time course."""
    columns = topography_features(geometry, band.scaled(np.array(patterns).T))
    return [
        each.features
        | {name: values[index] for name, values in columns.items()}
        | {"blink_is_rival": 0.0}
        for index, each in enumerate(candidates)
    ]


def _oriented(band: SlowBand, candidates: list[Candidate]) -> Geometry:
    """Return the sensor geometry, rotated if clear blinks show that the nose is elsewhere.

    This only applies to a cap whose channel names do not reveal its orientation.
    """
    geometry = band.ica_sources.recording.geometry
    clear = [
        each
        for each in candidates
        if each.features["blink_quality"] > 0.6 and each.features["blink_count"] > 3
    ]
    if geometry.is_oriented or not clear:
        return geometry
    largest = max(clear, key=lambda each: each.features["event_size"])
    blinks = band.scaled(largest.blink_pattern[:, None])
    rotations = [geometry.rotated(quarters) for quarters in range(4)]
    fits = [topography_features(each, blinks)["eye_fit"][0] for each in rotations]
    is_rotated = fits[0] < 0.7 and max(fits) > 0.9
    return rotations[int(np.argmax(fits))] if is_rotated else geometry


def _detection(
    sources: _SlowSources,
    model: LogisticModel,
    candidate: Candidate,
    features: dict,
    odds: float,
) -> Detection:
    """Describe a candidate as blinks or as eye movements, depending on the model."""
    peaks = candidate.peaks
    spatial_filter = peaks.sign * candidate.spatial_filter
    if model is BLINKS:
        weights, pattern = candidate.weights, candidate.blink_pattern
        component_shares, combined = sources.of_blinks(candidate)
        spatial_filter = spatial_filter if combined is None else combined
    else:
        weights = peaks.is_typical * np.sign(peaks.heights)
        pattern = candidate.source_pattern
        component_shares = sources.of_time_course(candidate)
    return Detection(
        "Blinks" if model is BLINKS else "Eye movements",
        model,
        features,
        float(odds),
        component_shares,
        events=peaks.samples,
        weights=weights,
        spatial_filter=spatial_filter,
        pattern=pattern,
        is_confirmed=features["eog_correlation"] >= _EOG_CORRELATION.default,
    )


def _is_same(band: SlowBand, first: Detection, second: Detection) -> bool:
    """Tell whether two share a time course, or are blinks with the same times or pattern."""

    def squared_cosine(gram: Array) -> float:
        return float(safe_divide(gram[0, 1] ** 2, gram[0, 0] * gram[1, 1]))

    filters = np.array([first.spatial_filter, second.spatial_filter])
    if squared_cosine(filters @ band.covariance @ filters.T) > 0.5:
        return True
    if not first.model is second.model is BLINKS:
        return False
    patterns = band.scaled(np.c_[first.pattern, second.pattern])
    distances = abs(second.events[:, None] - first.events[first.weights > 0.1])
    is_shared = distances.min(axis=1, initial=10**9) < 0.2 * band.ica_sources.sfreq
    return bool(
        squared_cosine(patterns.T @ patterns) > 0.8
        or np.average(is_shared, weights=second.weights) > 0.5
    )


class _SlowSources:
    """The ICA sources from 1 to 10 Hz, for finding the components of a detection."""

    def __init__(self, band: SlowBand) -> None:
        self._band, ica_sources = band, band.ica_sources
        good = ica_sources.good[:: band.step]
        squares = ica_sources.unmix(band.decimated) ** 2
        self._width = max(1, round(2 * BLINK_SECONDS * ica_sources.sfreq / band.step))
        self._local = ndimage.uniform_filter1d(squares, self._width)
        self._baseline = np.percentile(
            self._local[:, good] if good.any() else self._local, 25, axis=1
        )
        self._energies = squares.sum(axis=1)
        self._totals = ica_sources.powers * good.sum()
        self._patterns = band.scaled(ica_sources.mixing)
        self._norms = np.sum(ica_sources.scaled_mixing**2, axis=0)

    def of_time_course(
        self,
        candidate: Candidate,
        excess: Array | float = 0.0,
        during: Array | float = np.nan,
    ) -> ComponentShares:
        """Return the share of each component that a candidate's time course explains.

        ``excess`` is the energy that each component gains during blinks, and counts
        instead if it is larger. A component besides the main one gets the label if over
        half of it is ocular, and if that is over 15% of the main component's ocular
        energy.
        """
        pattern = self._band.covariance @ candidate.spatial_filter
        explained = safe_divide(
            (self._band.ica_sources.unmixing @ pattern) ** 2,
            float(candidate.spatial_filter @ pattern),
        )
        # Weight by amplitude, or a component that is mostly line noise or muscle could
        # win by its correlation alone.
        main = np.argmax(
            safe_divide(explained, self._energies)
            * (self._energies * self._norms) ** 0.25
        )
        energies = np.maximum(explained, excess)
        relative = safe_divide(
            energies * self._norms, 0.15 * energies[main] * self._norms[main]
        )
        shares = np.minimum(safe_divide(energies, self._totals), 0.5 * relative)
        features = {"during_blinks": during + 0 * shares}
        return ComponentShares(int(main), shares, 0.5, features, [_DURING_BLINKS])

    def of_blinks(self, candidate: Candidate) -> tuple[ComponentShares, Array | None]:
        """Return the components' shares of the blinks, and any joint spatial filter.

        A component also gets the label if it contributes over 30% of the average blink.
        If several do, their joint filter is returned, as each alone extracts only a part
        of the blink.
        """
        weights, unmixing = candidate.weights, self._band.ica_sources.unmixing
        clear = candidate.peaks.samples[weights >= weights.max() / 3] // self._band.step
        # Take the median, so that one head movement does not count.
        during = np.median(self._local[:, clear], axis=1)
        count = np.sum(candidate.peaks.is_typical * (candidate.peaks.heights > 0))
        excess = (during - 2 * self._baseline).clip(0) * self._width * count
        component_shares = self.of_time_course(
            candidate, excess, safe_divide(during, 2 * self._baseline)
        )
        # The share of each blink that ica.apply would leave if the component stayed.
        pattern = self._band.scaled(candidate.blink_pattern[:, None])[:, 0]
        overlaps = safe_divide(pattern @ self._patterns, float(pattern @ pattern))
        contributions = unmixing @ candidate.blink_pattern * overlaps
        equivalent = (component_shares.min_share * contributions / 0.3).clip(0, 0.9)
        np.maximum(component_shares.shares, equivalent, out=component_shares.shares)
        is_major = contributions > 0.3
        joint_filter = (overlaps * is_major) @ unmixing if is_major.sum() > 1 else None
        return component_shares, joint_filter
