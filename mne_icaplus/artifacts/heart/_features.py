"""Judge whether a train of beats is the heart, and which components carry it.

Kurtosis is no guide here: a component that carries the heart can be close to
Gaussian, with the beats riding on brain signal.
"""

from __future__ import annotations

import numpy as np

from ..._base import Array
from ...recording import (
    Stretches,
    band_pass,
    follows_events,
    ratio,
    stretch_of,
    windows_around,
)
from .._evidence import Evidence
from .._model import Judgement, Model, Term, Thresholds, Verdict, thresholds_of
from ._beats import FEWEST_BEATS, Beats
from ._search import Search, all_beats, promise, search

_PRESENT = Term("beat_evidence", "a mean beat {:.0f} times chance", least=0.5)
TRAIN = Model(
    "heart, by the channels",
    [
        Term(
            "beat_regularity",
            "{:.0%} steady intervals",
            ("ecg_regularity", 0.5),
            is_share=True,
            is_required=True,
        ),
        Term(
            "beat_height",
            "beats {:.1f} times the background",
            ("ecg_height", 2.5),
            is_required=True,
        ),
        Term("beat_coverage", "beats for {:.0%} of the time", is_share=True),
        Term("beat_sharpness", "{:.0%} of a beat's power above 8 Hz", is_share=True),
        Term(
            "beat_brevity", "{:.0%} of a beat's fast part within 120 ms", is_share=True
        ),
        Term("beat_far_field", "a field {:.0%} like a distant source's", is_share=True),
        Term("beat_spread", "a field over {:.0%} of the channels", is_share=True),
        Term("beat_size", "slow waves {:.1f} times the EEG", is_against=True),
        Term("beat_rate", "{:.0f} beats a minute", least=10),
        Term("beat_hurry", "a rate of {:.0f} a minute", is_against=True, least=10),
        Term("beat_variability", "intervals that vary by {:.1f} ms", least=0.1),
    ],
)
LEAD = Model("heart, by an ECG channel", [_PRESENT])
CARRIER = Model(
    "heart's components",
    [
        Term(
            "beat_locked_share",
            "{:.0%} of its 8-35 Hz power locked to the beats",
            ("ecg_locked_share", 0.15),
            is_share=True,
            is_required=True,
        ),
        Term(
            "beat_locked_broadband",
            "{:.0%} of its 1-40 Hz power locked to them",
            is_share=True,
        ),
        Term(
            "beat_lead",
            "{:.0%} as much of the heart as any component has",
            is_share=True,
        ),
    ],
)
THRESHOLDS = thresholds_of(TRAIN, CARRIER)
_TALLY_SECONDS = 5
_ONE_ELECTRODE = 1.3  # in channels reached
_USUAL_VARIABILITY_MS = 30.0


def _halves(
    signals: Array, samples: Array, stretches: Stretches, before: int, after: int
) -> Array:
    """Return the mean beats of the even and the odd beats, whose product has no noise."""
    where, inside = windows_around(samples, stretches, before, after)
    return np.array(
        [
            np.einsum(
                "ibt,bt->it",
                signals[:, where[k::2]],
                inside[k::2] / inside[k::2].sum(0).clip(1),
            )
            for k in (0, 1)
        ]
    )


def locked_share(
    signals: Array,
    samples: Array,
    stretches: Stretches,
    sfreq: float,
    *,
    clipped: bool = True,
) -> Array:
    """Return the share of each row's power that repeats from beat to beat, beyond chance."""
    if len(samples) < 4:
        return np.zeros(len(signals))
    span = min(np.percentile(np.diff(samples), 25), sfreq)
    even, odd = _halves(
        signals, samples, stretches, round(0.35 * span), round(0.65 * span)
    )
    shares = ratio(
        np.sum(even * odd, axis=1) * len(samples),
        np.einsum("ij,ij->i", signals, signals),
    )
    return shares.clip(0, 1) if clipped else shares


def presence(
    found: Search, samples: Array, sfreq: float, white: Array | None = None
) -> float:
    """Return the power of the mean QRS in its best direction, over that of chance."""
    reach, white = max(1, round(0.05 * sfreq)), found.white if white is None else white
    even, odd = _halves(white, samples, found.stretches, reach, reach)
    return float(
        ratio(*(np.linalg.norm(each, 2) ** 2 for each in (even + odd, even - odd)))
    )


def _train_features(
    evidence: Evidence, found: Search, channels: Array, beats: Beats
) -> dict[str, Array | float]:
    sfreq, geometry = evidence.sfreq, evidence.view.geometry
    reach = max(2, round(0.3 * sfreq))
    halves = _halves(channels, beats.samples, found.stretches, reach, reach)
    whole = [slice(0, 2 * reach + 1)]
    fast = band_pass(halves.reshape(-1, 2 * reach + 1), whole, sfreq, 8, None).reshape(
        halves.shape
    )
    near = abs(np.arange(-reach, reach + 1)) <= 0.06 * sfreq
    field = np.linalg.svd(fast.sum(axis=0)[:, near], full_matrices=False)[0][:, 0]
    # Along the beat's own field, where there is least noise for its size.
    power, fast_power = (
        (field @ each[0]) * (field @ each[1]) for each in (halves, fast)
    )
    far = np.array(np.nan)
    if groups := [rows for rows in geometry.groups() if len(rows) >= 8]:
        rows = max(groups, key=lambda each: np.sum(field[each] ** 2))
        fields, values = (
            each - each.mean(axis=0)
            for each in (geometry.far_fields(rows), field[rows])
        )
        far = ratio(
            np.sum((fields @ np.linalg.lstsq(fields, values, rcond=1e-3)[0]) ** 2),
            values @ values,
        )
    mean = halves.mean(axis=0)
    apart = (field - np.median(field)) ** 2
    n_reached = ratio(apart.sum() ** 2, np.sum(apart**2))
    # One electrode in poor contact picks the heart up by itself, which no brain source
    # does. Then the field says nothing.
    is_blind = len(apart) < 8 or (len(apart) >= 16 and n_reached < _ONE_ELECTRODE)
    # Magnetic sensors see the heart far larger, and mostly at the helmet's rim.
    is_magnetic = evidence.types[abs(field).argmax()] in ("mag", "grad")
    n_parts = max(2, round(len(found.samples) / sfreq / _TALLY_SECONDS))
    counts = np.bincount(
        beats.samples * n_parts // len(found.samples), minlength=n_parts
    )
    return {
        "beat_regularity": beats.regularity if beats.is_timed else np.nan,
        "beat_height": beats.height,
        "beat_coverage": (
            np.sum(abs(counts - counts.mean()) <= max(1, 0.3 * counts.mean())) + 1
        )
        / (n_parts + 2),
        "beat_sharpness": ratio(fast_power.sum(), max(power.sum(), fast_power.sum())),
        "beat_brevity": ratio(
            fast_power[near].sum(), max(abs(fast_power).sum(), 1e-30)
        ),
        "beat_far_field": np.nan if is_blind else far,
        "beat_spread": np.nan if is_blind or is_magnetic else n_reached / len(apart),
        # A QRS can be of any size, but only a discharge has a huge wave beside it.
        "beat_size": 2 * abs(field @ mean)[~near].max() * np.sqrt(apart.max()),
        "beat_rate": beats.rate,
        "beat_hurry": beats.rate,
        "beat_variability": _variability(beats, found.stretches, sfreq),
    }


def _variability(beats: Beats, stretches: Stretches, sfreq: float) -> float:
    """Return the spread of the intervals in ms. A watch or a stimulator has none."""
    before, at, after = (
        beats.match[(beats.samples + k).clip(0, len(beats.match) - 1)]
        for k in (-1, 0, 1)
    )
    times = beats.samples + ratio(after - before, 2 * (2 * at - before - after)).clip(
        -0.5, 0.5
    )
    intervals = np.diff(times)[np.diff(stretch_of(beats.samples, stretches)) == 0]
    if len(intervals) < 8:
        return _USUAL_VARIABILITY_MS
    return float(1483 * np.median(abs(intervals - np.median(intervals))) / sfreq)


def measure_trains(evidence: Evidence) -> tuple[list[Beats], dict[str, Array]]:
    """Return the trains that are no response to the experiment, and their features."""
    found, view = evidence.once(search), evidence.view
    if found.lead is not None:
        return [found.lead], {
            "beat_evidence": np.array([presence(found, found.lead.samples, view.sfreq)])
        }
    trains = [
        t
        for t in found.trains
        if not follows_events(found.samples[t.samples], view.events, view.sfreq)
    ]
    channels = ratio(
        evidence.channels[:, found.samples], evidence.background[:, None]
    ).astype(np.float32)
    each = [_train_features(evidence, found, channels, beats) for beats in trains]
    return trains, {
        term.feature: np.array([one[term.feature] for one in each], float)
        for term in TRAIN.terms
    }


def judge_trains(evidence: Evidence, limits: Thresholds) -> Judgement:
    """Weigh each train. An ECG channel that shows beats decides which there is."""
    model = TRAIN if evidence.once(search).lead is None else LEAD
    return model.judge(evidence.once(measure_trains)[1], limits)


def likeliest(evidence: Evidence) -> tuple[int, Beats | None, float]:
    """Return the number of the train that is likeliest the heart, it, and its probability."""
    trains, odds = (
        evidence.once(measure_trains)[0],
        judge_trains(evidence, {}).probabilities,
    )
    if not trains:
        return 0, None, 0.0
    best = max(range(len(trains)), key=lambda i: (min(odds[i], 0.8), trains[i].height))
    return best, trains[best], float(odds[best])


def carrier_features(evidence: Evidence, beats: Beats | None) -> dict[str, Array]:
    """Measure how much of each component repeats with some beats."""
    found = evidence.once(search)
    samples = np.empty(0, int) if beats is None else beats.samples
    band = evidence.band(found.samples)
    qrs = band_pass(band, found.stretches, evidence.sfreq, 8, 35)
    locked, broadband = (
        locked_share(each, samples, found.stretches, evidence.sfreq)
        for each in (qrs, band)
    )
    # Between its blinks an eye component is quiet, and shows any trace of the heart.
    held = np.sqrt(locked * (broadband + 0.1 * locked))
    return {
        "beat_locked_share": locked,
        "beat_locked_broadband": broadband,
        "beat_lead": ratio(held, held.max()),
    }


def assess(evidence: Evidence, limits: Thresholds) -> Verdict:
    """Multiply the chance that the beats are the heart's by that of carrying them."""
    (best, beats, _), own = likeliest(evidence), evidence.once(search).own
    train, carrier = (
        judge_trains(evidence, limits),
        CARRIER.judge(carrier_features(evidence, beats), limits),
    )
    is_heart = 0.0 if beats is None else train.probabilities[best]

    def deciding(index: int, is_flagged: bool) -> list[str]:
        if beats is not None and (
            is_flagged or is_heart < carrier.probabilities[index]
        ):
            locked = CARRIER.terms[0].text.format(
                carrier.features["beat_locked_share"][index]
            )
            source = "" if beats is not evidence.once(search).lead else " in the ECG"
            terms = [
                each
                for each in train.deciding(best, is_flagged)
                if "a minute" not in each
            ]
            return [
                f"{beats.rate:.0f} a minute{source}",
                *terms[: 2 - is_flagged],
                *[locked] * is_flagged,
            ]
        return carrier.deciding(index, is_flagged, 2)

    features = {
        "beat_rate": np.array([each.rate for each in own]),
        "beat_regularity": np.array([each.regularity for each in own]),
        "beat_height": np.array([each.height for each in own]),
    }
    return Verdict(
        is_heart * carrier.probabilities, {**features, **carrier.features}, deciding
    )


def suspect_beats(evidence: Evidence) -> tuple[Array, float, float]:
    """Return the times, the rate and the probability of the likeliest train."""
    _, beats, probability = likeliest(evidence)
    if beats is None:
        return np.empty(0), 0.0, 0.0
    times = all_beats(evidence.view, evidence.once(search), beats)
    return times, beats.rate, probability


def heart_beats(evidence: Evidence, components: list[int]) -> Array:
    """Follow the heart that was found, unless a person flagged another rhythm, or none."""
    found, (_, beats, probability) = evidence.once(search), likeliest(evidence)
    if beats is not None:
        band = evidence.band(found.samples)[components]
        shares = locked_share(band, beats.samples, found.stretches, evidence.sfreq)
        if probability >= 0.5 or shares.max() > 0.03:
            return evidence.once(suspect_beats)[0]
    own = max((found.own[index] for index in components), key=promise)
    is_rhythm = own.regularity >= 0.5 and len(own.samples) >= FEWEST_BEATS
    return all_beats(evidence.view, found, own) if is_rhythm else np.empty(0)
