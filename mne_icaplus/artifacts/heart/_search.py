"""Look for trains of beats in all the channels together.

A faint heart is spread over many components. A few beats, even if partly wrong, give
the matched filter in space and time that gathers it, and that gives better beats.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy import ndimage

from ..._base import Array
from ...recording import (
    Stretches,
    band_pass,
    excerpt,
    products,
    ratio,
    robust_deviation,
    smooth,
    windows_around,
)
from .._evidence import Evidence
from ._beats import FEWEST_BEATS, Beats, find_beats

QRS_HZ, QRS_SECONDS = (8, 35), 0.06  # an adult's; the time is to each side of the peak
_BANDS_HZ = (6, 13, 24, 45, 80)  # octaves; an infant's narrow QRS reaches the last
_MOST_AXES = 40  # more add more noise to a mean beat than signal
_SEARCHED_SECONDS = 150  # some 150 beats, whose mean has a twelfth of the noise
_BURST_SECONDS = 1.5  # longer than a beat, so that no beat turns itself down
_NULL, _FLOOR = 1e-8, 1e-5  # of the largest power: rounding, and an amplifier's noise
_N_FOLDS, _N_ROUNDS, _N_SEEDS = 4, 4, 3  # more of any found no more hearts
_LOUD = 1.3  # times the usual power of all axes, which a faint beat hardly raises
_SETTLED = 1.03  # a round that gains less than this is the last
_SAME = 0.7  # two trains that share so many of their beats are one
_TALLEST = 4  # in deviations: the most that one peak counts for, as it may be a pop
_LEAD_PROMISE = 2.4  # an ECG channel that has come off stays below it


@dataclass(frozen=True, eq=False)
class Search:
    """An excerpt of a recording, and the trains of beats that it may hold."""

    samples: Array  # of the working copy
    stretches: list[slice]  # within the excerpt
    white: Array  # the excerpt, with a background that is white in space and time
    own: list[Beats]  # of each component
    trains: list[Beats]
    by_ecg: bool = False  # an ECG channel shows beats, and its train is the only one


def _levelled(white: Array, stretches: Stretches, sfreq: float) -> Array:
    """Turn down the moments of a muscle burst or a movement, which would drown the beats."""
    power = smooth(np.sum(white**2, axis=0), stretches, _BURST_SECONDS * sfreq)
    return white * ratio(1, np.sqrt(power.clip(np.median(power)))).astype(np.float32)


def _whitened(data: Array, parts: Stretches, sfreq: float) -> tuple[Array, Array]:
    """Whiten each band, as alpha and muscle lie differently; give the QRS's whitener too."""
    values, axes = np.linalg.eigh(products(np.diff(data[:, :: round(sfreq / 50) or 1])))
    axes = axes[:, values >= _NULL * values[-1]][:, -_MOST_AXES:].T.astype(np.float32)
    data, whiteners = axes @ data, [0 * axes]
    white = np.zeros_like(data)
    for edges in (edges for edges in pairwise(_BANDS_HZ) if edges[0] < sfreq / 3):
        band = band_pass(data, parts, sfreq, *edges)
        values, turn = np.linalg.eigh(products(_levelled(band, parts, sfreq)))
        # The symmetric root keeps the bands' axes alike, so that they can be added.
        root = turn * ratio(1, np.sqrt(values.clip(0) + _FLOOR * values[-1])) @ turn.T
        band = root.astype(np.float32) @ band
        white += band * float(ratio(1, float(np.median(robust_deviation(band)))))
        whiteners.append(root @ axes)
    return _levelled(white, parts, sfreq), whiteners[:3][-1]


def qrs_windows(white: Array, samples: Array, parts: Stretches, sfreq: float) -> Array:
    """Return ``(n_beats, n_axes, n_lags)``, with any outsize beat scaled down."""
    reach = max(1, round(QRS_SECONDS * sfreq))
    where, inside = windows_around(samples, parts, reach, reach)
    beats = (white[:, where] * inside).transpose(1, 0, 2)
    sizes = np.linalg.norm(beats, axis=(1, 2), keepdims=True)
    return beats * ratio(1, np.maximum(sizes, np.median(sizes)))


def _matched_filter(windows: Array) -> tuple[Array, Array]:
    """Return two spatial filters and their shapes, as the heart's axis turns in a QRS."""
    left, strengths, right = np.linalg.svd(windows.sum(axis=0), full_matrices=False)
    chance = strengths[2:3].sum()  # the third is noise
    clear = np.sqrt((strengths[:2] ** 2 - chance**2).clip(0))
    return left[:, :2].T.astype(np.float32), right[:2] * clear[:, None]


def _match(signals: Array, shapes: Array) -> Array:
    size = float(np.linalg.norm(shapes))
    each = map(ndimage.correlate1d, signals, ratio(shapes, size))
    return np.sum(list(each), axis=0)


def _refined(white: Array, samples: Array, parts: Stretches, sfreq: float) -> Beats:
    """Match each quarter to the beats of the other three, so noise cannot confirm itself."""
    windows, match = qrs_windows(white, samples, parts, sfreq), np.zeros(white.shape[1])
    for first, last in pairwise(np.linspace(0, len(match), _N_FOLDS + 1).astype(int)):
        filters, shapes = _matched_filter(
            windows[(samples < first) | (samples >= last)]
        )
        match[first:last] = _match(filters @ white[:, first:last], shapes)
    return find_beats(match, parts, sfreq)


def _lopsided(evidence: Evidence, white: Array, whitener: Array) -> Array:
    """Climb from the heart's likely fields to signals whose peaks have one sign."""
    # Discharges and pops would catch every climb. A heart as loud has a component.
    power = np.einsum("ij,ij->j", white, white)
    power = ndimage.uniform_filter1d(power, round(2 * QRS_SECONDS * evidence.sfreq) | 1)
    white = white * ratio(_LOUD * np.median(power), power).clip(0, 1)
    fields = np.linalg.svd(np.linalg.pinv(whitener), full_matrices=False)[0][:, :3]
    for rows in evidence.view.geometry.groups()[:1]:
        fields = np.zeros((len(fields), 3))
        fields[rows] = evidence.view.geometry.heart_fields(rows)
        fields[rows] -= fields[rows].mean(axis=0)
    # What the reference picks up is in every channel alike.
    starts = (whitener @ np.c_[fields, np.ones(len(fields))]).T
    starts = np.vstack([starts, -starts, white @ np.sum(white**2, 0).clip(0, _TALLEST)])
    for _ in range(_N_ROUNDS + 2):
        signals = ratio(starts, abs(starts).max()).astype(np.float32) @ white
        signals = ratio(signals, signals.std(axis=1, keepdims=True)).astype(np.float32)
        # FastICA's step for g(y) = y² above zero, whose mean slope is about 0.6.
        starts = (np.square(signals.clip(0, _TALLEST)) - 0.6 * signals) @ white.T
    return signals


def _is_same(first: Array, second: Array, sfreq: float) -> bool:
    edges = second[:, None] + np.array([-1, 1]) * QRS_SECONDS * sfreq
    shared = np.count_nonzero(np.diff(np.searchsorted(first, edges)))
    return bool(shared > _SAME * max(len(first), len(second)))


def search(evidence: Evidence) -> Search:
    """Find every train that could be the heart."""
    view, sfreq = evidence.view, evidence.sfreq
    kept, parts = excerpt(view.stretches, round(_SEARCHED_SECONDS * sfreq))
    white, whitener = _whitened(view.mains_free[:, kept], parts, sfreq)
    own, leads = (
        [find_beats(row, parts, sfreq) for row in band_pass(x, parts, sfreq, *QRS_HZ)]
        for x in (evidence.band(kept), view.references["ecg"][:, kept])
    )
    for lead in _best(leads)[:1]:
        if lead.promise > _LEAD_PROMISE or lead.height > 2 * _TALLEST:
            return Search(kept, parts, white, own, [lead], by_ecg=True)
    aimed = [find_beats(x, parts, sfreq) for x in _lopsided(evidence, white, whitener)]
    trains: list[Beats] = []
    for beats in _best(own) + _best(aimed):
        for turn in range(1, _N_ROUNDS + 1):
            before, beats = beats.promise, _refined(white, beats.samples, parts, sfreq)
            is_known = any(_is_same(t.samples, beats.samples, sfreq) for t in trains)
            if is_known or len(beats.samples) < FEWEST_BEATS:
                break
            if turn == _N_ROUNDS or (turn > 1 and beats.promise < _SETTLED * before):
                trains.append(beats)
                break
    return Search(kept, parts, white, own, trains)


def _best(trains: list[Beats]) -> list[Beats]:
    enough = (each for each in trains if len(each.samples) >= FEWEST_BEATS)
    return sorted(enough, key=lambda each: -each.promise)[:_N_SEEDS]
