"""Look for a line that still stands out of the output's spectrum."""

from __future__ import annotations

import numpy as np

from ...recording import find_line_noise, safe_divide
from .._aftermath import BeforeAfter, Doubt

# Chance, and what the clip leaves, stay under this many times the background.
_STANDS_OUT = 5.0


def check(result: BeforeAfter) -> list[Doubt]:
    """Return a doubt if any mains is left."""
    after, known = result.after, result.ica_sources.recording.line_noise.found
    lines = [
        *after.line_noise.lines,
        *find_line_noise(
            after.full_frames, after.full_spectra, known or None, None
        ).lines,
    ]
    worst = max(lines, key=lambda line: line.peak, default=None)
    if worst is None or worst.peak < _STANDS_OUT:
        return []
    if worst.nominal not in known:
        remedy = f"give line_freq={worst.nominal:g} to remove it"
    elif result.mode == "linear" and "line_noise" in result.classes:
        remedy = "a fixed matrix cannot take it all, so notch it or low-pass the data"
    else:
        remedy = result.remedy(
            "line_noise", "look at the spectrum, and notch it if it matters"
        )
    height = 10 * np.log10(worst.peak)
    sentence = (
        f"A line at {worst.frequency:.1f} Hz still stands {height:.0f} dB out of the "
        f"spectrum; {remedy}."
    )
    near = after.full_frames.between(worst.frequency - 1, worst.frequency + 1)
    power = after.full_spectra.sum(axis=0)
    rest = power[after.full_frames.between(1, 40)].sum()
    return [
        Doubt(
            "line_noise", sentence, float(np.sqrt(safe_divide(power[near].sum(), rest)))
        )
    ]
