"""Give MNE the positions that the channels' names imply, so that it can draw."""

from __future__ import annotations

import mne
import numpy as np

from ._layout import sensor_positions, standard_montage


def with_named_positions(info: mne.Info) -> mne.Info:
    """Return a copy with the 10-05 positions, or the info itself if it has its own."""
    eeg = mne.pick_types(info, eeg=True, exclude=())
    stated = np.nan_to_num([info["chs"][index]["loc"][:3] for index in eeg])
    if stated.any() or info["dig"]:
        return info
    places = {
        info.ch_names[index]: at
        for index, at in zip(eeg, sensor_positions(info)[eeg], strict=True)
        if np.isfinite(at).all()
    }
    if not places:
        return info
    standard = standard_montage()
    standard.apply_trans(mne.channels.compute_native_head_t(standard))
    landmarks = {key: standard.get_positions()[key] for key in ("nasion", "lpa", "rpa")}
    montage = mne.channels.make_dig_montage(places, coord_frame="head", **landmarks)
    return info.copy().set_montage(montage, on_missing="ignore", verbose="error")
