"""Compare the output with the input, for residual artifacts and increased amplitude."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import ndimage

from .._base import Array
from ..plugin import RawOrEpochs, Samples
from ..recording import Recording, band_pass, safe_divide, windows_around
from ._detection import Detection
from ._model import OutputBuffer, Reader
from ._sources import ICASources

_UNITS = {"mag": (1e15, "fT"), "grad": (1e13, "fT/cm")}


class Doubt(NamedTuple):
    """Something that the user should look at. It is only a note unless it ``matters``."""

    topic: str
    sentence: str
    size: float  # the amplitude in question, in units of the background
    matters: bool = True


class EventAverage(NamedTuple):
    """The residual of an artifact in the average over its events."""

    left: float  # the amplitude after the cleaning, divided by that before
    peak: float  # after the cleaning, in units of the background
    peak_text: str  # that peak with its unit, as in "12 µV"
    n_events: int


@dataclass(frozen=True, eq=False)
class BeforeAfter:
    """A recording before and after its cleaning, and the settings of that cleaning."""

    ica_sources: ICASources
    after: Recording
    members: Mapping[str, list[int]]  # the components of each class that was removed
    classes: Sequence[str]
    mode: str

    @cached_property
    def channels(self) -> Array:
        """The output from 1 to 40 Hz, to compare with ``ica_sources.channels``."""
        return self.after.filtered(self.after.without_line_noise, 1, 40)

    def event_average(
        self, detection: Detection, seconds: float, low: float | None
    ) -> EventAverage:
        """Average the input and the output over up to 400 events of a detection.

        The window reaches ``seconds`` to each side, and is high-passed at ``low`` Hz. The
        power is the product of the even and the odd events' averages, which noise does
        not bias.
        """
        recording, background = self.after, self.ica_sources.background
        is_clear = abs(detection.weights) >= abs(detection.weights).max() / 3
        if (n_events := int(is_clear.sum())) < 2:
            return EventAverage(0.0, 0.0, "", n_events)
        used = np.flatnonzero(is_clear)[:: n_events // 400 + 1]
        last, sfreq = len(recording.good) - 1, recording.sfreq
        samples = detection.events[used].round().astype(int).clip(0, last)
        signs, half = np.sign(detection.weights[used, None]), round(seconds * sfreq)
        indices = windows_around(samples, recording.good_segments, half, half)[0]
        window, amplitudes = [slice(0, 2 * half + 1)], []
        for data in (self.ica_sources.channels, self.channels):
            epochs = data[:, indices] * signs
            even, odd = (
                band_pass(epochs[:, k::2].mean(axis=1), window, sfreq, low, None)
                for k in (0, 1)
            )
            amplitudes.append(np.sqrt(max(np.sum(even * odd), 0)))
        (before, after), mean = amplitudes, (even + odd) / 2
        peaks = safe_divide(abs(mean).max(axis=1), background)
        peaks *= safe_divide(after, float(np.linalg.norm(mean)))
        row = peaks.argmax()
        scale, unit = _UNITS.get(recording.types[row], (1e6, "µV"))
        peak = peaks[row] * background[row] * recording.units[row] * scale
        left = float(safe_divide(after, before))
        return EventAverage(
            left, peaks[row], f"{float(f'{peak:.3g}'):g} {unit}", n_events
        )

    def remedy(self, name: str, otherwise: str) -> str:
        """Say which option would remove the rest of a class, or return ``otherwise``."""
        if name not in self.classes and name not in self.members:
            return f'add "{name}" to the classes option to remove it'
        if self.mode == "targeted" or name not in self.members:
            return otherwise
        return 'set the mode option to "targeted", which also removes it from other components'


_BINS_PER_SECOND = 8
# This keeps the gain under 1.5 even for a second that starts in the middle of a bin.
_MAX_GAIN = 1.4


class AmplitudeCheck:
    """Compares the amplitude of every second before and after the removal.

    Create it before the removal. For each channel type it measures the RMS, the
    standard deviation and the largest peak-to-peak amplitude. A fixed matrix may change
    the offsets, so the RMS is only compared if ``include_dc``.
    """

    def __init__(self, buffer: OutputBuffer, include_dc: bool) -> None:
        self._fitted = _SlidingAmplitude(buffer.samples, include_dc)
        self._excluded = (
            _SlidingAmplitude(buffer.excluded_samples, include_dc)
            if len(buffer.excluded_samples.picks)
            else None
        )

    def is_amplified(self) -> bool:
        """Tell whether the amplitude of any second has increased."""
        return bool(self._fitted.amplified().any())

    def amplified_spans(self) -> list[slice]:
        """Return the samples at which the RMS or the standard deviation has increased."""
        return self._fitted.spans(self._fitted.amplified(rms_only=True))

    def restore_amplified(self, source: RawOrEpochs) -> list[slice]:
        """Restore the input wherever the amplitude has increased, and return those samples."""
        restored = self._fitted.restore_amplified(
            source, np.zeros(self._fitted.shape, bool)
        )
        if self._excluded is not None:
            self._excluded.restore_amplified(source, restored)
        return self._fitted.spans(restored)


def amplification_check(
    samples: Samples, read: Reader
) -> Callable[[Reader], list[slice]]:
    """Return a function that finds where other data have a larger amplitude than these."""
    amplitude = _SlidingAmplitude(samples, False, read)
    return lambda other: amplitude.spans(amplitude.amplified(other, rms_only=True))


class _SlidingAmplitude:
    """The amplitude in windows of one second, one of which starts at each bin."""

    def __init__(
        self, samples: Samples, include_dc: bool, read: Reader | None = None
    ) -> None:
        self._samples, output = samples, samples.inst
        self._types = np.array(output.get_channel_types(samples.picks))
        self._first_measure = int(not include_dc)
        length = len(output.times) if samples.is_epochs else samples.n_samples
        own = np.arange(0, length, max(1, round(samples.sfreq / _BINS_PER_SECOND)))
        starts = np.arange(0, samples.n_samples, length)[:, None] + own
        self._edges, self.shape = np.append(starts, samples.n_samples), starts.shape
        self._before = self._amplitudes(read or samples.read)

    def _amplitudes(self, read: Reader) -> Array:
        """Return ``(n_measures, n_epochs, n_bins)``, for the second that each bin starts."""
        samples, edges = self._samples, self._edges
        bins = np.empty((4, len(samples.picks), len(edges) - 1))
        count = max(1, samples.block_length // edges[1])
        with np.errstate(invalid="ignore", over="ignore"):
            for first in range(0, len(edges) - 1, count):
                own = edges[first : first + count + 1]
                block, at = read(slice(own[0], own[-1])), own[:-1] - own[0]
                bins[..., first : first + count] = (
                    np.add.reduceat(block, at, axis=1),
                    np.add.reduceat(block * block, at, axis=1),
                    np.maximum.reduceat(block, at, axis=1),
                    np.maximum.reduceat(-block, at, axis=1),
                )
            bins = bins.reshape(4, -1, *self.shape)
            counts = _over_seconds(
                np.diff(edges).reshape(self.shape).astype(float), np.add
            )
            mean, square = _over_seconds(bins[:2], np.add) / counts
            high, low = _over_seconds(bins[2:], np.maximum)
            variance = (square - mean**2).clip(0) + 1e-12 * square  # for rounding
            return np.array(
                [
                    amplitude
                    for kind in sorted(set(self._types))
                    for rows in [self._types == kind]
                    for amplitude in (
                        np.sqrt(square[rows].mean(axis=0)),
                        np.sqrt(variance[rows].mean(axis=0)),
                        (high + low)[rows].max(axis=0),
                    )[self._first_measure :]
                ]
            )

    def amplified(self, read: Reader | None = None, rms_only: bool = False) -> Array:
        """Mark the bins of every second that has been amplified, or is no longer finite."""
        is_ok = self._amplitudes(read or self._samples.read) <= _MAX_GAIN * self._before
        if rms_only:
            is_ok[2 - self._first_measure :: 3 - self._first_measure] = True
        begins = np.max(~is_ok & np.isfinite(self._before), axis=0)
        return _over_seconds(begins[:, ::-1], np.maximum)[:, ::-1]

    def restore_amplified(self, source: RawOrEpochs, restored: Array) -> Array:
        """Restore the marked bins and all amplified ones, and return both together."""
        original = Samples(source, self._samples.picks)
        while True:
            # Crossfade over one bin to each side, so that no step is left.
            for span in self.spans(ndimage.maximum_filter1d(restored, 3)):
                for block in original.blocks(span):
                    self._crossfade(original, block, restored)
            grown = restored | self.amplified()
            if np.array_equal(grown, restored):
                return restored
            restored = grown

    def _crossfade(self, original: Samples, block: slice, restored: Array) -> None:
        times = np.arange(block.start, block.stop)
        bins = np.searchsorted(self._edges, times, "right") - 1
        along = (times - self._edges[bins] + 0.5) / np.diff(self._edges)[bins]
        padded = np.pad(restored, [(0, 0), (1, 1)])
        before, after = (each.ravel()[bins] for each in (padded[:, :-2], padded[:, 2:]))
        share = np.maximum(
            restored.ravel()[bins], np.maximum(before * (1 - along), after * along)
        )
        old, new = original.read(block), self._samples.read(block)
        with np.errstate(invalid="ignore"):
            self._samples.write(
                block.start, np.where(share < 1, new + share * (old - new), old)
            )

    def spans(self, bins: Array) -> list[slice]:
        """Convert a mask over the bins to spans of samples."""
        changes = np.flatnonzero(np.diff(bins.ravel(), prepend=False, append=False))
        return [slice(*pair) for pair in self._edges[changes].reshape(-1, 2).tolist()]


def _over_seconds(bins: Array, combine: np.ufunc) -> Array:
    """Reduce the last axis over the second that starts at each bin."""
    total = bins.copy()
    for lag in range(1, min(_BINS_PER_SECOND, bins.shape[-1])):
        combine(total[..., :-lag], bins[..., lag:], out=total[..., :-lag])
    # No whole second starts near the end, so the last whole one is repeated.
    last = max(0, bins.shape[-1] - _BINS_PER_SECOND)
    if total.dtype != bool:
        total[..., last:] = total[..., last : last + 1]
    return total


def _format_spans(spans: list[slice], sfreq: float) -> str:
    """Return words such as "from 47.5 to 48.5 s", which list up to five spans."""
    times = [f"from {s.start / sfreq:.1f} to {s.stop / sfreq:.1f} s" for s in spans[:5]]
    if len(spans) > 5:
        seconds = sum(each.stop - each.start for each in spans) / sfreq
        times.append(f"later ({len(spans)} segments, {seconds:.1f} s in all)")
    return " and ".join(filter(None, [", ".join(times[:-1]), *times[-1:]]))


def describe_restored(restored: list[slice], sfreq: float) -> str:
    """Say where the input was restored."""
    return (
        f"The data were not cleaned {_format_spans(restored, sfreq)}, because cleaning "
        "increased the amplitude. Look there for a bad channel or segment, and mark it "
        "as bad."
    )


def describe_amplified(spans: list[slice], sfreq: float) -> str:
    """Say where the matrix of the linear mode has amplified the data."""
    return (
        f"Cleaning increased the amplitude {_format_spans(spans, sfreq)}, and the linear "
        "mode cannot undo that. Look there for a bad channel or segment, and mark it as bad."
    )
