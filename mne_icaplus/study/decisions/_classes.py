"""``classes.tsv``: a switch for each class of artifact, with or without a component."""

from __future__ import annotations

from collections.abc import Collection
from pathlib import Path

from ...artifacts import TABLE
from ...report import title_of
from ._class_names import class_named
from ._sheet import NO, YES, Row, Sheet, tsv_bytes

CLASSES = "_classes.tsv"


def classes_table(classes: Collection[str]) -> bytes:
    """Return the table with these classes switched on."""
    rows = [
        (name, title_of(name), "yes" if name in classes else "no") for name in TABLE
    ]
    return tsv_bytes([("class", "description", "remove"), *rows])


class ClassesTable(Sheet):
    """The table. If there may be none, ``default`` lists the classes that are on."""

    def __init__(self, path: Path, default: Collection[str] | None) -> None:
        content = None if default is None else classes_table(default)
        super().__init__(path, ("class", "remove"), content)
        self._row_of: dict[str, Row] = {}
        for row in self.rows:
            cell = self.cell(row, "class")
            if (name := class_named(cell) or "") not in TABLE:
                raise self.error(
                    row, f"there is no class {cell!r}. Write one of {', '.join(TABLE)}."
                )
            if name in self._row_of:
                first = self._row_of[name].line
                raise self.error(row, f"{name} is also in row {first}. Delete one.")
            self._row_of[name] = row
            self._is_on(name)
        if missing := [name for name in TABLE if name not in self._row_of]:
            raise ValueError(
                f"{path.name} has no row for {', '.join(missing)}. Put it back, with "
                "'yes' or 'no' under remove."
            )

    def _is_on(self, name: str) -> bool:
        return self.meaning(
            self._row_of[name], "remove", YES | NO, name, "'yes' or 'no'"
        )

    @property
    def classes(self) -> tuple[str, ...]:
        """The classes that are switched on."""
        return tuple(filter(self._is_on, TABLE))

    def switch(self, name: str, is_on: bool) -> None:
        """Enter a person's decision on one class."""
        if self._is_on(name) != is_on:
            self.put(self._row_of[name], "remove", "yes" if is_on else "no")
