"""Change the sampling rate in blocks, with no seams between them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache

import numpy as np
from scipy import signal

from .._base import Array
from ._signals import Segments

Reader = Callable[[slice], Array]

_BLOCK_ENTRIES = 2**19
_STOP_BAND = ("kaiser", 8.0)  # 80 dB down
_DISTINCT = 0.1  # of a tone must differ from a trend, or its fit would amplify noise


def low_pass_kernel(step: int, reach: int, cutoff: float) -> Array:
    """Return a filter that spans so many steps each way; 1 is the low rate's Nyquist."""
    if step == 1:
        return signal.unit_impulse(2 * reach + 1, "mid")
    return signal.firwin(2 * reach * step + 1, cutoff / step, window=_STOP_BAND)


class FilterBank:
    """Filters of which every ``step``-th output is kept, as matrix products."""

    def __init__(self, kernels: Array, step: int) -> None:
        self.step, self.n_kernels, self.n_taps = step, *kernels.shape
        self._n_outputs = (self.n_taps - 1) // step  # of one block
        self._width = self._n_outputs * step
        matrix = np.zeros((2 * self._width, self._n_outputs, self.n_kernels))
        for output in range(self._n_outputs):
            matrix[output * step : output * step + self.n_taps, output] = kernels.T
        self._halves = matrix.reshape(2, self._width, -1)

    def analyse(self, padded: Array) -> Array:
        """Return ``(n_rows, n_outputs, n_kernels)``, wherever the kernels fit."""
        n_rows, length = padded.shape
        n_outputs = (length - self.n_taps) // self.step + 1
        n_blocks = -(-n_outputs // self._n_outputs) + 1
        blocks = np.zeros((n_rows, n_blocks * self._width), padded.dtype)
        blocks[:, :length] = padded
        own, following = (
            (blocks.reshape(-1, self._width) @ half).reshape(n_rows, n_blocks, -1)
            for half in self._halves.astype(padded.dtype)
        )
        total = own[:, :-1] + following[:, 1:]
        return total.reshape(n_rows, -1, self.n_kernels)[:, :n_outputs]

    def spread(self, values: Array) -> Array:
        """Do the transpose, and return the samples that every kernel reaches."""
        n_rows, n_values, _ = values.shape
        n_blocks = -(-n_values // self._n_outputs)
        blocks = np.zeros((n_rows, n_blocks * self._n_outputs, self.n_kernels), "f4")
        blocks[:, :n_values] = values
        blocks = blocks.reshape(n_rows, n_blocks, -1)
        pairs = np.concatenate([blocks[:, 1:], blocks[:, :-1]], axis=2)
        matrix = np.vstack([half.T for half in self._halves]).astype("f4") * self.step
        out = (pairs.reshape(-1, len(matrix)) @ matrix).reshape(n_rows, -1)
        return out[:, : (n_values - self._n_outputs) * self.step]


def pieces(span: slice, n_rows: int, step: int) -> Iterator[slice]:
    """Divide a span of the low rate into what fits in the cache at the high one."""
    length = max(128, _BLOCK_ENTRIES // (n_rows * step))
    for at in range(span.start, span.stop, length):
        yield slice(at, min(at + length, span.stop))


def read_padded(
    read: Reader, wanted: slice, segment: slice, cycles: Sequence[float], n_fitted: int
) -> Array:
    """Read a span. Past the segment's ends, mirror it, but keep the mains in phase.

    ``cycles`` gives each line's cycles a sample, fitted to ``n_fitted`` samples.
    """
    before, after = segment.start - wanted.start, wanted.stop - segment.stop
    if max(before, after) <= 0:
        return read(wanted)
    n_fitted = min(n_fitted, segment.stop - segment.start)
    need = max(n_fitted, before, after)
    first = max(segment.start, min(wanted.start, segment.stop - need))
    block = read(slice(first, min(segment.stop, max(wanted.stop, first + need))))
    parts = [block[:, max(0, wanted.start - first) : wanted.stop - first]]
    if before > 0:
        parts.insert(0, _beyond(block, before, tuple(cycles), n_fitted)[:, ::-1])
    if after > 0:
        parts.append(_beyond(block[:, ::-1], after, tuple(cycles), n_fitted))
    return np.hstack(parts)


def _beyond(
    inward: Array, length: int, cycles: tuple[float, ...], n_fitted: int
) -> Array:
    """Continue samples, which are given from the end inward, outward."""
    index, fit, correction = _continuation(
        min(length, inward.shape[1]), length, cycles, n_fitted
    )
    return inward[:, index] + (inward[:, :n_fitted] @ fit @ correction).astype(
        inward.dtype
    )


@lru_cache(32)
def _continuation(
    n_mirrored: int, length: int, cycles: tuple[float, ...], n_fitted: int
) -> tuple[Array, Array, Array]:
    def tones(times: Array) -> Array:
        phases = 2 * np.pi * np.outer(cycles, times)
        return np.vstack([np.cos(phases), np.sin(phases)])

    index = np.pad(np.arange(n_mirrored), (0, length - n_mirrored), "symmetric")
    times = np.arange(n_fitted)
    weights = np.sqrt(signal.windows.hann(n_fitted + 2)[1:-1])
    trend = np.vander(times / n_fitted, 3).T * weights
    design = tones(times) * weights
    design -= design @ np.linalg.pinv(trend) @ trend
    # What the trend leaves of a tone is measured against the whole tone: in a piece of
    # a few samples nothing is left but rounding, and no tone is fitted.
    left, sizes, right = np.linalg.svd(design.T, full_matrices=False)
    is_seen = sizes > _DISTINCT * np.linalg.norm(weights)
    fit = left[:, is_seen] / sizes[is_seen] @ right[is_seen]
    return index, weights[:, None] * fit, tones(-1 - np.arange(length)) - tones(index)


class Resampler:
    """Between the full rate and every ``step``-th sample of it.

    By default, what lies below 0.7 of the low rate's Nyquist passes, and nothing
    aliases. ``reach`` and ``cutoff`` are those of ``low_pass_kernel``.
    """

    def __init__(
        self, step: int, segments: Segments, reach: int = 17, cutoff: float = 0.85
    ) -> None:
        self.step, self.segments, self._reach = step, segments, reach
        self.spans = [slice(-(-s.start // step), -(-s.stop // step)) for s in segments]
        self._bank = FilterBank(low_pass_kernel(step, reach, cutoff)[None], step)

    def down(
        self, read: Reader, out: Array, cycles: Sequence[float], n_fitted: int
    ) -> None:
        """Fill ``(n_rows, n_low)`` wherever there is a segment."""
        margin = self._reach * self.step
        for segment, span in zip(self.segments, self.spans, strict=True):
            for piece in pieces(span, len(out), self.step):
                if self.step == 1:
                    out[:, piece] = read(piece)
                    continue
                first, last = piece.start * self.step, (piece.stop - 1) * self.step
                wanted = slice(first - margin, last + margin + 1)
                padded = read_padded(read, wanted, segment, cycles, n_fitted)
                out[:, piece] = self._bank.analyse(padded)[..., 0]

    def up(self, low: Array) -> Iterator[tuple[int, Array]]:
        """Yield blocks at the full rate, each with its first sample."""
        for segment, span in zip(self.segments, self.spans, strict=True):
            for piece in pieces(span, len(low), self.step):
                if self.step == 1:
                    yield piece.start, low[:, piece]
                    continue
                # One earlier, as a segment can begin between two of the low samples.
                index = np.arange(
                    piece.start - 1 - self._reach, piece.stop + self._reach
                )
                values = np.take(low, index.clip(span.start, span.stop - 1), axis=1)
                origin = (piece.start - 1) * self.step
                first = (
                    segment.start if piece.start == span.start else origin + self.step
                )
                block = self._bank.spread(values[..., None])
                yield first, block[:, first - origin : segment.stop - origin]
