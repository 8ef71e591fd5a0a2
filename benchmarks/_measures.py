"""How much artifact is left, and how much brain signal is lost. Tests use these too."""

from __future__ import annotations

import mne
import numpy as np
from scipy import signal

POSTERIOR = ["O1", "Oz", "O2", "P3", "Pz", "P4"]


def _band(raw: mne.io.BaseRaw, picks: list[str], low: float, high: float) -> np.ndarray:
    return mne.filter.filter_data(raw.get_data(picks), raw.info["sfreq"], low, high)


def blink_peaks(
    raw: mne.io.BaseRaw, picks: tuple[str, ...] = ("Fp1", "Fp2")
) -> np.ndarray:
    """Return the peaks above 75 µV of the frontal channels' 1-10 Hz mean."""
    frontal = _band(raw, list(picks), 1, 10).mean(axis=0)
    return signal.find_peaks(frontal, 75e-6, distance=raw.info["sfreq"] / 2)[0]


def locked_left(
    before: mne.io.BaseRaw,
    after: mne.io.BaseRaw,
    samples: np.ndarray,
    seconds: float = 0.25,
) -> float:
    """Return the RMS of the event-locked average on all EEG, after over before."""
    reach = round(seconds * before.info["sfreq"])
    samples = samples[(samples >= reach) & (samples < before.n_times - reach)]
    around = samples[:, None] + np.arange(-reach, reach + 1)
    sizes = [
        np.linalg.norm(raw.get_data("eeg")[:, around].mean(axis=1))
        for raw in (after, before)
    ]
    return float(sizes[0] / sizes[1])


def line_levels(raw: mne.io.BaseRaw, hertz: float) -> tuple[np.ndarray, float]:
    """Return the mean spectrum within 0.5 Hz of a line, and that from 1 to 3 Hz off."""
    sfreq = raw.info["sfreq"]
    frequencies, power = signal.welch(
        raw.get_data("data"), sfreq, nperseg=round(2 * sfreq)
    )
    power, distance = power.mean(axis=0), abs(frequencies - hertz)
    return power[distance <= 0.5], np.median(power[(distance > 1) & (distance <= 3)])


def line_decibels(raw: mne.io.BaseRaw, hertz: float) -> np.ndarray:
    """Return the spectrum at a line, in dB over its neighbours."""
    return 10 * np.log10(np.divide(*line_levels(raw, hertz)))


def mains_left(
    before: mne.io.BaseRaw, after: mne.io.BaseRaw, hertz: float = 60
) -> float:
    """Return the power above the neighbours, after over before; NaN under 10 dB."""
    if line_decibels(before, hertz).max() < 10:
        return np.nan
    excess = [np.sum(np.subtract(*line_levels(raw, hertz))) for raw in (after, before)]
    return float(abs(excess[0] / excess[1]))


def alpha_lost(before: mne.io.BaseRaw, after: mne.io.BaseRaw) -> float:
    """Return the posterior 8-12 Hz power removed, over the input's, away from blinks."""
    distances = abs(np.arange(before.n_times)[:, None] - blink_peaks(before)).min(
        axis=1
    )
    held, left = (
        _band(raw, POSTERIOR, 8, 12)[:, distances >= before.info["sfreq"] / 2]
        for raw in (before, after)
    )
    return float(np.sum((held - left) ** 2) / np.sum(held**2))


def error_db(truth: mne.io.BaseRaw, cleaned: mne.io.BaseRaw) -> float:
    """Return the power of the error over that of the true signal, type by type."""
    shares = [
        np.var(cleaned.get_data(kind) - truth.get_data(kind))
        / np.var(truth.get_data(kind))
        for kind in truth.get_channel_types(unique=True, only_data_chs=True)
    ]
    return float(10 * np.log10(np.mean(shares)))
