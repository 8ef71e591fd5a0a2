"""Measure what a cleaning removed, and the quality and the rank of its output."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

import mne
import numpy as np
from scipy import signal

from .._base import Array
from ..artifacts import TABLE, BeforeAfter, Detection, ICASources
from ..faults import Faults, bad_segments, covered
from ..plugin import RawOrEpochs, Samples, signal_rank, timeline_of
from ..recording import (
    BRAIN_TYPES,
    HIGH_PASS_HZ,
    Frames,
    Recording,
    channel_kinds,
    gram_matrix,
    projected_out,
    robust_scale,
    safe_divide,
)
from ..solvers import principal_axes

_BANDS_HZ = {
    "delta": (1, 4),
    "theta": (4, 8),
    "alpha": (8, 13),
    "beta": (13, 30),
    "gamma": (30, 45),
}
#: The title of each entry of ``Cleaning.quality``, as the pages show it.
MEASURES: Mapping[str, str] = {
    "seconds": "Length (s)",
    "usable_share": "Usable share of the time",
    "burst_share": "Share of the time in bursts",
    "blinks_per_minute": "Blinks per minute",
    "heart_rate": "Heartbeats per minute",
    "muscle_db": "Muscle (gamma/alpha, dB)",
    "rank": "Rank",
    **{f"removed_{band}": f"Share of {band} removed" for band in _BANDS_HZ},
    "close_call_db": "Effect of close calls (dB)",
}


def accepted_detections(
    ica_sources: ICASources, name: str, cutoff: float
) -> list[Detection]:
    """Return the detections of a class that count as artifacts, the likeliest first.

    As for the components' labels, those are the ones whose score reaches the cutoff.
    """
    detections = ica_sources.once(TABLE[name].detect).detections
    return [detection for detection in detections if detection.score >= cutoff]


def measure_quality(
    ica_sources: ICASources,
    inst: RawOrEpochs,
    output: RawOrEpochs,
    faults: Faults,
    dropped: Sequence[int],
    burst_share: float,
    cutoff: float,
) -> tuple[dict[str, float], dict[str, int]]:
    """Return ``Cleaning.quality``, except for ``close_call_db``, and ``Cleaning.rank``.

    ``dropped`` has the indices of the epochs of ``inst`` that ``output`` lacks.
    """
    recording = ica_sources.recording
    usable = _usable_samples(recording, inst, faults)
    if not recording.samples.is_epochs:
        usable &= timeline_of(output).good
    # If no sample is usable, the spectra and the rank are those of all that is left.
    remaining = recording.statistics.finite
    if dropped:
        is_kept = ~np.isin(np.arange(len(inst.events)), dropped)
        remaining = np.repeat(is_kept, len(inst.times))
        usable &= remaining
    measured = usable if usable.any() else remaining

    powers = _BandPowers(recording, inst, measured)
    before, after = powers.of(inst), powers.of(output, dropped)
    losses = safe_divide(before - after, before).clip(0).tolist()
    rank = _output_rank(inst, output, faults, dropped, measured)
    quality = {
        "seconds": len(usable) / recording.samples.sfreq,
        "usable_share": float(usable.mean()),
        "burst_share": burst_share,
        "blinks_per_minute": _blink_rate(ica_sources, cutoff),
        "heart_rate": _heart_rate(ica_sources, cutoff),
        "muscle_db": powers.muscle_db(after),
        "rank": sum(rank.values()),
        **{
            f"removed_{band}": loss
            for band, loss in zip(_BANDS_HZ, losses, strict=True)
        },
    }
    return quality, rank


class CloseCallEffect:
    """Measures how much the output's band powers depend on the close calls."""

    def __init__(self, recording: Recording, inst: RawOrEpochs, faults: Faults) -> None:
        self._powers = _BandPowers(
            recording, inst, _usable_samples(recording, inst, faults)
        )
        self._alternatives: list[Array] = []

    def add_alternative(self, output: RawOrEpochs) -> None:
        """Record an output for which the close calls were decided in another way."""
        self._alternatives.append(self._powers.of(output))

    def decibels(self, output: RawOrEpochs) -> float:
        """Return the largest difference of any alternative from ``output``, in any band."""
        if not self._alternatives:
            return 0.0
        ratios = safe_divide(np.array(self._alternatives), self._powers.of(output))
        return float(abs(10 * np.log10(ratios[ratios > 0])).max(initial=0))


class _BandPowers:
    """Welch's band powers, from the same windows of the input and of any output."""

    def __init__(self, recording: Recording, inst: RawOrEpochs, usable: Array) -> None:
        timeline = timeline_of(inst)
        segments = timeline.good_segments(
            usable if usable.any() else recording.statistics.finite
        )
        self._recording = recording
        self._frames = frames = Frames(segments, timeline.sfreq, 2.0, 200)
        # The line noise is left out, with 1.5 Hz to each side for its spectral leakage.
        lines = np.array([line.frequency for line in recording.line_noise.lines])
        distance = abs(frames.frequencies[:, None] - lines).min(axis=1, initial=np.inf)
        is_used = distance > max(1.5, 2 * frames.resolution)
        is_used &= frames.frequencies <= (
            recording.samples.inst.info["lowpass"] or np.inf
        )
        self._bins = np.array(
            [
                is_used & frames.between(low, high - 1e-6)
                for low, high in _BANDS_HZ.values()
            ]
        )

    def of(self, inst: RawOrEpochs, dropped: Sequence[int] = ()) -> Array:
        """Return the powers, ``(n_bands,)``, summed over the fitted channels."""
        read = _reader(inst, self._recording.picks, dropped)
        ramp = np.linspace(-1, 1, self._frames.length)
        ramp /= np.linalg.norm(ramp)

        def detrended(span: slice) -> Array:
            block = read(span) / self._recording.units[:, None]
            return block - np.outer(block @ ramp, ramp)

        return self._bins @ self._frames.power_of(detrended).sum(axis=0)

    def muscle_db(self, powers: Array) -> float:
        """Return gamma's power density relative to alpha's, which muscle raises, in dB."""
        _, _, alpha, _, gamma = safe_divide(powers, self._bins.sum(axis=1))
        return float(10 * np.log10(gamma / alpha)) if alpha and gamma else np.nan


def _usable_samples(recording: Recording, inst: RawOrEpochs, faults: Faults) -> Array:
    """Return a mask of the samples in no bad annotation, bad segment or epoch with one."""
    usable = timeline_of(inst).good & recording.statistics.finite
    usable &= ~covered(bad_segments(faults, inst), len(usable))
    if recording.samples.is_epochs:
        n_times = len(inst.times)
        usable = np.repeat(usable.reshape(-1, n_times).all(axis=1), n_times)
    return usable


def _reader(
    output: RawOrEpochs, picks: Array, dropped: Sequence[int]
) -> Callable[[slice], Array]:
    """Read an output by the input's sample indices, although epochs were dropped."""
    samples, n_times = Samples(output, picks), len(output.times)

    def read(span: slice) -> Array:
        shift = n_times * sum(epoch < span.start // n_times for epoch in dropped)
        return samples.read(slice(span.start - shift, span.stop - shift))

    return read


def _heart_rate(ica_sources: ICASources, cutoff: float) -> float:
    """Return the beats per minute, or NaN if there are none or they have no rhythm.

    Even in atrial fibrillation, the intervals vary by less than half of their length.
    """
    hearts = accepted_detections(ica_sources, "ecg", cutoff)
    if not hearts:
        return np.nan
    rate, variability_ms = (
        hearts[0].features[f"beat_{x}"] for x in ("rate", "variability")
    )
    return np.nan if variability_ms > 0.5 * 60_000 / rate else float(rate)


def _blink_rate(ica_sources: ICASources, cutoff: float) -> float:
    """Return the blinks per minute of good data, whether or not they were removed.

    A detection keeps only a sample of its events, so they are counted again, as the peaks
    of its time course that are at least 0.3 s apart.
    """
    eyes = accepted_detections(ica_sources, "eog", cutoff)
    blinks = next((each for each in eyes if each.model.name == "blinks"), None)
    if blinks is None:
        return 0.0
    recording = ica_sources.recording
    source = blinks.spatial_filter.astype(np.float32) @ recording.without_line_noise
    source = recording.filtered(source, 1, 10)
    median = np.median(
        source[blinks.events[blinks.weights >= blinks.weights.max() / 3]]
    )
    # The threshold is 3 times the noise, within 40 to 70% of the median blink's height.
    noise = float(robust_scale(source, recording.good))
    height = min(max(0.4 * abs(median), 3 * noise), 0.7 * abs(median))
    peaks, _ = signal.find_peaks(
        np.sign(median) * source, height, distance=max(1, 0.3 * recording.sfreq)
    )
    return float(60 * len(peaks) * recording.sfreq / recording.good.sum())


def _output_rank(
    inst: RawOrEpochs,
    output: RawOrEpochs,
    faults: Faults,
    dropped: Sequence[int],
    usable: Array,
) -> dict[str, int]:
    """Return the rank of the output's good channels of each type, after all projectors.

    Segments in which a single channel is bad are not used, because its interpolation
    leaves the subspace of the other samples slightly.
    """
    timeline = timeline_of(inst)
    local = covered((span for span in faults.spans(inst) if span.names), len(usable))
    segments = timeline.good_segments(usable & ~local) or timeline.good_segments(usable)
    if not segments:
        return {}
    types = np.array(output.get_channel_types())
    is_brain = np.isin(channel_kinds(output.info), BRAIN_TYPES)
    good = np.flatnonzero(is_brain & ~np.isin(output.ch_names, output.info["bads"]))
    if {"mag", "grad"} <= set(types[good]):
        types = np.where(np.isin(types, ["mag", "grad"]), "meg", types)
    # A minute at 100 Hz has many more samples than the densest cap has channels.
    frames = Frames(segments, timeline.sfreq, 1.0, 60)
    step, rank = max(1, int(timeline.sfreq / 100)), {}
    for ch_type in dict.fromkeys(types[good].tolist()):
        picks = good[types[good] == ch_type]
        read = _reader(output, picks, dropped)
        blocks = [
            read(slice(at, at + frames.length))[:, ::step] for at in frames.starts
        ]
        data = np.hstack([block - block[:, :1] for block in blocks])
        data = np.nan_to_num(data, posinf=0, neginf=0)
        vectors = projected_out(output.info, picks, include_inactive=True)
        data -= vectors @ (vectors.T @ data)
        info = mne.pick_info(output.info, picks)
        rank[ch_type] = signal_rank(principal_axes(data), info) if data.any() else 0
    return rank


def power_removed(
    comparison: BeforeAfter, energies: Mapping[str, Array]
) -> dict[str, float]:
    """Return ``Cleaning.removed``: shares of the power above 1 Hz, over the good samples.

    ``"total"`` is the power of what was subtracted over that of the fitted channels. Each
    class has the same ratio within its own components. For a class without components, the
    numerator is its entry of ``energies``, the ``(n_channels,)`` sums of squares removed.
    """
    ica_sources, recording = comparison.ica_sources, comparison.ica_sources.recording
    is_filtered = (
        ica_sources.info["highpass"] >= HIGH_PASS_HZ and not recording.has_drift
    )

    def covariance(data: Array) -> Array:
        if is_filtered:
            return gram_matrix(data, recording.good) / recording.good.sum()
        return (
            gram_matrix(recording.filtered(data, HIGH_PASS_HZ, None))
            / recording.good.sum()
        )

    cov_input = covariance(recording.data)
    cov_removed = covariance(recording.data - comparison.after.data)
    input_power, removed_power = cov_input.diagonal(), cov_removed.diagonal()
    if recording.resampler.step > 1:
        # Add the band that the downsampled copy lacks. Its anti-aliasing filter passes half
        # of the power at 0.41 times its sampling rate.
        above = recording.full_frames.between(0.41 * recording.sfreq, np.inf)
        high_before, high_after = (
            2 * each.full_spectra[:, above].sum(1) / each.full_frames.length
            for each in (recording, comparison.after)
        )
        input_power = input_power + high_before
        removed_power = removed_power + (high_before - high_after).clip(0)
    # Each sensor type is weighted by its number of channels, whatever its unit.
    si_power = input_power * recording.units**2
    type_power = np.array(
        [si_power[recording.types == t].mean() for t in recording.types]
    )
    weights = recording.units**2 * safe_divide(1, type_power)

    def component_power(components: list[int], cov: Array) -> Array:
        unmixing, mixing = (
            ica_sources.unmixing[components],
            ica_sources.mixing[:, components],
        )
        return weights @ mixing**2 @ np.sum(unmixing @ cov * unmixing, axis=1)

    shares = {"total": safe_divide(weights @ removed_power, weights @ input_power)}
    for name, components in sorted(comparison.members.items()):
        if components:
            shares[name] = safe_divide(
                component_power(components, cov_removed),
                component_power(components, cov_input),
            )
        elif name in energies and energies[name].any():
            power = weights @ energies[name] / recording.full_timeline.good.sum()
            shares[name] = safe_divide(power, weights @ input_power)
    # More can be subtracted from a small component than it contained.
    return {name: min(float(share), 1.0) for name, share in shares.items()}
