"""A muscle that never rests, which is taken from the components flagged for it."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._base import Array
from ...recording import safe_divide
from .._evidence import ICASources
from ._spectrum import FAST_HZ, broad_part, without_peaks

_BRAIN_RISE = 0.15  # the power at 20-45 Hz over that at 5-15 Hz


@dataclass(frozen=True)
class Steady:
    """The part of the flagged components that has a muscle's spectrum."""

    unmixing: Array
    mixing: Array
    gains: Array

    @classmethod
    def of(
        cls, ica_sources: ICASources, components: list[int], sample: Array, hertz: Array
    ) -> Steady:
        """Learn from ``(n_frequencies, n_channels, n_frames)`` spectra."""
        unmixing = ica_sources.unmixing[components].astype(np.float32)
        power = abs(unmixing @ sample) ** 2
        mean = power.mean(axis=2)
        unpeaked = safe_divide(np.minimum(without_peaks(mean, hertz), mean), mean)
        # Only the quieter frames, since the bursts are dealt with apart.
        levels = np.median(power[hertz >= FAST_HZ], axis=0)
        is_quiet = levels <= np.percentile(levels, 40, axis=1, keepdims=True)
        power = np.sum(power * is_quiet, axis=2) / is_quiet.sum(axis=1)
        broad = broad_part(power, hertz)
        # If those fall like the brain's spectrum, the muscle does rest.
        rise = safe_divide(
            np.median(broad[(hertz >= FAST_HZ) & (hertz <= 45)], axis=0),
            power[(hertz > 5) & (hertz < 15)].mean(axis=0),
        )
        gains = (
            safe_divide(broad, power)
            * unpeaked
            * (1 - safe_divide(_BRAIN_RISE, rise)).clip(0)
        )
        return cls(
            unmixing,
            ica_sources.mixing[:, components].astype(np.float32),
            gains.astype(np.float32),
        )

    def within(self, spectra: Array) -> Array:
        """Return the muscle's part of such spectra."""
        return self.mixing @ (self.gains[..., None] * (self.unmixing @ spectra))
