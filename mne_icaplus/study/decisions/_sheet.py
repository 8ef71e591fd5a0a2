"""A table that people edit: read however it was saved, and changed cell by cell."""

from __future__ import annotations

import codecs
import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import TypeVar

Meaning = TypeVar("Meaning")

BLANK = ("", "n/a", "#n/a", "na", "nan", "null", "none", "-", "–", "—")
YES = dict.fromkeys("yes y true 1 x on".split(), True)
NO = dict.fromkeys("no n false 0 off".split(), False)
IS_BAD = {
    **dict.fromkeys(
        "bad remove removed reject rejected exclude excluded".split(), True
    ),
    **dict.fromkeys("good keep kept ok".split(), False),
}


def tsv_bytes(rows: Iterable[Sequence[object]]) -> bytes:
    """Return a table in which no text can run as a spreadsheet's formula."""
    stream = io.StringIO()
    writer = csv.writer(stream, delimiter="\t", lineterminator="\n")
    writer.writerows([_guarded(cell) for cell in row] for row in rows)
    return stream.getvalue().encode(errors="replace")


def _guarded(cell: object) -> object:
    return (
        f"'{cell}" if isinstance(cell, str) and re.match(r"\s*[-=+@]", cell) else cell
    )


def without_delimiters(text: str, instead: str) -> str:
    """Return a cell that survives a careless change of the table's delimiter."""
    return " ".join(re.sub("[,;]", instead, text).split())


def _encoding(content: bytes) -> str:
    """Name a codec that also gives a byte-order mark back as it was."""
    if content.startswith(codecs.BOM_UTF16_BE) or content[:1] == b"\0":
        return "utf-16-be"
    if content.startswith(codecs.BOM_UTF16_LE) or content[1:2] == b"\0":
        return "utf-16-le"
    return "utf-8"


@lru_cache(maxsize=4096)  # the tables of a study repeat the same few words
def _tidy(cell: str) -> str:
    plain = re.sub("[\ufeff\ufffd\u200b\udc80-\udcff]", " ", cell)
    return unicodedata.normalize("NFKC", plain).strip().strip("\"'“”‘’").strip()


def _heading(cell: str) -> str:
    """Read ``IC Type`` as ``ic_type``, and ``Onset (s)`` as ``onset``."""
    name = re.sub(r"\s*[(\[](s|sec|seconds)[)\]]$", "", _tidy(cell).lower())
    return re.sub(r"[ .-]", "_", name)


@dataclass(eq=False)
class Row:
    """One row of a sheet."""

    line: int
    cells: list[str]
    text: str  # as it stands in the file, with its line end


def _split(text: str, delimiter: str) -> list[Row]:
    lines = io.StringIO(text, newline="").readlines()
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, first = [], 0
    for cells in reader:
        last = reader.line_num
        rows.append(Row(last, cells, "".join(lines[first:last])))
        first = last
    return rows


class Sheet:
    """A table as a person saved it. An edit leaves all else in the file as it was.

    It must have the ``needed`` columns. If the file is absent, ``default`` stands in.
    """

    def __init__(
        self, path: Path, needed: Sequence[str], default: bytes | None = None
    ) -> None:
        _refuse_stray_copy(path)
        if default is None and not path.exists():
            raise FileNotFoundError(
                f"{path.name} is missing. Run clean again to restore it."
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
            filled = [
                row
                for row in rows
                if any(map(_tidy, row.cells)) and _tidy(row.cells[0])[:2] != "# "
            ]
            for place, row in enumerate(filled):  # a title may come first
                columns = [_heading(cell) for cell in row.cells]
                if set(needed) <= set(columns):
                    self._delimiter, self._all, self._columns = delimiter, rows, columns
                    self._header, self.rows = row, filled[place + 1 :]
                    return
        *first, last = map(repr, needed)
        raise ValueError(
            f"{self.path.name} has no row that names the columns {', '.join(first)} and "
            f"{last}. Save it as text, separated by tabs, commas or semicolons."
        )

    def error(self, row: Row, message: str) -> ValueError:
        """Return an error that says where it is."""
        return ValueError(f"{self.path.name}, row {row.line}: {message}")

    def cell(self, row: Row, column: str) -> str:
        """Return a cell without its quotes and spaces; empty if there is none."""
        if self._columns.count(column) > 1:
            raise ValueError(
                f"{self.path.name} has two columns {column!r}. Delete one."
            )
        if column not in self._columns[: len(row.cells)]:
            return ""
        return _tidy(row.cells[self._columns.index(column)])

    def meaning(
        self, row: Row, column: str, words: Mapping[str, Meaning], of: str, advice: str
    ) -> Meaning:
        """Look a cell up among some words, or say what to write instead."""
        if (cell := self.cell(row, column)).lower() not in words:
            raise self.error(row, f"the {column} of {of} is {cell!r}. Write {advice}.")
        return words[cell.lower()]

    def put(self, row: Row, column: str, value: str) -> None:
        """Change one cell, and add its column if need be."""
        if column not in self._columns:
            # Past any cell that a person typed beyond the last heading.
            width = max(len(each.cells) for each in (self._header, *self.rows))
            added = [*[""] * (width - len(self._columns)), column]
            self._columns += added
            self._rewrite(self._header, self._header.cells + added)
            for other in self.rows:
                self._rewrite(other, self._padded(other))
        cells = self._padded(row)
        cells[self._columns.index(column)] = str(_guarded(value))
        self._rewrite(row, cells)

    def append(self, cells: Mapping[str, str]) -> Row:
        """Add a row at the end."""
        ending, last = _ending(self._header) or "\n", self._all[-1]
        last.text += "" if _ending(last) else ending
        row = Row(last.line + 1, [], ending)
        self._all.append(row)
        self.rows.append(row)
        for column, value in cells.items():
            self.put(row, column, value)
        return row

    def delete(self, row: Row) -> None:
        """Take a row out."""
        self._all.remove(row)
        self.rows.remove(row)

    def _padded(self, row: Row) -> list[str]:
        return row.cells + [""] * (len(self._columns) - len(row.cells))

    def _rewrite(self, row: Row, cells: list[str]) -> None:
        stream = io.StringIO()
        csv.writer(stream, delimiter=self._delimiter).writerow(cells)
        row.text = stream.getvalue().removesuffix("\r\n") + _ending(row)
        row.cells = cells

    def __bytes__(self) -> bytes:
        text = self._mark + "".join(row.text for row in self._all)
        return text.encode(self._codec, self._errors)


def _ending(row: Row) -> str:
    return row.text[len(row.text.rstrip("\r\n")) :]


def _refuse_stray_copy(path: Path) -> None:
    """Notice edits that "Save as" put under another extension."""
    for suffix in (".csv", ".txt", ".xlsx", ".xls", ".ods", ".tsv.txt", ".tsv.csv"):
        stray = path.with_suffix(suffix)
        if stray.exists() and (
            not path.exists() or stray.stat().st_mtime > path.stat().st_mtime
        ):
            raise ValueError(
                f"{stray.name} is newer than {path.name}, which alone is read. Save the "
                "edits as text under that name, or remove the copy."
            )
