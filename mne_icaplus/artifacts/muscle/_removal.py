"""Subtract muscle where it is: in some moments, some directions, and broadly above 10 Hz.

There are more muscles than components. So each burst gets a Wiener filter of its own,
against the covariance of the quiet moments at each frequency. A muscle that never
rests is among those, and is taken from the components that were flagged for it.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from ..._base import Array
from ...recording import Frames, read_padded
from .._detection import Target
from .._evidence import ICASources
from .._subtraction import Learnt, OutputBuffer
from ._bursts import Bursts
from ._spectrum import FAST_HZ
from ._steady import Steady

_FRAME_SECONDS = 0.25
_MOST_FRAMES = 800
_TRACE = 0.1  # a gain that changes nothing that a person would see
_FRAMES_A_BLOCK, _SPARE_FRAMES = 200, 4


@dataclass(frozen=True, eq=False)
class Muscle:
    """The filters for frames that are ``2 * hop`` samples long, at the rate ``sfreq``."""

    sfreq: float
    hop: int
    steady: Steady
    bursts: Bursts | None

    def subtract(self, buffer: OutputBuffer) -> None:
        """Take the flagged components' broad spectrum, and every burst."""
        if buffer.samples.sfreq != self.sfreq:
            raise ValueError(
                f"Muscle was learnt at a rate of {self.sfreq:g} Hz, and cannot be carried "
                f"over to {buffer.samples.sfreq:g} Hz. Resample the data, or clean them anew."
            )
        buffer.take(_delayed(_blocks(buffer, self.hop, self.steady, self.bursts)))


def learn(ica_sources: ICASources, buffer: OutputBuffer, target: Target) -> Learnt:
    """Learn the quiet at each frequency, and the directions in which bursts come."""
    components, user_included = target.components, target.user_included
    sfreq, stretches = (
        buffer.samples.sfreq,
        ica_sources.recording.full_timeline.good_segments(),
    )
    hop = max(2, fft.next_fast_len(round(_FRAME_SECONDS * sfreq / 2), real=True))
    hertz = fft.rfftfreq(2 * hop, 1 / sfreq)
    frames = Frames(stretches, sfreq, 2 * hop / sfreq, _MOST_FRAMES)
    if frames.length < 2 * hop or np.sum(hertz >= FAST_HZ) < 3:
        return Learnt(None, user_included)
    sample = np.array(
        [
            _transform(buffer.read(slice(at, at + 2 * hop))[:, None])[:, 0]
            for at in frames.starts
        ]
    )
    sample = sample.transpose(2, 1, 0)  # frequency, channel, frame
    steady = Steady.of(ica_sources, components, sample, hertz)
    bursts = Bursts.of(sample - steady.within(sample), hertz)
    # A person who flags a component that has no muscle's spectrum wants it gone too.
    is_untouched = steady.gains.max(axis=0) < _TRACE
    rest = [i for i in user_included if is_untouched[components.index(i)]]
    is_found = components or bursts
    return Learnt(Muscle(sfreq, hop, steady, bursts) if is_found else None, rest)


def _window(length: int) -> Array:
    return np.sin(np.pi * (np.arange(length) + 0.5) / length)


def _transform(frames: Array) -> Array:
    """Return the spectra of frames, without the drift that would leak into them."""
    tapered = signal.detrend(frames) * _window(frames.shape[-1])
    return fft.rfft(tapered.astype(np.float32))


def _blocks(
    buffer: OutputBuffer, hop: int, steady: Steady, bursts: Bursts | None
) -> Iterator[tuple[int, Array]]:
    """Yield the muscle's part, from frames that overlap by half."""
    length, margin = _FRAMES_A_BLOCK * hop, _SPARE_FRAMES * hop
    for segment in buffer.resampler.segments:
        for start in range(segment.start, segment.stop, length):
            count = min(length, segment.stop - start)
            wanted = slice(start - margin, start + -(-count // hop) * hop + margin)
            block = read_padded(buffer.read, wanted, segment, (), 1)
            frames = np.lib.stride_tricks.sliding_window_view(block, 2 * hop, axis=1)[
                :, ::hop
            ]
            spectra = np.ascontiguousarray(_transform(frames).transpose(2, 0, 1))
            part = steady.within(spectra)
            if bursts:
                part += bursts.within(spectra - part)
            frames = fft.irfft(part.transpose(1, 2, 0)) * _window(2 * hop)
            joined = (frames[:, :-1, hop:] + frames[:, 1:, :hop]).reshape(
                len(frames), -1
            )
            yield start, joined[:, margin - hop : margin - hop + count]


def _delayed(blocks: Iterator[tuple[int, Array]]) -> Iterator[tuple[int, Array]]:
    """Hold each block back until the next, which reads into it, has been worked out."""
    waiting: list[tuple[int, Array]] = []
    for block in blocks:
        yield from waiting
        waiting = [block]
    yield from waiting
