"""Write ``components.tsv``, and read and edit it however a person has saved it."""

from __future__ import annotations

import codecs
import csv
import io
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from ..artifacts import OTHER, TABLE, ComponentLabels

_COLUMNS = [
    "component",
    "type",
    "description",
    "status",
    "status_description",
    "annotate_method",
    "annotate_author",
    "ic_type",
]
# The names that mne-icalabel writes in the same column.
_ICLABEL_NAMES = {
    "eye blink": "eog",
    "heart beat": "ecg",
    "line noise": "line_noise",
    "muscle artifact": "muscle",
    "channel noise": "ch_noise",
}


def tsv_bytes(rows: Iterable[Sequence[object]]) -> bytes:
    """Return a table in which no text can run as a spreadsheet's formula."""
    stream = io.StringIO()
    csv.writer(stream, delimiter="\t", lineterminator="\n").writerows(
        [
            f"'{c}" if isinstance(c, str) and re.match(r"\s*[-=+@]", c) else c
            for c in row
        ]
        for row in rows
    )
    return stream.getvalue().encode(errors="replace")


def components_table(labels: ComponentLabels, removed: Sequence[int]) -> bytes:
    """Return the table of one recording."""
    rows: list[Sequence[object]] = [_COLUMNS]
    for index, (label, reason) in enumerate(
        zip(labels.labels, labels.reasons, strict=True)
    ):
        status = "bad" if index in removed else "good"
        # With no comma in any cell, the table survives a careless change of delimiter.
        why = re.sub("[,;]", " |", reason)
        method = ("mne-icaplus model", "mne-icaplus")
        rows.append(
            (index, "ica", "Independent Component", status, why, *method, label)
        )
    return tsv_bytes(rows)


def _encoding(content: bytes) -> str:
    """Name a codec that also gives a byte-order mark back as it was."""
    if content.startswith(codecs.BOM_UTF16_BE) or content[:1] == b"\0":
        return "utf-16-be"
    if content.startswith(codecs.BOM_UTF16_LE) or content[1:2] == b"\0":
        return "utf-16-le"
    return "utf-8"


@lru_cache(maxsize=4096)  # the tables of a study repeat the same few words
def _tidy(cell: str) -> str:
    plain = re.sub("[\ufeff\ufffd\udc80-\udcff]", " ", cell)
    return plain.strip().strip("\"'“”‘’").strip().lower()


def _component_number(cell: str) -> float | None:
    """Read ``3``, ``3,0``, ``3.00E+00`` or ``ICA003``."""
    found = re.fullmatch(r"(?:ica?[ _]?)?\+?(\d+(?:[.,]\d*)?(?:e[-+]?\d+)?)", cell)
    return float(found[1].replace(",", ".")) if found else None


@dataclass
class _Row:
    line: int
    cells: list[str]
    text: str  # as it stands in the file, with its line end


def _split(text: str, delimiter: str) -> list[_Row]:
    lines = io.StringIO(text, newline="").readlines()
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, first = [], 0
    for cells in reader:
        last = reader.line_num
        rows.append(_Row(last, cells, "".join(lines[first:last])))
        first = last
    return rows


class ComponentsTable:
    """A table as a person saved it. An edit leaves all else in the file as it was."""

    def __init__(self, path: Path, labels: Sequence[str]) -> None:
        _refuse_stray_copy(path)
        self._name, self._labels = path.name, labels
        self.as_read = path.read_bytes()
        self._codec = _encoding(self.as_read)
        # Only ASCII words are read, so the bytes of an older code page just pass through.
        self._errors = "surrogateescape" if self._codec == "utf-8" else "replace"
        text = self.as_read.decode(self._codec, self._errors)
        self._mark = "\ufeff" if text.startswith("\ufeff") else ""
        self._find_header(text.removeprefix(self._mark))
        self._find_components()

    def _find_header(self, text: str) -> None:
        for delimiter in "\t,;":
            try:
                rows = _split(text, delimiter)
            except csv.Error:
                continue
            filled = [
                row
                for row in rows
                if any(map(_tidy, row.cells)) and _tidy(row.cells[0])[:2] != "# "
            ]
            for place, row in enumerate(filled):  # a title may come first
                columns = [re.sub(r"[ .-]", "_", _tidy(cell)) for cell in row.cells]
                if not {"component", "status"} <= set(columns):
                    continue
                for name in ("component", "status", "ic_type"):
                    if columns.count(name) > 1:
                        raise ValueError(
                            f"{self._name} has two columns {name!r}. Delete one."
                        )
                self._delimiter, self._rows, self._columns = delimiter, rows, columns
                self._header, self._body = row, filled[place + 1 :]
                return
        raise ValueError(
            f"{self._name} has no row that names the columns 'component' and "
            "'status'. Save it as text, separated by tabs, commas or semicolons."
        )

    def _find_components(self) -> None:
        self._row_of: dict[int, _Row] = {}
        for row in self._body:
            where, cell = f"{self._name}, row {row.line}", self._cell(row, "component")
            number = _component_number(cell)
            if number is None or number not in range(len(self._labels)):
                raise ValueError(
                    f"{where}: there is no component {cell!r}. They run from 0 to "
                    f"{len(self._labels) - 1}."
                )
            if (index := int(number)) in self._row_of:
                raise ValueError(
                    f"{where}: component {index} is also in row "
                    f"{self._row_of[index].line}. Delete one."
                )
            if (status := self._cell(row, "status")) not in ("good", "bad"):
                raise ValueError(
                    f"{where}: the status of component {index} is {status!r}. Write "
                    "'good' or 'bad'."
                )
            self._row_of[index] = row
        if missing := sorted(set(range(len(self._labels))) - set(self._row_of)):
            raise ValueError(
                f"{self._name} has no row for component {', '.join(map(str, missing))}. "
                "Put it back, with the status 'good' or 'bad'."
            )

    def _cell(self, row: _Row, column: str, default: str = "") -> str:
        if column not in self._columns[: len(row.cells)]:
            return default
        return _tidy(row.cells[self._columns.index(column)])

    @property
    def decisions(self) -> dict[int, str]:
        """The class of each component marked bad; "other" if it has no known one."""
        chosen = {}
        for index, row in sorted(self._row_of.items()):
            if self._cell(row, "status") == "bad":
                kind = self._cell(row, "ic_type", self._labels[index])
                kind = _ICLABEL_NAMES.get(kind, kind)
                chosen[index] = kind if kind in TABLE else OTHER
        return chosen

    @property
    def is_reviewed(self) -> bool:
        """Whether a person has signed off every row."""
        return all(self._cell(row, "reviewed") == "yes" for row in self._body)

    @property
    def has_probabilities(self) -> bool:
        """False if the rules of format 1 made the labels, whose scores are margins."""
        methods = (self._cell(row, "annotate_method") for row in self._body)
        return "mne-icaplus rules" not in methods

    def decide(self, index: int, status: str, label: str) -> None:
        """Enter a person's decision on one component."""
        self._put(index, "status", status)
        self._put(index, "ic_type", label)
        self._put(index, "annotate_method", "manual")

    def mark_reviewed(self, is_reviewed: bool) -> None:
        """Sign off every row, or take that back."""
        for index in self._row_of:
            self._put(index, "reviewed", "yes" if is_reviewed else "no")

    def _put(self, index: int, column: str, value: str) -> None:
        if column not in self._columns:
            # Past any cell that a person typed beyond the last heading.
            width = max(len(row.cells) for row in (self._header, *self._body))
            added = [*[""] * (width - len(self._columns)), column]
            self._columns += added
            self._rewrite(self._header, self._header.cells + added)
            for other in self._row_of:
                self._rewrite(self._row_of[other], self._padded(other))
        cells = self._padded(index)
        cells[self._columns.index(column)] = value
        self._rewrite(self._row_of[index], cells)

    def _padded(self, index: int) -> list[str]:
        """Fill a short row with cells that mean what their absence meant."""
        cells = self._row_of[index].cells
        absent = self._columns[len(cells) :]
        return cells + [self._labels[index] if c == "ic_type" else "" for c in absent]

    def _rewrite(self, row: _Row, cells: list[str]) -> None:
        stream, ending = io.StringIO(), row.text[len(row.text.rstrip("\r\n")) :]
        csv.writer(stream, delimiter=self._delimiter).writerow(cells)
        row.cells, row.text = cells, stream.getvalue().removesuffix("\r\n") + ending

    def __bytes__(self) -> bytes:
        text = self._mark + "".join(row.text for row in self._rows)
        return text.encode(self._codec, self._errors)


def read_decisions(path: Path, labels: Sequence[str]) -> dict[int, str]:
    """Return the class of each component marked bad; "other" if it has no known one."""
    return ComponentsTable(path, labels).decisions


def _refuse_stray_copy(path: Path) -> None:
    """Notice edits that "Save as" put under another extension."""
    for suffix in (".csv", ".txt", ".xlsx", ".tsv.txt", ".tsv.csv"):
        stray = path.with_suffix(suffix)
        if stray.exists() and (
            not path.exists() or stray.stat().st_mtime > path.stat().st_mtime
        ):
            raise ValueError(
                f"{stray.name} is newer than {path.name}, which alone is read. Save the "
                "edits as text under that name, or remove the copy."
            )
    if not path.exists():
        raise FileNotFoundError(
            f"{path.name} is missing. Run clean again to restore it."
        )
