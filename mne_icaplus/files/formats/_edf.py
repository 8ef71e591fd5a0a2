"""Write EDF+ with a range for each channel, and triggers as they are."""

from __future__ import annotations

import math
import re
import unicodedata
from datetime import timedelta
from pathlib import Path
from typing import Any

import mne
import numpy as np

from ..._base import Array
from ._channels import holds_codes, holds_volts, onsets

_LOWEST, _STEPS = -(2**15), 2**16 - 1
_FIELD = 8  # characters for a number in the header
_YEARS = range(1985, 2085)


def write_edf(raw: mne.io.BaseRaw, path: Path) -> list[str]:
    """Write the file, and return notes on how it differs."""
    from edfio import Edf, EdfAnnotation

    if {"mag", "grad", "ref_meg"} & set(raw.get_channel_types()):
        raise ValueError("EDF has no way to describe MEG sensors or their tiny values.")
    if unfit := [n for n in raw.ch_names if len(n) > 16 or not n.isprintable()]:
        raise ValueError(
            f"EDF holds channel names of up to 16 characters, and not {', '.join(unfit)}."
        )
    notes: list[str] = []
    sfreq = raw.info["sfreq"]
    length, duration = _data_record(sfreq)
    annotations = [
        EdfAnnotation(float(onset), float(each["duration"]), each["description"] + tail)
        for onset, each in zip(onsets(raw), raw.annotations, strict=True)
        for tail in [f"@@{name}" for name in each.get("ch_names", ())] or [""]
    ]
    if padding := int(-raw.n_times % length):
        end = float(raw.n_times / sfreq)
        annotations.append(EdfAnnotation(end, padding / sfreq, "BAD_ACQ_SKIP"))
        notes.append(
            f"EDF holds whole blocks of {duration:g} s, so its last value is repeated "
            f"for {padding} more samples, which are marked BAD_ACQ_SKIP."
        )
    is_coded = holds_codes(raw)
    is_volts = holds_volts(raw, is_coded)
    signals = [
        _signal(
            raw, index, padding, length / duration, is_coded[index], is_volts[index]
        )
        for index in range(len(raw.ch_names))
    ]
    Edf(
        signals,
        data_record_duration=duration,
        annotations=annotations,
        **_who_and_when(raw, notes),
    ).write(path)
    return notes


def _data_record(sfreq: float) -> tuple[int, float]:
    """Return the samples and seconds of a block whose ratio is nearest the rate."""
    for seconds in range(1, 11):
        if math.isclose(seconds * sfreq, round(seconds * sfreq), rel_tol=1e-12):
            return round(seconds * sfreq), seconds
    lengths = np.arange(math.ceil(sfreq / 2), math.ceil(4 * sfreq))
    durations = np.round(lengths / sfreq, _FIELD - 2)
    best = np.argmin(np.abs(lengths / durations - sfreq))
    return int(lengths[best]), float(durations[best])


def _signal(
    raw: mne.io.BaseRaw,
    index: int,
    padding: int,
    rate: float,
    is_coded: bool,
    is_volts: bool,
) -> Any:
    from edfio import EdfSignal

    name, row = (
        raw.ch_names[index],
        np.pad(raw.get_data([index])[0], (0, padding), "edge"),
    )
    if not np.isfinite(row).all():
        raise ValueError(f"EDF cannot hold the missing values (NaN) of {name}.")
    unit = "V" if is_volts else ""
    if is_volts and np.abs(row).max() < 1:
        row, unit = 1e6 * row, "uV"
    if is_coded and np.ptp(row) <= _STEPS:
        limits = (row.min(), row.min() + _STEPS)  # a step of exactly 1
    else:
        limits = _limits(row)
    if any(len(f"{each:.0f}") > _FIELD for each in limits):
        raise ValueError(f"The values of {name} are too large for EDF's header.")
    info = raw.info
    filters = f"HP:{info['highpass']:g}Hz LP:{info['lowpass']:g}Hz"
    return EdfSignal(
        row,
        rate,
        label=name,
        physical_dimension=unit,
        physical_range=(float(limits[0]), float(limits[1])),
        digital_range=(_LOWEST, _LOWEST + _STEPS),
        prefiltering=filters,
    )


def _limits(row: Array) -> tuple[float, float]:
    """Return a range about the values, wide enough to be written with no exponent."""
    low, high = math.floor(row.min() * 1e4) / 1e4, math.ceil(row.max() * 1e4) / 1e4
    return min(low, row.min()), max(high, row.max(), low + 1e-4)


def _word(text: object) -> str:
    """Return a subfield of the header, which is ASCII with no space."""
    letters = unicodedata.normalize("NFKD", str(text or "")).encode("ascii", "ignore")
    return re.sub(r"[^!-~]", "_", letters.decode())[:30] or "X"


def _who_and_when(raw: mne.io.BaseRaw, notes: list[str]) -> dict[str, Any]:
    from edfio import Patient, RawOrEpochs

    subject = raw.info["subject_info"] or {}
    names = (subject.get(f"{part}_name") for part in ("first", "middle", "last"))
    patient = Patient(
        code=_word(subject.get("his_id")),
        sex="M" if subject.get("sex") == 1 else "F" if subject.get("sex") == 2 else "X",
        birthdate=subject.get("birthday"),
        name=_word("_".join(filter(None, names))),
    )
    if (start := raw.info["meas_date"]) is not None:
        start += timedelta(seconds=raw.first_time)
        if start.year not in _YEARS:
            notes.append(
                f"EDF holds dates from {_YEARS[0]} to {_YEARS[-1]}, so it is written "
                f"without the date {start:%Y-%m-%d}."
            )
    return {
        "patient": patient,
        "recording": RawOrEpochs(
            startdate=start.date() if start and start.year in _YEARS else None,
            equipment_code=_word((raw.info["device_info"] or {}).get("type")),
        ),
        "starttime": start and start.time().replace(microsecond=0),
    }
