"""Put a person's decisions into the tables, and never over someone else's."""

from __future__ import annotations

import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ..files import write_atomically
from ..study import Decisions, Entry, Record

Tables = dict[Path, bytes]


class EditedMeanwhile(Exception):
    """The tables are no longer those that the page shows."""

    def __init__(self) -> None:
        super().__init__(
            "A table of this recording was edited elsewhere since this page read it. "
            "Nothing was overwritten, and this change was not saved."
        )


class Editor:
    """Edits of the tables. Only the means to undo them are held in memory."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        # By recording: what the tables held before each edit, and after it.
        self._history: dict[str, list[tuple[Tables, Tables]]] = defaultdict(list)

    def state(self, entry: Entry) -> Record:
        """Return the version that an edit must name; None if a table is unusable."""
        version = entry.decisions.version if entry.decisions else None
        return {"version": version, "can_undo": self._can_undo(entry)}

    def _can_undo(self, entry: Entry) -> bool:
        now = entry.decisions and entry.decisions.as_read
        return any(after == now for _, after in self._history[entry.name][-1:])

    @contextmanager
    def editing(self, entry: Entry, version: str) -> Iterator[Decisions]:
        """Yield the decisions, and save what is changed in them."""
        decisions = _as_shown(entry, version)
        yield decisions
        before, after = decisions.as_read, decisions.edited()
        if after != before:
            with self._lock:
                _replace(before, after)
                self._history[entry.name].append((before, after))

    def undo(self, entry: Entry, version: str) -> None:
        """Put back the very bytes from before the last edit."""
        _as_shown(entry, version)
        with self._lock:
            if not self._can_undo(entry):
                raise ValueError("There is nothing to undo.")
            before, after = self._history[entry.name][-1]
            _replace(after, before)
            self._history[entry.name].pop()


def _as_shown(entry: Entry, version: str) -> Decisions:
    if entry.decisions is None or entry.decisions.version != version:
        raise EditedMeanwhile
    return entry.decisions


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
