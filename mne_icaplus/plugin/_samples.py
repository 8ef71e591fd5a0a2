"""Raw or Epochs as one sequence of samples, which is read and written in blocks."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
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
        where, remedy = "", 'Cover that segment with a "BAD_" annotation'
    raise ValueError(
        f"The data hold NaN or Inf: channel {inst.ch_names[picks[place[0]]]!r} is "
        f"{data[place]} at {inst.times[sample]:.3f} s{where}. {remedy}, or add the "
        'channel to info["bads"].'
    )


def read_timeline(
    inst: RawOrEpochs, picks: Sequence[int] | Array, timeline: Timeline
) -> Array:
    """Copy every sample. Only those in bad segments may be NaN or Inf."""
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


_BLOCK_ENTRIES = 2**19


class Samples:
    """Some channels of a recording, with its epochs laid end to end.

    Nothing is subtracted from the samples that are ``frozen``, a mask over them all.
    """

    def __init__(
        self,
        inst: RawOrEpochs,
        picks: Sequence[int] | Array,
        frozen: Array | None = None,
    ) -> None:
        self.inst, self.picks, self.frozen = inst, np.asarray(picks, int), frozen
        self.sfreq = float(inst.info["sfreq"])
        self.is_epochs = isinstance(inst, mne.BaseEpochs)
        self._n_times = len(inst.times) if self.is_epochs else int(inst.n_times)
        self.n_samples = self._n_times * (len(inst.events) if self.is_epochs else 1)
        self.block_length = max(2048, _BLOCK_ENTRIES // max(1, len(self.picks)))
        is_run = len(self.picks) and np.all(np.diff(self.picks) == 1)
        self._rows = slice(self.picks[0], self.picks[-1] + 1) if is_run else self.picks

    def blocks(self, within: slice | None = None) -> list[slice]:
        """Divide a span, or all the samples, into blocks that fit in the cache."""
        first, last = (within.start, within.stop) if within else (0, self.n_samples)
        starts = range(first, last, self.block_length)
        return [slice(at, min(at + self.block_length, last)) for at in starts]

    def read(self, span: slice) -> Array:
        """Return a copy, of shape ``(n_picks, n_samples)``."""
        if self.inst.preload:
            parts = [held[self._rows, times] for held, times in self._parts(span)]
        elif self.is_epochs:
            first = span.start // self._n_times
            epochs = slice(first, -(-span.stop // self._n_times))
            whole = np.hstack(
                self.inst.get_data(self.picks, item=epochs, verbose=False)
            )
            parts = [whole[:, span.start - first * self._n_times :]]
        else:
            parts = [self.inst.get_data(self.picks, span.start, span.stop)]
        require_real(parts[0])
        return np.concatenate(parts, axis=1, dtype=float)[:, : span.stop - span.start]

    def subtract(self, start: int, values: Array) -> None:
        """Take ``(n_picks, n_samples)`` values from a preloaded recording."""
        if self.frozen is not None:
            is_frozen = self.frozen[start : start + values.shape[1]]
            values = np.where(is_frozen, 0, values) if is_frozen.any() else values
        done = 0
        for held, times in self._parts(slice(start, start + values.shape[1])):
            length = times.stop - times.start
            held[self._rows, times] -= values[:, done : done + length]
            done += length

    def write(self, start: int, values: Array) -> None:
        """Put ``(n_picks, n_samples)`` values into a preloaded recording."""
        done = 0
        for held, times in self._parts(slice(start, start + values.shape[1])):
            length = times.stop - times.start
            held[self._rows, times] = values[:, done : done + length]
            done += length

    def _parts(self, span: slice) -> Iterator[tuple[Array, slice]]:
        data = self.inst._data if self.is_epochs else self.inst._data[None]
        for epoch in range(span.start // self._n_times, -(-span.stop // self._n_times)):
            first, last = (at - epoch * self._n_times for at in (span.start, span.stop))
            yield data[epoch], slice(max(first, 0), min(last, self._n_times))


def loaded_copy(inst: RawOrEpochs) -> RawOrEpochs:
    """Return a copy in memory. MNE's readers can hold a second one meanwhile."""
    with mne.utils.use_log_level("warning"):
        copy = inst.copy()
        if copy.preload or isinstance(copy, mne.BaseEpochs) or _has_mixed_rates(copy):
            return copy.load_data()
        source = Samples(inst, range(len(inst.ch_names)))
        source.block_length *= 4  # each read opens the file
        data = np.empty((len(inst.ch_names), source.n_samples))
        for block in source.blocks():
            data[:, block] = source.read(block)
    copy._data, copy.preload, copy._comp = data, True, None
    copy.close()
    return copy


def _has_mixed_rates(raw: mne.io.BaseRaw) -> bool:
    """Tell an EDF whose slower channels MNE resamples anew in every block."""
    extras = [each for each in raw._raw_extras if "n_samps" in each and "sel" in each]
    return any(len(set(each["n_samps"][each["sel"]])) > 1 for each in extras)


def epoch_onsets(epochs: mne.BaseEpochs) -> Array:
    """Return when each epoch's event came in the recording, in the epochs' samples."""
    return epochs.events[:, 0] * epochs.info["sfreq"] / np.ravel(epochs._raw_sfreq)[0]
