"""Apply the tables in the background, with the jobs of ``mne-icaplus apply``."""

from __future__ import annotations

import threading
from collections.abc import Callable
from pathlib import Path

from ..study import INDEX, Outcome, Record, apply_in_turn, write_index


class Applying:
    """At most one run at a time, and how far it has come."""

    def __init__(self, folder: Path, computing: threading.Lock) -> None:
        self._folder, self._computing = folder, computing
        self._lock = threading.Lock()
        self._names: list[str] = []
        self._is_running = self._is_index_stale = False
        self.outcomes: list[Outcome] = []
        self._versions: dict[str, str | None] = {}

    def current_outcomes(
        self, version_of: Callable[[str], str | None]
    ) -> list[Outcome]:
        """Return the outcomes, without the failures whose tables have changed since."""
        return [
            each
            for each in list(self.outcomes)
            if each.status != "failed"
            or each.name not in self._versions
            or version_of(each.name) == self._versions[each.name]
        ]

    def start(self, versions: dict[str, str | None]) -> None:
        """Begin with some recordings, given their tables' versions, and return at once."""
        with self._lock:
            if self._is_running:
                raise ValueError("An apply is running already. Wait until it ends.")
            self._names, self.outcomes, self._is_running = list(versions), [], True
            self._versions = versions
        threading.Thread(target=self._run, daemon=True).start()

    def write_index(self, outcomes: list[Outcome]) -> None:
        """Bring the study's table, index and methods up to date with the tables."""
        with self._lock:
            # A run that has read the tables already would write the older state last.
            self._is_index_stale = self._is_running
            write_index(self._folder, outcomes)

    def _run(self) -> None:
        try:
            study = apply_in_turn(
                self._folder, self._names, self._computing, self.outcomes.append
            )
            with self._lock:
                self.outcomes = study.outcomes
                if self._is_index_stale:
                    write_index(self._folder, self.outcomes)
        except Exception as error:  # nobody else would hear of it
            cause = " ".join(str(error).split()) or type(error).__name__
            self.outcomes.append(Outcome(INDEX, "", "failed", cause))
        finally:
            self._is_running = self._is_index_stale = False

    def progress(self) -> Record:
        """Return the counts, the recording in hand and the failures."""
        is_running, done = self._is_running, list(self.outcomes)
        ended = {each.name for each in done}
        return {
            "running": is_running,
            "total": len(self._names),
            "done": len(done),
            "current": next((name for name in self._names if name not in ended), None),
            "applied": sum(each.status == "applied" for each in done),
            "failures": [
                f"{e.name}: {e.message}" for e in done if e.status == "failed"
            ],
        }
