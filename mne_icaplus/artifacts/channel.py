"""Channel noise: one sensor that pops, or that drowns the others."""

from __future__ import annotations

import numpy as np

from ._detection import Findings, Target, per_component
from ._evidence import ICASources
from ._model import Logistic, Term, Threshold, defaults_of
from ._subtraction import Learnt, OutputBuffer

# No recording has the truth of this class, so its weights are set by hand in the training.
MODEL = Logistic(
    "channel noise",
    [
        Term("focality", "{:.0%} of its topography on one channel", 0.5, 0.9, True),
        Term("kurtosis", "kurtosis {:.1f}", 2, 12),
        Term("size", "{:.1f} times the background", 1.8, 5),
    ],
    [
        Threshold("ch_noise_focality", "focality", 0.85, is_share=True),
        Threshold("ch_noise_kurtosis", "kurtosis", 5.0, is_required=False),
        Threshold("ch_noise_size", "size", 3.0, is_required=False),
    ],
)
THRESHOLDS = defaults_of(*MODEL.thresholds)


def detect(ica_sources: ICASources) -> Findings:
    """Measure how focal each topography is, and how spiky and large each time course."""
    size = np.sqrt(ica_sources.powers) * abs(ica_sources.maps).max(axis=0)
    features = {
        "focality": ica_sources.focality,
        "kurtosis": ica_sources.kurtosis,
        "size": size,
    }
    titles = [
        f"A noisy channel, {ica_sources.strongest_channel(index)}"
        for index in range(ica_sources.n_components)
    ]
    return Findings(per_component(titles, MODEL, features), features)


def learn(ica_sources: ICASources, buffer: OutputBuffer, target: Target) -> Learnt:
    """Subtract the components whole: there is no brain signal in them to spare."""
    return Learnt(None, target.components)
