"""Measure some sources for the eyes."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage

from ..._base import Array
from ...recording import Frames, Geometry, excerpt, products, ratio
from .._evidence import Evidence
from .._model import Either
from ._course import BLINK_HZ, FEWEST_EVENTS, course_features, rhythm
from ._maps import map_features
from ._models import PLACED, UNPLACED

FEWEST_CHANNELS = 8  # on fewer, the eyes too can show on one channel alone
EXCERPT_SECONDS = 300  # enough to measure the slow band
_GAZE_HZ, _BLINKS_HZ, _RHYTHMS_HZ = (0.2, 1.5), (1.5, 3), (3, 13)
_FILTERED_OUT = 0.05  # no EEG has less power in a slow band, against its rhythms'
# Half a spike's width, and the least and most by which it leads its slow wave.
_SPIKE_SECONDS, _UNUSUAL = (0.012, 0.06, 0.35), 1.5
_EVENT_SECONDS = 0.5
_MOST_AXES = 20  # the rest of a large cap's dimensions hold little but noise
_NULL = 1e-7  # of the strongest dimension's power
_BLINK_LIKE, _GLANCE_LIKE = (0.68, 0.78), (0.16, 0.28)  # from not at all to wholly
_POOR_FIT, _GOOD_FIT = 0.7, 0.9  # of the eyes' field to a blink's map


@dataclass(frozen=True, eq=False)
class Measured:
    """Some sources, as the eyes' models see them."""

    features: dict[str, Array]
    during: Array  # a row for each one's events: every source's power in them
    filters: Array
    model: Either


def measure(evidence: Evidence) -> Measured:
    """Measure every component of a fit."""
    return measure_sources(evidence, evidence.unmixing, evidence.mixing)


def measure_sources(evidence: Evidence, filters: Array, mixing: Array) -> Measured:
    """Measure some sources, given their filters and maps."""
    view, scales = evidence.view, evidence.scales
    band = filters.astype(np.float32) @ evidence.channels
    maps = evidence.unreferenced(mixing) * scales[:, None]
    slow, step = view.filtered(band, None, BLINK_HZ), _step(evidence)
    rows, events = zip(
        *(course_features(view, *x) for x in zip(band, slow, strict=True)), strict=True
    )
    features = {name: np.array([row[name] for row in rows], float) for name in rows[0]}
    features |= _by_spectrum(evidence, filters, slow)
    for name in ("event_size", "swing", "gaze_size"):
        features[name] *= abs(maps).max(axis=0)
    scalp = maps[view.types != "eog"] ** 2
    focality = ratio(scalp.max(axis=0, initial=0), scalp.sum(axis=0))
    features["focality"] = focality + (np.nan if len(scalp) < FEWEST_CHANNELS else 0)
    is_few = (features["n_events"] > 0) & (features["n_events"] < FEWEST_EVENTS)
    features["rhythm"][is_few] /= 2  # one pair of events repeats by chance
    spikes = evidence.once(_spikiness)
    leads = [
        np.median(ratio(spikes[at], x[at] ** 2))
        for x, at in zip(slow, events, strict=True)
    ]
    # A glance begins with a sharp step of its own.
    is_wave = np.nan_to_num(np.interp(features["blink_shape"], _BLINK_LIKE, [0, 1]))
    features["event_spike"] = is_wave * ratio(np.array(leads), np.sum(maps**2, axis=0))
    crowd = evidence.once(_crowd)
    features["event_crowd"] = np.array([np.median(crowd[at // step]) for at in events])
    # Roving eyes have neither shape, but do nothing sudden.
    oddness = np.interp(features["blink_shape"], _BLINK_LIKE, [1, 0])
    oddness *= np.interp(features["glance_shape"], _GLANCE_LIKE, [1, 0])
    features["odd_steps"] = np.nan_to_num(
        features["saccade_contrast"] ** oddness, nan=1
    )
    volts = mixing * ((scales > 0) * view.units)[:, None]
    features |= _against_references(evidence, slow, volts[view.types == "eeg"])
    places = np.where(scales[:, None] > 0, view.geometry.plus, np.nan)
    features |= _by_map(replace(view.geometry, plus=places), maps, features)
    # The median event counts, so that one movement of the head does not.
    width = max(1, round(_EVENT_SECONDS * view.sfreq / step))
    power = ndimage.uniform_filter1d(slow[:, ::step] ** 2, width)
    during = np.array([np.median(power[:, at // step], axis=1) for at in events])
    during = ratio(during, np.median(power[:, view.good[::step]], axis=1))
    is_placed = np.isfinite(features["eye_fit"]).any()
    return Measured(features, during, filters, PLACED if is_placed else UNPLACED)


def _step(evidence: Evidence) -> int:
    """Return a stride that loses nothing of the blinks' band."""
    return max(1, int(evidence.sfreq / (4 * BLINK_HZ)))


def _by_spectrum(evidence: Evidence, filters: Array, slow: Array) -> dict[str, Array]:
    """Measure a held gaze, which lies below the fit's band, and any rhythm."""
    view, step = evidence.view, _step(evidence)
    samples, stretches = excerpt(view.stretches, round(EXCERPT_SECONDS * view.sfreq))
    frames = Frames(stretches, view.sfreq, 4.0)
    power = frames.power(filters.astype(np.float32) @ view.mains_free[:, samples])
    held, faster = (
        power[:, frames.between(*x)].sum(1) for x in (_GAZE_HZ, _RHYTHMS_HZ)
    )
    found = {
        "gaze_share": ratio(held, held + faster),
        "gaze_size": np.sqrt(2 * held / frames.length),
    }

    def lacks(edges: tuple[float, float]) -> bool:
        own, above = (
            view.full_spectra[:, view.full_frames.between(*x)]
            for x in (edges, _RHYTHMS_HZ)
        )
        return bool(
            own.size and np.median(ratio(own.mean(1), above.mean(1))) < _FILTERED_OUT
        )

    unknown = list(found) if lacks(_GAZE_HZ) else []
    if lacks(_BLINKS_HZ):  # every event rings, and only its envelope can show a rhythm
        unknown += ["blink_shape", "glance_shape", "event_rebound"]
        slow = view.filtered(abs(slow), 1, _BLINKS_HZ[1] + 1)
    found |= dict.fromkeys(unknown, held * np.nan)
    return found | {"rhythm": rhythm(slow[:, ::step], view.sfreq / step)}


def _spikiness(evidence: Evidence) -> Array:
    """Return how far the sharpest moment just before each sample exceeds the usual.

    The slow wave of a spike-and-wave can pass for a blink, but a spike leads it.
    """
    lag, first, last = (max(1, round(each * evidence.sfreq)) for each in _SPIKE_SECONDS)
    rows = zip(evidence.channels, evidence.scales, strict=True)
    bends = (k * (x[lag:-lag] - (x[2 * lag :] + x[: -2 * lag]) / 2) for x, k in rows)
    power = np.pad(sum(bend**2 for bend in bends), lag)
    before = np.roll(
        ndimage.maximum_filter1d(power, last - first + 1), (first + last) // 2
    )
    return (before - _UNUSUAL * np.median(before[evidence.good])).clip(0)


def _crowd(evidence: Evidence) -> Array:
    """Return the median dimension's power over its usual: the eyes raise only a few."""
    step = _step(evidence)
    thinned = evidence.channels[:, ::step] * evidence.scales[:, None]
    values, axes = np.linalg.eigh(products(thinned))
    axes = axes[:, values > _NULL * values[-1]][:, -_MOST_AXES:].astype(np.float32)
    if axes.shape[1] <= FEWEST_CHANNELS:
        return np.ones(thinned.shape[1])
    width = max(1, round(_EVENT_SECONDS * evidence.sfreq / step))
    powers = ndimage.uniform_filter1d((axes.T @ thinned) ** 2, width)
    usual = np.percentile(powers[:, evidence.good[::step]], 25, axis=1, keepdims=True)
    return np.median(ratio(powers, usual), axis=0)


def _against_references(evidence: Evidence, slow: Array, volts: Array) -> dict:
    """Compare with the EOG. It sees the frontal brain too, but less than the scalp does."""
    correlation, gain = np.full((2, len(slow)), np.nan)
    if len(leads := evidence.view.references["eog"]):
        leads = evidence.view.filtered(leads, 1, BLINK_HZ)
        overlaps, lengths = abs(leads @ slow.T), np.linalg.norm(slow, axis=1)
        both = np.outer(np.linalg.norm(leads, axis=1), lengths)
        correlation = ratio(overlaps, both).max(axis=0)
        if volts.any():
            gain = ratio(overlaps.max(axis=0), lengths**2 * abs(volts).max(axis=0))
    return {"eog_correlation": correlation, "eog_gain": gain}


def _by_map(geometry: Geometry, maps: Array, features: dict) -> dict[str, Array]:
    """Turn a cap whose names do not say where the nose is, if plain blinks say otherwise."""
    found = map_features(geometry, maps)
    if geometry.is_oriented or len(maps) < FEWEST_CHANNELS:
        return found
    odds = UNPLACED.judge(features, {}).log_odds
    odds[~(features["blink_shape"] > _BLINK_LIKE[1])] = 0
    if odds.max() > 0 and found["eye_fit"][lead := odds.argmax()] < _POOR_FIT:
        turns = (
            map_features(geometry.turned(quarters), maps) for quarters in (1, 2, 3)
        )
        best = max(turns, key=lambda each: each["eye_fit"][lead])
        return best if best["eye_fit"][lead] > _GOOD_FIT else found
    return found
