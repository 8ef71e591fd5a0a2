"""A recording before and after its cleaning, which is all that the checks look at."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base import Array
from ..recording import View, band_pass, ratio, windows_around
from ._evidence import Evidence

_UNITS = {"mag": (1e15, "fT"), "grad": (1e13, "fT/cm")}
_MOST_EVENTS = 400  # more make an average no clearer than it needs to be


class Doubt(NamedTuple):
    """Something to look at. It is only a note unless it ``matters``."""

    topic: str
    sentence: str
    size: float  # the amplitude at stake, in times the background
    matters: bool = True


class Locked(NamedTuple):
    """What repeats with some events."""

    left: float  # its size after the cleaning, over that before
    peak: float  # after the cleaning, in times the background
    words: str  # that peak, with its unit
    shape: Array  # its main time course before the cleaning
    field: Array  # and the map of that


@dataclass(frozen=True, eq=False)
class Aftermath:
    """The evidence from before, a view of the output, and what was asked for."""

    evidence: Evidence
    after: View
    members: Mapping[str, list[int]]  # the components of each class that was removed
    classes: Sequence[str]
    mode: str

    @cached_property
    def channels(self) -> Array:
        """The output as ``evidence.channels`` has the input."""
        return self.after.filtered(self.after.mains_free, 1, 40)

    def locked(self, samples: Array, seconds: float, low: float | None) -> Locked:
        """Average both recordings round some samples, above a frequency.

        A size is the product of the even and the odd events' means, which has no noise.
        """
        view, background = self.after, self.evidence.background
        reach, step = round(seconds * view.sfreq), len(samples) // _MOST_EVENTS + 1
        where = windows_around(samples[::step], view.stretches, reach, reach)[0]
        whole, means, sizes = [slice(0, 2 * reach + 1)], [], []
        for data in (self.evidence.channels, self.channels):
            even, odd = (
                band_pass(data[:, half].mean(axis=1), whole, view.sfreq, low, None)
                for half in (where[::2], where[1::2])
            )
            means.append((even + odd) / 2)
            sizes.append(np.sqrt(max(np.sum(even * odd), 0)))
        after = ratio(abs(means[1]).max(axis=1), background)
        after *= ratio(sizes[1], float(np.linalg.norm(means[1])))
        row, shape = after.argmax(), np.linalg.svd(means[0], False)[2][0]
        scale, unit = _UNITS.get(view.types[row], (1e6, "µV"))
        words = f"{after[row] * background[row] * view.units[row] * scale:.3g} {unit}"
        return Locked(
            float(ratio(*sizes[::-1])), after[row], words, shape, means[0] @ shape
        )

    def remedy(self, name: str, otherwise: str) -> str:
        """Say what to do about a class that is still there."""
        if name not in self.classes and name not in self.members:
            return f'add "{name}" to the classes to remove it'
        if self.mode == "targeted" or name not in self.members:
            return otherwise
        return 'try mode="targeted", which reaches it in every component'
