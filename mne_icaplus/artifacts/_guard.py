"""Never harm the data: where a removal would make them louder, leave them as they came."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from .._base import Array
from ..plugin import RawOrEpochs, Samples
from ._subtraction import OutputBuffer

Reader = Callable[[slice], Array]

_CELLS_A_SECOND = 8
_LOUDER = (
    1.4  # with room for a second that begins inside a cell, under the promised 1.5
)
_ROUNDING = 1e-12  # of an offset: what a sum of squares loses of it


class AmplitudeCheck:
    """Measures every second of a recording before the removal, and again after it.

    A size is the RMS over the channels of one type, and their largest range. A fixed
    matrix may change an offset, so there only the RMS about each second's mean counts.
    """

    def __init__(self, buffer: OutputBuffer, offsets_count: bool) -> None:
        self._own = _Seconds(buffer.samples, offsets_count)
        self._beside = (
            _Seconds(buffer.beside, offsets_count) if len(buffer.beside.picks) else None
        )

    def is_louder(self) -> bool:
        """Tell whether any second has grown."""
        return bool(self._own.harmed().any())

    def louder_spans(self) -> list[slice]:
        """Return where the RMS has grown."""
        return self._own.spans(self._own.harmed(rms_only=True))

    def restore_amplified(self, source: RawOrEpochs) -> list[slice]:
        """Put the source back wherever the output has grown, and return those spans."""
        restored = self._own.restore_amplified(source, np.zeros(self._own.shape, bool))
        if self._beside is not None:
            self._beside.restore_amplified(source, restored)
        return self._own.spans(restored)


def louder_under(samples: Samples, read: Reader) -> Callable[[Reader], list[slice]]:
    """Return a function that tells where another reading has a larger RMS than this one."""
    seconds = _Seconds(samples, False, read)
    return lambda other: seconds.spans(seconds.harmed(other, rms_only=True))


class _Seconds:
    """Some channels, in cells of which every few in a row make a second."""

    def __init__(
        self, samples: Samples, offsets_count: bool, read: Reader | None = None
    ) -> None:
        self._samples, output = samples, samples.inst
        self._types = np.array(output.get_channel_types(samples.picks))
        self._first_measure = int(not offsets_count)
        length = len(output.times) if samples.is_epochs else samples.n_samples
        own = np.arange(0, length, max(1, round(samples.sfreq / _CELLS_A_SECOND)))
        starts = np.arange(0, samples.n_samples, length)[:, None] + own
        self._edges, self.shape = np.append(starts, samples.n_samples), starts.shape
        self._before = self._sizes(read or samples.read)

    def _sizes(self, read: Reader) -> Array:
        """Return ``(n_measures, n_epochs, n_cells)``: of the second round each cell."""
        samples, edges = self._samples, self._edges
        cells = np.empty((4, len(samples.picks), len(edges) - 1))
        count = max(1, samples.block_length // edges[1])
        with np.errstate(invalid="ignore", over="ignore"):
            for first in range(0, len(edges) - 1, count):
                own = edges[first : first + count + 1]
                block, at = read(slice(own[0], own[-1])), own[:-1] - own[0]
                cells[..., first : first + count] = (
                    np.add.reduceat(block, at, axis=1),
                    np.add.reduceat(block * block, at, axis=1),
                    np.maximum.reduceat(block, at, axis=1),
                    np.maximum.reduceat(-block, at, axis=1),
                )
            cells = cells.reshape(4, -1, *self.shape)
            counts = _second(np.diff(edges).reshape(self.shape).astype(float), np.add)
            mean, square = _second(cells[:2], np.add) / counts
            high, low = _second(cells[2:], np.maximum)
            spread = (square - mean**2).clip(0) + _ROUNDING * square
            return np.array(
                [
                    size
                    for kind in sorted(set(self._types))
                    for rows in [self._types == kind]
                    for size in (
                        np.sqrt(square[rows].mean(axis=0)),
                        np.sqrt(spread[rows].mean(axis=0)),
                        (high + low)[rows].max(axis=0),
                    )[self._first_measure :]
                ]
            )

    def harmed(self, read: Reader | None = None, rms_only: bool = False) -> Array:
        """Return the cells of every second that has grown, or is no longer finite."""
        is_fine = self._sizes(read or self._samples.read) <= _LOUDER * self._before
        if rms_only:
            is_fine[2 - self._first_measure :: 3 - self._first_measure] = True
        begins = np.max(~is_fine & np.isfinite(self._before), axis=0)
        return _second(begins[:, ::-1], np.maximum)[:, ::-1]

    def restore_amplified(self, source: RawOrEpochs, restored: Array) -> Array:
        """Undo some cells, and all that are harmed; return them all."""
        given = Samples(source, self._samples.picks)
        while True:
            # The cell to each side fades, so that no step is left.
            for span in self.spans(ndimage.maximum_filter1d(restored, 3)):
                for block in given.blocks(span):
                    self._mix(given, block, restored)
            grown = restored | self.harmed()
            if np.array_equal(grown, restored):
                return restored
            restored = grown

    def _mix(self, given: Samples, block: slice, restored: Array) -> None:
        times = np.arange(block.start, block.stop)
        cells = np.searchsorted(self._edges, times, "right") - 1
        along = (times - self._edges[cells] + 0.5) / np.diff(self._edges)[cells]
        padded = np.pad(restored, [(0, 0), (1, 1)])
        before, after = (
            each.ravel()[cells] for each in (padded[:, :-2], padded[:, 2:])
        )
        share = np.maximum(
            restored.ravel()[cells], np.maximum(before * (1 - along), after * along)
        )
        old, new = given.read(block), self._samples.read(block)
        with np.errstate(invalid="ignore"):
            self._samples.write(
                block.start, np.where(share < 1, new + share * (old - new), old)
            )

    def spans(self, cells: Array) -> list[slice]:
        """Return the samples of some cells."""
        changes = np.flatnonzero(np.diff(cells.ravel(), prepend=False, append=False))
        return [slice(*pair) for pair in self._edges[changes].reshape(-1, 2).tolist()]


def _second(cells: Array, combine: np.ufunc) -> Array:
    """Combine, along the last axis, each cell with those of the second that it begins."""
    total = cells.copy()
    for lag in range(1, min(_CELLS_A_SECOND, cells.shape[-1])):
        combine(total[..., :-lag], cells[..., lag:], out=total[..., :-lag])
    # Near the end there is no whole second to begin, so the last one counts.
    last = max(0, cells.shape[-1] - _CELLS_A_SECOND)
    if total.dtype != bool:
        total[..., last:] = total[..., last : last + 1]
    return total


def _when(spans: list[slice], sfreq: float) -> str:
    """Give the spans' total length, and where the first few begin."""
    seconds = sum(each.stop - each.start for each in spans) / sfreq
    times = ", ".join(f"{each.start / sfreq:.1f}" for each in spans[:5])
    return f"{seconds:.1f} s (from {times} s of the data)"


def describe_restored(restored: list[slice], sfreq: float) -> str:
    """Say where the data were left as they came."""
    return (
        f"{_when(restored, sfreq)} stayed uncleaned, as the removal "
        "would have made them louder; look there for a fault, and mark it as bad."
    )


def describe_amplified(spans: list[slice], sfreq: float) -> str:
    """Say where a fixed matrix has made the data larger."""
    return (
        f"The cleaning's matrix increased the amplitude for {_when(spans, sfreq)}; "
        "look there for a fault, and mark it as bad."
    )
