"""Judge whether a train of beats is the heart, and which components carry it.

Size is no guide: a heart can be lost in the EEG or tower over it. Nor is kurtosis: a
component that carries the heart can be nearly Gaussian, with beats that ride on brain.
"""

from __future__ import annotations

import numpy as np

from ..._base import Array
from ...recording import (
    Stretches,
    band_pass,
    follows_events,
    ratio,
    robust_deviation,
    stretch_of,
    windows_around,
)
from .._evidence import Evidence
from .._model import Judgement, Model, Term, Thresholds, Verdict, thresholds_of
from ._beats import FEWEST_BEATS, RHYTHMIC, Beats, between_samples, track_beats
from ._search import QRS_HZ, QRS_SECONDS, qrs_windows, search

TRAIN = Model(
    "heart, by the channels",
    [
        Term("beat_regularity", "{:.0%} steady intervals", ("ecg_regularity", 0.5)),
        Term("beat_height", "beats {:.1f} times the background", ("ecg_height", 2.5)),
        Term("beat_coverage", "beats for {:.0%} of the time"),
        Term("beat_sharpness", "{:.0%} of a beat's power above 8 Hz"),
        Term("beat_brevity", "{:.0%} of a beat's fast part within 120 ms"),
        Term("beat_pause", "{:.0%} of its slow waves where P and T waves lie"),
        Term("beat_unevenness", "sizes that vary {:.2f}", is_against=True, least=0.05),
        Term("beat_far_field", "a field {:.1f} times likelier from the heart"),
        Term("beat_rate", "{:.0f} beats a minute", least=10),
        Term("beat_variability", "intervals that vary by {:.1f} ms", least=0.1),
    ],
)
LEAD = Model(
    "heart, by an ECG channel",
    [Term("beat_evidence", "a mean beat {:.0f} times chance", least=0.5)],
)
_LOCKED = "{:.0%} of its 8-35 Hz power locked to the beats"
CARRIER = Model(
    "heart's components",
    [
        Term("beat_locked_share", _LOCKED, ("ecg_locked_share", 0.15)),
        Term("beat_locked_broadband", "{:.0%} of its 1-40 Hz power locked to them"),
        Term("beat_lead", "{:.0%} as much of the heart as any component has"),
    ],
)
THRESHOLDS = thresholds_of(TRAIN, CARRIER)
_CYCLE = (0.3, 0.6)  # the shares of an interval that hold the P wave and the T wave
_ST_SECONDS = 0.17  # until then the ventricles rest, where a spike has its slow wave
_TALLY_SECONDS, _TALLY_SPREAD = 5, 0.3  # a heart's count in so long varies by less
_FEWEST_SENSORS = 8  # on fewer, any source fits any field
_MISFIT = 0.03  # of a field's power, which no model of a head explains
_ONE_SENSOR = 0.8  # of a field's power; an electrode in poor contact picks the heart up
_TRIFLE = 0.3  # times the background: so small a slow wave is no discharge's
_RIPPLE = 0.07  # of the QRS: a high-pass leaves as much beside it
_MEASURABLE = 6  # in deviations: the sizes of fainter beats vary with the noise
_SURE = 0.8  # among trains as likely as this, the steadiest is timed best
_TRACE = 0.03  # a component with a smaller locked share does not show the beats


def _halves(signals: Array, samples: Array, parts: Stretches, sfreq: float) -> Array:
    """Return the mean cycles of the even and the odd beats, whose product has no noise."""
    span = min(np.percentile(np.diff(samples), 25), sfreq)
    where, inside = windows_around(samples, parts, *(round(k * span) for k in _CYCLE))
    weights = (inside[k::2] / inside[k::2].sum(axis=0).clip(1) for k in (0, 1))
    return np.array(
        [np.sum(signals[:, where[k::2]] * w, axis=1) for k, w in enumerate(weights)]
    )


def _field_advantage(evidence: Evidence, field: Array) -> float:
    """Return what one dipole in the cortex leaves of a field, over what the heart leaves."""
    geometry = evidence.view.geometry
    groups = [rows for rows in geometry.groups() if len(rows) >= _FEWEST_SENSORS]
    if not groups:
        return np.nan
    rows = max(groups, key=lambda each: np.sum(field[each] ** 2))
    cardiac, apart = geometry.heart_fields(rows), (field - np.median(field))[rows] ** 2
    if apart.max() > _ONE_SENSOR * apart.sum():
        cardiac = np.c_[cardiac, (apart == apart.max()) * np.linalg.norm(cardiac, 2)]
    brain, heart = (
        1 - geometry.explained(rows, fields, field[rows, None])[0]
        for fields in (geometry.cortex_fields(rows), cardiac[None])
    )
    # The part that all electrodes share is the reference's, and says nothing.
    blur = _MISFIT * ratio(np.mean(field[rows] ** 2), field[rows].var())
    return float((brain + blur) / (heart + blur))


def _train_features(evidence: Evidence, beats: Beats, channels: Array) -> dict:
    sfreq, parts = evidence.sfreq, evidence.once(search).stretches
    halves = _halves(channels, beats.samples, parts, sfreq)
    length = halves.shape[-1]
    seconds = (np.arange(length) - length * _CYCLE[0] / sum(_CYCLE)) / sfreq
    fast = band_pass(
        np.vstack(list(halves)), [slice(0, length)], sfreq, QRS_HZ[0], None
    )
    fast, is_qrs = fast.reshape(halves.shape), abs(seconds) <= QRS_SECONDS
    field = np.linalg.svd(fast.sum(axis=0)[:, is_qrs], full_matrices=False)[0][:, 0]
    # Along the beat's own field, where there is least noise for its size.
    waves, fast = field @ halves * abs(field).max(), field @ fast * abs(field).max()
    waves -= np.median(waves, axis=1, keepdims=True)
    power, sharp, slow = (np.prod(x, axis=0) for x in (waves, fast, waves - fast))
    floor = np.mean(np.diff(waves, axis=0) ** 2) / 4 + _TRIFLE**2
    slow_power = max(slow.sum() - floor * length / 2, 0)
    is_st = ~is_qrs & (seconds > 0) & (seconds < _ST_SECONDS * np.sqrt(length / sfreq))
    st, p_and_t = (
        ratio(power[each].sum(), each.sum()).clip(0) + floor + _RIPPLE**2 * power.max()
        for each in (is_st, ~is_st & ~is_qrs)
    )
    sizes = np.sqrt(max(robust_deviation(beats.match[beats.samples]) ** 2 - 1, 0))
    sizes = sizes / beats.height if beats.height > _MEASURABLE else np.nan
    n_parts = max(2, round(len(beats.match) / sfreq / _TALLY_SECONDS))
    counts = np.bincount(beats.samples * n_parts // len(beats.match), minlength=n_parts)
    is_usual = abs(counts - counts.mean()) <= max(1, _TALLY_SPREAD * counts.mean())
    intervals = np.diff(between_samples(beats.match, beats.samples))
    intervals = intervals[np.diff(stretch_of(beats.samples, parts)) == 0]
    return {
        "beat_regularity": beats.regularity if beats.is_timed else np.nan,
        "beat_height": beats.height,
        "beat_coverage": (is_usual.sum() + 1) / (n_parts + 2),
        "beat_sharpness": ratio(sharp.sum(), abs(sharp.sum()) + slow_power),
        "beat_brevity": ratio(sharp[is_qrs].sum(), abs(sharp).sum()),
        "beat_pause": p_and_t / (st + p_and_t),
        "beat_unevenness": sizes,
        "beat_far_field": _field_advantage(evidence, field),
        "beat_rate": beats.rate,
        # A watch or a stimulator has none. Short epochs cannot tell.
        "beat_variability": 1000 * robust_deviation(intervals) / sfreq
        if len(intervals) > FEWEST_BEATS
        else np.inf,
    }


def measure_trains(evidence: Evidence) -> tuple[list[Beats], dict[str, Array]]:
    """Return the trains that are no response to the experiment, and their features."""
    found, sfreq, events = evidence.once(search), evidence.sfreq, evidence.view.events
    if found.by_ecg:  # the mean QRS on the scalp, in its best direction, against chance
        samples = found.trains[0].samples
        each = qrs_windows(found.white, samples, found.stretches, sfreq)
        signs = np.resize([1, -1], (len(each), 1, 1))
        mean, chance = (np.linalg.norm(x.sum(0), 2) ** 2 for x in (each, each * signs))
        return found.trains, {"beat_evidence": np.atleast_1d(ratio(mean, chance))}
    trains = [
        each
        for each in found.trains
        if not follows_events(found.samples[each.samples], events, sfreq)
    ]
    channels = evidence.channels[:, found.samples] * evidence.scales[:, None]
    rows = [_train_features(evidence, beats, channels) for beats in trains]
    names = (term.feature for term in TRAIN.terms)
    return trains, {name: np.array([row[name] for row in rows]) for name in names}


def _judge_trains(evidence: Evidence, limits: Thresholds) -> Judgement:
    model = LEAD if evidence.once(search).by_ecg else TRAIN
    return model.judge(evidence.once(measure_trains)[1], limits)


def likeliest(evidence: Evidence) -> tuple[int, Beats | None, float]:
    """Return the number of the train that is likeliest the heart, it, and its probability."""
    if not (trains := evidence.once(measure_trains)[0]):
        return 0, None, 0.0
    odds = _judge_trains(evidence, {}).probabilities
    promises = np.array([each.promise for each in trains])
    best = np.lexsort([promises, odds.clip(max=_SURE)])[-1]
    return best, trains[best], float(odds[best])


def carrier_features(evidence: Evidence, beats: Beats | None) -> dict[str, Array]:
    """Measure the share of each component's power that repeats from beat to beat."""
    found, sfreq = evidence.once(search), evidence.sfreq
    band = evidence.band(found.samples)

    def locked(rows: Array) -> Array:
        if beats is None:
            return np.zeros(len(rows))
        even, odd = _halves(rows, beats.samples, found.stretches, sfreq)
        held = np.sum(even * odd, axis=1) * len(beats.samples)
        return ratio(held, np.sum(rows**2, axis=1)).clip(0, 1)

    qrs, broad = locked(band_pass(band, found.stretches, sfreq, *QRS_HZ)), locked(band)
    # The QRS band counts for a tenth, as eye and mains components are quiet there.
    in_band = ratio(evidence.power_between(1, 40), evidence.power_between(1, np.inf))
    held = np.sqrt(qrs * (broad + qrs / 10) * in_band)
    return {
        "beat_locked_share": qrs,
        "beat_locked_broadband": broad,
        "beat_lead": ratio(held, held.max()),
    }


def assess(evidence: Evidence, limits: Thresholds) -> Verdict:
    """Multiply the chance that the beats are the heart's by that of carrying them."""
    (best, beats, _), found = likeliest(evidence), evidence.once(search)
    train = _judge_trains(evidence, limits)
    carrier = CARRIER.judge(carrier_features(evidence, beats), limits)
    is_heart = 0.0 if beats is None else train.probabilities[best]

    def deciding(index: int, is_flagged: bool) -> list[str]:
        if beats is None or not (is_flagged or is_heart < carrier.probabilities[index]):
            return carrier.deciding(index, is_flagged, 2)
        rate = f"{beats.rate:.0f} a minute{' in the ECG' if found.by_ecg else ''}"
        if not is_flagged:
            return [
                rate,
                *(t for t in train.deciding(best, False) if "minute" not in t),
            ]
        told = train.words("beat_evidence" if found.by_ecg else "beat_height", best)
        return [rate, told, carrier.words("beat_locked_share", index)]

    features = {
        f"beat_{name}": np.array([getattr(each, name) for each in found.own])
        for name in ("rate", "regularity", "height")
    }
    features |= carrier.features
    return Verdict(is_heart * carrier.probabilities, features, deciding)


def _times(evidence: Evidence, beats: Beats) -> Array:
    """Time the excerpt's beats in the working copy, to a fraction of a sample."""
    found = evidence.once(search)
    peaks = track_beats(beats, found.stretches, evidence.sfreq)
    return between_samples(beats.match, peaks) - peaks + found.samples[peaks]


def suspect_beats(evidence: Evidence) -> tuple[Array, float, float]:
    """Return the times, the rate and the probability of the likeliest train."""
    _, beats, probability = likeliest(evidence)
    if beats is None:
        return np.empty(0), 0.0, 0.0
    return _times(evidence, beats), beats.rate, probability


def heart_beats(evidence: Evidence, components: list[int]) -> Array:
    """Time the heart that was found, unless a person flagged another rhythm, or none."""
    _, beats, probability = likeliest(evidence)
    shares = carrier_features(evidence, beats)["beat_locked_share"][components]
    if probability >= 0.5 or shares.max() > _TRACE:
        return evidence.once(suspect_beats)[0]
    found = evidence.once(search)
    own = max((found.own[i] for i in components), key=lambda each: each.promise)
    return _times(evidence, own) if own.regularity >= RHYTHMIC else np.empty(0)
