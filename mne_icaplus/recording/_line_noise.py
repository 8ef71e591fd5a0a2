"""Find the spectral peaks of line noise, and estimate its time course."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from scipy import fft, linalg, ndimage

from .._base import Array, check_range
from ._resampling import FilterBank, Reader, cache_blocks, low_pass_kernel, read_padded
from ._signals import Frames, Segments, safe_divide

LineFreq: TypeAlias = float | str | Sequence[float] | None

EDGE_SECONDS = 0.4  # of data, from which a line is extrapolated past a segment's end
_BRAIN_RHYTHMS_HZ = 30  # below this, a peak may be a brain rhythm
_FRAME_SECONDS = 4.0
_HALF_LENGTH = 5  # of the demodulation's low-pass filter, in baseband samples
_PASSBAND_HZ = 8.0  # of that filter, to each side of a line


@dataclass(frozen=True)
class Line:
    """One spectral peak of line noise: the fundamental, a harmonic or an alias."""

    frequency: float
    nominal: float
    harmonic: int
    is_alias: bool
    peak: float  # its power over the background


@dataclass(frozen=True)
class LineNoise:
    """The nominal frequencies that were tested, and the lines that were found."""

    tested: tuple[float, ...] = ()
    lines: tuple[Line, ...] = ()

    @property
    def found(self) -> list[float]:
        """The nominal frequencies that show a line, the strongest first."""
        shown = dict.fromkeys(line.nominal for line in self.lines)
        return sorted(
            shown, key=lambda f: -_strength([n for n in self.lines if n.nominal == f])
        )


def check_line_freq(line_freq: Any) -> None:
    """Accept "auto", None for no line noise, a frequency, or several."""
    if line_freq is None or (isinstance(line_freq, str) and line_freq == "auto"):
        return
    is_list = isinstance(line_freq, (list, tuple)) or np.ndim(line_freq) == 1
    for each in line_freq if is_list else [line_freq]:
        check_range('line_freq, unless "auto" or None,', each, 10)


def find_line_noise(
    frames: Frames, spectra: Array, line_freq: LineFreq, stated: float | None
) -> LineNoise:
    """Find the lines in ``(n_channels, n_frequencies)`` spectra. ``stated`` is a hint."""
    if line_freq is None:
        return LineNoise()
    if not isinstance(line_freq, str):
        given = tuple(dict.fromkeys(float(each) for each in np.ravel(line_freq)))
        lines: list[Line] = []
        for nominal in sorted(given, reverse=True):
            new = _find_lines(frames, spectra, nominal)
            lines += [
                n for n in new if all(abs(n.frequency - o.frequency) > 1 for o in lines)
            ]
        return LineNoise(given, tuple(lines))
    candidates = dict.fromkeys([*([float(stated)] if stated else []), 60.0, 50.0])
    found = {each: _find_lines(frames, spectra, each) for each in candidates}
    for nominal in candidates:
        if _is_ssvep_harmonic(frames, spectra, nominal):
            found[nominal] = []
    best = max(found, key=lambda f: _strength(found[f]))
    # A stated frequency is line noise too, unless the two merely share a harmonic.
    if stated and stated != best and any(n.harmonic == 1 for n in found[stated]):
        return find_line_noise(frames, spectra, [best, stated], None)
    return LineNoise((best,), tuple(found[best]))


def _strength(lines: list[Line]) -> float:
    """Rank a nominal frequency. Harmonics count less, as two can share one."""
    return sum(line.peak / line.harmonic**2 for line in lines if not line.is_alias)


def _is_ssvep_harmonic(frames: Frames, spectra: Array, at: float) -> bool:
    """Return whether the lower harmonics of some ``at / n`` are larger, as in an SSVEP."""

    def level(hertz: float) -> tuple[Array, Array]:
        width = max(0.1, 0.6 * frames.resolution)
        near = spectra[:, frames.between(hertz - width, hertz + width)]
        return near.max(1, initial=0), background_power(frames, spectra, hertz, 0.75, 2)

    if at >= frames.frequencies[-1]:
        return False
    excess = np.subtract(*level(at))
    row = excess.argmax()
    for order in range(2, 9):
        below = [level(at * k / order) for k in {order - 1, max(1, order - 2)}]
        if all(
            p[row] > _significant_peak(frames) * f[row] + excess[row] for p, f in below
        ):
            return True
    return False


def background_power(
    frames: Frames, power: Array, at: float, near: float, far: float
) -> Array:
    """Return the background power of ``(..., n_frequencies)`` spectra around ``at``.

    It is the geometric mean of the medians from ``near`` to ``far`` Hz on each side.
    """
    near = max(near, 2.5 * frames.resolution)
    far = max(far, near + 2 * frames.resolution)
    sides = (
        frames.between(max(at - far, 1), at - near),
        frames.between(at + near, at + far),
    )
    levels = [np.median(power[..., side], axis=-1) for side in sides if side.any()]
    if not levels:
        return power.max(axis=-1)
    return np.sqrt(levels[0] * levels[-1])


def _significant_peak(frames: Frames) -> float:
    """Return a ratio to the background that chance does not reach."""
    return max(2.0, (1 + 3.5 / np.sqrt(len(frames.starts))) ** 2)


def _find_lines(frames: Frames, spectra: Array, nominal: float) -> list[Line]:
    """Return the harmonics of one nominal frequency that are peaks on any channel."""
    sfreq = frames.resolution * frames.length
    nyquist, lines = sfreq / 2, list[Line]()
    if nominal >= nyquist:
        return lines
    # Power grids and amplifier clocks stay within 0.4% of the nominal frequency.
    fundamental, tolerance = nominal, 0.004 * nominal
    # Up to the fifth, harmonics are also sought where they alias.
    for harmonic in range(1, max(5, int(nyquist / nominal)) + 1):
        true = harmonic * fundamental
        at = abs(true - sfreq * round(true / sfreq))
        is_alias = true > nyquist + tolerance
        is_taken = any(abs(at - each.frequency) < 2 for each in lines)
        has_fundamental = bool(lines) and lines[0].harmonic == 1
        if is_taken or at < 3 or (is_alias and not has_fundamental):
            continue
        width = max(tolerance, 0.6 * frames.resolution)
        window = frames.between(at - width, at + width)
        if not window.any():
            continue
        floor = background_power(frames, spectra, at, 1, 3)
        limit = _significant_peak(frames)
        # Among the brain's rhythms, a harmonic must be much narrower and higher.
        if at < _BRAIN_RHYTHMS_HZ and harmonic > 1:
            if frames.resolution > 0.3:
                continue
            floor, limit = background_power(frames, spectra, at, 0.5, 0.75), 5 * limit
        else:  # a residual inside a notch filter is not a peak
            floor = np.maximum(floor, background_power(frames, spectra, at, 4, 8))
        # A gamma rhythm's peak is broad, and a line is narrow.
        floor = np.maximum(floor, 0.8 * background_power(frames, spectra, at, 0.5, 1))
        heights = safe_divide(spectra[:, window], floor[:, None])
        # A filter's stop band can show peaks of negligible power.
        broadband = spectra[:, frames.between(1, 45)].sum(1)
        heights *= spectra[:, window] > 1e-4 * broadband[:, None]
        if heights.max() >= limit * (1 if harmonic == 1 else 1.5):
            row, column = np.unravel_index(heights.argmax(), heights.shape)
            at = _interpolate_peak(
                frames, spectra[row], int(np.flatnonzero(window)[column])
            )
            fundamental = at if harmonic == 1 else fundamental
            lines.append(Line(at, nominal, harmonic, is_alias, float(heights.max())))
    return lines


def _interpolate_peak(frames: Frames, power: Array, index: int) -> float:
    """Interpolate between bins, exactly for a steady tone under a Hann window."""
    if not 0 < index < len(power) - 1:
        return float(frames.frequencies[index])
    left, centre, right = np.sqrt(power[index - 1 : index + 2])
    shift = 2 * (right - left) / (left + 2 * centre + right)
    return float(frames.frequencies[index] + shift * frames.resolution)


@dataclass(frozen=True, eq=False)
class LineFilter:
    """The spatial filters for one line, and the spectra of their sources."""

    hertz: float
    filters: Array  # (n_sources, n_channels), complex
    patterns: Array  # (n_channels, n_sources)
    widths: Array  # the line's half-width in each source, in Hz
    floors: Array  # each source's background power per Hz


class LineNoiseEstimator:
    """Estimate line noise as the excess of each line over the background spectrum.

    Subtracting it leaves no notch. The band around each line is demodulated to 0 Hz and
    decimated to about 32 Hz. There, spatial filters concentrate the line into few sources,
    whose spectra are clipped to the background at the finest possible resolution.
    """

    def __init__(
        self,
        read: Reader,
        n_rows: int,
        segments: Segments,
        sfreq: float,
        frequencies: Sequence[float],
    ) -> None:
        self._segments, self._sfreq, self._hertz = segments, sfreq, list(frequencies)
        self._step = step = max(1, int(sfreq / 32))
        self._cycles = cycles = np.array(frequencies) / sfreq
        lags = np.arange(-_HALF_LENGTH * step, _HALF_LENGTH * step + 1)
        component_shares = np.exp(-2j * np.pi * np.outer(cycles, lags))
        kernels = low_pass_kernel(step, _HALF_LENGTH, 1) * component_shares
        kernels = np.stack([kernels.real, kernels.imag], 1).reshape(-1, len(lags))
        self._bank = FilterBank(kernels, step)
        # Each segment has its own run of baseband samples, padded at both ends.
        counts = [-(-(each.stop - each.start) // step) for each in segments]
        ends = np.cumsum([count + 2 * _HALF_LENGTH for count in counts]).tolist()
        self._runs = [
            slice(end - n - _HALF_LENGTH, end - _HALF_LENGTH)
            for end, n in zip(ends, counts, strict=True)
        ]
        self._values = np.zeros((len(cycles), n_rows, ends[-1]), np.complex64)
        for segment, run in zip(segments, self._runs, strict=True):
            for piece in cache_blocks(run, n_rows, step):
                first, last = (
                    segment.start + step * (at - run.start)
                    for at in (piece.start, piece.stop - 1)
                )
                wanted = slice(first + lags[0], last + lags[-1] + 1)
                block = read_padded(
                    read, wanted, segment, cycles.tolist(), round(EDGE_SECONDS * sfreq)
                )
                block = (block - block.mean(axis=1, keepdims=True)).astype(np.float32)
                values = np.ascontiguousarray(self._bank.decimate(block))
                carrier = self._carrier(piece.start, piece.stop)
                values = values.view(np.complex64) * carrier.conj()
                self._values[..., piece] = values.transpose(2, 0, 1)

    def _carrier(self, first: int, last: int) -> Array:
        phases = self._step * np.outer(np.arange(first, last), self._cycles)
        return np.exp(2j * np.pi * phases).astype(np.complex64)

    def _line(self, hertz: float) -> _BasebandLine:
        return _BasebandLine(
            self._runs, self._sfreq / self._step, hertz, self._sfreq / 2
        )

    def fit(self, good: Array) -> tuple[LineFilter, ...]:
        """Fit two filters to each line, from the good samples."""
        is_good = np.zeros(self._values.shape[2], bool)
        for segment, run in zip(self._segments, self._runs, strict=True):
            is_good[run] = good[segment][:: self._step]
        edges = np.flatnonzero(np.diff(is_good, prepend=False, append=False))
        good_runs = [slice(*each) for each in edges.reshape(-1, 2).tolist()]
        rate = self._sfreq / self._step
        fitted: list[LineFilter] = []
        frames = Frames(good_runs or self._runs, rate, _FRAME_SECONDS, 150)
        for values, hertz in zip(self._values, self._hertz, strict=True):
            line = self._line(hertz)
            first = line.fit(values, frames)
            # What the first pass leaves in each source can add up in phase on a channel.
            fitted += [first, line.fit(values - line.predict(values, first), frames)]
        return tuple(fitted)

    def predict(self, fitted: Sequence[LineFilter]) -> Iterator[tuple[int, Array]]:
        """Yield ``(start, block)`` of the line noise. This consumes the object."""
        for values, hertz in zip(self._values, self._hertz, strict=True):
            line, part = self._line(hertz), np.zeros_like(values)
            for each in fitted:
                if each.hertz == hertz:
                    part += line.predict(values - part, each)
            values[:] = part / (1 + line.is_doubled)
        for segment, run in zip(self._segments, self._runs, strict=True):
            for piece in cache_blocks(run, self._values.shape[1], self._step):
                first, last = piece.start - _HALF_LENGTH, piece.stop + _HALF_LENGTH
                values = self._values[..., first:last].transpose(1, 2, 0)
                values = np.ascontiguousarray(values * (2 * self._carrier(first, last)))
                start = segment.start + self._step * (piece.start - run.start)
                block = self._bank.upsample(values.view(np.float32))
                yield start, block[:, : segment.stop - start]


def estimate_line_noise(
    read: Reader,
    n_rows: int,
    segments: Segments,
    good: Array,
    sfreq: float,
    frequencies: Sequence[float],
) -> Iterator[tuple[int, Array]]:
    """Fit the line noise, and yield ``(start, block)`` of its time course."""
    shifted = LineNoiseEstimator(read, n_rows, segments, sfreq, frequencies)
    return shifted.predict(shifted.fit(good))


class _BasebandLine:
    """One line, in complex signals that are demodulated to put it at 0 Hz."""

    def __init__(
        self, runs: Segments, rate: float, hertz: float, nyquist: float
    ) -> None:
        self.runs, self.rate, self.hertz = runs, rate, hertz
        self.max_width = 0.5 if hertz < _BRAIN_RHYTHMS_HZ else 4.0  # in Hz
        # Beyond the limits lie the line's mirror images. At Nyquist it merges with one, so
        # both are estimated, at half the amplitude.
        longest = max(run.stop - run.start for run in runs)
        self.is_doubled = nyquist - hertz < self._main_lobe(longest)
        self.limits = (
            max(1 - hertz, -_PASSBAND_HZ),
            _PASSBAND_HZ if self.is_doubled else min(nyquist - hertz, _PASSBAND_HZ),
        )

    def _main_lobe(self, length: int) -> float:
        """Return the line's half-width in Hz, from the grid's drift or the resolution."""
        seconds = min(length / self.rate, _FRAME_SECONDS)
        return max(0.005 * self.hertz, 2 / seconds)

    def _in_band(self, offsets: Array) -> Array:
        return (offsets >= self.limits[0]) & (offsets <= self.limits[1])

    def fit(self, values: Array, frames: Frames) -> LineFilter:
        """Find the sources in ``(n_rows, n_samples)`` that have a significant peak."""
        offsets = fft.fftfreq(frames.length, 1 / self.rate)
        around = frames.starts[:, None] + np.arange(frames.length)
        spectra = fft.fft(values[:, around] * frames.window.astype(np.float32))
        filters, patterns = self._spatial_filters(spectra, offsets)
        powers = np.mean(abs(np.tensordot(filters, spectra, 1)) ** 2, axis=1)
        found = np.reshape(
            [self._width_and_floor(p, offsets, frames) for p in powers], (-1, 2)
        )
        kept = found[:, 0] > 0
        widths, floors = found[kept].T
        return LineFilter(
            self.hertz, filters[kept], patterns[:, kept], widths, floors / self.rate
        )

    def predict(self, values: Array, fitted: LineFilter) -> Array:
        """Return the line noise in ``(n_rows, n_samples)``, with the same shape."""
        sources = fitted.filters @ values
        excess = np.zeros_like(sources)
        widths, floors = fitted.widths[:, None], fitted.floors[:, None] * self.rate
        for run in self.runs if len(sources) else ():
            padded = slice(run.start - _HALF_LENGTH, run.stop + _HALF_LENGTH)
            excess[:, padded] = self._excess(sources[:, run], widths, floors)
        return fitted.patterns @ excess

    def _spatial_filters(self, spectra: Array, offsets: Array) -> tuple[Array, Array]:
        """Return filters and patterns from ``C_peak w = λ C_flanks w``.

        The patterns lie in the span of the data, so a reference or projector still holds.
        """
        band = self._in_band(offsets)
        central = abs(offsets) <= self._main_lobe(len(offsets))
        power = np.mean(abs(spectra) ** 2, axis=1)
        scale = safe_divide(1, np.sqrt(np.median(power[:, band], axis=1)))

        def covariance(bins: Array) -> Array:
            values = scale[:, None] * spectra[:, :, bins].reshape(len(spectra), -1)
            return values @ values.conj().T / max(1, values.shape[1])

        inner, flanks = covariance(band & central), covariance(band & ~central)
        # With many channels and few frames, some eigenvalues are large by chance
        # (Marchenko-Pastur), so the diagonal loading and the threshold grow.
        peak_ratio, flank_ratio = (
            len(inner) / max(1, spectra.shape[1] * np.sum(band & each))
            for each in (central, ~central)
        )
        flanks += (1e-3 + min(flank_ratio, 1) ** 2) * np.eye(len(flanks))
        eigenvalues, vectors = linalg.eigh(inner, flanks)
        vectors = vectors[:, eigenvalues > max(1, (1 + np.sqrt(peak_ratio)) ** 2 / 2)]
        filters = vectors.conj().T * scale
        patterns = flanks @ vectors * safe_divide(1, scale)[:, None]
        return filters.astype(np.complex64), patterns.astype(np.complex64)

    def _width_and_floor(
        self, power: Array, offsets: Array, frames: Frames
    ) -> tuple[float, float]:
        """Return the half-width of a source's peak, or 0, and the background's power."""
        peak = power[abs(offsets) <= max(0.3, frames.resolution)].max()
        widths = max(0.25, 2 * frames.resolution) * 2.0 ** np.arange(5)
        levels = [
            level
            for each in widths
            if (level := self._flank_power(power, offsets, each))
        ]
        if not levels:
            return 0, 0
        # The line ends where the spectrum comes near the lowest level further out.
        for index, width in enumerate(widths[: len(levels)]):
            if levels[index] < 1.5 * min(levels[index:]) or 2 * width > self.max_width:
                break
        floor = levels[index]
        is_significant = peak > (1 + 2 / np.sqrt(len(frames.starts))) ** 2 * floor
        return width * is_significant, floor

    def _flank_power(self, power: Array, offsets: Array, near: float) -> float:
        """Return the power from ``near`` to ``2 * near`` Hz on both sides, or 0."""
        away = self._in_band(offsets) & (abs(offsets) > near)
        away &= abs(offsets) <= 2 * near
        sides = [power[away & (sign * offsets > 0)] for sign in (-1, 1)]
        means = [side.mean() for side in sides if len(side)]
        return float(np.sqrt(means[0] * means[-1])) if means else 0.0

    def _excess(self, sources: Array, width: Array, floor: Array) -> Array:
        """Return the time courses of what exceeds ``floor`` within ``width`` Hz."""
        length = sources.shape[1]
        main_lobe = self._main_lobe(length)
        width = np.maximum(width, min(main_lobe, 2 * self.rate / length))
        margin = max(_HALF_LENGTH, min(length // 2, round(2 * self.rate)))
        # Taper, as an abrupt end would leak the line outside the clipped band.
        taper = np.cos(np.linspace(0, np.pi / 2, margin + 2)[1:-1]) ** 2
        head, tail = (
            each.mean(1, keepdims=True) for each in (sources[:, :4], sources[:, -4:])
        )
        size = fft.next_fast_len(length + 2 * margin)
        spectrum = fft.fft(np.hstack([head * taper[::-1], sources, tail * taper]), size)
        offsets = fft.fftfreq(size, 1 / self.rate)
        power = ndimage.uniform_filter1d(abs(spectrum) ** 2, 3, mode="wrap")
        power /= length + margin / 2
        # The background itself reaches twice its mean, and clipping that makes a notch.
        height = np.maximum(power / floor, 1)
        removed = 1 - np.sqrt(1 - (1 - 1 / height) * (height - 1.5).clip(0, 1))
        # A modulated line has symmetric sidebands. A peak on one side only, such as a
        # harmonic of an SSVEP, is not line noise.
        n_bins = max(5, round(0.2 * size / self.rate)) | 1
        broad = ndimage.uniform_filter1d(power, n_bins, mode="wrap")
        symmetry = safe_divide(3 * np.roll(broad[:, ::-1], 1, axis=1), broad).clip(0, 1)
        removed *= np.where(abs(offsets) > main_lobe, symmetry**2, 1)
        removed *= ((1.25 * width - abs(offsets)) / (0.25 * width)).clip(0, 1)
        part = fft.ifft(spectrum * removed * self._in_band(offsets))
        return part[:, margin - _HALF_LENGTH : margin + length + _HALF_LENGTH]
