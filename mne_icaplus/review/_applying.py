"""Apply the tables in the background, with the jobs of ``mne-icaplus apply``."""

from __future__ import annotations

import threading
from collections.abc import Generator
from pathlib import Path

from ..study import INDEX, Job, Outcome, Record, run_study


class Applying:
    """At most one run at a time, and how far it has come."""

    def __init__(self, folder: Path, computing: threading.Lock) -> None:
        self._folder, self._computing, self._starting = (
            folder,
            computing,
            threading.Lock(),
        )
        self._names: list[str] = []
        self._is_running = False
        self.outcomes: list[Outcome] = []

    def start(self, names: list[str]) -> None:
        """Begin, and return at once."""
        with self._starting:
            if self._is_running:
                raise ValueError("An apply is running already. Wait until it ends.")
            self._names, self.outcomes, self._is_running = names, [], True
        threading.Thread(target=self._run, daemon=True).start()

    def _one_by_one(self, jobs: list[Job]) -> Generator[Outcome, None, None]:
        for job in jobs:
            with self._computing:
                self.outcomes.append(job.run())
            yield self.outcomes[-1]

    def _run(self) -> None:
        jobs = [Job(name, self._folder) for name in self._names]
        try:
            study = run_study(jobs, [], self._folder, self._one_by_one(jobs))
            self.outcomes = study.outcomes
        except Exception as error:  # nobody else would hear of it
            self.outcomes.append(Job(INDEX, self._folder).failure(error))
        finally:
            self._is_running = False

    def progress(self) -> Record:
        """Return the counts, the recording in hand and the failures."""
        is_running, done = self._is_running, list(self.outcomes)
        return {
            "running": is_running,
            "total": len(self._names),
            "done": len(done),
            "current": next(iter(self._names[len(done) :]), None),
            "applied": sum(each.status == "applied" for each in done),
            "failures": [
                f"{e.name}: {e.message}" for e in done if e.status == "failed"
            ],
        }
