"""Faults that pass: on one channel, or on most."""

from __future__ import annotations

import numpy as np

from .._base import Array
from ._group import COVERING, Group
from ._measures import middle
from ._throughout import NO_FIELD, noisiness

Marks = dict[str, Array]  # by the description, the first of which wins

# One channel's swing, in times its own usual residual, and in µV.
_SURPRISE, _POP_MICROVOLTS = 8, 30
_KNOWN = 3  # plain pops
_TAIL = 2.5  # times its usual residual: a fault lasts while it is above that
# No field reaches the witnesses of a large swing with less.
_FAINTEST_FIELD = 0.1
# What no blink or discharge reaches: in times the usual, and as an RMS in µV.
_BURST = 25, 400  # on one channel
_UPHEAVAL = 10, 400  # on the median channel
_HEAVE = 8, 150  # the same, without what all channels share
_REFERENCE = 10, 200  # shared by all channels
_UNITLESS = 2  # times as much, where the unit is unknown
_INSIDE = 6  # times as much inside the skull, where a seizure is that large
_FLAT = 0.02  # of the median channel's amplitude at that moment
_SPELL = 16  # windows, over which noise is judged
_FOR_A_SPELL = 1.3  # times what makes a channel noisy throughout
# Less will do if it has no field: then the median residual grows faster than the signal,
# and is over this share of it. The brain's fields and the eyes' leave under 0.5.
_LARGE, _LARGE_MICROVOLTS, _STRANGER, _FIELDLESS = 4, 50, 1.2, 0.6
_WIDESPREAD = 0.45  # of the RMS over the channels; a random map gives 0.67
_SETTLED = 2.5  # times the usual: a stretch lasts while it is above that


def channel_marks(group: Group, sound: Array, skipped: Array) -> Marks:
    """Return ``(n_channels, n_windows)`` marks of the sound channels, outside the skipped."""
    m, windows = group.measures, group.measures.windows
    judged = sound[:, None] & ~skipped
    flat = judged & (m.ripple < _FLAT * m.median_ripple)
    flat &= m.ripple < _FLAT * middle(m.ripple, share=0.9)[:, None]
    limit = max(_BURST[0] * m.median_scale, group.microvolts(_BURST[1]))
    limit *= 1 if group.is_remote else _INSIDE
    # A neighbour's fault is in a channel's residual too, but not in the channel itself.
    own = np.minimum(m.residuals, m.sizes / 0.6)
    # A channel that is bad for most of the time has no usual residual of its own.
    usual = np.minimum(m.usual_residuals, 3 * middle(m.usual_residuals))[:, None]
    lasts = judged & (own > _TAIL * usual)
    # Electrodes that are pulled together predict each other, so there size must do.
    is_burst = (own > limit) | (m.sizes > 2 * limit)
    marks = {
        "BAD_flat": flat,
        "BAD_burst": windows.grown(judged & is_burst, lasts),
    }
    if group.is_remote and len(sound) >= 3:
        marks["BAD_noise"] = _noisy_spells(group, sound, lasts) & judged
        marks["BAD_pop"] = _pops(group, judged & ~marks["BAD_noise"], own, lasts)
    return marks


def _pops(group: Group, sound: Array, own: Array, lasts: Array) -> Array:
    """Mark the swings that are large, unpredicted, and absent from the witnesses."""
    m, windows = group.measures, group.measures.windows
    least = max(
        group.thresholds["bad_pop"] * m.median_scale, group.microvolts(_POP_MICROVOLTS)
    )
    limits = np.maximum(least, _SURPRISE * m.usual_residuals)[:, None]
    seeds = (own > limits) & lasts & sound & group.is_witnessed[:, None]
    rows, firsts, ends = windows.runs(seeds)
    fields, sizes = np.zeros((2, len(rows)))
    for index, (row, first, end) in enumerate(zip(rows, firsts, ends, strict=True)):
        fields[index] = m.field(
            row, np.arange(first, end), sound[:, first], evenly=False
        )
        sizes[index] = own[row, first:end].max() / m.median_scale
    # The background gives a witness about 1 / size by chance.
    is_pop = fields < np.clip(1 / sizes, _FAINTEST_FIELD, NO_FIELD)
    # A channel that is known to pop may also do so while something else goes on.
    is_known = np.bincount(rows[is_pop], minlength=len(own)) >= _KNOWN
    marked = np.zeros_like(seeds)
    for index in np.flatnonzero(is_pop | is_known[rows] & (fields < NO_FIELD)).tolist():
        marked[rows[index], firsts[index] : ends[index]] = True
    return windows.grown(marked, lasts)


def _noisy_spells(group: Group, sound: Array, lasts: Array) -> Array:
    """Mark where a channel is, for many seconds, as a noisy one is throughout."""
    m, marked = group.measures, np.zeros_like(lasts)
    n_windows = lasts.shape[1]
    if n_windows < 2 * _SPELL:
        return marked
    firsts = np.minimum(np.arange(0, n_windows, _SPELL), n_windows - _SPELL)
    index = firsts[:, None] + np.arange(_SPELL)
    slow, fast, sizes = (
        middle(each[:, index]) for each in (m.residuals, m.fast, m.sizes)
    )
    # When all channels are livelier, as in sleep or a seizure, so may this one be.
    median_scale = middle(sizes, 0).clip(m.median_scale)
    slow_level, fast_level = (
        middle(each, 0).clip(m.usual(middle(whole, 0)))
        for each, whole in ((slow, m.residuals), (fast, m.fast))
    )
    scores = noisiness(group, slow, fast, (slow_level, fast_level), median_scale)
    for row in np.flatnonzero(sound & (scores.max(axis=1) > _FOR_A_SPELL)).tolist():
        edges = np.flatnonzero(np.diff(scores[row] > 0.8, prepend=False, append=False))
        for first, end in edges.reshape(-1, 2):
            if np.sum(scores[row, first:end] > _FOR_A_SPELL) < 2:
                continue
            chosen = np.unique(index[first:end])
            others = sound & (middle(scores[:, first:end]) < 1)
            if m.field(row, chosen, others, evenly=True) < NO_FIELD:
                marked[row, chosen] = True
    return m.windows.grown(marked, lasts)


def shared_marks(group: Group, sound: Array, judge_reference: bool) -> Marks:
    """Return ``(n_windows,)`` marks of what is bad on most of the sound channels."""
    m, windows = group.measures, group.measures.windows
    sizes, residuals = m.sizes[sound], m.residuals[sound]
    median_size, median_residual = middle(sizes, 0), middle(residuals, 0)
    shared = m.shared * judge_reference
    spread = np.sqrt(np.mean(sizes**2, axis=0))
    whole = np.hypot(median_size, shared)
    larger, stranger, amplified = (
        each / m.usual(each) for each in (median_size, median_residual, whole)
    )
    # Of few channels, half can lie under one blink or K-complex.
    caution = np.clip(COVERING / len(sizes), 1, 2) if group.is_remote else _INSIDE

    strictness = group.thresholds["bad_movement"] / _HEAVE[0]

    def beyond(amplitudes: Array, times: float, microvolts: float) -> Array:
        floor = group.microvolts(microvolts * caution)
        floor, times = floor * strictness, times * strictness
        least = times * m.usual(amplitudes) * (1 if floor else _UNITLESS * caution)
        return amplitudes > max(least, floor)

    seeds = beyond(whole, *_UPHEAVAL) | beyond(median_size, *_HEAVE)
    # A field near the reference reaches most channels alike, but not those beside it.
    seeds |= beyond(shared, *_REFERENCE) & (shared > 3 * middle(sizes, 0, 0.97))
    is_strange = np.zeros_like(seeds)
    if group.is_witnessed[sound].mean() > 0.5:
        is_strange = (stranger > _SETTLED) & (larger > _SETTLED / 1.5)
        seeds |= (
            (larger > _LARGE * caution * strictness)
            & (median_size > group.microvolts(_LARGE_MICROVOLTS * caution))
            & (stranger > _STRANGER * np.sqrt(caution) * larger)
            & (median_residual > _FIELDLESS * spread)
        )
    # A blink beside a fault is loud too, but on few of the channels.
    is_widespread = (median_size > _WIDESPREAD * spread) | (shared > 2 * spread)
    lasts = (is_strange | (amplified > 1.5 * _SETTLED)) & is_widespread
    lasts |= windows.widened(lasts) & np.roll(lasts, 1) & np.roll(lasts, -1)
    marked = windows.grown(seeds, lasts)
    return {
        "BAD_dropout": ~m.is_live,
        "BAD_reference": marked & (shared > 2 * median_size),
        "BAD_movement": marked,
    }
