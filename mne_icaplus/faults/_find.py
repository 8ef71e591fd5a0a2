"""Find the faults of a surveyed recording."""

from __future__ import annotations

import numpy as np

from ..recording import HUGE, HUGE_REASON, Survey
from ._faults import Faults, Span


def faults_in(seen: Survey) -> Faults:
    """Return the faults."""
    inst = seen.samples.inst
    names = np.array(inst.ch_names)[seen.samples.picks]
    channels = dict.fromkeys(names[seen.is_flat].tolist(), "flat")
    channels |= dict.fromkeys(names[seen.loudness > HUGE].tolist(), HUGE_REASON)
    runs = seen.timeline.stretches(seen.glitches)
    spans = [Span(run.start, run.stop, (), "BAD_glitch") for run in runs]
    return Faults.from_spans(inst, channels, spans)
