"""What a record has to say in its recording's report."""

from __future__ import annotations

from ...report import Account
from .._record import Record, chosen_of
from ._doubts import doubts_of
from ._entries import automatic_choice, differences


def account_of(record: Record, table_name: str) -> Account:
    """Return the input, the settings, the doubts and a person's edits."""
    chosen, edits = chosen_of(record), []
    for index in differences(chosen, automatic_choice(record)):
        label = record["labels"]["labels"][index]
        status = f"bad, as {chosen[index]}" if index in chosen else "good"
        edits.append(f"Component {index}, labelled {label}, was marked {status}.")
    path, settings = record["input"]["path"], record["parameters"]
    return Account(path, settings, doubts_of(record), chosen, edits, table_name)
