"""The threads of one fit: ours share the samples, and BLAS gets one each."""

from __future__ import annotations

import os
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from itertools import count
from typing import TypeVar

import scipy.linalg  # noqa: F401  # its own BLAS must be loaded to be found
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
