"""A recording in quarter seconds, at a low rate and without the mains."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base import Array
from ..recording import ChannelStatistics, Resampler

SECONDS = 0.25
# The filter passes 20 Hz and stops 47 Hz: the mains is another step's job, however large.
_RATE, _CUTOFF_HZ, _REACH_SECONDS = 80.0, 34.0, 0.1
_MAINS_HZ, _MAINS_SECONDS = (50, 60), 0.25
# A window's level is taken against the median of so many each way: unlike a high-pass,
# that follows a drift, and does not ring before and after a fault.
_BESIDE = 4
_ROWS_AT_A_TIME = 16


@dataclass(frozen=True, eq=False)
class Windows:
    """Windows that tile the stretches which the annotations leave as evidence."""

    starts: Array  # in samples of the recording
    stops: Array
    stretch: Array  # the number of each one's stretch
    index: Array  # (n_windows, length), into the copy at the low rate

    def __len__(self) -> int:
        return len(self.starts)

    @cached_property
    def follows(self) -> Array:
        """Which windows run on from the one before."""
        return np.append(False, np.diff(self.stretch) == 0)

    @cached_property
    def _beside(self) -> Array:
        first = np.searchsorted(self.stretch, self.stretch)[:, None]
        last = np.searchsorted(self.stretch, self.stretch, "right")[:, None] - 1
        near = np.arange(len(self))[:, None] + np.arange(-_BESIDE, _BESIDE + 1)
        near = np.where(near < first, 2 * first - near, near)
        return np.where(near > last, 2 * last - near, near).clip(first, last)

    def holding(self, samples: Array) -> Array:
        """Return which windows hold any of some samples."""
        return np.searchsorted(samples, self.stops) > np.searchsorted(
            samples, self.starts
        )

    def levels(self, means: Array) -> Array:
        """Return how far each of ``(n_rows, n_windows)`` means is from those beside it."""
        levels = means.copy()
        for at in range(0, len(means), _ROWS_AT_A_TIME):
            some = levels[at : at + _ROWS_AT_A_TIME]
            some -= np.sort(np.take(some, self._beside, axis=1))[..., _BESIDE]
        return levels

    def runs(self, marked: Array) -> tuple[Array, Array, Array]:
        """Return the row, first window and end of each run in ``(n_rows, n_windows)``."""
        goes_on = marked[:, 1:] & marked[:, :-1] & self.follows[1:]
        begins, ends = marked.copy(), marked.copy()
        begins[:, 1:] &= ~goes_on
        ends[:, :-1] &= ~goes_on
        rows, firsts = np.nonzero(begins)
        return rows, firsts, np.nonzero(ends)[1] + 1

    def grown(self, seeds: Array, allowed: Array) -> Array:
        """Return the runs of the allowed windows that hold a seed."""
        rows, firsts, ends = self.runs(np.atleast_2d(allowed | seeds))
        totals = np.cumsum(np.pad(np.atleast_2d(seeds), [(0, 0), (1, 0)]), axis=1)
        grown = np.zeros(np.atleast_2d(seeds).shape, bool)
        for index in np.flatnonzero(totals[rows, ends] > totals[rows, firsts]):
            grown[rows[index], firsts[index] : ends[index]] = True
        return grown.reshape(seeds.shape)

    def widened(self, marked: Array, count: int = 1) -> Array:
        """Return the marked windows, and so many on each side within their stretch."""
        for _ in range(count):
            wider = marked.copy()
            wider[..., 1:] |= marked[..., :-1] & self.follows[1:]
            wider[..., :-1] |= marked[..., 1:] & self.follows[1:]
            marked = wider
        return marked


def windows_of(statistics: ChannelStatistics) -> tuple[Windows, Array]:
    """Return the windows, and the channels at the low rate in units of a typical one."""
    samples, sfreq = statistics.samples, statistics.samples.sfreq
    step = max(1, round(sfreq / _RATE))
    length = max(4, round(SECONDS * sfreq / step))
    stretches = statistics.timeline.good_segments(
        statistics.counted & statistics.finite
    )
    stretches = [each for each in stretches if each.stop - each.start >= 4 * step]
    resampler = Resampler(
        step,
        stretches,
        round(_REACH_SECONDS * sfreq / step),
        2 * _CUTOFF_HZ * step / sfreq,
    )
    gains = (
        1 / np.where(statistics.median_scale > 0, statistics.median_scale, 1.0)[:, None]
    )

    def read(span: slice) -> Array:
        block = samples.read(span)
        block -= statistics.offsets[:, None]
        return np.multiply(block, gains, dtype=np.float32)

    data = np.zeros((len(gains), -(-samples.n_samples // step)), np.float32)
    cycles = [hertz / sfreq for hertz in _MAINS_HZ]
    resampler.down(read, data, cycles, round(_MAINS_SECONDS * sfreq))

    table = [np.empty((5, 0), int)]
    for number, (full, low) in enumerate(zip(stretches, resampler.spans, strict=True)):
        firsts = np.arange(low.start, low.stop, length)
        edges = np.append(firsts * step, full.stop)
        edges[0] = full.start
        # The last window overlaps the one before it, so as to be whole.
        firsts = np.minimum(firsts, max(low.start, low.stop - length))
        table.append(
            np.array(
                np.broadcast_arrays(edges[:-1], edges[1:], number, firsts, low.stop)
            )
        )
    starts, stops, numbers, firsts, ends = np.hstack(table)
    index = np.minimum(firsts[:, None] + np.arange(length), ends[:, None] - 1)
    return Windows(starts, stops, numbers, index), data
