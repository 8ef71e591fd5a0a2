"""What is known of each recording of a study, from its record and its table."""

from __future__ import annotations

import csv
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...artifacts import OTHER, TABLE
from .._components_table import ComponentsTable, tsv_bytes
from .._outcome import Outcome
from .._record import SUFFIX, Record, chosen_of, find_records, read_record
from ._doubts import doubts_of, weight_of

STUDY_TABLE = "study.tsv"
COUNTED = (*TABLE, OTHER)

_COLUMNS = (
    *("recording", "status", "doubts", "converged", "n_components", *COUNTED),
    *("power_removed", "input", *(f"{name}_power_removed" for name in COUNTED)),
    *("doubt_topics", "n_overruled", "reviewed"),
)
_DONE = ("cleaned", "applied", "unchanged")


def automatic_choice(record: Record) -> dict[int, str]:
    """Return what the classifier chose to remove."""
    labels, classes = record["labels"]["labels"], record["parameters"]["classes"]
    return {index: label for index, label in enumerate(labels) if label in classes}


def differences(first: Mapping[int, str], second: Mapping[int, str]) -> list[int]:
    """List the components on which two choices disagree."""
    return sorted(i for i in {*first, *second} if first.get(i) != second.get(i))


def table_path(record_path: Path) -> Path:
    """Return the path of a record's table."""
    stem = record_path.name.removesuffix(SUFFIX)
    return record_path.with_name(f"{stem}_components.tsv")


@dataclass
class Entry:
    """One recording. ``problem`` says why it failed or was skipped."""

    name: str
    status: str = "cleaned"
    problem: str = ""
    input: str = ""
    record: Record | None = None
    doubts: dict[str, str] = field(default_factory=dict)
    table: ComponentsTable | None = None
    table_problem: str = ""

    @classmethod
    def read(cls, name: str, path: Path) -> Entry:
        """Read a record and its table; what is wrong with them becomes a problem."""
        try:
            record = read_record(path)
            entry = cls(name, "cleaned", "", record["input"]["path"], record)
            entry.doubts = doubts_of(record)
            entry.row()  # so that a record with parts missing fails alone
        except (OSError, ValueError, KeyError, TypeError) as error:
            return cls(name, "failed", f"Its record cannot be read: {error}")
        if entry.doubts:
            entry.status = "doubtful"
        try:
            entry.table = ComponentsTable(table_path(path), record["labels"]["labels"])
        except (OSError, ValueError) as error:
            entry.table_problem = str(error)
        return entry

    @property
    def is_reviewed(self) -> bool:
        """Whether a person has signed off its table."""
        return self.table is not None and self.table.is_reviewed

    def row(self) -> dict[str, Any]:
        """Return its cells of the study's table, which describe the cleaned files."""
        row: dict[str, Any] = {
            "recording": self.name,
            "status": self.status,
            "doubts": self.problem or " ".join(self.doubts.values()),
            "input": self.input,
        }
        if (record := self.record) is None:
            return row
        chosen, power = chosen_of(record), record["removed_power"]
        return {
            **row,
            **{name: list(chosen.values()).count(name) for name in COUNTED},
            **{f"{name}_power_removed": power[name] for name in power},
            "converged": (record["convergence"] or {}).get("converged", "n/a"),
            "n_components": len(record["labels"]["labels"]),
            "power_removed": power["total"],
            "doubt_topics": " ".join(self.doubts),
            "n_overruled": len(differences(chosen, automatic_choice(record))),
            "reviewed": self.is_reviewed,
        }


def read_entries(out_dir: Path, outcomes: Iterable[Outcome] = ()) -> list[Entry]:
    """List every record and every failure: failures first, then the most doubtful."""
    entries = {n: Entry.read(n, path) for n, path in find_records(out_dir).items()}
    outcomes = list(outcomes)
    known = {each.input for each in entries.values()} | {e.input for e in outcomes}
    for entry in _earlier_failures(out_dir):
        if entry.input not in known:
            entries.setdefault(entry.name, entry)
    for each in outcomes:
        if each.status not in _DONE:
            entry = entries.setdefault(each.name, Entry(each.name, input=each.input))
            entry.status, entry.problem = each.status, each.message
    return sorted(
        entries.values(),
        key=lambda each: (
            each.status != "failed",
            -weight_of(each.doubts),
            each.record is None,
            each.name,
        ),
    )


def _earlier_failures(out_dir: Path) -> list[Entry]:
    """Keep on the list the inputs that never got a record, while they exist."""
    found = []
    with (
        suppress(OSError, KeyError, TypeError, csv.Error),
        (out_dir / STUDY_TABLE).open(encoding="utf-8", errors="replace") as stream,
    ):
        for row in csv.DictReader(stream, delimiter="\t"):
            name, path = row["recording"], row["input"]
            if row["n_components"] == "n/a" and path and Path(path).exists():
                is_guarded = name[:1] == "'" and name[1:].lstrip()[:1] in "-=+@"
                found.append(
                    Entry(name[is_guarded:], row["status"], row["doubts"], path)
                )
    return found


def study_table(entries: Iterable[Entry]) -> bytes:
    """Return the table with a row for each recording."""
    rows = (entry.row() for entry in entries)
    cells = ([_rounded(row.get(column, "n/a")) for column in _COLUMNS] for row in rows)
    return tsv_bytes([_COLUMNS, *cells])


def _rounded(cell: object) -> object:
    return round(cell, 4) if isinstance(cell, float) else cell
