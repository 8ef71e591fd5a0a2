"""Find the eyes: seed spatial filters, measure what each reads, and score it.

Every seed is scored twice, as blinks and as eye movements, because what marks a blink
says nothing of a saccade. Detections of the same events are then merged.
"""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import numpy as np
from scipy import ndimage

from ..._base import Array
from ...recording import (
    Geometry,
    excerpt,
    filter_by_gain,
    gram_matrix,
    safe_divide,
)
from .._beamformer import loaded, robust_capon
from .._detection import Detection, Findings
from .._evidence import ICASources
from .._model import Logistic, Term, Threshold, defaults_of
from ._carriers import DURING, Sources
from ._events import LARGE
from ._features import Candidate, SlowBand
from ._maps import eye_fields, map_features

_share = partial(Term, is_share=True)
_optional = partial(Threshold, is_share=True, is_required=False)
_CONFIRMING = _optional("eog_correlation", "eog_correlation", 0.6)
_THRESHOLDS = (
    Threshold("eog_kurtosis", "slow_kurtosis", 1.5),
    Threshold("eog_events", "n_events", 2.5),
    Threshold("eog_size", "swing", 3.0),
    Threshold("eog_slow_share", "slow_share", 0.6, is_share=True),
    Threshold("eog_rise_ms", "event_rise_ms", 20.0),
    Threshold("eog_frontal", "frontal", 2.5),
    _optional("eog_one_sided", "event_one_sided", 0.8),
    _optional("eog_sideways", "sideways", 0.65),
    _CONFIRMING,
)
THRESHOLDS = defaults_of(*_THRESHOLDS, DURING)

_ADVANTAGE = Term(
    "eye_advantage",
    "a topography that fits the eyes {:.1f} times as well as the cortex",
    0.3,
    4,
    reliability="map_reliability",
)
_EOG = Term("eog_gain", "{:.1f} times as large in the EOG as on the scalp", 0.3, 2)
_RISE = "peaks that take {:.0f} ms to rise"
_FOCAL = "{:.0%} of its topography on one channel"
BLINKS = Logistic(
    "blinks",
    [
        _share("blink_quality", "peaks {:.0%} like a blink", 0.35, 0.7),
        Term("blink_count", "{:.0f} such peaks", 1.2, 3.5),
        Term("blink_count", "only one such peak", 1.05, 1.4, weight=3),
        Term("blink_height", "peaks {:.1f} times the signal between them", 4, 9),
        Term("slow_kurtosis", "kurtosis {:.1f} below 10 Hz", 0.2, 1, weight=1),
        Term("blink_rise_ms", _RISE, 80, 140, is_against=True),
        _share("blink_polarity", "a topography {:.0%} like a blink's", 0.2, 0.9),
        _ADVANTAGE,
        _share("blink_focality", _FOCAL, 0.55, 0.95, is_against=True),
        _EOG,
        # Both eyes blink together, so other peaks at other times are something else.
        Term(
            "blink_is_rival",
            "clearer blinks at other times",
            0.1,
            1,
            False,
            True,
            "",
            1.5,
        ),
    ],
    _THRESHOLDS,
)
MOVEMENTS = Logistic(
    "eye movements",
    [
        _share("gaze_share", "{:.0%} of its power below 1.5 Hz", 0.3, 0.92),
        _share("glance_shape", "steps {:.0%} like saccades", 0.3, 0.8),
        Term("event_sloth_ms", _RISE, 80, 160, is_against=True),
        _share(
            "event_one_sided",
            "{:.0%} of its peaks of one sign",
            0.55,
            0.9,
            is_against=True,
        ),
        _share("rhythm", "a rhythm that repeats by {:.0%}", 0.2, 0.7, is_against=True),
        _share(
            "sideways",
            "a topography {:.0%} like a sideways saccade's",
            0.4,
            0.95,
            reliability="map_reliability",
        ),
        _ADVANTAGE,
        Term("swing", "swings of {:.1f} times the background", 0.8, 2, weight=2.5),
        _share("focality", _FOCAL, 0.4, 0.9, is_against=True),
        _EOG,
    ],
    _THRESHOLDS,
)

_N_REFINED, _FEWEST_REFINED = 3, 3  # seeds; and their blinks' number times their size
_LOADING = 0.02  # of the mean power, which keeps a filter off empty directions
_BLINK_SECONDS, _SAME_SECONDS = 0.4, 0.2  # to each side of a peak
_ROVING_HZ, _TOP_HZ, _EXCERPT_SECONDS = 0.25, 6.0, 300  # between sweat and alpha
_SPARSE_KURTOSIS = 3  # blinks and spikes have more, and slow eye movements less
_PLAIN_QUALITY, _PLAIN_COUNT = 0.6, 3
_POOR_FIT, _GOOD_FIT = 0.7, 0.9  # of the eyes' field to a blink's topography
_MOSTLY = 0.5  # of a time course's power, or of a detection's events
_SAME_PATTERN = 0.8  # a squared cosine
_NEGLIGIBLE = 0.01  # a score at which a detection absorbs no other
_PUBLISHED = """slow_kurtosis slow_share n_events event_size swing event_rise_ms
event_sloth_ms event_rebound event_one_sided event_spike rhythm blink_shape blink_quality
glance_shape saccade_contrast gaze_share gaze_size eog_correlation eog_gain eye_fit
eye_advantage frontal sideways""".split()


def detect(ica_sources: ICASources) -> Findings:
    """Return the distinct detections of the eyes, and the components' features."""
    band, candidates, features = ica_sources.once(measure)
    scored = [
        (model, each, own)
        for model in (BLINKS, MOVEMENTS)
        for each, own in zip(candidates, features[model.name], strict=True)
    ]
    columns = {
        model.name: model.log_odds(_columns(features[model.name]))
        for model in (BLINKS, MOVEMENTS)
    }
    odds = np.concatenate(list(columns.values()))
    # Blinks go before the eye movement that is the same source, unless they are unlikely.
    is_blinks = (np.arange(len(odds)) < len(candidates)) & (odds > 0)
    detections: list[Detection] = []
    sources = Sources(band)
    for index in np.lexsort([-odds, ~is_blinks]):
        model, candidate, own = scored[index]
        found = _detection(sources, model, candidate, own, odds[index])
        likely = (each for each in detections if each.score > _NEGLIGIBLE)
        if any(_is_same(band, each, found) for each in likely):
            continue
        if model is BLINKS and any(
            x.model is model and x.score > 0.5 for x in detections
        ):
            own = own | {"blink_is_rival": 1.0}
            lowered = float(model.log_odds(own))
            found = replace(found, features=own, default_log_odds=lowered)
        detections.append(found)
    table = _columns(features[MOVEMENTS.name][: ica_sources.n_components])
    table = {name: table[name] for name in _PUBLISHED}
    table["during_blinks"] = detections[0].carriers.features["during_blinks"]
    return Findings(sorted(detections, key=lambda each: -each.score), table)


def measure(
    ica_sources: ICASources,
) -> tuple[SlowBand, list[Candidate], dict[str, list]]:
    """Return the candidates, the components first, and their features for each model."""
    band = SlowBand(ica_sources)
    candidates = band.measure(ica_sources.unmixing, ica_sources.mixing)
    for seeds in (_lead_field_seeds, _refined_seeds):
        if filters := seeds(band, candidates):
            candidates += band.measure(*map(np.array, _with_maps(filters)))
    geometry = _oriented(band, candidates)
    return (
        band,
        candidates,
        {
            BLINKS.name: _with_topography(band, geometry, candidates, "blink_map"),
            MOVEMENTS.name: _with_topography(band, geometry, candidates, "source_map"),
        },
    )


def _columns(rows: list[dict]) -> dict[str, Array]:
    return {name: np.array([row[name] for row in rows], float) for name in rows[0]}


def _with_maps(seeds: list[tuple[Array, Array]]) -> tuple[Array, Array]:
    """Given filters with a covariance each, return them at unit power, and their maps."""
    filters = [
        safe_divide(w, np.sqrt(abs(w @ covariance @ w))) for w, covariance in seeds
    ]
    maps = [covariance @ w for w, (_, covariance) in zip(filters, seeds, strict=True)]
    return np.array(filters), np.array(maps).T


def _lead_field_seeds(
    band: SlowBand, found: list[Candidate]
) -> list[tuple[Array, Array]]:
    """Aim at the eyes' field and at the EOG, for eyes that the ICA has not separated.

    Slow eye movements are as Gaussian as the brain, so no ICA separates them. Their filter
    is blind to the sparse components, among which are any blinks and spikes.
    """
    ica_sources, recording, covariance = (
        band.ica_sources,
        band.ica_sources.recording,
        band.covariance,
    )
    leads = band.thinned @ band.eog[:, :: band.step].T
    seeds = [
        (w, covariance) for w in np.linalg.solve(loaded(covariance, 1e-3), leads).T
    ]
    is_sparse = [
        each.features["slow_kurtosis"] > _SPARSE_KURTOSIS
        and each.features["gaze_share"] < _MOSTLY + 0.3
        for each in found
    ]
    dense = np.eye(len(covariance))
    dense -= ica_sources.mixing[:, is_sparse] @ ica_sources.unmixing[is_sparse]
    for rows in recording.geometry.groups():
        if recording.types[rows[0]] == "eeg":
            sideways, blink = eye_fields(recording.geometry, rows)
            slow = dense @ _roving_covariance(ica_sources) @ dense.T
            seeds += [
                (robust_capon(covariance, rows, blink.mean(axis=0)), covariance),
                (robust_capon(slow, rows, sideways.mean(axis=0)) @ dense, slow),
            ]
    return seeds


def _roving_covariance(ica_sources: ICASources) -> Array:
    def gain(hertz: Array) -> Array:
        return hertz**2 / (hertz**2 + _ROVING_HZ**2) / (1 + (hertz / _TOP_HZ) ** 4)

    recording = ica_sources.recording
    samples, stretches = excerpt(
        recording.good_segments, round(_EXCERPT_SECONDS * recording.sfreq)
    )
    data = filter_by_gain(
        recording.without_line_noise[:, samples], stretches, recording.sfreq, gain
    )
    return gram_matrix(data[:, :: max(1, int(recording.sfreq / (3 * _TOP_HZ)))])


def _refined_seeds(band: SlowBand, found: list[Candidate]) -> list[tuple[Array, Array]]:
    """Return the matched filters of the clearest blinks, against the time between them."""
    recording, seeds = band.ica_sources.recording, []
    sizes = [
        each.weights
        @ (each.peaks.heights > (LARGE + 1) * each.peaks.background)
        * each.features["event_size"]
        for each in found
    ]
    rate, good = recording.sfreq / band.step, recording.good[:: band.step]
    power = ndimage.uniform_filter1d(np.sum(band.thinned**2, axis=0), round(rate) or 1)
    calm = good / safe_divide(power, np.median(power[good].tolist() or 0)).clip(1)
    for index in np.argsort(sizes)[-_N_REFINED:]:
        if sizes[index] >= _FEWEST_REFINED:
            each, at_rest = found[index], np.ones(len(good))
            at_rest[each.peaks.samples[each.weights > 0.2] // band.step] = 0
            at_rest = ndimage.minimum_filter1d(
                at_rest, round(2 * _BLINK_SECONDS * rate)
            )
            noise = loaded(gram_matrix(band.thinned, at_rest * calm), _LOADING)
            seeds.append((np.linalg.solve(noise, each.blink_map), band.covariance))
    return seeds


def _with_topography(
    band: SlowBand, geometry: Geometry, candidates: list[Candidate], which: str
) -> list[dict]:
    maps = band.scaled(np.array([getattr(each, which) for each in candidates]).T)
    found = map_features(geometry, maps)
    return [
        each.features
        | {name: values[index] for name, values in found.items()}
        | {"blink_is_rival": 0.0}
        for index, each in enumerate(candidates)
    ]


def _oriented(band: SlowBand, candidates: list[Candidate]) -> Geometry:
    """Turn a cap whose names do not say where the nose is, if plain blinks say otherwise."""
    geometry = band.ica_sources.recording.geometry
    plain = [
        each
        for each in candidates
        if each.features["blink_quality"] > _PLAIN_QUALITY
        and each.features["blink_count"] > _PLAIN_COUNT
    ]
    if geometry.is_oriented or not plain:
        return geometry
    largest = max(plain, key=lambda each: each.features["event_size"])
    blinks = band.scaled(largest.blink_map[:, None])
    turns = [geometry.turned(quarters) for quarters in range(4)]
    fits = [map_features(each, blinks)["eye_fit"][0] for each in turns]
    is_turned = fits[0] < _POOR_FIT and max(fits) > _GOOD_FIT
    return turns[int(np.argmax(fits))] if is_turned else geometry


def _detection(
    sources: Sources, model: Logistic, candidate: Candidate, features: dict, odds: float
) -> Detection:
    peaks, spatial_filter = (
        candidate.peaks,
        candidate.peaks.sign * candidate.spatial_filter,
    )
    if model is BLINKS:
        weights, pattern = candidate.weights, candidate.blink_map
        carriers, combined = sources.of_blinks(candidate)
        spatial_filter = spatial_filter if combined is None else combined
    else:
        weights, pattern = peaks.is_usual * np.sign(peaks.heights), candidate.source_map
        carriers = sources.of_time_course(candidate)
    return Detection(
        "Blinks" if model is BLINKS else "Eye movements",
        model,
        features,
        float(odds),
        carriers,
        events=peaks.samples,
        weights=weights,
        spatial_filter=spatial_filter,
        pattern=pattern,
        is_confirmed=features["eog_correlation"] >= _CONFIRMING.default,
    )


def _is_same(band: SlowBand, first: Detection, second: Detection) -> bool:
    """Tell whether two share a time course, or are blinks that share their events or map."""

    def squared_cosine(gram: Array) -> float:
        return float(safe_divide(gram[0, 1] ** 2, gram[0, 0] * gram[1, 1]))

    filters = np.array([first.spatial_filter, second.spatial_filter])
    if squared_cosine(filters @ band.covariance @ filters.T) > _MOSTLY:
        return True
    if not first.model is second.model is BLINKS:
        return False
    patterns = band.scaled(np.c_[first.pattern, second.pattern])
    apart = abs(second.events[:, None] - first.events[first.weights > 0.1])
    is_shared = (
        apart.min(axis=1, initial=10**9) < _SAME_SECONDS * band.ica_sources.sfreq
    )
    return bool(
        squared_cosine(patterns.T @ patterns) > _SAME_PATTERN
        or np.average(is_shared, weights=second.weights) > _MOSTLY
    )
