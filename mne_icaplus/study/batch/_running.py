"""Choose where the jobs run."""

from __future__ import annotations

from collections.abc import Generator
from contextlib import closing
from functools import partial
from typing import Any

from ...cleaning import reporting_stages
from .._jobs import Job
from .._outcome import Outcome
from ._cluster import on_cluster
from ._processes import in_processes
from ._progress import Progress


def run_jobs(
    jobs: list[Job], n_jobs: int, scheduler: Any, wait: float | None
) -> Generator[Outcome, None, None]:
    """Yield an outcome for every recording, as its job ends."""
    with closing(Progress(jobs)) as progress:
        if scheduler is not None:
            outcomes = on_cluster(jobs, scheduler, wait, progress)
        elif n_jobs == 1 or len(jobs) == 1:
            outcomes = _here(jobs, progress)
        else:
            outcomes = in_processes(jobs, n_jobs, progress)
        with closing(outcomes):
            for done in outcomes:
                progress.finish(done[0])
                yield from done


def _here(jobs: list[Job], progress: Progress) -> Generator[list[Outcome], None, None]:
    for job in jobs:
        with reporting_stages(partial(progress.begin, job.name)):
            done = job.run()
        yield done
