"""One immutable view of a recording, which every later step reads."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg

from .._base import Array
from ..plugin import RawOrEpochs, Samples, Timeline
from ._channel_names import channel_kinds
from ._geometry import Geometry, geometry_of
from ._line_part import EDGE_SECONDS, line_part
from ._lines import LineFreq, LineNoise, check_line_freq, find_line_noise
from ._marks import gaps_in, segments_of
from ._patches import Interpolations
from ._rates import Resampler
from ._reference import null_vectors, zero_throughout
from ._signals import Frames, Segments, band_pass, robust_scale
from ._stimuli import event_samples
from ._survey import (
    AMPLITUDE_REASON,
    FEWEST_SAMPLES,
    MAX_AMPLITUDE_RATIO,
    ChannelStatistics,
    channel_statistics,
    require_good_segment,
)

HIGH_PASS_HZ = 1.0
_LOWEST_RATE = 200.0
_ENOUGH_SAMPLES = 4000  # a shorter working copy keeps a higher rate
_PLENTY_OF_SAMPLES = 2 * 256**2  # enough for a fit of the densest cap
_JUDGED_HZ = 40.0  # the classes look up to here
_PASSED = 0.35  # of the working rate: what reaches the working copy unchanged
_MOST_FRAMES = 48
_LOUDEST = 10  # times the median channel: the most that one counts for


def working_step(sfreq: float, n_samples: int, highest_hz: float = np.inf) -> int:
    """Return how many samples of the recording make one of the working copy.

    A long recording that holds nothing above ``highest_hz`` can spare more of them.
    """
    usual = min(int(sfreq / _LOWEST_RATE), n_samples // _ENOUGH_SAMPLES)
    needed_rate = max(highest_hz, _JUDGED_HZ) / _PASSED
    return max(1, usual, min(int(sfreq / needed_rate), n_samples // _PLENTY_OF_SAMPLES))


@dataclass(frozen=True, eq=False)
class Recording:
    """The usable channels of a recording, and a working copy of them at a low rate.

    The copy is in float32, without the offsets, and in units of a typical channel.
    Samples are counted at its rate unless a name says "full".
    """

    samples: Samples  # at the full rate
    full_timeline: Timeline
    resampler: Resampler
    timeline: Timeline
    offsets: Array
    units: Array
    statistics: ChannelStatistics  # of all the channels that were offered
    unusable_channels: dict[str, list[str]]  # by the reason
    line_freq: LineFreq
    interpolations: Interpolations  # stand in for the channels that are bad for a time

    @property
    def picks(self) -> Array:
        """Where the usable channels are in the recording."""
        return self.samples.picks

    @property
    def sfreq(self) -> float:
        """The working rate."""
        return self.timeline.sfreq

    @property
    def good(self) -> Array:
        """Which samples are evidence."""
        return self.timeline.good

    @cached_property
    def good_segments(self) -> list[slice]:
        """The unbroken runs of the good samples."""
        return self.timeline.good_segments()

    @cached_property
    def segments(self) -> list[slice]:
        """The unbroken runs that are cleaned, which take in the bad stretches."""
        return [span for span in self.resampler.spans if span.stop > span.start]

    @cached_property
    def names(self) -> list[str]:
        """The usable channels."""
        return [self.samples.inst.ch_names[index] for index in self.picks]

    @cached_property
    def types(self) -> Array:
        """Their types."""
        return np.array(self.samples.inst.get_channel_types(self.picks))

    @cached_property
    def geometry(self) -> Geometry:
        """Where they are."""
        return geometry_of(self.samples.inst.info, self.picks)

    @cached_property
    def events(self) -> Array:
        """The samples at which the experiment's events begin."""
        return event_samples(self.samples.inst) / self.resampler.step

    @cached_property
    def full_frames(self) -> Frames:
        """The windows of every spectrum, spread over the recording."""
        stretches, sfreq = self.full_timeline.good_segments(), self.samples.sfreq
        usual = Frames(stretches, sfreq, 4.0).length / sfreq
        return Frames(stretches, sfreq, 4.0, round(_MOST_FRAMES * 4 / max(usual, 0.5)))

    @cached_property
    def full_spectra(self) -> Array:
        """Each channel's power at ``full_frames.frequencies``."""
        return self.full_frames.power_of(self.read_full)

    @cached_property
    def line_noise(self) -> LineNoise:
        """The lines that stand out of those spectra."""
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
        """The same without the mains, which would hide the rest."""
        inside = [
            n.frequency for n in self.line_noise.lines if n.frequency < self.sfreq / 2
        ]
        if not inside:
            return self.data
        data = self.data.copy()
        for first, block in line_part(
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
        """Whether the samples hold slow waves that a high-pass at 1 Hz would take."""
        length = min(
            round(4 * self.sfreq), max(s.stop - s.start for s in self.good_segments)
        )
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
        """The EOG and the ECG channels that are not bad, flat or broken."""
        inst = self.samples.inst
        kinds = np.where(
            np.isin(inst.ch_names, inst.info["bads"]), "", channel_kinds(inst.info)
        )
        return {
            kind: self._reference(np.flatnonzero(kinds == kind))
            for kind in ("eog", "ecg")
        }

    def _reference(self, picks: Array) -> Array:
        data = np.zeros((len(picks), len(self.good)))
        if len(picks):
            with np.errstate(invalid="ignore"):
                self.resampler.down(Samples(self.samples.inst, picks).read, data, (), 1)
        data = data[np.isfinite(data[:, self.good]).all(axis=1)]
        data[~np.isfinite(data)] = 0
        spread = robust_scale(np.diff(data[:, self.good]))
        data = data[spread > np.maximum(1e-12 * abs(data).max(axis=1), 1e-18)]
        return data - np.median(data[:, self.good], axis=1, keepdims=True)

    @cached_property
    def null_space(self) -> Array:
        """Orthonormal combinations of the channels, in this view's units, that are zero."""
        longest = max(
            self.full_timeline.good_segments(), key=lambda s: s.stop - s.start
        )
        span = slice(
            longest.start, min(longest.stop, longest.start + _ENOUGH_SAMPLES // 8)
        )
        vectors = self.units[:, None] * null_vectors(
            self.samples, self.statistics.references, span
        )
        vectors /= np.linalg.norm(vectors, axis=0)
        vectors = zero_throughout(
            vectors, self.read_full, self.samples.blocks(), self.full_timeline.good
        )
        return linalg.orth(vectors, 1e-3) if vectors.size else vectors

    def read_all(self) -> None:
        """Work out all that reads the recording, which is about to be changed in place."""
        _ = self.without_line_noise, self.references, self.full_spectra, self.null_space

    def nearest(self, full_samples: Array) -> Array:
        """Return, for samples of the recording, the nearest good ones of the copy."""
        bounds = np.array([(each.start, each.stop - 1) for each in self.good_segments])
        step = self.resampler.step
        homes = (
            np.searchsorted(bounds[:, 0] * step - step + 1, full_samples, "right") - 1
        )
        return ((full_samples + step // 2) // step).clip(*bounds[homes.clip(0)].T)

    def read_full(self, span: slice, kept: Array | None = None) -> Array:
        """Read the recording at its own rate, in the units of the working copy."""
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
        stretches: Segments | None = None,
    ) -> Array:
        """Band-pass the good stretches, or those given, and zero the rest."""
        if stretches or self.samples.frozen is None:
            return band_pass(
                data, stretches or self.good_segments, self.sfreq, low, high
            )
        result = band_pass(data, self._bridged, self.sfreq, low, high)
        result[..., ~self.good] = 0
        return result

    @cached_property
    def _bridged(self) -> list[slice]:
        """The good stretches, joined across the faults that read as straight lines."""
        inside = np.zeros_like(self.good)
        for segment in self.segments:
            inside[segment] = True
        is_gap = inside & np.asarray(self.samples.frozen)[:: self.resampler.step]
        return self.timeline.good_segments(self.good | is_gap)

    def over(self, inst: RawOrEpochs) -> Recording:
        """Return the same view of a copy of the recording, whose samples may differ."""
        samples = Samples(inst, self.picks, self.samples.frozen)
        return replace(self, samples=samples, line_freq="auto")


def preprocess(
    inst: RawOrEpochs,
    picks: Sequence[int] | Array,
    line_freq: LineFreq = "auto",
    *,
    keep_all: bool = False,
) -> Recording:
    """View a recording without looking for faults: only flat and huge channels go."""
    statistics = channel_statistics(inst, picks)
    names = np.array(inst.ch_names)[statistics.samples.picks]
    aside = {
        "flat": names[statistics.is_flat].tolist(),
        AMPLITUDE_REASON: names[
            statistics.relative_amplitude > MAX_AMPLITUDE_RATIO
        ].tolist(),
    }
    return preprocess_without(
        statistics,
        {} if keep_all else aside,
        np.zeros_like(statistics.finite),
        line_freq,
    )


def preprocess_without(
    statistics: ChannelStatistics,
    unusable_channels: dict[str, list[str]],
    left_out: Array,
    line_freq: LineFreq,
    patch: Callable[[Samples, Timeline], Interpolations] | None = None,
) -> Recording:
    """View a surveyed recording without some channels, by the reason, and some samples.

    The samples that are left out are neither evidence nor cleaned. ``patch`` gives the
    patches of the channels that remain.
    """
    check_line_freq(line_freq)
    inst, offered = statistics.samples.inst, statistics.samples.picks
    gone = [name for names in unusable_channels.values() for name in names]
    usable = ~np.isin(np.array(inst.ch_names)[offered], gone)
    if usable.sum() < min(2, len(usable)):
        raise ValueError(
            "Fewer than 2 channels are left once the flat and the faulty ones are set "
            "aside, so there is nothing to separate. Check the recording."
        )
    samples = Samples(inst, offered[usable], left_out if left_out.any() else None)
    readable = statistics.finite & ~left_out
    good = statistics.counted & readable
    breaks = np.union1d(statistics.timeline.breaks, statistics.jumps)
    full = Timeline(samples.sfreq, good, breaks)
    require_good_segment(full.good_segments())
    longest = max(each.stop - each.start for each in full.good_segments())
    step = working_step(full.sfreq, int(good.sum()), statistics.highest_hz)
    step = min(step, max(1, longest // FEWEST_SAMPLES))
    usual = np.maximum(statistics.deviations, statistics.median_scale)[usable]
    interpolations = patch(samples, full) if patch else Interpolations()
    gaps = gaps_in(full, left_out)
    interpolations.bridge(gaps)
    for start, stop, *_ in gaps:
        readable[start:stop] = True
    resampler = Resampler(
        step, segments_of(samples, interpolations, full, readable, usual)
    )
    starts = np.array([span.start for span in resampler.spans[1:]], int)
    # Chance correlations would let one huge channel dominate every map.
    gains = np.where(
        statistics.relative_amplitude > MAX_AMPLITUDE_RATIO,
        statistics.relative_amplitude,
        np.maximum(statistics.relative_amplitude / _LOUDEST, 1),
    )
    units = np.where(statistics.median_scale > 0, statistics.median_scale * gains, 1.0)
    return Recording(
        samples,
        full,
        resampler,
        Timeline(full.sfreq / step, good[::step], starts),
        statistics.offsets[usable],
        units[usable],
        statistics,
        {why: names for why, names in unusable_channels.items() if names},
        line_freq,
        interpolations,
    )
