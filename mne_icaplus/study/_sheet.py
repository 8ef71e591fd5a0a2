"""Read a table however a spreadsheet saved it, and edit it cell by cell."""

from __future__ import annotations

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from pathlib import Path
from typing import Any, TypeVar

from ..artifacts import OTHER
from ..report import listed

Value = TypeVar("Value")

_FORMULA = r"'*\s*[-=+@]"
BLANK = ("", "n/a", "#n/a", "na", "nan", "null", "none", "-", "–", "—")
YES = dict.fromkeys("yes y true 1 x on".split(), True)
NO = dict.fromkeys("no n false 0 off".split(), False)
IS_BAD = {
    **dict.fromkeys(
        "bad remove removed reject rejected exclude excluded".split(), True
    ),
    **dict.fromkeys("good keep kept ok".split(), False),
}
# The names of each class here, in mne-icalabel, in EEGLAB and in everyday use.
_SYNONYMS = {
    "eog": "eog veog heog eye blink eyeblink eyemovement saccade ocular gaze",
    "ecg": "ecg ekg heart heartbeat cardiac pulse",
    "line_noise": "line main powerline mainshum hum 50hz 60hz",
    "muscle": "muscle muscular emg",
    "ch_noise": "ch chan channel badchannel noisychannel electrode electrodepop pop",
    OTHER: "other whole removedwhole notan brain",
}
_CLASS_OF = {word: name for name, words in _SYNONYMS.items() for word in words.split()}
_GENERIC_ENDING = re.compile(
    "s?(art[ie]fact|noise|activity|interference|component)?s?$"
)


def class_named(text: str) -> str | None:
    """Return the class that ``Eyes``, ``line-noise`` or ``Heart beat`` stands for."""
    return _CLASS_OF.get(
        _GENERIC_ENDING.sub("", re.sub(r"[\W_]", "", text.lower()), count=1)
    )


def tsv_bytes(rows: Iterable[Sequence[object]]) -> bytes:
    """Return a table in which no text can run as a spreadsheet's formula."""
    lines = (
        _format_row([_escape_formula(cell) for cell in row], "\t") + "\n"
        for row in rows
    )
    return "".join(lines).encode(errors="replace")


def _escape_formula(cell: object) -> str:
    is_formula = isinstance(cell, str) and re.match(_FORMULA, cell)
    return f"'{cell}" if is_formula else "" if cell is None else str(cell)


def _format_row(cells: Sequence[str], delimiter: str) -> str:
    """Return a row, with quotes wherever a reader would otherwise change a cell."""
    special = re.compile(rf'[{delimiter}"\r\n]|^ |^# ')
    return delimiter.join(
        '"{}"'.format(cell.replace('"', '""')) if special.search(cell) else cell
        for cell in cells
    )


def without_delimiters(text: str, instead: str) -> str:
    """Replace commas and semicolons, which split a cell if the table is saved as CSV."""
    return " ".join(re.sub("[,;]", instead, text).split())


def _encoding(content: bytes) -> str:
    """Return the codec, in a form that preserves any byte-order mark."""
    if content.startswith(codecs.BOM_UTF16_BE) or content[:1] == b"\0":
        return "utf-16-be"
    if content.startswith(codecs.BOM_UTF16_LE) or content[1:2] == b"\0":
        return "utf-16-le"
    return "utf-8"


@lru_cache(maxsize=4096)  # the tables of a study repeat the same few words
def _normalize(cell: str) -> str:
    plain = re.sub("[\ufeff\ufffd\u200b\udc80-\udcff]", " ", cell)
    return unicodedata.normalize("NFKC", plain).strip().strip("\"'“”‘’").strip()


@lru_cache(maxsize=256)
def _heading(cell: str) -> str:
    """Read ``IC Type`` as ``ic_type``, and ``Onset (s)`` as ``onset``."""
    name = re.sub(r"\s*[(\[](s|sec|seconds)[)\]]$", "", _normalize(cell).lower())
    return re.sub(r"[ .-]", "_", name)


@dataclass(eq=False)
class Row:
    """One row of a sheet."""

    line: int
    cells: list[str]
    text: str  # as it stands in the file, with its line end


def _split(text: str, delimiter: str) -> list[Row]:
    lines = io.StringIO(text, newline="").readlines()
    rows, first = [], 0
    while first < len(lines):
        dialect: dict[str, Any] = {"delimiter": delimiter, "skipinitialspace": True}
        reader = csv.reader(islice(lines, first, None), **dialect)
        cells, last = next(reader), first + reader.line_num
        # A quote that is never closed would swallow the rows after it, so it is plain text.
        is_open = last == len(lines) and "".join(lines[first:last]).count('"') % 2
        swallowed = (line for cell in cells for line in cell.splitlines()[1:])
        if is_open or any(line.count(delimiter) > 1 for line in swallowed):
            cells = next(csv.reader([lines[first]], quoting=csv.QUOTE_NONE, **dialect))
            last = first + 1
        rows.append(Row(last, cells, "".join(lines[first:last])))
        first = last
    return rows


class Sheet:
    """A table as the user saved it. An edit leaves the rest of the file unchanged.

    It must have the ``needed`` columns. If the file is absent, ``default`` is read.
    """

    def __init__(
        self, path: Path, needed: Sequence[str], default: bytes | None = None
    ) -> None:
        _refuse_stray_copy(path)
        if default is None and not path.exists():
            raise FileNotFoundError(
                f"{path.name} is missing. Run mne-icaplus clean again to restore it."
            )
        self.path = path
        self.as_read = path.read_bytes() if path.exists() else default or b""
        self._codec = _encoding(self.as_read)
        # Only ASCII words are read, so the bytes of an older code page just pass through.
        self._errors = "surrogateescape" if self._codec == "utf-8" else "replace"
        text = self.as_read.decode(self._codec, self._errors)
        self._mark = "\ufeff" if text.startswith("\ufeff") else ""
        self._find_header(text.removeprefix(self._mark), needed)

    def _find_header(self, text: str, needed: Sequence[str]) -> None:
        for delimiter in "\t,;":
            try:
                rows = _split(text, delimiter)
            except csv.Error:
                continue
            filled = [r for r in rows if not (self._is_blank(r) or self._is_comment(r))]
            for place, row in enumerate(filled):  # a title may come first
                columns = [_heading(cell) for cell in row.cells]
                if set(map(_heading, needed)) <= set(columns) and (
                    needed or len(columns) > 1
                ):
                    self._delimiter, self._all, self._columns = delimiter, rows, columns
                    self._header, self.rows = row, filled[place + 1 :]
                    return
        wanted = listed(map(repr, needed)) or "of names and groups"
        raise ValueError(
            f"{self.path.name} has no row that names the column{'s' * (len(needed) != 1)} "
            f"{wanted}. Save it as text, separated by tabs, commas or semicolons."
        )

    def _is_blank(self, row: Row) -> bool:
        return not any(map(_normalize, row.cells))

    @staticmethod
    def _is_comment(row: Row) -> bool:
        is_single = not any(map(str.strip, row.cells[1:]))
        return _normalize(row.cells[0])[:2] == "# " and (
            is_single or not row.text.startswith('"')
        )

    @property
    def columns(self) -> list[str]:
        """The headings, in lower case."""
        return list(self._columns)

    def error(self, row: Row, message: str) -> ValueError:
        """Return an error that names the file and the row."""
        return ValueError(f"{self.path.name}, row {row.line}: {message}")

    def cell(self, row: Row, column: str) -> str:
        """Return a cell without its quotes and spaces; empty if there is none."""
        return _normalize(self.text(row, column))

    def text(self, row: Row, column: str) -> str:
        """Return a cell exactly as it was written; empty if there is none."""
        column = _heading(column)
        if self._columns.count(column) > 1:
            raise ValueError(
                f"{self.path.name} has two columns {column!r}. Delete one."
            )
        if column not in self._columns[: len(row.cells)]:
            return ""
        cell = row.cells[self._columns.index(column)]
        return cell[1:] if cell[:1] == "'" and re.match(_FORMULA, cell) else cell

    def look_up(
        self, row: Row, column: str, words: Mapping[str, Value], of: str, advice: str
    ) -> Value:
        """Return the value of a cell's word, or raise an error with ``advice``."""
        if (cell := self.cell(row, column)).lower() not in words:
            raise self.error(row, f"the {column} of {of} is {cell!r}. Write {advice}.")
        return words[cell.lower()]

    def put(self, row: Row, column: str, value: str) -> None:
        """Change one cell, and add its column if need be."""
        if column not in self._columns:
            # Past any cell that the user typed beyond the last heading.
            width = max(len(each.cells) for each in (self._header, *self.rows))
            added = [*[""] * (width - len(self._columns)), column]
            self._columns += added
            self._rewrite(self._header, self._header.cells + added)
            for other in self.rows:
                self._rewrite(other, self._padded(other))
        cells = self._padded(row)
        cells[self._columns.index(column)] = _escape_formula(value)
        self._rewrite(row, cells)

    def append(self, cells: Mapping[str, str]) -> Row:
        """Add a row at the end."""
        ending, last = _line_ending(self._header) or "\n", self._all[-1]
        last.text += "" if _line_ending(last) else ending
        row = Row(last.line + 1, [], ending)
        self._all.append(row)
        self.rows.append(row)
        for column, value in cells.items():
            self.put(row, column, value)
        return row

    def delete(self, row: Row) -> None:
        """Delete a row."""
        self._all.remove(row)
        self.rows.remove(row)

    def _padded(self, row: Row) -> list[str]:
        return row.cells + [""] * (len(self._columns) - len(row.cells))

    def _rewrite(self, row: Row, cells: list[str]) -> None:
        row.text = _format_row(cells, self._delimiter) + _line_ending(row)
        row.cells = cells

    def __bytes__(self) -> bytes:
        text = self._mark + "".join(row.text for row in self._all)
        return text.encode(self._codec, self._errors)


def _line_ending(row: Row) -> str:
    return row.text[len(row.text.rstrip("\r\n")) :]


def _refuse_stray_copy(path: Path) -> None:
    """Raise an error if "Save as" has put newer edits under another extension."""
    for suffix in (".csv", ".txt", ".xlsx", ".xls", ".ods", ".tsv.txt", ".tsv.csv"):
        stray = path.with_suffix(suffix)
        if stray.exists() and (
            not path.exists() or stray.stat().st_mtime > path.stat().st_mtime
        ):
            raise ValueError(
                f"{stray.name} is newer than {path.name}, but only {path.name} is read. "
                "Save your edits as text under that name, or delete the copy."
            )
