"""Write EEGLAB's .set with every channel, and triggers that read back as they were."""

from __future__ import annotations

from pathlib import Path

import mne
import numpy as np

from ..._base import Array
from ...plugin import RawOrEpochs
from ._channels import holds_codes, holds_volts, onsets

_TYPES = ("eeg", "eog", "ecg", "emg", "seeg", "ecog", "dbs", "stim", "resp", "bio")


def write_eeglab(inst: RawOrEpochs, path: Path) -> list[str]:
    """Write the file, and return notes on how it differs."""
    import eeglabio.epochs
    import eeglabio.raw

    is_raw, is_coded = isinstance(inst, mne.io.BaseRaw), holds_codes(inst)
    data = inst.get_data() if is_raw else inst.get_data(copy=True)
    data[..., is_coded, :] = _not_below(data[..., is_coded, :])
    shared = {
        "fname": str(path),
        "data": data,
        "sfreq": inst.info["sfreq"],
        "ch_names": inst.ch_names,
        "ch_locs": _positions(inst.info),
    }
    if is_raw:
        marks = inst.annotations
        eeglabio.raw.export_set(
            annotations=[list(marks.description), onsets(inst), marks.duration]
            if len(marks)
            else None,
            ch_types=[
                kind.upper() if kind in _TYPES else "MISC"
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
    scaled = np.array(inst.ch_names)[~holds_volts(inst, is_coded)]
    if not len(scaled):
        return []
    return [
        f"The .set has every channel times a million, as if in microvolts, {scaled[0]} "
        "too. MNE undoes that on reading; EEGLAB does not."
    ]


def _not_below(codes: Array) -> Array:
    """Raise by the last bit each code that would come back a hair low, and be cut."""
    stored = (1e6 * codes).astype(np.float32)
    is_low = np.abs(stored.astype(float) * 1e-6) < np.abs(codes)
    raised = np.nextafter(stored, 2 * stored).astype(float) / 1e6
    return np.where(is_low, raised, codes)


def _positions(info: mne.Info) -> Array | None:
    """Return them in EEGLAB's axes: to the nose, to the left, and up."""
    right, front, up = np.array([ch["loc"][:3] for ch in info["chs"]]).T
    positions = np.column_stack([front, -right, up])
    return positions if np.nan_to_num(positions).any() else None
