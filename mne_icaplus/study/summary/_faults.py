"""What a record says of the bad channels and stretches."""

from __future__ import annotations

from collections import defaultdict
from typing import Any

from ...faults import CORRECTED, MARKED
from .._record import Record
from ..decisions import GIVEN, applied_of, automatic_of

FAULT_COLUMNS = """
    n_bad_channels bad_channels n_bad_stretches bad_time_share bad_channel_seconds
    n_interpolated n_epochs_dropped n_faults_overruled uncleaned_seconds
    bursts_corrected_share bursts_marked_share
""".split()


def fault_cells(record: Record) -> dict[str, Any]:
    """Return the cells of the study's table; none for formats 1 and 2."""
    if not record["faults"]:
        return {}
    faults, repair = applied_of(record).faults, record["repair"] or {}
    overruled = set(faults) ^ set(automatic_of(record).faults)
    faults = tuple(each for each in faults if each.description != GIVEN)
    names = [each.channel for each in faults if each.onset is None]
    seconds = record["recording"]["n_samples"] / record["recording"]["sfreq"]
    cells = (
        len(names),
        "|".join(names),
        sum(not each.channel and each.description != CORRECTED for each in faults),
        record["faults"]["bad_share"],
        sum(each.duration or 0.0 for each in faults if each.channel),
        len(repair.get("interpolated", ())),
        len(repair.get("dropped", ())),
        len(overruled),
        record["uncleaned_seconds"],
        *(
            sum(each.duration or 0.0 for each in faults if each.description == kind)
            / seconds
            for kind in (CORRECTED, MARKED)
        ),
    )
    return dict(zip(FAULT_COLUMNS, cells, strict=True))


def channel_remarks(record: Record) -> dict[str, str]:
    """Say of each channel with a fault what is wrong, and what was done about it."""
    repair, remarks, seconds = (
        record["repair"] or {},
        {},
        defaultdict[str, float](float),
    )
    for each in (x for x in applied_of(record).faults if x.description != GIVEN):
        if each.onset is None:
            remarks[each.channel] = each.reason
        elif each.channel:
            seconds[each.channel] += each.duration or 0
    for name, total in seconds.items():
        remarks.setdefault(name, f"bad for {total:.1f} s")
    done = {
        **dict.fromkeys(remarks, "not repaired"),
        **dict.fromkeys(repair.get("patched", ()), "interpolated for that time"),
        **dict.fromkeys(repair.get("interpolated", ()), "interpolated"),
    }
    return {
        name: f"mne-icaplus: {remarks.get(name, 'marked as bad')}; {what}"
        for name, what in done.items()
    }
