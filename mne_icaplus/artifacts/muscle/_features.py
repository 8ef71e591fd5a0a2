"""Measure how far each component's spectrum rises, where the brain's falls."""

from __future__ import annotations

import numpy as np

from ..._base import Array
from ...recording import ratio
from .._evidence import Evidence
from .._model import Model, Term, Thresholds, Verdict, thresholds_of

MODEL = Model(
    "muscle",
    [
        Term(
            "spectral_rise",
            "{:.1f} times the power at 25-40 Hz as at 7-15 Hz",
            ("muscle_rise", 1.5),
        ),
        Term("fast_size", "{:.2f} times the background above 25 Hz"),
        Term("fast_breadth", "a spectrum at least {:.0%} flat above 25 Hz"),
    ],
)
THRESHOLDS = thresholds_of(MODEL)
_FILTERED_OUT = 1e-3  # of the power at the other end of the band


def measure(evidence: Evidence) -> dict[str, Array]:
    """Compare 25-40 Hz with 7-15 Hz, as far as the recording's filters have left them."""
    frames, usual = evidence.frames, np.median(evidence.view.full_spectra, axis=0)
    passed = usual > _FILTERED_OUT * np.median(
        usual[frames.between(15, 25)] if frames.between(15, 25).any() else np.inf
    )
    fast, slow, broad = (
        evidence.spectra[:, frames.between(*edges) & passed]
        for edges in ((25, 40), (7, 15), (25, 90))
    )
    if not (fast.size and slow.size):
        return {term.feature: np.zeros(evidence.n_components) for term in MODEL.terms}
    level = np.median(fast, axis=1)
    size = np.sqrt(level * 2 * 40 / evidence.view.samples.sfreq) * abs(
        evidence.maps
    ).max(axis=0)
    return {
        "spectral_rise": ratio(level, np.median(slow, axis=1)),
        "fast_size": size,
        "fast_breadth": ratio(np.median(broad, axis=1), broad.mean(axis=1)).clip(
            0, 0.9
        ),
    }


def assess(evidence: Evidence, limits: Thresholds) -> Verdict:
    """Give each component's probability of being muscle."""
    judged = MODEL.judge(measure(evidence), limits)
    return Verdict(judged.probabilities, judged.features, judged.deciding)
