"""Recognise an average reference by the samples, whatever the file says."""

from __future__ import annotations

import numpy as np

from .._base import Array
from ..plugin import Recording, Samples

_ROUNDING = 1e-2  # of a channel's usual step: what a file leaves of a mean of zero


def sum_to_zero(data: Array) -> bool:
    """Tell whether the rows add up to a constant."""
    with np.errstate(invalid="ignore"):
        steps = np.diff(data)
        if not steps.size:
            return False
        usual = np.median(np.abs(steps).max(axis=1))
        return bool(np.abs(steps.mean(axis=0)).max() < _ROUNDING * usual)


def averaged_channels(inst: Recording, excerpts: list[slice]) -> Array:
    """Return the EEG channels whose average is the reference in most excerpts, if any."""
    eeg = np.flatnonzero(np.array(inst.get_channel_types()) == "eeg")
    is_good = ~np.isin(np.array(inst.ch_names)[eeg], inst.info["bads"])
    # MNE leaves the channels that are marked bad out of the average.
    for members in (eeg[is_good], eeg)[: 1 if is_good.all() else 2]:
        if len(members) >= 3:
            samples = Samples(inst, members)
            if np.mean([sum_to_zero(samples.read(each)) for each in excerpts]) > 0.5:
                return members
    return eeg[:0]
