"""``exclusions.tsv`` and ``groups.tsv``: which recordings count, and in which group."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import NamedTuple

from ...cleaning import MEASURES
from ._sheet import BLANK, Row, Sheet, tsv_bytes

EXCLUSIONS, GROUPS = "exclusions.tsv", "groups.tsv"
_EXCLUSION_COLUMNS = ("rule", "reason")
_LIMIT = re.compile(r"(\w+)\s*([<>])\s*(-?\d+(?:[.,]\d*)?|-?[.,]\d+)\s*(%?)")
_NAME_COLUMNS = ("recording", "participant_id", "subject", "name", "id")


class Limit(NamedTuple):
    """A measure, and the side of a value on which a recording is excluded."""

    measure: str
    sign: str
    value: float

    @classmethod
    def parse(cls, text: str) -> Limit | None:
        """Read ``usable_share < 0.8`` or ``burst_share > 20%``; None for other text."""
        if not (found := _LIMIT.fullmatch(text.strip())):
            return None
        if (measure := found[1].lower()) not in MEASURES:
            raise ValueError(
                f"there is no measure {found[1]!r}. Write one of {', '.join(MEASURES)}."
            )
        value = float(found[3].replace(",", ".")) / (100 if found[4] else 1)
        if (measure.endswith("_share") or measure.startswith("removed_")) and value > 1:
            raise ValueError(
                f"{measure} runs from 0 to 1. Write {value / 100:g} or {value:g}%."
            )
        return cls(measure, found[2], value)

    def excludes(self, quality: Mapping[str, float | None]) -> bool:
        """Tell whether a recording lies beyond it. One that lacks the measure does not."""
        value = quality.get(self.measure)
        value = math.nan if value is None else value
        return value < self.value if self.sign == "<" else value > self.value

    def __str__(self) -> str:
        return f"{self.measure} {self.sign} {self.value:g}"


class Exclusions(Sheet):
    """The table. A rule is the name of a recording, or a limit on a measure."""

    def __init__(self, folder: Path, names: Iterable[str]) -> None:
        super().__init__(
            folder / EXCLUSIONS, ("rule",), tsv_bytes([_EXCLUSION_COLUMNS])
        )
        self._names = list(names)
        for row in self.rows:
            self._rule_in(row)

    def _parsed(self, text: str) -> str | Limit:
        for each in (text, text.strip()):
            if each in self._names:
                return each
        if (limit := Limit.parse(text)) is None:
            raise ValueError(
                f"{text!r} is no recording of this study, and no limit such as "
                "usable_share < 0.8. Write a name as study.tsv has it."
            )
        return limit

    def _rule_in(self, row: Row) -> str | Limit:
        text = self.text(row, "rule")
        try:
            return self._parsed(text if text in self._names else self.cell(row, "rule"))
        except ValueError as error:
            raise self.error(row, str(error)) from None

    @property
    def rules(self) -> dict[str | Limit, str]:
        """The reason for each rule, which may be empty."""
        return {
            self._rule_in(row): self.text(row, "reason").strip() for row in self.rows
        }

    def add(self, text: str, reason: str) -> None:
        """Add a rule, or give it another reason."""
        try:
            rule = self._parsed(text)
        except ValueError as error:
            raise ValueError(f"This exclusion cannot be added: {error}") from None
        if isinstance(rule, str) and not reason.strip():
            raise ValueError(
                f"Give a reason for excluding {rule}. It goes into the methods text."
            )
        for row in [row for row in self.rows if self._rule_in(row) == rule]:
            self.delete(row)
        self.append({"rule": str(rule), "reason": " ".join(reason.split())})

    def drop(self, text: str) -> None:
        """Take a rule out."""
        rule = self._parsed(text)
        if not (rows := [row for row in self.rows if self._rule_in(row) == rule]):
            raise ValueError(f"{EXCLUSIONS} has no rule {text!r} to take back.")
        for row in rows:
            self.delete(row)


class Member(NamedTuple):
    """Where a recording belongs in a comparison."""

    group: str
    person: str  # a person's recordings count as one


def columns_of(table: Path) -> list[str]:
    """List the columns of a user's table that could hold groups."""
    sheet = Sheet(table, ())
    return [name for name in sheet.columns if name and name != _name_column(sheet)]


def _name_column(sheet: Sheet) -> str:
    return next(
        (name for name in _NAME_COLUMNS if name in sheet.columns), sheet.columns[0]
    )


def groups_table(table: Path, column: str, names: Iterable[str]) -> bytes:
    """Return ``groups.tsv``, from one column of a table of recordings or of participants."""
    sheet = Sheet(table, (column,))
    key, groups = _name_column(sheet), dict[str, str]()
    spellings: dict[str, str] = {}  # "ADHD" and "adhd" are one group
    for row in sheet.rows:
        person, group = sheet.cell(row, key), sheet.cell(row, column)
        group = spellings.setdefault(group.casefold(), group)
        if person and groups.setdefault(person, group) != group:
            raise sheet.error(
                row, f"{person} is also in the group {groups[person]!r}. Delete one."
            )
    rows = []
    for name in names:
        # A participant such as sub-01 or v114 is a whole word of the recording's name.
        found = [
            person
            for person in groups
            if re.search(rf"(?<![^\W_]){re.escape(person)}(?![^\W_])", name, re.I)
            or Path(person).stem.removesuffix("_raw") == name
        ]
        found = [name] if name in groups else sorted(found, key=len, reverse=True)
        if len(found) > 1 and found[1].lower() not in found[0].lower():
            raise ValueError(
                f"In {table.name}, both {found[0]!r} and {found[1]!r} fit the recording "
                f"{name}. Write the whole names, as study.tsv has them."
            )
        rows.append(
            (name, groups[found[0]], found[0]) if found else (name, "n/a", name)
        )
    if all(group.lower() in BLANK for _, group, _ in rows):
        raise ValueError(
            f"No recording could be given a group. In {table.name}, check that the column "
            f"{key!r} has names such as {rows[0][0]!r}, and that {column!r} is filled in."
        )
    return tsv_bytes([("recording", "group", "participant"), *rows])


def read_groups(folder: Path) -> dict[str, Member]:
    """Return each recording's group, by its name."""
    if not (path := folder / GROUPS).exists():
        return {}
    sheet = Sheet(path, ("recording", "group"))
    return {
        name: Member(group, sheet.text(row, "participant").strip() or name)
        for row in sheet.rows
        for name, group in [
            (sheet.text(row, "recording").strip(), sheet.cell(row, "group"))
        ]
        if group.lower() not in ("", "n/a")
    }
