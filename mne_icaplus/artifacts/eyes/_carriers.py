"""Tell which components carry a detection of the eyes."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from ..._base import Array
from ...recording import safe_divide
from .._detection import Carriers
from .._model import Threshold
from ._features import Candidate, SlowBand

DURING = Threshold("eog_during_blinks", "during_blinks", 4.0, is_required=False)
_BLINK_SECONDS = 0.8  # with its trough
# A component is flagged beside the main one if the artifact is so much of its power, unless
# that is a trifle beside the main one's part; or if it adds so much of each blink.
_MOSTLY, _TRIFLE, _MUCH = 0.5, 0.15, 0.3


class Sources:
    """The components below 10 Hz."""

    def __init__(self, band: SlowBand) -> None:
        self._band, ica_sources = band, band.ica_sources
        good = ica_sources.good[:: band.step]
        squares = ica_sources.unmix(band.thinned) ** 2
        self._width = max(1, round(_BLINK_SECONDS * ica_sources.sfreq / band.step))
        self._local = ndimage.uniform_filter1d(squares, self._width)
        self._usual = np.percentile(
            self._local[:, good] if good.any() else self._local, 25, axis=1
        )
        self._energies, self._totals = (
            squares.sum(axis=1),
            ica_sources.powers * good.sum(),
        )
        self._maps = band.scaled(ica_sources.mixing)
        self._sizes = np.sum(ica_sources.maps**2, axis=0)

    def of_time_course(
        self,
        candidate: Candidate,
        excess: Array | float = 0.0,
        during: Array | float = np.nan,
    ) -> Carriers:
        """Measure how much of each component a time course explains, or its events add."""
        seen = self._band.covariance @ candidate.spatial_filter
        explained = safe_divide(
            (self._band.ica_sources.unmixing @ seen) ** 2,
            float(candidate.spatial_filter @ seen),
        )
        # One that is mostly mains or muscle holds little, however well it correlates.
        main = np.argmax(
            safe_divide(explained, self._energies)
            * (self._energies * self._sizes) ** 0.25
        )
        held = np.maximum(explained, excess)
        beside_main = safe_divide(
            held * self._sizes, _TRIFLE * held[main] * self._sizes[main]
        )
        shares = np.minimum(safe_divide(held, self._totals), _MOSTLY * beside_main)
        features = {"during_blinks": during + 0 * shares}
        return Carriers(int(main), shares, _MOSTLY, features, [DURING])

    def of_blinks(self, candidate: Candidate) -> tuple[Carriers, Array | None]:
        """Return the carriers of blinks, and their joint filter if they share each blink."""
        weights, unmixing = candidate.weights, self._band.ica_sources.unmixing
        clear = candidate.peaks.samples[weights >= weights.max() / 3] // self._band.step
        # The median blink counts, so that one movement of the head does not.
        during = np.median(self._local[:, clear], axis=1)
        count = np.sum(candidate.peaks.is_usual * (candidate.peaks.heights > 0))
        excess = (during - 2 * self._usual).clip(0) * self._width * count
        carriers = self.of_time_course(
            candidate, excess, safe_divide(during, 2 * self._usual)
        )
        # ica.apply would leave as much of each blink as a component adds to its topography.
        pattern = self._band.scaled(candidate.blink_map[:, None])[:, 0]
        overlaps = safe_divide(pattern @ self._maps, float(pattern @ pattern))
        parts = unmixing @ candidate.blink_map * overlaps
        np.maximum(
            carriers.shares, (_MOSTLY * parts / _MUCH).clip(0, 0.9), out=carriers.shares
        )
        # One of them alone would read only a part of each blink, such as its onset.
        is_much = parts > _MUCH
        return carriers, (overlaps * is_much) @ unmixing if is_much.sum() > 1 else None
