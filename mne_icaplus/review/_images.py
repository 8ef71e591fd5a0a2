"""A component as an image with a row for each trial or heartbeat, before and after."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .. import viz
from .._base import Array
from ..artifacts import find_beats
from ..plugin import RawOrEpochs, Timeline
from ..recording import band_pass, safe_divide
from ..study import Record
from ._encoding import numbers, pixels

BEATS = "beats"

_BEAT_SECONDS = (-0.3, 0.5)  # from before the P wave to after the T wave
_QRS_HZ = (8, 35)
_PIECE_SECONDS = 2
_MOST_ROWS, _MOST_COLUMNS = (
    200,
    300,
)  # beyond a picture's pixels, neighbours are averaged
_SATURATED = 0.98  # the quantile of the input at which the colours end


class Lock(NamedTuple):
    """The events to which an image's rows are locked."""

    title: str
    events: Array
    window: tuple[int, int]


def trial_locks(inst: RawOrEpochs, timeline: Timeline) -> dict[str, Lock]:
    """Offer all trials, each condition's, and pieces that follow each other."""
    conditions, window = viz.conditions_of(inst), viz.trial_window(inst)
    locks = {}
    if len(conditions) > 1:
        events = np.unique(np.concatenate(list(conditions.values())))
        locks["trials"] = Lock("By trial, all conditions", events, window)
    for name, events in conditions.items():
        locks[f"trials {name}"] = Lock(f"By trial: {name}", np.sort(events), window)
    if stretches := timeline.good_segments():
        longest = max(each.stop - each.start for each in stretches)
        length = min(round(_PIECE_SECONDS * timeline.sfreq), longest)
        starts = np.concatenate([np.arange(s.start, s.stop, length) for s in stretches])
        title = f"In pieces of {length / timeline.sfreq:.2g} s"
        locks["pieces"] = Lock(title, starts, (0, length))
    return locks


def beat_lock(heart: Array, name: str, timeline: Timeline) -> Lock:
    """Find the beats of an ECG channel, or of a component that holds the heart."""
    stretches, sfreq = timeline.good_segments(), timeline.sfreq
    qrs = band_pass(heart[None], stretches, sfreq, *_QRS_HZ)[0]
    first, last = (round(seconds * sfreq) for seconds in _BEAT_SECONDS)
    beats = find_beats(qrs, stretches, sfreq).samples
    return Lock(f"By heartbeat, found in {name}", beats, (first, last + 1))


def image_of(pair: Array, lock: Lock, timeline: Timeline) -> Record | None:
    """Cut a component, ``(2, n_samples)`` before and after, into rows on one scale."""
    samples = viz.whole_trials(lock.events, lock.window, timeline)
    if min(samples.shape) < 2:
        return None
    rows = safe_divide(pair[:, samples], pair[0, timeline.good].std())
    rows = viz.binned(rows, _MOST_COLUMNS, axis=2)
    images = viz.binned(rows, _MOST_ROWS, axis=1)
    before, after = map(
        pixels, safe_divide(images, np.quantile(abs(images[0]), _SATURATED))
    )
    return {
        "span": [
            lock.window[0] / timeline.sfreq,
            (lock.window[1] - 1) / timeline.sfreq,
        ],
        "n_rows": len(samples),
        "n_columns": images.shape[2],
        "before": before,
        "after": after,
        "mean": numbers(rows.mean(axis=1), 3),
        "error": numbers(rows.std(axis=1, ddof=1) / np.sqrt(len(samples)), 3),
    }
