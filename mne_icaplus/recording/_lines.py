"""Find the mains in a spectrum: its frequency, its harmonics and their aliases."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from .._base import Array, check_range
from ._signals import Frames, safe_divide

LineFreq: TypeAlias = float | str | Sequence[float] | None

_STANDARD = (60.0, 50.0)
_DRIFT = 0.004  # grids and amplifier clocks stay this close to the nominal frequency
_ALIASED_HARMONICS = 5
_BRAIN_RHYTHMS_HZ = 30
_LEAST_PEAK = 2.0


@dataclass(frozen=True)
class Line:
    """One spectral line of the mains."""

    frequency: float
    nominal: float
    harmonic: int
    is_alias: bool
    peak: float  # times the power beside it


@dataclass(frozen=True)
class LineNoise:
    """The nominal frequencies that were looked at, and the lines that were found."""

    looked_at: tuple[float, ...] = ()
    lines: tuple[Line, ...] = ()

    @property
    def found(self) -> list[float]:
        """The nominal frequencies that show a line, the strongest first."""
        shown = dict.fromkeys(line.nominal for line in self.lines)
        return sorted(
            shown, key=lambda f: -_strength([n for n in self.lines if n.nominal == f])
        )


def check_line_freq(line_freq: Any) -> None:
    """Accept "auto", None for no mains, a frequency, or several."""
    if line_freq is None or (isinstance(line_freq, str) and line_freq == "auto"):
        return
    is_list = isinstance(line_freq, (list, tuple)) or np.ndim(line_freq) == 1
    for each in line_freq if is_list else [line_freq]:
        check_range('line_freq, unless "auto" or None,', each, 10)


def find_line_noise(
    frames: Frames, spectra: Array, line_freq: LineFreq, stated: float | None
) -> LineNoise:
    """Find the lines in the channels' spectra. What the file states is only a hint."""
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
    candidates = dict.fromkeys([*([float(stated)] if stated else []), *_STANDARD])
    found = {each: _find_lines(frames, spectra, each) for each in candidates}
    for nominal in candidates:
        if _is_overtone(frames, spectra, nominal):
            found[nominal] = []
    best = max(found, key=lambda f: _strength(found[f]))
    # A stated frequency is the mains too, unless the two merely share a harmonic.
    if stated and stated != best and any(n.harmonic == 1 for n in found[stated]):
        return find_line_noise(frames, spectra, [best, stated], None)
    return LineNoise((best,), tuple(found[best]))


def _strength(lines: list[Line]) -> float:
    """Rank a candidate; a harmonic can be another frequency's by coincidence."""
    return sum(line.peak / line.harmonic**2 for line in lines if not line.is_alias)


def _is_overtone(frames: Frames, spectra: Array, at: float) -> bool:
    """Tell the harmonic of a flicker response, which the harmonics below it outdo."""

    def level(hertz: float) -> tuple[Array, Array]:
        width = max(0.1, 0.6 * frames.resolution)
        peak = spectra[:, frames.between(hertz - width, hertz + width)].max(
            1, initial=0
        )
        return peak, floor_beside(frames, spectra, hertz, 0.75, 2)

    if at >= frames.frequencies[-1]:
        return False
    own = np.subtract(*level(at))
    row = own.argmax()
    for order in range(2, 9):
        below = [level(at * k / order) for k in {order - 1, max(1, order - 2)}]
        if all(
            p[row] > _significant_peak(frames) * f[row] + own[row] for p, f in below
        ):
            return True
    return False


def floor_beside(
    frames: Frames, power: Array, at: float, near: float, far: float
) -> Array:
    """Return the background of ``(..., n_frequencies)`` spectra around a frequency."""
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
    return max(_LEAST_PEAK, (1 + 3.5 / np.sqrt(len(frames.starts))) ** 2)


def _find_lines(frames: Frames, spectra: Array, nominal: float) -> list[Line]:
    """Return the lines of one mains frequency that stand out of any spectrum."""
    sfreq = frames.resolution * frames.length
    nyquist, lines = sfreq / 2, list[Line]()
    if nominal >= nyquist:
        return lines
    fundamental, tolerance = nominal, _DRIFT * nominal
    for harmonic in range(1, max(_ALIASED_HARMONICS, int(nyquist / nominal)) + 1):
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
        floor = floor_beside(frames, spectra, at, 1, 3)
        limit = _significant_peak(frames)
        # Among the brain's rhythms, a line that nobody named must be far sharper.
        if at < _BRAIN_RHYTHMS_HZ and harmonic > 1:
            if frames.resolution > 0.3:
                continue
            floor, limit = floor_beside(frames, spectra, at, 0.5, 0.75), 5 * limit
        else:  # what is left at the bottom of a notch filter is no peak
            floor = np.maximum(floor, floor_beside(frames, spectra, at, 4, 8))
        # A gamma rhythm is a hill, and a line is a needle.
        floor = np.maximum(floor, 0.8 * floor_beside(frames, spectra, at, 0.5, 1))
        heights = safe_divide(spectra[:, window], floor[:, None])
        # A filter's stop band can show peaks of no power at all.
        heights *= (
            spectra[:, window]
            > 1e-4 * spectra[:, frames.between(1, 45)].sum(1)[:, None]
        )
        if heights.max() >= limit * (1 if harmonic == 1 else 1.5):
            row, column = np.unravel_index(heights.argmax(), heights.shape)
            at = _refine(frames, spectra[row], int(np.flatnonzero(window)[column]))
            fundamental = at if harmonic == 1 else fundamental
            lines.append(Line(at, nominal, harmonic, is_alias, float(heights.max())))
    return lines


def _refine(frames: Frames, power: Array, index: int) -> float:
    """Interpolate between bins, exactly for a steady tone under a Hann window."""
    if not 0 < index < len(power) - 1:
        return float(frames.frequencies[index])
    left, centre, right = np.sqrt(power[index - 1 : index + 2])
    shift = 2 * (right - left) / (left + 2 * centre + right)
    return float(frames.frequencies[index] + shift * frames.resolution)
