"""BIDS tables, read and written with every cell as it was."""

from __future__ import annotations

from pathlib import Path

Row = dict[str, str]


def read_table(path: Path) -> list[Row]:
    """Return the rows by column name; none if there is no file."""
    if not path.is_file():
        return []
    text = path.read_text(encoding="utf-8-sig", errors="surrogateescape")
    lines = [line.split("\t") for line in text.split("\n") if line.strip()]
    return [dict(zip(lines[0], cells, strict=False)) for cells in lines[1:]]


def table_bytes(rows: list[Row]) -> bytes:
    """Return the table, with ``n/a`` where a row lacks a column."""
    columns = list(dict.fromkeys(name for row in rows for name in row))
    lines = [columns, *([row.get(name, "n/a") for name in columns] for row in rows)]
    text = "".join("\t".join(cells) + "\n" for cells in lines)
    return text.encode(errors="surrogateescape")
