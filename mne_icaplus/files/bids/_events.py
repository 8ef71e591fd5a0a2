"""The events of a cleaned recording: the source's, and the stretches marked bad since."""

from __future__ import annotations

import math
import re
from pathlib import Path
from typing import Any

import mne

from ...plugin import Recording
from ..formats import onsets
from ._layout import merged_json, nearest_table
from ._tables import Row, read_table, table_bytes


def events_of(inst: Recording, path: Path, root: Path) -> tuple[bytes, dict[str, Any]]:
    """Return the table, which is empty if there are no events, and its description."""
    table, keys = nearest_table(path, root, "events"), merged_json(path, root, "events")
    if isinstance(inst, mne.BaseEpochs):
        # Once epochs are dropped its onsets are wrong, and the data file has the events.
        is_whole = len(inst) == len(inst.drop_log)
        return table.read_bytes() if table and is_whole else b"", keys
    rows = read_table(table) if table else []
    is_coded = bool(rows) and "value" in rows[0] and "trial_type" not in rows[0]
    column, added = "value" if is_coded else "trial_type", []
    for onset, mark in zip(onsets(inst), inst.annotations, strict=True):
        text = " ".join(re.split("[\t\r\n]", mark["description"]))
        is_mark = text.upper().startswith("BAD")
        if table and (not is_mark or _has(rows, text, onset, inst.info["sfreq"])):
            continue
        added.append(
            {"onset": str(onset), "duration": str(mark["duration"]), column: text}
        )
        if names := mark.get("ch_names"):
            added[-1]["channel"] = "|".join(names)
            keys.setdefault("channel", {"Description": "Where it is", "Delimiter": "|"})
        if isinstance(levels := keys.get(column, {}).get("Levels"), dict):
            levels.setdefault(text, "A stretch that is marked as unusable.")
    if not added:
        return table.read_bytes() if table else b"", keys
    return table_bytes(sorted(rows + added, key=_onset)), keys


def _onset(row: Row) -> float:
    try:
        return float(row["onset"])
    except (KeyError, ValueError):
        return math.inf


def _has(rows: list[Row], text: str, onset: float, sfreq: float) -> bool:
    """Tell whether a row gave an annotation. mne-bids may append its value."""
    return any(
        abs(max(_onset(row), 0) - onset) * sfreq <= 1
        and any(
            cell in (text, text.rpartition("/")[0]) for cell in row.values() if cell
        )
        for row in rows
    )
