"""Turn marked windows into spans of samples."""

from __future__ import annotations

import numpy as np

from .._base import Array
from ..recording import Survey
from ._at_times import Marks
from ._faults import Span
from ._measures import middle
from ._windows import Windows

_BRIEF = 6  # windows: the edges of a stretch that is no longer are found by the sample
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
    seen: Survey, windows: Windows, marks: Marks, rows: Array
) -> list[Span]:
    """Return the stretches that are bad on all channels, given the rows of the sound."""
    marked = closed(windows, np.any(list(marks.values()), axis=0), 1)
    firsts = np.searchsorted(windows.stretch, windows.stretch)
    lasts = np.searchsorted(windows.stretch, windows.stretch, "right") - 1
    spans = []
    for _, first, end in zip(*windows.runs(marked[None]), strict=True):
        name = description(marks, (slice(first, end),))
        low, high = windows.starts[firsts[first]], windows.stops[lasts[first]]
        wider = slice(
            windows.starts[max(first - 1, firsts[first])],
            windows.stops[min(end, lasts[first])],
        )
        span = wider
        if end - first <= _BRIEF and name != "BAD_dropout":
            span = _narrowed(seen, rows, wider, slice(low, high))
            if span.stop - span.start <= _GLITCH_SECONDS * seen.samples.sfreq:
                name = "BAD_glitch"
        spans.append(Span(int(span.start), int(span.stop), (), name))
    return spans


def _narrowed(seen: Survey, rows: Array, span: slice, stretch: slice) -> slice:
    """Return the part of a span that stands out from the samples beside it.

    Pulses that come every few seconds would otherwise cost a third of the recording.
    """
    reach = round(_BESIDE_SECONDS * seen.samples.sfreq)
    first, last = (
        max(span.start - reach, stretch.start),
        min(span.stop + reach, stretch.stop),
    )
    data = seen.samples.read(slice(first, last))[rows]
    before, own, after = np.split(data, [span.start - first, span.stop - first], axis=1)
    levels = [middle(each) for each in (before, after) if each.shape[1]] or [
        middle(own)
    ]
    # A pulse can leave the channels at another level, so either will do.
    apart = np.min([abs(own - level[:, None]) for level in levels], axis=0)
    usual = np.maximum(seen.deviations, seen.typical)[rows, None].clip(1e-300)
    sizes = middle(apart / usual, 0, 0.75)
    if not len(peaks := np.flatnonzero(sizes > _PEAK)):
        return span
    calm = np.flatnonzero(sizes < _SETTLED)
    start = calm[calm < peaks[0]].max(initial=0)
    stop = calm[calm > peaks[-1]].min(initial=len(sizes) - 1) + 1
    return slice(span.start + start, span.start + stop)
