"""How much the output changes when the input changes in a way that should not matter."""

from __future__ import annotations

import mne
import numpy as np

from ._task import Scores, Task
from .measures import flat

_FLOOR = 1e-15  # -150 dB stands for outputs that are the same


def _decibels(first: np.ndarray, second: np.ndarray) -> float:
    share = np.sum(flat(first - second) ** 2) / np.sum(flat(first) ** 2)
    return float(10 * np.log10(max(share, _FLOOR)))


def _measure(*outputs: mne.io.BaseRaw) -> Scores:
    plain, rounded, referred, shorter = (each.get_data() for each in outputs)
    return {
        "float32 (dB)": _decibels(plain, rounded),
        "Cz as reference (dB)": _decibels(plain, referred - referred.mean(axis=0)),
        "one second less (dB)": _decibels(plain[:, -shorter.shape[1] :], shorter),
    }


def steadiness_task(raw: mne.io.BaseRaw) -> Task:
    """Round average-referenced EEG, refer it to Cz, and drop its first second."""
    variations = [
        raw.copy().apply_function(lambda row: row.astype(np.float32).astype(float)),
        raw.copy().set_eeg_reference(["Cz"]),
        raw.copy().crop(1),
    ]
    return Task(
        raw,
        _measure,
        raw.ch_names,
        {},
        measured_by=("_steadiness.py",),
        variations=variations,
    )
