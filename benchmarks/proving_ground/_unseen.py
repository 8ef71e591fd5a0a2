"""How well a cleaning that was learnt on one part of a recording serves the rest."""

from __future__ import annotations

from typing import Any

import mne
import numpy as np

import mne_icaplus

from ._task import Scores, Task
from .real import Loaded, Scorer

_LEARNT_SECONDS = 70


def _by_seconds(result: Any, raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    """Clean each second with no sight of any other, and join them again."""
    length = round(raw.info["sfreq"])
    pieces = np.split(
        raw.get_data(), range(length, raw.n_times - length + 1, length), 1
    )
    cleaned = [
        result.apply(mne.io.RawArray(each, raw.info)).get_data() for each in pieces
    ]
    return mne.io.RawArray(np.hstack(cleaned), raw.info)


def unseen_task(loaded: Loaded) -> Task:
    """Learn on the start of a case, in both modes, and score what follows."""
    seen = loaded.inst.copy().crop(0, _LEARNT_SECONDS, include_tmax=False)
    rest = loaded.inst.copy().crop(_LEARNT_SECONDS)
    events = (loaded.judged.beats, loaded.judged.blinks)
    scorer = Scorer(rest, *(times - _LEARNT_SECONDS for times in events))

    def of_cleaning(result: Any) -> Scores:
        outputs = {
            "single seconds": _by_seconds(result, rest),
            "linear": mne_icaplus.clean(seen, mode="linear").apply(rest),
        }
        return {
            f"{measure}, {name}": figure
            for name, output in outputs.items()
            for measure, figure in scorer(output).items()
            if "left" not in measure or measure in loaded.limits
        }

    return Task(seen, lambda _: {}, seen.ch_names, {}, of_cleaning=of_cleaning)
