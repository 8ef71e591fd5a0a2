"""Polyphase resampling in blocks, without edge effects between them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache

import numpy as np
from scipy import signal

from .._base import Array
from ._signals import Segments

Reader = Callable[[slice], Array]


def low_pass_kernel(step: int, half_length: int, cutoff: float) -> Array:
    """Return an 80 dB FIR low-pass of ``2 * half_length * step + 1`` taps.

    ``cutoff`` is relative to the Nyquist frequency after decimation by ``step``.
    """
    if step == 1:
        return signal.unit_impulse(2 * half_length + 1, "mid")
    return signal.firwin(
        2 * half_length * step + 1, cutoff / step, window=("kaiser", 8.0)
    )


class FilterBank:
    """Polyphase decimation and interpolation with ``(n_kernels, n_taps)`` filters.

    It is ``scipy.signal.upfirdn`` as block Toeplitz products, which are 3 times as fast.
    """

    def __init__(self, kernels: Array, step: int) -> None:
        self.step, self.n_kernels, self.n_taps = step, *kernels.shape
        self._n_outputs = (self.n_taps - 1) // step  # of one block
        self._width = self._n_outputs * step
        matrix = np.zeros((2 * self._width, self._n_outputs, self.n_kernels))
        for output in range(self._n_outputs):
            matrix[output * step : output * step + self.n_taps, output] = kernels.T
        self._halves = matrix.reshape(2, self._width, -1)

    def decimate(self, padded: Array) -> Array:
        """Return ``(n_rows, n_outputs, n_kernels)``: every ``step``-th valid output."""
        n_rows, length = padded.shape
        n_outputs = (length - self.n_taps) // self.step + 1
        n_blocks = -(-n_outputs // self._n_outputs) + 1
        blocks = np.zeros((n_rows, n_blocks * self._width), padded.dtype)
        blocks[:, :length] = padded
        current, following = (
            (blocks.reshape(-1, self._width) @ half).reshape(n_rows, n_blocks, -1)
            for half in self._halves.astype(padded.dtype)
        )
        total = current[:, :-1] + following[:, 1:]
        return total.reshape(n_rows, -1, self.n_kernels)[:, :n_outputs]

    def upsample(self, values: Array) -> Array:
        """Apply the transpose of ``decimate``, and return the valid samples."""
        n_rows, n_values, _ = values.shape
        n_blocks = -(-n_values // self._n_outputs)
        blocks = np.zeros((n_rows, n_blocks * self._n_outputs, self.n_kernels), "f4")
        blocks[:, :n_values] = values
        blocks = blocks.reshape(n_rows, n_blocks, -1)
        pairs = np.concatenate([blocks[:, 1:], blocks[:, :-1]], axis=2)
        matrix = np.vstack([half.T for half in self._halves]).astype("f4") * self.step
        out = (pairs.reshape(-1, len(matrix)) @ matrix).reshape(n_rows, -1)
        return out[:, : (n_values - self._n_outputs) * self.step]


def cache_blocks(span: slice, n_rows: int, step: int) -> Iterator[slice]:
    """Divide a low-rate span into blocks that fit the cache at the full rate."""
    length = max(128, 2**19 // (n_rows * step))
    for at in range(span.start, span.stop, length):
        yield slice(at, min(at + length, span.stop))


def read_padded(
    read: Reader, wanted: slice, segment: slice, cycles: Sequence[float], n_fitted: int
) -> Array:
    """Read a span, padded by reflection beyond its segment, with line noise kept in phase.

    ``cycles`` are the line frequencies in cycles per sample. Their sinusoids are fitted
    to the ``n_fitted`` samples at the segment's end, and continued instead of mirrored.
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
        parts.insert(0, _extrapolate(block, before, tuple(cycles), n_fitted)[:, ::-1])
    if after > 0:
        parts.append(_extrapolate(block[:, ::-1], after, tuple(cycles), n_fitted))
    return np.hstack(parts)


def _extrapolate(
    inward: Array, length: int, cycles: tuple[float, ...], n_fitted: int
) -> Array:
    """Return ``length`` padding samples. Both arrays are ordered away from the edge."""
    index, fit, correction = _extrapolation_matrices(
        min(length, inward.shape[1]), length, cycles, n_fitted
    )
    shift = inward[:, :n_fitted] @ fit @ correction
    return inward[:, index] + shift.astype(inward.dtype)


@lru_cache(32)
def _extrapolation_matrices(
    n_mirrored: int, length: int, cycles: tuple[float, ...], n_fitted: int
) -> tuple[Array, Array, Array]:
    """Return the mirrored indices, and two matrices that correct the sinusoids.

    The first fits their amplitudes, and the second turns those into the correction.
    """

    def sinusoids(times: Array) -> Array:
        phases = 2 * np.pi * np.outer(cycles, times)
        return np.vstack([np.cos(phases), np.sin(phases)])

    index = np.pad(np.arange(n_mirrored), (0, length - n_mirrored), "symmetric")
    times = np.arange(n_fitted)
    weights = np.sqrt(signal.windows.hann(n_fitted + 2)[1:-1])
    trend = np.vander(times / n_fitted, 3).T * weights
    design = sinusoids(times) * weights
    design -= design @ np.linalg.pinv(trend) @ trend
    # In a few samples a sinusoid resembles the trend, and its fit would amplify noise. So
    # only directions in which a tenth of the sinusoid remains are fitted.
    left, values, right = np.linalg.svd(design.T, full_matrices=False)
    is_kept = values > 0.1 * np.linalg.norm(weights)
    fit = left[:, is_kept] / values[is_kept] @ right[is_kept]
    return (
        index,
        weights[:, None] * fit,
        sinusoids(-1 - np.arange(length)) - sinusoids(index),
    )


class Resampler:
    """Resample segments between the full rate and every ``step``-th sample.

    By default, frequencies below 0.7 of the low rate's Nyquist pass, and nothing aliases.
    Unlike ``scipy.signal.resample_poly``, it streams, and pads with :func:`read_padded`.
    """

    def __init__(
        self, step: int, segments: Segments, half_length: int = 17, cutoff: float = 0.85
    ) -> None:
        self.step, self.segments, self._half_length = step, segments, half_length
        self.spans = [slice(-(-s.start // step), -(-s.stop // step)) for s in segments]
        self._bank = FilterBank(low_pass_kernel(step, half_length, cutoff)[None], step)

    def down(
        self, read: Reader, out: Array, cycles: Sequence[float], n_fitted: int
    ) -> None:
        """Downsample the segments into ``out``, of shape ``(n_rows, n_low)``."""
        margin = self._half_length * self.step
        for segment, span in zip(self.segments, self.spans, strict=True):
            for piece in cache_blocks(span, len(out), self.step):
                if self.step == 1:
                    out[:, piece] = read(piece)
                    continue
                first, last = piece.start * self.step, (piece.stop - 1) * self.step
                wanted = slice(first - margin, last + margin + 1)
                padded = read_padded(read, wanted, segment, cycles, n_fitted)
                out[:, piece] = self._bank.decimate(padded)[..., 0]

    def up(self, low: Array) -> Iterator[tuple[int, Array]]:
        """Upsample ``(n_rows, n_low)``, and yield ``(start, block)`` at the full rate."""
        for segment, span in zip(self.segments, self.spans, strict=True):
            for piece in cache_blocks(span, len(low), self.step):
                if self.step == 1:
                    yield piece.start, low[:, piece]
                    continue
                # Start one early, as a segment can begin between two low-rate samples.
                index = np.arange(
                    piece.start - 1 - self._half_length, piece.stop + self._half_length
                )
                values = np.take(low, index.clip(span.start, span.stop - 1), axis=1)
                origin = (piece.start - 1) * self.step
                first = (
                    segment.start if piece.start == span.start else origin + self.step
                )
                block = self._bank.upsample(values[..., None])
                yield first, block[:, first - origin : segment.stop - origin]
