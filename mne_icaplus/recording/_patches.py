"""Read a recording with some channels replaced, for a time, by their prediction."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from .._base import Array
from ..plugin import Samples


@dataclass(frozen=True, eq=False)
class Patch:
    """One channel over one span: there it reads ``weights @ channels + level``."""

    row: int
    span: slice
    weights: Array  # (n_channels,), and 0 for the channel itself
    knots: Array  # the samples between which the level is linear
    levels: Array
    # An average reference has given every channel a share of the fault.
    shares: Array | None

    def apply(self, block: Array, start: int) -> None:
        """Change a block of all the channels, which begins at ``start``."""
        first = max(self.span.start, start)
        last = min(self.span.stop, start + block.shape[1])
        part = block[:, first - start : last - start]
        with np.errstate(invalid="ignore"):
            fault = part[self.row] - self.weights @ part
        fault -= np.interp(np.arange(first, last), self.knots, self.levels)
        fault[~np.isfinite(fault)] = 0
        part[self.row] -= fault
        if self.shares is not None:
            part += np.outer(self.shares, fault)


class Patches:
    """Patches in the order in which they are applied: a later one may use an earlier."""

    def __init__(self, patches: Sequence[Patch] = ()) -> None:
        self.patches = list(patches)
        self._bounds = np.reshape(
            [(each.span.start, each.span.stop) for each in patches], (-1, 2)
        )

    def __len__(self) -> int:
        return len(self.patches)

    def add(self, patch: Patch) -> None:
        """Append a patch."""
        self.patches.append(patch)
        self._bounds = np.vstack([self._bounds, (patch.span.start, patch.span.stop)])

    def within(self, span: slice) -> list[Patch]:
        """Return the patches that reach into a span."""
        starts, stops = self._bounds.T
        found = np.flatnonzero((starts < span.stop) & (stops > span.start))
        return [self.patches[index] for index in found]

    def read(self, samples: Samples, span: slice) -> Array:
        """Return a patched copy of a span."""
        block = samples.read(span)
        for patch in self.within(span) if self.patches else ():
            patch.apply(block, span.start)
        return block
