"""Turn marked windows into spans of samples."""

from __future__ import annotations

import numpy as np
from scipy import ndimage

from .._base import Array
from ..recording import ChannelStatistics
from ._at_times import Marks
from ._faults import Span
from ._measures import middle
from ._windows import SECONDS, Windows

_BRIEF = 4  # windows: a stretch that is no longer may be a single pulse
_BESIDE_SECONDS, _GLITCH_SECONDS = 0.5, 0.1
_PEAK, _SETTLED = 10, 1.5  # in deviations


def closed(windows: Windows, marked: Array, gap: int) -> Array:
    """Return the marks, joined over gaps of up to twice so many windows."""
    return marked | ~windows.widened(~windows.widened(marked, gap), gap) & _between(
        marked
    )


def _between(marked: Array) -> Array:
    after = np.logical_or.accumulate(marked[..., ::-1], axis=-1)[..., ::-1]
    return np.logical_or.accumulate(marked, axis=-1) & after


def description(marks: Marks, where: tuple[int | slice, ...]) -> str:
    """Return the first description that holds for half as long as any other."""
    counts = {name: each[where].sum() for name, each in marks.items()}
    return next(
        name for name, count in counts.items() if 2 * count >= max(counts.values())
    )


def shared_spans(
    statistics: ChannelStatistics, windows: Windows, marks: Marks, rows: Array
) -> list[Span]:
    """Return the stretches that are bad on all channels, given the rows of the sound."""
    marked = closed(windows, np.any(list(marks.values()), axis=0), 1)
    firsts = np.searchsorted(windows.stretch, windows.stretch)
    lasts = np.searchsorted(windows.stretch, windows.stretch, "right") - 1
    sfreq, spans = statistics.samples.sfreq, []
    for _, first, end in zip(*windows.runs(marked[None]), strict=True):
        name = description(marks, (slice(first, end),))
        stretch = slice(windows.starts[firsts[first]], windows.stops[lasts[first]])
        start = windows.starts[max(first - 1, firsts[first])]
        stop = windows.stops[min(end, lasts[first])]
        if name != "BAD_dropout" and end - first <= _BRIEF:
            start, stop = _narrowed(statistics, rows, slice(start, stop), stretch, 1)
            name = "BAD_glitch" if stop - start <= _GLITCH_SECONDS * sfreq else name
        elif name != "BAD_dropout":
            width = round(SECONDS * sfreq)  # a swing passes through zero
            head = slice(start, windows.stops[first])
            tail = slice(windows.starts[end - 1], stop)
            start = _narrowed(statistics, rows, head, stretch, width)[0]
            stop = _narrowed(statistics, rows, tail, stretch, width)[1]
        spans.append(Span(int(start), int(stop), (), name))
    return spans


def _narrowed(
    statistics: ChannelStatistics, rows: Array, span: slice, stretch: slice, width: int
) -> tuple[int, int]:
    """Return the part of a span that stands out from the samples beside it.

    Pulses that come every few seconds would otherwise cost a third of the recording.
    """
    reach = round(_BESIDE_SECONDS * statistics.samples.sfreq)
    first = max(span.start - reach, stretch.start)
    data = statistics.samples.read(slice(first, min(span.stop + reach, stretch.stop)))[
        rows
    ]
    before, own, after = np.split(data, [span.start - first, span.stop - first], axis=1)
    levels = [middle(each) for each in (before, after) if each.shape[1]]
    # A pulse can leave the channels at another level, so either will do.
    apart = np.min([abs(own - at[:, None]) for at in levels or [middle(own)]], axis=0)
    usual = np.maximum(statistics.deviations, statistics.median_scale)[rows, None].clip(
        1e-300
    )
    sizes = ndimage.maximum_filter1d(middle(apart / usual, 0, 0.75), width)
    if not len(peaks := np.flatnonzero(sizes > _PEAK)):
        # A plain jump to another level spoils only its own two samples.
        jumps = statistics.jumps[
            (statistics.jumps > span.start) & (statistics.jumps < span.stop)
        ]
        is_plain = width == 1 and len(jumps) == 1 and np.median(sizes) < 2 * _SETTLED
        return (jumps[0] - 1, jumps[0] + 1) if is_plain else (span.start, span.stop)
    calm = np.flatnonzero(sizes < _SETTLED)
    start = calm[calm < peaks[0]].max(initial=-1)
    stop = calm[calm > peaks[-1]].min(initial=len(sizes))
    # A tail goes on under the background for about as long again.
    start -= peaks[0] - start - 1
    stop += stop - peaks[-1] - 1
    top = sizes.argmax()
    if width == 1 and sizes[top] > 2 * _PEAK:
        # A pulse goes on dying away at its first pace. What lasts longer is a blink.
        large = np.flatnonzero(middle(apart / usual, 0) > _PEAK / 2)
        first, last = (large if len(large) else peaks)[[0, -1]]
        start = max(start, first - 1 - 3 * max(0, top - first))
        stop = min(stop, last + 1 + 3 * max(0, last - top))
    return max(span.start + start, span.start), min(span.start + stop + 1, span.stop)
