"""A recording's trials: each condition's average, and images with a row for each."""

from __future__ import annotations

import re
from dataclasses import dataclass

import mne
import numpy as np

from .._base import Array
from ..plugin import RawOrEpochs, Timeline, annotated_samples
from ._comparison import Comparison

# Annotations that mark a fault, a break or an artifact, and no event of the experiment.
_NO_CONDITION = re.compile(
    r"^(bad|edge|boundary|-99(\.0)?$)|new.segment|discontinu|blink|e[ck]g|qrs|heart",
    re.I,
)
_TRIAL_SECONDS = (-0.2, 0.8)  # a baseline, and the usual event-related potentials
_FEWEST_TRIALS = 3  # with fewer, a standard error says nothing
_MOST_CONDITIONS = 12
_SUMMED_TRIGGERS = ("STI101", "STI 014")


def conditions_of(inst: RawOrEpochs) -> dict[str, Array]:
    """Return the samples at which the trials of the commonest conditions have their event.

    A condition is an event type of Epochs, which lie end to end, or a description of
    annotations and a trigger code of Raw.
    """
    if isinstance(inst, mne.BaseEpochs):
        zeros = len(inst.times) * np.arange(len(inst.events)) - trial_window(inst)[0]
        found = {n: zeros[inst.events[:, 2] == c] for n, c in inst.event_id.items()}
    else:
        names, onsets = inst.annotations.description, annotated_samples(inst)[:, 0]
        found = {
            str(name): onsets[names == name]
            for name in sorted(set(names))
            if not _NO_CONDITION.search(name)
        }
        found = _commonest(found)
        for code, samples in _commonest(_triggers(inst)).items():
            if not any(np.array_equal(samples, each) for each in found.values()):
                found[f"trigger {code}" if code in found else code] = samples
        return found
    return _commonest(found)


def _commonest(found: dict[str, Array]) -> dict[str, Array]:
    names = sorted(found, key=lambda name: -len(found[name]))[:_MOST_CONDITIONS]
    return {
        n: each
        for n, each in found.items()
        if n in names and len(each) >= _FEWEST_TRIALS
    }


def _triggers(raw: mne.io.BaseRaw) -> dict[str, Array]:
    names = [raw.ch_names[pick] for pick in mne.pick_types(raw.info, stim=True)]
    # Neuromag has a channel for each bit, and one that sums them.
    name = next((n for n in (*_SUMMED_TRIGGERS, *names) if n in names), None)
    if name is None or not np.isfinite(raw.get_data([raw.ch_names.index(name)])).all():
        return {}
    events = mne.find_events(raw, name, shortest_event=1, verbose="error")
    samples, codes = events[:, 0] - raw.first_samp, events[:, 2]
    return {str(code): samples[codes == code] for code in np.unique(codes)}


def trial_window(inst: RawOrEpochs) -> tuple[int, int]:
    """Return a trial's first sample and the one after its last, counted from its event."""
    sfreq = inst.info["sfreq"]
    if isinstance(inst, mne.BaseEpochs):
        first = round(inst.tmin * sfreq)
        return first, first + len(inst.times)
    return round(_TRIAL_SECONDS[0] * sfreq), round(_TRIAL_SECONDS[1] * sfreq) + 1


def whole_trials(events: Array, window: tuple[int, int], timeline: Timeline) -> Array:
    """Return ``(n_trials, n_times)``: the samples of the trials within one good stretch."""
    bounds = np.array([(0, 0), *((s.start, s.stop) for s in timeline.good_segments())])
    firsts = events[events + window[0] >= 0] + window[0]
    stops = bounds[np.searchsorted(bounds[:, 0], firsts, "right") - 1, 1]
    length = window[1] - window[0]
    return firsts[firsts + length <= stops, None] + np.arange(length)


@dataclass(frozen=True)
class Average:
    """One condition on one channel. Both arrays are ``(2, n_times)``: before, after."""

    name: str
    n_trials: int
    n_events: int
    mean: Array
    error: Array  # the standard error of the mean


def averages(
    comparison: Comparison,
    row: int,
    conditions: dict[str, Array],
    window: tuple[int, int],
) -> tuple[Array, list[Average]]:
    """Return the times, and one channel's average of the same trials before and after.

    Nothing is filtered, and the projectors are applied. A trial of a Raw loses the mean of
    its samples up to the event. Epochs keep the baseline that they have.
    """
    signals = comparison.before
    times = np.arange(*window) / signals.sfreq
    pair = comparison.projected(row)
    found = []
    for name, events in conditions.items():
        trials = pair[:, whole_trials(events, window, signals.timeline)]
        if (count := trials.shape[1]) >= _FEWEST_TRIALS:
            if not comparison.is_epochs:
                trials -= trials[..., times <= 0].mean(axis=2, keepdims=True)
            error = trials.std(axis=1, ddof=1) / np.sqrt(count)
            found.append(Average(name, count, len(events), trials.mean(axis=1), error))
    return times, found


def binned(image: Array, most: int, axis: int) -> Array:
    """Average neighbours along an axis, until at most so many are left."""
    length = image.shape[axis]
    if length <= most:
        return image
    edges = np.arange(most + 1) * length // most
    sums = np.add.reduceat(image, edges[:-1], axis=axis)
    return np.swapaxes(np.swapaxes(sums, axis, -1) / np.diff(edges), axis, -1)
