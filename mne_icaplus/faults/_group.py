"""The channels of one type, which are judged against each other."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base import Array
from ..recording import Geometry
from ._measures import Measures

_FEWEST = 6  # to tell one channel's fault from a field
COVERING = 16  # so many sensors, placed anyhow, leave none far from the others
NEAR = 0.09  # metres: neighbours in the 10-20 system are 6 to 8 cm apart


@dataclass(frozen=True, eq=False)
class Group:
    """Their measures, and what is known of them besides."""

    kind: str
    measures: Measures
    geometry: Geometry
    microvolt: float  # in the measures' unit
    thresholds: Mapping[str, float]

    @property
    def is_remote(self) -> bool:
        """Whether the sensors are outside the skull, which blurs every field."""
        return self.kind in ("eeg", "mag", "grad")

    @cached_property
    def separations(self) -> Array:
        """The metres between the sensors: NaN if unknown, and infinite from itself."""
        places = self.geometry.positions
        apart = np.linalg.norm(places[:, None] - places, axis=2)
        np.fill_diagonal(apart, np.inf)
        return apart

    @cached_property
    def is_witnessed(self) -> Array:
        """Which channels have another so near that no field could reach them alone."""
        count = len(self.measures.sizes)
        if not self.is_remote or count < _FEWEST:
            return np.zeros(count, bool)
        nearest = np.nanmin(self.separations, axis=1)
        return np.where(np.isfinite(nearest), nearest < NEAR, count >= COVERING)

    def microvolts(self, count: float) -> float:
        """Return an amplitude in the measures' unit; 0 unless they are EEG in V or µV.

        Ratios decide what is a fault. Such floors only spare a large blink or discharge
        on a background that is very low.
        """
        return count * self.microvolt
