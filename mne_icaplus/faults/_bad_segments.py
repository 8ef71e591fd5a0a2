"""Detect bad segments, on single channels and on most channels at once."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from .._base import Array
from ..recording import ChannelStatistics
from ._amplitudes import (
    FULL_COVERAGE,
    WINDOW_SECONDS,
    ChannelGroup,
    Windows,
    median,
    quantile,
)
from ._bad_channels import MIN_NEIGHBOUR_GAIN, noise_scores
from ._faults import FAULT_THRESHOLDS, Span

Masks = dict[str, Array]  # of windows, by description, in order of precedence

_OFFSET_RATIO = 2.5  # a fault lasts until the amplitude is below this times background
_INTRACRANIAL_FACTOR = 6  # on all amplitude limits: a seizure is that large there


def channel_masks(group: ChannelGroup, is_good: Array, skipped: Array) -> Masks:
    """Return ``(n_channels, n_windows)`` masks of the faults of single good channels."""
    tested = is_good[:, None] & ~skipped
    is_flat = tested & (group.std < 0.02 * group.median_std)
    is_flat &= group.std < 0.02 * quantile(group.std, 0.9)[:, None]
    # A neighbour's fault also enters a channel's residual, but not the channel itself.
    residual = np.minimum(group.residual, group.rms / 0.6)
    # A channel that is bad for most of the time has no background of its own.
    background = group.background_residual
    background = np.minimum(background, 3 * median(background))[:, None]
    is_raised = tested & (residual > _OFFSET_RATIO * background)
    # No blink or discharge reaches this RMS.
    limit = max(25 * group.scale, 400 * group.microvolt)
    limit *= 1 if group.is_extracranial else _INTRACRANIAL_FACTOR
    # Electrodes that are pulled together predict each other, so test the signal too.
    is_burst = tested & ((residual > limit) | (group.rms > 2 * limit))
    masks = {
        "BAD_flat": is_flat,
        "BAD_burst": group.windows.hysteresis(is_burst, is_raised),
    }
    if group.is_extracranial and len(is_good) >= 3:
        is_noise = _noisy_segments(group, is_good)
        masks["BAD_noise"] = group.windows.hysteresis(is_noise, is_raised) & tested
        is_pop = _pops(group, tested & ~masks["BAD_noise"], residual, is_raised)
        masks["BAD_pop"] = group.windows.hysteresis(is_pop, is_raised)
    return masks


def _pops(
    group: ChannelGroup, tested: Array, residual: Array, is_raised: Array
) -> Array:
    """Return a mask of the large, brief residuals that the neighbours do not record."""
    floor = max(group.thresholds["bad_pop"] * group.scale, 30 * group.microvolt)
    limits = np.maximum(floor, 8 * group.background_residual)[:, None]
    candidates = (
        (residual > limits) & is_raised & tested & group.has_neighbours[:, None]
    )
    rows, starts, stops = group.windows.runs(candidates)
    gains, amplitudes = np.zeros((2, len(rows)))
    for run, (row, start, stop) in enumerate(zip(rows, starts, stops, strict=True)):
        gains[run] = group.neighbour_gain(
            row, np.arange(start, stop), tested[:, start], normalise=False
        )
        amplitudes[run] = residual[row, start:stop].max() / group.scale
    # The background gives a gain of about 1 / amplitude by chance. Even the most focal
    # source gives 0.1.
    is_pop = gains < np.clip(1 / amplitudes, 0.1, MIN_NEIGHBOUR_GAIN)
    # A channel with 3 clear pops may also pop while the neighbours are active.
    pops_often = np.bincount(rows[is_pop], minlength=len(residual)) >= 3
    is_pop |= pops_often[rows] & (gains < MIN_NEIGHBOUR_GAIN)
    mask = np.zeros_like(candidates)
    for run in np.flatnonzero(is_pop).tolist():
        mask[rows[run], starts[run] : stops[run]] = True
    return mask


def _noisy_segments(group: ChannelGroup, is_good: Array) -> Array:
    """Apply the test for a noisy channel to blocks of 4 s, and return a mask of windows."""
    mask, n_windows = np.zeros(group.rms.shape, bool), len(group.windows)
    length = round(4 / WINDOW_SECONDS)
    if n_windows < 2 * length:
        return mask
    firsts = np.minimum(np.arange(0, n_windows, length), n_windows - length)
    index = firsts[:, None] + np.arange(length)
    residual, diff, rms = (
        median(each[:, index])
        for each in (group.residual, group.residual_diff, group.rms)
    )
    # The limits rise while all channels are larger, as in sleep or a seizure.
    backgrounds = [
        median(blocks, 0).clip(group.background(median(windows, 0)))
        for blocks, windows in ((residual, group.residual), (diff, group.residual_diff))
    ]
    scale = median(rms, 0).clip(group.scale)
    scores = noise_scores(group, residual, diff, backgrounds, scale)
    is_noisy = scores > 1.3  # a block gives less evidence than a whole recording
    for row in np.flatnonzero(is_good & is_noisy.any(axis=1)).tolist():
        for (run,) in ndimage.find_objects(ndimage.label(scores[row] > 0.8)[0]):
            if is_noisy[row, run].sum() >= 2:
                chosen = np.unique(index[run])
                others = is_good & (median(scores[:, run]) < 1)
                gain = group.neighbour_gain(row, chosen, others, normalise=True)
                mask[row, chosen] |= gain < MIN_NEIGHBOUR_GAIN
    return mask


def global_masks(group: ChannelGroup, is_good: Array, test_reference: bool) -> Masks:
    """Return ``(n_windows,)`` masks of the faults that affect most good channels.

    Each limit is a multiple of the background, with a floor in µV, that no blink or
    discharge reaches.
    """
    rms = group.rms[is_good]
    median_rms, median_residual = median(rms, 0), median(group.residual[is_good], 0)
    common_mode = group.common_mode * test_reference
    total = np.hypot(median_rms, common_mode)
    global_rms = np.sqrt(np.mean(rms**2, axis=0))
    rms_ratio, residual_ratio, total_ratio = (
        each / group.background(each) for each in (median_rms, median_residual, total)
    )
    # With few channels, one blink or K-complex can cover half of them.
    margin = np.clip(FULL_COVERAGE / len(rms), 1, 2)
    margin = margin if group.is_extracranial else _INTRACRANIAL_FACTOR
    default = FAULT_THRESHOLDS["bad_movement"]
    factor = group.thresholds["bad_movement"] / default

    def exceeds(amplitudes: Array, ratio: float, microvolts: float) -> Array:
        floor = microvolts * margin * group.microvolt * factor
        limit = ratio * factor * group.background(amplitudes)
        # Where the unit is unknown there is no floor, so the ratio has to be higher.
        return amplitudes > max(limit * (1 if floor else 2 * margin), floor)

    seeds = exceeds(total, 10, 400) | exceeds(median_rms, default, 150)
    # A source near the reference reaches most channels alike, but not those beside it.
    seeds |= exceeds(common_mode, 10, 200) & (common_mode > 3 * quantile(rms, 0.97, 0))
    is_raised = total_ratio > 1.5 * _OFFSET_RATIO
    if group.has_neighbours[is_good].mean() > 0.5:
        # A smaller movement counts if it has no smooth topography: the residual then grows
        # faster than the signal. Brain and eye activity leave under 0.5 of the global RMS.
        seeds |= (
            (rms_ratio > 4 * margin * factor)
            & (median_rms > 50 * margin * group.microvolt)
            & (residual_ratio > 1.2 * np.sqrt(margin) * rms_ratio)
            & (median_residual > 0.6 * global_rms)
        )
        is_raised |= (residual_ratio > _OFFSET_RATIO) & (
            rms_ratio > _OFFSET_RATIO / 1.5
        )
    # A blink next to the fault is large too, but on few channels. With a random
    # topography, the median channel has 0.67 of the global RMS.
    is_raised &= (median_rms > 0.45 * global_rms) | (common_mode > 2 * global_rms)
    is_between = np.roll(is_raised, 1) & np.roll(is_raised, -1)
    is_raised |= group.windows.dilate(is_raised) & is_between
    mask = group.windows.hysteresis(seeds, is_raised)
    return {
        "BAD_dropout": ~group.has_signal,
        "BAD_reference": mask & (common_mode > 2 * median_rms),
        "BAD_movement": mask,
    }


def main_description(masks: Masks, where: tuple[int | slice, ...]) -> str:
    """Return the first description that covers half as many windows as any other."""
    counts = {name: mask[where].sum() for name, mask in masks.items()}
    return next(name for name, n in counts.items() if 2 * n >= max(counts.values()))


def global_spans(
    statistics: ChannelStatistics, windows: Windows, masks: Masks, rows: Array
) -> list[Span]:
    """Convert the masks of :func:`global_masks` to samples, given the good ``rows``."""
    mask = windows.close_gaps(np.any(list(masks.values()), axis=0), 1)
    firsts, lasts = windows.segment_bounds
    sfreq, spans = statistics.samples.sfreq, []
    for _, first, end in zip(*windows.runs(mask[None]), strict=True):
        name = main_description(masks, (slice(first, end),))
        segment = slice(windows.starts[firsts[first]], windows.stops[lasts[first]])
        start = windows.starts[max(first - 1, firsts[first])]
        stop = windows.stops[min(end, lasts[first])]
        if name != "BAD_dropout" and end - first <= 4:  # it may be a single pulse
            start, stop = _refine_edges(
                statistics, rows, slice(start, stop), segment, 1
            )
            name = "BAD_glitch" if stop - start <= 0.1 * sfreq else name
        elif name != "BAD_dropout":
            width = round(WINDOW_SECONDS * sfreq)  # to span the zero crossings
            head = slice(start, windows.stops[first])
            tail = slice(windows.starts[end - 1], stop)
            start = _refine_edges(statistics, rows, head, segment, width)[0]
            stop = _refine_edges(statistics, rows, tail, segment, width)[1]
        spans.append(Span(int(start), int(stop), (), name))
    return spans


def _refine_edges(
    statistics: ChannelStatistics, rows: Array, span: slice, segment: slice, width: int
) -> tuple[int, int]:
    """Shrink a span to the samples that deviate from the 0.5 s before or after it.

    With whole windows, a pulse every few seconds would cost a third of the recording.
    The envelope is a running maximum over ``width`` samples.
    """
    high, low = 10, 1.5  # in standard deviations: inside the fault, and after it
    margin = round(0.5 * statistics.samples.sfreq)
    first = max(span.start - margin, segment.start)
    data = statistics.samples.read(slice(first, min(span.stop + margin, segment.stop)))
    before, inside, after = np.hsplit(
        data[rows], [span.start - first, span.stop - first]
    )
    # A pulse can shift the baseline, so the nearer of the two baselines counts.
    baselines = [median(each) for each in (before, after) if each.shape[1]]
    scales = np.maximum(statistics.deviations, statistics.median_scale)[rows, None]
    z = np.min(
        [abs(inside - at[:, None]) for at in baselines or [median(inside)]], axis=0
    )
    z /= scales.clip(1e-300)
    envelope = ndimage.maximum_filter1d(quantile(z, 0.75, 0), width)
    if not len(peaks := np.flatnonzero(envelope > high)):
        # A step to a new baseline spoils only its own two samples.
        jumps = statistics.jumps
        jumps = jumps[(jumps > span.start) & (jumps < span.stop)]
        is_step = width == 1 and len(jumps) == 1 and np.median(envelope) < 2 * low
        return (jumps[0] - 1, jumps[0] + 1) if is_step else (span.start, span.stop)
    quiet = np.flatnonzero(envelope < low)
    start = quiet[quiet < peaks[0]].max(initial=-1)
    stop = quiet[quiet > peaks[-1]].min(initial=len(envelope))
    # The tails continue under the background for about as long again.
    start -= peaks[0] - start - 1
    stop += stop - peaks[-1] - 1
    top = envelope.argmax()
    if width == 1 and envelope[top] > 2 * high:
        # A pulse keeps decaying at its initial rate. Anything longer is a blink.
        large = np.flatnonzero(median(z, 0) > high / 2)
        first, last = (large if len(large) else peaks)[[0, -1]]
        start = max(start, first - 1 - 3 * max(0, top - first))
        stop = min(stop, last + 1 + 3 * max(0, last - top))
    return max(span.start + start, span.start), min(span.start + stop + 1, span.stop)
