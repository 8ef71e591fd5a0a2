"""BIDS tables and JSON files, read and written with every cell as it was."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

Row = dict[str, str]


def read_table(path: Path) -> list[Row]:
    """Return the rows by column name; none if there is no file."""
    if not path.is_file():
        return []
    text = path.read_text(encoding="utf-8-sig", errors="surrogateescape")
    lines = [line.split("\t") for line in text.split("\n") if line.strip()]
    return [dict(zip(lines[0], cells, strict=False)) for cells in lines[1:]]


def read_json(path: Path) -> dict[str, Any]:
    """Return the keys; none if there is no file."""
    try:
        return (
            json.loads(path.read_text(encoding="utf-8-sig")) if path.is_file() else {}
        )
    except ValueError as error:
        raise ValueError(f"{path} is not valid JSON ({error}). Correct it.") from None


def json_bytes(keys: dict[str, Any]) -> bytes:
    """Return a JSON file as BIDS has them."""
    return (json.dumps(keys, indent=4, ensure_ascii=False) + "\n").encode()


def table_bytes(rows: list[Row]) -> bytes:
    """Return the table, with ``n/a`` where a row lacks a column."""
    columns = list(dict.fromkeys(name for row in rows for name in row))
    lines = [columns, *([row.get(name, "n/a") for name in columns] for row in rows)]
    text = "".join("\t".join(cells) + "\n" for cells in lines)
    return text.encode(errors="surrogateescape")
