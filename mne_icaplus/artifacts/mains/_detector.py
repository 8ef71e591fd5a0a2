"""Measure how much of each component is a narrow line at the mains' frequencies."""

from __future__ import annotations

import numpy as np

from ..._base import Array
from ...recording import floor_beside, safe_divide
from .._detection import Findings, per_component
from .._evidence import ICASources
from .._model import Logistic, Term, Threshold, defaults_of

MODEL = Logistic(
    "line noise",
    [
        Term("line_ratio", "{:.0%} of its power near the line", 0.02, 0.7, True),
        Term("line_peak_db", "a peak of {:.0f} dB", 3, 20),
        Term("line_lead", "{:.0%} as much of it as any component has", 0.3, 0.98, True),
        Term("has_line", "no line in the channels' spectra", 0.1, 1, weight=10),
    ],
    [
        Threshold("line_ratio", "line_ratio", 0.3, is_share=True),
        Threshold("line_peak_db", "line_peak_db", 6.0),
    ],
)
THRESHOLDS = defaults_of(*MODEL.thresholds)


def measure(ica_sources: ICASources) -> dict[str, Array]:
    """Return each component's share of power near the lines, and their height."""
    frames, mains = ica_sources.frames, ica_sources.recording.line_noise
    width = max(1.0, 2 * frames.resolution)
    near, peak = (
        np.zeros(len(frames.frequencies), bool),
        np.zeros(ica_sources.n_components),
    )
    for at in [line.frequency for line in mains.lines] or mains.looked_at:
        band = frames.between(at - width, at + width) & (
            at <= ica_sources.recording.samples.sfreq / 2
        )
        near |= band
        if mains.lines:
            floor = floor_beside(frames, ica_sources.spectra, at, 2, 6)
            peak = np.maximum(
                peak, safe_divide(ica_sources.spectra[:, band].max(axis=1), floor)
            )
    share = safe_divide(
        ica_sources.spectra[:, near].sum(axis=1), ica_sources.power_between(1, np.inf)
    )
    held = share * (1 - 1 / peak.clip(1))
    return {
        "line_ratio": share,
        "line_peak_db": 10 * np.log10(peak.clip(1)),
        "line_lead": safe_divide(held, held.max()),
    }


def detect(ica_sources: ICASources) -> Findings:
    """Score each component as line noise."""
    features, found = measure(ica_sources), ica_sources.recording.line_noise.found
    count, hertz = ica_sources.n_components, " and ".join(f"{each:g}" for each in found)
    titles = [f"Line noise at {hertz} Hz" if found else "Line noise"] * count
    scored = features | {"has_line": np.full(count, float(bool(found)))}
    return Findings(
        per_component(titles, MODEL, scored, features["line_ratio"]), features
    )
