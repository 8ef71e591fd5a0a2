"""When the heart beat and the eyes blinked, by detectors that know nothing of ours.

These times are model-labelled. They are found once, in the recording as published,
with all its channels, and every variant of it inherits them.
"""

from __future__ import annotations

import warnings
from collections.abc import Iterator

import mne
import numpy as np
from scipy import ndimage, signal

from ._signals import (
    BEAT_REACH,
    BLINK_HZ,
    BLINK_REACH,
    HEART_HZ,
    band,
    cuts,
    spread,
    with_room,
)

_SHORTEST_BEAT, _LONGEST_BEAT = 0.28, 1.6  # seconds: 214 and 38 a minute
#: An interval is steady within this share of the median of the nine round it.
_JITTER = 0.06
#: Once a heart is believed, a beat counts if an interval beside it is within this.
_WIDEST_JITTER = 0.2
#: Steady intervals cover this much of a recording with a heart. Peaks of EEG reach 0.25.
_LEAST_COVER = 0.33
_SHARP_HZ = (8, 45)  # above slow waves and alpha, where a QRS stands out most
_FILTER_ROWS, _FILTER_DELAYS, _ROUNDS = 10, 6, 6
_PEAK_SPREADS = 2.3
_MOST_COMPONENTS, _MOST_SAMPLES = 40, 20_000
_BLINK_VOLTS, _BLINK_SPREADS, _BLINK_LIKENESS, _FEWEST_BLINKS = 50e-6, 4, 0.8, 4


def _steady(samples: np.ndarray, sfreq: float, jitter: float = _JITTER) -> np.ndarray:
    """Tell for each interval whether a heart could have made it."""
    gaps = np.diff(samples) / sfreq
    usual = ndimage.median_filter(gaps, 9, mode="mirror")
    return (abs(gaps / usual - 1) < jitter) & (gaps < _LONGEST_BEAT)


def _cover(samples: np.ndarray, sfreq: float, n_times: int) -> float:
    if len(samples) < 10:
        return 0.0
    return float(np.diff(samples)[_steady(samples, sfreq)].sum() / n_times)


def _peaks(trace: np.ndarray, sfreq: float) -> np.ndarray:
    """Return the peaks that stand out, and are over half as high as a usual beat."""
    found, more = signal.find_peaks(
        trace, _PEAK_SPREADS * spread(trace), distance=_SHORTEST_BEAT * sfreq
    )
    heights = more["peak_heights"]
    # Even the slowest heart makes this many beats, so their median is a beat's height.
    highest = np.sort(heights)[-round(len(trace) / sfreq / _LONGEST_BEAT) :]
    found = found[heights > 0.55 * np.median(highest)] if len(found) else found
    return with_room(found, round(BEAT_REACH * sfreq), len(trace))


def _sharpened(
    rows: np.ndarray, train: np.ndarray, sfreq: float
) -> Iterator[np.ndarray]:
    """Find the peaks again and again, each time with the filter that best shows the last.

    It is the Wiener filter over a few delays of the rows that hold most of the peaks.
    """
    reach, step = round(BEAT_REACH * sfreq), max(1, round(sfreq / 100))
    held = np.linalg.norm(cuts(rows, train, reach).mean(axis=0), axis=1)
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


def _stock_components(rows: np.ndarray, sfreq: float) -> np.ndarray:
    """Return the sources of scikit-learn's FastICA, with any bursts turned down."""
    from sklearn.decomposition import FastICA

    rows = rows / spread(rows)[:, None]
    loudness = ndimage.uniform_filter1d(np.mean(rows**2, axis=0), round(sfreq))
    rows = rows / np.sqrt(np.maximum(loudness, np.median(loudness)))
    calm = rows[:, :: -(-rows.shape[1] // _MOST_SAMPLES)]
    rank = np.linalg.matrix_rank(np.corrcoef(calm), 1e-6, hermitian=True)
    ica = FastICA(min(rank, _MOST_COMPONENTS), max_iter=60, tol=1e-3, random_state=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a heart is among the first to converge
        return ica.fit(calm.T).transform(rows.T).T


def _trains(raw: mne.io.BaseRaw) -> Iterator[tuple[str, np.ndarray]]:
    """Offer trains of beats, from the most trusted detector to the least."""
    sfreq = raw.info["sfreq"]
    if "ecg" in raw or "mag" in raw:
        events = mne.preprocessing.find_ecg_events(raw, verbose="error")[0]
        yield (
            "find_ecg_events",
            events.reshape(-1, 3)[:, 0].astype(int) - raw.first_samp,
        )
    if "ecg" in raw:
        # Where the lead failed, periodic discharges could pass for a heart in the EEG.
        rows = band(raw.get_data("ecg"), sfreq, HEART_HZ)
    else:
        rows = band(raw.get_data("data"), sfreq, _SHARP_HZ)
        rows = _stock_components(rows[spread(rows) > 0], sfreq)

    def cover(samples: np.ndarray) -> float:
        return _cover(samples, sfreq, raw.n_times)

    trains = sorted((_peaks(row, sfreq) for row in (*rows, *-rows)), key=cover)[-2:]
    for train in trains[:]:
        trains += _sharpened(rows, train, sfreq) if len(train) else []
    yield "ECG peaks" if "ecg" in raw else "FastICA", max(trains, key=cover)


def find_beats(raw: mne.io.BaseRaw) -> tuple[np.ndarray, str, float]:
    """Return the beats' times, their detector, and the share of the time they cover.

    A heart is believed only for its steady rhythm, which no detector here asks for
    when it picks a peak. Without one, there are no times.
    """
    sfreq = raw.info["sfreq"]
    covers = [
        (_cover(train, sfreq, raw.n_times), name, train) for name, train in _trains(raw)
    ]
    cover, name, train = max(covers, key=lambda each: round(each[0], 1))
    if cover < _LEAST_COVER:
        return np.array([]), "none", cover
    steady = _steady(train, sfreq, _WIDEST_JITTER)
    return train[np.r_[steady, False] | np.r_[False, steady]] / sfreq, name, cover


def find_blinks(
    raw: mne.io.BaseRaw, forehead: tuple[str, ...], keeps_reference: bool = False
) -> np.ndarray:
    """Return the times of the large frontal peaks that look like one another.

    Bursts and loose electrodes make peaks too, but each with another shape or field.
    """
    if not forehead:
        return np.array([])
    sfreq, reach = raw.info["sfreq"], round(BLINK_REACH * raw.info["sfreq"])
    rows = band(raw.get_data(["eeg", "eog"]), sfreq, BLINK_HZ)
    names = [raw.ch_names[i] for i in mne.pick_types(raw.info, eeg=True, eog=True)]
    if not keeps_reference:
        rows -= np.median(rows, axis=0)
    front = [names.index(name) for name in forehead]
    trace = band(rows[front].mean(axis=0), sfreq, (1, 10))
    least = max(_BLINK_VOLTS, _BLINK_SPREADS * spread(trace))
    # Which way a blink points depends on the amplifier. Its own peak is the largest.
    peaks = signal.find_peaks(abs(trace), least, distance=sfreq / 2)[0]
    peaks = with_room(peaks, reach, raw.n_times)
    peaks = max(peaks[trace[peaks] > 0], peaks[trace[peaks] < 0], key=len)
    if len(peaks) < _FEWEST_BLINKS:
        return np.array([])
    windows = cuts(rows, peaks, reach)
    usual = np.median(windows, axis=0)
    fields = np.corrcoef(usual[:, reach], windows[..., reach])[0, 1:]
    if keeps_reference:  # what all channels share is then a part of the field
        unit = (
            windows[..., reach] / np.linalg.norm(windows[..., reach], axis=1)[:, None]
        )
        fields = unit @ usual[:, reach] / np.linalg.norm(usual[:, reach])
    shapes = np.corrcoef(usual[front].mean(axis=0), windows[:, front].mean(axis=1))
    peaks = peaks[np.minimum(fields, shapes[0, 1:]) > _BLINK_LIKENESS]
    # A blink is on both sides of the forehead, and one bad electrode is not.
    heights = usual[front, reach] / abs(usual[:, reach]).max()
    is_blink = len(peaks) >= _FEWEST_BLINKS and abs(heights).min() > 0.4
    return peaks / sfreq if is_blink else np.array([])
