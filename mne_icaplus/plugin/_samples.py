"""Read and change the samples of a Raw or Epochs, a block at a time."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import mne
import numpy as np

from .._base import Array
from ._timeline import RawOrEpochs, require_real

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
