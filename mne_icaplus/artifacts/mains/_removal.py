"""Subtract every line from every channel, at the recording's own rate."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from ..._base import Array
from ...plugin import Samples
from ...recording import LineFilter, Recording, ShiftedLines, gram_matrix, line_part
from .._detection import Target
from .._evidence import ICASources
from .._subtraction import Learnt, OutputBuffer

_TRACE = 0.1  # of a component's power: with less, taking its lines changes nothing
_NEAR_HZ = 1.0  # the grid wanders by less
_BRIEFEST_SECONDS = 1.0  # a shorter fault shows no line among its own frequencies


@dataclass(frozen=True, eq=False)
class Lines:
    """The signals that hold each line, and the background to which they are brought."""

    filters: tuple[LineFilter, ...]

    def subtract(self, buffer: OutputBuffer) -> None:
        """Take the mains from the output. A lower rate has no room for some lines."""
        hertz = dict.fromkeys(each.hertz for each in self.filters)
        if held := [each for each in hertz if each <= buffer.samples.sfreq / 2]:
            buffer.take(_shifted(buffer, held).parts(self.filters))
            if buffer.recording is not None:
                _take_from_faults(buffer, buffer.recording, held)


def _take_from_faults(
    buffer: OutputBuffer, recording: Recording, hertz: list[float]
) -> None:
    """Clean each channel by itself while it is bad, since poor contact adds mains."""
    timeline = recording.full_timeline
    bad = {pick: np.ones_like(timeline.good) for pick in buffer.beside.picks}
    for patch in recording.interpolations.interpolations:
        when = bad.setdefault(recording.picks[patch.row], np.zeros_like(timeline.good))
        when[patch.span] = True
    for pick, is_bad in bad.items():
        own = Samples(recording.samples.inst, [pick], recording.samples.frozen)
        spans = [
            each
            for each in timeline.good_segments(is_bad & timeline.good)
            if each.stop - each.start >= _BRIEFEST_SECONDS * own.sfreq
            and np.isfinite(own.read(each)).all()
        ]
        if spans:
            for start, block in line_part(own.read, 1, spans, is_bad, own.sfreq, hertz):
                own.subtract(start, block)


def _shifted(buffer: OutputBuffer, hertz: list[float]) -> ShiftedLines:
    where = buffer.resampler.segments, buffer.samples.sfreq
    return buffer.once(
        Lines, lambda: ShiftedLines(buffer.read, buffer.n_rows, *where, hertz)
    )


def learn(ica_sources: ICASources, buffer: OutputBuffer, target: Target) -> Learnt:
    """Learn the lines, whichever components they reached."""
    recording, frames = ica_sources.recording, ica_sources.frames
    hertz = list(dict.fromkeys(line.frequency for line in recording.line_noise.lines))
    near = (abs(frames.frequencies[:, None] - hertz) <= _NEAR_HZ).any(axis=1)
    # A person who flags a component that has next to no mains wants it gone all the same.
    rest = [
        index
        for index in target.user_included
        if ica_sources.spectra[index, near].sum()
        < _TRACE * ica_sources.spectra[index].sum()
    ]
    if not hertz:
        return Learnt(None, rest)
    return Learnt(
        Lines(_shifted(buffer, hertz).learn(recording.full_timeline.good)), rest
    )


def fields(ica_sources: ICASources, target: Target) -> Array:
    """Return the maps of the lines, each as large as its RMS."""
    recording = ica_sources.recording
    hertz = [line.frequency for line in recording.line_noise.lines]
    if not hertz:
        return np.empty((len(recording.picks), 0))
    shifted = ShiftedLines(
        recording.read_full,
        len(recording.picks),
        recording.resampler.segments,
        recording.samples.sfreq,
        hertz,
    )
    good = recording.full_timeline.good
    covariance = np.sum(
        [
            gram_matrix(block, good[start : start + block.shape[1]])
            for start, block in shifted.parts(shifted.learn(good))
        ],
        axis=0,
    )
    powers, axes = np.linalg.eigh(covariance / good.sum())
    return (axes * np.sqrt(powers.clip(0)))[:, ::-1]
