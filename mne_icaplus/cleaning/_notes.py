"""Choose the channels to clean, and say what is left out."""

from __future__ import annotations

from typing import Any

import mne
import numpy as np

from ..faults import Faults
from ..plugin import RawOrEpochs
from ..recording import Recording, brain_channels
from ..solvers import check_channel_count


def choose_channels(inst: RawOrEpochs, picks: Any, notes: list[str]) -> list[int]:
    """Return the good brain channels, or the user's picks."""
    if picks is None:
        chosen = brain_channels(inst, notes)
    else:
        info = inst.info
        probe = mne.EvokedArray(np.zeros((info["nchan"], 1)), info, verbose="error")
        names = probe.pick(picks, exclude="bads").ch_names
        chosen = sorted(info.ch_names.index(name) for name in names)
    check_channel_count(len(chosen))
    return chosen


def notes_on(recording: Recording, faults: Faults) -> list[str]:
    """Say what the view has set aside."""
    notes = [
        f"Kept out of the fit, as {why}: {', '.join(names)}."
        for why, names in recording.unusable_channels.items()
    ]
    if faults.bridges:
        groups = "; ".join(", ".join(each) for each in faults.bridges)
        notes.append(f"These electrodes are bridged, as by gel: {groups}.")
    spans = faults.spans(recording.samples.inst)
    if glitches := [each for each in spans if each.description == "BAD_glitch"]:
        times = ", ".join(
            f"{g.start / recording.samples.sfreq:.2f}" for g in glitches[:5]
        )
        count = sum(each.stop - each.start for each in glitches)
        notes.append(
            f"Set aside {len(glitches)} glitches ({count} samples), the first at "
            f"{times} s of the data. They are left as they were."
        )
    if pops := [each for each in spans if each.names]:
        names = {name for each in pops for name in each.names}
        seconds = sum(each.stop - each.start for each in pops) / recording.samples.sfreq
        notes.append(
            f"Kept out of the fit: {seconds:.1f} s in which single channels are bad, on "
            f"{len(names)} of them; result.faults lists each."
        )
    return notes
