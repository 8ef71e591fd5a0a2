"""What a record has to say in its recording's report."""

from __future__ import annotations

from collections.abc import Iterator

from ...report import Account, title_of
from .._record import Record, chosen_of
from ..decisions import applied_of, automatic_of, differences
from ._doubts import doubts_of


def account_of(record: Record, table_name: str) -> Account:
    """Return the input, the settings, the doubts and a person's edits."""
    path, settings, edits = (
        record["input"]["path"],
        record["parameters"],
        _edits(record),
    )
    return Account(
        path, settings, doubts_of(record), chosen_of(record), list(edits), table_name
    )


def _edits(record: Record) -> Iterator[str]:
    now, before = applied_of(record), automatic_of(record)
    for name in sorted(set(now.classes) ^ set(before.classes)):
        yield f"{title_of(name)} was switched {'on' if name in now.classes else 'off'}."
    for index in differences(now.chosen, before.chosen):
        label = record["labels"]["labels"][index]
        status = f"bad, as {now.chosen[index]}" if index in now.chosen else "good"
        yield f"Component {index}, labelled {label}, was marked {status}."
    for first, second, status in ((now, before, "bad"), (before, now, "good")):
        others = set(second.faults)
        for fault in (each for each in first.faults if each not in others):
            what = (
                f"Channel {fault.channel} was" if fault.channel else "All channels were"
            )
            when = (
                ""
                if fault.onset is None
                else f" for {fault.duration:g} s from {fault.onset:g} s"
            )
            yield f"{what} marked {status}{when}."
