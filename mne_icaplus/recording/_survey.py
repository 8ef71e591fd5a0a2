"""One pass over the samples: each channel's loudness, and the jumps."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import signal

from .._base import Array
from ..plugin import RawOrEpochs, Samples, Timeline, require_finite, timeline_of
from ._marks import counted_samples, true_breaks
from ._reference import Reference, references_of
from ._signals import robust_scale, safe_divide

# In multiples of the median channel: the amplitude that only a wrong gain explains.
MAX_AMPLITUDE_RATIO = 100
AMPLITUDE_REASON = f"over {MAX_AMPLITUDE_RATIO} times the usual amplitude"
FEWEST_SAMPLES = 16
_FLAT = 1e-6
# Nothing but a pause moves most channels at once, by so many usual steps.
_JUMP = 5
# No discharge is that steep on a quarter of the channels: in such jumps, and in µV.
_LEAP, _LEAP_MICROVOLTS = 10, 300
_PLAUSIBLE_MICROVOLTS = (0.5, 300)  # a typical EEG outside these is in another unit
_SECONDS_BETWEEN_JUMPS, _ALONE_SECONDS = 5, 0.1
_TRANSITION = 1.25  # times its cut-off: where MNE's low-pass has closed
_FILTERED_OUT = 3e-3  # of the power: what a file's rounding leaves beyond a low-pass
_N_EXCERPTS, _EXCERPT_SECONDS = 24, 1.0


@dataclass(frozen=True)
class ChannelStatistics:
    """What was seen of each channel, and of each sample."""

    samples: Samples
    types: Array
    timeline: Timeline  # as annotated
    counted: Array  # the samples that the annotations leave as evidence
    offsets: Array
    deviations: Array  # the usual amplitude, whatever the offset and drift
    median_scale: Array  # that of the median channel of the same type
    microvolt: Array  # in the channel's unit; 0 unless it is EEG in V or in µV
    is_flat: Array
    clipped: Array  # the share of a usual second that lies at the channel's extremes
    finite: Array
    jumps: Array  # the first sample after each
    amplifier_steps: (
        Array  # the same, for steps of most channels that no body could make
    )
    references: list[Reference]
    is_repeated: Array  # the samples that equal the one before on every channel
    highest_hz: float  # a low-pass has left nothing above this; infinite without one

    @property
    def relative_amplitude(self) -> Array:
        """Each channel's amplitude, in multiples of the median channel of its type."""
        return safe_divide(self.deviations, self.median_scale)


def channel_statistics(
    inst: RawOrEpochs, picks: Sequence[int] | Array
) -> ChannelStatistics:
    """Look at every sample once. NaN is refused unless it is annotated as bad."""
    timeline, samples = timeline_of(inst), Samples(inst, picks)
    counted = counted_samples(samples, timeline)
    timeline = true_breaks(samples, timeline)
    require_good_segment(timeline.good_segments(counted))
    types = np.array(inst.get_channel_types(picks))
    spans = _excerpts(timeline.good_segments(counted), samples)
    excerpts = [np.nan_to_num(samples.read(at), posinf=0, neginf=0) for at in spans]
    offsets, deviations, steps = _usual(excerpts, samples.sfreq)
    median_scale = np.zeros(len(types))
    for kind in set(types[deviations > 0]):
        alike = deviations[(types == kind) & (deviations > 0)]
        median_scale[types == kind] = np.quantile(alike, 0.5, method="lower")
    is_usual = (deviations > _FLAT * median_scale) & (
        deviations <= MAX_AMPLITUDE_RATIO * median_scale
    )
    limits = np.where(is_usual, np.maximum(_JUMP * steps, 2 * deviations), np.inf)
    microvolt, (low, high) = np.zeros(len(types)), _PLAUSIBLE_MICROVOLTS
    for unit in (1e-6, 1.0):
        microvolt[
            (types == "eeg")
            & (median_scale > low * unit)
            & (median_scale < high * unit)
        ] = unit
    steepest = np.maximum(_LEAP * limits, _LEAP_MICROVOLTS * microvolt)[:, None]
    limits, n_usual = limits[:, None], is_usual.sum()

    continuous = np.append(False, counted[1:] & counted[:-1])
    continuous[timeline.breaks] = False
    finite, is_repeated = np.ones(len(counted), bool), np.zeros(len(counted), bool)
    lowest, highest = np.full(len(types), np.inf), np.full(len(types), -np.inf)
    jumps, amplifier_steps = [np.empty(0, int)], [np.empty(0, int)]
    for block in samples.blocks():
        first = max(0, block.start - 1)
        data, kept = (
            samples.read(slice(first, block.stop)),
            np.arange(first, block.stop),
        )
        with np.errstate(invalid="ignore"):
            finite[kept] = np.isfinite(data.sum(axis=0))
            sizes = np.abs(np.diff(data))
        is_repeated[kept[1:]] = ~sizes.any(axis=0)
        if (wrong := timeline.good[kept] & ~finite[kept]).any():
            require_finite(samples.inst, samples.picks, data[:, wrong], kept[wrong])
        if (valid := counted[kept] & finite[kept]).any():
            statistics = data if valid.all() else data[:, valid]
            lowest, highest = (
                np.minimum(lowest, statistics.min(1)),
                np.maximum(highest, statistics.max(1)),
            )
        judged = continuous[kept[1:]] & valid[1:] & valid[:-1]
        suspects = np.flatnonzero((sizes > limits).any(axis=0) & judged)
        for found, least, share in (
            (jumps, limits, 0.5),
            (amplifier_steps, steepest, 0.25),
        ):
            counts = np.sum(sizes[:, suspects] > least, axis=0)
            found.append(first + 1 + suspects[counts > max(1, share * n_usual)])

    is_flat = highest - lowest <= _FLAT * median_scale
    at_limits = [(lowest == each.T) | (highest == each.T) for each in excerpts]
    return ChannelStatistics(
        samples,
        types,
        timeline,
        counted,
        offsets,
        deviations,
        median_scale,
        microvolt,
        is_flat,
        np.median([each.mean(axis=0) for each in at_limits], axis=0),
        finite,
        _isolated(np.concatenate(jumps), counted, timeline.sfreq),
        np.concatenate(amplifier_steps),
        references_of(inst, spans[::4]),
        is_repeated,
        _highest_hz(inst.info["lowpass"], excerpts, samples.sfreq),
    )


def require_good_segment(stretches: list[slice]) -> None:
    """Refuse a recording that has nothing to work on."""
    if all(each.stop - each.start < FEWEST_SAMPLES for each in stretches):
        raise ValueError(
            f"There are too few samples: no stretch has {FEWEST_SAMPLES} good ones. "
            "Give longer data, or check the bad annotations."
        )


def _excerpts(stretches: list[slice], samples: Samples) -> list[slice]:
    """Return seconds from all over, without those in which the amplifier was off."""
    length = max(FEWEST_SAMPLES, round(_EXCERPT_SECONDS * samples.sfreq))
    spans = [
        slice(at, min(at + length, each.stop))
        for each in stretches
        for at in range(each.start, each.stop - FEWEST_SAMPLES + 1, length)
    ]

    def evenly(spans: list[slice], count: int) -> list[slice]:
        return [
            spans[index] for index in np.unique(np.arange(count) * len(spans) // count)
        ]

    def is_live(span: slice) -> bool:
        with np.errstate(invalid="ignore"):
            return bool(np.diff(samples.read(span)).any(axis=0).mean() > 0.5)

    if all(map(is_live, chosen := evenly(spans, _N_EXCERPTS))):
        return chosen
    live = [each for each in evenly(spans, 10 * _N_EXCERPTS) if is_live(each)]
    return evenly(live, _N_EXCERPTS) if live else chosen


def _usual(excerpts: list[Array], sfreq: float) -> tuple[Array, Array, Array]:
    """Return each channel's offset, amplitude and step."""
    # An irrational lag, in seconds, is never a whole number of mains cycles.
    lag = max(1, round(sfreq * 0.0731 * np.sqrt(2)))
    lag = min(lag, max(each.shape[1] for each in excerpts) // 2)
    far, near = (
        robust_scale(np.hstack([each[:, k:] - each[:, :-k] for each in excerpts]))
        for k in (lag, 1)
    )
    return (
        np.median([each.mean(axis=1) for each in excerpts], axis=0),
        far / np.sqrt(2),
        near,
    )


def _highest_hz(lowpass: float | None, excerpts: list[Array], sfreq: float) -> float:
    """Return where the stated low-pass ends, if the samples bear it out."""
    edge, above, total = _TRANSITION * (lowpass or sfreq), 0.0, 0.0
    if edge >= sfreq / 2:
        return np.inf
    for each in excerpts:
        hertz, power = signal.periodogram(each, sfreq, "hann", detrend="linear")
        above, total = above + power[:, hertz > edge].sum(1), total + power.sum(1)
    return edge if np.median(safe_divide(above, total)) < _FILTERED_OUT else np.inf


def _isolated(jumps: Array, counted: Array, sfreq: float) -> Array:
    """Keep the jumps that are few and stand alone: a spike comes back at once."""
    gaps = np.diff(jumps, prepend=-np.inf, append=np.inf)
    alone = jumps[np.minimum(gaps[:-1], gaps[1:]) > _ALONE_SECONDS * sfreq]
    most = max(5, counted.sum() / sfreq / _SECONDS_BETWEEN_JUMPS)
    return alone if len(jumps) <= most else alone[:0]
