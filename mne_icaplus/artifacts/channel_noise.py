"""Channel noise: a component that is the pops or the noise of a single sensor."""

from __future__ import annotations

import numpy as np

from ._detection import (
    DetectorOutput,
    LogisticModel,
    Target,
    Term,
    Threshold,
    Wording,
    per_component,
)
from ._model import FitResult, OutputBuffer
from ._sources import ICASources

TITLE = "Channel noise"
_WORDING = Wording(
    {
        "focality": "{:.0%} of its topography is on that channel",
        "kurtosis": "it has sudden peaks (kurtosis {:.0f})",
        "size": "its amplitude is {:.1f} times the median channel's",
    },
    {
        "focality": "only {:.0%} of its topography is on that channel",
        "kurtosis": "it has few sudden peaks (kurtosis {:.1f})",
        "size": "its amplitude is only {:.1f} times the median channel's",
    },
)
# No training data are labelled with this class, so benchmarks/training fixes its weights.
MODEL = LogisticModel(
    "channel noise",
    _WORDING,
    [
        Term("focality", 0.5, 0.9, is_share=True),
        Term("kurtosis", 2, 12),
        Term("size", 1.8, 5),
    ],
    [
        Threshold("ch_noise_focality", "focality", 0.85, is_share=True),
        Threshold("ch_noise_kurtosis", "kurtosis", 5.0, is_required=False),
        Threshold("ch_noise_size", "size", 3.0, is_required=False),
    ],
)
THRESHOLDS = MODEL.thresholds


def detect(ica_sources: ICASources) -> DetectorOutput:
    """Measure how focal each topography is, and how spiky and large each time course."""
    size = np.sqrt(ica_sources.powers) * abs(ica_sources.scaled_mixing).max(axis=0)
    features = {
        "focality": ica_sources.focality,
        "kurtosis": ica_sources.kurtosis,
        "size": size,
    }
    titles = [
        f"Channel noise at {ica_sources.strongest_channel(index)}"
        for index in range(ica_sources.n_components)
    ]
    return DetectorOutput(per_component(titles, MODEL, features), features)


def fit(ica_sources: ICASources, buffer: OutputBuffer, target: Target) -> FitResult:
    """Remove the components whole, since they contain no brain signal to keep."""
    return FitResult(None, target.components)
