"""The tables of the sections that each follow one outcome in real recordings."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial

import numpy as np

from ._run import Record
from ._tables import (
    NOTHING,
    SIDES,
    by_side,
    median_and_worst,
    methods_of,
    scores_of,
    show,
)

_TARGETS = {
    ("steadiness", "float32 (dB)"): "(-50)",
    ("steadiness", "Cz as reference (dB)"): "-24",
    ("steadiness", "one second less (dB)"): "-24",
    ("unseen", "eog left, single seconds"): "0.15",
    ("unseen", "eog left, linear"): "0.12",
    ("eegmmidb", "blink left"): "0.06 (0.12)",
    ("eegmmidb", "mains left"): "0.01 (0.02)",
    ("eegmmidb", "alpha lost"): "0.002 (0.01)",
    ("gaze", "gaze left"): "(0.1)",
    ("ssvep", "mains left"): "(0.05)",
    ("ssvep", "flicker kept"): "(0.98)",
    ("ssvep", "added 17 Hz kept"): "(0.98)",
    ("p300", "P300 kept"): "(0.98)",
}


def measures_of(records: Sequence[Record]) -> list[str]:
    """List what was measured on any of the records."""
    names = (
        name
        for each in records
        for scores in each["methods"].values()
        for name, figure in scores.items()
        if isinstance(figure, float) and name != "seconds"
    )
    return list(dict.fromkeys(names))


def value(record: Record, method: str, measure: str) -> float:
    """Return one figure, or NaN."""
    return (scores_of(record, method) or {}).get(measure, np.nan)


def _cell(method: str, measure: str, records: list[Record]) -> str:
    return median_and_worst(
        (value(each, method, measure) for each in records), "kept" in measure
    )


def outcome_tables(section: str, records: Sequence[Record]) -> None:
    """Print a section's summary, and then each recording."""
    methods, measures = methods_of(records), measures_of(records)
    rows = [
        [
            measure,
            method,
            *by_side(records, partial(_cell, method, measure)),
            _TARGETS.get((section, measure), "") if method == "ours" else "",
        ]
        for measure in measures
        for method in methods
        if method != "uncleaned" or measure in ("gaze (µV)", "line (dB)")
    ]
    show(
        f"{section}: the median (the worst)",
        ["measure", "method", *SIDES, "target"],
        rows,
    )

    def beside(record: Record, measure: str) -> str:
        figures = [value(record, method, measure) for method in shown]
        return " / ".join(
            f"{each:.3f}" if np.isfinite(each) else NOTHING for each in figures
        )

    shown = [method for method in ("ours", "ICLabel") if method in methods]
    rows = [
        [
            each["name"],
            "yes" if each["held_out"] else "",
            *(beside(each, measure) for measure in measures),
            ", ".join((scores_of(each) or {}).get("doubts", ())),
        ]
        for each in records
    ]
    show(
        f"{section}, by recording: {' / '.join(shown)}",
        ["", "held out", *measures, "doubts"],
        rows,
    )
