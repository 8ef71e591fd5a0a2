"""What is known of each recording of a study, from its record and its table."""

from __future__ import annotations

import csv
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from ...artifacts import OTHER, TABLE
from ...cleaning import MEASURES
from .._outcome import Outcome
from .._record import Record, chosen_of, find_records, read_record
from ..decisions import (
    Decisions,
    Exclusions,
    Limit,
    Member,
    applied_of,
    automatic_of,
    differences,
    read_groups,
    tsv_bytes,
)
from ._doubts import doubts_of, weight_of
from ._faults import FAULT_COLUMNS, fault_cells

STUDY_TABLE = "study.tsv"
COUNTED = (*TABLE, OTHER)

_COLUMNS = (
    *("recording", "status", "doubts", "converged", "n_components", *COUNTED),
    *("power_removed", "input", *(f"{name}_power_removed" for name in COUNTED)),
    *(
        "doubt_topics",
        "n_overruled",
        "reviewed",
        "pending",
        "classes_switched",
        "joined_runs",
    ),
    *FAULT_COLUMNS,
    *MEASURES,
    *("group", "excluded", "exclusion_reason"),
)
_DONE = ("cleaned", "applied", "unchanged")


def without_components(record: Record) -> list[str]:
    """List the classes that were subtracted though no component went as them."""
    power, classes = record["removed_power"], chosen_of(record).values()
    return [name for name in TABLE if power.get(name) and name not in classes]


@dataclass
class Entry:
    """One recording. ``problem`` says why it failed or was skipped."""

    name: str
    status: str = "cleaned"
    problem: str = ""
    input: str = ""
    record: Record | None = None
    doubts: dict[str, str] = field(default_factory=dict)
    decisions: Decisions | None = None
    table_problem: str = ""
    member: Member | None = None
    exclusion: dict[str, str] = field(default_factory=dict)  # the reasons, by the rule
    selection_problem: str = ""  # with the study's table of exclusions or of groups

    @property
    def quality(self) -> dict[str, float]:
        """The measures that are known of its cleaned data."""
        found = self.record["quality"] if self.record else {}
        return {name: value for name, value in found.items() if value is not None}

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
            entry.status = "unusable" if record["is_unusable"] else "doubtful"
        try:
            entry.decisions = Decisions(path, record)
        except (OSError, ValueError) as error:
            entry.table_problem = str(error)
        return entry

    @property
    def is_reviewed(self) -> bool:
        """Whether a person has signed off its table."""
        return self.decisions is not None and self.decisions.is_reviewed

    @property
    def runs(self) -> list[str]:
        """The names of all the runs of its fit, its own too."""
        folder, slash, own = self.name.rpartition("/")
        names = self.record["runs"] if self.record else []
        return [folder + slash + name for name in names or [own]]

    def row(self) -> dict[str, Any]:
        """Return its cells of the study's table, which describe the cleaned files."""
        row: dict[str, Any] = {
            "recording": self.name,
            "status": self.status,
            "doubts": self.problem or " ".join(self.doubts.values()),
            "input": self.input,
            "group": self.member.group if self.member else "n/a",
            "excluded": "n/a" if self.selection_problem else bool(self.exclusion),
            "exclusion_reason": "; ".join(self.exclusion.values()) or "n/a",
        }
        if (record := self.record) is None:
            return row
        applied, automatic = applied_of(record), automatic_of(record)
        chosen, power = applied.chosen, record["removed_power"]
        switched = set(applied.classes) ^ set(automatic.classes)
        for name, condition in record["conditions"].items():
            row |= {f"{key}_in_{name}": value for key, value in condition.items()}
        return {
            **row,
            **{name: list(chosen.values()).count(name) for name in COUNTED},
            # Formats 1 and 2 gave no amount to a class without a component.
            **{
                f"{name}_power_removed": 0
                for name in COUNTED
                if record["format_version"] > 2
            },
            **{f"{name}_power_removed": power[name] for name in power},
            "converged": (record["convergence"] or {}).get("converged", "n/a"),
            "n_components": len(record["labels"]["labels"]),
            "power_removed": power["total"],
            "doubt_topics": " ".join(self.doubts),
            "n_overruled": len(differences(chosen, automatic.chosen)),
            "reviewed": self.is_reviewed,
            "pending": self.decisions.is_pending if self.decisions else "n/a",
            "classes_switched": " ".join(name for name in TABLE if name in switched),
            "joined_runs": "|".join(record["runs"]),
            **fault_cells(record),
            **self.quality,
        }


def read_entries(out_dir: Path, outcomes: Iterable[Outcome] = ()) -> list[Entry]:
    """List every record and every failure, the worst first."""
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
    _select(out_dir, entries)
    return sorted(
        entries.values(),
        key=lambda each: (
            each.status != "failed",
            each.status != "unusable",
            -weight_of(each.doubts),
            each.record is None,
            each.name,
        ),
    )


def _select(out_dir: Path, entries: dict[str, Entry]) -> None:
    """Enter each recording's group, and the rules that exclude it."""
    try:
        rules, members = Exclusions(out_dir, entries).rules, read_groups(out_dir)
    except (OSError, ValueError) as error:
        for entry in entries.values():
            entry.selection_problem = str(error)
        return
    for name, entry in entries.items():
        entry.member = members.get(name)
        for rule, reason in rules.items():
            if rule == name:
                entry.exclusion[name] = reason or "no reason was given"
            elif isinstance(rule, Limit) and rule.excludes(entry.quality):
                entry.exclusion[str(rule)] = f"{rule}{f' ({reason})' * bool(reason)}"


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
    entries = list(entries)
    names = {name for e in entries if e.record for name in e.record["conditions"]}
    columns = [*_COLUMNS]
    columns += [
        f"{key}_in_{name}"
        for name in sorted(names)
        for key in ("n_trials", "power_removed")
    ]
    rows = (entry.row() for entry in entries)
    cells = ([_rounded(row.get(column, "n/a")) for column in columns] for row in rows)
    return tsv_bytes([columns, *cells])


def _rounded(cell: object) -> object:
    return round(cell, 4) if isinstance(cell, float) else cell
