"""Put a person's decisions into components.tsv, and never over someone else's."""

from __future__ import annotations

import hashlib
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .._base import check_choice, check_flag
from ..artifacts import OTHER, TABLE, check_component
from ..files import write_atomically
from ..study import ComponentsTable, Entry, Record, automatic_choice, table_path


class EditedMeanwhile(Exception):
    """The table is no longer the one that the page shows."""


def _version(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


class Decisions:
    """Edits of the tables. Only the means to undo them are held in memory."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        # By recording: what the table held before each edit, and its version after.
        self._history: dict[str, list[tuple[bytes, str]]] = defaultdict(list)

    def state(self, entry: Entry) -> Record:
        """Return the version that an edit must name; None if the table is unusable."""
        version = _version(entry.table.as_read) if entry.table else None
        return {"version": version, "can_undo": self._can_undo(entry, version)}

    def _can_undo(self, entry: Entry, version: str | None) -> bool:
        return any(after == version for _, after in self._history[entry.name][-1:])

    def decide(
        self,
        entry: Entry,
        record_path: Path,
        version: str,
        index: int,
        label: str | None,
    ) -> None:
        """Remove a component as a class, or with None keep it."""
        assert entry.record is not None
        labels = entry.record["labels"]["labels"]
        check_component(index, len(labels))
        check_choice("label", label, (None, *TABLE, OTHER))
        was_flagged = index in automatic_choice(entry.record)
        kept_as = OTHER if was_flagged else labels[index]
        with self._editing(entry, record_path, version) as table:
            if table.decisions.get(index) != label:
                table.decide(index, "bad" if label else "good", label or kept_as)

    def mark_reviewed(
        self, entry: Entry, record_path: Path, version: str, is_reviewed: bool
    ) -> None:
        """Sign off a recording, or take that back."""
        check_flag("reviewed", is_reviewed)
        with self._editing(entry, record_path, version) as table:
            if table.is_reviewed != is_reviewed:
                table.mark_reviewed(is_reviewed)

    def undo(self, entry: Entry, record_path: Path, version: str) -> None:
        """Put back the very bytes from before the last edit."""
        with self._lock:
            if not self._can_undo(entry, version):
                raise ValueError("There is nothing to undo.")
            history = self._history[entry.name]
            _replace(table_path(record_path), version, history[-1][0])
            history.pop()

    @contextmanager
    def _editing(
        self, entry: Entry, record_path: Path, version: str
    ) -> Iterator[ComponentsTable]:
        path, table = table_path(record_path), entry.table
        if table is None or _version(table.as_read) != version:
            raise _conflict(path)
        yield table
        if (content := bytes(table)) != table.as_read:
            with self._lock:
                _replace(path, version, content)
                self._history[entry.name].append((table.as_read, _version(content)))


def _conflict(path: Path) -> EditedMeanwhile:
    return EditedMeanwhile(
        f"{path.name} was edited elsewhere since this page read it. Nothing was "
        "overwritten, and this change was not saved."
    )


def _replace(path: Path, version: str, content: bytes) -> None:
    if not path.exists() or _version(path.read_bytes()) != version:
        raise _conflict(path)
    try:
        write_atomically(path, content)
    except OSError as error:
        raise OSError(
            f"{path.name} cannot be written ({error.strerror or error}), so this change "
            "was not saved. Close it in any spreadsheet, and check the disk and your "
            "permissions."
        ) from error
