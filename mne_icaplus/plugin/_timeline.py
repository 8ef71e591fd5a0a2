"""Raw or Epochs as one line of samples, with its breaks and its bad stretches."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import mne
import numpy as np

from .._base import Array
from ..solvers import first_non_finite

RawOrEpochs: TypeAlias = mne.io.BaseRaw | mne.BaseEpochs

_CHUNK_ENTRIES = 2**19
# How a pause or a jump is marked by MNE, EEGLAB and ERPLAB (-99), BrainVision, GDF
# (32766), Nihon Kohden, EDF+ and others.
_BREAK = re.compile(
    r"^(edge|(bad[ _])?boundary|-99(\.0)?$|32766$|rec start)|new.segment|dc.correction"
    r"|discontinu|^(\w+/)?(recording|acquisition).(start|resum|paus|stop|end|gap)",
    re.I,
)


@dataclass(frozen=True)
class Timeline:
    """Where the samples are continuous, and which of them count."""

    sfreq: float
    good: Array  # (n_samples,), False inside bad annotations
    breaks: Array  # the first sample after each join of recordings or epochs

    def good_segments(self, usable: Array | None = None) -> list[slice]:
        """Return the unbroken runs of the good samples, or of those given."""
        usable = self.good if usable is None else usable
        changes = np.flatnonzero(np.diff(usable)) + 1
        edges = np.unique(np.concatenate([[0, len(usable)], changes, self.breaks]))
        pairs = zip(edges[:-1].tolist(), edges[1:].tolist(), strict=True)
        return [slice(first, last) for first, last in pairs if usable[first]]


def check_inst(inst: Any) -> None:
    """Refuse anything but Raw or Epochs."""
    if isinstance(inst, mne.Evoked):
        raise TypeError(
            "inst must be Raw or Epochs, but is an Evoked, in which the artifacts are "
            "averaged away. Fit on the epochs, then use ica.apply(evoked); or clean the "
            "epochs, and average them."
        )
    if not isinstance(inst, (mne.io.BaseRaw, mne.BaseEpochs)):
        raise TypeError(
            f"inst must be Raw or Epochs, but is a {type(inst).__name__}. Wrap an array "
            "in mne.io.RawArray, or give it to mne_icaplus.solve."
        )


def timeline_of(inst: RawOrEpochs) -> Timeline:
    """Read the annotations of Raw, or the boundaries of Epochs."""
    sfreq, n_times = float(inst.info["sfreq"]), len(inst.times)
    if isinstance(inst, mne.BaseEpochs):
        inst.drop_bad(verbose="warning")
        if not (n_epochs := len(inst)):
            raise ValueError("No epochs are left. Loosen the rejection limits.")
        breaks = n_times * np.arange(1, n_epochs)
        return Timeline(sfreq, np.ones(n_epochs * n_times, bool), breaks)
    find = mne.annotations._annotations_starts_stops
    good = np.ones(n_times, bool)
    for first, last in zip(*find(inst, ["bad"]), strict=True):
        good[max(first, 0) : max(last, 0)] = False
    is_break = [bool(_BREAK.search(each)) for each in inst.annotations.description]
    breaks = annotated_samples(inst)[np.array(is_break, bool), 0]
    return Timeline(sfreq, good, breaks[(breaks > 0) & (breaks < n_times)])


def annotated_samples(raw: mne.io.BaseRaw) -> Array:
    """Return where each annotation begins and ends, ``(n_annotations, 2)``."""
    onsets = raw.annotations.onset - raw.first_time
    seconds = np.c_[onsets, onsets + raw.annotations.duration]
    return np.round(seconds * raw.info["sfreq"]).astype(int).clip(0, raw.n_times)


def read_samples(inst: RawOrEpochs, picks: Sequence[int] | Array, kept: Array) -> Array:
    """Copy some samples of the timeline, holding little else in memory.

    Returns an array of shape ``(len(picks), len(kept))``; ``kept`` must rise.
    """
    is_epochs, n_times = isinstance(inst, mne.BaseEpochs), len(inst.times)
    unit = n_times if is_epochs else 1
    step = unit * max(1, _CHUNK_ENTRIES // (len(picks) * unit))
    data = np.empty((len(picks), len(kept)))
    for first in range(0, int(kept.max(initial=-1)) + 1, step):
        low, high = np.searchsorted(kept, [first, first + step])
        if low == high:
            continue
        if is_epochs:
            epochs = slice(first // unit, (first + step) // unit)
            chunk = np.hstack(inst.get_data(picks, item=epochs, verbose="warning"))
        else:
            chunk = inst.get_data(picks, first, min(first + step, n_times))
        require_real(chunk)
        is_whole = high - low == chunk.shape[1]
        data[:, low:high] = chunk if is_whole else chunk[:, kept[low:high] - first]
    return data


def require_real(data: Array) -> None:
    """Refuse complex data."""
    if np.iscomplexobj(data):
        raise TypeError(
            "The data are complex, as apply_hilbert leaves them, and ICA here is "
            "for real data. Use the recording from before that step."
        )


def require_finite(
    inst: RawOrEpochs, picks: Sequence[int] | Array, data: Array, kept: Array
) -> None:
    """Refuse NaN or Inf, naming the channel and the time."""
    if (place := first_non_finite(data)) is None:
        return
    epoch, sample = divmod(int(kept[place[1]]), len(inst.times))
    if isinstance(inst, mne.BaseEpochs):
        where, remedy = f" of epoch {epoch}", "Drop that epoch"
    else:
        where, remedy = "", 'Cover that stretch with a "BAD_" annotation'
    raise ValueError(
        f"The data hold NaN or Inf: channel {inst.ch_names[picks[place[0]]]!r} is "
        f"{data[place]} at {inst.times[sample]:.3f} s{where}. {remedy}, or add the "
        'channel to info["bads"].'
    )


def read_timeline(
    inst: RawOrEpochs, picks: Sequence[int] | Array, timeline: Timeline
) -> Array:
    """Copy every sample. Only those in bad stretches may be NaN or Inf."""
    data = read_samples(inst, picks, np.arange(len(timeline.good)))
    if first_non_finite(data) is not None:
        require_finite(
            inst, picks, data[:, timeline.good], np.flatnonzero(timeline.good)
        )
    return data


def note_high_pass(inst: RawOrEpochs, frequency: float) -> None:
    """Record in the info that the data have been high-passed."""
    with inst.info._unlock():
        inst.info["highpass"] = max(frequency, inst.info["highpass"] or 0.0)
