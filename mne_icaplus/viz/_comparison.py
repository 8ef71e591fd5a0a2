"""The numbers behind every plot of a recording before and after cleaning."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import replace
from functools import cached_property

import mne
import numpy as np

from .._base import Array
from ..plugin import RawOrEpochs, Timeline, check_inst, timeline_of
from ..recording import channel_kinds, projected_out, robust_scale
from ._excerpts import WINDOW_SECONDS, Signals

_BLOCK = 2**16  # samples that are read at once
_UNITS = {"eeg": (1e6, "µV"), "grad": (1e13, "fT/cm"), "mag": (1e15, "fT")}


def aligned(before: RawOrEpochs, after: RawOrEpochs) -> tuple[RawOrEpochs, Timeline]:
    """Return the output sample for sample with the input, and what is good in both.

    Epochs that the cleaning has dropped come back as they were, and count as bad.
    """
    timeline = timeline_of(before)
    if isinstance(after, mne.BaseEpochs) and not len(after.events):
        return before, replace(timeline, good=np.zeros_like(timeline.good))
    good = timeline_of(after).good
    if (
        isinstance(before, mne.BaseEpochs)
        and isinstance(after, mne.BaseEpochs)
        and len(after) < len(before)
        and (is_kept := np.isin(before.selection, after.selection)).sum() == len(after)
        and (before.ch_names, len(before.times)) == (after.ch_names, len(after.times))
    ):
        data = before.get_data(copy=True, verbose="warning")
        data[is_kept] = after.get_data(copy=False, verbose="warning")
        after = mne.EpochsArray(
            data, before.info, tmin=before.tmin, proj=False, verbose="error"
        )
        good = np.repeat(is_kept, len(before.times))
    if before.ch_names != after.ch_names or len(good) != len(timeline.good):
        raise ValueError("before and after must have the same channels and samples.")
    return after, replace(timeline, good=timeline.good & good)


def sensor_types(inst: RawOrEpochs, names: Sequence[str]) -> dict[str, list[int]]:
    """Return where some channels are in a recording, by type, the main type first."""
    kinds, wanted = channel_kinds(inst.info), set(names)
    groups: dict[str, list[int]] = {kind: [] for kind in _UNITS}
    for index, name in enumerate(inst.ch_names):
        if name in wanted:
            groups.setdefault(kinds[index], []).append(index)
    return {kind: picks for kind, picks in groups.items() if picks}


class Comparison:
    """Channels of one type, before and after cleaning: the main type among ``names``.

    Those that are ``bad`` can be drawn, but count in no summary.
    """

    def __init__(
        self,
        before: RawOrEpochs,
        after: RawOrEpochs,
        names: Sequence[str] | None = None,
        bad: Collection[str] = (),
    ) -> None:
        for inst in (before, after):
            check_inst(inst)
        if names is None:
            names = [n for n in before.ch_names if n not in before.info["bads"]]
        groups = sensor_types(before, names or before.ch_names)
        kind, picks = next(iter(groups.items()))
        self.names = [before.ch_names[index] for index in picks]
        self.factor, self.unit = _UNITS.get(kind, _UNITS["eeg"])
        after, timeline = aligned(before, after)
        self.before, self.after = (
            Signals(each, picks, timeline=timeline) for each in (before, after)
        )
        self._pair, self._picks = (before, after), picks
        self.is_epochs = isinstance(before, mne.BaseEpochs)
        is_sound = ~np.isin(self.names, list(bad))
        self._is_sound = is_sound if is_sound.any() else ~is_sound

    @cached_property
    def _change(self) -> Array:
        return self.factor * self.before.block_deviations(
            lambda first, last: (
                self.before.read(first, last) - self.after.read(first, last)
            )
        )

    @cached_property
    def change(self) -> Array:
        """The root mean square of what was subtracted, in each half second."""
        return np.sqrt(np.mean(self._change[self._is_sound] ** 2, axis=0))

    @cached_property
    def ranking(self) -> Array:
        """The channels from the most changed to the least, then the bad ones.

        Steady mains counts little.
        """
        power = self._change**2
        unsteady = power.mean(axis=1) - 0.99 * np.quantile(power, 0.25, axis=1)
        return np.lexsort((-unsteady, ~self._is_sound))

    @cached_property
    def busiest(self) -> float:
        """The start, in seconds, of ten that changed much."""
        return self.before.busiest(self.change, WINDOW_SECONDS)

    @cached_property
    def spacing(self) -> float:
        """A round distance between traces, in ``unit``."""
        window = self.after.window(self.busiest, WINDOW_SECONDS)
        pair = self.traces(*window, self.ranking[:: len(self.names) // 8 + 1])
        before, after = np.median(robust_scale(pair), axis=1)
        return float(f"{max(3 * before, 10 * after):.1g}") or 1.0

    def traces(
        self, first: int, last: int, rows: Sequence[int] | Array, high_pass: bool = True
    ) -> Array:
        """Return ``(2, n_rows, last - first)``, in ``unit``; both share one zero."""
        pair = (self.before, self.after)
        if high_pass:
            return self.factor * np.array(
                [s.high_passed(first, last, rows) for s in pair]
            )
        data = np.array([each.read(first, last, rows) for each in pair])
        return self.factor * (data - np.median(data[1], axis=1, keepdims=True))

    def projected(self, row: int) -> Array:
        """Return ``(2, n_samples)`` of one channel, in ``unit``, after all projectors."""
        found, pick, length = [], self._picks[row], self.before.n_samples
        for inst in self._pair:
            weights = (np.arange(len(inst.ch_names)) == pick).astype(float)
            if not all(each["active"] for each in inst.info["projs"]):
                good = np.flatnonzero(~np.isin(inst.ch_names, inst.info["bads"]))
                vectors = projected_out(inst.info, good, include_inactive=True)
                weights[good] -= vectors @ (vectors.T @ weights[good])
            read = np.flatnonzero(abs(weights) > 1e-12)
            signals = Signals(
                inst, read.tolist(), weights[None, read], self.before.timeline
            )
            starts = range(0, length, _BLOCK)
            found.append(
                np.hstack(
                    [signals.read(at, min(at + _BLOCK, length))[0] for at in starts]
                )
            )
        return self.factor * np.array(found)

    def spectra(self) -> tuple[Array, Array]:
        """Return the frequencies, and the channels' mean density before and after."""
        pair = [
            s.spectra[1][self._is_sound].mean(axis=0) for s in (self.before, self.after)
        ]
        return self.before.spectra[0], self.factor**2 * np.array(pair)
