"""A recording before and after its cleaning, which is all that the checks look at."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._base import Array
from ..recording import Recording, band_pass, safe_divide, windows_around
from ._detection import Detection
from ._evidence import ICASources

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
    n_events: int


@dataclass(frozen=True, eq=False)
class BeforeAfter:
    """The evidence from before, a view of the output, and what was asked for."""

    ica_sources: ICASources
    after: Recording
    members: Mapping[str, list[int]]  # the components of each class that was removed
    classes: Sequence[str]
    mode: str

    @cached_property
    def channels(self) -> Array:
        """The output as ``evidence.channels`` has the input."""
        return self.after.filtered(self.after.without_line_noise, 1, 40)

    def locked(self, detection: Detection, seconds: float, low: float | None) -> Locked:
        """Average both recordings round a detection's events, above a frequency.

        A size is the product of the even and the odd events' means, which has no noise.
        """
        recording, background = self.after, self.ica_sources.background
        is_clear = abs(detection.weights) >= abs(detection.weights).max() / 3
        if (count := int(is_clear.sum())) < 2:
            return Locked(0.0, 0.0, "", count)
        kept = np.flatnonzero(is_clear)[:: count // _MOST_EVENTS + 1]
        samples = (
            detection.events[kept].round().astype(int).clip(0, len(recording.good) - 1)
        )
        signs, reach = (
            np.sign(detection.weights[kept, None]),
            round(seconds * recording.sfreq),
        )
        where = windows_around(samples, recording.good_segments, reach, reach)[0]
        whole, sizes = [slice(0, 2 * reach + 1)], []
        for data in (self.ica_sources.channels, self.channels):
            windows = data[:, where] * signs
            even, odd = (
                band_pass(
                    windows[:, k::2].mean(axis=1), whole, recording.sfreq, low, None
                )
                for k in (0, 1)
            )
            sizes.append(np.sqrt(max(np.sum(even * odd), 0)))
        mean = (even + odd) / 2
        peaks = safe_divide(abs(mean).max(axis=1), background)
        peaks *= safe_divide(sizes[1], float(np.linalg.norm(mean)))
        row = peaks.argmax()
        scale, unit = _UNITS.get(recording.types[row], (1e6, "µV"))
        words = (
            f"{peaks[row] * background[row] * recording.units[row] * scale:.3g} {unit}"
        )
        return Locked(float(safe_divide(*sizes[::-1])), peaks[row], words, count)

    def remedy(self, name: str, otherwise: str) -> str:
        """Say what to do about a class that is still there."""
        if name not in self.classes and name not in self.members:
            return f'add "{name}" to the classes to remove it'
        if self.mode == "targeted" or name not in self.members:
            return otherwise
        return 'try mode="targeted", which reaches it in every component'
