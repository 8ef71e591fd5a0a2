"""Heartbeats: a brief shape that repeats to a steady rhythm.

Kurtosis is no guide here: a component that carries the heart can be close to
Gaussian, with the beats riding on brain signal.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import signal

from ..solvers._blocks import Array
from ..solvers._threads import threaded
from ._beats import Beats, find_beats, track_beats
from ._chance import above_chance
from ._evidence import Evidence
from ._rules import Criterion, Rule, Thresholds, Verdict
from ._signals import band_pass, ratio, white_axes, windows_around
from ._stimuli import follows_events

THRESHOLDS = {"ecg_regularity": 0.5, "ecg_height": 2.5, "ecg_locked_share": 0.15}

_RATE_RANGE = (35, 220)
# Where epochs are too short to show a rhythm: twice the height, a rate that blinks do
# not keep up, and a shape that is no wave in a burst of alpha.
_UNTIMED_HEIGHT, _UNTIMED_RATE, _UNTIMED_EVENNESS, _UNTIMED_BREVITY = 2, 40, 0.7, 0.85
_N_SEEDS = 3
_OVERLAPPING = 1.25
_BROADBAND_SHARE = 1 / 5  # of the limit in the QRS band


def _qrs_band(evidence: Evidence, signals: Array) -> Array:
    return evidence.filtered(signals, 8, 35)


def _beats_of(evidence: Evidence, qrs: Array) -> list[Beats]:
    where = evidence.good, evidence.stretches, evidence.sfreq
    with threaded() as team:
        return team.map(lambda index: find_beats(qrs[index], *where), len(qrs))


def _rules(beats: list[Beats], limits: Thresholds, applies: Array | bool) -> list[Rule]:
    rate, regularity, height, brevity, timed = np.transpose(
        [(b.rate, b.regularity, b.height, b.brevity, b.is_timed) for b in beats]
    )
    is_steady = Criterion(
        regularity, limits["ecg_regularity"], "{:.0%} steady intervals", is_share=True
    )
    tall = "beats {:.1f} times the background"
    is_tall = Criterion(height, limits["ecg_height"], tall)
    is_frequent = Criterion(rate, _RATE_RANGE[0] * 0.8, "{:.0f} beats a minute")
    untimed = [
        replace(is_frequent, limit=_UNTIMED_RATE),
        replace(is_tall, limit=_UNTIMED_HEIGHT * is_tall.limit),
        replace(
            is_steady, limit=_UNTIMED_EVENNESS, text="that rate {:.0%} of the time"
        ),
        Criterion(
            brevity, _UNTIMED_BREVITY, "{:.0%} of a beat in 160 ms", is_share=True
        ),
    ]
    plausible = (rate < _RATE_RANGE[1]) & applies
    return [
        Rule("Heartbeat", [is_frequent, is_steady, is_tall], plausible & (timed > 0)),
        Rule("Heartbeat", untimed, plausible & (timed == 0)),
    ]


def _clearest(
    beats: list[Beats], limits: Thresholds, applies: Array | bool
) -> Beats | None:
    """Return the most convincing heart among some trains, if any convinces."""
    if not beats:
        return None
    scores = Verdict(_rules(beats, limits, applies)).scores()
    return beats[scores.argmax()] if scores.max() >= 0.5 else None


def _is_unprompted(evidence: Evidence, beats: list[Beats]) -> Array:
    return np.array(
        [not follows_events(b.samples, evidence.events, evidence.sfreq) for b in beats]
    )


def _heart(
    evidence: Evidence, qrs: Array, seeds: list[Beats], limits: Thresholds
) -> Beats | None:
    """Time the heart by an ECG channel, or else by all the components together.

    A faint heart is spread over several. A seed's beats, even if partly wrong, give
    the spatial filter that gathers it, and that gives better beats.
    """
    leads = _beats_of(evidence, _qrs_band(evidence, evidence.references("ecg")))
    if heart := _clearest(leads, limits, True):
        return heart
    white, trains = white_axes(qrs)[0] @ qrs, list(seeds)
    reach = max(1, round(0.06 * evidence.sfreq))
    for beats in seeds:
        for _ in range(2):
            if not len(beats.samples):
                break
            windows = windows_around(beats.samples, evidence.stretches, reach, reach)
            mean = _mean_beat(white, *windows)
            best = np.linalg.svd(mean, full_matrices=False)[0][:, :1]
            trains.append(beats := _beats_of(evidence, best.T @ white)[0])
    return _clearest(trains, limits, _is_unprompted(evidence, trains))


def assess(evidence: Evidence, limits: Thresholds) -> Verdict:
    """Look for a rhythm in each component, then for others locked to the best one."""
    qrs = _qrs_band(evidence, evidence.sources)
    beats = _beats_of(evidence, qrs)
    # The heart is far away, so it never reaches one scalp electrode alone.
    on_chest = evidence.kinds[evidence.picks][evidence.strongest] == "ecg"
    is_distant = (evidence.focality < 0.85) | on_chest | (len(evidence.picks) < 16)
    own = _rules(beats, limits, is_distant & _is_unprompted(evidence, beats))
    scores = Verdict(own).scores()
    seeds = [beats[i] for i in np.argsort(-scores)[:_N_SEEDS] if scores[i] > 0]

    locked = broadband = np.zeros(evidence.n_components)
    if heart := _heart(evidence, qrs, seeds, limits):
        samples = track_beats(heart, evidence.stretches, evidence.sfreq)
        locked = _locked_share(evidence, qrs, samples)
        broadband = _locked_share(evidence, evidence.band, samples)
    is_locked = Criterion(
        locked,
        limits["ecg_locked_share"],
        "{:.0%} of its 8-35 Hz power locked to the beats",
        is_share=True,
    )
    # Between its blinks an eye component is quiet, and shows any trace of the heart.
    is_no_trace = Criterion(
        broadband,
        _BROADBAND_SHARE * limits["ecg_locked_share"],
        "{:.0%} of its 1-40 Hz power locked",
        is_share=True,
    )
    rules = [*own, Rule("Heartbeat", [is_locked, is_no_trace])]
    features = {
        "beat_rate": np.array([each.rate for each in beats]),
        "beat_regularity": np.array([each.regularity for each in beats]),
        "beat_height": np.array([each.height for each in beats]),
        "beat_locked_share": locked,
        "beat_locked_broadband": broadband,
    }
    return Verdict(rules, features)


def _beat_windows(
    evidence: Evidence, samples: Array, cycles: float = 1.0
) -> tuple[Array, Array]:
    """Span the P wave to the T wave, over so many of the heart's shorter cycles."""
    span = cycles * min(np.percentile(np.diff(samples), 25), evidence.sfreq)
    before, after = round(0.35 * span), round(0.65 * span)
    return windows_around(samples, evidence.cleanable, before, after)


def _mean_beat(signals: Array, around: Array, inside: Array) -> Array:
    counts = inside.sum(axis=0).clip(1)
    return np.array([np.sum(row[around] * inside, axis=0) / counts for row in signals])


def _locked_share(evidence: Evidence, qrs: Array, samples: Array) -> Array:
    """Return the share of power that repeats from beat to beat, beyond chance."""
    if len(samples) < 4:
        return np.zeros(len(qrs))
    around, inside = _beat_windows(evidence, samples)
    even, odd = (_mean_beat(qrs, around[k::2], inside[k::2]) for k in (0, 1))
    repeated = np.sum(even * odd * inside.sum(axis=0), axis=1)
    return ratio(repeated, np.sum(qrs**2, axis=1)).clip(0, 1)


def artifact(evidence: Evidence, components: list[int]) -> Array:
    """Return the beat-locked part of the channels, timed by the components."""
    sources = evidence.unmix(slice(None))
    qrs = _qrs_band(evidence, sources)
    own = _beats_of(evidence, qrs[components])
    seeds = sorted(own, key=lambda each: -each.height)[:_N_SEEDS]
    heart = _heart(evidence, qrs, seeds, THRESHOLDS)
    samples = np.empty(0, int)
    if heart:
        samples = track_beats(heart, evidence.stretches, evidence.sfreq)
    if len(samples) < 4:  # there is nothing to lock to
        whole = band_pass(
            sources[components], evidence.cleanable, evidence.sfreq, 1, None
        )
        return evidence.mixing[:, components] @ whole
    around, inside = _beat_windows(evidence, samples, _OVERLAPPING)
    template = _template(evidence, around, inside)
    tallest = qrs[components[np.argmax([each.height for each in own])]]
    sizes, shifts = _beat_by_beat(tallest, around, inside)
    out = np.zeros_like(evidence.data)
    slope = np.gradient(template, axis=1)
    # Each beat fades into the next.
    fades = signal.windows.tukey(template.shape[1], 0.35) * inside
    fades /= np.bincount(around.ravel(), fades.ravel()).clip(1)[around]
    for where, fade, size, shift in zip(around, fades, sizes, shifts, strict=True):
        kept = fade > 0
        out[:, where[kept]] += (fade * (size * template + shift * slope))[:, kept]
    return out


def _template(evidence: Evidence, around: Array, inside: Array) -> Array:
    """Average the beats on every channel, keeping only what stands above chance.

    The heart's field turns during a beat, so no one component holds all of it.
    """
    signals = evidence.filtered(evidence.data, 0.7, None)
    mean = _mean_beat(signals, around, inside)
    # With every other beat inverted, the heart cancels and the noise remains.
    signs = (-1) ** np.arange(len(around))[:, None]
    noise = np.array([np.mean(row[around] * inside * signs, axis=0) for row in signals])
    return above_chance(signals, mean, noise)


def _beat_by_beat(qrs: Array, around: Array, inside: Array) -> tuple[Array, Array]:
    """Fit each beat's size and fraction-of-a-sample delay, as far as noise allows."""
    shape = _mean_beat(qrs[None], around, inside)[0]
    basis = np.array([shape, np.gradient(shape)])
    rest = (qrs[around] - shape) * inside
    fitted = rest @ np.linalg.pinv(basis)
    chance = np.roll(rest, rest.shape[1] // 3, axis=1) @ np.linalg.pinv(basis)
    spread, noise = (np.median(each**2, axis=0) for each in (fitted, chance))
    fitted = (fitted * ratio(spread - noise, spread).clip(0)).clip(-0.7, 0.7)
    return 1 + fitted[:, 0], fitted[:, 1]
