"""What the pages can ask for. Only a POST changes anything."""

from __future__ import annotations

import hashlib
import json
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import mne

from ..report import REPORT
from ..study import (
    METHODS_TEXT,
    STUDY_TABLE,
    SUFFIX,
    Entry,
    Outputs,
    Record,
    find_records,
    methods_text,
    read_entries,
    read_record,
    study_table,
)
from . import _pages
from ._applying import Applying
from ._decisions import Decisions
from ._workbench import Workbench


class NotFound(LookupError):
    """There is no such page or recording."""


class File(NamedTuple):
    """An answer that is not JSON."""

    name: str
    content: bytes


def _key_of(name: str) -> str:
    """Name a recording in addresses, so that no path ever comes from the browser."""
    return hashlib.sha256(name.encode(errors="surrogatepass")).hexdigest()[:16]


class Routes:
    """One study, as the server offers it."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._names = folder, dict[str, str]()
        if not self._find_names():
            raise FileNotFoundError(
                f"There is no cleaned recording in {folder}. Give the output folder of "
                "mne-icaplus clean."
            )
        # The warning filters, MNE's log level and BLAS's threads belong to the process.
        self._computing = threading.Lock()
        self._decisions, self._applying = Decisions(), Applying(folder, self._computing)
        self._open: tuple[str, Workbench] | None = None

    def call(self, method: str, name: str, given: Any) -> Any:
        """Answer with a ``File``, or with what goes into JSON."""
        table: dict[str, Callable[..., Any]] = {
            "GET api/study": self._study,
            "GET api/recording": self._recording,
            "GET api/state": self._state,
            "GET api/overview": self._overview,
            "GET api/traces": self._traces,
            "GET api/component": self._component,
            "GET api/progress": self._applying.progress,
            "GET report": self._report,
            f"GET {STUDY_TABLE}": self._table,
            f"GET {METHODS_TEXT}": self._methods,
            "POST api/decide": self._decide,
            "POST api/reviewed": self._mark_reviewed,
            "POST api/undo": self._undo,
            "POST api/apply": self._apply,
        }
        if (route := table.get(f"{method} {name}")) is None:
            raise NotFound("There is no such page.")
        return route(**given)

    def _find_names(self) -> list[str]:
        self._names = {_key_of(name): name for name in find_records(self._folder)}
        return list(self._names.values())

    def _name(self, key: str) -> str:
        if key not in self._names:
            self._find_names()
        if key not in self._names:
            raise NotFound("This study has no such recording.")
        return self._names[key]

    def _path(self, key: str, suffix: str = SUFFIX) -> Path:
        return Outputs(self._folder / self._name(key)).path(suffix)

    def _entry(self, key: str) -> Entry:
        entry = Entry.read(self._name(key), self._path(key))
        if entry.record is None:
            raise ValueError(entry.problem)
        return entry

    def _entries(self) -> list[Entry]:
        return read_entries(self._folder, self._applying.outcomes)

    def _study(self) -> Record:
        entries = self._entries()
        return {
            "name": self._folder.name,
            "classes": _pages.CLASSES,
            "recordings": [
                {"key": _key_of(e.name), **_pages.summary(e, self._folder)}
                for e in entries
            ],
            "methods": methods_text(entries),
        }

    def _table(self) -> File:
        return File(STUDY_TABLE, study_table(self._entries()))

    def _methods(self) -> File:
        return File(
            METHODS_TEXT, methods_text(self._entries()).encode(errors="replace")
        )

    def _report(self, key: str) -> File:
        path = self._path(key, REPORT)
        if not path.is_file() or not path.resolve().is_relative_to(self._folder):
            raise NotFound(
                "The report is not in the study's folder. Apply restores it."
            )
        return File(REPORT, path.read_bytes())

    def _recording(self, key: str) -> Record:
        return _pages.components(self._entry(key), self._folder)

    def _state(self, key: str) -> Record:
        entry = self._entry(key)
        return {**_pages.summary(entry, self._folder), **self._decisions.state(entry)}

    def _decide(
        self, key: str, version: str, component: int, label: str | None
    ) -> Record:
        self._decisions.decide(
            self._entry(key), self._path(key), version, component, label
        )
        return self._state(key)

    def _mark_reviewed(self, key: str, version: str, reviewed: bool) -> Record:
        self._decisions.mark_reviewed(
            self._entry(key), self._path(key), version, reviewed
        )
        return self._state(key)

    def _undo(self, key: str, version: str) -> Record:
        self._decisions.undo(self._entry(key), self._path(key), version)
        return self._state(key)

    def _apply(self, key: str | None = None) -> Record:
        self._applying.start([self._name(key)] if key else self._find_names())
        return self._applying.progress()

    @contextmanager
    def _workbench(self, key: str) -> Iterator[Workbench]:
        """Yield a recording's data. Only the last one asked for stays in memory."""
        with (
            self._computing,
            mne.utils.use_log_level("error"),
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("ignore")  # the record has those of the cleaning
            record = read_record(path := self._path(key))
            fit = json.dumps(
                [key, *(record[n] for n in ("input", "parameters", "labels"))]
            )
            if self._open is None or self._open[0] != fit:
                self._open = None
                self._open = fit, Workbench(record, path)
            yield self._open[1]

    def _overview(self, key: str, chosen: str, kind: str = "") -> Record:
        with self._workbench(key) as bench:
            return bench.overview(_choice(chosen), kind)

    def _traces(self, key: str, chosen: str, view: str) -> Record:
        with self._workbench(key) as bench:
            return bench.traces(_choice(chosen), **json.loads(view))

    def _component(self, key: str, chosen: str, index: str) -> Record:
        with self._workbench(key) as bench:
            return bench.component(_choice(chosen), int(index))


def _choice(text: str) -> dict[int, str]:
    return {int(index): label for index, label in dict(json.loads(text)).items()}
