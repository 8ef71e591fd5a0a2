"""Read a recording with stand-ins for what is bad for a time."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._base import Array
from ..plugin import Samples, Timeline


@dataclass(frozen=True, eq=False)
class SegmentInterpolation:
    """One channel over one span: there it reads ``weights @ channels + level``."""

    row: int
    span: slice
    weights: Array  # (n_channels,), and 0 for the channel itself
    knots: Array  # the samples between which the level is linear
    levels: Array
    # The fault's topography, if a reference or a projector has spread it.
    spread: Array | None

    def apply(self, block: Array, start: int) -> None:
        """Change a block of all the channels, which begins at ``start``."""
        first = max(self.span.start, start)
        last = min(self.span.stop, start + block.shape[1])
        part = block[:, first - start : last - start]
        with np.errstate(invalid="ignore"):
            fault = part[self.row] - self.weights @ part
        fault -= np.interp(np.arange(first, last), self.knots, self.levels)
        fault[~np.isfinite(fault)] = 0
        if self.spread is None:
            part[self.row] -= fault
        else:
            part -= np.outer(self.spread, fault)


class Interpolations:
    """Patches of single channels, and gaps in all.

    The patches are applied in their order, so that a later one may use an earlier. A gap
    reads as a straight line between the samples beside it: filters then run across it
    with neither the fault's ringing nor the edge effects of a cut.
    """

    def __init__(self) -> None:
        self.interpolations: list[SegmentInterpolation] = []
        self._bounds = np.empty((0, 2), int)
        self._gaps = np.empty((0, 4), int)

    def __len__(self) -> int:
        return len(self.interpolations)

    def add(self, patch: SegmentInterpolation) -> None:
        """Append a patch."""
        self.interpolations.append(patch)
        self._bounds = np.vstack([self._bounds, (patch.span.start, patch.span.stop)])

    def bridge(self, gaps: list[tuple[int, int, int, int]]) -> None:
        """Set the gaps: each one's start and stop, and the two samples that it joins."""
        self._gaps = np.array(gaps, int).reshape(-1, 4)

    def read(self, samples: Samples, span: slice) -> Array:
        """Return a patched copy of a span."""
        block = self.interpolated(samples, span)
        for start, stop, before, after in self._gaps[_within(self._gaps, span)]:
            left, right = (
                self.interpolated(samples, slice(at, at + 1)) for at in (before, after)
            )
            times = np.arange(max(start, span.start), min(stop, span.stop))
            shares = (times - start + 1) / (stop - start + 1)
            block[:, times - span.start] = left + (right - left) * shares
        return block

    def write(self, samples: Samples, timeline: Timeline) -> Array:
        """Put the patches into a preloaded recording, and return which samples they reach."""
        touched = np.zeros(samples.n_samples, bool)
        for patch in self.interpolations:
            touched[patch.span] = True
        for run in timeline.good_segments(touched):
            for block in samples.blocks(run):
                samples.write(block.start, self.interpolated(samples, block))
        return touched

    def interpolated(self, samples: Samples, span: slice) -> Array:
        """Return the same with the gaps as they were recorded."""
        block = samples.read(span)
        for index in _within(self._bounds, span):
            self.interpolations[index].apply(block, span.start)
        return block


def _within(bounds: Array, span: slice) -> Array:
    return np.flatnonzero((bounds[:, 0] < span.stop) & (bounds[:, 1] > span.start))
