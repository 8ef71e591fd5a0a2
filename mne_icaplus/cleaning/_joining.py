"""Lay a person's runs end to end for one fit."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager

import mne
import numpy as np

from .._base import Array
from ..faults import Faults, Span
from ..plugin import (
    RawOrEpochs,
    Samples,
    annotated_samples,
    check_inst,
    epoch_onsets,
    timeline_of,
)
from ..recording import channel_kinds


def check_runs(insts: Sequence[RawOrEpochs]) -> list[RawOrEpochs]:
    """Return the runs as a list, or say why they cannot share a fit."""
    if isinstance(insts, (mne.io.BaseRaw, mne.BaseEpochs)):
        raise TypeError("insts must be a list of runs. For one recording, use clean.")
    if not (insts := list(insts)):
        raise ValueError("insts is empty. Give a list of Raw or of Epochs.")
    for number, inst in enumerate(insts):
        check_inst(inst)
        for what, own, first in zip(
            _ALIKE, _traits(inst), _traits(insts[0]), strict=True
        ):
            if own != first:
                if isinstance(own, set):
                    own, first = (sorted(own - first)[:8], sorted(first - own)[:8])
                raise ValueError(
                    f"The runs differ in their {what}: run {number} has {own}, and run 0 "
                    f"has {first}. Make them alike, or clean them apart."
                )
    return insts


@contextmanager
def naming_run(number: int, count: int) -> Iterator[None]:
    """Say in an error which of several runs it is about."""
    try:
        yield
    except ValueError as error:
        if count == 1:
            raise
        raise ValueError(f"Run {number} (counted from 0): {error}") from error


_ALIKE = ("kind", "rate", "channels", "epochs' length", "compensation grade")


def _traits(inst: RawOrEpochs) -> tuple:
    is_epochs = isinstance(inst, mne.BaseEpochs)
    return (
        "Epochs" if is_epochs else "Raw",
        inst.info["sfreq"],
        {
            n
            for n, kind in zip(inst.ch_names, channel_kinds(inst.info), strict=True)
            if kind in _READ
        },
        len(inst.times) * is_epochs,
        inst.info.compensation_grade,
    )


_READ = ("eeg", "mag", "grad", "seeg", "ecog", "dbs")


def joined(
    insts: Sequence[RawOrEpochs], faults: Sequence[Faults], names: Collection[str]
) -> tuple[RawOrEpochs, Faults]:
    """Return the runs as one recording without their offsets, and its faults.

    Of the named channels, one that is bad in a run is bad for that time.
    """
    first = insts[0]
    shared = [n for n in first.ch_names if all(n in each.ch_names for each in insts)]
    info = mne.pick_info(first.info, [first.ch_names.index(name) for name in shared])
    bads = {name for inst in insts for name in inst.info["bads"]}
    info["bads"] = [name for name in shared if name in bads - set(names)]
    timelines = [timeline_of(inst) for inst in insts]
    ends = np.cumsum([0, *(len(each.good) for each in timelines)]).tolist()
    data, spans = np.empty((len(shared), ends[-1])), []
    for inst, found, start, stop in zip(insts, faults, ends, ends[1:], strict=False):
        samples = Samples(inst, [inst.ch_names.index(name) for name in shared])
        for block in samples.blocks():
            data[:, start + block.start : start + block.stop] = samples.read(block)
        own = sorted({*found.channels, *inst.info["bads"]} & set(names))
        for name, row in zip(shared, data[:, start:stop], strict=True):
            if name in own:
                row[:] = 0
            elif name in names:
                row -= np.median(np.nan_to_num(row[:: len(row) // 5000 + 1]))
        spans += [Span(start, stop, (name,), "BAD_noise") for name in own]
        spans += [
            Span(start + each.start, start + each.stop, each.names, each.description)
            for each in found.spans(inst)
            if set(each.names) <= set(shared)
        ]
    if isinstance(first, mne.BaseEpochs):
        whole = _as_epochs(data, info, insts)
    else:
        whole = mne.io.RawArray(data, info, verbose="error")
        whole.annotations.append(
            np.divide(ends[1:-1], info["sfreq"]), 0, "EDGE boundary"
        )
        for inst, start in zip(insts, ends, strict=False):
            onsets, stops = (start + annotated_samples(inst).T) / info["sfreq"]
            whole.annotations.append(
                onsets, stops - onsets, inst.annotations.description
            )
    return whole, Faults.from_spans(whole, {}, spans)


def _as_epochs(
    data: Array, info: mne.Info, insts: Sequence[RawOrEpochs]
) -> RawOrEpochs:
    """Keep the epochs' order and distances, with a gap between the runs."""
    length, onsets = len(insts[0].times), [np.zeros(1)]
    for inst in insts:
        own = epoch_onsets(inst)
        onsets.append(onsets[-1].max() + 2 * length + own - own.min())
    samples = np.concatenate(onsets[1:]).round().astype(int)
    events = np.c_[samples, np.tile([0, 1], (len(samples), 1))]
    epochs = data.reshape(len(data), -1, length).transpose(1, 0, 2)
    return mne.EpochsArray(
        epochs, info, events, insts[0].tmin, proj=False, verbose="error"
    )
