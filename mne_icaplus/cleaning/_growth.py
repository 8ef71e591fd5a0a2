"""Check each channel of other data after a cleaning has been applied to them."""

from __future__ import annotations

import numpy as np

from .._base import Array
from ..artifacts import Removal
from ..faults import find_faults
from ..plugin import RawOrEpochs, Samples, timeline_of
from ..recording import safe_divide

# Times a channel's amplitude: what starts a search for a new fault, and what is warned of.
_SUSPECT, _GROWN = 1.25, 1.5
_LARGE = 2  # times the median channel


class ChannelGrowth:
    """Compares each cleaned channel's amplitude with that of the input."""

    def __init__(self, removal: Removal, inst: RawOrEpochs) -> None:
        self._inst, replaced = inst, removal.replaced
        wanted = {*removal.fit_info.names, *replaced} - (
            set(inst.info["bads"]) - set(replaced)
        )
        self._picks = [i for i, name in enumerate(inst.ch_names) if name in wanted]
        self._names = np.array(inst.ch_names)[self._picks]
        self._is_replaced = np.isin(self._names, replaced)
        self._before = self._amplitudes(inst)
        types = np.array(inst.get_channel_types(self._picks))
        self._usual = np.array(
            [np.median(self._before[types == each]) for each in types]
        )

    def _amplitudes(self, inst: RawOrEpochs) -> Array:
        """Return the RMS about each second's mean, outside the input's bad annotations."""
        samples, total = Samples(inst, self._picks), np.zeros(len(self._picks))
        second = max(2, round(samples.sfreq))
        for stretch in timeline_of(self._inst).good_segments():
            for block in samples.blocks(stretch):
                data = np.nan_to_num(samples.read(block), posinf=0, neginf=0)
                length = min(second, data.shape[1])
                data = data[:, : data.shape[1] // length * length]
                total += length * data.reshape(len(data), -1, length).var(axis=2).sum(
                    axis=1
                )
        return np.sqrt(total)

    def _growth(self, output: RawOrEpochs) -> Array:
        # A channel beside the reference is small for that reason alone.
        before = np.maximum(self._before, self._usual)
        return safe_divide(
            self._amplitudes(output), np.where(self._is_replaced, self._usual, before)
        )

    def is_suspect(self, output: RawOrEpochs) -> bool:
        """Tell whether a fault may have spread."""
        return bool((self._growth(output) > _SUSPECT).any())

    def failed_channels(self) -> list[str]:
        """Return the large channels of the input in which a fault is found."""
        is_large = ~self._is_replaced & (self._before > _LARGE * self._usual)
        if not is_large.any():
            return []
        faults = find_faults(self._inst, picks=self._names[~self._is_replaced].tolist())
        named = {
            *faults.channels,
            *(n for each in faults.stretches.ch_names for n in each),
        }
        failed = [name for name in self._names[is_large].tolist() if name in named]
        return failed if 4 * len(failed) <= len(self._names) else []

    def warning(self, output: RawOrEpochs) -> str:
        """Name the channels that have grown, if any have."""
        growth = self._growth(output) * ~self._is_replaced
        if not (grown := self._names[growth > _GROWN].tolist()):
            return ""
        return (
            f"The cleaning increased the amplitude of {', '.join(grown[:8])}, by up to "
            f"{growth.max():.1f} times. Look for a channel or a segment that has gone "
            "bad, mark it, and apply the cleaning again."
        )
