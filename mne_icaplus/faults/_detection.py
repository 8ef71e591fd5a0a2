"""Run the detectors of bad channels and segments, and combine their results."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import mne
import numpy as np

from .._base import Array, check_choice, check_range
from ..plugin import RawOrEpochs, check_inst
from ..recording import (
    MIN_SAMPLES,
    ChannelStatistics,
    LineFreq,
    Recording,
    brain_channels,
    channel_groups,
    channel_statistics,
    check_line_freq,
    preprocess,
)
from ._amplitudes import ChannelGroup, make_windows
from ._bad_channels import (
    bridges,
    dead_or_noisy,
    failed_reference,
    flat_or_saturated,
    focal_sources,
    median_noise_scores,
    unlike_neighbours,
)
from ._bad_segments import (
    Masks,
    channel_masks,
    global_masks,
    global_spans,
    main_description,
)
from ._faults import FAULT_THRESHOLDS, Faults, Span, covered
from ._interpolation import MAX_INTERPOLATED, fit_segment_interpolations

# The reason for a channel whose bad segments add up to much of the recording.
_FREQUENT_FAULTS = {
    "BAD_flat": "flat: for {:.0%} of the time it has no signal",
    "BAD_burst": "loose: for {:.0%} of the time it has a very large amplitude",
    "BAD_noise": "noisy: for {:.0%} of the time it has noise that its neighbours lack",
    "BAD_pop": "popping: for {:.0%} of the time it has jumps that its neighbours lack",
}


def find_faults(
    inst: RawOrEpochs,
    *,
    picks: Any = None,
    thresholds: Mapping[str, float] | None = None,
) -> Faults:
    """Find the bad channels and the bad segments of a recording.

    Activity of the brain, the eyes or the heart reaches several sensors at once. So a
    channel is bad while it has a large signal that the others cannot predict and its
    neighbours do not record, and a segment is bad while that is true of most channels. No
    ICA is fitted, and the result is the same under any reference. Channels in
    ``info["bads"]`` and segments annotated ``BAD_`` are not tested.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs
        The recording, filtered or not. It is not modified.
    picks : str | list | None
        The channels to test. None selects the good EEG, MEG and intracranial ones,
        except those whose names show another type, such as "EOG".
    thresholds : dict | None
        Values that replace those in ``mne_icaplus.FAULT_THRESHOLDS``.

    Returns
    -------
    faults : Faults
        The channels that are bad throughout, and the bad segments, each with its reason.

    Examples
    --------
    >>> from mne_icaplus import datasets
    >>> raw = datasets.simulate_eeg().raw
    >>> raw = raw.apply_function(lambda signal: 0 * signal, picks=["P3"])
    >>> list(find_faults(raw).channels)
    ['P3']
    """
    check_inst(inst)
    if picks is None:
        chosen = brain_channels(inst)
    else:
        info = inst.info
        probe = mne.EvokedArray(np.zeros((info["nchan"], 1)), info, verbose="error")
        names = probe.pick(picks, exclude="bads").ch_names
        chosen = sorted(info.ch_names.index(name) for name in names)
    for name, limit in (thresholds or {}).items():
        check_choice("The name of a threshold", name, tuple(FAULT_THRESHOLDS))
        check_range(name, limit, ends="(]")
    limits = {**FAULT_THRESHOLDS, **(thresholds or {})}
    return _find_faults(channel_statistics(inst, chosen), limits)


def detect_faults(
    inst: RawOrEpochs,
    picks: Sequence[int] | Array,
    line_freq: LineFreq = "auto",
    faults: Faults | None = None,
    *,
    keep_all: bool = False,
    thresholds: Mapping[str, float] = FAULT_THRESHOLDS,
) -> tuple[Recording, Faults]:
    """Find the faults, unless they are given, and preprocess the recording without them.

    Bad and flat channels are dropped, unless ``keep_all`` is true. Segments that are bad
    on all channels are neither fitted nor cleaned. Bad segments of single channels are
    interpolated when the :class:`Recording` is read.
    """
    check_line_freq(line_freq)
    statistics = channel_statistics(inst, picks)
    if faults is None:
        faults = _find_faults(statistics, thresholds)
    spans = [span for span in faults.spans(inst) if not span.is_burst]
    named = {*faults.channels, *(name for span in spans for name in span.names)}
    if unknown := sorted(named - set(inst.ch_names)):
        raise ValueError(
            f"The faults name channels that the recording lacks: {', '.join(unknown)}. "
            "Use the recording in which the faults were found."
        )
    timeline, counted = statistics.timeline, statistics.counted
    left_out = covered((span for span in spans if not span.names), len(counted))
    remaining = timeline.good_segments(counted & statistics.finite & ~left_out)
    lengths = np.array([each.stop - each.start for each in remaining])
    # If hardly anything remains, fit it all: a result that is called unusable tells the
    # user more than an error would.
    if lengths[lengths >= 2 * MIN_SAMPLES].sum() < 0.1 * counted.sum():
        left_out[:] = False
    # An annotated dropout has no artifact to subtract.
    for span in timeline.good_segments(~counted):
        left_out[span] |= statistics.is_repeated[span].mean() > 0.5

    dropped: dict[str, list[str]] = {}
    for row, pick in enumerate([] if keep_all else statistics.samples.picks):
        name = inst.ch_names[pick]
        if name in faults.channels:
            dropped.setdefault(faults.channels[name].split(":")[0], []).append(name)
        elif statistics.is_flat[row]:
            dropped.setdefault("the flat reference", []).append(name)
    interpolate = partial(
        fit_segment_interpolations, spans=spans, references=statistics.references
    )
    return preprocess(statistics, dropped, left_out, line_freq, interpolate), faults


@dataclass
class _Findings:
    """The fields of :class:`Faults`, as they are collected over the channel types."""

    channels: dict[str, str]
    uncertain: dict[str, str]
    masks: Masks  # of the windows that are bad on all channels
    spans: list[Span] = field(default_factory=list)
    reference: str = ""
    bridges: list[tuple[str, ...]] = field(default_factory=list)


def _find_faults(
    statistics: ChannelStatistics, thresholds: Mapping[str, float]
) -> Faults:
    """Test each channel type separately. A segment that is bad for one is bad for all."""
    inst, picks = statistics.samples.inst, statistics.samples.picks
    names, groups = np.array(inst.ch_names)[picks], channel_groups(inst.info)[picks]
    windows, data = make_windows(statistics)
    descriptions = "BAD_dropout", "BAD_reference", "BAD_movement", "BAD_burst"
    masks = {name: np.zeros(len(windows), bool) for name in descriptions}
    masks["BAD_movement"] |= windows.containing(statistics.amplifier_steps)
    found = _Findings(*flat_or_saturated(statistics, names), masks)
    is_good = ~statistics.is_flat & ~np.isin(names, list(found.channels))
    if len(windows) >= 16:  # fewer give no estimate of the background
        for name in sorted(set(groups[is_good])):
            rows = np.flatnonzero(is_good & (groups == name))
            _test_group(
                ChannelGroup(statistics, rows, windows, data, thresholds), found
            )
    is_good &= ~np.isin(names, list(found.channels))
    if is_good.any() and len(windows):
        found.spans += global_spans(statistics, windows, masks, np.flatnonzero(is_good))
    channels = {n: found.channels[n] for n in names.tolist() if n in found.channels}
    # A reference electrode that is among the channels can be repaired like any other.
    for reference in statistics.references:
        members = {inst.ch_names[pick] for pick in reference.members}
        if not reference.is_average and members & set(channels):
            found.reference = ""
    affected = {*channels, *names[statistics.is_flat]}
    affected.update(*(span.names for span in found.spans))
    uncertain = {name: why for name, why in found.uncertain.items() if name in affected}
    faults = Faults.from_spans(inst, channels, found.spans, found.reference)
    return replace(faults, bridges=found.bridges, uncertain=uncertain)


def _test_group(group: ChannelGroup, found: _Findings) -> None:
    """Add the bad channels and segments of one channel type to ``found``."""
    names, windows, rows = group.names, group.windows, np.arange(len(group.names))
    scores = median_noise_scores(group)
    bad, reference = dead_or_noisy(group, scores), failed_reference(group)
    found.reference = found.reference or reference
    is_good = ~np.isin(rows, list(bad))
    on_all = global_masks(group, is_good, test_reference=not reference)
    skipped = np.any([*on_all.values(), *found.masks.values()], axis=0)
    masks = channel_masks(group, is_good, skipped)

    # Pops and noise may be a focal source in the brain.
    local = [masks[name] for name in ("BAD_pop", "BAD_noise") if name in masks]
    suspect = np.any([np.zeros_like(masks["BAD_flat"]), *local], axis=0)
    suspect[~is_good & (scores > 1)] = group.is_normal
    is_focal, uncertain = focal_sources(group, suspect, is_good)
    found.uncertain |= uncertain
    bad = {row: why for row, why in bad.items() if not is_focal[row]}
    for each in local:
        each[is_focal] = False
    mask = windows.close_gaps(np.any(list(masks.values()), axis=0), 2)

    # A channel is bad throughout if it is bad for half of the time, or for a quarter and
    # nearly noisy in between.
    shares = mask.sum(axis=1) / max(1, np.sum(~skipped))
    for row in np.flatnonzero(shares > np.where(scores > 0.6, 0.25, 0.5)).tolist():
        reason = _FREQUENT_FAULTS[main_description(masks, (row,))]
        bad[row] = reason.format(min(shares[row], 1))
    is_good = ~np.isin(rows, list(bad))

    # The electrical distances include a channel's bad segments, so it must have few.
    is_unlike = np.isin(
        rows, unlike_neighbours(group, is_good & (shares < 0.05) & ~is_focal)
    )
    is_focal, uncertain = focal_sources(
        group, np.outer(is_unlike, group.is_normal), is_good
    )
    found.uncertain |= uncertain
    for row in np.flatnonzero(is_unlike & ~is_focal).tolist():
        bad[row] = (
            "unlike its neighbours: it may be swapped with another electrode, or have "
            "been dead before re-referencing"
        )
    bridged, copies = bridges(group, is_good)
    found.bridges += [tuple(names[each].tolist()) for each in bridged]
    for each in copies:
        for row in each.tolist():
            bad[row] = f"bridged: a copy of {', '.join(names[each[each != row]])}"
    mask[list(bad)] = False
    found.channels |= {str(names[row]): why for row, why in bad.items()}
    if len(bad) == len(names):
        return

    on_all["BAD_burst"] = mask.sum(axis=0) > max(1, MAX_INTERPOLATED * len(names))
    skipped |= on_all["BAD_burst"]
    for name, each in on_all.items():
        found.masks[name] |= each
    # A fault that only borders on a segment that is bad on all channels is its edge.
    mask = windows.hysteresis(mask & ~windows.dilate(skipped), mask & ~skipped)
    for row, first, end in zip(*windows.runs(windows.dilate(mask)), strict=True):
        name = main_description(masks, (row, slice(first, end)))
        start, stop = int(windows.starts[first]), int(windows.stops[end - 1])
        found.spans.append(Span(start, stop, (str(names[row]),), name))
