"""The review's routes. Only a POST changes anything."""

from __future__ import annotations

import json
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import mne

from .._base import check_flag
from ..artifacts import OTHER
from ..report import REPORT
from ..study import (
    METHODS_TEXT,
    QUALITY_PLOT,
    RECORD_SUFFIX,
    STUDY_TABLE,
    Choice,
    Decisions,
    Entry,
    Fault,
    Outcome,
    Outputs,
    Record,
    find_records,
    methods_text,
    open_run,
    quality_plot,
    read_entries,
    study_table,
    summarize_study,
)
from . import _pages
from ._editing import BackgroundApply, EditConflict, Editor
from ._state import ReviewState

_PLOTS = ("overview", "traces", "component", "shares", "detail", "averages")


class NotFound(ValueError):
    """There is no such page or recording."""


class File(NamedTuple):
    """An answer that is not JSON."""

    name: str
    content: bytes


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
        self._editor, self._applying = (
            Editor(folder),
            BackgroundApply(folder, self._computing),
        )
        # Faults do not fit into a URL, so a page sends a hash, the "basis", of its
        # classes and faults. The most recent ones are remembered here.
        self._bases: dict[str, Choice] = {}
        self._open: tuple[str, ReviewState] | None = None
        # An Apply changes the doubts, which must not move a recording during the review.
        self._order: dict[str, int] = {}

    def call(self, method: str, name: str, given: Any) -> Any:
        """Answer with a ``File``, or with what goes into JSON."""
        table: dict[str, Callable[..., Any]] = {
            "GET api/study": self._study,
            "GET api/recording": self._recording,
            "GET api/state": self._state,
            **{f"GET api/{each}": partial(self._plot, each) for each in _PLOTS},
            "GET api/progress": self._applying.progress,
            "GET report": self._report,
            f"GET {STUDY_TABLE}": self._table,
            f"GET {METHODS_TEXT}": self._methods,
            f"GET {QUALITY_PLOT}": self._quality_plot,
            "POST api/select": self._select,
            "POST api/decide": self._decide,
            "POST api/switch": self._switch,
            "POST api/add_fault": self._add_fault,
            "POST api/set_fault": self._set_fault,
            "POST api/drop_fault": self._drop_fault,
            "POST api/reviewed": self._mark_reviewed,
            "POST api/undo": self._undo,
            "POST api/apply": self._apply,
        }
        if (route := table.get(f"{method} {name}")) is None:
            raise NotFound("There is no such page.")
        return route(**given)

    def _find_names(self) -> list[str]:
        self._names = {_pages.key_of(name): name for name in find_records(self._folder)}
        return list(self._names.values())

    def _name(self, key: str) -> str:
        if key not in self._names:
            self._find_names()
        if key not in self._names:
            raise NotFound("This study has no such recording.")
        return self._names[key]

    def _path(self, key: str, suffix: str = RECORD_SUFFIX) -> Path:
        return Outputs(self._folder / self._name(key)).path(suffix)

    def _entry(self, key: str) -> Entry:
        entry = Entry.read(self._name(key), self._path(key))
        if entry.record is None:
            raise ValueError(entry.problem)
        return entry

    def _entries(self) -> list[Entry]:
        entries = read_entries(self._folder, self._outcomes())
        for each in entries:
            self._order.setdefault(each.name, len(self._order))
        return sorted(entries, key=lambda each: self._order[each.name])

    def _version_of(self, name: str) -> str | None:
        return self._editor.version(
            Entry.read(name, Outputs(self._folder / name).path(RECORD_SUFFIX))
        )

    def _outcomes(self) -> list[Outcome]:
        return self._applying.current_outcomes(self._version_of)

    def _study_version(self, entries: list[Entry]) -> str:
        return _pages.key_of(
            repr(sorted((e.name, self._editor.version(e)) for e in entries if e.record))
        )

    def _quality_plot(self) -> File:
        return File(
            QUALITY_PLOT, quality_plot(self._entries()).encode(errors="replace")
        )

    def _select(
        self,
        groups: str | None = None,
        exclude: dict[str, str] | None = None,
        include: list[str] | None = None,
    ) -> Record:
        summarize_study(
            self._folder, groups=groups, exclude=exclude, include=include or ()
        )
        return self._study()

    def _study(self) -> Record:
        entries = self._entries()
        return {
            "name": self._folder.name,
            "classes": _pages.CLASSES,
            "recordings": [_pages.summary(each, self._folder) for each in entries],
            "methods": methods_text(entries),
            "version": self._study_version(entries),
            **_pages.selection(entries, self._folder),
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
            raise NotFound("The report file is missing. Press Apply to restore it.")
        return File(REPORT, path.read_bytes())

    def _recording(self, key: str) -> Record:
        return _pages.components(self._entry(key), self._folder)

    def _state(self, key: str) -> Record:
        entry = self._entry(key)
        saved = _pages.saved_choice(entry)
        basis = _pages.key_of(repr((key, saved.classes, saved.faults)))
        others = [each for each in self._bases.items() if each[0] != basis]
        self._bases = dict([*others[-32:], (basis, saved)])
        return {
            **_pages.summary(entry, self._folder),
            **_pages.switches_and_faults(entry),
            **self._editor.state(entry),
            "pending": self._is_pending(entry),
            "basis": basis,
        }

    def _is_pending(self, entry: Entry) -> bool:
        """Tell whether any run of a recording's fit has changes that are not applied."""
        others = (
            self._entry(_pages.key_of(name))
            for name in entry.runs
            if name != entry.name
        )
        return any(
            _pages.summary(each, self._folder)["pending"] for each in (entry, *others)
        )

    def _edit(
        self, key: str, version: str, change: Callable[[Decisions], None]
    ) -> Record:
        with self._editor.editing(entry := self._entry(key), version) as decisions:
            before = entry.is_reviewed, decisions.is_pending
            change(decisions)
        return self._saved(key, before)

    def _saved(self, key: str, before: tuple[bool, bool] | None) -> Record:
        """Return the new state, and update the index if its review status changed."""
        state, now = self._state(key), self._entry(key).decisions
        if now is None or (now.is_reviewed, now.is_pending) != before:
            try:
                self._applying.write_index(self._outcomes())
            except OSError as error:
                state["warning"] = (
                    f"This was saved, but {STUDY_TABLE} and {METHODS_TEXT} could not be "
                    f"updated ({error.strerror or error}). Close them in other programs, "
                    "and press Apply."
                )
        return state

    def _decide(
        self, key: str, version: str, component: int, label: str | None
    ) -> Record:
        return self._edit(key, version, lambda each: each.decide(component, label))

    def _switch(self, key: str, version: str, name: str, on: bool) -> Record:
        check_flag("on", on)
        if name == OTHER and not on:
            return self._edit(key, version, _keep_components_removed_whole)
        return self._edit(key, version, lambda each: each.switch(name, on))

    def _add_fault(
        self,
        key: str,
        version: str,
        channel: str,
        onset: float | None = None,
        duration: float | None = None,
    ) -> Record:
        fault = Fault(channel, onset, duration)
        _pages.check_times(self._entry(key), fault)
        return self._edit(key, version, lambda each: each.add_fault(fault))

    def _set_fault(self, key: str, version: str, fault: int, is_bad: bool) -> Record:
        return self._edit(key, version, lambda each: each.set_fault(fault, is_bad))

    def _drop_fault(self, key: str, version: str, fault: int) -> Record:
        return self._edit(key, version, lambda each: each.drop_fault(fault))

    def _mark_reviewed(self, key: str, version: str, reviewed: bool) -> Record:
        return self._edit(key, version, lambda each: each.mark_reviewed(reviewed))

    def _undo(self, key: str, version: str) -> Record:
        self._editor.undo(self._entry(key), version)
        return self._saved(key, None)

    def _apply(self, key: str | None = None, version: str | None = None) -> Record:
        """Apply the tables, unless they are no longer those of the page's ``version``."""
        if key:
            entry = Entry.read(self._name(key), self._path(key))
            names, now = (
                list(entry.runs or [entry.name]),
                self._editor.version(entry) or "",
            )
        else:
            names, now = self._find_names(), self._study_version(self._entries())
        if version not in (None, now):
            raise EditConflict
        self._applying.start({name: self._version_of(name) for name in names})
        return self._applying.progress()

    @contextmanager
    def _load(self, key: str) -> Iterator[ReviewState]:
        """Yield a recording's data. Only the last one asked for stays in memory."""
        with (
            self._computing,
            mne.utils.use_log_level("error"),
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("ignore")  # the record has those of the cleaning
            entry, path = self._entry(key), self._path(key)
            record = entry.record or {}
            # Only the linear mode fits its removal on all the joined runs.
            names = entry.runs if record["parameters"]["mode"] == "linear" else []
            paths = [Outputs(self._folder / n).path(RECORD_SUFFIX) for n in names] or [
                path
            ]
            faults = {p: Decisions(p).choice.faults for p in paths if p != path}
            fit = repr(
                [key, faults, *(record[n] for n in ("input", "parameters", "labels"))]
            )
            if self._open is None or self._open[0] != fit:
                self._open = None
                runs = [(open_run(p), faults[p]) if p != path else None for p in paths]
                self._open = (
                    fit,
                    ReviewState(open_run(path), _pages.saved_choice(entry), runs),
                )
            yield self._open[1]

    def _plot(
        self, route: str, /, key: str, chosen: str, basis: str = "", **query: Any
    ) -> Record:
        """Return a plot's data for a page's components, switches and faults."""
        query |= json.loads(query.pop("view", "{}"))
        if "index" in query:
            query["index"] = int(query["index"])
        components = {int(i): label for i, label in dict(json.loads(chosen)).items()}
        with self._load(key) as state:
            rest = self._bases.get(basis) or _pages.saved_choice(self._entry(key))
            return getattr(state, route)(replace(rest, chosen=components), **query)


def _keep_components_removed_whole(decisions: Decisions) -> None:
    for index, label in decisions.choice.chosen.items():
        if label == OTHER:
            decisions.decide(index, None)
