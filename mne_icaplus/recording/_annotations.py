"""Read the annotations and events, and check them against the data."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import replace

import mne
import numpy as np

from .._base import Array
from ..plugin import RawOrEpochs, Samples, Timeline, annotated_samples, epoch_onsets
from ._signals import safe_divide

_ARTIFACT = re.compile(
    r"blink|eog|eye|ocular|sacc|gaze|glanc|e[ck]g|heart|qrs|cardi", re.I
)
_NOT_STIMULUS = re.compile(
    r"^(bad|edge)|ecg|ekg|qrs|heart|beat|pulse|^r\b|^r.?peak", re.I
)
_ECG_EVENT_ID = 999  # what MNE's find_ecg_events writes
_N_TESTED = 40  # annotations or epoch boundaries: enough to judge the rest


def counted_samples(samples: Samples, timeline: Timeline) -> Array:
    """Return a mask of the samples that the analysis uses.

    Besides the good samples, these are bad annotations of up to 5 s that mark blinks, eye
    movements or heartbeats: leaving those out would hide the artifact from the fit.
    """
    inst = samples.inst
    if timeline.good.all() or not isinstance(inst, mne.io.BaseRaw):
        return timeline.good
    groups: dict[tuple[str, bool], list[slice]] = defaultdict(list)
    for name, (first, last) in zip(
        inst.annotations.description, annotated_samples(inst).tolist(), strict=True
    ):
        if name.lower().startswith("bad") and last > first:
            groups[name, last - first <= 5 * timeline.sfreq].append(slice(first, last))
    counted = np.ones_like(timeline.good)
    for (name, is_brief), spans in groups.items():
        if not (is_brief and (_ARTIFACT.search(name) or _are_blinks(samples, spans))):
            for span in spans:
                counted[span] = False
    return counted | timeline.good


def _are_blinks(samples: Samples, spans: list[slice]) -> bool:
    """Return whether most spans have a slow deflection with one broad topography."""
    types = np.array(samples.inst.get_channel_types(samples.picks))
    rows, topographies = types == max(sorted(set(types)), key=list(types).count), []
    width = max(1, round(0.05 * samples.sfreq))
    for span in spans[:: max(1, len(spans) // _N_TESTED)]:
        data = samples.read(span)[rows]
        if data.shape[1] < 3 * width or not np.isfinite(data).all():
            return False
        data -= data.mean(axis=1, keepdims=True)
        bins = data[:, : data.shape[1] // width * width].reshape(len(data), -1, width)
        left, values, _ = np.linalg.svd(bins.mean(axis=2), full_matrices=False)
        is_slow = width * values[0] ** 2 > 0.4 * np.sum(data**2)
        topographies.append(left[:, 0] * is_slow)
    common = np.linalg.svd(topographies, full_matrices=False)[2][0]
    is_alike = np.median(abs(np.array(topographies) @ common)) > 0.9
    return bool(len(topographies) >= 3 and is_alike and np.max(common**2) < 0.7)


def true_breaks(samples: Samples, timeline: Timeline) -> Timeline:
    """Drop the breaks between adjacent epochs, if the data are continuous there."""
    inst = samples.inst
    if not isinstance(inst, mne.BaseEpochs) or len(inst.times) < 4:
        return timeline
    adjoins = abs(np.diff(epoch_onsets(inst)) - len(inst.times)) < 0.5
    joins = timeline.breaks[adjoins]
    if not len(joins):
        return timeline
    tested = joins[:: max(1, len(joins) // _N_TESTED)]
    steps = np.array([np.diff(samples.read(slice(at - 2, at + 2))) for at in tested])
    with np.errstate(invalid="ignore"):
        before, across, after = np.mean(steps**2, axis=0).T
        is_smooth = np.median(safe_divide(2 * across, before + after)) < 1.3
    return (
        replace(timeline, breaks=timeline.breaks[~adjoins]) if is_smooth else timeline
    )


def event_samples(inst: RawOrEpochs) -> Array:
    """Return the sorted samples of the events, except those that mark heartbeats."""
    if isinstance(inst, mne.BaseEpochs):
        codes = [c for name, c in inst.event_id.items() if _NOT_STIMULUS.search(name)]
        is_stimulus = ~np.isin(inst.events[:, 2], [*codes, _ECG_EVENT_ID])
        zero = round(-inst.tmin * inst.info["sfreq"])
        return len(inst.times) * np.flatnonzero(is_stimulus) + zero
    annotations = inst.annotations
    kept = [not _NOT_STIMULUS.search(each) for each in annotations.description]
    seconds = annotations.onset[np.array(kept, bool)] - inst.first_time
    found = [np.round(seconds * inst.info["sfreq"]).astype(int)]
    for pick in mne.pick_types(inst.info, stim=True):
        codes = inst.get_data([pick])[0]
        if np.array_equal(codes, codes.round()):  # not an analogue input
            found.append(np.flatnonzero(np.diff(codes) > 0) + 1)
    return np.unique(np.concatenate(found))


def stimulus_locked_share(samples: Array, events: Array, sfreq: float) -> float:
    """Return the share of peaks that are time-locked to the events, above chance.

    This tells an evoked response from a heartbeat. It is 0 if a latency under 40 ms fits
    better, since the peaks have then triggered the events.
    """
    if not len(samples) or not len(events):
        return 0.0
    samples = samples[:: max(1, len(samples) // 50)]
    width = 0.03 * sfreq  # the jitter of a response
    latencies = np.arange(-sfreq, sfreq, width / 4)
    after = np.searchsorted(events, wanted := samples - latencies[:, None])
    distances = np.minimum(
        *(abs(events[(after - k).clip(0, len(events) - 1)] - wanted) for k in (0, 1))
    )
    # Frequent events match at every latency by chance, so subtract the median.
    shares = np.mean(distances < width / 2, axis=1)
    shares -= np.median(shares)
    # The cortex needs 40 ms to respond, and a heartbeat triggers within 450 ms.
    is_response = latencies > 0.04 * sfreq + width / 2
    is_trigger = ~is_response & (latencies > -0.45 * sfreq)
    responses, triggers = shares[is_response].max(), shares[is_trigger].max()
    return float(responses * (responses > triggers))
