"""Put a person's decisions into the tables, and never over someone else's."""

from __future__ import annotations

import hashlib
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..files import write_atomically
from ..study import FAULTS, Decisions, Entry, Outputs, Record

Tables = dict[Path, bytes]


class EditedMeanwhile(Exception):
    """The tables are no longer those that the page shows."""

    def __init__(self) -> None:
        super().__init__(
            "A table was edited elsewhere since this page read it. Nothing was "
            "overwritten, and this change was not saved or applied."
        )


class Editor:
    """Edits of the tables. Only the means to undo them are held in memory."""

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
            raise EditedMeanwhile
        return entry.decisions

    @contextmanager
    def editing(self, entry: Entry, version: str) -> Iterator[Decisions]:
        """Yield the decisions, and save what is changed in them."""
        decisions, before = self._as_shown(entry, version), self.tables(entry)
        choice = decisions.choice
        yield decisions
        if decisions.choice != choice:  # the sign-off was for what it showed then
            decisions.mark_reviewed(False)
        if (after := before | decisions.edited()) != before:
            with self._lock:
                _replace(before, after)
                self._history[entry.runs[0]].append((before, after))

    def undo(self, entry: Entry, version: str) -> None:
        """Put back the very bytes from before the last edit of any of its runs."""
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
        raise EditedMeanwhile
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
