"""Read only what a plot shows, so that a long recording draws as fast as a short one."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property

import mne
import numpy as np
from scipy import fft, signal

from .._base import Array
from ..plugin import RawOrEpochs, Timeline, read_samples, timeline_of
from ..recording import Frames, band_pass, safe_divide

WINDOW_SECONDS = 10.0

_BLOCK_SECONDS = 0.5
_CHUNK_ENTRIES = 2**18
_MOST_FRAMES = 64
_MOST_WINDOWS = 30
_SETTLING_SECONDS = 3
_GLITCH_POWER = 100  # in multiples of the usual frame's


class Signals:
    """Some channels of a recording, or mixtures of them. Epochs lie end to end."""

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
        self.block = int(np.clip(round(_BLOCK_SECONDS * self.sfreq), 1, self.n_samples))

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
        """Return the same above 1 Hz. Nothing rings across a break or a bad stretch."""
        reach = round(_SETTLING_SECONDS * self.sfreq)
        low, high = max(first - reach, 0), min(last + reach, self.n_samples)
        stretches = [
            slice(max(each.start, low) - low, min(each.stop, high) - low)
            for each in self._stretches
            if each.start < high and each.stop > low
        ]
        data = band_pass(self.read(low, high, rows), stretches, self.sfreq, 1.0, None)
        return data[:, first - low : last - low]

    def spread(self, rows: Sequence[int] | Array) -> Iterator[Array]:
        """Yield the good samples above 1 Hz, or five minutes spread evenly over them."""
        length = round(WINDOW_SECONDS * self.sfreq)
        good = self.timeline.good
        good = good if good.any() else ~good
        firsts = [
            at
            for at in range(0, self.n_samples, length)
            if good[at : at + length].any()
        ]
        count = min(len(firsts), _MOST_WINDOWS)
        for place in range(count):
            first = firsts[place * len(firsts) // count]
            last = min(first + length, self.n_samples)
            yield self.high_passed(first, last, rows)[:, good[first:last]]

    @cached_property
    def _stretches(self) -> list[slice]:
        timeline = self.timeline
        return timeline.good_segments() + timeline.good_segments(~timeline.good)

    @cached_property
    def spectra(self) -> tuple[Array, Array]:
        """The frequencies from 1 Hz, and each row's power density there.

        It is the mean over at most 64 windows of 4 s, spread evenly over the good data.
        """
        frames = Frames(
            self.timeline.good_segments() or self._stretches, self.sfreq, 4.0
        )
        count, length = min(len(frames.starts), _MOST_FRAMES), frames.length
        starts = frames.starts[
            np.linspace(0, len(frames.starts) - 1, count).astype(int)
        ]
        shown = frames.between(1, min(200, self.sfreq / 2 - frames.resolution))
        taper, ramp = signal.windows.hann(length, sym=False), np.linspace(-1, 1, length)
        trends = np.linalg.qr(np.c_[np.ones(length), ramp])[0]

        def power_from(start: int) -> Array:
            data = self.read(start, start + length)
            data = data - data @ trends @ trends.T
            return abs(fft.rfft(data * taper)[:, shown]) ** 2

        powers = np.array([power_from(start) for start in starts])
        totals = powers.sum(axis=2)
        loudness = safe_divide(totals, np.median(totals, axis=0)).mean(axis=1)
        usual = powers[loudness <= _GLITCH_POWER * np.median(loudness)]
        density = usual.mean(axis=0) * 2 / (self.sfreq * taper @ taper)
        return frames.frequencies[shown], density

    def block_deviations(self, read: Callable[[int, int], Array]) -> Array:
        """Return each row's deviation in every half second, in one pass."""
        step = self.block * max(1, _CHUNK_ENTRIES // (len(self._picks) * self.block))
        end, found = self.n_samples - self.n_samples % self.block, []
        for first in range(0, end, step):
            data = read(first, min(first + step, end))
            blocks = data.reshape(len(data), -1, self.block)
            blocks = blocks - blocks.mean(axis=2, keepdims=True)
            found.append(np.einsum("ijk,ijk->ij", blocks, blocks))
        return np.sqrt(np.hstack(found) / self.block)

    @cached_property
    def good_blocks(self) -> Array:
        """Which of those half seconds have only good samples."""
        end = self.n_samples - self.n_samples % self.block
        return np.asarray(self.timeline.good[:end].reshape(-1, self.block).min(axis=1))

    def busiest(self, deviations: Array, duration: float) -> float:
        """Return the start, in seconds, of the good window where a row is largest."""
        seconds = self.block / self.sfreq
        # The root keeps one huge glitch from outweighing many true events.
        weights = np.sqrt(deviations * self.good_blocks)
        width = int(np.clip(round(duration / seconds), 1, len(weights)))
        return seconds * float(np.convolve(weights, np.ones(width), "valid").argmax())


def decibels(power: Array) -> Array:
    """Return a power in dB; silence lies 120 dB under the peak."""
    return 10 * np.log10(power.clip(max(1e-12 * power.max(initial=0), 1e-300)))


def envelope(data: Array, n_columns: int) -> Array:
    """Thin rows to their least and greatest value in each column of a picture."""
    if data.shape[-1] <= 2 * n_columns:
        return data
    edges = np.linspace(0, data.shape[-1], n_columns, endpoint=False).astype(int)
    extremes = [
        each.reduceat(data, edges, axis=-1) for each in (np.minimum, np.maximum)
    ]
    return np.stack(extremes, axis=-1).reshape(*data.shape[:-1], -1)
