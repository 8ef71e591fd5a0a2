# type: ignore
"""Stands in for what cleaning/ is about to offer. To be deleted when that lands."""

from dataclasses import dataclass, fields

from .. import cleaning
from ..faults import Faults, Repair, find_faults

Removal = None


@dataclass(frozen=True, eq=False, repr=False)
class Cleaning(cleaning.Cleaning):
    faults: object = None
    _removal: object = None
    _repair: object = None


def _with(result, faults, repair):
    given = {f.name: getattr(result, f.name) for f in fields(result)}
    return Cleaning(
        **given | {"faults": faults, "_repair": Repair() if repair else None}
    )


def clean(inst, repair, **options):
    return _with(cleaning.clean(inst, **options), find_faults(inst), repair)


def clean_runs(insts, **options):
    raise ValueError("Runs cannot be joined yet.")


def clean_chosen_runs(ica, insts, labels, chosen, mode, classes, notes, faults, repair):
    result = cleaning.clean_chosen(
        ica, insts[0], labels, chosen, mode, classes, notes[0]
    )
    return [_with(result, faults[0] or Faults(), repair)]
