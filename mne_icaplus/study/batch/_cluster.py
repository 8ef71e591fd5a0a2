"""Run jobs on a Dask cluster."""

from __future__ import annotations

import math
import os
import pickle
from collections.abc import Generator, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from time import monotonic, sleep
from typing import Any
from uuid import uuid4

from threadpoolctl import threadpool_limits

from ...cleaning import reporting_stages
from ...files import require_package
from .._jobs import DIED, ONE_AT_A_TIME, Job
from .._outcome import Outcome
from ._processes import THREAD_VARIABLES
from ._progress import Progress

_CONNECT_SECONDS = 20
_WAIT_SECONDS = 60
_SILENT_SECONDS = 3
_POLL_SECONDS = 0.2


@contextmanager
def _threads(n_threads: int) -> Iterator[None]:
    """Lift the limit of one thread that a nanny sets, to the worker's own number."""
    low = {
        name: value
        for name in THREAD_VARIABLES
        if (value := os.environ.get(name, "")).isdigit() and int(value) < n_threads
    }
    os.environ.update(dict.fromkeys(low, str(n_threads)))
    try:
        with threadpool_limits(n_threads if low else None, "blas"):
            yield
    finally:
        os.environ.update(low)


def _work(job: Job, topic: str) -> list[Outcome]:
    from distributed import get_worker

    worker = get_worker()
    with (
        ONE_AT_A_TIME,
        _threads(worker.state.nthreads),
        reporting_stages(lambda stage: worker.log_event(topic, [job.name, stage])),
    ):
        return job.run()


@dataclass(frozen=True)
class _Task:
    """Unpickles as its outcome. The scheduler sees bytes, and needs no package of ours."""

    job: Job
    topic: str

    def __reduce__(self) -> tuple[Any, ...]:
        return _work, (self.job, self.topic)


def on_cluster(
    jobs: list[Job], scheduler: Any, wait: float | None, progress: Progress
) -> Generator[list[Outcome], None, None]:
    """Yield the outcomes of every job, waiting so many seconds for a worker."""
    require_package("distributed", "dask", "A Dask cluster")
    from distributed import Client, KilledWorker

    with ExitStack() as stack:
        client = scheduler
        if not isinstance(scheduler, Client):
            try:
                client = stack.enter_context(
                    Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
                )
            except OSError as error:
                raise OSError(
                    f"No Dask scheduler answers at {scheduler}. Check the address, and "
                    "that the scheduler is running."
                ) from error
        topic = f"mne-icaplus-{uuid4().hex}"
        client.subscribe_topic(topic, lambda event: progress.begin(*event[1]))
        stack.callback(client.unsubscribe_topic, topic)
        watch = _WorkerWatch(client, wait, progress)
        # The scheduler gives a dead worker's jobs to another, and in the end blames them
        # all. Each of those then gets a turn alone.
        batches = [jobs]
        for batch in batches:
            for job, result in _results(batch, client, topic, watch):
                if isinstance(result, KilledWorker) and len(batch) > 1:
                    batches.append([job])
                else:
                    yield (
                        result if isinstance(result, list) else _failure(job, result)
                    )


def _failure(job: Job, error: BaseException) -> list[Outcome]:
    from distributed import KilledWorker

    if isinstance(error, ImportError):
        error = ImportError(
            f"A Dask worker lacks a package ({error}). Install the same mne_icaplus there."
        )
    return job.failure(DIED if isinstance(error, KilledWorker) else error)


def _results(
    jobs: list[Job], client: Any, topic: str, watch: _WorkerWatch
) -> Iterator[tuple[Job, list[Outcome] | BaseException]]:
    futures = {
        client.submit(
            pickle.loads, pickle.dumps(_Task(job, topic)), key=f"clean-{uuid4().hex}"
        ): job
        for job in jobs
    }
    try:
        while futures:
            for future in [each for each in futures if each.done()]:
                try:
                    result = future.result(timeout=_CONNECT_SECONDS)
                except Exception as error:
                    if not future.done():
                        continue  # it went with its worker, and is being made again
                    result = error
                yield futures.pop(future), result
            if futures and (problem := watch.problem()):
                yield from ((job, problem) for job in futures.values())
                return
            sleep(_POLL_SECONDS)
    finally:
        if futures and client.status == "running":
            client.cancel(list(futures))


class _WorkerWatch:
    """Says when a cluster has no worker, and when it has had none for too long."""

    def __init__(self, client: Any, wait: float | None, progress: Progress) -> None:
        self._client, self._progress = client, progress
        self._last_seen, self._has_spoken = monotonic(), False
        self._wait = wait

    def _limit(self) -> float:
        if self._wait is not None:
            return self._wait
        # A manager such as dask-jobqueue's has asked for workers, which may queue for hours.
        manager = self._client.get_metadata(["cluster-manager-info", "type"], "")
        is_queued = manager and not manager.endswith("LocalCluster")
        return math.inf if is_queued else _WAIT_SECONDS

    def problem(self) -> OSError | None:
        """Return why the jobs that are left cannot run, if that is so."""
        try:
            if self._client.nthreads():
                self._last_seen, self._has_spoken = monotonic(), False
                return None
            limit, waited = self._limit(), monotonic() - self._last_seen
        except (OSError, AttributeError):
            return OSError("The Dask scheduler is gone. Start it, and run this again.")
        if waited > limit:
            return TimeoutError(
                f"The Dask cluster has had no workers for {limit:g} s. Start some and "
                "run the same command again, or give them longer with --wait."
            )
        if waited > _SILENT_SECONDS and not self._has_spoken:
            self._has_spoken = True
            until = "until one joins" if limit == math.inf else f"up to {limit:g} s"
            self._progress.say(f"The Dask cluster has no workers. Waiting {until}.")
        return None
