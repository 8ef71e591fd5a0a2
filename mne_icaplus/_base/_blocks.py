"""One pass over the samples, in cache-sized blocks that threads share.

Samples are rows here, ``(n_samples, n_features)``, so that a block is contiguous.
How the rows are divided depends on the shape alone, BLAS has one thread, and the sums
run in a fixed order in float64. So any number of threads gives the same bits.
"""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache, cached_property
from itertools import count
from math import prod
from typing import Any, TypeVar

import numpy as np
import scipy.linalg  # noqa: F401  # its own BLAS must be loaded to be found
from numpy.typing import DTypeLike, NDArray
from threadpoolctl import ThreadpoolController

Result = TypeVar("Result")


@cache
def _blas() -> ThreadpoolController:
    return ThreadpoolController().select(user_api="blas")


def _allowed_threads() -> int:
    """Return the strictest of the user's limits and the cores at hand."""
    limits = [library["num_threads"] for library in _blas().info()]
    if hasattr(os, "sched_getaffinity"):
        limits.append(len(os.sched_getaffinity(0)))
    # Apple's Accelerate is invisible to threadpoolctl, so read the variables too.
    for name in ("OMP_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"):
        if os.environ.get(name, "").isdigit():
            limits.append(int(os.environ[name]))
    return max(1, min([*limits, os.cpu_count() or 1]))


class _SingleThreadedBlas:
    """A counted hold on BLAS, whose limit is shared by concurrent fits."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._allowed = 1
        self._restore = ExitStack()

    def __enter__(self) -> int:
        with self._lock:
            if not self._holders:
                self._allowed = _allowed_threads()
                self._restore.enter_context(_blas().limit(limits=1))
            self._holders += 1
            return self._allowed

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._holders -= 1
            if not self._holders:
                self._restore.close()


class Team:
    """The calling thread and its helpers."""

    def __init__(self, size: int, helpers: ThreadPoolExecutor) -> None:
        self.size = size
        self.storage = threading.local()
        self.is_stopping = False  # tasks should return at once: their work is lost
        self._helpers = helpers

    def map(self, task: Callable[[int], Result], n_tasks: int) -> list[Result]:
        """Return ``task(0), task(1), ...`` in order, whoever computed them."""
        tickets = count()
        results: dict[int, Result] = {}

        def work() -> None:
            while (index := next(tickets)) < n_tasks and not self.is_stopping:
                results[index] = task(index)

        busy = []
        try:
            for _ in range(min(self.size, n_tasks) - 1):
                busy.append(self._helpers.submit(work))
            work()
            for helper in busy:
                helper.result()
        except BaseException:  # Ctrl-C reaches only this thread
            self.is_stopping = True
            wait(busy)
            self.is_stopping = False
            raise
        return [results[index] for index in range(n_tasks)]


_hold = _SingleThreadedBlas()
_current: ContextVar[Team | None] = ContextVar("team", default=None)


@contextmanager
def threaded() -> Iterator[Team]:
    """Yield the current team, or form one for the length of the block.

    BLAS stays on one thread throughout, small products included, because its
    rounding depends on how it splits the work.
    """
    if (team := _current.get()) is not None:
        yield team
        return
    with _hold as size, ThreadPoolExecutor(max(1, size - 1)) as helpers:
        team = Team(size, helpers)
        token = _current.set(team)
        try:
            yield team
        finally:
            _current.reset(token)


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
