"""Look for the flat, fast spectrum of muscle in the output's channels."""

from __future__ import annotations

import numpy as np

from ...recording import safe_divide
from .._aftermath import BeforeAfter, Doubt

# Shares of the power above 1 Hz: that drowns a recording, and that is too much to leave.
_DROWNED, _LEFT = 0.3, 0.12


def muscle_share(result: BeforeAfter) -> float:
    """Return the share of the power that is fast, broad, and not everywhere alike."""
    frames, spectra = result.after.full_frames, result.after.full_spectra
    fast, slower = frames.between(25, 100), frames.between(12, 20)
    if fast.sum() < 3 or not slower.any():
        return 0.0
    levels = np.minimum(
        spectra[:, fast], 3 * np.percentile(spectra[:, fast], 75, axis=1, keepdims=True)
    )
    # The brain's spectrum has fallen well below this by then.
    expected = np.outer(
        np.median(spectra[:, slower], axis=1), (12 / frames.frequencies[fast]) ** 2
    )
    excess = np.sum(levels - expected, axis=1).clip(0)
    # An amplifier's own noise is as flat, but the same on every sensor.
    excess = excess - 0.5 * np.percentile(excess, 10)
    return float(safe_divide(excess.sum(), spectra[:, frames.between(1, 100)].sum()))


def check(result: BeforeAfter) -> list[Doubt]:
    """Return a doubt if muscle drowns the output, or if much is left of it on request."""
    share = muscle_share(result)
    if share < (_LEFT if "muscle" in result.classes else _DROWNED):
        return []
    remedy = result.remedy(
        "muscle", "mark the worst stretches as bad, or keep to frequencies below 20 Hz"
    )
    sentence = f"About {share:.0%} of the power looks like muscle; {remedy}."
    return [Doubt("muscle", sentence, float(np.sqrt(share)))]
