"""Real recordings to learn from, labelled by detectors that know nothing of ours.

Whatever those detectors leave open has no label, and is left out of the fit.
"""

from __future__ import annotations

from dataclasses import dataclass

import mne
import numpy as np
from proving_ground import real

from mne_icaplus.artifacts import ICASources
from mne_icaplus.artifacts.eyes._features import Candidate
from mne_icaplus.artifacts.heart._beats import RHYTHMIC, Beats
from mne_icaplus.recording import (
    Recording,
    directions_of,
    robust_scale,
    safe_divide,
    sensor_positions,
)

from ._fits import fitted

# Towards Fp1, Fp2, F7 and F8, from the centre of the head.
_BESIDE_THE_EYES = np.array(
    [[-0.3, 0.95, 0], [0.3, 0.95, 0], [-0.8, 0.6, -0.1], [0.8, 0.6, -0.1]]
)
# A source is the blinks if they stand so many deviations high in it, and nearly as high as
# in any other. One that shows them less clearly has no label.
_BLINKS, _CLEAREST = 2.5, 0.75
_NEWBORN_LAB, _POSTERIOR_LAB = "neonates", "ssvep"  # in which nothing large is the eyes
_FOLLOWS, _IGNORES = 0.85, 0.35  # correlations with the leads beside the eyes
_LOOKING_LAB = "eegmmidb"  # whose people look to the side of each cue
_EXPERTS_LAB, _EXPERTS_SECONDS = "icu", (20, 30)  # experts labelled the brain's events
_MAIN_SHARE = 0.08  # a source with so much of those seconds' power is part of the event
_SAME_SECONDS, _QRS_SECONDS, _LATEST_SECONDS = 0.04, 0.1, 0.4
_HEADSET = ("t7 t3", "f3", "cz fz", "fpz fp1", "f4", "t8 t4")
_UNMISSABLE = 4.5  # in deviations: a tall train without a rhythm is no missed heart


@dataclass
class Judgements:
    """What independent detectors say of one case, in samples of the working copy."""

    recording: Recording
    lab: str
    beats: np.ndarray
    shows_heart: bool
    blinks: np.ndarray
    leads: np.ndarray  # vertical and horizontal, from the whole cap; NaN without one

    def eyes(self, candidates: list[Candidate]) -> dict[str, np.ndarray]:
        """Tell which are blinks, eye movements, a brain event, or surely not the eyes."""
        recording = self.recording
        filters = np.array([each.spatial_filter for each in candidates], np.float32)
        rows = recording.filtered(filters @ recording.without_line_noise, 1, 10)
        energies, heights = np.sum(rows**2, axis=1), np.zeros(len(rows))
        if len(blinks := self.blinks[recording.good[self.blinks]]) >= 3:
            heights = abs(np.median(rows[:, blinks], axis=1))
            heights = safe_divide(heights, robust_scale(rows, recording.good))
        leads = recording.filtered(self.leads, 1, 10)
        likeness = abs(leads @ rows.T) / np.sqrt(
            np.outer(np.sum(leads**2, 1), energies)
        )
        at_peaks = np.array(
            [
                np.average(leads[0, x.peaks.samples], weights=x.weights)
                for x in candidates
            ]
        )
        is_other = (likeness.max(axis=0) < _IGNORES) & (heights < 1)
        is_other &= abs(at_peaks) < 2 * robust_scale(leads[0], recording.good)
        span = slice(*(round(each * recording.sfreq) for each in _EXPERTS_SECONDS))
        maps = np.array([each.source_map for each in candidates])
        held = np.sum(rows[:, span] ** 2, axis=1) * np.sum(maps**2, axis=1)
        total = np.sum(
            recording.filtered(recording.without_line_noise, 1, 10)[:, span] ** 2
        )
        is_event = (held > _MAIN_SHARE * total) & (self.lab == _EXPERTS_LAB)
        return {
            "blinks": heights > max(_BLINKS, _CLEAREST * heights.max()),
            "eye movements": (likeness[1] > _FOLLOWS) & (self.lab == _LOOKING_LAB),
            "brain": is_event | (self.lab == _NEWBORN_LAB),
            "other": is_other | (self.lab == _POSTERIOR_LAB),
        }

    def is_heart(self, samples: np.ndarray, beats: Beats) -> float:
        """Return 1 for a train on the judged beats, 0 for another, and NaN if unknown."""
        if not len(self.beats):
            is_missable = beats.height < _UNMISSABLE or beats.regularity >= RHYTHMIC
            return np.nan if is_missable else 0.0
        delays = np.linspace(-_LATEST_SECONDS, _LATEST_SECONDS, 41)[:, None]
        first, last = (
            np.searchsorted(self.beats, samples + (delays + k) * self.recording.sfreq)
            for k in (-_SAME_SECONDS, _SAME_SECONDS)
        )
        shares = np.mean(last > first, axis=1)
        if shares[abs(delays[:, 0]) <= _QRS_SECONDS].max() > 0.45:
            return 1.0 if self.shows_heart else np.nan
        return 0.0 if shares.max() < 0.33 else np.nan  # the rest may be a pulse


def _leads(case: real.RealCase, seconds: np.ndarray) -> np.ndarray:
    raw = case.source.load().pick("eeg")
    cosines = directions_of(sensor_positions(raw.info)) @ _BESIDE_THE_EYES.T
    if not cosines.max(axis=0).min() > 0.95:
        return np.full((2, len(seconds)), np.nan)
    data = raw.get_data(stop=min(raw.n_times, int(seconds[-1] * raw.info["sfreq"]) + 2))
    left, right, far_left, far_right = data[cosines.argmax(axis=0)]
    leads = (left + right) / 2 - np.median(data, axis=0), far_left - far_right
    return np.array([np.interp(seconds, raw.times[: len(x)], x) for x in leads])


def _few_epochs(raw: mne.io.BaseRaw, start: int) -> mne.BaseEpochs:
    """Keep ten epochs of six electrodes, as a lab with a small headset would have."""
    names = {name.lower(): name for name in raw.ch_names}
    sites = [next(names[n] for n in each.split() if n in names) for each in _HEADSET]
    raw = raw.copy().pick(sites).set_eeg_reference().crop(start, start + 30)
    return mne.make_fixed_length_epochs(
        raw, 3, preload=True, reject_by_annotation=False
    )


def recorded(
    case: real.RealCase, start: int | None = None
) -> tuple[ICASources, Judgements]:
    """Load and fit one case, or only a few epochs of it from a time in seconds."""
    loaded, shift = case.load(), start or 0
    ica_sources = fitted(
        loaded.inst if start is None else _few_epochs(loaded.inst, start)
    )
    recording, count = ica_sources.recording, len(ica_sources.good)
    beats, blinks = (
        samples[(samples >= 0) & (samples < count)]
        for times in (loaded.judged.beats, loaded.judged.blinks)
        for samples in [np.round((times - shift) * recording.sfreq).astype(int)]
    )
    leads = _leads(case, shift + np.arange(count) / recording.sfreq)
    shows_heart = "ecg" in loaded.scorer.locked and start is None
    return ica_sources, Judgements(
        recording, case.lab, beats, shows_heart, blinks, leads
    )
