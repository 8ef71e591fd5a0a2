"""What the three tables of a recording ask for, and edits of them."""

from __future__ import annotations

from pathlib import Path

from ..._base import check_choice, check_flag
from ...artifacts import OTHER, TABLE, check_component
from .._record import SUFFIX, Record, read_record, runs_of
from ._choice import Choice, applied_of, automatic_of
from ._classes import CLASSES, ClassesTable
from ._components import COMPONENTS, ComponentsTable
from ._fault import Fault
from ._faults import FAULTS, FaultRow, FaultsTable
from ._sheet import Sheet


def _table_path(record_path: Path, suffix: str = COMPONENTS) -> Path:
    """Return the path of a table beside a record."""
    return record_path.with_name(record_path.name.removesuffix(SUFFIX) + suffix)


class Decisions:
    """The tables as they were read. Edits stay in memory; ``edited`` has the new files.

    Runs that were fitted together share the first run's components and classes.
    """

    def __init__(self, record_path: Path, record: Record | None = None) -> None:
        self._record = record = record or read_record(record_path)
        self._automatic = automatic = automatic_of(record)
        first, layout = runs_of(record, record_path)[0], record["recording"]
        self.components = ComponentsTable(
            _table_path(first), record["labels"]["labels"]
        )
        # Formats 1 and 2 came with neither of the other tables.
        default = None if layout else automatic.classes
        self._classes = ClassesTable(_table_path(first, CLASSES), default)
        path = _table_path(record_path, FAULTS)
        applied = applied_of(record).faults
        self._faults = (
            FaultsTable(path, layout, automatic.faults, applied) if layout else None
        )
        if not layout and path.exists():
            raise self._no_faults()

    def _no_faults(self) -> ValueError:
        return ValueError(
            "This recording was cleaned by a release that knew no faults. To have a "
            "table of them, run clean again with --overwrite."
        )

    @property
    def choice(self) -> Choice:
        """What the tables ask for.

        A class that has been switched off keeps the components that the classifier gave
        to it, unless a person has decided on them one by one.
        """
        classes = self._classes.classes
        chosen = {
            index: name
            for index, name in self.components.decisions.items()
            if name in classes
            or name != self._automatic.chosen.get(index)
            or self.components.is_a_persons(index)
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
        """Whether a person has signed off the components."""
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
        """The faults in the table, the overruled ones too. An edit names one's place."""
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
        if self.choice.chosen.get(index) != label or self.components.suspended_as(
            index
        ):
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
                    self.components.is_a_persons(index)
                    or self.components.suspended_as(index)
                )
                self.decide(index, chosen.get(index, name if is_undecided else None))

    def add_fault(self, fault: Fault) -> None:
        """Mark a channel or a stretch as bad."""
        self._faults_table().add(fault)

    def set_fault(self, index: int, is_bad: bool) -> None:
        """Overrule a fault, or take that back."""
        check_flag("bad", is_bad)
        self._faults_table().mark(index, is_bad)

    def drop_fault(self, index: int) -> None:
        """Delete a fault that a person added; one that was found is overruled."""
        self._faults_table().drop(index)

    def _faults_table(self) -> FaultsTable:
        if self._faults is None:
            raise self._no_faults()
        return self._faults

    def mark_reviewed(self, is_reviewed: bool) -> None:
        """Sign off the recording, and the runs fitted with it, or take that back."""
        check_flag("reviewed", is_reviewed)
        if self.is_reviewed != is_reviewed:
            self.components.mark_reviewed(is_reviewed)

    @property
    def _sheets(self) -> list[Sheet]:
        return [s for s in (self.components, self._classes, self._faults) if s]

    @property
    def as_read(self) -> dict[Path, bytes]:
        """The content of each table before any edit."""
        return {each.path: each.as_read for each in self._sheets}

    def edited(self) -> dict[Path, bytes]:
        """Return the content of each table after the edits."""
        return {each.path: bytes(each) for each in self._sheets}
