"""Run jobs in processes of this machine, so that a death costs only its own job."""

from __future__ import annotations

import shutil
from collections import deque
from collections.abc import Generator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Future, wait
from contextlib import ExitStack, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from ..._base import threaded
from ...cleaning import reporting_stages
from .._jobs import DIED, Job
from .._outcome import Outcome
from ._progress import Progress

THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
)
_POLL_SECONDS = 0.2
_IDLE_SECONDS = 30  # so that no worker outlives a killed command for long


def _work(job: Job, stage_file: Path) -> list[Outcome]:
    def report(stage: str) -> None:
        with suppress(OSError):
            stage_file.write_text(stage)

    with reporting_stages(report):
        return job.run()


class _Worker:
    """A pool of one process, for a pool fails every job that it holds when one dies."""

    def __init__(self, scratch: Path, n_threads: int) -> None:
        self._scratch, self._stage_file = scratch, scratch.with_suffix(".stage")
        self._environment = dict.fromkeys(THREAD_VARIABLES, str(n_threads))
        self._environment["TMPDIR"] = str(scratch)  # a killed process cannot tidy up
        self._pool: Any = None

    def submit(self, job: Job) -> Future[list[Outcome]]:
        """Start a job, in a new process if the last one has died."""
        from joblib.externals.loky import ProcessPoolExecutor

        self._stage_file.write_text("")
        if self._pool is not None:
            with suppress(BrokenExecutor):
                return self._pool.submit(_work, job, self._stage_file)
            self.stop()
        self._scratch.mkdir(exist_ok=True)
        self._pool = ProcessPoolExecutor(
            1, timeout=_IDLE_SECONDS, env=self._environment
        )
        return self._pool.submit(_work, job, self._stage_file)

    def stage(self) -> str:
        """Return the stage that the job last reported, if any."""
        return self._stage_file.read_text()

    def stop(self) -> None:
        """End the process, and remove what it left."""
        if self._pool is not None:
            self._pool.shutdown(kill_workers=True)
            self._pool = None
        shutil.rmtree(self._scratch, ignore_errors=True)


def in_processes(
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
                    is_death = isinstance(error, BrokenExecutor)
                    outcomes = job.failure(DIED if is_death else error)
                yield outcomes
