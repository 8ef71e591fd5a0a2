"""Measure how much of each component is a narrow line at the mains' frequencies."""

from __future__ import annotations

import numpy as np

from ..._base import Array
from ...recording import floor_beside, ratio
from .._evidence import Evidence
from .._model import Model, Term, Thresholds, Verdict, thresholds_of

MODEL = Model(
    "mains",
    [
        Term(
            "line_ratio",
            "{:.0%} of its power near the line",
            ("line_ratio", 0.3),
        ),
        Term(
            "line_peak_db",
            "a peak of {:.0f} dB",
            ("line_peak_db", 6.0),
            least=1,
        ),
        Term(
            "line_lead",
            "{:.0%} as much of the line as any component has",
        ),
    ],
)
THRESHOLDS = thresholds_of(MODEL)


def measure(evidence: Evidence) -> dict[str, Array]:
    """Return each component's share of power near the lines, and their height."""
    frames, mains = evidence.frames, evidence.view.mains
    width = max(1.0, 2 * frames.resolution)
    near, peak = (
        np.zeros(len(frames.frequencies), bool),
        np.zeros(evidence.n_components),
    )
    for at in [line.frequency for line in mains.lines] or mains.looked_at:
        band = frames.between(at - width, at + width) & (
            at <= evidence.view.samples.sfreq / 2
        )
        near |= band
        if mains.lines:
            floor = floor_beside(frames, evidence.spectra, at, 2, 6)
            peak = np.maximum(peak, ratio(evidence.spectra[:, band].max(axis=1), floor))
    share = ratio(
        evidence.spectra[:, near].sum(axis=1), evidence.power_between(1, np.inf)
    )
    held = share * (1 - 1 / peak.clip(1))
    return {
        "line_ratio": share,
        "line_peak_db": 10 * np.log10(peak.clip(1)),
        "line_lead": ratio(held, held.max()),
    }


def assess(evidence: Evidence, limits: Thresholds) -> Verdict:
    """Give each component's probability of being the mains: 0 if there is no line."""
    judged, found = MODEL.judge(measure(evidence), limits), evidence.view.mains.found
    hertz = " and ".join(f"{each:g}" for each in found) + " Hz"

    def deciding(index: int, is_flagged: bool) -> list[str]:
        share, peak, _ = (
            term.text.format(judged.features[term.feature][index])
            for term in MODEL.terms
        )
        return [share.replace("the line", hertz), peak]

    return Verdict(judged.probabilities * bool(found), judged.features, deciding)
