"""``study.tsv``: each recording's status, doubts, amounts, group and exclusion."""

from __future__ import annotations

import csv
import math
import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from ..artifacts import OTHER, TABLE
from ..cleaning import MEASURES
from ..faults import CORRECTED, MARKED
from ._decisions import Decisions
from ._legacy import infer_doubts
from ._outcome import Outcome
from ._record import (
    MARKED_IN_INPUT,
    Record,
    applied_of,
    automatic_of,
    chosen_of,
    differences,
    find_records,
    read_record,
)
from ._sheet import BLANK, Row, Sheet, tsv_bytes

STUDY_TABLE, EXCLUSIONS, GROUPS = "study.tsv", "exclusions.tsv", "groups.tsv"
REMOVAL_CLASSES = (*TABLE, OTHER)

_COLUMNS = (
    *"recording status doubts converged n_components".split(),
    *REMOVAL_CLASSES,
    *"power_removed input".split(),
    *(f"{name}_power_removed" for name in REMOVAL_CLASSES),
    *"""doubt_topics n_overruled reviewed pending classes_switched joined_runs
    n_bad_channels bad_channels n_bad_stretches bad_time_share bad_channel_seconds
    n_interpolated n_epochs_dropped n_faults_overruled uncleaned_seconds
    bursts_corrected_share bursts_marked_share""".split(),
    *MEASURES,
    *"group excluded exclusion_reason".split(),
)
_SERIOUS_TOPICS = ("apply", "fit")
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

    def excludes(self, quality: Mapping[str, float]) -> bool:
        """Tell whether a recording lies beyond it. One that lacks the measure does not."""
        value = quality.get(self.measure, math.nan)
        return value < self.value if self.sign == "<" else value > self.value

    def __str__(self) -> str:
        return f"{self.measure} {self.sign} {self.value:g}"


class Exclusions(Sheet):
    """``exclusions.tsv``. A rule is the name of a recording, or a limit on a measure."""

    def __init__(self, folder: Path, names: Iterable[str]) -> None:
        self._names = list(names)
        super().__init__(folder / EXCLUSIONS, ("rule",), b"rule\treason\n")
        for row in self.rows:
            self._rule_in(row)

    def _is_blank(self, row: Row) -> bool:
        # A recording's name can consist of quotes, which a cell otherwise loses.
        return super()._is_blank(row) and not set(row.cells) & set(self._names)

    def _parsed(self, text: str) -> str | Limit:
        for each in (text, text.strip()):
            if each in self._names:
                return each
        if (limit := Limit.parse(text)) is None:
            raise ValueError(
                f"{text!r} is neither a recording of this study nor a rule such as "
                "usable_share < 0.8. Write the name as it is in study.tsv."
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
        """Delete a rule."""
        rule = self._parsed(text)
        if not (rows := [row for row in self.rows if self._rule_in(row) == rule]):
            raise ValueError(f"{EXCLUSIONS} has no rule {text!r} to delete.")
        for row in rows:
            self.delete(row)


class GroupMember(NamedTuple):
    """A recording's group and participant."""

    group: str
    participant: str  # their recordings are averaged in a comparison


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
        participant, group = sheet.cell(row, key), sheet.cell(row, column)
        group = spellings.setdefault(group.casefold(), group)
        if participant and groups.setdefault(participant, group) != group:
            raise sheet.error(
                row,
                f"{participant} is also in the group {groups[participant]!r}. Delete one.",
            )
    rows = []
    for name in names:
        # A participant such as sub-01 or v114 is a whole word of the recording's name.
        found = [
            participant
            for participant in groups
            if re.search(rf"(?<![^\W_]){re.escape(participant)}(?![^\W_])", name, re.I)
            or Path(participant).stem.removesuffix("_raw") == name
        ]
        found = [name] if name in groups else sorted(found, key=len, reverse=True)
        if len(found) > 1 and found[1].lower() not in found[0].lower():
            raise ValueError(
                f"In {table.name}, both {found[0]!r} and {found[1]!r} fit the recording "
                f"{name}. Write the whole names, as they are in study.tsv."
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


def read_groups(folder: Path) -> dict[str, GroupMember]:
    """Return each recording's group, by its name."""
    if not (path := folder / GROUPS).exists():
        return {}
    sheet = Sheet(path, ("recording", "group"))
    return {
        name: GroupMember(group, sheet.text(row, "participant").strip() or name)
        for row in sheet.rows
        for name, group in [
            (sheet.text(row, "recording").strip(), sheet.cell(row, "group"))
        ]
        if group.lower() not in ("", "n/a")
    }


def doubts_of(record: Record) -> dict[str, str]:
    """Return a sentence for each topic in doubt, the most serious first."""
    found = dict(infer_doubts(record) if record["doubts"] is None else record["doubts"])
    if record["convergence"] and not record["convergence"]["converged"]:
        found.setdefault(
            "fit", "The fit did not converge. Check the components, or clean it again."
        )
    if record.get("unfinished"):
        found["apply"] = (
            "Applying the decisions was interrupted, so some of the files may be out of "
            "date. Apply them again."
        )
    first = (
        ("stretches", *_SERIOUS_TOPICS) if record["is_unusable"] else _SERIOUS_TOPICS
    )
    return {topic: found[topic] for topic in first if topic in found} | found


def without_components(record: Record) -> list[str]:
    """List the classes that were subtracted although they have no removed component."""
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
    member: GroupMember | None = None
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
        except (OSError, ValueError) as error:
            return cls(name, "failed", f"Its record cannot be read: {error}")
        except (KeyError, TypeError):
            problem = (
                "Its record is incomplete. Run mne-icaplus clean with --overwrite."
            )
            return cls(name, "failed", problem)
        if entry.doubts:
            entry.status = "unusable" if record["is_unusable"] else "doubtful"
        try:
            entry.decisions = Decisions(path, record)
        except (OSError, ValueError) as error:
            entry.table_problem = str(error)
        return entry

    @property
    def is_reviewed(self) -> bool:
        """Whether its components are marked as reviewed."""
        return self.decisions is not None and self.decisions.is_reviewed

    @property
    def runs(self) -> list[str]:
        """The names of all the runs that share its fit, including itself."""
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
            **{name: list(chosen.values()).count(name) for name in REMOVAL_CLASSES},
            # Formats 1 and 2 gave no amount to a class without a component.
            **{
                f"{name}_power_removed": 0
                for name in REMOVAL_CLASSES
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
            **_fault_cells(record),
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
        if each.status in ("failed", "skipped"):
            entry = entries.setdefault(each.name, Entry(each.name, input=each.input))
            entry.status, entry.problem = each.status, each.message
    _apply_selection(out_dir, entries)
    return sorted(
        entries.values(),
        key=lambda each: (
            each.status != "failed",
            each.status != "unusable",
            -sum(8 if topic in _SERIOUS_TOPICS else 1 for topic in each.doubts),
            each.record is None,
            each.name,
        ),
    )


def _apply_selection(out_dir: Path, entries: dict[str, Entry]) -> None:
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
    """Return the failed or skipped inputs of the last ``study.tsv`` that still exist."""
    found = []
    with (
        suppress(OSError, KeyError, TypeError, csv.Error),
        (out_dir / STUDY_TABLE).open(encoding="utf-8", errors="replace") as stream,
    ):
        for row in csv.DictReader(stream, delimiter="\t"):
            name, path = row["recording"], row["input"]
            if row["n_components"] == "n/a" and path and Path(path).exists():
                is_escaped = name[:1] == "'" and name[1:].lstrip()[:1] in "-=+@"
                found.append(
                    Entry(name[is_escaped:], row["status"], row["doubts"], path)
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
    rows: list[Sequence[object]] = [columns]
    for row in map(Entry.row, entries):
        cells = (row.get(column, "n/a") for column in columns)
        rows.append([round(c, 4) if isinstance(c, float) else c for c in cells])
    return tsv_bytes(rows)


def _fault_cells(record: Record) -> dict[str, Any]:
    """Return the cells on bad channels and segments; none for formats 1 and 2."""
    if not record["faults"]:
        return {}
    faults, repair = applied_of(record).faults, record["repair"] or {}
    overruled = set(faults) ^ set(automatic_of(record).faults)
    faults = tuple(each for each in faults if each.description != MARKED_IN_INPUT)
    names = [each.channel for each in faults if each.onset is None]
    seconds = record["recording"]["n_samples"] / record["recording"]["sfreq"]

    def time_share(description: str) -> float:
        return (
            sum(f.duration or 0.0 for f in faults if f.description == description)
            / seconds
        )

    return {
        "n_bad_channels": len(names),
        "bad_channels": "|".join(names),
        "n_bad_stretches": sum(
            not f.channel and f.description != CORRECTED for f in faults
        ),
        "bad_time_share": record["faults"]["bad_share"],
        "bad_channel_seconds": sum(f.duration or 0.0 for f in faults if f.channel),
        "n_interpolated": len(repair.get("interpolated", ())),
        "n_epochs_dropped": len(repair.get("dropped", ())),
        "n_faults_overruled": len(overruled),
        "uncleaned_seconds": record["uncleaned_seconds"],
        "bursts_corrected_share": time_share(CORRECTED),
        "bursts_marked_share": time_share(MARKED),
    }
