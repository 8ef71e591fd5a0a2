"""All that can be decided about a recording, as a record has it."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from ...artifacts import TABLE
from .._record import Record, chosen_of
from ._fault import Fault, in_order


@dataclass(frozen=True)
class Choice:
    """What is to be removed, and what counts as a fault."""

    chosen: dict[int, str]  # the class of each component that goes
    classes: tuple[str, ...]  # those that are switched on
    faults: tuple[Fault, ...]


def _choice(
    chosen: dict[int, str], classes: list[str], faults: Iterable[Record]
) -> Choice:
    ordered = tuple(name for name in TABLE if name in classes)
    return Choice(chosen, ordered, in_order(Fault(**each) for each in faults))


def automatic_of(record: Record) -> Choice:
    """Return what was chosen before any person looked."""
    found = record["faults"]["found"] if record["faults"] else ()
    labels, classes = record["labels"]["labels"], record["parameters"]["classes"]
    chosen = {index: label for index, label in enumerate(labels) if label in classes}
    return _choice(chosen, classes, found)


def applied_of(record: Record) -> Choice:
    """Return what the cleaned files were made by."""
    applied = record["faults"]["applied"] if record["faults"] else ()
    return _choice(chosen_of(record), record["removed_classes"], applied)


def differences(first: Mapping[int, str], second: Mapping[int, str]) -> list[int]:
    """List the components on which two choices disagree."""
    return sorted(i for i in {*first, *second} if first.get(i) != second.get(i))
