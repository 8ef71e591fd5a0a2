"""Annotate bad segments, or drop the epochs that they reach."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple

import mne
import numpy as np

from ..plugin import RawOrEpochs
from ._faults import Span, covered

_HED_TAG = "Data-feature"  # an event that marks a property of the data, in every HED 8


class Marking(NamedTuple):
    """What was marked."""

    seconds: float
    dropped: list[int]  # the epochs' former indices
    spares_all: bool = False  # every epoch was bad, so none was dropped


def mark_bad(output: RawOrEpochs, spans: Sequence[Span]) -> Marking:
    """Mark a recording in place. It never loses all of its epochs."""
    sfreq = output.info["sfreq"]
    if not isinstance(output, mne.BaseEpochs):
        for span in spans:
            onset = output.first_time + span.start / sfreq
            more: dict[str, Any] = {"ch_names": [span.names]}
            if hasattr(output.annotations, "hed_string"):
                more["hed_string"] = _HED_TAG
            duration = (span.stop - span.start) / sfreq
            output.annotations.append(
                onset=onset, duration=duration, description=span.description, **more
            )
        return Marking(float(covered(spans, output.n_times).sum() / sfreq), [])
    length, before = len(output.times), output.selection.copy()
    reasons: dict[int, str] = {}
    for span in spans:
        for epoch in range(span.start // length, -(-span.stop // length)):
            reasons.setdefault(epoch, span.description)
    if len(reasons) == len(before):
        return Marking(0.0, [], True)
    for reason in sorted(set(reasons.values())):
        chosen = before[[epoch for epoch, why in reasons.items() if why == reason]]
        output.drop(np.isin(output.selection, chosen), reason, verbose="error")
    return Marking(0.0, sorted(reasons))
