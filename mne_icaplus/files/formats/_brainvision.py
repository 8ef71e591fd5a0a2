"""Write BrainVision with triggers as they are, and each marker at its own sample."""

from __future__ import annotations

from datetime import timedelta
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF

from ._channels import holds_codes, holds_volts, onsets

_UNITS = {FIFF.FIFF_UNIT_T: "T", FIFF.FIFF_UNIT_T_M: "T/m", FIFF.FIFF_UNIT_CEL: "°C"}
_MARKER_TYPES = (
    "Stimulus",
    "Response",
    "Comment",
    "New Segment",
    "Bad Interval",
    "DC Correction",
    "Optic",
    "Scanner",
    "SyncStatus",
    "Time 0",
    "Toggle",
)


def marker_name(description: str) -> str:
    """Return ``type/description``, as MNE reads an annotation back."""
    kind, found, _ = description.partition("/")
    return description if found and kind in _MARKER_TYPES else f"Comment/{description}"


def brainvision_units(raw: mne.io.BaseRaw) -> list[str]:
    """Return the unit in which each channel is written."""
    is_volts = holds_volts(raw, holds_codes(raw))
    return [
        "µV" if volts else _UNITS.get(ch["unit"], "n/a")
        for ch, volts in zip(raw.info["chs"], is_volts, strict=True)
    ]


def write_brainvision(raw: mne.io.BaseRaw, path: Path) -> list[str]:
    """Write the three files."""
    import pybv

    pybv.write_brainvision(
        data=raw.get_data(),
        sfreq=float(raw.info["sfreq"]),
        ch_names=raw.ch_names,
        fname_base=path.stem,
        folder_out=path.parent,
        resolution=1,
        unit=[  # MNE takes this one for the trigger channel only if it is in volts
            "V" if (name, unit) == ("STI 014", "n/a") else unit
            for name, unit in zip(raw.ch_names, brainvision_units(raw), strict=True)
        ],
    )
    # pybv knows three types of marker, and does not escape commas.
    with path.with_suffix(".vmrk").open("a", encoding="utf-8") as stream:
        for number, marker in enumerate(_markers(raw), 1):
            stream.write(f"Mk{number}={marker}\n")
    return []


def _markers(raw: mne.io.BaseRaw) -> list[str]:
    sfreq, first = raw.info["sfreq"], "New Segment,,1,1,0"
    if (date := raw.info["meas_date"]) is not None:
        first += f",{date + timedelta(seconds=raw.first_time):%Y%m%d%H%M%S%f}"
    markers = [first]
    starts = np.clip(np.round(onsets(raw) * sfreq), 0, raw.n_times - 1).astype(int)
    for start, each in zip(starts, raw.annotations, strict=True):
        name = marker_name(each["description"]).replace(",", r"\1").replace("/", ",", 1)
        length = min(
            round(np.nan_to_num(each["duration"]) * sfreq), raw.n_times - start
        )
        channels = each.get("ch_names", ())
        channel = raw.ch_names.index(channels[0]) + 1 if len(channels) == 1 else 0
        markers.append(f"{name},{start + 1},{length},{channel}")
    return markers
