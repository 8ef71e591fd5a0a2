"""Measure how far each component's spectrum rises, where the brain's falls."""

from __future__ import annotations

import numpy as np

from ..._base import Array
from ...recording import safe_divide
from .._detection import Findings, per_component
from .._evidence import ICASources
from .._model import Logistic, Term, Threshold, defaults_of

MODEL = Logistic(
    "muscle",
    [
        Term(
            "spectral_rise", "{:.1f} times the power at 25-40 Hz as at 7-15 Hz", 0.2, 3
        ),
        Term("fast_size", "{:.2f} times the background above 25 Hz", 0.15, 0.8),
        Term(
            "fast_breadth",
            "a spectrum at least {:.0%} flat above 25 Hz",
            0.3,
            0.9,
            True,
        ),
    ],
    [Threshold("muscle_rise", "spectral_rise", 1.5)],
)
THRESHOLDS = defaults_of(*MODEL.thresholds)
_FILTERED_OUT = 1e-3  # of the power at the other end of the band


def measure(ica_sources: ICASources) -> dict[str, Array]:
    """Compare 25-40 Hz with 7-15 Hz, as far as the recording's filters have left them."""
    frames, usual = (
        ica_sources.frames,
        np.median(ica_sources.recording.full_spectra, axis=0),
    )
    passed = usual > _FILTERED_OUT * np.median(
        usual[frames.between(15, 25)] if frames.between(15, 25).any() else np.inf
    )
    fast, slow, broad = (
        ica_sources.spectra[:, frames.between(*edges) & passed]
        for edges in ((25, 40), (7, 15), (25, 90))
    )
    if not (fast.size and slow.size):
        return {
            term.feature: np.zeros(ica_sources.n_components) for term in MODEL.terms
        }
    level = np.median(fast, axis=1)
    size = np.sqrt(level * 2 * 40 / ica_sources.recording.samples.sfreq) * abs(
        ica_sources.maps
    ).max(axis=0)
    return {
        "spectral_rise": safe_divide(level, np.median(slow, axis=1)),
        "fast_size": size,
        "fast_breadth": safe_divide(np.median(broad, axis=1), broad.mean(axis=1)).clip(
            0, 0.9
        ),
    }


def detect(ica_sources: ICASources) -> Findings:
    """Score each component as muscle."""
    features, titles = measure(ica_sources), ["Muscle"] * ica_sources.n_components
    return Findings(per_component(titles, MODEL, features), features)
