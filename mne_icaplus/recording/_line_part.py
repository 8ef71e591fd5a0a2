"""Bring each line of the mains down to the background, and no lower.

A notch would leave a hole. Here the band round a line is shifted to zero frequency,
where it takes few samples. The channels are turned into signals that each have either
much of the line or none, and only the former are touched: their spectrum is clipped
to the background, at the finest resolution that the recording allows.
"""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import fft, linalg, ndimage

from .._base import Array
from ._rates import FilterBank, Reader, low_pass_kernel, pieces, read_padded
from ._signals import Frames, Segments, safe_divide

_SHIFTED_RATE, _REACH = 32.0, 5
_FLAT_HZ = 8.0  # to each side, at that rate and reach
_WIDEST_HZ, _WIDEST_AMONG_RHYTHMS_HZ = 4.0, 0.5
_WANDER = 0.005  # of the grid's frequency
_FRAME_SECONDS, _MOST_FRAMES = 4.0, 150
_ROUNDS = 2  # what one round's signals keep of a line can add up in phase on a channel
EDGE_SECONDS = 0.4  # over which a line is fitted, to continue it past an end


@dataclass(frozen=True, eq=False)
class LineFilter:
    """What is learnt of one line: the signals that hold it, and their background."""

    hertz: float
    filters: Array  # (n_signals, n_channels), complex
    patterns: Array  # (n_channels, n_signals)
    widths: Array  # of the line in each signal, in hertz to each side
    floors: Array  # each one's background, as power for each hertz


class ShiftedLines:
    """The bands round some lines, each shifted to zero frequency."""

    def __init__(
        self,
        read: Reader,
        n_rows: int,
        segments: Segments,
        sfreq: float,
        frequencies: Sequence[float],
    ) -> None:
        self._segments, self._sfreq, self._hertz = segments, sfreq, list(frequencies)
        self._step = step = max(1, int(sfreq / _SHIFTED_RATE))
        self._cycles = cycles = np.array(frequencies) / sfreq
        lags = np.arange(-_REACH * step, _REACH * step + 1)
        tuned = low_pass_kernel(step, _REACH, 1) * np.exp(
            -2j * np.pi * np.outer(cycles, lags)
        )
        self._bank = FilterBank(
            np.stack([tuned.real, tuned.imag], 1).reshape(-1, len(lags)), step
        )
        # Each segment has its own run of the shifted signal, with room at both ends.
        counts = [-(-(each.stop - each.start) // step) for each in segments]
        ends = np.cumsum([count + 2 * _REACH for count in counts]).tolist()
        self._runs = [
            slice(end - n - _REACH, end - _REACH)
            for end, n in zip(ends, counts, strict=True)
        ]
        self._values = np.zeros((len(cycles), n_rows, ends[-1]), np.complex64)
        for segment, run in zip(segments, self._runs, strict=True):
            for piece in pieces(run, n_rows, step):
                first, last = (
                    segment.start + step * (at - run.start)
                    for at in (piece.start, piece.stop - 1)
                )
                wanted = slice(first + lags[0], last + lags[-1] + 1)
                block = read_padded(
                    read, wanted, segment, cycles.tolist(), round(EDGE_SECONDS * sfreq)
                )
                block = (block - block.mean(axis=1, keepdims=True)).astype(np.float32)
                values = np.ascontiguousarray(self._bank.analyse(block))
                self._values[..., piece] = (
                    values.view(np.complex64)
                    * self._turn(piece.start, piece.stop).conj()
                ).transpose(2, 0, 1)

    def _turn(self, first: int, last: int) -> Array:
        phases = self._step * np.outer(np.arange(first, last), self._cycles)
        return np.exp(2j * np.pi * phases).astype(np.complex64)

    def _line(self, hertz: float) -> _Line:
        return _Line(self._runs, self._sfreq / self._step, hertz, self._sfreq / 2)

    def learn(self, good: Array) -> tuple[LineFilter, ...]:
        """Learn every line from the good samples."""
        is_good = np.zeros(self._values.shape[2], bool)
        for segment, run in zip(self._segments, self._runs, strict=True):
            is_good[run] = good[segment][:: self._step]
        edges = np.flatnonzero(np.diff(is_good, prepend=False, append=False))
        stretches = [slice(*each) for each in edges.reshape(-1, 2).tolist()]
        rate = self._sfreq / self._step
        learnt: list[LineFilter] = []
        frames = Frames(stretches or self._runs, rate, _FRAME_SECONDS, _MOST_FRAMES)
        for values, hertz in zip(self._values, self._hertz, strict=True):
            line = self._line(hertz)
            for turn in range(_ROUNDS):
                left = values - line.part(values, learnt[-1]) if turn else values
                learnt.append(line.learn(left, frames))
        return tuple(learnt)

    def parts(self, learnt: Sequence[LineFilter]) -> Iterator[tuple[int, Array]]:
        """Yield blocks of the mains, each with its first sample. This works only once."""
        for values, hertz in zip(self._values, self._hertz, strict=True):
            line, part = self._line(hertz), np.zeros_like(values)
            for each in learnt:
                if each.hertz == hertz:
                    part += line.part(values - part, each)
            values[:] = part / (1 + line.is_doubled)
        for segment, run in zip(self._segments, self._runs, strict=True):
            for piece in pieces(run, self._values.shape[1], self._step):
                first, last = piece.start - _REACH, piece.stop + _REACH
                values = self._values[..., first:last].transpose(1, 2, 0)
                values = np.ascontiguousarray(values * (2 * self._turn(first, last)))
                start = segment.start + self._step * (piece.start - run.start)
                block = self._bank.spread(values.view(np.float32))
                yield start, block[:, : segment.stop - start]


def line_part(
    read: Reader,
    n_rows: int,
    segments: Segments,
    good: Array,
    sfreq: float,
    frequencies: Sequence[float],
) -> Iterator[tuple[int, Array]]:
    """Learn the mains, and yield its blocks, each with its first sample."""
    shifted = ShiftedLines(read, n_rows, segments, sfreq, frequencies)
    return shifted.parts(shifted.learn(good))


class _Line:
    """One line, in a signal that has been shifted to put it at zero frequency."""

    def __init__(
        self, runs: Segments, rate: float, hertz: float, nyquist: float
    ) -> None:
        self.runs, self.rate, self.hertz = runs, rate, hertz
        self.widest = _WIDEST_AMONG_RHYTHMS_HZ if hertz < 30 else _WIDEST_HZ
        # Beyond these lie the line's own mirror images. At Nyquist it merges with one,
        # so both are taken, at half the size.
        longest = max(run.stop - run.start for run in runs)
        self.is_doubled = nyquist - hertz < self._core(longest)
        self.limits = (
            max(1 - hertz, -_FLAT_HZ),
            _FLAT_HZ if self.is_doubled else min(nyquist - hertz, _FLAT_HZ),
        )

    def _core(self, length: int) -> float:
        """Return how far the line itself reaches in the spectrum of so many samples."""
        seconds = min(length / self.rate, _FRAME_SECONDS)
        return max(_WANDER * self.hertz, 2 / seconds)

    def _in_band(self, offsets: Array) -> Array:
        return (offsets >= self.limits[0]) & (offsets <= self.limits[1])

    def learn(self, values: Array, frames: Frames) -> LineFilter:
        """Find the signals of ``(n_rows, n_samples)`` in which the line stands out."""
        offsets = fft.fftfreq(frames.length, 1 / self.rate)
        around = frames.starts[:, None] + np.arange(frames.length)
        spectra = fft.fft(values[:, around] * frames.window.astype(np.float32))
        filters, patterns = self._concentrate(spectra, offsets)
        powers = np.mean(abs(np.tensordot(filters, spectra, 1)) ** 2, axis=1)
        found = np.reshape([self._extent(p, offsets, frames) for p in powers], (-1, 2))
        kept = found[:, 0] > 0
        widths, floors = found[kept].T
        return LineFilter(
            self.hertz, filters[kept], patterns[:, kept], widths, floors / self.rate
        )

    def part(self, values: Array, learnt: LineFilter) -> Array:
        """Return what those signals have above their background, on the rows."""
        signals = learnt.filters @ values
        excess = np.zeros_like(signals)
        for run in self.runs if len(signals) else ():
            excess[:, run.start - _REACH : run.stop + _REACH] = self._excess(
                signals[:, run],
                learnt.widths[:, None],
                learnt.floors[:, None] * self.rate,
            )
        return learnt.patterns @ excess

    def _concentrate(self, spectra: Array, offsets: Array) -> tuple[Array, Array]:
        """Return filters and patterns that decorrelate both the line and its flanks.

        The patterns lie in the span of the data, so a reference or projector holds.
        """
        band, central = self._in_band(offsets), abs(offsets) <= self._core(len(offsets))
        scale = safe_divide(
            1, np.sqrt(np.median(np.mean(abs(spectra) ** 2, axis=1)[:, band], axis=1))
        )

        def covariance(bins: Array) -> Array:
            values = scale[:, None] * spectra[:, :, bins].reshape(len(spectra), -1)
            return values @ values.conj().T / max(1, values.shape[1])

        inner, flanks = covariance(band & central), covariance(band & ~central)
        # With many channels and few frames, chance alone makes some directions stand out.
        own, beside = (
            len(inner) / max(1, spectra.shape[1] * np.sum(band & each))
            for each in (central, ~central)
        )
        flanks += (1e-3 + min(beside, 1) ** 2) * np.eye(len(flanks))
        strengths, vectors = linalg.eigh(inner, flanks)
        vectors = vectors[:, strengths > max(1, (1 + np.sqrt(own)) ** 2 / 2)]
        filters, patterns = (
            vectors.conj().T * scale,
            flanks @ vectors * safe_divide(1, scale)[:, None],
        )
        return filters.astype(np.complex64), patterns.astype(np.complex64)

    def _extent(
        self, power: Array, offsets: Array, frames: Frames
    ) -> tuple[float, float]:
        """Return the half-width of a signal's line, or 0, and the background's power."""
        peak = power[abs(offsets) <= max(0.3, frames.resolution)].max()
        widths = max(0.25, 2 * frames.resolution) * 2.0 ** np.arange(5)
        levels = [
            level for each in widths if (level := self._level(power, offsets, each))
        ]
        if not levels:
            return 0, 0
        # The skirts end where the spectrum comes near the lowest level further out.
        for index, width in enumerate(widths[: len(levels)]):
            if levels[index] < 1.5 * min(levels[index:]) or 2 * width > self.widest:
                break
        floor = levels[index]
        stands_out = peak > (1 + 2 / np.sqrt(len(frames.starts))) ** 2 * floor
        return width * stands_out, floor

    def _level(self, power: Array, offsets: Array, near: float) -> float:
        away = self._in_band(offsets) & (abs(offsets) > near)
        away &= abs(offsets) <= 2 * near
        sides = [power[away & (sign * offsets > 0)] for sign in (-1, 1)]
        means = [side.mean() for side in sides if len(side)]
        return float(np.sqrt(means[0] * means[-1])) if means else 0.0

    def _excess(self, signals: Array, width: Array, floor: Array) -> Array:
        length = signals.shape[1]
        core = self._core(length)
        width = np.maximum(width, min(core, 2 * self.rate / length))
        margin = max(_REACH, min(length // 2, round(2 * self.rate)))
        # An abrupt end would spread the line over the spectrum, out of the clip's reach.
        fade = np.cos(np.linspace(0, np.pi / 2, margin + 2)[1:-1]) ** 2
        head, tail = (
            each.mean(1, keepdims=True) for each in (signals[:, :4], signals[:, -4:])
        )
        size = fft.next_fast_len(length + 2 * margin)
        spectrum = fft.fft(np.hstack([head * fade[::-1], signals, tail * fade]), size)
        offsets = fft.fftfreq(size, 1 / self.rate)
        power = ndimage.uniform_filter1d(abs(spectrum) ** 2, 3, mode="wrap") / (
            length + margin / 2
        )
        # The background itself reaches twice its mean, and clipping that digs a hole.
        height = np.maximum(power / floor, 1)
        removed = 1 - np.sqrt(1 - (1 - 1 / height) * (height - 1.5).clip(0, 1))
        # A wavering line spreads to both sides alike. What stands on one side alone,
        # such as the harmonic of a flicker response, is not the mains.
        broad = ndimage.uniform_filter1d(
            power, max(5, round(0.2 * size / self.rate)) | 1, mode="wrap"
        )
        mirrored = np.roll(broad[:, ::-1], 1, axis=1)
        removed *= np.where(
            abs(offsets) > core, safe_divide(3 * mirrored, broad).clip(0, 1) ** 2, 1
        )
        removed *= ((1.25 * width - abs(offsets)) / (0.25 * width)).clip(0, 1)
        part = fft.ifft(spectrum * removed * self._in_band(offsets))
        return part[:, margin - _REACH : margin + length + _REACH]
