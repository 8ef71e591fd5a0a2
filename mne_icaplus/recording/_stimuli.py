"""Tell a response to the experiment's events from a heartbeat, which ignores them."""

from __future__ import annotations

import re

import mne
import numpy as np

from .._base import Array
from ..plugin import RawOrEpochs

_NO_STIMULUS = re.compile(
    r"^(bad|edge)|ecg|ekg|qrs|heart|beat|pulse|^r\b|^r.?peak", re.I
)
_ECG_EVENT_ID = 999  # what MNE's find_ecg_events writes
_LATEST_SECONDS, _JITTER_SECONDS = 1.0, 0.03
# The cortex answers no sooner, and a trigger that a heartbeat sets off comes no later.
_EARLIEST_SECONDS, _LATEST_TRIGGER_SECONDS = 0.04, 0.45
_ENOUGH = 50


def event_samples(inst: RawOrEpochs) -> Array:
    """Return the sorted samples of the timeline at which an event happens."""
    if isinstance(inst, mne.BaseEpochs):
        codes = [c for name, c in inst.event_id.items() if _NO_STIMULUS.search(name)]
        is_stimulus = ~np.isin(inst.events[:, 2], [*codes, _ECG_EVENT_ID])
        zero = round(-inst.tmin * inst.info["sfreq"])
        return len(inst.times) * np.flatnonzero(is_stimulus) + zero
    notes = inst.annotations
    kept = [not _NO_STIMULUS.search(each) for each in notes.description]
    seconds = notes.onset[np.array(kept, bool)] - inst.first_time
    found = [np.round(seconds * inst.info["sfreq"]).astype(int)]
    for pick in mne.pick_types(inst.info, stim=True):
        codes = inst.get_data([pick])[0]
        if np.array_equal(codes, codes.round()):  # not an analogue input
            found.append(np.flatnonzero(np.diff(codes) > 0) + 1)
    return np.unique(np.concatenate(found))


def stimulus_locked_share(samples: Array, events: Array, sfreq: float) -> float:
    """Return the share of some peaks, beyond chance, that could be a response to events.

    A response comes at one latency, and no sooner than the brain can answer. Where the
    peaks fit a shorter or a negative latency better, they have triggered the events.
    """
    if not len(samples) or not len(events):
        return 0.0
    samples = samples[:: max(1, len(samples) // _ENOUGH)]
    width = _JITTER_SECONDS * sfreq
    latencies = np.arange(-_LATEST_SECONDS * sfreq, _LATEST_SECONDS * sfreq, width / 4)
    after = np.searchsorted(events, wanted := samples - latencies[:, None])
    apart = np.minimum(
        *(abs(events[(after - k).clip(0, len(events) - 1)] - wanted) for k in (0, 1))
    )
    # Events that come thick and fast precede any sample, at every latency.
    shares = np.mean(apart < width / 2, axis=1)
    shares -= np.median(shares)
    is_response = latencies > _EARLIEST_SECONDS * sfreq + width / 2
    is_trigger = ~is_response & (latencies > -_LATEST_TRIGGER_SECONDS * sfreq)
    responses, triggers = shares[is_response].max(), shares[is_trigger].max()
    return float(responses * (responses > triggers))
