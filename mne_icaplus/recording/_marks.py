"""Weigh what a recording says of its bad stretches and joins against its samples."""

from __future__ import annotations

import re
from collections import defaultdict
from dataclasses import replace

import mne
import numpy as np

from .._base import Array
from ..plugin import Samples, Timeline, annotated_samples, epoch_onsets
from ._patches import Interpolations
from ._signals import safe_divide

_ARTIFACT = re.compile(
    r"blink|eog|eye|ocular|sacc|gaze|glanc|e[ck]g|heart|qrs|cardi", re.I
)
_BRIEF_SECONDS = 5.0
_ENOUGH = 40  # of anything, to judge the rest by
# A bad stretch is cleaned apart from its neighbours if it swings or leaps this many
# times as far as the good samples beside it and a large blink would.
_WILD_SWING, _WILD_STEP = 40, 15


def counted_samples(samples: Samples, timeline: Timeline) -> Array:
    """Return the samples that are evidence: the good, and marks of the very artifact."""
    inst = samples.inst
    if timeline.good.all() or not isinstance(inst, mne.io.BaseRaw):
        return timeline.good
    groups: dict[tuple[str, bool], list[slice]] = defaultdict(list)
    for name, (first, last) in zip(
        inst.annotations.description, annotated_samples(inst).tolist(), strict=True
    ):
        if name.lower().startswith("bad") and last > first:
            groups[name, last - first <= _BRIEF_SECONDS * timeline.sfreq].append(
                slice(first, last)
            )
    counted = np.ones_like(timeline.good)
    for (name, is_brief), spans in groups.items():
        if not (is_brief and (_ARTIFACT.search(name) or _are_blinks(samples, spans))):
            for span in spans:
                counted[span] = False
    return counted | timeline.good


def _are_blinks(samples: Samples, spans: list[slice]) -> bool:
    """Tell whether most marks hold a slow swing, with one map over several channels."""
    types = np.array(samples.inst.get_channel_types(samples.picks))
    rows, maps = types == max(sorted(set(types)), key=list(types).count), []
    width = max(1, round(0.05 * samples.sfreq))
    for span in spans[:: max(1, len(spans) // _ENOUGH)]:
        data = samples.read(span)[rows]
        if data.shape[1] < 3 * width or not np.isfinite(data).all():
            return False
        data -= data.mean(axis=1, keepdims=True)
        slow = (
            data[:, : data.shape[1] // width * width]
            .reshape(len(data), -1, width)
            .mean(2)
        )
        left, strengths, _ = np.linalg.svd(slow, full_matrices=False)
        is_swing = width * strengths[0] ** 2 > 0.4 * np.sum(data**2)
        maps.append(left[:, 0] * is_swing)
    common = np.linalg.svd(maps, full_matrices=False)[2][0]
    is_alike = np.median(abs(np.array(maps) @ common)) > 0.9
    return bool(len(maps) >= 3 and is_alike and np.max(common**2) < 0.7)


def true_breaks(samples: Samples, timeline: Timeline) -> Timeline:
    """Drop the joins between epochs that follow one another without a step."""
    inst = samples.inst
    if not isinstance(inst, mne.BaseEpochs) or len(inst.times) < 4:
        return timeline
    adjoins = abs(np.diff(epoch_onsets(inst)) - len(inst.times)) < 0.5
    joins = timeline.breaks[adjoins]
    if not len(joins):
        return timeline
    tried = joins[:: max(1, len(joins) // _ENOUGH)]
    steps = np.array([np.diff(samples.read(slice(at - 2, at + 2))) for at in tried])
    with np.errstate(invalid="ignore"):
        before, across, after = np.mean(steps**2, axis=0).T
        is_smooth = np.median(safe_divide(2 * across, before + after)) < 1.3
    return (
        replace(timeline, breaks=timeline.breaks[~adjoins]) if is_smooth else timeline
    )


def gaps_in(timeline: Timeline, left_out: Array) -> list[tuple[int, int, int, int]]:
    """Return each run that is left out and has a good sample beside it, for ``bridge``."""
    gaps, breaks = [], {0, len(left_out), *timeline.breaks.tolist()}
    for run in timeline.good_segments(left_out):
        sides = ((run.start, run.start - 1), (run.stop, run.stop))
        beside = [at for edge, at in sides if edge not in breaks and timeline.good[at]]
        if beside:
            gaps.append((run.start, run.stop, beside[0], beside[-1]))
    return gaps


def segments_of(
    samples: Samples,
    interpolations: Interpolations,
    timeline: Timeline,
    readable: Array,
    usual: Array,
) -> list[slice]:
    """Return the runs that are cleaned as one.

    A bad stretch runs on with its neighbours, so that it leaves no seam, unless it is
    so wild that it would ring into them.
    """
    cuts = []
    for stretch in timeline.good_segments(~timeline.good & readable):
        wider = slice(max(0, stretch.start - 1), min(stretch.stop + 1, len(readable)))
        for block in samples.blocks(wider):
            data = interpolations.read(samples, block)
            with np.errstate(invalid="ignore"):
                swings, steps = (
                    np.ptp(data, axis=1),
                    abs(np.diff(data)).max(1, initial=0),
                )
                is_tame = (swings <= _WILD_SWING * usual) & (
                    steps <= _WILD_STEP * usual
                )
            if not is_tame.all():
                cuts += [stretch.start, stretch.stop]
                break
    breaks = np.concatenate([timeline.breaks, np.array(cuts, int)])
    return replace(timeline, breaks=breaks).good_segments(readable)
