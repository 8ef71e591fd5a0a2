"""What a writer must know of each channel's samples."""

from __future__ import annotations

import mne
import numpy as np
from mne.io.constants import FIFF

from ..._base import Array
from ...plugin import RawOrEpochs

_N_WINDOWS = 50


def sample_windows(inst: RawOrEpochs) -> Array:
    """Return seconds from all over it, as ``(n_windows, n_channels, n_samples)``."""
    is_raw = isinstance(inst, mne.io.BaseRaw)
    length = min(max(2, round(inst.info["sfreq"])), len(inst.times))
    last = len(inst.times) - length if is_raw else len(inst) - 1
    places = np.unique(np.linspace(0, last, _N_WINDOWS).astype(int))
    if is_raw:
        return np.array([inst.get_data(start=at, stop=at + length) for at in places])
    return inst.get_data(item=places, copy=True)[..., :length]


def amplitudes(windows: Array) -> Array:
    """Return each channel's usual deviation within a second, which no offset sways.

    A channel that mostly stands still has its largest value instead.
    """
    finite = np.nan_to_num(windows, posinf=0, neginf=0)
    usual = np.median((finite - finite[..., :1]).std(axis=2), axis=0)
    return np.where(usual > 0, usual, np.abs(finite).max(axis=(0, 2)))


def holds_codes(inst: RawOrEpochs) -> Array:
    """Tell which channels hold whole numbers, such as triggers, whatever their type."""
    windows = sample_windows(inst)
    is_coded = (windows == np.round(windows)).all(axis=(0, 2))
    types = inst.get_channel_types()
    for index in np.flatnonzero(is_coded):
        row = inst.get_data([index])
        is_used = types[index] == "stim" or row.any()
        is_coded[index] = is_used and (row == np.round(row)).all()
    return is_coded


def holds_volts(inst: RawOrEpochs, is_coded: Array) -> Array:
    """Tell which channels to write in microvolts. MNE gives triggers the volt too."""
    is_volts = np.array([ch["unit"] == FIFF.FIFF_UNIT_V for ch in inst.info["chs"]])
    return is_volts & ~is_coded


def onsets(raw: mne.io.BaseRaw) -> Array:
    """Return the annotations' onsets, in seconds from the first sample."""
    return raw.annotations.onset - raw.first_time
