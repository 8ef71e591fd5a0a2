"""Save the user's decisions in the tables, and apply them in the background."""

from __future__ import annotations

import hashlib
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from ..files import write_atomically
from ..study import (
    FAULTS,
    INDEX,
    Decisions,
    Entry,
    Outcome,
    Outputs,
    Record,
    apply_sequentially,
    write_index,
)

Tables = dict[Path, bytes]


class EditConflict(Exception):
    """The tables are no longer those that the page shows."""

    def __init__(self) -> None:
        super().__init__(
            "Your change was not saved or applied, because the decisions were edited "
            "elsewhere, for example in another tab or a spreadsheet."
        )


def message_of(error: Exception) -> str:
    """Return the sentence that a page shows for an error."""
    text = " ".join(str(error).split())
    if isinstance(error, MemoryError):
        return "There is not enough memory. Close other programs, and reload the page."
    if text and isinstance(error, (ValueError, OSError, EditConflict)):
        return text
    detail = f" ({text})" if text else ""
    return f"An unexpected error occurred{detail}. Reload the page, and try again."


class Editor:
    """Edit the tables on disk. Only the undo history is held in memory."""

    def __init__(self, folder: Path) -> None:
        self._lock, self._folder = threading.Lock(), folder
        # By fit: what the tables of all its runs held before each edit, and after it.
        self._history: dict[str, list[tuple[Tables, Tables]]] = defaultdict(list)

    def tables(self, entry: Entry) -> Tables:
        """Return a recording's tables as they were read, and those of its other runs."""
        paths = (Outputs(self._folder / name).path(FAULTS) for name in entry.runs)
        others = {path: path.read_bytes() for path in paths if path.is_file()}
        return others | entry.decisions.as_read if entry.decisions else {}

    def version(self, entry: Entry) -> str | None:
        """Return a hash that changes with any of those; None if one is unusable."""
        contents = [content for _, content in sorted(self.tables(entry).items())]
        return hashlib.sha256(b"\0".join(contents)).hexdigest() if contents else None

    def state(self, entry: Entry) -> Record:
        """Return the version that an edit must name, and whether one can be undone."""
        return {"version": self.version(entry), "can_undo": self._can_undo(entry)}

    def _can_undo(self, entry: Entry) -> bool:
        now = self.tables(entry)
        return any(after == now for _, after in self._history[entry.runs[0]][-1:])

    def _as_shown(self, entry: Entry, version: str) -> Decisions:
        if entry.decisions is None or self.version(entry) != version:
            raise EditConflict
        return entry.decisions

    @contextmanager
    def editing(self, entry: Entry, version: str) -> Iterator[Decisions]:
        """Yield the decisions, and save what is changed in them."""
        decisions, before = self._as_shown(entry, version), self.tables(entry)
        choice = decisions.choice
        yield decisions
        if decisions.choice != choice:  # it was reviewed with the earlier choice
            decisions.mark_reviewed(False)
        if (after := before | decisions.edited()) != before:
            with self._lock:
                _replace(before, after)
                self._history[entry.runs[0]].append((before, after))

    def undo(self, entry: Entry, version: str) -> None:
        """Restore the exact bytes from before the last edit of any of its runs."""
        self._as_shown(entry, version)
        with self._lock:
            if not self._can_undo(entry):
                raise ValueError("There is nothing to undo.")
            before, after = self._history[entry.runs[0]][-1]
            _replace(after, before)
            self._history[entry.runs[0]].pop()


def _replace(old: Tables, new: Tables) -> None:
    """Write the tables that differ: all of them, or none."""
    changed = [path for path in new if new[path] != old[path]]
    # An earlier release's study has no table of classes until one is switched.
    if any(path.exists() and path.read_bytes() != old[path] for path in changed):
        raise EditConflict
    for count, path in enumerate(changed):
        try:
            write_atomically(path, new[path])
        except OSError as error:
            for written in changed[:count]:
                write_atomically(written, old[written])
            raise OSError(
                f"{path.name} cannot be written ({error.strerror or error}), so this "
                "change was not saved. Close it in any spreadsheet, and check the disk "
                "and your permissions."
            ) from error


class BackgroundApply:
    """Run ``mne-icaplus apply`` on a thread, one at a time, and report its progress."""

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
                raise ValueError("Apply is still running. Wait until it has finished.")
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
            study = apply_sequentially(
                self._folder, self._names, self._computing, self.outcomes.append
            )
            with self._lock:
                self.outcomes = study.outcomes
                if self._is_index_stale:
                    write_index(self._folder, self.outcomes)
        except Exception as error:  # shown on the page, since this thread has no caller
            self.outcomes.append(Outcome(INDEX, "", "failed", message_of(error)))
        finally:
            self._is_running = self._is_index_stale = False

    def progress(self) -> Record:
        """Return the counts, the current recording and the failures."""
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
