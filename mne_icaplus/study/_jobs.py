"""Run a study's jobs in this process, in several, or on a Dask cluster."""

from __future__ import annotations

import logging
import math
import os
import pickle
import shutil
import sys
import threading
import warnings
from collections import deque
from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePosixPath
from tempfile import TemporaryDirectory
from time import monotonic, sleep
from typing import Any
from uuid import uuid4

import mne
from mne.utils import logger
from threadpoolctl import threadpool_limits

from .._base import threaded
from ..cleaning import reporting_stages
from ..files import Source, companions_of, missing_input, require_package
from ._inputs import Settings
from ._outcome import Outcome
from ._outputs import Outputs
from ._reapply import check_same_settings, reapply_tables, restore_missing
from ._record import RECORD_SUFFIX, read_record
from ._run import run_cleaning

# Matplotlib, the warning filters and MNE's log level belong to the whole process.
_JOB_LOCK = threading.RLock()
_KILLED = RuntimeError(
    "Its worker process was killed, most likely for lack of memory. Run the same command "
    "again, with fewer jobs at once or more memory."
)
# The approximate fraction of a job's time that has passed when each stage begins.
_STAGE_START = {
    "reading": 0.0,
    "fitting": 0.05,
    "classifying": 0.4,
    "removing": 0.5,
    "checking": 0.6,
    "writing": 0.7,
    "reporting": 0.8,
}
_THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_POLL_SECONDS = 0.2
_CONNECT_SECONDS = 20  # for a Dask scheduler to answer
_WAIT_SECONDS = 60  # for a Dask worker to join, by default


@dataclass(frozen=True)
class Job:
    """The work for one ICA fit: a recording, or the runs that share the fit.

    Unpickling it in a worker imports the package, which registers the ICA methods.
    """

    names: tuple[str, ...]
    out_dir: Path
    sources: tuple[Source, ...] = ()
    settings: Settings | None = None  # None to apply the tables
    overwrite: bool = False

    @property
    def name(self) -> str:
        """The name of its first run."""
        return self.names[0]

    def run(self) -> list[Outcome]:
        """Do the work. An error is returned as a failed outcome, not raised."""
        runs = [Outputs(self.out_dir / name) for name in self.names]
        with (
            _JOB_LOCK,
            mne.utils.use_log_level("error"),
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("ignore")  # those of the cleaning go to the record
            try:
                if self.settings is None:
                    return self._outcomes(reapply_tables(runs))
                return self._outcomes(self._clean(runs, self.settings))
            except Exception as error:
                return self.failure(error)

    def _clean(self, runs: list[Outputs], settings: Settings) -> list[tuple[str, str]]:
        sources, records = dict(zip(runs, self.sources, strict=True)), []
        for outputs, source in sources.items():
            if not source.path.exists():
                raise missing_input(source.path)
            if outputs.path(RECORD_SUFFIX).exists() and not self.overwrite:
                records.append(read_record(outputs.path(RECORD_SUFFIX)))
                check_same_settings(
                    records[-1], source, settings, [r.stem.name for r in runs]
                )
        if len(records) == len(runs):
            return restore_missing(sources, records)
        return run_cleaning(sources, settings, self.overwrite)

    def failure(self, error: BaseException) -> list[Outcome]:
        """Return a failed outcome for each run, with the error on one line."""
        cause = " ".join(str(error).split())
        if isinstance(error, OSError) and error.errno is not None:
            cause += ". Fix that, then run the same command again."
        elif not cause and isinstance(error, MemoryError):
            cause = "There was not enough memory. Run fewer jobs at once."
        elif not cause:
            cause = f"An unexpected error occurred. Please report it as {error!r}."
        return self._outcomes([("failed", cause)] * len(self.names))

    def _outcomes(self, statuses: list[tuple[str, str]]) -> list[Outcome]:
        inputs = [str(each.path) for each in self.sources] or [""] * len(self.names)
        return [
            Outcome(name, path, *status_of)
            for name, path, status_of in zip(self.names, inputs, statuses, strict=True)
        ]


def _size(job: Job) -> int:
    """Return the input's bytes, as a measure of the work; 1 where there is no input."""
    size = 1
    with suppress(OSError):
        for path in (source.path for source in job.sources):
            files = path.rglob("*") if path.is_dir() else (path, *companions_of(path))
            size += sum(file.stat().st_size for file in files)
    return size


class Progress:
    """A progress bar that names each running recording and its stage.

    It is thread-safe, and follows MNE's log level.
    """

    def __init__(self, jobs: list[Job]) -> None:
        from tqdm.auto import tqdm

        is_off = logger.level > logging.INFO or mne.get_config("MNE_TQDM") == "off"
        self._sizes = {job.name: _size(job) for job in jobs}
        self._stages: dict[str, str] = {}
        self._up_to_date_outputs: set[str] = set()
        self._began: float | None = None
        self._expected_end: float | None = None
        self._lock, self._closed = threading.RLock(), threading.Event()
        self._bar = tqdm(
            total=1.0,
            desc=f"0/{len(jobs)}",
            disable=is_off,
            dynamic_ncols=True,
            bar_format="{percentage:3.0f}%|{bar:10}| {desc}",
        )
        if not is_off and sys.stderr.isatty():  # a log file needs no clock
            threading.Thread(target=self._tick, daemon=True).start()

    def begin(self, name: str, stage: str) -> None:
        """Note that a recording has reached a stage."""
        with self._lock:
            if name not in self._up_to_date_outputs and self._stages.get(name) != stage:
                self._began = self._began or monotonic()
                self._stages[name] = stage
                self._update()

    def finish(self, outcome: Outcome) -> None:
        """Note that a recording is done. One with no work is left out of the estimate."""
        with self._lock:
            if self._stages.pop(outcome.name, "reading") == "reading":
                self._sizes[outcome.name] = 0
            self._up_to_date_outputs.add(outcome.name)
            self._update()

    def say(self, message: str) -> None:
        """Print a line above the bar, whatever the log level."""
        self._bar.write(message, file=sys.stderr)

    def close(self) -> None:
        """Leave the bar as it stands."""
        with self._lock:
            self._closed.set()
            self._bar.close()

    def _tick(self) -> None:
        while not self._closed.wait(1):
            self._draw()

    def _update(self) -> None:
        fractions = {
            name: _STAGE_START.get(stage, 0) for name, stage in self._stages.items()
        }
        fractions |= dict.fromkeys(self._up_to_date_outputs, 1)
        total = sum(self._sizes.values())
        done = sum(self._sizes[name] * part for name, part in fractions.items())
        self._bar.n = share = done / total if total else 1.0
        if self._began and share > 0:
            self._expected_end = self._began + (monotonic() - self._began) / share
        self._draw()

    def _draw(self) -> None:
        with self._lock:
            if self._closed.is_set():
                return
            clock, now = self._bar.format_interval, monotonic()
            parts = [f"{len(self._up_to_date_outputs)}/{len(self._sizes)}"]
            if len(self._up_to_date_outputs) == len(self._sizes):
                parts.append(f"in {clock(now - (self._began or now))}")
            elif self._expected_end:
                parts.append(f"{clock(max(1, self._expected_end - now))} left")
            running = [
                f"{PurePosixPath(name).name}: {stage}"
                for name, stage in self._stages.items()
            ]
            parts += running[:2]
            if others := running[2:]:
                parts.append(f"and {len(others)} more")
            text = "".join(c if c.isprintable() else "?" for c in ", ".join(parts))
            self._bar.set_description_str(text)


def run_jobs(
    jobs: list[Job], n_jobs: int, scheduler: Any, wait: float | None
) -> Generator[Outcome, None, None]:
    """Yield an outcome for every recording, as its job ends."""
    with closing(Progress(jobs)) as progress:
        if scheduler is not None:
            outcomes = _run_on_cluster(jobs, scheduler, wait, progress)
        elif n_jobs == 1 or len(jobs) == 1:
            outcomes = _run_serially(jobs, progress)
        else:
            outcomes = _run_in_processes(jobs, n_jobs, progress)
        with closing(outcomes):
            for done in outcomes:
                progress.finish(done[0])
                yield from done


def _run_serially(
    jobs: list[Job], progress: Progress
) -> Generator[list[Outcome], None, None]:
    for job in jobs:
        with reporting_stages(partial(progress.begin, job.name)):
            done = job.run()
        yield done


def _run_in_process(job: Job, stage_file: Path) -> list[Outcome]:
    def report(stage: str) -> None:
        with suppress(OSError):
            stage_file.write_text(stage)

    with reporting_stages(report):
        return job.run()


class _Worker:
    """A pool of one process. In a larger pool, one killed process fails every job."""

    def __init__(self, scratch: Path, n_threads: int) -> None:
        self._scratch, self._stage_file = scratch, scratch.with_suffix(".stage")
        self._environment = dict.fromkeys(_THREAD_VARIABLES, str(n_threads))
        self._environment["TMPDIR"] = str(scratch)  # a killed process cannot clean up
        self._pool: Any = None

    def submit(self, job: Job) -> Future[list[Outcome]]:
        """Start a job, in a new process if the last one has died."""
        from joblib.externals.loky import ProcessPoolExecutor

        self._stage_file.write_text("")
        if self._pool is not None:
            with suppress(BrokenExecutor):
                return self._pool.submit(_run_in_process, job, self._stage_file)
            self.stop()
        self._scratch.mkdir(exist_ok=True)
        # The timeout ends an idle worker whose parent was killed.
        self._pool = ProcessPoolExecutor(1, timeout=30, env=self._environment)
        return self._pool.submit(_run_in_process, job, self._stage_file)

    def stage(self) -> str:
        """Return the stage that the job last reported, if any."""
        return self._stage_file.read_text()

    def stop(self) -> None:
        """End the process, and remove what it left."""
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
            self._pool = None
        shutil.rmtree(self._scratch, ignore_errors=True)


def _run_in_processes(
    jobs: list[Job], n_jobs: int, progress: Progress
) -> Generator[list[Outcome], None, None]:
    """Yield the outcomes of every job. The processes share out the threads."""
    from joblib import effective_n_jobs

    n_workers = min(effective_n_jobs(n_jobs), len(jobs))
    with threaded() as team:
        n_threads = max(1, team.size // n_workers)
    waiting, running = deque(jobs), dict[Future[list[Outcome]], tuple[Job, _Worker]]()
    with ExitStack() as stack:
        scratch = Path(stack.enter_context(TemporaryDirectory(prefix="mne-icaplus-")))
        idle = [_Worker(scratch / str(each), n_threads) for each in range(n_workers)]
        for worker in idle:
            stack.callback(worker.stop)
        while waiting or running:
            while waiting and idle:
                job, worker = waiting.popleft(), idle.pop()
                running[worker.submit(job)] = job, worker
            done, _ = wait(running, _POLL_SECONDS, FIRST_COMPLETED)
            for job, worker in running.values():
                if stage := worker.stage():
                    progress.begin(job.name, stage)
            for future in done:
                job, worker = running.pop(future)
                idle.append(worker)
                try:
                    outcomes = future.result()
                except Exception as error:
                    worker.stop()
                    was_killed = isinstance(error, BrokenExecutor)
                    outcomes = job.failure(_KILLED if was_killed else error)
                yield outcomes


@contextmanager
def _threads(n_threads: int) -> Iterator[None]:
    """Raise the one-thread limit that Dask's nanny sets to the worker's thread count."""
    low = {
        name: value
        for name in _THREAD_VARIABLES
        if (value := os.environ.get(name, "")).isdigit() and int(value) < n_threads
    }
    os.environ.update(dict.fromkeys(low, str(n_threads)))
    try:
        with threadpool_limits(n_threads if low else None, "blas"):
            yield
    finally:
        os.environ.update(low)


def _run_on_worker(job: Job, topic: str) -> list[Outcome]:
    from distributed import get_worker

    worker = get_worker()
    with (
        _JOB_LOCK,
        _threads(worker.state.nthreads),
        reporting_stages(lambda stage: worker.log_event(topic, [job.name, stage])),
    ):
        return job.run()


@dataclass(frozen=True)
class _Task:
    """Runs its job when unpickled, so the scheduler does not need this package."""

    job: Job
    topic: str

    def __reduce__(self) -> tuple[Any, ...]:
        return _run_on_worker, (self.job, self.topic)


def _run_on_cluster(
    jobs: list[Job], scheduler: Any, wait: float | None, progress: Progress
) -> Generator[list[Outcome], None, None]:
    """Yield the outcomes of every job. ``wait`` is the seconds to wait for a worker."""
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
        monitor = _WorkerMonitor(client, wait, progress)
        # After repeated worker deaths, the scheduler fails every job that they held.
        # Each of those is retried alone, to find the one that causes them.
        batches = [jobs]
        for batch in batches:
            for job, result in _results(batch, client, topic, monitor):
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
    return job.failure(_KILLED if isinstance(error, KilledWorker) else error)


def _results(
    jobs: list[Job], client: Any, topic: str, monitor: _WorkerMonitor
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
                        continue  # its worker died, and it is being recomputed
                    result = error
                yield futures.pop(future), result
            if futures and (problem := monitor.problem()):
                yield from ((job, problem) for job in futures.values())
                return
            sleep(_POLL_SECONDS)
    finally:
        if futures and client.status == "running":
            client.cancel(list(futures))


class _WorkerMonitor:
    """Warns when a cluster has no worker, and times out if none joins."""

    def __init__(self, client: Any, wait: float | None, progress: Progress) -> None:
        self._client, self._progress = client, progress
        self._last_seen, self._has_warned = monotonic(), False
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
                self._last_seen, self._has_warned = monotonic(), False
                return None
            limit, waited = self._limit(), monotonic() - self._last_seen
        except (OSError, AttributeError):
            return OSError("The Dask scheduler has stopped. Start it, and try again.")
        if waited > limit:
            return TimeoutError(
                f"The Dask cluster has had no workers for {limit:g} s. Start some and "
                "run the same command again, or give them longer with --wait."
            )
        if waited > 3 and not self._has_warned:
            self._has_warned = True
            until = "until one joins" if limit == math.inf else f"up to {limit:g} s"
            self._progress.say(f"The Dask cluster has no workers. Waiting {until}.")
        return None
