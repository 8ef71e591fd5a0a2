"""One pass over the samples, in cache-sized blocks.

Samples are rows here, ``(n_samples, n_features)``, so that a block is one run
of memory. How the rows are divided depends on the shape alone, and the sums
run in a fixed order in float64: any number of threads gives the same bits.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable, Sequence
from functools import cached_property
from math import prod
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from ._threads import threaded

Array = NDArray[Any]

# Smaller blocks leave the threads waiting on the interpreter's lock.
_BLOCK_BYTES = (2**19, 2**20)
_MAX_SPANS = 32
# OpenBLAS skips its packing step for a product of fewer multiplications.
_SMALL_PRODUCT = 10**6
_STRIP = 128
_CACHE_LINE = 64


def aligned_empty(shape: tuple[int, ...], dtype: DTypeLike) -> Array:
    """Return an uninitialised array that starts on a cache line."""
    n_bytes = prod(shape) * np.dtype(dtype).itemsize
    memory = np.empty(n_bytes + _CACHE_LINE, np.uint8)
    offset = -memory.ctypes.data % _CACHE_LINE
    return memory[offset : offset + n_bytes].view(dtype).reshape(shape)


def aligned_copy(array: Array, dtype: DTypeLike) -> Array:
    """Return a C-ordered copy that starts on a cache line."""
    copy = aligned_empty(array.shape, dtype)
    copy[...] = array
    return copy


class Workspace:
    """A thread's buffers for blocks of one shape, and products that fill them."""

    def __init__(self, n_rows: int, dtype: DTypeLike, memory: dict[Any, Array]) -> None:
        self._n_rows = n_rows
        self._dtype = np.dtype(dtype)
        self._memory = memory  # shared with the thread's blocks of other shapes

    def buffer(self, name: str, width: int) -> Array:
        """Return the reused ``(n_rows, width)`` array of that name."""
        held = self.scratch((name, width), self._n_rows * width)
        return held.reshape(self._n_rows, width)

    def scratch(self, name: Hashable, n_entries: int) -> Array:
        """Return the reused flat array of that name."""
        n_bytes = self._dtype.itemsize * n_entries
        if len(self._memory.get(name, ())) < n_bytes:
            self._memory[name] = aligned_empty((n_bytes,), np.uint8)
        return self._memory[name][:n_bytes].view(self._dtype)

    @cached_property
    def _ones(self) -> Array:
        return np.ones(self._n_rows, self._dtype)

    def _in_strips(self, width: int, other_width: int) -> bool:
        is_small = _STRIP * width * other_width <= _SMALL_PRODUCT
        return is_small and min(width, other_width) > 1 and not self._n_rows % _STRIP

    def product(self, block: Array, matrix: Array, name: str = "sources") -> Array:
        """Return ``block @ matrix`` in the buffer of that name."""
        n_in, n_out = matrix.shape
        out = self.buffer(name, n_out)
        if self._in_strips(n_in, n_out):
            strips = block.reshape(-1, _STRIP, n_in)
            np.matmul(strips, matrix, out=out.reshape(-1, _STRIP, n_out))
        else:
            np.matmul(block, matrix, out=out)
        return out

    def cross(self, left: Array, right: Array) -> Array:
        """Return ``left.T @ right``."""
        n_left, n_right = left.shape[1], right.shape[1]
        if not self._in_strips(n_left, n_right):
            return left.T @ right
        left_strips = left.reshape(-1, _STRIP, n_left).transpose(0, 2, 1)
        return np.add.reduce(left_strips @ right.reshape(-1, _STRIP, n_right))

    def total(self, block: Array) -> Array:
        """Return the sum of each column."""
        return self._ones @ block


Kernel = Callable[[slice, Workspace], Sequence[Array]]


def _rows_per_block(data: Array) -> int:
    least, most = _BLOCK_BYTES
    n_bytes = min(max(data.nbytes // (_MAX_SPANS // 2), least), most)
    rows = n_bytes // (data.shape[1] * data.itemsize)
    # Wide blocks keep enough rows for their products to run near the peak.
    return min(max(rows // _STRIP, 4), 64) * _STRIP


def block_means(data: Array, kernel: Kernel) -> list[Array]:
    """Add up what ``kernel`` returns for each block, and divide by the samples.

    Parameters
    ----------
    data : ndarray, shape (n_samples, n_features)
        Sets the size of the blocks and the type of the buffers.
    kernel : callable
        Takes a slice of rows and a workspace, and returns sums over those rows.

    Returns
    -------
    means : list of ndarray
        One float64 array for each that the kernel returns.
    """
    n_samples, step = len(data), _rows_per_block(data)
    span = step * -(-n_samples // (step * _MAX_SPANS))

    with threaded() as team:

        def sum_span(index: int) -> list[Array]:
            totals: list[Array] = []
            for first in range(index * span, min(n_samples, (index + 1) * span), step):
                if team.is_stopping:
                    break
                last = min(n_samples, first + step)
                work = Workspace(last - first, data.dtype, vars(team.storage))
                _accumulate(totals, kernel(slice(first, last), work))
            return totals

        spans = team.map(sum_span, -(-n_samples // span))
    for other in spans[1:]:
        _accumulate(spans[0], other)
    return [total / n_samples for total in spans[0]]


def _accumulate(totals: list[Array], terms: Sequence[Array]) -> None:
    if not totals:
        totals.extend(np.array(term, np.float64) for term in terms)
        return
    for total, term in zip(totals, terms, strict=True):
        total += term
