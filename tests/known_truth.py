"""Clean EEG with other people's real blinks and ECG added, and simulated line noise."""

from __future__ import annotations

import mne
import numpy as np
from proving_ground.outcomes import blink_peaks
from scipy import signal

from mne_icaplus import datasets
from mne_icaplus.datasets._waveforms import line_noise

# The subjects that give the background, the blinks and the ECG, and the line frequency.
# The ECG channel of subject 13 shows no beats, so it is not used.
CASES = ((0, 1, 11, 50), (5, 3, 0, 60), (13, 6, 5, 60))
_SECONDS, _SFREQ = 120, 250
_NEW_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}


def _prepared(raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    raw.crop(0, _SECONDS, include_tmax=False).resample(_SFREQ)
    return raw.filter(1, 100, picks="all")


def _blinks(subject: int, names: list[str]) -> np.ndarray:
    """Cut out the blinks, and keep two principal components: the rest is brain activity."""
    donor = _prepared(datasets.load_eegmmidb(subject)).filter(None, 15)
    marks = np.zeros(donor.n_times)
    marks[blink_peaks(donor)] = 1
    gate = np.convolve(marks, signal.windows.tukey(round(1.4 * _SFREQ)), "same").clip(
        0, 1
    )
    cut = donor.get_data([_NEW_NAMES.get(name, name) for name in names]) * gate
    patterns = np.linalg.svd(cut - cut.mean(axis=0), full_matrices=False)[0][:, :2]
    return patterns @ patterns.T @ cut


def contaminated(
    case: tuple[int, int, int, int],
) -> tuple[mne.io.BaseRaw, mne.io.BaseRaw]:
    """Return the recording with its artifacts and without, both average-referenced."""
    background, blinker, heart, hertz = case
    truth = _prepared(datasets.load_eegmat(background)).pick("eeg").set_eeg_reference()
    rng = np.random.default_rng(background)
    ecg = _prepared(datasets.load_eegmat(heart)).get_data("ecg")[0]
    dipolar = np.array([each["loc"][:3] for each in truth.info["chs"]]) @ [1, 0.4, 0.3]
    dipolar -= dipolar.mean()
    added = (
        _blinks(blinker, truth.ch_names)
        + 30e-6
        * np.outer(dipolar / abs(dipolar).max(), ecg / np.percentile(abs(ecg), 99.8))
        + 15e-6 * line_noise(rng, truth.times, hertz, len(dipolar))
    )
    return mne.io.RawArray(
        truth.get_data() + added - added.mean(axis=0), truth.info
    ), truth
