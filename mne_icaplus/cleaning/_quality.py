"""Measure how good the output of a cleaning is, and its rank."""

from __future__ import annotations

from collections.abc import Callable, Mapping

import mne
import numpy as np
from scipy import signal

from .._base import Array
from ..artifacts import TABLE, Detection, ICASources
from ..faults import Faults, bad_segments, covered
from ..plugin import RawOrEpochs, Samples, Timeline, signal_rank, timeline_of
from ..recording import (
    BRAIN_TYPES,
    Frames,
    Recording,
    channel_kinds,
    projected_out,
    robust_scale,
    safe_divide,
)
from ..solvers import principal_axes

BANDS = {
    "delta": (1, 4),
    "theta": (4, 8),
    "alpha": (8, 13),
    "beta": (13, 30),
    "gamma": (30, 45),
}
#: What each entry of ``Cleaning.quality`` is called on a page.
MEASURES: Mapping[str, str] = {
    "seconds": "Length (s)",
    "usable_share": "Usable share of the time",
    "burst_share": "Share of the time in bursts",
    "blinks_per_minute": "Blinks a minute",
    "heart_rate": "Heartbeats a minute",
    "muscle_db": "Muscle (dB)",
    "rank": "Rank",
    **{f"removed_{band}": f"Share of {band} removed" for band in BANDS},
    "close_call_db": "Effect of close calls (dB)",
}
_FRAME_SECONDS, _MOST_FRAMES = 2.0, 200
_LINE_HZ = 1.5  # to each side of a line: its skirts
_HALF_A_BLINK, _BLINK_SECONDS = 0.4, 0.3  # of the usual height; and the least interval
_RANK_SECONDS = 60  # enough to fill the dimensions of the densest cap


class BandPowers:
    """The power in each band, over the same usable windows of any version of a recording."""

    def __init__(self, recording: Recording, timeline: Timeline, usable: Array) -> None:
        stretches = timeline.good_segments(
            usable if usable.any() else recording.statistics.finite
        )
        self._recording = recording
        self._frames = frames = Frames(
            stretches, timeline.sfreq, _FRAME_SECONDS, _MOST_FRAMES
        )
        lines = np.array([line.frequency for line in recording.line_noise.lines])
        apart = abs(frames.frequencies[:, None] - lines).min(axis=1, initial=np.inf)
        is_read = apart > max(_LINE_HZ, 2 * frames.resolution)
        is_read &= frames.frequencies <= (
            recording.samples.inst.info["lowpass"] or np.inf
        )
        self._bins = np.array(
            [is_read & frames.between(low, high - 1e-6) for low, high in BANDS.values()]
        )

    def of(self, read: Callable[[slice], Array]) -> Array:
        """Return ``(n_bands,)`` of a reader of the fitted channels, without the line noise."""
        ramp = np.linspace(-1, 1, self._frames.length)
        ramp /= np.linalg.norm(ramp)

        def detrended(span: slice) -> Array:
            block = read(span) / self._recording.units[:, None]
            return block - np.outer(block @ ramp, ramp)

        return self._bins @ self._frames.power_of(detrended).sum(axis=0)

    def muscle_db(self, powers: Array) -> float:
        """Return the density of gamma over that of alpha. Muscle makes the spectrum flat."""
        densities = safe_divide(powers, self._bins.sum(axis=1))[[4, 2]]
        return (
            float(10 * np.log10(np.divide(*densities))) if densities.all() else np.nan
        )


def usable_samples(recording: Recording, timeline: Timeline, faults: Faults) -> Array:
    """Return the samples in no bad annotation or segment, and in no epoch with one."""
    inst = recording.samples.inst
    usable = timeline.good & recording.statistics.finite
    usable &= ~covered(bad_segments(faults, inst), len(usable))
    if recording.samples.is_epochs:
        usable = np.repeat(
            usable.reshape(-1, len(inst.times)).all(axis=1), len(inst.times)
        )
    return usable


def reader_of(
    output: RawOrEpochs, picks: Array, kept: Array | None
) -> Callable[[slice], Array]:
    """Read an output by the input's samples, given the indices of the epochs that it kept."""
    samples, length = Samples(output, picks), len(output.times)

    def read(span: slice) -> Array:
        epoch = span.start // length
        shift = (
            0 if kept is None else (epoch - int(np.searchsorted(kept, epoch))) * length
        )
        return samples.read(slice(span.start - shift, span.stop - shift))

    return read


def event_rates(ica_sources: ICASources, cutoff: float) -> dict[str, float]:
    """Return the blinks and the heartbeats a minute, whether or not they were removed."""
    eyes, hearts = (
        [
            each
            for each in ica_sources.once(TABLE[name].detect).detections
            if each.score >= cutoff
        ]
        for name in ("eog", "ecg")
    )
    blinks = [each for each in eyes if each.model.name == "blinks"]
    return {
        "blinks_per_minute": _blink_rate(ica_sources.recording, blinks[0])
        if blinks
        else 0.0,
        "heart_rate": float(hearts[0].features["beat_rate"]) if hearts else np.nan,
    }


def _blink_rate(recording: Recording, blinks: Detection) -> float:
    """Count all peaks of about a blink's height: a detection keeps only a sample of them."""
    course = recording.filtered(
        blinks.spatial_filter.astype(np.float32) @ recording.without_line_noise, 1, 10
    )
    usual = np.median(course[blinks.events[blinks.weights >= blinks.weights.max() / 3]])
    least = max(
        _HALF_A_BLINK * abs(usual), 3 * float(robust_scale(course, recording.good))
    )
    peaks = signal.find_peaks(
        np.sign(usual) * course,
        min(least, 0.7 * abs(usual)),
        distance=max(1, _BLINK_SECONDS * recording.sfreq),
    )[0]
    return float(60 * len(peaks) * recording.sfreq / recording.good.sum())


def rank_of(
    output: RawOrEpochs,
    faults: Faults,
    kept: Array | None,
    usable: Array,
    inst: RawOrEpochs,
) -> dict[str, int]:
    """Return the rank of the good channels of each type, after all projectors.

    Where a channel was interpolated for a time, the samples leave that subspace by a little.
    Those times do not count.
    """
    timeline = timeline_of(inst)
    patched = covered((each for each in faults.spans(inst) if each.names), len(usable))
    stretches = timeline.good_segments(usable & ~patched) or timeline.good_segments(
        usable
    )
    types, found = np.array(output.get_channel_types()), {}
    is_good = np.isin(channel_kinds(output.info), BRAIN_TYPES)
    picks = np.flatnonzero(is_good & ~np.isin(output.ch_names, output.info["bads"]))
    if {"mag", "grad"} <= set(types[picks]):
        types = np.where(np.isin(types, ["mag", "grad"]), "meg", types)
    for kind in dict.fromkeys(types[picks].tolist()) if stretches else ():
        own = picks[types[picks] == kind]
        frames, read = (
            Frames(stretches, timeline.sfreq, 1.0, _RANK_SECONDS),
            reader_of(output, own, kept),
        )
        step = max(1, int(timeline.sfreq / 100))
        blocks = [
            read(slice(at, at + frames.length))[:, ::step] for at in frames.starts
        ]
        data = np.nan_to_num(
            np.hstack([x - x[:, :1] for x in blocks]), posinf=0, neginf=0
        )
        vectors = projected_out(output.info, own, include_inactive=True)
        data -= vectors @ (vectors.T @ data)
        found[kind] = (
            signal_rank(principal_axes(data), mne.pick_info(output.info, own))
            if data.any()
            else 0
        )
    return found
