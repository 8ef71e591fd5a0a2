"""Measure whether a component is one sensor that pops, or that drowns the others."""

from __future__ import annotations

import numpy as np

from ..._base import Array
from .._evidence import Evidence
from .._model import Model, Term, Thresholds, Verdict, thresholds_of

MODEL = Model(
    "channel noise",
    [
        Term(
            "focality",
            "{:.0%} of its map on one channel",
            ("ch_noise_focality", 0.85),
        ),
        Term(
            "kurtosis", "kurtosis {:.1f}", ("ch_noise_kurtosis", 5.0), is_required=False
        ),
        Term(
            "size",
            "{:.1f} times the background",
            ("ch_noise_size", 3.0),
            is_required=False,
        ),
    ],
)
THRESHOLDS = thresholds_of(MODEL)


def measure(evidence: Evidence) -> dict[str, Array]:
    """Return how focal each map is, and how spiky and loud each time course."""
    size = np.sqrt(evidence.powers) * abs(evidence.maps).max(axis=0)
    return {"focality": evidence.focality, "kurtosis": evidence.kurtosis, "size": size}


def assess(evidence: Evidence, limits: Thresholds) -> Verdict:
    """Give each component's probability of being one channel's noise."""
    features = measure(evidence)
    judged = MODEL.judge(features, limits)
    return Verdict(judged.probabilities, features, judged.deciding)
