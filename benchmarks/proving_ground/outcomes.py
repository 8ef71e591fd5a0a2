"""What a cleaning did to a real recording, whose truth is not known."""

from __future__ import annotations

import mne
import numpy as np
from scipy import signal

POSTERIOR = ["O1", "Oz", "O2", "P3", "Pz", "P4"]


def _bandpass(
    raw: mne.io.BaseRaw, picks: str | list[str], low: float, high: float
) -> np.ndarray:
    return mne.filter.filter_data(raw.get_data(picks), raw.info["sfreq"], low, high)


def blink_peaks(
    raw: mne.io.BaseRaw, picks: tuple[str, ...] = ("Fp1", "Fp2")
) -> np.ndarray:
    """Return the peaks above 75 µV of the frontal channels' 1-10 Hz mean."""
    frontal = _bandpass(raw, list(picks), 1, 10).mean(axis=0)
    return signal.find_peaks(frontal, 75e-6, distance=raw.info["sfreq"] / 2)[0]


def _windows(raw: mne.io.BaseRaw, samples: np.ndarray, seconds: float) -> np.ndarray:
    """Return the (n_eeg, n_events, n_times) around the events that are far from the ends."""
    half_width = round(seconds * raw.info["sfreq"])
    samples = samples[(samples >= half_width) & (samples < raw.n_times - half_width)]
    return raw.get_data("eeg")[
        :, samples[:, None] + np.arange(-half_width, half_width + 1)
    ]


def locked_left(
    before: mne.io.BaseRaw,
    after: mne.io.BaseRaw,
    samples: np.ndarray,
    seconds: float = 0.25,
) -> float:
    """Return the RMS of the event-locked average on all EEG, after over before."""
    sizes = [
        np.linalg.norm(_windows(raw, samples, seconds).mean(axis=1))
        for raw in (after, before)
    ]
    return float(sizes[0] / sizes[1])


def blink_left(before: mne.io.BaseRaw, after: mne.io.BaseRaw) -> float:
    """Return the root of the summed products between different blinks, after over before.

    The EEG under one blink is unrelated to that under another, so it sets no floor.
    """
    peaks, sums = blink_peaks(before), []
    for raw in (after, before):
        windows = _windows(raw, peaks, 0.25)
        sums.append(np.sum(windows.sum(axis=1) ** 2) - np.sum(windows**2))
    return float(np.sqrt(max(sums[0], 0) / sums[1]))


def _spectrum(raw: mne.io.BaseRaw) -> tuple[np.ndarray, np.ndarray]:
    sfreq = raw.info["sfreq"]
    frequencies, power = signal.welch(
        raw.get_data("data"), sfreq, nperseg=round(2 * sfreq)
    )
    return frequencies, power.mean(axis=0)


def line_levels(raw: mne.io.BaseRaw, hertz: float) -> tuple[np.ndarray, float]:
    """Return the mean spectrum within 0.5 Hz of a line, and that from 1 to 3 Hz off."""
    frequencies, power = _spectrum(raw)
    distance = abs(frequencies - hertz)
    return power[distance <= 0.5], np.median(power[(distance > 1) & (distance <= 3)])


def line_decibels(raw: mne.io.BaseRaw, hertz: float) -> np.ndarray:
    """Return the spectrum at a line, in dB over its neighbours."""
    return 10 * np.log10(np.divide(*line_levels(raw, hertz)))


def mains_left(
    before: mne.io.BaseRaw,
    after: mne.io.BaseRaw,
    hertz: float = 60,
    least_db: float = 10,
) -> float:
    """Return the power above the neighbours, after over before; NaN for a weak line."""
    if line_decibels(before, hertz).max() < least_db:
        return np.nan
    excess = [np.sum(np.subtract(*line_levels(raw, hertz))) for raw in (after, before)]
    return float(abs(excess[0] / excess[1]))


def alpha_lost(before: mne.io.BaseRaw, after: mne.io.BaseRaw) -> float:
    """Return the posterior 8-12 Hz power removed, over the input's, away from blinks.

    The ends do not count either: there a filter's padding turns line noise into alpha.
    """
    avoided = np.r_[0, blink_peaks(before), before.n_times]
    distances = abs(np.arange(before.n_times)[:, None] - avoided).min(axis=1)
    given, left = (
        _bandpass(raw, POSTERIOR, 8, 12)[:, distances >= before.info["sfreq"] / 2]
        for raw in (before, after)
    )
    return float(np.sum((given - left) ** 2) / np.sum(given**2))


def share_kept(response: np.ndarray, after: np.ndarray) -> float:
    """Return the least-squares weight of a response in what became of it."""
    return float(np.vdot(response, after).real / np.vdot(response, response).real)


def gaze_microvolts(raw: mne.io.BaseRaw) -> float:
    """Return F8 minus F7, cue T2 minus cue T1, from 0.3 to 1 s after the cue."""
    epochs = mne.Epochs(raw, None, ["T1", "T2"], -0.2, 1, picks="eeg", verbose="error")
    averages = [epochs[cue].average() for cue in ("T2", "T1")]
    right, left = mne.combine_evoked(averages, [1, -1]).crop(0.3).get_data(["F8", "F7"])
    return float(1e6 * np.mean(right - left))


def labelled_changed(before: mne.io.BaseRaw, after: mne.io.BaseRaw) -> float:
    """Return the 1-20 Hz power of the change over the input's, in the first annotation."""
    mark = before.annotations[0]
    span = slice(
        *before.time_as_index([mark["onset"], mark["onset"] + mark["duration"]])
    )
    given, left = (_bandpass(raw, "eeg", 1, 20)[:, span] for raw in (before, after))
    return float(np.sum((given - left) ** 2) / np.sum(given**2))
