"""Subtract every line from every channel, at the recording's own rate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._base import Array
from ...plugin import Samples
from ...recording import LineFilter, ShiftedLines, View, line_part, products
from .._detection import Target
from .._evidence import Evidence
from .._subtraction import Learnt, Subtraction

_TRACE = 0.1  # of a component's power: with less, taking its lines changes nothing
_NEAR_HZ = 1.0  # the grid wanders by less
_BRIEFEST_SECONDS = 1.0  # a shorter fault shows no line among its own frequencies


@dataclass(frozen=True, eq=False)
class Lines:
    """The signals that hold each line, and the background to which they are brought."""

    filters: tuple[LineFilter, ...]

    def subtract(self, work: Subtraction) -> None:
        """Take the mains from the output. A lower rate has no room for some lines."""
        hertz = dict.fromkeys(each.hertz for each in self.filters)
        if held := [each for each in hertz if each <= work.samples.sfreq / 2]:
            work.take(_shifted(work, held).parts(self.filters))
            if work.view is not None:
                _take_from_faults(work, work.view, held)


def _take_from_faults(work: Subtraction, view: View, hertz: list[float]) -> None:
    """Clean each channel by itself while it is bad, since poor contact adds mains."""
    timeline = view.full_timeline
    bad = {pick: np.ones_like(timeline.good) for pick in work.beside.picks}
    for patch in view.patches.patches:
        when = bad.setdefault(view.picks[patch.row], np.zeros_like(timeline.good))
        when[patch.span] = True
    for pick, is_bad in bad.items():
        own = Samples(view.samples.inst, [pick], view.samples.frozen)
        spans = [
            each
            for each in timeline.stretches(is_bad & timeline.good)
            if each.stop - each.start >= _BRIEFEST_SECONDS * own.sfreq
            and np.isfinite(own.read(each)).all()
        ]
        if spans:
            for start, block in line_part(own.read, 1, spans, is_bad, own.sfreq, hertz):
                own.subtract(start, block)


def _shifted(work: Subtraction, hertz: list[float]) -> ShiftedLines:
    where = work.resampler.segments, work.samples.sfreq
    return work.once(Lines, lambda: ShiftedLines(work.read, work.n_rows, *where, hertz))


def learn(evidence: Evidence, work: Subtraction, target: Target) -> Learnt:
    """Learn the lines, whichever components they reached."""
    view, frames = evidence.view, evidence.frames
    hertz = list(dict.fromkeys(line.frequency for line in view.mains.lines))
    near = (abs(frames.frequencies[:, None] - hertz) <= _NEAR_HZ).any(axis=1)
    # A person who flags a component that has next to no mains wants it gone all the same.
    rest = [
        index
        for index in target.insisted
        if evidence.spectra[index, near].sum() < _TRACE * evidence.spectra[index].sum()
    ]
    if not hertz:
        return Learnt(None, rest)
    return Learnt(Lines(_shifted(work, hertz).learn(view.full_timeline.good)), rest)


def fields(evidence: Evidence, target: Target) -> Array:
    """Return the maps of the lines, each as large as its RMS."""
    view = evidence.view
    hertz = [line.frequency for line in view.mains.lines]
    if not hertz:
        return np.empty((len(view.picks), 0))
    shifted = ShiftedLines(
        view.read_full,
        len(view.picks),
        view.resampler.segments,
        view.samples.sfreq,
        hertz,
    )
    good = view.full_timeline.good
    covariance = np.sum(
        [
            products(block, good[start : start + block.shape[1]])
            for start, block in shifted.parts(shifted.learn(good))
        ],
        axis=0,
    )
    powers, axes = np.linalg.eigh(covariance / good.sum())
    return (axes * np.sqrt(powers.clip(0)))[:, ::-1]
