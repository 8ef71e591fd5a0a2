"""The times of heartbeats and blinks, from detectors that share no code with the package.

These times are model-labelled. They are found once, in the recording as published,
with all its channels, and every variant of it inherits them.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator

import mne
import numpy as np
from scipy import ndimage, signal, stats

#: The QRS complex has its power here, and the heart's target is stated for this band.
HEART_HZ = (5, 40)
BLINK_HZ = (1, 20)
#: Half the length of the window around a beat, and around a blink, in seconds.
BEAT_HALF_WIDTH, BLINK_HALF_WIDTH = 0.1, 0.25


def bandpass(rows: np.ndarray, sfreq: float, hertz: tuple[float, float]) -> np.ndarray:
    """Band-pass the last axis, with no delay."""
    edges = hertz[0], min(hertz[1], 0.45 * sfreq)
    return signal.sosfiltfilt(
        signal.butter(3, edges, "bandpass", fs=sfreq, output="sos"), rows
    )


def robust_std(rows: np.ndarray) -> np.ndarray:
    """Return the standard deviation along the last axis, from the median deviation."""
    step = max(1, rows.shape[-1] // 5000)
    return stats.median_abs_deviation(rows[..., ::step], axis=-1, scale="normal")


def inside_recording(samples: np.ndarray, half_width: int, n_times: int) -> np.ndarray:
    """Keep the events whose window lies inside the recording."""
    return samples[(samples >= half_width) & (samples < n_times - half_width)]


def windows_around(
    rows: np.ndarray, samples: np.ndarray, half_width: int
) -> np.ndarray:
    """Return the (n_events, n_rows, 2 * half_width + 1) windows around some samples."""
    return rows[:, samples[:, None] + np.arange(-half_width, half_width + 1)].transpose(
        1, 0, 2
    )


_SHORTEST_BEAT, _LONGEST_BEAT = 0.28, 1.6  # seconds: 214 and 38 a minute
#: An interval is regular within this share of the median of the nine around it.
_JITTER = 0.06
#: Once a heartbeat is accepted, a beat counts if an interval beside it is within this.
_MAX_JITTER = 0.2
#: Regular intervals cover this much of a recording with a heart. Peaks of EEG reach 0.25.
_MIN_COVERAGE = 0.33
_QRS_HZ = (8, 45)  # above slow waves and alpha, where a QRS stands out most
_FILTER_ROWS, _FILTER_DELAYS, _ROUNDS = 10, 6, 6
_PEAK_SDS = 2.3
_MAX_COMPONENTS, _MAX_SAMPLES = 40, 20_000
_BLINK_VOLTS, _BLINK_SDS, _BLINK_CORRELATION, _MIN_BLINKS = 50e-6, 4, 0.8, 4


def _is_regular(
    samples: np.ndarray, sfreq: float, jitter: float = _JITTER
) -> np.ndarray:
    """Tell for each interval whether a heart could have made it."""
    gaps = np.diff(samples) / sfreq
    median = ndimage.median_filter(gaps, 9, mode="mirror")
    return (abs(gaps / median - 1) < jitter) & (gaps < _LONGEST_BEAT)


def _coverage(samples: np.ndarray, sfreq: float, n_times: int) -> float:
    if len(samples) < 10:
        return 0.0
    return float(np.diff(samples)[_is_regular(samples, sfreq)].sum() / n_times)


def _peaks(trace: np.ndarray, sfreq: float) -> np.ndarray:
    """Return the peaks that stand out, and are over half as high as the median beat."""
    found, more = signal.find_peaks(
        trace, _PEAK_SDS * robust_std(trace), distance=_SHORTEST_BEAT * sfreq
    )
    heights = more["peak_heights"]
    # Even the slowest heart makes this many beats, so their median is a beat's height.
    highest = np.sort(heights)[-round(len(trace) / sfreq / _LONGEST_BEAT) :]
    found = found[heights > 0.55 * np.median(highest)] if len(found) else found
    return inside_recording(found, round(BEAT_HALF_WIDTH * sfreq), len(trace))


def _refined_peaks(
    rows: np.ndarray, train: np.ndarray, sfreq: float
) -> Iterator[np.ndarray]:
    """Yield the peaks of each round, found with a filter fitted to the last round's.

    It is the Wiener filter over a few delays of the rows that hold most of the peaks.
    """
    half_width, step = round(BEAT_HALF_WIDTH * sfreq), max(1, round(sfreq / 100))
    held = np.linalg.norm(windows_around(rows, train, half_width).mean(axis=0), axis=1)
    rows = rows[np.argsort(held)[-_FILTER_ROWS:]].astype(np.float32)
    delays = step * np.arange(-_FILTER_DELAYS, _FILTER_DELAYS + 1)
    delayed = np.vstack([np.roll(rows, delay, axis=1) for delay in delays])
    gram = (delayed @ delayed.T).astype(float)
    inverse = np.linalg.inv(gram + 1e-3 * np.diag(np.diag(gram)))
    for _ in range(_ROUNDS):
        weights = inverse @ np.median(delayed[:, train], axis=1)
        train = _peaks(weights.astype(np.float32) @ delayed, sfreq)
        if not len(train):
            return
        yield train


def _fastica_sources(rows: np.ndarray, sfreq: float) -> np.ndarray:
    """Return the sources of scikit-learn's FastICA, with any bursts scaled down."""
    from sklearn.decomposition import FastICA

    rows = rows / robust_std(rows)[:, None]
    power = ndimage.uniform_filter1d(np.mean(rows**2, axis=0), round(sfreq))
    rows = rows / np.sqrt(np.maximum(power, np.median(power)))
    decimated = rows[:, :: -(-rows.shape[1] // _MAX_SAMPLES)]
    rank = np.linalg.matrix_rank(np.corrcoef(decimated), 1e-6, hermitian=True)
    ica = FastICA(min(rank, _MAX_COMPONENTS), max_iter=60, tol=1e-3, random_state=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a heart is among the first to converge
        return ica.fit(decimated.T).transform(rows.T).T


def _trains(raw: mne.io.BaseRaw) -> Iterator[tuple[str, np.ndarray]]:
    """Yield trains of beats, from the most trusted detector to the least."""
    sfreq = raw.info["sfreq"]
    if "ecg" in raw or "mag" in raw:
        events = mne.preprocessing.find_ecg_events(raw, verbose="error")[0]
        yield (
            "find_ecg_events",
            events.reshape(-1, 3)[:, 0].astype(int) - raw.first_samp,
        )
    if "ecg" in raw:
        # Where the lead failed, periodic discharges could pass for a heart in the EEG.
        rows = bandpass(raw.get_data("ecg"), sfreq, HEART_HZ)
    else:
        rows = bandpass(raw.get_data("data"), sfreq, _QRS_HZ)
        rows = _fastica_sources(rows[robust_std(rows) > 0], sfreq)

    def coverage(samples: np.ndarray) -> float:
        return _coverage(samples, sfreq, raw.n_times)

    trains = sorted((_peaks(row, sfreq) for row in (*rows, *-rows)), key=coverage)[-2:]
    for train in trains[:]:
        trains += _refined_peaks(rows, train, sfreq) if len(train) else []
    yield "ECG peaks" if "ecg" in raw else "FastICA", max(trains, key=coverage)


def find_beats(raw: mne.io.BaseRaw) -> tuple[np.ndarray, str, float]:
    """Return the beats' times, their detector, and the share of the time they cover.

    A heartbeat is accepted only for its regular rhythm, which no detector here asks for
    when it picks a peak. Without one, there are no times.
    """
    sfreq = raw.info["sfreq"]
    coverages = [
        (_coverage(train, sfreq, raw.n_times), name, train)
        for name, train in _trains(raw)
    ]
    coverage, name, train = max(coverages, key=lambda each: round(each[0], 1))
    if coverage < _MIN_COVERAGE:
        return np.array([]), "none", coverage
    is_regular = _is_regular(train, sfreq, _MAX_JITTER)
    return (
        train[np.r_[is_regular, False] | np.r_[False, is_regular]] / sfreq,
        name,
        coverage,
    )


def find_blinks(
    raw: mne.io.BaseRaw, forehead: tuple[str, ...], keeps_reference: bool = False
) -> np.ndarray:
    """Return the times of the large frontal peaks that look like one another.

    Bursts and loose electrodes make peaks too, but each with another shape or topography.
    """
    if not forehead:
        return np.array([])
    sfreq, half_width = raw.info["sfreq"], round(BLINK_HALF_WIDTH * raw.info["sfreq"])
    rows = bandpass(raw.get_data(["eeg", "eog"]), sfreq, BLINK_HZ)
    names = [raw.ch_names[i] for i in mne.pick_types(raw.info, eeg=True, eog=True)]
    if not keeps_reference:
        rows -= np.median(rows, axis=0)
    front = [names.index(name) for name in forehead]
    trace = bandpass(rows[front].mean(axis=0), sfreq, (1, 10))
    least = max(_BLINK_VOLTS, _BLINK_SDS * robust_std(trace))
    # Which way a blink points depends on the amplifier. Its own peak is the largest.
    peaks = signal.find_peaks(abs(trace), least, distance=sfreq / 2)[0]
    peaks = inside_recording(peaks, half_width, raw.n_times)
    peaks = max(peaks[trace[peaks] > 0], peaks[trace[peaks] < 0], key=len)
    if len(peaks) < _MIN_BLINKS:
        return np.array([])
    windows = windows_around(rows, peaks, half_width)
    median = np.median(windows, axis=0)
    fields = np.corrcoef(median[:, half_width], windows[..., half_width])[0, 1:]
    if keeps_reference:  # what all channels share is then a part of the topography
        unit = (
            windows[..., half_width]
            / np.linalg.norm(windows[..., half_width], axis=1)[:, None]
        )
        fields = unit @ median[:, half_width] / np.linalg.norm(median[:, half_width])
    shapes = np.corrcoef(median[front].mean(axis=0), windows[:, front].mean(axis=1))
    peaks = peaks[np.minimum(fields, shapes[0, 1:]) > _BLINK_CORRELATION]
    # A blink is on both sides of the forehead, and one bad electrode is not.
    heights = median[front, half_width] / abs(median[:, half_width]).max()
    is_blink = len(peaks) >= _MIN_BLINKS and abs(heights).min() > 0.4
    return peaks / sfreq if is_blink else np.array([])
