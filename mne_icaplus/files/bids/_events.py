"""The events of a cleaned recording: the source's, and the stretches marked bad since."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import Any

import mne

from ...plugin import RawOrEpochs
from ..formats import onsets
from ._layout import merged_json, nearest_table
from ._tables import Row, read_table, table_bytes

_UNNAMED = "event"


def events_of(
    inst: RawOrEpochs, path: Path, root: Path
) -> tuple[bytes, dict[str, Any]]:
    """Return the table, which is empty if there are no events, and its description."""
    table, keys = nearest_table(path, root, "events"), merged_json(path, root, "events")
    if isinstance(inst, mne.BaseEpochs):
        # Once epochs are dropped its onsets are wrong, and the data file has the events.
        is_whole = len(inst) == len(inst.drop_log)
        return table.read_bytes() if table and is_whole else b"", keys
    rows = read_table(table) if table else []
    column, added, sfreq = _describing_column(rows), [], inst.info["sfreq"]
    # mne-bids renames the rows of one trial_type unless they have one value.
    values = {
        row[column]: row["value"] for row in rows if "value" in row and column in row
    }
    for onset, mark in zip(onsets(inst), inst.annotations, strict=True):
        text = " ".join(re.split("[\t\r\n]", mark["description"]))
        is_mark = text.upper().startswith("BAD")
        bounds = onset, onset + mark["duration"]
        if table and (
            not is_mark or _has(rows, text, bounds, sfreq, inst.n_times / sfreq)
        ):
            continue
        added.append(
            {"onset": str(onset), "duration": str(mark["duration"]), column: text}
        )
        if text in values:
            added[-1]["value"] = values[text]
        if names := mark.get("ch_names"):
            added[-1]["channel"] = "|".join(names)
            keys.setdefault("channel", {"Description": "Where it is", "Delimiter": "|"})
        if isinstance(levels := keys.get(column, {}).get("Levels"), dict):
            levels.setdefault(text, "A stretch that is marked as unusable.")
    if not added:
        return table.read_bytes() if table else b"", keys
    if rows and column not in rows[0]:  # mne-bids would skip the rows that have none
        rows = [row | {column: _UNNAMED} for row in rows]
    return table_bytes(sorted(rows + added, key=_onset)), keys


def _describing_column(rows: list[Row]) -> str:
    """Return the column from which mne-bids takes the events' descriptions."""
    present = [
        name for name in ("trial_type", "stim_type") if rows and name in rows[0]
    ][:1]
    for name in (*present, "value"):
        if any(row.get(name, "n/a") != "n/a" for row in rows):
            return name
    if present:
        return present[0]
    return "value" if rows and "value" in rows[0] else "trial_type"


def _seconds(row: Row, column: str, otherwise: float) -> float:
    try:
        return float(row[column])
    except (KeyError, ValueError):
        return otherwise


def _onset(row: Row) -> float:
    return _seconds(row, "onset", math.inf)


def _has(
    rows: list[Row], text: str, bounds: tuple[float, float], sfreq: float, length: float
) -> bool:
    """Tell whether a row gave an annotation. mne-bids may append its value."""
    return any(
        abs(max(_onset(row), 0) - bounds[0]) * sfreq <= 1
        and abs(min(_onset(row) + _seconds(row, "duration", 0), length) - bounds[1])
        * sfreq
        <= 2
        and any(
            cell in (text, text.rpartition("/")[0]) for cell in row.values() if cell
        )
        for row in rows
    )
