"""Each channel's amplitude and offset, and the jumps, from one pass over the data."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import signal

from .._base import Array
from ..plugin import RawOrEpochs, Samples, Timeline, require_finite, timeline_of
from ._annotations import counted_samples, true_breaks
from ._channels import Reference, find_references
from ._signals import robust_scale, safe_divide

MAX_AMPLITUDE_RATIO = 100  # to the median channel: only a wrong gain explains more
AMPLITUDE_REASON = f"over {MAX_AMPLITUDE_RATIO} times the median channel's amplitude"
MIN_SAMPLES = 16  # of a usable segment
_FLAT_RATIO = 1e-6  # to the median channel


@dataclass(frozen=True)
class ChannelStatistics:
    """Statistics of each channel, and masks of the samples, in the recording's units."""

    samples: Samples
    types: Array
    timeline: Timeline  # as annotated
    counted: Array  # the samples that the analysis uses, by the annotations
    offsets: Array
    deviations: Array  # robust standard deviations, regardless of offset and drift
    median_scale: Array  # that of the median channel of the same type
    microvolt: Array  # 1 µV in each channel's unit; 0 unless it is EEG in V or in µV
    is_flat: Array
    clipped: Array  # the median share of a second that lies at the channel's extremes
    finite: Array
    jumps: Array  # the first sample after each unannotated pause in the recording
    amplifier_steps: Array  # the same, for steps too steep to be physiological
    references: list[Reference]
    is_repeated: Array  # the samples that equal the previous one on every channel
    highest_hz: float  # where a low-pass filter's stop band begins; otherwise infinite

    @property
    def relative_amplitude(self) -> Array:
        """Each channel's amplitude, in multiples of the median channel of its type."""
        return safe_divide(self.deviations, self.median_scale)


def channel_statistics(
    inst: RawOrEpochs, picks: Sequence[int] | Array
) -> ChannelStatistics:
    """Compute the statistics of some channels. NaN is refused unless annotated as bad."""
    timeline, samples = timeline_of(inst), Samples(inst, picks)
    counted = counted_samples(samples, timeline)
    timeline = true_breaks(samples, timeline)
    require_good_segment(timeline.good_segments(counted))
    types = np.array(inst.get_channel_types(picks))
    spans = _excerpts(timeline.good_segments(counted), samples)
    excerpts = [np.nan_to_num(samples.read(at), posinf=0, neginf=0) for at in spans]

    # The variance of a difference at a long lag is twice the signal's, without its drift.
    # The lag is irrational, so as never to be a whole number of line noise cycles.
    lag = max(1, round(samples.sfreq * 0.0731 * np.sqrt(2)))
    lag = min(lag, max(each.shape[1] for each in excerpts) // 2)
    deviations, step_scale = (
        robust_scale(np.hstack([each[:, k:] - each[:, :-k] for each in excerpts]))
        for k in (lag, 1)
    )
    deviations /= np.sqrt(2)
    scale, microvolt = np.zeros((2, len(types)))
    for kind in set(types[deviations > 0]):
        alike = deviations[(types == kind) & (deviations > 0)]
        scale[types == kind] = np.quantile(alike, 0.5, method="lower")
    for unit in (1e-6, 1.0):  # EEG outside 0.5 to 300 µV is in some other unit
        microvolt[(types == "eeg") & (scale > 0.5 * unit) & (scale < 300 * unit)] = unit

    # Only a pause makes half of the channels jump at once, and no discharge is ten times
    # that steep on a quarter of them.
    is_normal = deviations > _FLAT_RATIO * scale
    is_normal &= deviations <= MAX_AMPLITUDE_RATIO * scale
    jump_limit = np.where(is_normal, np.maximum(5 * step_scale, 2 * deviations), np.inf)
    step_limit = np.maximum(10 * jump_limit, 300 * microvolt)

    continuous = np.append(False, counted[1:] & counted[:-1])
    continuous[timeline.breaks] = False
    finite, is_repeated = np.ones(len(counted), bool), np.zeros(len(counted), bool)
    lowest, highest = np.full(len(types), np.inf), np.full(len(types), -np.inf)
    jumps, steps = [np.empty(0, int)], [np.empty(0, int)]
    for block in samples.blocks():
        first = max(0, block.start - 1)
        data, index = (
            samples.read(slice(first, block.stop)),
            np.arange(first, block.stop),
        )
        with np.errstate(invalid="ignore"):
            finite[index] = np.isfinite(data.sum(axis=0))
            changes = np.abs(np.diff(data))
        is_repeated[index[1:]] = ~changes.any(axis=0)
        if (wrong := timeline.good[index] & ~finite[index]).any():
            require_finite(samples.inst, samples.picks, data[:, wrong], index[wrong])
        if (valid := counted[index] & finite[index]).any():
            values = data if valid.all() else data[:, valid]
            lowest = np.minimum(lowest, values.min(axis=1))
            highest = np.maximum(highest, values.max(axis=1))
        tested = continuous[index[1:]] & valid[1:] & valid[:-1]
        candidates = np.flatnonzero(
            (changes > jump_limit[:, None]).any(axis=0) & tested
        )
        for found, limit, share in (
            (jumps, jump_limit, 0.5),
            (steps, step_limit, 0.25),
        ):
            counts = np.sum(changes[:, candidates] > limit[:, None], axis=0)
            found.append(
                first + 1 + candidates[counts > max(1, share * is_normal.sum())]
            )

    at_limits = [(lowest == each.T) | (highest == each.T) for each in excerpts]
    return ChannelStatistics(
        samples=samples,
        types=types,
        timeline=timeline,
        counted=counted,
        offsets=np.median([each.mean(axis=1) for each in excerpts], axis=0),
        deviations=deviations,
        median_scale=scale,
        microvolt=microvolt,
        is_flat=highest - lowest <= _FLAT_RATIO * scale,
        clipped=np.median([each.mean(axis=0) for each in at_limits], axis=0),
        finite=finite,
        jumps=_isolated(np.concatenate(jumps), counted, timeline.sfreq),
        amplifier_steps=np.concatenate(steps),
        references=find_references(inst, spans[::4]),
        is_repeated=is_repeated,
        highest_hz=_highest_hz(inst.info["lowpass"], excerpts, samples.sfreq),
    )


def require_good_segment(segments: list[slice]) -> None:
    """Raise an error unless a segment is long enough to analyse."""
    if all(each.stop - each.start < MIN_SAMPLES for each in segments):
        raise ValueError(
            f"There are too few samples: no good segment has {MIN_SAMPLES} or more. "
            "Use longer data, or check how much is annotated as bad."
        )


def _excerpts(segments: list[slice], samples: Samples, count: int = 24) -> list[slice]:
    """Return evenly spaced excerpts of 1 s, avoiding dropouts."""
    length = max(MIN_SAMPLES, round(samples.sfreq))
    spans = [
        slice(at, min(at + length, each.stop))
        for each in segments
        for at in range(each.start, each.stop - MIN_SAMPLES + 1, length)
    ]

    def evenly(spans: list[slice], n: int) -> list[slice]:
        return [spans[index] for index in np.unique(np.arange(n) * len(spans) // n)]

    def has_signal(span: slice) -> bool:
        with np.errstate(invalid="ignore"):
            return bool(np.diff(samples.read(span)).any(axis=0).mean() > 0.5)

    if all(map(has_signal, chosen := evenly(spans, count))):
        return chosen
    usable = [each for each in evenly(spans, 10 * count) if has_signal(each)]
    return evenly(usable, count) if usable else chosen


def _highest_hz(lowpass: float | None, excerpts: list[Array], sfreq: float) -> float:
    """Return where the stated low-pass's stop band begins, if the spectra confirm it."""
    # MNE's default transition band ends at 1.25 times the cut-off.
    edge, above, total = 1.25 * (lowpass or sfreq), 0.0, 0.0
    if edge >= sfreq / 2:
        return np.inf
    for each in excerpts:
        frequencies, power = signal.periodogram(each, sfreq, "hann", detrend="linear")
        above, total = above + power[:, frequencies > edge].sum(1), total + power.sum(1)
    # A file's rounding leaves up to 0.3% of the power in the stop band.
    return edge if np.median(safe_divide(above, total)) < 3e-3 else np.inf


def _isolated(jumps: Array, counted: Array, sfreq: float) -> Array:
    """Keep the jumps that are 0.1 s from any other: a spike jumps back at once.

    With more than one jump in 5 s they are not pauses, and none is kept.
    """
    gaps = np.diff(jumps, prepend=-np.inf, append=np.inf)
    isolated = jumps[np.minimum(gaps[:-1], gaps[1:]) > 0.1 * sfreq]
    limit = max(5, counted.sum() / sfreq / 5)
    return isolated if len(jumps) <= limit else isolated[:0]
