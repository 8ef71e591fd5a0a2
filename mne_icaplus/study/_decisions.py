"""The three tables in which a user decides on components, classes and faults.

They are ``NAME_components.tsv``, ``NAME_classes.tsv`` and ``NAME_faults.tsv``.
"""

from __future__ import annotations

import math
import re
from collections.abc import Collection, Iterator, Sequence
from numbers import Real
from pathlib import Path
from typing import NamedTuple

from .._base import check_choice, check_flag
from ..artifacts import OTHER, TABLE, ComponentLabels, check_component
from ..recording import bare_name
from ..report import title_of
from ._record import (
    DECIMALS,
    RECORD_SUFFIX,
    Choice,
    Fault,
    Record,
    applied_of,
    automatic_of,
    read_record,
    runs_of,
    segment_fault,
    sort_faults,
)
from ._sheet import (
    BLANK,
    IS_BAD,
    NO,
    YES,
    Row,
    Sheet,
    class_named,
    tsv_bytes,
    without_delimiters,
)

COMPONENTS, CLASSES, FAULTS = "_components.tsv", "_classes.tsv", "_faults.tsv"


def classes_table(classes: Collection[str]) -> bytes:
    """Return the table with these classes switched on."""
    rows = [
        (name, title_of(name), "yes" if name in classes else "no") for name in TABLE
    ]
    return tsv_bytes([("class", "description", "remove"), *rows])


class ClassesTable(Sheet):
    """Which classes are removed. ``default`` lists them if the file is absent."""

    def __init__(self, path: Path, default: Collection[str] | None) -> None:
        content = None if default is None else classes_table(default)
        super().__init__(path, ("class", "remove"), content)
        self._row_of: dict[str, Row] = {}
        for row in self.rows:
            cell = self.cell(row, "class")
            if (name := class_named(cell) or "") not in TABLE:
                raise self.error(
                    row, f"there is no class {cell!r}. Write one of {', '.join(TABLE)}."
                )
            if name in self._row_of:
                first = self._row_of[name].line
                raise self.error(row, f"{name} is also in row {first}. Delete one.")
            self._row_of[name] = row
            self._is_on(name)
        if missing := [name for name in TABLE if name not in self._row_of]:
            raise ValueError(
                f"{path.name} has no row for {', '.join(missing)}. Put it back, with "
                "'yes' or 'no' under remove."
            )

    def _is_on(self, name: str) -> bool:
        return self.look_up(
            self._row_of[name], "remove", YES | NO, name, "'yes' or 'no'"
        )

    @property
    def classes(self) -> tuple[str, ...]:
        """The classes that are switched on."""
        return tuple(filter(self._is_on, TABLE))

    def switch(self, name: str, is_on: bool) -> None:
        """Switch the removal of one class on or off."""
        if self._is_on(name) != is_on:
            self.put(self._row_of[name], "remove", "yes" if is_on else "no")


_COMPONENT_COLUMNS = (
    "component type description status status_description annotate_method "
    "annotate_author ic_type"
).split()
_MANUAL, _SUSPENDED = "manual", "class switched off"


def components_table(labels: ComponentLabels, removed: Sequence[int]) -> bytes:
    """Return the table of one fit."""
    rows: list[Sequence[object]] = [_COMPONENT_COLUMNS]
    for index, (label, reason) in enumerate(
        zip(labels.labels, labels.reasons, strict=True)
    ):
        status = "bad" if index in removed else "good"
        why = without_delimiters(reason, " |")
        method = ("mne-icaplus model", "mne-icaplus")
        rows.append(
            (index, "ica", "Independent Component", status, why, *method, label)
        )
    return tsv_bytes(rows)


def _component_number(cell: str) -> float | None:
    """Read ``3``, ``3,0``, ``3.00E+00`` or ``ICA003``."""
    found = re.fullmatch(
        r"(?:ica?[ _]?)?\+?(\d+(?:[.,]\d*)?(?:e[-+]?\d+)?)", cell.lower()
    )
    return float(found[1].replace(",", ".")) if found else None


class ComponentsTable(Sheet):
    """Which components are removed, and as what. ``labels`` are the classifier's."""

    def __init__(self, path: Path, labels: Sequence[str]) -> None:
        super().__init__(path, ("component", "status"))
        self._labels, self._row_of = labels, dict[int, Row]()
        for row in self.rows:
            number = _component_number(cell := self.cell(row, "component"))
            if number is None or number not in range(len(labels)):
                raise self.error(
                    row,
                    f"there is no component {cell!r}. They run from 0 to {len(labels) - 1}.",
                )
            if (index := int(number)) in self._row_of:
                first = self._row_of[index].line
                raise self.error(
                    row, f"component {index} is also in row {first}. Delete one."
                )
            self._row_of[index] = row
            self._decision(index)
        if missing := sorted(set(range(len(labels))) - set(self._row_of)):
            raise ValueError(
                f"{path.name} has no row for component {', '.join(map(str, missing))}. "
                "Put it back, with the status 'good' (keep) or 'bad' (remove)."
            )

    def _decision(self, index: int) -> str | None:
        row, which = self._row_of[index], f"component {index}"
        if not self.look_up(row, "status", IS_BAD, which, "'good' or 'bad'"):
            return None
        if (cell := self.cell(row, "ic_type")).lower() in BLANK:
            return self._labels[index]
        if (name := class_named(cell)) is None:
            raise self.error(
                row,
                f"the ic_type of {which} is {cell!r}, which names no class. Write "
                f"{', '.join(TABLE)}, or {OTHER} to remove the component whole.",
            )
        return name

    @property
    def decisions(self) -> dict[int, str]:
        """The class of each component that is marked bad."""
        found = {index: self._decision(index) for index in sorted(self._row_of)}
        return {index: name for index, name in found.items() if name}

    @property
    def is_reviewed(self) -> bool:
        """Whether every row is marked as reviewed."""
        return all(self.cell(row, "reviewed").lower() in YES for row in self.rows)

    @property
    def has_probabilities(self) -> bool:
        """False if the rules of format 1 made the labels, whose scores are margins."""
        methods = (self.cell(row, "annotate_method").lower() for row in self.rows)
        return "mne-icaplus rules" not in methods

    def is_manual(self, index: int) -> bool:
        """Tell whether the user has decided on a component."""
        return self.cell(self._row_of[index], "annotate_method").lower() == _MANUAL

    def decide(self, index: int, status: str, label: str) -> None:
        """Enter the user's decision on one component."""
        cells = {"status": status, "ic_type": label, "annotate_method": _MANUAL}
        for column, value in cells.items():
            self.put(self._row_of[index], column, value)

    def suspend(self, index: int, label: str) -> None:
        """Keep a removed component until its class is switched on again."""
        self.decide(index, "good", label)
        self.put(self._row_of[index], "annotate_method", _SUSPENDED)

    def suspended_as(self, index: int) -> str | None:
        """Return the class with which a component will be removed again, if there is one."""
        row = self._row_of[index]
        is_suspended = self.cell(row, "annotate_method").lower() == _SUSPENDED
        return class_named(self.cell(row, "ic_type")) if is_suspended else None

    def mark_reviewed(self, is_reviewed: bool) -> None:
        """Mark every row as reviewed, or as not reviewed."""
        for row in self.rows:
            self.put(row, "reviewed", "yes" if is_reviewed else "no")


_FAULT_COLUMNS = ("channel", "onset", "duration", "status", "reason")
_ALL = "all"
_ALL_CHANNELS = (
    _ALL,
    "all channels",
    "*",
    "",
)  # a channel could have any of these names
_END_TOLERANCE_SECONDS = 1.0  # the error of a time that is read off a plot
_DEFAULT_REASON = "marked by a person"


class FaultRow(NamedTuple):
    """A fault in the table."""

    fault: Fault
    is_bad: bool  # False if the user has overruled it
    is_found: bool  # False if the user has added it


def _cells(
    fault: Fault, is_bad: bool, names: Collection[str], is_found: bool
) -> list[str]:
    times = (
        "n/a" if each is None else f"{each:.{DECIMALS}f}"
        for each in (fault.onset, fault.duration)
    )
    status = "bad" if is_bad else "good"
    all_channels = next(word for word in _ALL_CHANNELS if word not in names)
    reason = without_delimiters(fault.reason, "") if is_found else fault.reason
    return [fault.channel or all_channels, *times, status, reason]


def faults_table(
    found: Collection[Fault], bad: Collection[Fault], names: Collection[str] = ()
) -> bytes:
    """Return the table of what was found, and of what counts as bad."""
    counted, known = set(bad), set(found)
    rows = (
        _cells(each, each in counted, names, each in known)
        for each in sort_faults([*found, *bad])
    )
    return tsv_bytes([_FAULT_COLUMNS, *rows])


class FaultsTable(Sheet):
    """Which channels and segments are bad. ``recording`` is that key of the record."""

    def __init__(
        self,
        path: Path,
        recording: Record,
        found: Collection[Fault],
        applied: Collection[Fault] = (),
    ) -> None:
        super().__init__(path, _FAULT_COLUMNS[:4])
        self._names, self._sfreq = recording["ch_names"], recording["sfreq"]
        self._length, self._found = (
            recording["n_samples"],
            {each: each for each in found},
        )
        self._applied = set(applied)
        self._read()

    def _read(self) -> None:
        self._row_of: list[Row] = []
        self.fault_rows: list[FaultRow] = []
        earlier: dict[Fault, tuple[bool, Row]] = {}
        for row in self.rows:
            words = dict.fromkeys(BLANK, True) | IS_BAD  # to add a row is to mark it
            is_bad = self.look_up(row, "status", words, "this fault", "'good' or 'bad'")
            try:
                faults = list(self._faults_in(row))
            except ValueError as error:
                raise self.error(row, str(error)) from None
            for fault in faults:
                was_bad, first = earlier.setdefault(fault, (is_bad, row))
                if was_bad != is_bad:
                    raise self.error(
                        row, f"row {first.line} says the opposite. Delete one."
                    )
                self._row_of.append(row)
                self.fault_rows.append(FaultRow(fault, is_bad, fault in self._found))

    def _faults_in(self, row: Row) -> Iterator[Fault]:
        onset, duration = (self._seconds(row, name) for name in ("onset", "duration"))
        reason = " ".join(self.text(row, "reason").split())
        written = self.text(row, "channel")
        exact = [each for each in (written, written.strip()) if each in self._names][:1]
        for name in exact or self._channels(self.cell(row, "channel")):
            yield self._checked(Fault(name, onset, duration, reason))

    def _channels(self, cell: str) -> list[str]:
        """Read one name, several, or none for all channels."""
        if cell in self._names:
            return [cell]
        if cell.lower() in (*BLANK, *_ALL_CHANNELS):
            return [""]
        for parts in ([cell], re.split("[,;|]", cell), re.split(r"[,;|\s]", cell)):
            alike = [
                [name for name in self._names if bare_name(name) == bare_name(part)]
                for part in parts
                if part.strip()
            ]
            if alike and all(len(names) == 1 for names in alike):
                return [names[0] for names in alike]
        return [cell]

    def _seconds(self, row: Row, column: str) -> float | None:
        """Read ``83.5``, ``83,5``, ``83.5 s`` or ``1,083.5``."""
        if (cell := self.cell(row, column)).lower() in BLANK:
            return None
        text = re.sub(r"s(ec(onds?)?)?$|[\s'’]|^\+", "", cell.lower())
        if re.fullmatch(r"[1-9]\d{0,2},\d{3}", text):
            if (whole := int(text.replace(",", ""))) * self._sfreq <= self._length:
                raise ValueError(
                    f"the {column} {cell!r} can mean two things. Write {whole} or "
                    f"{text.replace(',', '.')}."
                )
        elif grouped := re.fullmatch(r"\d{1,3}([.,])\d{3}(?!\1)[.,]\d*", text):
            text = text.replace(grouped[1], "")
        try:
            return float(text.replace(",", "."))
        except ValueError:
            raise ValueError(
                f"the {column} is {cell!r}. Write a number of seconds, such as 83.5."
            ) from None

    def _checked(self, fault: Fault) -> Fault:
        """Return a fault on whole samples, with the detector's reason if it found it."""
        name, onset, duration = fault.channel, fault.onset, fault.duration
        if name != "" and name not in self._names:
            raise ValueError(
                f"there is no channel {name!r}. Write {_ALL}, or one of "
                f"{', '.join(self._names)}."
            )
        reason = fault.reason if fault.reason.lower() not in BLANK else _DEFAULT_REASON
        if name and onset is None and duration is None:
            fault = Fault(name, reason=reason)
        elif not all(
            isinstance(t, Real) and math.isfinite(t) for t in (onset, duration)
        ):
            raise ValueError(
                "a bad segment needs an onset and a duration, in seconds. For a channel that "
                "is bad throughout, name it and leave both empty."
            )
        else:
            assert onset is not None and duration is not None
            start, count = round(onset * self._sfreq), round(duration * self._sfreq)
            if not 0 <= start < self._length or duration <= 0:
                raise ValueError(
                    f"there is no segment of {duration:g} s at {onset:g} s. The onset "
                    f"must be from 0 to {self._length / self._sfreq:g} s, counted from the "
                    "first sample, and the duration above 0."
                )
            stop = min(start + max(count, 1), self._length)
            fault = segment_fault(name, start, stop, self._sfreq, reason)
            # Longer than the whole recording, it is most likely in another unit.
            is_too_long = count - self._length > _END_TOLERANCE_SECONDS * self._sfreq
            if is_too_long and fault not in self._applied:
                raise ValueError(
                    f"a segment of {duration:g} s from {onset:g} s runs past the end, at "
                    f"{self._length / self._sfreq:g} s. Give the times in seconds."
                )
        return self._found.get(fault, fault)

    @property
    def faults(self) -> tuple[Fault, ...]:
        """What counts as bad."""
        return sort_faults(each.fault for each in self.fault_rows if each.is_bad)

    @property
    def warnings(self) -> list[str]:
        """A sentence for each row that has no effect, or only part of it."""
        found, end = [], self._length / self._sfreq
        for row, each in zip(self._row_of, self.fault_rows, strict=True):
            where = f"{self.path.name}, row {row.line}:"
            stop = sum(self._seconds(row, name) or 0 for name in ("onset", "duration"))
            if not each.is_bad and not each.is_found:
                found.append(
                    f"{where} this was not found to be bad, so the status good changes "
                    "nothing. To overrule a fault, change the status in its own row."
                )
            elif stop > end + _END_TOLERANCE_SECONDS:
                found.append(f"{where} the segment was cut at the end, at {end:g} s.")
        return found

    def add(self, fault: Fault) -> None:
        """Mark a channel or a segment as bad."""
        try:
            fault = self._checked(fault)
        except ValueError as error:
            raise ValueError(f"This fault cannot be added: {error}") from None
        self._replace(fault, True)

    def mark(self, index: int, is_bad: bool) -> None:
        """Set the status of one of ``fault_rows``."""
        self._replace(self._fault_at(index), is_bad)

    def drop(self, index: int) -> None:
        """Delete one of ``fault_rows``. A detected fault stays listed, as good."""
        fault = self._fault_at(index)
        self._replace(fault, False if fault in self._found else None)

    def _fault_at(self, index: int) -> Fault:
        if type(index) is not int or index not in range(len(self.fault_rows)):
            raise ValueError(f"{self.path.name} has no fault {index!r}.")
        return self.fault_rows[index].fault

    def _replace(self, fault: Fault, is_bad: bool | None) -> None:
        """Give a fault a row of its own with that status; with None, no row."""
        pairs = list(zip(self._row_of, self.fault_rows, strict=True))
        is_entered = is_bad is None
        for row in dict.fromkeys(row for row, each in pairs if each.fault == fault):
            if others := [
                e.fault.channel for r, e in pairs if r is row and e.fault != fault
            ]:
                self.put(row, "channel", "|".join(others))
            elif is_entered:
                self.delete(row)
            else:
                self.put(row, "status", "bad" if is_bad else "good")
                is_entered = True
        if not is_entered:
            cells = _cells(fault, bool(is_bad), self._names, fault in self._found)
            self.append(dict(zip(_FAULT_COLUMNS, cells, strict=True)))
        self._read()


def _table_path(record_path: Path, suffix: str) -> Path:
    """Return the path of a table beside a record."""
    return record_path.with_name(record_path.name.removesuffix(RECORD_SUFFIX) + suffix)


class Decisions:
    """The tables as they were read. Edits stay in memory; ``edited`` has the new files.

    Runs that were fitted together share the first run's components and classes.
    """

    def __init__(self, record_path: Path, record: Record | None = None) -> None:
        self._record = record = record or read_record(record_path)
        self._automatic = automatic = automatic_of(record)
        first, recording = runs_of(record, record_path)[0], record["recording"]
        self.components = ComponentsTable(
            _table_path(first, COMPONENTS), record["labels"]["labels"]
        )
        # Formats 1 and 2 came with neither of the other tables.
        default = None if recording else automatic.classes
        self._classes = ClassesTable(_table_path(first, CLASSES), default)
        path = _table_path(record_path, FAULTS)
        applied = applied_of(record).faults
        self._faults = (
            FaultsTable(path, recording, automatic.faults, applied)
            if recording
            else None
        )
        if not recording and path.exists():
            raise self._no_faults()
        self._sheets = [s for s in (self.components, self._classes, self._faults) if s]

    def _no_faults(self) -> ValueError:
        return ValueError(
            "This recording was cleaned by a release that did not look for bad channels "
            "or segments. To edit them, run mne-icaplus clean again with --overwrite."
        )

    @property
    def choice(self) -> Choice:
        """What the tables ask for.

        If a class is switched off, the components that the classifier gave to it are
        kept, unless the user has removed them one by one.
        """
        classes = self._classes.classes
        chosen = {
            index: name
            for index, name in self.components.decisions.items()
            if name in classes
            or name != self._automatic.chosen.get(index)
            or self.components.is_manual(index)
        }
        faults = self._faults.faults if self._faults else ()
        return Choice(chosen, classes, faults)

    @property
    def is_pending(self) -> bool:
        """Whether the cleaned files are not yet what the tables ask for."""
        record = self._record
        return self.choice != applied_of(record) or bool(record.get("unfinished"))

    @property
    def is_reviewed(self) -> bool:
        """Whether the components are marked as reviewed."""
        return self.components.is_reviewed

    @property
    def has_probabilities(self) -> bool:
        """False for format 1, whose scores are margins."""
        return self.components.has_probabilities

    @property
    def can_edit_faults(self) -> bool:
        """False for formats 1 and 2."""
        return self._faults is not None

    @property
    def fault_rows(self) -> list[FaultRow]:
        """The faults in the table, overruled or not. Edits refer to their indices."""
        return self._faults.fault_rows if self._faults else []

    @property
    def warnings(self) -> list[str]:
        """What the tables ask for that has no effect."""
        return self._faults.warnings if self._faults else []

    def decide(self, index: int, label: str | None) -> None:
        """Remove a component as a class, or with None keep it."""
        labels = self._record["labels"]["labels"]
        check_component(index, len(labels))
        check_choice("label", label, (None, *TABLE, OTHER))
        is_suspended = self.components.suspended_as(index)
        if is_suspended or self.choice.chosen.get(index) != label:
            kept_as = OTHER if index in self._automatic.chosen else labels[index]
            self.components.decide(index, "bad" if label else "good", label or kept_as)

    def switch(self, name: str, is_on: bool) -> None:
        """Switch a class on or off, with its components."""
        check_choice("class", name, TABLE)
        check_flag("on", is_on)
        self._classes.switch(name, is_on)
        chosen = self.choice.chosen
        for index, label in enumerate(self._record["labels"]["labels"]):
            if not is_on and chosen.get(index) == name:
                self.components.suspend(index, name)
            elif is_on and self.components.suspended_as(index) == name:
                self.components.decide(index, "bad", name)
            elif is_on and label == name and name not in self._automatic.classes:
                is_undecided = not (
                    self.components.is_manual(index)
                    or self.components.suspended_as(index)
                )
                self.decide(index, chosen.get(index, name if is_undecided else None))

    def add_fault(self, fault: Fault) -> None:
        """Mark a channel or a segment as bad."""
        self._faults_table().add(fault)

    def set_fault(self, index: int, is_bad: bool) -> None:
        """Set the status of one of ``fault_rows``."""
        check_flag("bad", is_bad)
        self._faults_table().mark(index, is_bad)

    def drop_fault(self, index: int) -> None:
        """Delete a fault that the user added, or overrule a detected one."""
        self._faults_table().drop(index)

    def _faults_table(self) -> FaultsTable:
        if self._faults is None:
            raise self._no_faults()
        return self._faults

    def mark_reviewed(self, is_reviewed: bool) -> None:
        """Mark the recording, and the runs that share its fit, as reviewed or not."""
        check_flag("reviewed", is_reviewed)
        if self.is_reviewed != is_reviewed:
            self.components.mark_reviewed(is_reviewed)

    @property
    def as_read(self) -> dict[Path, bytes]:
        """The content of each table before any edit."""
        return {each.path: each.as_read for each in self._sheets}

    def edited(self) -> dict[Path, bytes]:
        """Return the content of each table after the edits."""
        return {each.path: bytes(each) for each in self._sheets}
