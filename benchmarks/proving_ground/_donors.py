"""The real parts of a trial: background EEG, blinks, heartbeats and EMG of donors."""

from __future__ import annotations

from dataclasses import dataclass
from fractions import Fraction
from functools import cache

import mne
import numpy as np
from scipy import ndimage, signal

from mne_icaplus import datasets

from ._conditions import WITHOUT_BEATS

EEGMAT_HZ, EMG_HZ = 500, 1000
_NEW_NAMES = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}


def resampled(data: np.ndarray, old: float, new: float) -> np.ndarray:
    """Change the rate along the last axis."""
    ratio = Fraction(new / old).limit_denominator(1000)
    return signal.resample_poly(
        data, *ratio.as_integer_ratio(), axis=-1, padtype="line"
    )


def _bandpass(
    data: np.ndarray, sfreq: float, low: float | None, high: float | None
) -> np.ndarray:
    return mne.filter.filter_data(data, sfreq, low, high, verbose="error")


def _around(peaks: np.ndarray, offsets: np.ndarray, n_times: int) -> np.ndarray:
    """Return the (n_peaks, n_offsets) samples around the peaks that are far from the ends."""
    inside = (peaks + offsets[0] >= 0) & (peaks + offsets[-1] < n_times)
    return peaks[inside, None] + offsets


def _nearest_median(windows: np.ndarray, share: float) -> np.ndarray:
    """Return the indices of the windows that correlate best with their median."""
    correlations = np.corrcoef(np.median(windows, axis=0), windows)[0, 1:]
    return np.flatnonzero(correlations >= np.quantile(correlations, 1 - share))


def _denoised(windows: np.ndarray, rank: int) -> np.ndarray:
    """Keep the windows' first principal components; the rest is the donor's noise."""
    shapes = np.linalg.svd(windows, full_matrices=False)[2][:rank]
    return windows @ shapes.T @ shapes


def _r_peaks(ecg: np.ndarray) -> np.ndarray:
    qrs = _bandpass(ecg, EEGMAT_HZ, 8, 35)
    qrs *= np.sign(np.sum(np.quantile(qrs, [0.005, 0.995])))
    height = 0.5 * np.quantile(qrs, 0.99)
    return signal.find_peaks(qrs, height, distance=0.42 * EEGMAT_HZ)[0]


@cache
def background(person: int) -> dict[str, np.ndarray]:
    """Return an eegmat person's EEG in µV by site, less that person's own heartbeat."""
    raw = datasets.load_eegmat(person)
    data = 1e6 * raw.get_data(["eeg", "misc"])
    if person not in WITHOUT_BEATS:
        offsets = np.arange(-100, 200)
        beats = _around(_r_peaks(raw.get_data("ecg")[0]), offsets, raw.n_times)
        locked = data[:, beats].mean(axis=1) * signal.windows.tukey(len(offsets), 0.3)
        for samples in beats:
            data[:, samples] -= locked
    *scalp, ears = data.astype(np.float32)
    names = [_NEW_NAMES.get(name, name) for name in raw.ch_names[: len(scalp)]]
    return dict(zip(names, scalp, strict=True)) | {"A1": -ears / 2, "A2": ears / 2}


@dataclass(frozen=True)
class Beats:
    """A person's heartbeats, each with an R peak near 1 at time 0."""

    times: np.ndarray
    shapes: np.ndarray  # (n_beats, n_times)
    intervals: np.ndarray


@cache
def beats(person: int) -> Beats:
    """Cut the beats out of an eegmat person's ECG."""
    ecg = datasets.load_eegmat(person).get_data("ecg")[0]
    peaks = _r_peaks(ecg)
    gaps = np.diff(peaks)
    median_gap = np.median(gaps)
    offsets = np.arange(-round(0.3 * median_gap), round(0.7 * median_gap))
    windows = ecg[_around(peaks, offsets, len(ecg))]
    windows -= np.linspace(
        windows[:, :10].mean(1), windows[:, -10:].mean(1), len(offsets)
    ).T
    shapes = _denoised(windows[_nearest_median(windows, 0.7)], 3)
    shapes *= signal.windows.tukey(len(offsets), 0.1) / shapes[:, offsets == 0].mean()
    intervals = gaps[abs(gaps / median_gap - 1) < 0.3] / EEGMAT_HZ
    return Beats(offsets / EEGMAT_HZ, shapes, intervals)


@dataclass(frozen=True)
class Blinks:
    """A person's blinks, each with a peak near 1 at time 0, and two topographies."""

    times: np.ndarray
    shapes: np.ndarray  # (n_blinks, n_times)
    second_shape: np.ndarray  # the second topography's time course in the mean blink
    names: list[str]
    maps: np.ndarray  # (n_names, 2)


@cache
def blinks(person: int) -> Blinks:
    """Cut the blinks out of an eegmmidb person's run.

    The donor's EEG is averaged out of the topographies, and kept out of the shapes by a
    spatial filter and by their low rank.
    """
    raw = datasets.load_eegmmidb(person)
    sfreq = raw.info["sfreq"]
    data = _bandpass(raw.get_data(), sfreq, None, 20)
    front = data[[raw.ch_names.index(name) for name in ("Fp1", "Fp2")]].mean(axis=0)
    peaks = signal.find_peaks(
        _bandpass(front, sfreq, 1, 10), 75e-6, distance=sfreq / 2
    )[0]
    offsets = np.arange(-round(0.35 * sfreq), round(sfreq))
    samples = _around(peaks, offsets, raw.n_times)
    samples = samples[_nearest_median(front[samples], 0.6)]
    windows = (data - data.mean(axis=0))[:, samples]
    windows -= windows[..., : round(0.12 * sfreq)].mean(axis=-1, keepdims=True)
    windows *= signal.windows.tukey(len(offsets), 0.3)
    maps, _, _ = np.linalg.svd(windows.mean(axis=1), full_matrices=False)
    maps = maps[:, :2]
    rest = np.cov(
        (windows - windows.mean(axis=1, keepdims=True)).reshape(len(windows), -1)
    )
    rest += 0.1 * np.trace(rest) / len(rest) * np.eye(len(rest))
    weights = np.linalg.solve(rest, maps[:, 0])
    shapes = _denoised(np.tensordot(weights / (weights @ maps[:, 0]), windows, 1), 3)
    peak = shapes[:, offsets == 0].mean()
    second = maps[:, 1] @ windows.mean(axis=1)
    return Blinks(
        offsets / sfreq,
        shapes / peak,
        second / peak,
        raw.ch_names,
        maps * np.sign(peak),
    )


@cache
def emg(person: int) -> np.ndarray:
    """Return 40 steady pieces of a person's EMG, without line noise or movement."""
    gestures = [datasets.load_emg(person, gesture) for gesture in (2, 4, 7, 8)]
    pieces = _bandpass(
        np.vstack([each[:, -3500:] for each in gestures]), EMG_HZ, 20, None
    )
    spectra = np.fft.rfft(pieces * signal.windows.tukey(pieces.shape[1], 0.05))
    ceiling = 2.5 * ndimage.median_filter(abs(spectra), (1, 61))
    pieces = np.fft.irfft(spectra * np.minimum(1, ceiling / abs(spectra)))[:, 100:-100]
    return pieces / np.sqrt(ndimage.uniform_filter1d(pieces**2, EMG_HZ // 2))
