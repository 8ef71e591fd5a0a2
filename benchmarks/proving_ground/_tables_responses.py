"""The tables of the responses that were added to real recordings."""

from __future__ import annotations

from collections.abc import Sequence

from ._responses import NAMED
from ._run import Record
from ._tables import median_and_worst, methods_of, scores_of, show


def _row(records: Sequence[Record], key: str, level: str) -> list[str]:
    cells = []
    for method in _methods(records):
        fates = [
            fate
            for each in records
            for fate in (scores_of(each, method) or {}).get("responses", ())
            if fate.get(key) == level
        ]
        cells += [
            str(len(fates)),
            median_and_worst((fate["kept"] for fate in fates), True),
            median_and_worst((fate["error"] for fate in fates), False),
        ]
    return [level, *cells]


def _methods(records: Sequence[Record]) -> list[str]:
    return [name for name in methods_of(records) if name != "uncleaned"]


def _table(
    title: str, records: Sequence[Record], levels: list[tuple[str, str]]
) -> None:
    columns = [c for name in _methods(records) for c in (f"{name}: n", "kept", "error")]
    rows = [_row(records, *each) for each in levels] if records else []
    show(f"{title}: the median (the worst)", ["", *columns], rows)


def response_tables(records: Sequence[Record]) -> None:
    """Print the named responses by side, and the random ones by what was drawn."""
    for side, held_out in (("development", False), ("held-out", True)):
        _table(
            f"Five responses, {side} people (targets: 0.85 kept, 0.3 of error)",
            [r for r in records if r["sensors"] == "EEG" and r["held_out"] == held_out],
            [("name", name) for name in NAMED],
        )
    for sensors in ("EEG", "MEG"):
        own = [each for each in records if each["sensors"] == sensors]
        fates = [f for each in own for f in scores_of(each, "uncleaned")["responses"]]
        levels = [
            (key, level)
            for key in ("region", "course", "size")
            for level in sorted({fate[key] for fate in fates if key in fate})
        ]
        _table(f"Responses at random places, {sensors}", own, levels)
