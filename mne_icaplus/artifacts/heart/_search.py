"""Look for trains of beats in all the channels together.

A faint heart is spread over many components. A few beats, even if partly wrong, give
the matched filter in space and time that gathers it, and that gives better beats.
"""

from __future__ import annotations

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from ..._base import Array
from ...recording import (
    Segments,
    band_pass,
    excerpt,
    gram_matrix,
    robust_scale,
    safe_divide,
    smooth,
    whitening_matrices,
    windows_around,
)
from .._evidence import ICASources
from ._beats import FEWEST_BEATS, Beats, find_beats, with_periodicity

QRS_HZ, QRS_SECONDS = (8, 35), 0.06  # an adult's; the time is to each side of the peak
_BANDS_HZ = (6, 13, 24, 45, 80)  # octaves; an infant's narrow QRS reaches the last
_MOST_AXES = 40  # more add more noise to a mean beat than signal
_SEARCHED_SECONDS = 150  # some 150 beats, whose mean has a twelfth of the noise
_BURST_SECONDS = 1.5  # longer than a beat, so that no beat turns itself down
_NULL, _FLOOR = 1e-8, 1e-5  # of the largest power: rounding, and an amplifier's noise
_N_FOLDS, _N_ROUNDS, _N_SEEDS = 4, 4, 3  # more of any found no more hearts
_N_STARTS, _N_STEPS, _SAME_SIGNAL = 14, 12, 0.95  # the last is a correlation
_LOUD = 1.3  # times the usual power of all axes, which a faint beat hardly raises
_SETTLED = 1.03  # a round that gains less than this is the last
_SAME = 0.7  # two trains that share so many of their beats are one
_TALLEST = 4  # in deviations: the most that one peak counts for, as it may be a pop


@dataclass(frozen=True, eq=False)
class Search:
    """An excerpt of a recording, and the trains of beats that it may hold."""

    samples: Array  # of the working copy
    stretches: list[slice]  # within the excerpt
    white: Whitened
    own: list[Beats]  # of each component
    trains: list[Beats]  # found on the scalp
    leads: list[Beats]  # of each ECG channel


def _levelled(white: Array, stretches: Segments, sfreq: float) -> Array:
    """Turn down the moments of a muscle burst or a movement, which would drown the beats."""
    power = smooth(np.sum(white**2, axis=0), stretches, _BURST_SECONDS * sfreq)
    return white * safe_divide(1, np.sqrt(power.clip(np.median(power)))).astype(
        np.float32
    )


class Whitened(NamedTuple):
    """Signals whose background is white in space and in time."""

    signals: Array
    whiteners: dict[tuple[int, int], Array]  # (n_axes, n_channels), for each band

    @classmethod
    def of(cls, data: Array, parts: Segments, sfreq: float) -> Whitened:
        """Whiten each band by itself, as alpha and muscle lie differently, and add them."""
        values, axes = np.linalg.eigh(
            gram_matrix(np.diff(data[:, :: round(sfreq / 50) or 1]))
        )
        axes = axes[:, values >= _NULL * values[-1]][:, -_MOST_AXES:].T.astype(
            np.float32
        )
        data, whiteners = axes @ data, {}
        white = np.zeros_like(data)
        for edges in (edges for edges in pairwise(_BANDS_HZ) if edges[0] < sfreq / 3):
            band = band_pass(data, parts, sfreq, *edges)
            values, turn = np.linalg.eigh(gram_matrix(_levelled(band, parts, sfreq)))
            # The symmetric root keeps the bands' axes alike, so that they can be added.
            root = (
                turn
                * safe_divide(1, np.sqrt(values.clip(0) + _FLOOR * values[-1]))
                @ turn.T
            )
            band = root.astype(np.float32) @ band
            gain = float(safe_divide(1, float(np.median(robust_scale(band)))))
            white += gain * band
            whiteners[edges] = gain * root @ axes
        return cls(
            _levelled(white, parts, sfreq), whiteners or {_BANDS_HZ[:2]: 0 * axes}
        )

    def on_channels(self, samples: Array, parts: Segments, sfreq: float) -> Array:
        """Return the matched filter of some beats, as ``(n_channels, n_lags)``."""
        filters, shapes = matched_filter(
            qrs_windows(self.signals, samples, parts, sfreq)
        )
        template = np.pad(filters.T @ shapes, [(0, 0), (shapes.shape[1],) * 2])
        whole = [slice(0, template.shape[1])]
        return np.sum(
            [
                whitener.T @ band_pass(template, whole, sfreq, *edges)
                for edges, whitener in self.whiteners.items()
            ],
            axis=0,
        )


def qrs_windows(white: Array, samples: Array, parts: Segments, sfreq: float) -> Array:
    """Return ``(n_beats, n_axes, n_lags)``, with any outsize beat scaled down."""
    reach = max(1, round(QRS_SECONDS * sfreq))
    where, inside = windows_around(samples, parts, reach, reach)
    beats = (white[:, where] * inside).transpose(1, 0, 2)
    sizes = np.linalg.norm(beats, axis=(1, 2), keepdims=True)
    return beats * safe_divide(1, np.maximum(sizes, np.median(sizes)))


def matched_filter(windows: Array) -> tuple[Array, Array]:
    """Return the matched filter of ``(n_beats, n_axes, n_lags)`` windows in white noise.

    It is their mean, reduced to two spatial filters and their shapes, because the heart's
    axis turns during a QRS. The two singular values are shrunk by the third, which is noise.
    """
    left, strengths, right = np.linalg.svd(windows.sum(axis=0), full_matrices=False)
    chance = strengths[2:3].sum()
    clear = np.sqrt((strengths[:2] ** 2 - chance**2).clip(0))
    return left[:, :2].T.astype(np.float32), right[:2] * clear[:, None]


def _match(signals: Array, shapes: Array) -> Array:
    size = float(np.linalg.norm(shapes))
    each = map(ndimage.correlate1d, signals, safe_divide(shapes, size))
    return np.sum(list(each), axis=0)


def _refined(white: Array, samples: Array, parts: Segments, sfreq: float) -> Beats:
    """Match each quarter to the beats of the other three, so noise cannot confirm itself."""
    windows, match = qrs_windows(white, samples, parts, sfreq), np.zeros(white.shape[1])
    for first, last in pairwise(np.linspace(0, len(match), _N_FOLDS + 1).astype(int)):
        filters, shapes = matched_filter(windows[(samples < first) | (samples >= last)])
        match[first:last] = _match(filters @ white[:, first:last], shapes)
    return with_periodicity(find_beats(match, parts, sfreq), parts, sfreq)


def _skewed(ica_sources: ICASources, white: Array, whitener: Array) -> Array:
    """Return distinct signals whose peaks have one sign, as a faint heart's have.

    Each is a local maximum of the skewness, by FastICA's fixed-point step. The searches
    start from the heart's field, and from the strongest axes of the data.
    """
    # Discharges and pops would catch every search. A heart as large has a component.
    power = np.einsum("ij,ij->j", white, white)
    power = ndimage.uniform_filter1d(power, round(QRS_SECONDS * ica_sources.sfreq) | 1)
    white = white * safe_divide(_LOUD * np.median(power), power).clip(0, 1)
    sphering = whitening_matrices(gram_matrix(white[:, ::3]), _FLOOR)[0]
    fields = np.ones((whitener.shape[1], 1))  # the reference adds to all channels alike
    for rows in ica_sources.recording.geometry.groups()[:1]:
        own = np.zeros((len(fields), 3))
        own[rows] = ica_sources.recording.geometry.heart_fields(rows)
        own[rows] -= own[rows].mean(axis=0)
        fields = np.c_[fields, own]
    starts = (sphering @ np.c_[whitener @ fields, np.eye(len(white))[:, ::-1]]).T[
        :_N_STARTS
    ]
    starts, white = np.vstack([starts, -starts]), sphering.astype(np.float32) @ white
    scale = np.float32(safe_divide(1, float(white.std()))) if white.size else 0
    for _ in range(_N_STEPS):
        starts = safe_divide(starts, np.linalg.norm(starts, axis=1, keepdims=True))
        is_repeat = np.triu(starts @ starts.T > _SAME_SIGNAL, 1).any(axis=0)
        signals = (scale * starts[~is_repeat].astype(np.float32)) @ white
        # The step for g(y) = y² above zero, whose mean slope is about 0.6.
        starts = (np.square(signals.clip(0, _TALLEST)) - 0.6 * signals) @ white.T
    return signals


def _is_same(first: Array, second: Array, sfreq: float) -> bool:
    """Tell whether two trains mark the same beats, be it at different waves of them."""
    apart = second[abs(first[:, None] - second).argmin(axis=1)] - first
    shared = np.sum(abs(apart - np.median(apart)) < QRS_SECONDS * sfreq)
    return bool(shared > _SAME * max(len(first), len(second)))


def search(ica_sources: ICASources) -> Search:
    """Find every train that could be the heart."""
    recording, sfreq = ica_sources.recording, ica_sources.sfreq
    kept, parts = excerpt(recording.good_segments, round(_SEARCHED_SECONDS * sfreq))
    whitened = Whitened.of(recording.without_line_noise[:, kept], parts, sfreq)
    white, whitener = whitened.signals, [*whitened.whiteners.values()][:2][-1]
    own, leads = (
        [find_beats(row, parts, sfreq) for row in band_pass(x, parts, sfreq, *QRS_HZ)]
        for x in (ica_sources.band(kept), recording.references["ecg"][:, kept])
    )
    skewed = [
        with_periodicity(find_beats(each, parts, sfreq), parts, sfreq)
        for each in _skewed(ica_sources, white, whitener)
    ]
    trains: list[Beats] = []
    for beats in _best(own) + _best(skewed):
        rounds: list[Beats] = []
        for _ in range(_N_ROUNDS):
            beats = _refined(white, beats.samples, parts, sfreq)
            if len(beats.samples) < FEWEST_BEATS:
                break
            rounds.append(beats)
            rivals = [t for t in trains if _is_same(t.samples, beats.samples, sfreq)]
            if any(
                beats.clarity < _SETTLED * t.clarity for t in rivals + rounds[-2:-1]
            ):
                break
        if rounds:  # of the trains on the same beats, the clearest stays
            same = [t for t in trains if _is_same(t.samples, rounds[-1].samples, sfreq)]
            trains = [t for t in trains if all(t is not each for each in same)]
            trains.append(max(same + rounds, key=lambda each: each.clarity))
    return Search(kept, parts, whitened, own, trains, _best(leads))


def _best(trains: list[Beats]) -> list[Beats]:
    enough = (each for each in trains if len(each.samples) >= FEWEST_BEATS)
    return sorted(enough, key=lambda each: -each.promise)[:_N_SEEDS]
