"""Export to EDF, BrainVision or EEGLAB, and verify each file by reading it back."""

from __future__ import annotations

import math
import re
import unicodedata
from collections import defaultdict
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from .._base import Array
from ..plugin import RawOrEpochs
from ._formats import (
    NEGLIGIBLE_ERROR,
    amplitudes,
    collect_mne_warnings,
    integer_channels,
    onsets,
    read_file,
    sample_windows,
    voltage_channels,
)

_EDF_DIGITAL_RANGE = (-(2**15), 2**15 - 1)
_EDF_FIELD_WIDTH = 8  # characters for a number in the header
_EDF_YEARS = range(1985, 2085)


def _write_edf(raw: mne.io.BaseRaw, path: Path) -> list[str]:
    """Write EDF+ with a range for each channel; return notes on what differs."""
    from edfio import Edf, EdfAnnotation

    if {"mag", "grad", "ref_meg"} & set(raw.get_channel_types()):
        raise ValueError("EDF has no way to describe MEG sensors or their units.")
    if invalid := [n for n in raw.ch_names if len(n) > 16 or not n.isprintable()]:
        raise ValueError(
            "EDF allows only printable channel names of up to 16 characters. Rename "
            f"{', '.join(invalid)}."
        )
    notes: list[str] = []
    sfreq = raw.info["sfreq"]
    length, duration = _edf_data_record(sfreq)
    annotations = [
        EdfAnnotation(float(onset), float(each["duration"]), each["description"] + tail)
        for onset, each in zip(onsets(raw), raw.annotations, strict=True)
        for tail in [f"@@{name}" for name in each.get("ch_names", ())] or [""]
    ]
    if padding := int(-raw.n_times % length):
        end = float(raw.n_times / sfreq)
        annotations.append(EdfAnnotation(end, padding / sfreq, "BAD_ACQ_SKIP"))
        notes.append(
            f"EDF stores whole blocks of {duration:g} s, so the last value is repeated "
            f"for {padding} more samples, which are annotated BAD_ACQ_SKIP."
        )
    is_integer = integer_channels(raw)
    is_volts = voltage_channels(raw, is_integer)
    signals = [
        _edf_signal(
            raw, index, padding, length / duration, is_integer[index], is_volts[index]
        )
        for index in range(len(raw.ch_names))
    ]
    Edf(
        signals,
        data_record_duration=duration,
        annotations=annotations,
        **_edf_header(raw, notes),
    ).write(path)
    return notes


def _edf_data_record(sfreq: float) -> tuple[int, float]:
    """Return the samples and seconds of the EDF data record that best fits the rate."""
    for seconds in range(1, 11):
        if math.isclose(seconds * sfreq, round(seconds * sfreq), rel_tol=1e-12):
            return round(seconds * sfreq), seconds
    lengths = np.arange(math.ceil(sfreq / 2), math.ceil(4 * sfreq))
    durations = np.round(lengths / sfreq, _EDF_FIELD_WIDTH - 2)
    best = np.argmin(np.abs(lengths / durations - sfreq))
    return int(lengths[best]), float(durations[best])


def _edf_signal(
    raw: mne.io.BaseRaw,
    index: int,
    padding: int,
    rate: float,
    is_integer: bool,
    is_volts: bool,
) -> Any:
    from edfio import EdfSignal

    name = raw.ch_names[index]
    row = np.pad(raw.get_data([index])[0], (0, padding), "edge")
    if not np.isfinite(row).all():
        raise ValueError(f"EDF cannot store the missing values (NaN) of {name}.")
    unit = "V" if is_volts else ""
    if is_volts and np.abs(row).max() < 1:
        row, unit = 1e6 * row, "uV"
    n_steps = _EDF_DIGITAL_RANGE[1] - _EDF_DIGITAL_RANGE[0]
    if is_integer and np.ptp(row) <= n_steps:
        limits = (row.min(), row.min() + n_steps)  # a resolution of exactly 1
    else:
        limits = _physical_range(row)
    if any(len(f"{each:.0f}") > _EDF_FIELD_WIDTH for each in limits):
        raise ValueError(f"The values of {name} are too large for EDF's header.")
    info = raw.info
    filters = f"HP:{info['highpass']:g}Hz LP:{info['lowpass']:g}Hz"
    return EdfSignal(
        row,
        rate,
        label=name,
        physical_dimension=unit,
        physical_range=(float(limits[0]), float(limits[1])),
        digital_range=_EDF_DIGITAL_RANGE,
        prefiltering=filters,
    )


def _physical_range(row: Array) -> tuple[float, float]:
    """Return limits around the values that can be written without an exponent."""
    low, high = math.floor(row.min() * 1e4) / 1e4, math.ceil(row.max() * 1e4) / 1e4
    return min(low, row.min()), max(high, row.max(), low + 1e-4)


def _edf_subfield(text: object) -> str:
    """Return a subfield of the header, which is ASCII with no space."""
    letters = unicodedata.normalize("NFKD", str(text or "")).encode("ascii", "ignore")
    return re.sub(r"[^!-~]", "_", letters.decode())[:30] or "X"


def _edf_header(raw: mne.io.BaseRaw, notes: list[str]) -> dict[str, Any]:
    """Return the patient, recording and start time fields of the EDF header."""
    from edfio import Patient, Recording

    subject = raw.info["subject_info"] or {}
    names = (subject.get(f"{part}_name") for part in ("first", "middle", "last"))
    patient = Patient(
        code=_edf_subfield(subject.get("his_id")),
        sex="M" if subject.get("sex") == 1 else "F" if subject.get("sex") == 2 else "X",
        birthdate=subject.get("birthday"),
        name=_edf_subfield("_".join(filter(None, names))),
    )
    if (start := raw.info["meas_date"]) is not None:
        start += timedelta(seconds=raw.first_time)
        if start.year not in _EDF_YEARS:
            notes.append(
                f"EDF allows only dates from {_EDF_YEARS[0]} to {_EDF_YEARS[-1]}, so the "
                f"EDF is written without the date {start:%Y-%m-%d}."
            )
    return {
        "patient": patient,
        "recording": Recording(
            startdate=start.date() if start and start.year in _EDF_YEARS else None,
            equipment_code=_edf_subfield((raw.info["device_info"] or {}).get("type")),
        ),
        "starttime": start and start.time().replace(microsecond=0),
    }


_BRAINVISION_UNITS = {
    FIFF.FIFF_UNIT_T: "T",
    FIFF.FIFF_UNIT_T_M: "T/m",
    FIFF.FIFF_UNIT_CEL: "°C",
}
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


def _marker_name(description: str) -> str:
    """Return ``type/description``, as MNE reads an annotation back."""
    kind, found, _ = description.partition("/")
    return description if found and kind in _MARKER_TYPES else f"Comment/{description}"


def brainvision_units(raw: mne.io.BaseRaw) -> list[str]:
    """Return the unit in which each channel is written."""
    is_volts = voltage_channels(raw, integer_channels(raw))
    return [
        "µV" if volts else _BRAINVISION_UNITS.get(ch["unit"], "n/a")
        for ch, volts in zip(raw.info["chs"], is_volts, strict=True)
    ]


def _write_brainvision(raw: mne.io.BaseRaw, path: Path) -> list[str]:
    """Write BrainVision with exact trigger codes and marker positions."""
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
        name = (
            _marker_name(each["description"]).replace(",", r"\1").replace("/", ",", 1)
        )
        length = min(
            round(np.nan_to_num(each["duration"]) * sfreq), raw.n_times - start
        )
        channels = each.get("ch_names", ())
        channel = raw.ch_names.index(channels[0]) + 1 if len(channels) == 1 else 0
        markers.append(f"{name},{start + 1},{length},{channel}")
    return markers


_EEGLAB_TYPES = (
    "eeg",
    "eog",
    "ecg",
    "emg",
    "seeg",
    "ecog",
    "dbs",
    "stim",
    "resp",
    "bio",
)


def _write_eeglab(inst: RawOrEpochs, path: Path) -> list[str]:
    """Write every channel to an EEGLAB .set; return notes on what differs."""
    import eeglabio.epochs
    import eeglabio.raw

    is_raw, is_integer = isinstance(inst, mne.io.BaseRaw), integer_channels(inst)
    data = inst.get_data() if is_raw else inst.get_data(copy=True)
    data[..., is_integer, :] = _round_up_codes(data[..., is_integer, :])
    shared = {
        "fname": str(path),
        "data": data,
        "sfreq": inst.info["sfreq"],
        "ch_names": inst.ch_names,
        "ch_locs": _eeglab_positions(inst.info),
    }
    if is_raw:
        annotations = inst.annotations
        eeglabio.raw.export_set(
            annotations=[
                list(annotations.description),
                onsets(inst),
                annotations.duration,
            ]
            if len(annotations)
            else None,
            ch_types=[
                kind.upper() if kind in _EEGLAB_TYPES else "MISC"
                for kind in inst.get_channel_types()
            ],
            **shared,
        )
    else:
        eeglabio.epochs.export_set(
            events=inst.events,
            tmin=inst.tmin,
            tmax=inst.tmax,
            event_id=inst.event_id,
            **shared,
        )
    scaled = np.array(inst.ch_names)[~voltage_channels(inst, is_integer)]
    if not len(scaled):
        return []
    return [
        "In the .set file every channel is multiplied by a million, as if converted to "
        f"µV, even {scaled[0]}, which is not a voltage. MNE undoes this when it reads the "
        "file; in EEGLAB, divide such channels by a million."
    ]


def _round_up_codes(codes: Array) -> Array:
    """Round the codes up in float32, so that truncation on reading restores them."""
    stored = (1e6 * codes).astype(np.float32)
    is_low = np.abs(stored.astype(float) * 1e-6) < np.abs(codes)
    raised = np.nextafter(stored, 2 * stored).astype(float) / 1e6
    return np.where(is_low, raised, codes)


def _eeglab_positions(info: mne.Info) -> Array | None:
    """Return the positions ``(n_channels, 3)`` in EEGLAB's axes: front, left, up."""
    right, front, up = np.array([ch["loc"][:3] for ch in info["chs"]]).T
    positions = np.column_stack([front, -right, up])
    return positions if np.nan_to_num(positions).any() else None


# An export with a larger error, as a fraction of a channel's amplitude, is refused.
_MAX_ERROR = 0.05


def _compare(
    inst: RawOrEpochs,
    back: RawOrEpochs,
    title: str,
    annotation_name: Callable[[str], str],
) -> list[str]:
    """Compare an export, as MNE reads it back, with the original.

    Return a note on rounding errors, and raise a ValueError on any other difference.
    ``annotation_name`` maps a description to the one expected after reading back.
    """
    if changed := [name for name in inst.ch_names if name not in back.ch_names]:
        raise ValueError(f"The format changes the channel name {changed[0]!r}.")
    sfreq = back.info["sfreq"]
    if abs(sfreq / inst.info["sfreq"] - 1) > 1e-7:  # the precision of FIF
        raise ValueError(f"The format changes the sampling rate to {sfreq} Hz.")
    if isinstance(inst, mne.io.BaseRaw):
        _compare_annotations(inst, back, annotation_name)
    elif _event_names(inst) != _event_names(back):
        raise ValueError("The format changes the epochs' events.")
    elif abs(inst.tmin - back.tmin) * sfreq > 0.01:
        raise ValueError(f"The format changes the epochs' start to {back.tmin} s.")
    return _compare_samples(inst, back, title)


def _event_names(epochs: mne.BaseEpochs) -> list[str]:
    names = {code: name.strip() for name, code in epochs.event_id.items()}
    return [names[code] for code in epochs.events[:, 2]]


def _compare_annotations(
    raw: mne.io.BaseRaw, back: mne.io.BaseRaw, annotation_name: Callable[[str], str]
) -> None:
    found = defaultdict(list)
    for text, *span in _annotation_spans(back):
        found[text.strip()].append(span)
    spans = {text: np.array(each) for text, each in found.items()}
    tolerance = (
        np.array([1.01, 1.51]) / raw.info["sfreq"]
    )  # a format may count in samples
    for text, *span in _annotation_spans(raw):
        others = spans.get(annotation_name(text).strip(), np.empty((0, 2)))
        if not (np.abs(others - span) <= tolerance).all(axis=1).any():
            raise ValueError(
                f"The format loses or moves the annotation {text!r} at {span[0]:.3f} s."
            )


def _annotation_spans(raw: mne.io.BaseRaw) -> Iterator[tuple[str, float, float]]:
    annotations = raw.annotations
    texts, durations = (
        map(str, annotations.description),
        np.nan_to_num(annotations.duration),
    )
    return zip(texts, onsets(raw), durations, strict=True)


def _blocks(inst: RawOrEpochs, back: RawOrEpochs) -> Iterator[tuple[Array, Array]]:
    """Yield the same ``(n_channels, n_samples)`` of both. An export may be padded."""
    if len(back.times) < len(inst.times) or back.ch_names != inst.ch_names:
        raise ValueError("The format changes the channels or loses samples.")
    if not isinstance(inst, mne.io.BaseRaw):
        yield from zip(
            inst.get_data(copy=False), back.get_data(copy=False), strict=True
        )
        return
    step = 2**22 // len(inst.ch_names)  # 32 MB a block
    for start in range(0, inst.n_times, step):
        span = {"start": start, "stop": min(start + step, inst.n_times)}
        yield inst.get_data(**span), back.get_data(**span)


def _compare_samples(inst: RawOrEpochs, back: RawOrEpochs, title: str) -> list[str]:
    is_integer = integer_channels(inst)
    is_trigger = is_integer & (np.array(inst.get_channel_types()) == "stim")
    errors, peaks = np.zeros((2, len(inst.ch_names)))
    for original, exported in _blocks(inst, back):
        codes, read = original[is_trigger], exported[is_trigger]
        # MNE's find_events truncates, so 4.9999 would be read as the code 4.
        is_right = (np.trunc(read) == codes) & np.isclose(read, codes, 1e-6, 0)
        is_changed = ~is_right.all(axis=1)
        if is_changed.any():
            name = np.array(inst.ch_names)[is_trigger][is_changed][0]
            raise ValueError(
                f"The trigger codes of {name} are too large for the format."
            )
        is_same = (original == exported) | (np.isnan(original) & np.isnan(exported))
        error = np.abs(
            np.subtract(original, exported, np.zeros_like(original), where=~is_same)
        )
        errors = np.maximum(errors, np.nan_to_num(error.max(axis=1), nan=np.inf))
        peaks = np.fmax(peaks, np.fmax.reduce(np.abs(original), axis=1))
    scales = amplitudes(sample_windows(inst))
    scales = np.where(scales > 0, scales, peaks)
    relative = errors / np.maximum(scales, 1e-20)
    worst = int(np.argmax(relative))
    if relative[worst] <= NEGLIGIBLE_ERROR:
        return []
    is_volts = voltage_channels(inst, is_integer)[worst]
    size = f"{1e6 * errors[worst]:.2g} µV" if is_volts else f"{errors[worst]:.2g}"
    amount = f"up to {size} in {inst.ch_names[worst]}, {relative[worst]:.1%} of its amplitude"
    if relative[worst] > _MAX_ERROR:
        raise ValueError(
            "The format's resolution is too coarse for the range of the signals: the "
            f"error is {amount}. If a drift or a jump widens the range, high-pass filter "
            "the recording first."
        )
    return [f"The resolution of {title} rounds the samples, by {amount}."]


class ExportError(ValueError):
    """A format cannot store a recording; the message says why."""


@dataclass(frozen=True)
class Format:
    """An export format: its files, the package that it needs, and its writer."""

    title: str
    extensions: tuple[str, ...]  # the first is the one to open
    package: str
    write: Callable[[RawOrEpochs, Path], list[str]]
    annotation_name: Callable[[str], str] = str  # a description after reading back


EXPORTS = {
    "edf": Format("EDF", (".edf",), "edfio", _write_edf),
    "eeglab": Format("EEGLAB's .set", (".set",), "eeglabio", _write_eeglab),
    "brainvision": Format(
        "BrainVision",
        (".vhdr", ".vmrk", ".eeg"),
        "pybv",
        _write_brainvision,
        _marker_name,
    ),
}


def export(inst: RawOrEpochs, stem: Path, name: str) -> list[str]:
    """Write ``stem`` plus the format's extension, and return notes on any difference.

    If the format cannot store the recording, leave no file and raise an `ExportError`.
    """
    form = EXPORTS[name]
    paths = [stem.with_name(stem.name + each) for each in form.extensions]
    warned: list[str] = []
    try:
        if not isinstance(inst, mne.io.BaseRaw) and name != "eeglab":
            raise ValueError("The format cannot store epochs; the eeglab format can.")
        with collect_mne_warnings(warned):
            notes = form.write(inst, paths[0])
        with mne.utils.use_log_level("error"):
            notes += _compare(
                inst, read_file(paths[0]), form.title, form.annotation_name
            )
    except Exception as error:  # a writer or a reader can fail anywhere
        for path in paths:
            path.unlink(missing_ok=True)
        if isinstance(error, OSError) and error.errno is not None:
            raise  # a disk error, not a limit of the format
        cause = " ".join(str(error).split()).rstrip(".") or type(error).__name__
        raise ExportError(f"{cause}.") from error
    return notes + [f"On writing {form.title}: {each}" for each in warned]


def export_limitations(inst: RawOrEpochs, name: str) -> list[str]:
    """Return notes on the information that is in the FIF but not in this format."""
    form = EXPORTS[name]
    info, is_raw = inst.info, isinstance(inst, mne.io.BaseRaw)
    annotations = inst.annotations.description if inst.annotations else ()
    renamed = [str(m) for m in annotations if form.annotation_name(str(m)) != m]
    absent = {
        f"the bad channels ({', '.join(info['bads'])})": info["bads"],
        "the channels' types": set(inst.get_channel_types()) != {"eeg"}
        and (name != "eeglab" or not is_raw),
        "the projectors that are not yet applied": not all(
            each["active"] for each in info["projs"]
        ),
        "the annotations": not is_raw and len(annotations),
        "the epochs' metadata": getattr(inst, "metadata", None) is not None,
    }
    notes = []
    if listed := [what for what, is_there in absent.items() if is_there]:
        notes.append(
            f"Only the FIF file, and not {form.title}, stores {'; '.join(listed)}."
        )
    if bad := [each for each in renamed if each.lower().startswith("bad")]:
        notes.append(
            f"MNE reads the annotation {bad[0]} from {form.title} as "
            f"{form.annotation_name(bad[0])}, and then does not reject that segment. "
            "Use the FIF file, or tell MNE's reader to ignore marker types."
        )
    return notes
