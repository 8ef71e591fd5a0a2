"""Work out what stands in for each channel while it is bad."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from .._base import Array
from ..plugin import Samples, Timeline
from ..recording import (
    Interpolations,
    Recording,
    Reference,
    SegmentInterpolation,
    channel_groups,
    is_constant,
    projected_out,
    safe_divide,
    sum_to_zero,
)
from ._faults import Span
from ._prediction import Predictor

POTENTIALS = ("eeg", "seeg", "ecog", "dbs")
_EXCERPT_SECONDS, _MOST_EXCERPTS, _FEWEST_EXCERPTS = 1.0, 120, 10
_LOUDEST = 10  # times the median excerpt's power: the most that one counts for
_BESIDE_SECONDS = 1.0  # of good samples, which give a patch its level
_JOIN_SECONDS = 0.1


def excerpts_of(timeline: Timeline, faulty: Array | None = None) -> list[slice]:
    """Return good excerpts from all over. ``faulty`` counts each sample's bad channels."""
    length = max(8, round(_EXCERPT_SECONDS * timeline.sfreq))
    spans = [
        slice(at, min(at + length, each.stop))
        for each in timeline.good_segments()
        for at in range(each.start, each.stop - 7, length)
    ]
    if faulty is not None and spans:
        counts = np.array([faulty[span].max() for span in spans])
        most = np.sort(counts)[:_FEWEST_EXCERPTS][-1]
        spans = [span for span, n in zip(spans, counts, strict=True) if n <= most]
    count = min(len(spans), _MOST_EXCERPTS)
    return [spans[index * len(spans) // count] for index in range(count)]


def covariance_in(samples: Samples, excerpts: Sequence[slice]) -> Array:
    """Return the channels' covariance, in which no one excerpt counts for much."""
    blocks = [
        np.nan_to_num(samples.read(span), posinf=0, neginf=0) for span in excerpts
    ]
    blocks = [block - block.mean(axis=1, keepdims=True) for block in blocks]
    powers = np.array([np.mean(block**2, axis=1) for block in blocks])
    relative_amplitude = safe_divide(powers, np.median(powers, axis=0)).mean(axis=1)
    data = np.hstack(
        [
            block / np.sqrt(max(1, each / _LOUDEST))
            for block, each in zip(blocks, relative_amplitude, strict=True)
        ]
    )
    return data @ data.T / data.shape[1]


def patches_for(
    samples: Samples,
    timeline: Timeline,
    spans: Sequence[Span],
    references: list[Reference],
) -> Interpolations:
    """Return patches that put a prediction in place of the channels of some spans."""
    rows, bounds = _by_channel(samples, timeline, spans)
    vectors = projected_out(samples.inst.info, samples.picks)
    spreads = [
        _spread(samples, row, slice(*span), references, vectors)
        for row, span in zip(rows, bounds, strict=True)
    ]
    return _learnt(samples, timeline, rows, bounds, spreads)


def _spread(
    samples: Samples, row: int, span: slice, references: list[Reference], vectors: Array
) -> Array | None:
    """Return what a reference and the projectors have made of a fault on one channel.

    The samples decide, since a fault that came after them has not been spread.
    """
    alone = spread = (np.arange(len(samples.picks)) == row).astype(float)
    for each in (each for each in references if samples.picks[row] in each.members):
        members = Samples(samples.inst, each.members)
        if all(sum_to_zero(members.read(block)) for block in members.blocks(span)):
            spread = spread - np.isin(samples.picks, each.channels) / len(each.members)
    if (removed := vectors @ (vectors.T @ spread)).any():
        rows = np.flatnonzero(abs(removed) > 1e-9)  # of one type, so of one unit
        blocks = (samples.read(block)[rows] for block in samples.blocks(span))
        if all(is_constant(removed[rows], block) for block in blocks):
            spread = spread - removed
    return None if spread is alone else spread


def patches_again(recording: Recording, samples: Samples) -> Interpolations:
    """Return a view's patches, learnt anew from the same channels once they are cleaned."""
    old = recording.interpolations.interpolations
    return _learnt(
        samples,
        recording.full_timeline,
        np.array([each.row for each in old], int),
        np.array([(each.span.start, each.span.stop) for each in old]),
        [each.spread for each in old],
    )


def _learnt(
    samples: Samples,
    timeline: Timeline,
    rows: Array,
    bounds: Array,
    spreads: list[Array | None],
) -> Interpolations:
    """Learn each patch's weights, and a level that joins it on without a step.

    The briefest come first, so that a long one can draw on channels that were bad for
    a moment of it.
    """
    interpolations, inst = Interpolations(), samples.inst
    if not len(rows):
        return interpolations
    faulty = np.zeros(samples.n_samples, np.int16)
    for start, stop in bounds:
        faulty[start:stop] += 1
    excerpts = excerpts_of(timeline, faulty)
    covariance = covariance_in(samples, excerpts)
    means = np.array([samples.read(span).mean(axis=1) for span in excerpts[::4]])
    types = channel_groups(inst.info)[samples.picks]
    predictors = {
        kind: Predictor(
            covariance[np.ix_(types == kind, types == kind)],
            kind.split()[0] in POTENTIALS,
            projected_out(inst.info, samples.picks[types == kind]),
        )
        for kind in set(types[rows])
    }
    reach = round(_BESIDE_SECONDS * samples.sfreq)
    for index, (row, (start, stop)) in enumerate(zip(rows, bounds, strict=True)):
        alike = np.flatnonzero(types == types[row])
        is_near = (bounds[:, 0] < stop + reach) & (bounds[:, 1] > start - reach)
        overlaps = (bounds[:, 0] <= stop) & (bounds[:, 1] >= start)
        unusable = np.intersect1d(rows[index:][overlaps[index:]], alike)
        weights = np.zeros(len(types))
        if len(unusable) < len(alike):
            found = predictors[types[row]].weights(np.searchsorted(alike, unusable))
            weights[alike] = found[np.searchsorted(unusable, row)]
        waiting = index + np.flatnonzero(is_near[index:])
        waiting = waiting[(weights[rows[waiting]] != 0) | (rows[waiting] == row)]
        knots, levels = _level(
            samples,
            timeline,
            interpolations,
            row,
            weights,
            slice(start, stop),
            bounds[waiting],
        )
        if not len(knots):  # as in an epoch that is bad from end to end
            knots, levels = (
                np.array([start]),
                np.median(means[:, row] - means @ weights)[None],
            )
        span = slice(int(start), int(stop))
        interpolations.add(
            SegmentInterpolation(int(row), span, weights, knots, levels, spreads[index])
        )
    return interpolations


def _by_channel(
    samples: Samples, timeline: Timeline, spans: Sequence[Span]
) -> tuple[Array, Array]:
    """Return the row and the bounds of each unbroken bad run, the briefest first."""
    found = []
    for row, pick in enumerate(samples.picks):
        name = samples.inst.ch_names[pick]
        runs: list[list[int]] = []
        for span in sorted(each for each in spans if name in each.names):
            if runs and span.start <= runs[-1][1]:
                runs[-1][1] = max(runs[-1][1], span.stop)
            else:
                runs.append([span.start, span.stop])
        for start, stop in runs:
            inside = timeline.breaks[
                (timeline.breaks > start) & (timeline.breaks < stop)
            ]
            edges = np.unique([start, *inside, stop])
            found += [(row, *pair) for pair in pairwise(edges)]
    table = np.array(found, int).reshape(-1, 3)
    table = table[np.argsort(table[:, 2] - table[:, 1], kind="stable")]
    return table[:, 0], table[:, 1:]


def _level(
    samples: Samples,
    timeline: Timeline,
    interpolations: Interpolations,
    row: int,
    weights: Array,
    span: slice,
    unpatched: Array,
) -> tuple[Array, Array]:
    """Return the knots and the levels that carry a channel's own offset across a span."""
    reach = round(_BESIDE_SECONDS * samples.sfreq)
    edges = np.concatenate([[0, samples.n_samples], timeline.breaks])
    first = max(span.start - reach, edges[edges <= span.start].max())
    last = min(span.stop + reach, edges[edges >= span.stop].min())

    def residual(start: int, stop: int) -> Array:
        block = interpolations.read(samples, slice(start, stop))
        with np.errstate(invalid="ignore"):
            return block[row] - weights @ block

    join = min(_JOIN_SECONDS * samples.sfreq, (span.stop - span.start) / 2)
    knots, levels = [], []
    for start, stop, inward in ((first, span.start, 1), (span.stop, last, -1)):
        is_sound = timeline.good[start:stop].copy()
        for low, high in (unpatched - start).clip(0):
            is_sound[low:high] = False
        if not is_sound.any():
            continue
        values = residual(start, stop)
        edge = stop - 1 if inward > 0 else start
        usual = np.median(values[is_sound])
        knots += [edge, edge + inward * join]
        levels += [values[edge - start] if is_sound[edge - start] else usual, usual]
    order = np.argsort(knots)
    return np.array(knots)[order], np.nan_to_num(levels)[order]
