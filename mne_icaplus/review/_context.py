"""What the traces show beside the cleaned channels: EOG, ECG, annotations and epochs."""

from __future__ import annotations

from collections.abc import Collection
from functools import cached_property

import mne
import numpy as np

from .. import viz
from .._base import Array
from ..plugin import RawOrEpochs
from ..recording import channel_kinds
from ..study import Record
from ._encoding import decimals_for, numbers

_MOST_OF_A_KIND = {"eog": 3, "ecg": 1}
_MICROVOLTS = 1e6
_PEAK = 0.998  # the quantile that blinks and QRS complexes reach
_MOST_MARKS = 200


class References:
    """The good EOG and ECG channels that were not fitted, each on a scale of its own."""

    def __init__(self, inst: RawOrEpochs, fitted: Collection[str]) -> None:
        kinds = np.array(channel_kinds(inst.info))
        is_free = ~np.isin(inst.ch_names, [*fitted, *inst.info["bads"]])
        picks = [
            pick
            for kind, most in _MOST_OF_A_KIND.items()
            for pick in np.flatnonzero(is_free & (kinds == kind))[:most]
        ]
        self.names = [inst.ch_names[pick] for pick in picks]
        self.ecg = self.names[-1] if "ecg" in kinds[picks] else None
        self._rows = range(len(picks))
        self._signals = viz.Signals(inst, picks) if picks else None

    @cached_property
    def _spacings(self) -> list[float]:
        assert self._signals is not None
        sizes = abs(np.hstack(list(self._signals.spread(self._rows))))
        peaks = _MICROVOLTS * np.quantile(sizes, _PEAK, axis=1)
        return [float(f"{1.5 * peak:.1g}") or 1.0 for peak in peaks]

    def whole_ecg(self) -> Array:
        """Return all samples of the ECG channel."""
        assert self._signals is not None
        return self._signals.read(0, self._signals.n_samples, self._rows[-1:])[0]

    def traces(
        self, first: int, last: int, width: int, high_pass: bool
    ) -> list[Record]:
        """Return each one in a window, in µV, thinned to a picture's width."""
        if self._signals is None:
            return []
        if high_pass:
            data = self._signals.high_passed(first, last, self._rows)
        else:
            data = self._signals.read(first, last)
            data = data - np.median(data, axis=1, keepdims=True)
        rows = viz.envelope(_MICROVOLTS * data, width)
        return [
            {"name": name, "spacing": step, "values": numbers(row, decimals_for(step))}
            for name, step, row in zip(self.names, self._spacings, rows, strict=True)
        ]


def marks(
    inst: RawOrEpochs, start: float, stop: float
) -> list[tuple[float, float, str]]:
    """List the onset, duration and name of each annotation or epoch in a span."""
    if isinstance(inst, mne.BaseEpochs):
        names = {code: name for name, code in inst.event_id.items()}
        length = len(inst.times) / inst.info["sfreq"]
        found = [
            (index * length, 0.0, f"epoch {index}: {names.get(code, code)}")
            for index, code in enumerate(inst.events[:, 2])
        ]
    else:
        notes = inst.annotations
        onsets, lengths = notes.onset - inst.first_time, np.nan_to_num(notes.duration)
        columns = (onsets.tolist(), lengths.tolist(), map(str, notes.description))
        found = list(zip(*columns, strict=True))
    shown = [each for each in found if each[0] <= stop and each[0] + each[1] >= start]
    return shown[:_MOST_MARKS]


def dropped(
    before: RawOrEpochs, after: RawOrEpochs, start: float, stop: float
) -> list[tuple[float, float, str]]:
    """List in the same way the epochs in a span that the cleaned file will lack."""
    if not isinstance(before, mne.BaseEpochs):
        return []
    length = len(before.times) / before.info["sfreq"]
    onsets = length * np.flatnonzero(~np.isin(before.selection, after.selection))
    return [
        (at, length, "BAD: dropped")
        for at in onsets.tolist()
        if start - length < at <= stop
    ]
