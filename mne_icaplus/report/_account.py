"""What a report tells beyond the ``Cleaning`` itself."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class Account:
    """Where a cleaning came from, and what a person changed in it."""

    input: str
    settings: dict[str, Any]
    doubts: dict[str, str]  # the gravest first
    chosen: dict[int, str]  # the class of each removed component
    edits: list[str]  # a sentence for each decision of a person
    table_name: str
