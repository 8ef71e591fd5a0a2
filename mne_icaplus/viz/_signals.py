"""The data behind the plots of a recording: traces, spectra and trial averages.

Only the samples that a plot needs are read, so a long recording draws quickly.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import mne
import numpy as np
from scipy import fft, signal

from .._base import Array
from ..plugin import (
    RawOrEpochs,
    Timeline,
    annotated_samples,
    check_inst,
    read_samples,
    timeline_of,
)
from ..recording import (
    Frames,
    band_pass,
    channel_kinds,
    projected_out,
    robust_scale,
    safe_divide,
)

WINDOW_SECONDS = 10.0

_CHUNK_SIZE = 2**18  # values that are read at once
_UNITS = {"eeg": (1e6, "µV"), "grad": (1e13, "fT/cm"), "mag": (1e15, "fT")}
_MIN_TRIALS = 3  # with fewer, a standard error is meaningless
# Annotations of faults, breaks and artifacts, which are not events of the experiment.
_NOT_A_CONDITION = re.compile(
    r"^(bad|edge|boundary|-99(\.0)?$)|new.segment|discontinu|blink|e[ck]g|qrs|heart",
    re.I,
)


class Signals:
    """Rows of data: the channels ``picks`` of a recording, or ``weights @`` those.

    ``weights`` has the shape ``(n_rows, n_picks)``. Epochs are concatenated. ``block`` is
    the number of samples in half a second.
    """

    def __init__(
        self,
        inst: RawOrEpochs,
        picks: Sequence[int],
        weights: Array | None = None,
        timeline: Timeline | None = None,
    ) -> None:
        self._inst, self._picks, self._weights = inst, np.asarray(picks), weights
        self.timeline = timeline or timeline_of(inst)
        self.sfreq, self.n_samples = self.timeline.sfreq, len(self.timeline.good)
        self.block = int(np.clip(round(0.5 * self.sfreq), 1, self.n_samples))

    def read(
        self, first: int, last: int, rows: Sequence[int] | Array | None = None
    ) -> Array:
        """Return ``(n_rows, last - first)`` samples, with 0 for NaN and Inf."""
        some = slice(None) if rows is None else list(rows)
        picks = self._picks[some] if self._weights is None else self._picks
        if isinstance(self._inst, mne.io.BaseRaw):
            data = self._inst.get_data(picks, first, last)
        else:
            data = read_samples(self._inst, picks, np.arange(first, last))
        if not np.isfinite(data.sum()):
            data = np.nan_to_num(data, posinf=0, neginf=0)
        return data if self._weights is None else self._weights[some] @ data

    def window(self, start: float, duration: float) -> tuple[int, int]:
        """Return the first and last sample of a window, moved inside the recording."""
        length = int(np.clip(round(duration * self.sfreq), 2, self.n_samples))
        first = int(np.clip(round(start * self.sfreq), 0, self.n_samples - length))
        return first, first + length

    def high_passed(self, first: int, last: int, rows: Sequence[int] | Array) -> Array:
        """Return a window high-passed at 1 Hz, with each segment filtered separately."""
        padding = round(3 * self.sfreq)  # the filter settles within 3 s
        low, high = max(first - padding, 0), min(last + padding, self.n_samples)
        segments = [
            slice(max(each.start, low) - low, min(each.stop, high) - low)
            for each in self._segments
            if each.start < high and each.stop > low
        ]
        data = band_pass(self.read(low, high, rows), segments, self.sfreq, 1.0, None)
        return data[:, first - low : last - low]

    def subsample(self, rows: Sequence[int] | Array) -> Iterator[Array]:
        """Yield the good samples above 1 Hz, in at most 30 evenly spread windows."""
        length = round(WINDOW_SECONDS * self.sfreq)
        good = self.timeline.good
        good = good if good.any() else ~good
        firsts = [
            at
            for at in range(0, self.n_samples, length)
            if good[at : at + length].any()
        ]
        count = min(len(firsts), 30)
        for index in range(count):
            first = firsts[index * len(firsts) // count]
            last = min(first + length, self.n_samples)
            yield self.high_passed(first, last, rows)[:, good[first:last]]

    @cached_property
    def _segments(self) -> list[slice]:
        timeline = self.timeline
        return timeline.good_segments() + timeline.good_segments(~timeline.good)

    @cached_property
    def spectra(self) -> tuple[Array, Array]:
        """The frequencies from 1 to 200 Hz, and the PSD, ``(n_rows, n_frequencies)``.

        This is Welch's method on at most 64 windows of 4 s, spread evenly over the good
        data. A window with over 100 times the median power has a glitch, and is left out.
        """
        frames = Frames(
            self.timeline.good_segments() or self._segments, self.sfreq, 4.0
        )
        count, length = min(len(frames.starts), 64), frames.length
        starts = frames.starts[
            np.linspace(0, len(frames.starts) - 1, count).astype(int)
        ]
        shown = frames.between(1, min(200, self.sfreq / 2 - frames.resolution))
        # This equals scipy.signal.periodogram with a linear detrend, in half the time.
        taper, ramp = signal.windows.hann(length, sym=False), np.linspace(-1, 1, length)
        trends = np.linalg.qr(np.c_[np.ones(length), ramp])[0]

        def periodogram(start: int) -> Array:
            data = self.read(start, start + length)
            data = data - data @ trends @ trends.T
            return abs(fft.rfft(data * taper)[:, shown]) ** 2

        powers = np.array([periodogram(start) for start in starts])
        totals = powers.sum(axis=2)
        relative = safe_divide(totals, np.median(totals, axis=0)).mean(axis=1)
        inliers = powers[relative <= 100 * np.median(relative)]
        density = inliers.mean(axis=0) * 2 / (self.sfreq * taper @ taper)
        return frames.frequencies[shown], density

    def block_stds(self, read: Callable[[int, int], Array]) -> Array:
        """Return the standard deviation of ``read``'s rows, ``(n_rows, n_blocks)``."""
        step = self.block * max(1, _CHUNK_SIZE // (len(self._picks) * self.block))
        end, found = self.n_samples - self.n_samples % self.block, []
        for first in range(0, end, step):
            data = read(first, min(first + step, end))
            blocks = data.reshape(len(data), -1, self.block)
            blocks = blocks - blocks.mean(axis=2, keepdims=True)
            found.append(np.einsum("ijk,ijk->ij", blocks, blocks))
        return np.sqrt(np.hstack(found) / self.block)

    @cached_property
    def good_blocks(self) -> Array:
        """Which blocks have only good samples."""
        end = self.n_samples - self.n_samples % self.block
        return np.asarray(self.timeline.good[:end].reshape(-1, self.block).min(axis=1))

    def largest_window(self, stds: Array, duration: float) -> float:
        """Return the start, in seconds, of the good window with the largest ``stds``."""
        seconds = self.block / self.sfreq
        # The square root keeps one huge glitch from outweighing many true events.
        weights = np.sqrt(stds * self.good_blocks)
        width = int(np.clip(round(duration / seconds), 1, len(weights)))
        return seconds * float(np.convolve(weights, np.ones(width), "valid").argmax())


def decibels(power: Array) -> Array:
    """Return a power in dB, with a floor 120 dB under the peak."""
    return 10 * np.log10(power.clip(max(1e-12 * power.max(initial=0), 1e-300)))


def envelope(data: Array, n_columns: int) -> Array:
    """Decimate the last axis to its minimum and maximum in each pixel column."""
    if data.shape[-1] <= 2 * n_columns:
        return data
    edges = np.linspace(0, data.shape[-1], n_columns, endpoint=False).astype(int)
    extremes = [
        each.reduceat(data, edges, axis=-1) for each in (np.minimum, np.maximum)
    ]
    return np.stack(extremes, axis=-1).reshape(*data.shape[:-1], -1)


def aligned(before: RawOrEpochs, after: RawOrEpochs) -> tuple[RawOrEpochs, Timeline]:
    """Align the output with the input, and return it with the samples good in both.

    Epochs that the cleaning has dropped are restored from the input, and count as bad.
    """
    timeline = timeline_of(before)
    if isinstance(after, mne.BaseEpochs) and not len(after.events):
        return before, replace(timeline, good=np.zeros_like(timeline.good))
    good = timeline_of(after).good
    if (
        isinstance(before, mne.BaseEpochs)
        and isinstance(after, mne.BaseEpochs)
        and len(after) < len(before)
        and (is_kept := np.isin(before.selection, after.selection)).sum() == len(after)
        and (before.ch_names, len(before.times)) == (after.ch_names, len(after.times))
    ):
        data = before.get_data(copy=True, verbose="warning")
        data[is_kept] = after.get_data(copy=False, verbose="warning")
        after = mne.EpochsArray(
            data, before.info, tmin=before.tmin, proj=False, verbose="error"
        )
        good = np.repeat(is_kept, len(before.times))
    if before.ch_names != after.ch_names or len(good) != len(timeline.good):
        raise ValueError("before and after must have the same channels and samples.")
    return after, replace(timeline, good=timeline.good & good)


def sensor_types(inst: RawOrEpochs, names: Sequence[str]) -> dict[str, list[int]]:
    """Return the indices of some channels by type, in the order EEG, grad, mag."""
    kinds, wanted = channel_kinds(inst.info), set(names)
    groups: dict[str, list[int]] = {kind: [] for kind in _UNITS}
    for index, name in enumerate(inst.ch_names):
        if name in wanted:
            groups.setdefault(kinds[index], []).append(index)
    return {kind: picks for kind, picks in groups.items() if picks}


class Comparison:
    """Channels of one type, before and after cleaning: the first among ``names``.

    The ``bad`` channels can be drawn, but are left out of every summary.
    """

    def __init__(
        self,
        before: RawOrEpochs,
        after: RawOrEpochs,
        names: Sequence[str] | None = None,
        bad: Collection[str] = (),
    ) -> None:
        for inst in (before, after):
            check_inst(inst)
        if names is None:
            names = [n for n in before.ch_names if n not in before.info["bads"]]
        groups = sensor_types(before, names or before.ch_names)
        kind, picks = next(iter(groups.items()))
        self.names = [before.ch_names[index] for index in picks]
        self.factor, self.unit = _UNITS.get(kind, _UNITS["eeg"])
        after, timeline = aligned(before, after)
        self.before, self.after = (
            Signals(each, picks, timeline=timeline) for each in (before, after)
        )
        self._pair, self._picks = (before, after), picks
        self.is_epochs = isinstance(before, mne.BaseEpochs)
        is_good = ~np.isin(self.names, list(bad))
        self._is_good = is_good if is_good.any() else ~is_good

    @cached_property
    def _change(self) -> Array:
        return self.factor * self.before.block_stds(
            lambda first, last: (
                self.before.read(first, last) - self.after.read(first, last)
            )
        )

    @cached_property
    def change(self) -> Array:
        """The root mean square of what was subtracted, in each half second."""
        return np.sqrt(np.mean(self._change[self._is_good] ** 2, axis=0))

    @cached_property
    def ranking(self) -> Array:
        """The channels from the most changed to the least, then the bad ones.

        A stationary change, such as line noise, has little weight.
        """
        power = self._change**2
        nonstationary = power.mean(axis=1) - 0.99 * np.quantile(power, 0.25, axis=1)
        return np.lexsort((-nonstationary, ~self._is_good))

    @cached_property
    def largest_window(self) -> float:
        """The start, in seconds, of the 10 s window that changed most."""
        return self.before.largest_window(self.change, WINDOW_SECONDS)

    @cached_property
    def spacing(self) -> float:
        """A round distance between traces, in ``unit``."""
        window = self.after.window(self.largest_window, WINDOW_SECONDS)
        pair = self.traces(*window, self.ranking[:: len(self.names) // 8 + 1])
        before, after = np.median(robust_scale(pair), axis=1)
        return float(f"{max(3 * before, 10 * after):.1g}") or 1.0

    def traces(
        self, first: int, last: int, rows: Sequence[int] | Array, high_pass: bool = True
    ) -> Array:
        """Return ``(2, n_rows, last - first)``, in ``unit``; both have the same offset."""
        pair = (self.before, self.after)
        if high_pass:
            return self.factor * np.array(
                [s.high_passed(first, last, rows) for s in pair]
            )
        data = np.array([each.read(first, last, rows) for each in pair])
        return self.factor * (data - np.median(data[1], axis=1, keepdims=True))

    def projected(self, row: int) -> Array:
        """Return ``(2, n_samples)`` of one channel, in ``unit``, after all projectors."""
        found, pick, length = [], self._picks[row], self.before.n_samples
        for inst in self._pair:
            weights = (np.arange(len(inst.ch_names)) == pick).astype(float)
            if not all(each["active"] for each in inst.info["projs"]):
                good = np.flatnonzero(~np.isin(inst.ch_names, inst.info["bads"]))
                vectors = projected_out(inst.info, good, include_inactive=True)
                weights[good] -= vectors @ (vectors.T @ weights[good])
            read = np.flatnonzero(abs(weights) > 1e-12)
            signals = Signals(
                inst, read.tolist(), weights[None, read], self.before.timeline
            )
            step = max(1, _CHUNK_SIZE // max(1, len(read)))
            starts = range(0, length, step)
            found.append(
                np.hstack(
                    [signals.read(at, min(at + step, length))[0] for at in starts]
                )
            )
        return self.factor * np.array(found)

    def spectra(self) -> tuple[Array, Array]:
        """Return the frequencies, and the channels' mean PSD before and after."""
        pair = [
            s.spectra[1][self._is_good].mean(axis=0) for s in (self.before, self.after)
        ]
        return self.before.spectra[0], self.factor**2 * np.array(pair)


def conditions_of(inst: RawOrEpochs) -> dict[str, Array]:
    """Return the event samples of each condition.

    A condition is an event type of (concatenated) Epochs, or an annotation description or
    trigger code of Raw. Of each kind, the 12 most frequent are returned.
    """
    if isinstance(inst, mne.BaseEpochs):
        zeros = len(inst.times) * np.arange(len(inst.events)) - trial_window(inst)[0]
        found = {n: zeros[inst.events[:, 2] == c] for n, c in inst.event_id.items()}
    else:
        names, onsets = inst.annotations.description, annotated_samples(inst)[:, 0]
        found = {
            str(name): onsets[names == name]
            for name in sorted(set(names))
            if not _NOT_A_CONDITION.search(name)
        }
        found = _most_frequent(found)
        for code, samples in _most_frequent(_triggers(inst)).items():
            if not any(np.array_equal(samples, each) for each in found.values()):
                found[f"trigger {code}" if code in found else code] = samples
        return found
    return _most_frequent(found)


def _most_frequent(found: dict[str, Array]) -> dict[str, Array]:
    names = sorted(found, key=lambda name: -len(found[name]))[:12]
    return {
        n: each for n, each in found.items() if n in names and len(each) >= _MIN_TRIALS
    }


def _triggers(raw: mne.io.BaseRaw) -> dict[str, Array]:
    names = [raw.ch_names[pick] for pick in mne.pick_types(raw.info, stim=True)]
    # Neuromag has a channel for each bit, and one that sums them.
    name = next((n for n in ("STI101", "STI 014", *names) if n in names), None)
    if name is None or not np.isfinite(raw.get_data([raw.ch_names.index(name)])).all():
        return {}
    events = mne.find_events(raw, name, shortest_event=1, verbose="error")
    samples, codes = events[:, 0] - raw.first_samp, events[:, 2]
    return {str(code): samples[codes == code] for code in np.unique(codes)}


def trial_window(inst: RawOrEpochs) -> tuple[int, int]:
    """Return a trial's first sample and the one after its last, counted from its event."""
    sfreq = inst.info["sfreq"]
    if isinstance(inst, mne.BaseEpochs):
        first = round(inst.tmin * sfreq)
        return first, first + len(inst.times)
    # A baseline, and the common event-related potentials.
    return round(-0.2 * sfreq), round(0.8 * sfreq) + 1


def trial_samples(events: Array, window: tuple[int, int], timeline: Timeline) -> Array:
    """Return ``(n_trials, n_times)``: the samples of the trials inside a good segment."""
    bounds = np.array([(0, 0), *((s.start, s.stop) for s in timeline.good_segments())])
    firsts = events[events + window[0] >= 0] + window[0]
    stops = bounds[np.searchsorted(bounds[:, 0], firsts, "right") - 1, 1]
    length = window[1] - window[0]
    return firsts[firsts + length <= stops, None] + np.arange(length)


@dataclass(frozen=True)
class Average:
    """One condition on one channel. Both arrays are ``(2, n_times)``: before, after."""

    name: str
    n_trials: int
    n_events: int
    mean: Array
    error: Array  # the standard error of the mean


def averages(
    comparison: Comparison,
    row: int,
    conditions: dict[str, Array],
    window: tuple[int, int],
) -> tuple[Array, list[Average]]:
    """Return the times, and one channel's average of the same trials before and after.

    Nothing is filtered, and the projectors are applied. The baseline of a Raw's trial is
    its mean up to the event. Epochs keep their own baseline.
    """
    signals = comparison.before
    times = np.arange(*window) / signals.sfreq
    pair = comparison.projected(row)
    found = []
    for name, events in conditions.items():
        trials = pair[:, trial_samples(events, window, signals.timeline)]
        if (count := trials.shape[1]) >= _MIN_TRIALS:
            if not comparison.is_epochs:
                trials -= trials[..., times <= 0].mean(axis=2, keepdims=True)
            error = trials.std(axis=1, ddof=1) / np.sqrt(count)
            found.append(Average(name, count, len(events), trials.mean(axis=1), error))
    return times, found
