"""Score each train of beats as the heart, and find the components that contain it.

Amplitude is no guide, as the heart can be far smaller or far larger than the EEG. Nor is
kurtosis: a component with beats on top of brain activity can be nearly Gaussian.
"""

from __future__ import annotations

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
from .._detection import (
    ComponentShares,
    Detection,
    DetectorOutput,
    LogisticModel,
    Term,
    Threshold,
    Wording,
)
from .._sources import ICASources
from ._beats import (
    MIN_BEATS,
    QRS_HALF_WIDTH,
    QRS_HZ,
    Beats,
    find_beats,
    interpolate_peaks,
    qrs_windows,
    search,
)

TITLE = "Heart"
_THRESHOLDS = (
    Threshold("ecg_regularity", "beat_regularity", 0.5, is_share=True),
    Threshold("ecg_height", "beat_height", 2.5),
)
_LOCKED_SHARE = Threshold("ecg_locked_share", "beat_locked_share", 0.15, is_share=True)
THRESHOLDS = (*_THRESHOLDS, _LOCKED_SHARE)

_WORDING = Wording(
    {
        "beat_periodicity": "the beats have a clear rhythm",
        "beat_regularity": "{:.0%} of the intervals are regular",
        "beat_coverage": "the rate is steady for {:.0%} of the time",
        "beat_brevity": "each beat is as brief as a QRS complex",
        "beat_pause": "the slow waves are timed like P and T waves",
        "beat_unevenness": "the beats have a steady amplitude",
        "beat_far_field": "the topography matches the heart",
        "beat_evidence": "the average beat has {:.0f} times the background's power",
    },
    {
        "beat_rate": "there are only {:.0f} beats a minute",
        "beat_variability": "the intervals vary by only {:.1f} ms, like a device's",
        "beat_is_rival": "a clearer heartbeat was found at other times",
        "beat_periodicity": "the beats have no clear rhythm",
        "beat_regularity": "only {:.0%} of the intervals are regular",
        "beat_coverage": "the rate is steady for only {:.0%} of the time",
        "beat_sharpness": "only {:.0%} of a beat's power is above 8 Hz",
        "beat_brevity": "the beats last longer than a QRS complex (120 ms)",
        "beat_pause": "a slow wave follows each beat, as after an epileptic spike",
        "beat_unevenness": "the beats vary in amplitude by {:.0%}",
        "beat_far_field": "the topography could also come from the brain",
        "beat_stimulus_locked": "{:.0%} of the beats are time-locked to the stimuli",
        "beat_evidence": "the average beat has only {:.1f} times the background's power",
    },
)
# No heart fails these tests, and too few recordings do for their weights to be trained.
_PHYSIOLOGY = [
    Term("beat_rate", 28, 42, weight=4),
    Term("beat_variability", 1, 3, weight=7),
    Term("beat_is_rival", 0.1, 1, is_against=True, weight=8),
]
SCALP = LogisticModel(
    "heartbeat",
    _WORDING,
    [
        Term("beat_periodicity", 2, 3),
        Term("beat_regularity", 0.1, 0.7, is_share=True, reliability="clarity"),
        Term("beat_coverage", 0.55, 0.9, is_share=True),
        Term("beat_sharpness", 0.08, 0.45, is_share=True, weight=2.5),
        Term("beat_brevity", 0.4, 0.8, is_share=True),
        Term("beat_pause", 0.2, 0.6, is_share=True),
        Term("beat_unevenness", 0.1, 0.35, is_against=True),
        Term("beat_far_field", 0.2, 2, reliability="clarity"),
        *_PHYSIOLOGY,
        Term(
            "beat_stimulus_locked", 0.4, 0.6, is_share=True, is_against=True, weight=5.5
        ),
    ],
    _THRESHOLDS,
)
LEAD = LogisticModel(
    "heartbeat in an ECG channel", _WORDING, [Term("beat_evidence", 1, 8), *_PHYSIOLOGY]
)
# The shares of an interval before and after the peak that hold the P and the T wave.
_CYCLE = (0.3, 0.6)
_MIN_SHARE = 0.22  # of its power, for a component besides the main one to get the label


def _split_half_means(
    signals: Array, samples: Array, segments: Segments, sfreq: float
) -> Array:
    """Return the mean cycle of the even and of the odd beats, ``(2, n_signals, n_lags)``.

    Their product estimates the power that is locked to the beats, without bias from
    noise.
    """
    span = min(np.percentile(np.diff(samples), 25), sfreq)
    indices, inside = windows_around(
        samples, segments, *(round(k * span) for k in _CYCLE)
    )
    # Down-weight the beats that fall into a discharge or a movement.
    power = np.einsum("ij,ij->j", signals, signals)[indices].mean(axis=1, keepdims=True)
    usable = inside * safe_divide(np.median(power), power).clip(max=1)
    weights = (safe_divide(usable[k::2], usable[k::2].sum(axis=0)) for k in (0, 1))
    return np.array(
        [np.sum(signals[:, indices[k::2]] * w, axis=1) for k, w in enumerate(weights)]
    )


def _heart_advantage(ica_sources: ICASources, pattern: Array) -> float:
    """Return a topography's residual under a cortical dipole, over that under the heart.

    It is NaN on fewer than 8 sensors, where any source fits.
    """
    geometry = ica_sources.recording.geometry
    groups = [rows for rows in geometry.groups() if len(rows) >= 8]
    if not groups:
        return np.nan
    rows = max(groups, key=lambda each: np.sum(pattern[each] ** 2))
    cardiac = geometry.heart_fields(rows)
    powers = (pattern - np.median(pattern))[rows] ** 2
    # An electrode in poor contact picks up the heart, so allow for one such sensor.
    if powers.max() > 0.8 * powers.sum():
        cardiac = np.c_[cardiac, (powers == powers.max()) * np.linalg.norm(cardiac, 2)]
    brain, heart = (
        1 - geometry.explained(rows, fields, pattern[rows, None])[0]
        for fields in (geometry.cortex_fields(rows), cardiac[None])
    )
    # No head model explains the last 3%, and the mean over the sensors is
    # uninformative.
    floor = 0.03 * safe_divide(np.mean(pattern[rows] ** 2), pattern[rows].var())
    return float((brain + floor) / (heart + floor))


def _train_features(ica_sources: ICASources, beats: Beats, channels: Array) -> dict:
    """Measure the waveform, the topography and the regularity of a train on the scalp."""
    sfreq, segments = ica_sources.sfreq, ica_sources.once(search).segments
    halves = _split_half_means(channels, beats.samples, segments, sfreq)
    length = halves.shape[-1]
    seconds = (np.arange(length) - length * _CYCLE[0] / sum(_CYCLE)) / sfreq
    fast = band_pass(
        np.vstack(list(halves)), [slice(0, length)], sfreq, QRS_HZ[0], None
    )
    fast, is_qrs = fast.reshape(halves.shape), abs(seconds) <= QRS_HALF_WIDTH
    pattern = np.linalg.svd(fast.sum(axis=0)[:, is_qrs], full_matrices=False)[0][:, 0]
    # Project onto the beat's topography, where the signal-to-noise ratio is highest.
    waves = pattern @ halves * abs(pattern).max()
    fast = pattern @ fast * abs(pattern).max()
    waves -= np.median(waves, axis=1, keepdims=True)
    power, sharp, slow = (np.prod(x, axis=0) for x in (waves, fast, waves - fast))
    # A slow wave under 0.3 times the background is too small to be a discharge's.
    floor = np.mean(np.diff(waves, axis=0) ** 2) / 4 + 0.3**2
    slow_power = max(slow.sum() - floor * length / 2, 0)
    # The ST segment is flat, whereas an epileptic spike has its slow wave there. A high-pass
    # alone leaves a ripple of 7% of the QRS.
    is_st = ~is_qrs & (seconds > 0) & (seconds < 0.17 * np.sqrt(length / sfreq))
    st, p_and_t = (
        safe_divide(power[each].sum(), each.sum()).clip(0)
        + floor
        + 0.07**2 * power.max()
        for each in (is_st, ~is_st & ~is_qrs)
    )
    # Below 6 standard deviations, the heights of beats vary mostly with the noise.
    variation = np.sqrt(max(robust_scale(beats.match[beats.samples]) ** 2 - 1, 0))
    variation = variation / beats.height if beats.height > 6 else np.nan
    # A heart's number of beats in 5 s varies by less than 30%.
    n_windows = max(2, round(len(beats.match) / sfreq / 5))
    tallest = find_beats(beats.match, segments, sfreq).samples  # whatever their rhythm
    counts = np.bincount(tallest * n_windows // len(beats.match), minlength=n_windows)
    is_steady = abs(counts - counts.mean()) <= max(1, 0.3 * counts.mean())
    return {
        "beat_regularity": beats.regularity if beats.is_long else np.nan,
        "beat_periodicity": beats.periodicity if beats.is_long else np.nan,
        "beat_height": beats.height,
        # Many faint beats are noise, which blurs their intervals and their topography.
        "clarity": np.interp(beats.height, (3, 5), (0.15, 1)),
        "beat_coverage": (is_steady.sum() + 1) / (n_windows + 2),
        "beat_sharpness": safe_divide(sharp.sum(), abs(sharp.sum()) + slow_power),
        "beat_brevity": safe_divide(sharp[is_qrs].sum(), abs(sharp).sum()),
        "beat_pause": p_and_t / (st + p_and_t),
        "beat_unevenness": variation,
        "beat_far_field": _heart_advantage(ica_sources, pattern),
        "beat_stimulus_locked": stimulus_locked_share(
            ica_sources.once(search).samples[beats.samples],
            ica_sources.recording.events,
            sfreq,
        ),
    }


def lead_features(ica_sources: ICASources, samples: Array) -> dict:
    """Return the power of the scalp's mean QRS, over that of the plus-minus average."""
    found = ica_sources.once(search)
    each = qrs_windows(found.white.signals, samples, found.segments, ica_sources.sfreq)
    signs = np.resize([1, -1], (len(each), 1, 1))
    mean, noise = (np.linalg.norm(x.sum(0), 2) ** 2 for x in (each, each * signs))
    return {"beat_evidence": float(safe_divide(mean, noise))}


def _interval_std(intervals: Array) -> float:
    """Return the standard deviation of intervals, robust to shifts of every other beat."""
    return float(np.percentile(abs(intervals - np.median(intervals)), 25) / 0.32)


def _rhythm_features(ica_sources: ICASources, beats: Beats) -> dict:
    intervals = np.diff(interpolate_peaks(beats.match, beats.samples))
    segment_id = segment_of(beats.samples, ica_sources.once(search).segments)
    intervals = 1000 * intervals[np.diff(segment_id) == 0] / ica_sources.sfreq
    is_known = len(intervals) > MIN_BEATS  # short epochs cannot tell
    return {
        "beat_rate": beats.rate,
        "beat_variability": _interval_std(intervals) if is_known else np.nan,
        "beat_is_rival": 0.0,
    }


def measure(ica_sources: ICASources) -> list[tuple[LogisticModel, Beats, dict]]:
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
        (model, x, features | _rhythm_features(ica_sources, x))
        for model, x, features in trains
    ]


def detect(ica_sources: ICASources) -> DetectorOutput:
    """Score every train of beats, and find the components that contain it."""
    found, trains = ica_sources.once(search), ica_sources.once(measure)
    band = ica_sources.sources_at(found.samples)
    bands = band_pass(band, found.segments, ica_sources.sfreq, *QRS_HZ), band

    def rank(train: tuple[LogisticModel, Beats, dict]) -> tuple[float, float]:
        # Among the trains that score 0.8 or more, prefer the one that is timed best.
        return min(float(train[0].log_odds(train[2])), 1.4), train[1].timing_merit

    # Noise hides about one in five beats that are 3.5 standard deviations high.
    faint = "single beats hardly stand out from the EEG, so some were missed"
    detections: list[Detection] = []
    for model, beats, features in sorted(trains, key=rank, reverse=True):
        where = " in the ECG channel" * (model is LEAD)
        # A person has one heart.
        features = features | {"beat_is_rival": float(bool(detections))}
        detections.append(
            Detection(
                "Heartbeats",
                model,
                features,
                float(model.log_odds(features)),
                _component_shares(ica_sources, beats, bands),
                f"{beats.rate:.0f} a minute{where}",
                found.samples[beats.samples],
                np.ones(len(beats.samples)),
                caveat=faint * (beats.height < 3.5),
            )
        )
    table = {
        f"beat_{name}": np.array([getattr(each, name) for each in found.components])
        for name in ("rate", "regularity", "height")
    }
    component_shares = (
        detections[0].component_shares
        if detections
        else _component_shares(ica_sources, None, bands)
    )
    return DetectorOutput(detections, table | dict(component_shares.features))


def _component_shares(
    ica_sources: ICASources, beats: Beats | None, bands: tuple[Array, Array]
) -> ComponentShares:
    """Measure the share of each component's power that is locked to the beats."""

    def locked(rows: Array) -> Array:
        if beats is None:
            return np.zeros(len(rows))
        segments = ica_sources.once(search).segments
        even, odd = _split_half_means(rows, beats.samples, segments, ica_sources.sfreq)
        shares = np.sum(even * odd, axis=1) * len(beats.samples)
        return safe_divide(shares, np.sum(rows**2, axis=1)).clip(0, 1)

    qrs, broad = map(locked, bands)
    # The QRS band counts only a tenth, as eye and line noise components have little
    # else there.
    in_band = safe_divide(
        ica_sources.power_between(1, 40), ica_sources.power_between(1, np.inf)
    )
    shares = np.sqrt(qrs * (broad + qrs / 10) * in_band)
    features = {
        "beat_locked_share": qrs,
        "beat_locked_broadband": broad,
        "beat_lead": safe_divide(shares, shares.max()),
    }
    main = shares.argmax()
    # ica.apply would drop it whole, so choose the smallest of those with a similar share.
    if shares[main] < _MIN_SHARE:
        powers = np.sum(ica_sources.scaled_mixing**2, axis=0) * ica_sources.powers
        main = np.where(shares >= 0.7 * shares[main], powers, np.inf).argmin()
    return ComponentShares(int(main), shares, _MIN_SHARE, features, [_LOCKED_SHARE])
