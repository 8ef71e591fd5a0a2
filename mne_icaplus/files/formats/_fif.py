"""Write FIF, the main output, so that it holds the recording whatever that came from."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Sequence
from copy import copy
from datetime import datetime
from pathlib import Path

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.preprocessing import ICA

from ...plugin import RawOrEpochs
from ...recording import with_named_positions
from ._channels import amplitudes, onsets, sample_windows

_SINGLE_PRECISION = 2.0**-23
_ROUNDING_ALLOWED = 1e-3  # of a channel's amplitude
_BEYOND_LATIN_1 = re.compile("[^\0-\xff]")


def ascii_names(names: Sequence[str]) -> list[str]:
    """Spell channel names in ASCII, as MNE needs to save them, and keep them apart."""
    taken, spelt = set(names), []
    for name in names:
        if not name.isascii():
            letters = unicodedata.normalize("NFKD", name).replace("μ", "u")
            name = "".join(
                each if each.isascii() else f"u{ord(each):04x}"
                for each in letters
                if not unicodedata.combining(each)
            )
            while name in taken:
                name += "_"
            taken.add(name)
        spelt.append(name)
    return spelt


def make_storable(inst: RawOrEpochs, notes: list[str]) -> None:
    """Mend in place, before any work, what would fail or change on saving."""
    pairs = zip(inst.ch_names, ascii_names(inst.ch_names), strict=True)
    if renamed := {old: new for old, new in pairs if old != new}:
        inst.rename_channels(renamed)
        listed = ", ".join(f"{old} is now {new}" for old, new in renamed.items())
        notes.append(f"FIF holds channel names in ASCII only, so {listed}.")
    events = inst.event_id if isinstance(inst, mne.BaseEpochs) else {}
    for name in [each for each in events if ";" in each]:
        new = name.replace(";", ",")
        while new in events:
            new += "_"
        events[new] = events.pop(name)
        notes.append(
            f"FIF holds no semicolon in an event's name, so {name} is now {new}."
        )
    for index, kind in enumerate(inst.get_channel_types()):
        if kind in ("stim", "misc"):
            # FIF divides by these and rounds them, and a 5 would come back as 4.999.
            inst.info["chs"][index].update(cal=1.0, range=1.0)
        if kind == "stim":
            row = inst.get_data([index])
            whole = np.round(row)  # a reader's own scaling may have done the same
            if (row != whole).any() and np.allclose(
                row, whole, 2 * _SINGLE_PRECISION, 0
            ):
                inst.apply_function(lambda codes: codes.round(), picks=[index])


def _holds_date(date: datetime | None) -> bool:
    return date is None or -(2**31) <= date.timestamp() < 2**31 - 1


def _needs_double(inst: RawOrEpochs) -> bool:
    windows = sample_windows(inst)
    with np.errstate(over="ignore", invalid="ignore"):
        errors = np.nan_to_num(np.abs(windows - windows.astype(np.float32)))
    if (errors.max(axis=(0, 2)) > _ROUNDING_ALLOWED * amplitudes(windows)).any():
        return True
    stims = [i for i, kind in enumerate(inst.get_channel_types()) if kind == "stim"]
    return bool(stims) and np.abs(inst.get_data(stims)).max() > 2**24


def save_fif(
    inst: RawOrEpochs, path: Path, split_naming: str = "neuromag"
) -> list[str]:
    """Write the recording, and return notes on what FIF cannot hold."""
    notes, date = [], inst.info["meas_date"]
    texts = set(inst.annotations.description if inst.annotations else ())
    # MNE restores such a letter only from a reference of six digits.
    escaped = {
        text: _BEYOND_LATIN_1.sub(lambda found: f"&#{ord(found[0]):06};", text)
        for text in texts
        if _BEYOND_LATIN_1.search(text)
    }
    if escaped or not _holds_date(date):
        inst = inst.copy()
    if escaped:
        inst.annotations.rename(escaped)
    if not _holds_date(date):
        (inst.info if inst.annotations is None else inst).set_meas_date(None)
        notes.append(
            f"FIF holds dates from 1902 to 2037, so it is written without the date "
            f"{date:%Y-%m-%d %H:%M:%S}."
        )
    if any(d["coord_frame"] != FIFF.FIFFV_COORD_HEAD for d in inst.info["dig"] or ()):
        notes.append(
            "The positions are not in MNE's head frame. The FIF has the same numbers, "
            "but MNE reads them from it as if they were."
        )
    precision = "double" if _needs_double(inst) else "single"
    inst.save(path, fmt=precision, split_naming=split_naming)
    return notes + _annotation_rounding(inst)


def _annotation_rounding(inst: RawOrEpochs) -> list[str]:
    if not isinstance(inst, mne.io.BaseRaw) or not len(inst.annotations):
        return []
    stored = inst.annotations.onset.astype(np.float32).astype(float) - inst.first_time
    shift = np.abs(stored - onsets(inst)).max()
    if shift * inst.info["sfreq"] < 0.5:
        return []
    return [
        f"FIF rounds the onsets of late annotations, here by up to {1e3 * shift:.2g} ms."
    ]


def save_ica(ica: ICA, path: Path) -> list[str]:
    """Write the ICA so that MNE can draw it, with no date that FIF cannot hold."""
    ica = copy(ica)
    ica.info = with_named_positions(ica.info)
    if not _holds_date(ica.info["meas_date"]):
        ica.info = ica.info.copy().set_meas_date(None)
    ica.save(path)
    if not any(":" in name for name in ica.ch_names):
        return []
    return [
        "MNE's read_ica splits a channel name at a colon. After it, set "
        "ica.ch_names = ica.info.ch_names."
    ]


def read_ica(path: Path) -> ICA:
    """Read an ICA with its channel names whole, which MNE splits at each colon."""
    ica = mne.preprocessing.read_ica(path, verbose="error")
    ica.ch_names = list(ica.info.ch_names)
    return ica
