"""Split signals into octaves that add up to them, each at a rate that just holds it."""

from __future__ import annotations

from collections import defaultdict

import numpy as np
from scipy import fft, ndimage

from .._base import Array
from ._signals import Segments

# The highest reaches 64 Hz. The last entry stands for a segment's mean.
OCTAVES_HZ = np.append(32 / 2.0 ** np.arange(10), 0)
_SAMPLES_A_CYCLE = 5  # an octave reaches to twice its centre
_PADDED_FROM = 2048  # samples: a longer transform is worth a length that is quick


def group_by_length(segments: Segments) -> list[list[slice]]:
    """Group segments, so that many epochs cost no more than one long recording."""
    groups: dict[int, list[slice]] = defaultdict(list)
    for each in segments:
        groups[each.stop - each.start].append(each)
    return list(groups.values())


class Octaves:
    """The octaves of segments of one length, by the cosine transform.

    ``indices`` are those of ``OCTAVES_HZ`` that the length resolves, and last that of
    the mean. The lowest octave also has all that is slower.
    """

    def __init__(self, segments: Segments, sfreq: float) -> None:
        self.segments, self._sfreq = segments, sfreq
        length = segments[0].stop - segments[0].start
        is_long = length > _PADDED_FROM
        self._length = fft.next_fast_len(length, real=True) if is_long else length
        count = int(np.sum(sfreq / (2 * length) <= OCTAVES_HZ))
        self.indices = [*range(max(count, 1)), len(OCTAVES_HZ) - 1]

    def stacked(self, rows: Array) -> Array:
        """Return ``(n_rows, n_segments, n_samples)``."""
        block = np.stack([rows[:, each] for each in self.segments], axis=1)
        extra = self._length - block.shape[2]
        return np.pad(block, [(0, 0), (0, 0), (0, extra)], "symmetric")

    def spectra(self, rows: Array) -> Array:
        """Return the transform of some signals, for ``octave``."""
        return fft.dct(self.stacked(rows), norm="forward", overwrite_x=True)

    def _size(self, index: int) -> int:
        wanted = _SAMPLES_A_CYCLE * OCTAVES_HZ[index] * self._length / self._sfreq
        return min(self._length, fft.next_fast_len(int(wanted) + 1, real=True))

    def octave(self, spectra: Array, index: int) -> Array:
        """Return one octave, ``(n_rows, n_segments, n_samples)`` at its own rate."""
        if index == self.indices[-1]:
            return spectra[..., :1]
        hertz = np.arange(self._size(index)) * self._sfreq / (2 * self._length)
        distance = np.log2(hertz.clip(1e-9) / OCTAVES_HZ[index])
        distance = distance.clip(0 if index == self.indices[-2] else -1, 1)
        gain = (np.cos(np.pi / 2 * distance) ** 2 * (hertz > 0)).astype(spectra.dtype)
        return fft.idct(spectra[..., : len(gain)] * gain, norm="forward")

    def running_sums(self, powers: Array) -> Array:
        """Prepare powers at the given rate for ``envelope``."""
        padded = np.pad(self.stacked(powers), [(0, 0), (0, 0), (1, 0)])
        return np.cumsum(padded, axis=2, dtype=float)

    def envelope(self, sums: Array, index: int, cycles: float) -> Array:
        """Return those powers at an octave's rate, smoothed over so many of its cycles."""
        edges = np.linspace(0, self._length, self._size(index) + 1)
        whole = np.minimum(edges.astype(int), self._length - 1)
        below, above = sums[..., whole], sums[..., whole + 1]
        means = np.diff(below + (edges - whole) * (above - below)) / np.diff(edges)
        return self.smoothed(means.clip(0), cycles)

    @staticmethod
    def smoothed(values: Array, cycles: float) -> Array:
        """Average an octave's values under a bell whose full width is so many cycles."""
        return ndimage.gaussian_filter1d(values, cycles * _SAMPLES_A_CYCLE / 5, axis=-1)

    def join(self, octaves: list[Array], out: Array) -> None:
        """Add octaves up, into the segments of ``out``."""
        total = np.zeros((len(out), len(self.segments), self._length), np.float32)
        for each in octaves:
            total[..., : each.shape[2]] += fft.dct(each, norm="forward")
        block = fft.idct(total, norm="forward", overwrite_x=True)
        for index, span in enumerate(self.segments):
            out[:, span] = block[:, index, : span.stop - span.start]
