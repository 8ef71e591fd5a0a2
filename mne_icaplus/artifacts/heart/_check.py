"""Look in the output for a steady train of QRS-shaped beats, whatever the classifier said."""

from __future__ import annotations

import numpy as np

from ..._base import Array
from ...recording import excerpt, kurtosis
from .._aftermath import Aftermath, Doubt
from ._beats import FEWEST_BEATS, find_beats
from ._features import suspect_beats

_N_SUSPECTS, _SECONDS = 3, 120  # the output's spikiest components, and how much of them
_SUSPECT = 0.1  # a probability that is worth a look, however unsteady the beats
_STEADY, _STEADY_SHARE = 0.15, 0.6  # the change between intervals, and in how many
_BEAT_SECONDS, _QRS_SECONDS, _QRS_SHARE = 0.2, 0.06, 0.7  # most power is near the peak
_MUCH_LEFT = 0.3  # of the beat's size above 5 Hz
_LARGE = 0.4  # times the background: a smaller beat hardly shows even in an average


def _trains(result: Aftermath) -> list[tuple[Array, float]]:
    """Return the classifier's likeliest train with its probability, and the output's own."""
    view, (times, _, probability) = result.after, result.evidence.once(suspect_beats)
    samples, stretches = excerpt(view.stretches, round(_SECONDS * view.sfreq))
    sources = result.evidence.unmix(result.channels[:, samples])
    qrs = view.filtered(sources, 8, 35, stretches)
    own = (
        (samples[find_beats(qrs[row], stretches, view.sfreq).samples], 0.0)
        for row in np.argsort(-kurtosis(qrs))[:_N_SUSPECTS]
    )
    peaks = times.round().astype(int).clip(0, len(view.good) - 1)
    return [(peaks[view.good[peaks]], probability), *own]


def check(result: Aftermath) -> list[Doubt]:
    """Tell of a heart, or what may be one, that is left."""
    sfreq, doubts = result.after.sfreq, []
    remedy = result.remedy(
        "ecg", "look at them, and flag their component only if they are no discharges"
    )
    for peaks, probability in _trains(result):
        if len(peaks) < FEWEST_BEATS:
            continue
        locked, intervals = result.locked(peaks, _BEAT_SECONDS, 5), np.diff(peaks)
        is_steady = (
            np.mean(abs(np.diff(intervals)) < _STEADY * intervals[1:]) > _STEADY_SHARE
        )
        lags = np.linspace(-_BEAT_SECONDS, _BEAT_SECONDS, len(locked.shape))
        is_brief = np.sum(locked.shape[abs(lags) < _QRS_SECONDS] ** 2) > _QRS_SHARE
        if locked.left > _MUCH_LEFT and (
            probability > _SUSPECT or (is_steady and is_brief)
        ):
            sentence = (
                f"Beats of {locked.words}, at {60 * sfreq / np.median(intervals):.0f} a "
                f"minute, may be the heart, and {min(locked.left, 1):.0%} of their size is "
                f"still there; {remedy}."
            )
            doubts.append(Doubt("ecg", sentence, locked.peak, locked.peak > _LARGE))
    return doubts
