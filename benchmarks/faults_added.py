"""Simulated faults, added to real recordings. The tests use them too."""

from __future__ import annotations

import mne
import numpy as np
from scipy import signal

ELECTRODE_FAULTS = ("loose", "hissing", "popping", "dead", "failing")
MOVEMENTS = ("scattered", "few sources", "smooth")


def _noise(rng, shape, sfreq, band):
    """Return noise of unit RMS in a band."""
    sections = signal.butter(2, band, "bandpass", fs=sfreq, output="sos")
    noise = signal.sosfilt(sections, rng.standard_normal(shape))
    return noise / noise.std(axis=-1, keepdims=True)


def break_electrode(raw: mne.io.BaseRaw, name: str, kind: str, rng) -> None:
    """Give one channel a fault, in place. The amplitudes are drawn, and are in µV."""
    sfreq, n_times = raw.info["sfreq"], raw.n_times
    added = np.zeros(n_times)
    if kind == "loose":
        added = rng.uniform(100, 300) * _noise(rng, n_times, sfreq, (0.2, 4))
    elif kind == "hissing":
        added = rng.uniform(40, 100) * rng.standard_normal(n_times)
    elif kind == "popping":
        for at in rng.integers(n_times, size=max(3, round(n_times / sfreq / 6))):
            tail = np.exp(-np.arange(n_times - at) / sfreq / rng.uniform(0.1, 0.5))
            added[at:] += rng.choice([-1, 1]) * rng.uniform(150, 600) * tail
    elif kind == "failing":  # for the last third
        added = rng.uniform(100, 300) * _noise(rng, n_times, sfreq, (0.3, 20))
        added[: 2 * n_times // 3] = 0
    elif kind == "dead":
        added = rng.choice([0, 0.5]) * rng.standard_normal(n_times)
    else:
        raise ValueError(f"kind must be one of {ELECTRODE_FAULTS}, not {kind!r}.")
    raw.apply_function(lambda own: own * (kind != "dead") + 1e-6 * added, picks=[name])


def break_electrodes(raw: mne.io.BaseRaw, kinds, rng, spared=()) -> dict[str, str]:
    """Give each fault to a random EEG channel, and return the kinds by name."""
    names = [raw.ch_names[pick] for pick in mne.pick_types(raw.info, eeg=True)]
    chosen = rng.choice(
        [n for n in names if n not in spared], len(kinds), replace=False
    )
    broken = dict(zip(chosen.tolist(), kinds, strict=True))
    for name, kind in broken.items():
        break_electrode(raw, name, kind, rng)
    return broken


def _maps(raw, rng, count, is_smooth):
    """Return ``(n_eeg, count)`` of unit RMS: random, or a slope across the head."""
    picks = mne.pick_types(raw.info, eeg=True)
    maps = rng.standard_normal((len(picks), count))
    if is_smooth:
        places = np.nan_to_num([raw.info["chs"][pick]["loc"][:3] for pick in picks])
        slopes = (places - places.mean(axis=0)) @ rng.standard_normal((3, count))
        maps = (
            0.2 * maps + slopes / max(slopes.std(), 1e-9) + rng.standard_normal(count)
        )
    return maps / np.sqrt(np.mean(maps**2))


def _add(raw, added):
    raw.apply_function(lambda own: own + 1e-6 * added, picks="eeg", channel_wise=False)


def add_movements(
    raw: mne.io.BaseRaw, kind: str, rng, count=3, seconds=3.0
) -> np.ndarray:
    """Add movements of 200 to 600 µV RMS, in place, and return which samples they cover."""
    sfreq, n_eeg = raw.info["sfreq"], len(mne.pick_types(raw.info, eeg=True))
    length, inside = round(seconds * sfreq), np.zeros(raw.n_times, bool)
    added, sources = np.zeros((n_eeg, raw.n_times)), n_eeg if kind == "scattered" else 3
    for part in range(count):
        at = int((part + rng.uniform(0.2, 0.7)) * (raw.n_times - length) / count)
        courses = _noise(rng, (sources, length), sfreq, (0.5, 6)) / np.sqrt(sources)
        courses *= rng.uniform(200, 600) * signal.windows.tukey(length, 0.4)
        added[:, at : at + length] += (
            _maps(raw, rng, sources, kind == "smooth") @ courses
        )
        inside[at : at + length] = True
    _add(raw, added)
    return inside


def add_pulses(raw: mne.io.BaseRaw, rng, is_smooth=False) -> np.ndarray:
    """Add pulses of 3 mV every 2 to 3 s, and return where they are above 10 µV."""
    sfreq, course = raw.info["sfreq"], np.zeros(raw.n_times)
    onsets = np.cumsum(rng.uniform(2, 3, round(raw.times[-1]))) * sfreq
    course[onsets[onsets < raw.n_times].astype(int)] = 3000
    decay = np.exp(-1 / sfreq / rng.uniform(0.01, 0.05))
    course = signal.lfilter([1], [1, -decay], course)
    _add(raw, _maps(raw, rng, 1, is_smooth) * course)
    return course > 10
