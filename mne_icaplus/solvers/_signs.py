"""The switch between super- and sub-Gaussian densities (Lee et al., 1999)."""

from __future__ import annotations

import numpy as np

from .._base import Array

_MAX_SWITCHES = 12
# On EEG, twice this begins to lose line noise that is still mixed with other sources.
_CLEAR_MARGIN = 0.0025
# A margin this wide moves a sign by 1 in a step of the warm-up, or at the start.
_DRIFT_MARGIN, _START_MARGIN = 0.01, 0.001


def stability_margin(variance: Array, tanh_square: Array, tanh_product: Array) -> Array:
    """Return ``E[sech² y] E[y²] - E[y tanh y]``, whose sign is eq. 2.28."""
    return (1 - tanh_square) * variance - tanh_product


class Signs:
    """+1 for each super-Gaussian component, and -1 for each sub-Gaussian one.

    In the warm-up a sign may lie between, so that the score y + sign tanh(y) is a
    continuous function of the data. Mixtures are nearly Gaussian, and one that is taken
    for sub-Gaussian early stays a mixture, in a worse optimum. So at first, only a clear
    margin moves a sign down.

    The two densities settle at different scales, and a nearly Gaussian source
    can ask for the other at each. Such a source is left as it is after some
    switches, and reported as undecided.
    """

    def __init__(self, size: int) -> None:
        self.values = np.ones(size)
        self.undecided = np.zeros(size, bool)
        self._switches = np.zeros(size, int)

    def begin(self, margin: Array, caution: float) -> None:
        """Take the signs that the start suggests; ``caution`` is from 0 to 1."""
        self.values = np.clip((margin + caution * _CLEAR_MARGIN) / _START_MARGIN, -1, 1)

    def drift(self, margin: Array, caution: float) -> None:
        """Move each sign a little the way that its margin points."""
        change = (margin + caution * _CLEAR_MARGIN) / _DRIFT_MARGIN
        self.values = np.clip(self.values + change, -1, 1)

    def update(self, margin: Array) -> Array:
        """Make each sign that of its margin, and return which have changed."""
        wanted = np.where(margin < 0, -1.0, 1.0)
        disagrees = wanted != self.values
        switched = disagrees & (self._switches < _MAX_SWITCHES)
        self.undecided = disagrees & ~switched
        self._switches += switched
        self.values = np.where(switched, wanted, self.values)
        return switched

    def details(self) -> dict[str, Array]:
        """Return the entries for ``Solution.details``."""
        return {"signs": self.values.astype(int), "undecided": self.undecided}
