"""Real recordings to learn from, labelled by detectors that know nothing of ours.

Whatever those detectors leave open has no label, and is left out of the fit.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from proving_ground import real

from mne_icaplus.artifacts import Evidence
from mne_icaplus.artifacts.heart._beats import RHYTHMIC, Beats
from mne_icaplus.recording import (
    View,
    directions_of,
    ratio,
    sensor_positions,
    windows_around,
)

from ._fits import fitted

# Towards Fp1, Fp2, F7 and F8, from the centre of the head.
_BESIDE_THE_EYES = np.array(
    [[-0.3, 0.95, 0], [0.3, 0.95, 0], [-0.8, 0.6, -0.1], [0.8, 0.6, -0.1]]
)
_BLINKS, _NO_BLINKS = 0.25, 0.02  # shares of a source's power, locked to judged blinks
_FOLLOWS, _IGNORES = 0.85, 0.35  # correlations with the leads beside the eyes
_LOOKING_LAB = "eegmmidb"  # whose people look to the side of each cue
_EXPERTS_LAB, _EXPERTS_SECONDS = "icu", (20, 30)  # experts labelled the brain's events
_MAIN_SHARE = 0.08  # a source with so much of those seconds' power is part of the event
_SAME_SECONDS, _LATEST_SECONDS = 0.04, 0.1
_UNMISSABLE = 4.5  # in deviations: a tall train without a rhythm is no missed heart


@dataclass
class Judgements:
    """What independent detectors say of one case, in samples of the working copy."""

    view: View
    lab: str
    beats: np.ndarray
    shows_heart: bool
    blinks: np.ndarray
    leads: np.ndarray  # vertical and horizontal, from the whole cap; NaN without one

    def eyes(self, filters: np.ndarray, maps: np.ndarray) -> dict[str, np.ndarray]:
        """Tell which sources are blinks, looks, a brain event, or surely not the eyes."""
        view = self.view
        rows = view.filtered(filters.astype(np.float32) @ view.mains_free, 1, 10)
        energies, locked = np.sum(rows**2, axis=1), np.zeros(len(rows))
        if len(blinks := self.blinks[view.good[self.blinks]]) >= 4:
            reach = round(0.3 * view.sfreq)
            cuts = rows[:, windows_around(blinks, view.stretches, reach, reach)[0]]
            shared = np.sum(cuts[:, ::2].mean(1) * cuts[:, 1::2].mean(1), axis=1)
            locked = ratio(shared * len(blinks), energies)
        leads = view.filtered(self.leads, 1, 10)
        likeness = abs(leads @ rows.T) / np.sqrt(
            np.outer(np.sum(leads**2, 1), energies)
        )
        span = slice(*(round(each * view.sfreq) for each in _EXPERTS_SECONDS))
        held = np.sum(rows[:, span] ** 2, axis=1) * np.sum(maps**2, axis=0)
        is_event = (held > _MAIN_SHARE * held.sum()) & (self.lab == _EXPERTS_LAB)
        return {
            "blinks": locked > _BLINKS,
            "looks": (likeness[1] > _FOLLOWS) & (self.lab == _LOOKING_LAB),
            "event": is_event,
            "other": (locked < _NO_BLINKS) & (likeness.max(axis=0) < _IGNORES),
        }

    def is_heart(self, samples: np.ndarray, beats: Beats) -> float:
        """Return 1 for a train on the judged beats, 0 for another, and NaN if unknown."""
        if not len(self.beats):
            is_missable = beats.height < _UNMISSABLE or beats.regularity >= RHYTHMIC
            return np.nan if is_missable else 0.0
        delays = np.linspace(-_LATEST_SECONDS, _LATEST_SECONDS, 11)[:, None]
        first, last = (
            np.searchsorted(self.beats, samples + (delays + k) * self.view.sfreq)
            for k in (-_SAME_SECONDS, _SAME_SECONDS)
        )
        share = np.mean(last > first, axis=1).max()
        if share > 0.45:
            return 1.0 if self.shows_heart else np.nan
        return 0.0 if share < 0.3 else np.nan


def _leads(case: real.RealCase, seconds: np.ndarray) -> np.ndarray:
    raw = case.source.load().pick("eeg")
    cosines = directions_of(sensor_positions(raw.info)) @ _BESIDE_THE_EYES.T
    if not cosines.max(axis=0).min() > 0.9:
        return np.full((2, len(seconds)), np.nan)
    data = raw.get_data(stop=min(raw.n_times, int(seconds[-1] * raw.info["sfreq"]) + 2))
    left, right, far_left, far_right = data[cosines.argmax(axis=0)]
    leads = (left + right) / 2 - np.median(data, axis=0), far_left - far_right
    return np.array([np.interp(seconds, raw.times[: len(x)], x) for x in leads])


def recorded(case: real.RealCase) -> tuple[Evidence, Judgements]:
    """Load and fit one case."""
    loaded = case.load()
    evidence = fitted(loaded.inst)
    view, last = evidence.view, len(evidence.good) - 1
    beats, blinks = (
        np.round(times * view.sfreq).astype(int).clip(0, last)
        for times in (loaded.judged.beats, loaded.judged.blinks)
    )
    leads = _leads(case, np.arange(last + 1) / view.sfreq)
    shows_heart = "ecg" in loaded.scorer.locked
    return evidence, Judgements(view, case.lab, beats, shows_heart, blinks, leads)
