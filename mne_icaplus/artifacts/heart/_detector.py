"""Judge whether a train of beats is the heart, and which components carry it.

Size is no guide: a heart can be lost in the EEG or tower over it. Nor is kurtosis: a
component that carries the heart can be nearly Gaussian, with beats that ride on brain.
"""

from __future__ import annotations

from functools import partial

import numpy as np

from ..._base import Array
from ...recording import (
    Segments,
    band_pass,
    robust_scale,
    safe_divide,
    segment_of,
    stimulus_locked_share,
    windows_around,
)
from .._detection import Carriers, Detection, Findings
from .._evidence import ICASources
from .._model import Logistic, Term, Threshold, defaults_of
from ._beats import FEWEST_BEATS, Beats, between_samples, find_beats
from ._search import QRS_HZ, QRS_SECONDS, qrs_windows, search

_THRESHOLDS = (
    Threshold("ecg_regularity", "beat_regularity", 0.5, is_share=True),
    Threshold("ecg_height", "beat_height", 2.5),
)
_LOCKED = Threshold("ecg_locked_share", "beat_locked_share", 0.15, is_share=True)
THRESHOLDS = defaults_of(*_THRESHOLDS, _LOCKED)

_share = partial(Term, is_share=True)
# Hearts never fail these, and too few recordings have what does for a weight to be fitted.
_PHYSIOLOGY = [
    Term("beat_rate", "{:.0f} beats a minute", 28, 42, weight=4),
    # A watch or a stimulator is steadier than any heart.
    Term("beat_variability", "intervals that vary by {:.1f} ms", 1, 3, weight=7),
    Term("beat_is_rival", "a likelier heartbeat beside it", 0.1, 1, False, True, "", 8),
]
SCALP = Logistic(
    "heartbeat",
    [
        Term("beat_periodicity", "a rhythm {:.1f} standard errors above chance", 2, 3),
        _share(
            "beat_regularity",
            "{:.0%} steady intervals",
            0.1,
            0.7,
            reliability="clarity",
        ),
        _share("beat_coverage", "beats for {:.0%} of the time", 0.55, 0.9),
        _share(
            "beat_sharpness",
            "{:.0%} of a beat's power above 8 Hz",
            0.08,
            0.45,
            weight=2.5,
        ),
        _share(
            "beat_brevity",
            "{:.0%} of a beat's fast part within 120 ms",
            0.4,
            0.8,
        ),
        _share("beat_pause", "{:.0%} of its slow waves at P and T", 0.2, 0.6),
        Term(
            "beat_unevenness", "sizes that vary by {:.0%}", 0.1, 0.35, is_against=True
        ),
        Term(
            "beat_far_field",
            "a topography that fits the heart {:.1f} times as well as the cortex",
            0.2,
            2,
            reliability="clarity",
        ),
        *_PHYSIOLOGY,
        Term(
            "beat_stimulus_locked",
            "{:.0%} of its beats at one latency after the experiment's events",
            0.4,
            0.6,
            is_against=True,
            weight=5.5,
        ),
    ],
    _THRESHOLDS,
)
LEAD = Logistic(
    "heartbeat in an ECG channel",
    [
        Term("beat_evidence", "a mean beat on the scalp {:.1f} times chance", 1, 8),
        *_PHYSIOLOGY,
    ],
)
_CYCLE = (0.3, 0.6)  # the shares of an interval that hold the P wave and the T wave
_ST_SECONDS = 0.17  # until then the ventricles rest, where a spike has its slow wave
_TALLY_SECONDS, _TALLY_SPREAD = 5, 0.3  # a heart's count in so long varies by less
_FEWEST_SENSORS = 8  # on fewer, any source fits any field
_MISFIT = 0.03  # of a field's power, which no model of a head explains
_ONE_SENSOR = 0.8  # of a field's power; an electrode in poor contact picks the heart up
_TRIFLE = 0.3  # times the background: so small a slow wave is no discharge's
_RIPPLE = 0.07  # of the QRS: a high-pass leaves as much beside it
_MEASURABLE = 6  # in deviations: the sizes of fainter beats vary with the noise
# Among beats of 3 deviations many are noise, which blurs their intervals and their field.
_CLARITY = (3, 5), (0.15, 1)
# In deviations. Noise hides about one beat in five of this height.
_FAINT_HEIGHT, _FAINT = (
    3.5,
    "single beats hardly stand out of the EEG, so some are missed",
)
_SURE = 1.4  # in log-odds: among trains as likely as this, the steadiest is timed best
_NEARLY = 0.7  # of the largest share: the beats' noise moves a small share by as much
_CARRIES = 0.22  # of a component's power: it is then flagged beside the main one


def _halves(signals: Array, samples: Array, parts: Segments, sfreq: float) -> Array:
    """Return the mean cycles of the even and the odd beats, whose product has no noise."""
    span = min(np.percentile(np.diff(samples), 25), sfreq)
    where, inside = windows_around(samples, parts, *(round(k * span) for k in _CYCLE))
    # A beat that falls into a discharge or a movement says little of the heart.
    power = np.einsum("ij,ij->j", signals, signals)[where].mean(axis=1, keepdims=True)
    trust = inside * safe_divide(np.median(power), power).clip(max=1)
    weights = (safe_divide(trust[k::2], trust[k::2].sum(axis=0)) for k in (0, 1))
    return np.array(
        [np.sum(signals[:, where[k::2]] * w, axis=1) for k, w in enumerate(weights)]
    )


def _field_advantage(ica_sources: ICASources, field: Array) -> float:
    """Return what one dipole in the cortex leaves of a field, over what the heart leaves."""
    geometry = ica_sources.recording.geometry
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
    blur = _MISFIT * safe_divide(np.mean(field[rows] ** 2), field[rows].var())
    return float((brain + blur) / (heart + blur))


def _train_features(ica_sources: ICASources, beats: Beats, channels: Array) -> dict:
    sfreq, parts = ica_sources.sfreq, ica_sources.once(search).stretches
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
        safe_divide(power[each].sum(), each.sum()).clip(0)
        + floor
        + _RIPPLE**2 * power.max()
        for each in (is_st, ~is_st & ~is_qrs)
    )
    sizes = np.sqrt(max(robust_scale(beats.match[beats.samples]) ** 2 - 1, 0))
    sizes = sizes / beats.height if beats.height > _MEASURABLE else np.nan
    n_parts = max(2, round(len(beats.match) / sfreq / _TALLY_SECONDS))
    tallest = find_beats(beats.match, parts, sfreq).samples  # whatever their rhythm
    counts = np.bincount(tallest * n_parts // len(beats.match), minlength=n_parts)
    is_usual = abs(counts - counts.mean()) <= max(1, _TALLY_SPREAD * counts.mean())
    return {
        "beat_regularity": beats.regularity if beats.is_timed else np.nan,
        "beat_periodicity": beats.periodicity if beats.is_timed else np.nan,
        "beat_height": beats.height,
        "clarity": np.interp(beats.height, *_CLARITY),
        "beat_coverage": (is_usual.sum() + 1) / (n_parts + 2),
        "beat_sharpness": safe_divide(sharp.sum(), abs(sharp.sum()) + slow_power),
        "beat_brevity": safe_divide(sharp[is_qrs].sum(), abs(sharp).sum()),
        "beat_pause": p_and_t / (st + p_and_t),
        "beat_unevenness": sizes,
        "beat_far_field": _field_advantage(ica_sources, field),
        "beat_stimulus_locked": stimulus_locked_share(
            ica_sources.once(search).samples[beats.samples],
            ica_sources.recording.events,
            sfreq,
        ),
    }


def lead_features(ica_sources: ICASources, samples: Array) -> dict:
    """Compare the mean QRS on the scalp, in its best direction, with a plus-minus average."""
    found = ica_sources.once(search)
    each = qrs_windows(found.white.signals, samples, found.stretches, ica_sources.sfreq)
    signs = np.resize([1, -1], (len(each), 1, 1))
    mean, chance = (np.linalg.norm(x.sum(0), 2) ** 2 for x in (each, each * signs))
    return {"beat_evidence": float(safe_divide(mean, chance))}


def _spread(intervals: Array) -> float:
    """Return the deviation of intervals, even if noise has shifted every other beat."""
    return float(np.percentile(abs(intervals - np.median(intervals)), 25) / 0.32)


def _rhythm_features(ica_sources: ICASources, beats: Beats) -> dict:
    intervals = np.diff(between_samples(beats.match, beats.samples))
    homes = segment_of(beats.samples, ica_sources.once(search).stretches)
    intervals = 1000 * intervals[np.diff(homes) == 0] / ica_sources.sfreq
    is_known = len(intervals) > FEWEST_BEATS  # short epochs cannot tell
    return {
        "beat_rate": beats.rate,
        "beat_variability": _spread(intervals) if is_known else np.nan,
        "beat_is_rival": 0.0,
    }


def measure(ica_sources: ICASources) -> list[tuple[Logistic, Beats, dict]]:
    """Return every train of beats, with its model and its features."""
    found = ica_sources.once(search)
    channels = ica_sources.channels[:, found.samples] * ica_sources.scales[:, None]
    trains = [
        (LEAD, each, lead_features(ica_sources, each.samples)) for each in found.leads
    ]
    trains += [
        (SCALP, x, _train_features(ica_sources, x, channels)) for x in found.trains
    ]
    return [
        (model, x, own | _rhythm_features(ica_sources, x)) for model, x, own in trains
    ]


def detect(ica_sources: ICASources) -> Findings:
    """Return the trains of beats, and each component's own rhythm and share of the first."""
    found, trains = ica_sources.once(search), ica_sources.once(measure)
    band = ica_sources.band(found.samples)
    bands = band_pass(band, found.stretches, ica_sources.sfreq, *QRS_HZ), band

    def rank(train: tuple[Logistic, Beats, dict]) -> tuple[float, float]:
        return min(float(train[0].log_odds(train[2])), _SURE), train[1].clarity

    detections: list[Detection] = []
    for model, beats, features in sorted(trains, key=rank, reverse=True):
        where = " in the ECG" * (model is LEAD)
        # A person has one heart.
        features = features | {"beat_is_rival": float(bool(detections))}
        detections.append(
            Detection(
                "Heartbeats",
                model,
                features,
                float(model.log_odds(features)),
                _carriers(ica_sources, beats, bands),
                f"{beats.rate:.0f} a minute{where}",
                found.samples[beats.samples],
                np.ones(len(beats.samples)),
                caveat=_FAINT * (beats.height < _FAINT_HEIGHT),
            )
        )
    table = {
        f"beat_{name}": np.array([getattr(each, name) for each in found.own])
        for name in ("rate", "regularity", "height")
    }
    carriers = (
        detections[0].carriers if detections else _carriers(ica_sources, None, bands)
    )
    return Findings(detections, table | dict(carriers.features))


def _carriers(
    ica_sources: ICASources, beats: Beats | None, bands: tuple[Array, Array]
) -> Carriers:
    """Measure the share of each component's power that repeats from beat to beat."""

    def locked(rows: Array) -> Array:
        if beats is None:
            return np.zeros(len(rows))
        parts = ica_sources.once(search).stretches
        even, odd = _halves(rows, beats.samples, parts, ica_sources.sfreq)
        held = np.sum(even * odd, axis=1) * len(beats.samples)
        return safe_divide(held, np.sum(rows**2, axis=1)).clip(0, 1)

    qrs, broad = map(locked, bands)
    # The QRS band counts for a tenth, as eye and mains components are quiet there.
    in_band = safe_divide(
        ica_sources.power_between(1, 40), ica_sources.power_between(1, np.inf)
    )
    held = np.sqrt(qrs * (broad + qrs / 10) * in_band)
    features = {
        "beat_locked_share": qrs,
        "beat_locked_broadband": broad,
        "beat_lead": safe_divide(held, held.max()),
    }
    main = held.argmax()
    if held[main] < _CARRIES:  # ica.apply would drop it whole, so a small one is safest
        sizes = np.sum(ica_sources.maps**2, axis=0) * ica_sources.powers
        main = np.where(held >= _NEARLY * held[main], sizes, np.inf).argmin()
    return Carriers(int(main), held, _CARRIES, features, [_LOCKED])
