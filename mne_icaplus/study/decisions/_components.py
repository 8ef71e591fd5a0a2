"""``components.tsv``: which components are removed, and as what."""

from __future__ import annotations

import re
from collections.abc import Sequence
from pathlib import Path

from ...artifacts import OTHER, TABLE, ComponentLabels
from ._class_names import class_named
from ._sheet import BLANK, IS_BAD, YES, Row, Sheet, tsv_bytes, without_delimiters

COMPONENTS = "_components.tsv"

_COLUMNS = (
    "component type description status status_description annotate_method "
    "annotate_author ic_type"
).split()
_BY_A_PERSON, _SUSPENDED = "manual", "class switched off"


def components_table(labels: ComponentLabels, removed: Sequence[int]) -> bytes:
    """Return the table of one fit."""
    rows: list[Sequence[object]] = [_COLUMNS]
    for index, (label, reason) in enumerate(
        zip(labels.labels, labels.reasons, strict=True)
    ):
        status, why = (
            "bad" if index in removed else "good",
            without_delimiters(reason, " |"),
        )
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
    """The table, given the classifier's label of each component."""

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
                "Put it back, with the status 'good' or 'bad'."
            )

    def _decision(self, index: int) -> str | None:
        row, which = self._row_of[index], f"component {index}"
        if not self.meaning(row, "status", IS_BAD, which, "'good' or 'bad'"):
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
        """Whether a person has signed off every row."""
        return all(self.cell(row, "reviewed").lower() in YES for row in self.rows)

    @property
    def has_probabilities(self) -> bool:
        """False if the rules of format 1 made the labels, whose scores are margins."""
        methods = (self.cell(row, "annotate_method").lower() for row in self.rows)
        return "mne-icaplus rules" not in methods

    def is_a_persons(self, index: int) -> bool:
        """Tell whether a person has put their name to a row."""
        return self.cell(self._row_of[index], "annotate_method").lower() == _BY_A_PERSON

    def decide(self, index: int, status: str, label: str) -> None:
        """Enter a person's decision on one component."""
        cells = {"status": status, "ic_type": label, "annotate_method": _BY_A_PERSON}
        for column, value in cells.items():
            self.put(self._row_of[index], column, value)

    def suspend(self, index: int, label: str) -> None:
        """Keep a component that a person removed, for as long as its class is switched off."""
        self.decide(index, "good", label)
        self.put(self._row_of[index], "annotate_method", _SUSPENDED)

    def suspended_as(self, index: int) -> str | None:
        """Return the class with which a component will be removed again, if there is one."""
        row = self._row_of[index]
        is_suspended = self.cell(row, "annotate_method").lower() == _SUSPENDED
        return class_named(self.cell(row, "ic_type")) if is_suspended else None

    def mark_reviewed(self, is_reviewed: bool) -> None:
        """Sign off every row, or take that back."""
        for row in self.rows:
            self.put(row, "reviewed", "yes" if is_reviewed else "no")
