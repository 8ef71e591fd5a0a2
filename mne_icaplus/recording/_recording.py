"""The preprocessed recording, which every later step reads."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from .._base import Array
from ..plugin import RawOrEpochs, Samples, Timeline
from ._annotations import event_samples
from ._channels import channel_kinds, null_vectors, zero_throughout
from ._geometry import Geometry, geometry_of
from ._line_noise import (
    EDGE_SECONDS,
    LineFreq,
    LineNoise,
    estimate_line_noise,
    find_line_noise,
)
from ._resampling import Resampler
from ._signals import Frames, Segments, band_pass, robust_scale
from ._statistics import (
    MAX_AMPLITUDE_RATIO,
    MIN_SAMPLES,
    ChannelStatistics,
    require_good_segment,
)

HIGH_PASS_HZ = 1.0


@dataclass(frozen=True, eq=False)
class SegmentInterpolation:
    """The replacement of one channel in one segment by ``weights @ data + offset``."""

    row: int
    span: slice
    weights: Array  # (n_channels,), and 0 for the channel itself
    knots: Array  # the samples between which the offset is linear
    offsets: Array
    topography: Array | None  # of the fault, if a reference or projector has spread it

    def apply(self, block: Array, start: int) -> None:
        """Interpolate in a ``(n_channels, n_times)`` block that begins at ``start``."""
        first = max(self.span.start, start)
        last = min(self.span.stop, start + block.shape[1])
        part = block[:, first - start : last - start]
        with np.errstate(invalid="ignore"):
            fault = part[self.row] - self.weights @ part
        fault -= np.interp(np.arange(first, last), self.knots, self.offsets)
        fault[~np.isfinite(fault)] = 0
        if self.topography is None:
            part[self.row] -= fault
        else:
            part -= np.outer(self.topography, fault)


class Interpolations:
    """The interpolations of single channels, and the gaps in all channels.

    The former are applied in order, so that a later one may use an earlier one. A gap is
    interpolated linearly in time, so that filters neither ring nor have an edge there.
    """

    def __init__(self) -> None:
        self.interpolations: list[SegmentInterpolation] = []
        self._bounds = np.empty((0, 2), int)
        self._gaps = np.empty((0, 4), int)  # start, stop, and the two samples to join

    def __len__(self) -> int:
        return len(self.interpolations)

    def add(self, new: SegmentInterpolation) -> None:
        """Append the interpolation of one channel."""
        self.interpolations.append(new)
        self._bounds = np.vstack([self._bounds, (new.span.start, new.span.stop)])

    def add_gaps(self, timeline: Timeline, left_out: Array) -> Array:
        """Add each left-out run that adjoins a good sample, and return a mask of them."""
        is_gap, gaps = np.zeros_like(left_out), []
        breaks = {0, len(left_out), *timeline.breaks.tolist()}
        for run in timeline.good_segments(left_out):
            sides = ((run.start, run.start - 1), (run.stop, run.stop))
            if ends := [
                i for edge, i in sides if edge not in breaks and timeline.good[i]
            ]:
                gaps.append((run.start, run.stop, ends[0], ends[-1]))
                is_gap[run] = True
        self._gaps = np.array(gaps, int).reshape(-1, 4)
        return is_gap

    def interpolated(self, samples: Samples, span: slice) -> Array:
        """Read a span with single channels interpolated, and the gaps as recorded."""
        block = samples.read(span)
        for index in _overlapping(self._bounds, span):
            self.interpolations[index].apply(block, span.start)
        return block

    def read(self, samples: Samples, span: slice) -> Array:
        """Read a span with both single channels and the gaps interpolated."""
        block = self.interpolated(samples, span)
        for start, stop, *ends in self._gaps[_overlapping(self._gaps, span)]:
            left, right = (self.interpolated(samples, slice(at, at + 1)) for at in ends)
            times = np.arange(max(start, span.start), min(stop, span.stop))
            shares = (times - start + 1) / (stop - start + 1)
            block[:, times - span.start] = left + (right - left) * shares
        return block

    def write(self, samples: Samples, timeline: Timeline) -> Array:
        """Interpolate single channels in place, and return a mask of the changed samples."""
        is_changed = np.zeros(samples.n_samples, bool)
        for each in self.interpolations:
            is_changed[each.span] = True
        for run in timeline.good_segments(is_changed):
            for block in samples.blocks(run):
                samples.write(block.start, self.interpolated(samples, block))
        return is_changed


def _overlapping(bounds: Array, span: slice) -> Array:
    return np.flatnonzero((bounds[:, 0] < span.stop) & (bounds[:, 1] > span.start))


def working_step(sfreq: float, n_samples: int, highest_hz: float = np.inf) -> int:
    """Return the decimation factor of the working copy.

    It leaves at least 200 Hz and 4000 samples. A recording that has nothing above
    ``highest_hz`` is decimated further, if enough samples remain to fit 256 channels.
    """
    step = min(int(sfreq / 200), n_samples // 4000)
    # The detectors use up to 40 Hz, and the resampler passes 0.35 of the new rate.
    needed_rate = max(highest_hz, 40) / 0.35
    return max(1, step, min(int(sfreq / needed_rate), n_samples // (2 * 256**2)))


@dataclass(frozen=True, eq=False)
class Recording:
    """The usable channels of a Raw or Epochs, and a decimated working copy of them.

    The copy is in float32, without offsets, and in units of the median channel's amplitude.
    Samples are counted at its rate, unless a name says "full". Epochs are concatenated.
    """

    samples: Samples  # at the full rate
    full_timeline: Timeline
    resampler: Resampler
    timeline: Timeline
    offsets: Array  # data = (samples - offsets) / units, for each channel
    units: Array
    statistics: ChannelStatistics  # of the unusable channels too
    unusable_channels: dict[str, list[str]]  # by the reason
    line_freq: LineFreq
    interpolations: Interpolations  # of the bad segments

    @property
    def picks(self) -> Array:
        """The indices of the usable channels in the Raw or Epochs."""
        return self.samples.picks

    @property
    def sfreq(self) -> float:
        """The working copy's sampling frequency."""
        return self.timeline.sfreq

    @property
    def good(self) -> Array:
        """A mask of the samples that are used for fitting and detection."""
        return self.timeline.good

    @cached_property
    def good_segments(self) -> list[slice]:
        """The continuous runs of good samples."""
        return self.timeline.good_segments()

    @cached_property
    def segments(self) -> list[slice]:
        """The continuous runs that are cleaned, which include annotated bad segments."""
        return [span for span in self.resampler.spans if span.stop > span.start]

    @cached_property
    def names(self) -> list[str]:
        """The names of the usable channels."""
        return [self.samples.inst.ch_names[index] for index in self.picks]

    @cached_property
    def types(self) -> Array:
        """The types of the usable channels."""
        return np.array(self.samples.inst.get_channel_types(self.picks))

    @cached_property
    def geometry(self) -> Geometry:
        """The positions of the usable channels."""
        return geometry_of(self.samples.inst.info, self.picks)

    @cached_property
    def events(self) -> Array:
        """The samples at which the experiment's events begin."""
        return event_samples(self.samples.inst) / self.resampler.step

    @cached_property
    def full_frames(self) -> Frames:
        """The windows for all spectra: up to 48 of 4 s, or more if they are shorter."""
        segments, sfreq = self.full_timeline.good_segments(), self.samples.sfreq
        seconds = Frames(segments, sfreq, 4.0).length / sfreq
        return Frames(segments, sfreq, 4.0, round(48 * 4 / max(seconds, 0.5)))

    @cached_property
    def full_spectra(self) -> Array:
        """The ``(n_channels, n_frequencies)`` power at ``full_frames.frequencies``."""
        return self.full_frames.power_of(self.read_full)

    @cached_property
    def line_noise(self) -> LineNoise:
        """The peaks of line noise in those spectra."""
        stated = self.samples.inst.info["line_freq"]
        return find_line_noise(
            self.full_frames, self.full_spectra, self.line_freq, stated
        )

    @cached_property
    def data(self) -> Array:
        """The working copy, ``(n_channels, n_samples)``; 0 outside the segments."""
        data = np.zeros((len(self.picks), len(self.good)), np.float32)
        cycles = [line.frequency / self.samples.sfreq for line in self.line_noise.lines]
        self.resampler.down(
            self.read_full, data, cycles, round(EDGE_SECONDS * self.samples.sfreq)
        )
        data.flags.writeable = False
        return data

    @cached_property
    def without_line_noise(self) -> Array:
        """The working copy with the line noise subtracted."""
        frequencies = [line.frequency for line in self.line_noise.lines]
        inside = [each for each in frequencies if each < self.sfreq / 2]
        if not inside:
            return self.data
        data = self.data.copy()
        for first, block in estimate_line_noise(
            lambda span: self.data[:, span],
            len(data),
            self.segments,
            self.good,
            self.sfreq,
            inside,
        ):
            data[:, first : first + block.shape[1]] -= block
        data.flags.writeable = False
        return data

    @cached_property
    def has_drift(self) -> bool:
        """Whether the data need a high-pass at 1 Hz, by the RMS of their 4 s means."""
        longest = max(each.stop - each.start for each in self.good_segments)
        length = min(round(4 * self.sfreq), longest)
        spans = [
            slice(at, at + length)
            for s in self.good_segments
            for at in range(s.start, s.stop - length + 1, length)
        ]
        means = np.array([self.data[:, span].mean(axis=1) for span in spans])
        levels = np.sqrt(np.mean((means + self.offsets / self.units) ** 2, axis=0))
        return bool(np.median(levels) > 0.15 * max(1, np.sqrt(4 * self.sfreq / length)))

    @cached_property
    def references(self) -> dict[str, Array]:
        """The ``(n, n_samples)`` signals of the usable "eog" and "ecg" channels."""
        inst = self.samples.inst
        kinds = np.where(
            np.isin(inst.ch_names, inst.info["bads"]), "", channel_kinds(inst.info)
        )
        return {
            kind: self._read_references(np.flatnonzero(kinds == kind))
            for kind in ("eog", "ecg")
        }

    def _read_references(self, picks: Array) -> Array:
        data = np.zeros((len(picks), len(self.good)))
        if len(picks):
            with np.errstate(invalid="ignore"):
                self.resampler.down(Samples(self.samples.inst, picks).read, data, (), 1)
        data = data[np.isfinite(data[:, self.good]).all(axis=1)]
        data[~np.isfinite(data)] = 0
        scale = robust_scale(np.diff(data[:, self.good]))
        data = data[scale > np.maximum(1e-12 * abs(data).max(axis=1), 1e-18)]
        return data - np.median(data[:, self.good], axis=1, keepdims=True)

    @cached_property
    def null_space(self) -> Array:
        """An orthonormal ``(n_channels, n)`` basis of the working copy's null space."""
        segments = self.full_timeline.good_segments()
        longest = max(segments, key=lambda each: each.stop - each.start)
        span = slice(longest.start, min(longest.stop, longest.start + 500))
        vectors = null_vectors(self.samples, self.statistics.references, span)
        vectors = self.units[:, None] * vectors
        vectors /= np.linalg.norm(vectors, axis=0)
        vectors = zero_throughout(
            vectors, self.read_full, self.samples.blocks(), self.full_timeline.good
        )
        return linalg.orth(vectors, 1e-3) if vectors.size else vectors

    def read_all(self) -> None:
        """Compute all cached properties that read the data, before those change in place."""
        _ = self.without_line_noise, self.references, self.full_spectra, self.null_space

    def nearest(self, full_samples: Array) -> Array:
        """Convert full-rate samples to the nearest good samples of the working copy."""
        bounds = np.array([(each.start, each.stop - 1) for each in self.good_segments])
        step = self.resampler.step
        index = (
            np.searchsorted(bounds[:, 0] * step - step + 1, full_samples, "right") - 1
        )
        return ((full_samples + step // 2) // step).clip(*bounds[index.clip(0)].T)

    def read_full(self, span: slice, kept: Array | None = None) -> Array:
        """Read a span, or its ``kept`` samples, at the full rate and in working units."""
        block = self.interpolations.read(self.samples, span)
        if kept is not None and len(kept) < block.shape[1]:
            block = np.take(block, kept, axis=1)
        block -= self.offsets[:, None]
        block /= self.units[:, None]
        return block

    def filtered(
        self,
        data: Array,
        low: float | None,
        high: float | None,
        segments: Segments | None = None,
    ) -> Array:
        """Band-pass the good segments, or those given, and zero the other samples."""
        if segments or self.samples.frozen is None:
            return band_pass(
                data, segments or self.good_segments, self.sfreq, low, high
            )
        result = band_pass(data, self._segments_with_gaps, self.sfreq, low, high)
        result[..., ~self.good] = 0
        return result

    @cached_property
    def _segments_with_gaps(self) -> list[slice]:
        """The good segments, joined across the linearly interpolated gaps."""
        inside = np.zeros_like(self.good)
        for segment in self.segments:
            inside[segment] = True
        is_gap = inside & np.asarray(self.samples.frozen)[:: self.resampler.step]
        return self.timeline.good_segments(self.good | is_gap)

    def with_data(self, inst: RawOrEpochs) -> Recording:
        """Return the same preprocessing of a copy of the data, such as the cleaned one."""
        samples = Samples(inst, self.picks, self.samples.frozen)
        return replace(self, samples=samples, line_freq="auto")


def preprocess(
    statistics: ChannelStatistics,
    unusable_channels: dict[str, list[str]],
    left_out: Array,
    line_freq: LineFreq,
    interpolate: Callable[[Samples, Timeline], Interpolations],
) -> Recording:
    """Make a :class:`Recording` without some channels and samples.

    ``unusable_channels`` lists the names by reason. The samples in the mask ``left_out``
    are neither fitted nor cleaned. ``interpolate`` fits the remaining channels'
    interpolations.
    """
    inst, picks = statistics.samples.inst, statistics.samples.picks
    dropped = [name for names in unusable_channels.values() for name in names]
    usable = ~np.isin(np.array(inst.ch_names)[picks], dropped)
    if usable.sum() < min(2, len(usable)):
        raise ValueError(
            "Fewer than 2 channels are left without the flat and the bad ones, so there "
            "is nothing to separate. Inspect the recording's signals."
        )
    samples = Samples(inst, picks[usable], left_out if left_out.any() else None)
    readable = statistics.finite & ~left_out
    good = statistics.counted & readable
    breaks = np.union1d(statistics.timeline.breaks, statistics.jumps)
    full = Timeline(samples.sfreq, good, breaks)
    require_good_segment(full.good_segments())
    longest = max(each.stop - each.start for each in full.good_segments())
    step = working_step(full.sfreq, int(good.sum()), statistics.highest_hz)
    step = min(step, max(1, longest // MIN_SAMPLES))

    interpolations = interpolate(samples, full)
    readable |= interpolations.add_gaps(full, left_out)
    scale, ratios = statistics.median_scale, statistics.relative_amplitude
    amplitudes = np.maximum(statistics.deviations, scale)[usable]
    resampler = Resampler(
        step, _segments_to_clean(samples, interpolations, full, readable, amplitudes)
    )
    starts = np.array([span.start for span in resampler.spans[1:]], int)
    # By chance correlations, one huge channel would dominate every topography. So each is
    # limited to 10 times the median channel, and one with a wrong gain is normalised.
    gains = np.where(ratios > MAX_AMPLITUDE_RATIO, ratios, np.maximum(ratios / 10, 1))
    return Recording(
        samples=samples,
        full_timeline=full,
        resampler=resampler,
        timeline=Timeline(full.sfreq / step, good[::step], starts),
        offsets=statistics.offsets[usable],
        units=np.where(scale > 0, scale * gains, 1.0)[usable],
        statistics=statistics,
        unusable_channels=unusable_channels,
        line_freq=line_freq,
        interpolations=interpolations,
    )


def _segments_to_clean(
    samples: Samples,
    interpolations: Interpolations,
    timeline: Timeline,
    readable: Array,
    amplitudes: Array,
) -> list[slice]:
    """Return the continuous runs of samples that are each cleaned as a whole.

    A bad segment is cleaned together with its surroundings, which avoids steps at its
    ends. It is cut off if its peak-to-peak amplitude or its steps exceed those of a large
    blink, because filters would then ring into the good samples.
    """
    cuts = []
    for bad in timeline.good_segments(~timeline.good & readable):
        wider = slice(max(0, bad.start - 1), min(bad.stop + 1, len(readable)))
        for block in samples.blocks(wider):
            data = interpolations.read(samples, block)
            with np.errstate(invalid="ignore"):
                is_small = np.ptp(data, axis=1) <= 40 * amplitudes
                is_small &= abs(np.diff(data)).max(1, initial=0) <= 15 * amplitudes
            if not is_small.all():
                cuts += [bad.start, bad.stop]
                break
    breaks = np.concatenate([timeline.breaks, np.array(cuts, int)])
    return replace(timeline, breaks=breaks).good_segments(readable)
