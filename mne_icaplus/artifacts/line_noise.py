"""Line noise (50 or 60 Hz), with its harmonics and their aliases.

The components are labelled by their spectra, but the model does not need them: it
estimates every line on all channels, at the full sampling rate.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import starmap

import numpy as np

from .._base import Array
from ..plugin import Samples
from ..recording import (
    LineFilter,
    LineNoiseEstimator,
    Recording,
    background_power,
    estimate_line_noise,
    find_line_noise,
    gram_matrix,
    safe_divide,
)
from ._checks import BeforeAfter, Doubt
from ._detection import (
    MIN_EXPLAINED,
    DetectorOutput,
    LogisticModel,
    Target,
    Term,
    Threshold,
    Wording,
    per_component,
)
from ._model import Block, FitResult, OutputBuffer
from ._sources import ICASources

TITLE = "Line noise"
_WORDING = Wording(
    {
        "line_ratio": "{:.0%} of its power is near that frequency",
        "line_peak_db": "its spectrum has a peak of {:.0f} dB at that frequency",
    },
    {
        "line_ratio": "only {:.0%} of its power is near that frequency",
        "line_peak_db": "its spectrum has a peak of only {:.0f} dB at that frequency",
        "line_lead": "another component shows it more clearly",
        "has_line": "the channels have no peak at that frequency",
    },
)
MODEL = LogisticModel(
    "line noise",
    _WORDING,
    [
        Term("line_ratio", 0.02, 0.7, is_share=True),
        Term("line_peak_db", 3, 20),
        Term("line_lead", 0.3, 0.98, is_share=True),
        Term("has_line", 0.1, 1, weight=10),
    ],
    [
        Threshold("line_ratio", "line_ratio", 0.3, is_share=True),
        Threshold("line_peak_db", "line_peak_db", 6.0),
    ],
)
THRESHOLDS = MODEL.thresholds


def measure(ica_sources: ICASources) -> dict[str, Array]:
    """Return each component's share of power near the lines, and the height of its peak."""
    frames, line_noise = ica_sources.frames, ica_sources.recording.line_noise
    spectra, nyquist = ica_sources.spectra, ica_sources.recording.samples.sfreq / 2
    width = max(1.0, 2 * frames.resolution)
    near = np.zeros(len(frames.frequencies), bool)
    peak = np.zeros(ica_sources.n_components)
    for freq in [line.frequency for line in line_noise.lines] or line_noise.tested:
        band = frames.between(freq - width, freq + width) & (freq <= nyquist)
        near |= band
        if line_noise.lines:
            floor = background_power(frames, spectra, freq, 2, 6)
            peak = np.maximum(peak, safe_divide(spectra[:, band].max(axis=1), floor))
    share = safe_divide(
        spectra[:, near].sum(axis=1), ica_sources.power_between(1, np.inf)
    )
    excess = share * (1 - 1 / peak.clip(1))
    return {
        "line_ratio": share,
        "line_peak_db": 10 * np.log10(peak.clip(1)),
        "line_lead": safe_divide(excess, excess.max()),
    }


def detect(ica_sources: ICASources) -> DetectorOutput:
    """Score each component as line noise."""
    features, found = measure(ica_sources), ica_sources.recording.line_noise.found
    count, freqs = ica_sources.n_components, " and ".join(f"{each:g}" for each in found)
    titles = [f"Line noise at {freqs} Hz" if found else "Line noise"] * count
    scored = features | {"has_line": np.full(count, float(bool(found)))}
    return DetectorOutput(
        per_component(titles, MODEL, scored, features["line_ratio"]), features
    )


@dataclass(frozen=True, eq=False)
class LineNoiseModel:
    """For each line, the spatial filters that extract it and the spectral floor to keep."""

    filters: tuple[LineFilter, ...]

    def predict(self, buffer: OutputBuffer) -> Iterator[Block]:
        """Yield the lines that lie below the data's Nyquist frequency."""
        fitted = dict.fromkeys(each.hertz for each in self.filters)
        if freqs := [each for each in fitted if each <= buffer.samples.sfreq / 2]:
            yield from starmap(Block, _demodulated(buffer, freqs).predict(self.filters))
            if buffer.recording is not None:
                yield from _in_bad_channels(buffer, buffer.recording, freqs)


def _in_bad_channels(
    buffer: OutputBuffer, recording: Recording, freqs: list[float]
) -> Iterator[Block]:
    """Yield the line noise of each channel while it is bad: poor contact adds its own."""
    timeline = recording.full_timeline
    bad = {pick: np.ones_like(timeline.good) for pick in buffer.excluded_samples.picks}
    for interpolation in recording.interpolations.interpolations:
        when = bad.setdefault(
            recording.picks[interpolation.row], np.zeros_like(timeline.good)
        )
        when[interpolation.span] = True
    for pick, is_bad in bad.items():
        channel = Samples(recording.samples.inst, [pick], recording.samples.frozen)
        spans = [
            each
            for each in timeline.good_segments(is_bad & timeline.good)
            if each.stop - each.start >= channel.sfreq  # a line needs a second to show
            and np.isfinite(channel.read(each)).all()
        ]
        if spans:
            for start, block in estimate_line_noise(
                channel.read, 1, spans, is_bad, channel.sfreq, freqs
            ):
                yield Block(start, block, channel)


def _demodulated(buffer: OutputBuffer, freqs: list[float]) -> LineNoiseEstimator:
    """Return the buffer's data around each line, shifted down to 0 Hz."""
    where = buffer.resampler.segments, buffer.samples.sfreq
    return buffer.once(
        LineNoiseModel,
        lambda: LineNoiseEstimator(buffer.read, buffer.n_rows, *where, freqs),
    )


def fit(ica_sources: ICASources, buffer: OutputBuffer, target: Target) -> FitResult:
    """Fit every line in the channels, whichever components contain it."""
    recording, frames = ica_sources.recording, ica_sources.frames
    freqs = list(dict.fromkeys(line.frequency for line in recording.line_noise.lines))
    near = (abs(frames.frequencies[:, None] - freqs) <= 1.0).any(axis=1)
    whole = [
        index
        for index in target.user_included
        if ica_sources.spectra[index, near].sum()
        < MIN_EXPLAINED * ica_sources.spectra[index].sum()
    ]
    if not freqs:
        return FitResult(None, whole)
    return FitResult(
        LineNoiseModel(_demodulated(buffer, freqs).fit(recording.full_timeline.good)),
        whole,
    )


def linear_patterns(ica_sources: ICASources, target: Target) -> Array:
    """Return the lines' principal topographies, scaled by their RMS, the largest first."""
    recording = ica_sources.recording
    freqs = [line.frequency for line in recording.line_noise.lines]
    if not freqs:
        return np.empty((len(recording.picks), 0))
    lines = LineNoiseEstimator(
        recording.read_full,
        len(recording.picks),
        recording.resampler.segments,
        recording.samples.sfreq,
        freqs,
    )
    good = recording.full_timeline.good
    covariance = np.sum(
        [
            gram_matrix(block, good[start : start + block.shape[1]])
            for start, block in lines.predict(lines.fit(good))
        ],
        axis=0,
    )
    powers, axes = np.linalg.eigh(covariance / good.sum())
    return (axes * np.sqrt(powers.clip(0)))[:, ::-1]


def check(result: BeforeAfter) -> list[Doubt]:
    """Return a doubt if a line still stands 7 dB above the spectrum beside it."""
    after, known = result.after, result.ica_sources.recording.line_noise.found
    at_known = find_line_noise(
        after.full_frames, after.full_spectra, known or None, None
    )
    lines = [*after.line_noise.lines, *at_known.lines]
    worst = max(lines, key=lambda line: line.peak, default=None)
    if worst is None or worst.peak < 5.0:
        return []
    if worst.nominal not in known:
        remedy = f"set the line frequency option to {worst.nominal:g} Hz to remove it"
    elif result.mode == "linear" and "line_noise" in result.classes:
        remedy = (
            "the linear mode cannot remove all of it, so use a notch or low-pass filter"
        )
    else:
        remedy = result.remedy(
            "line_noise", "use a notch filter if you analyse that band"
        )
    sentence = (
        f"Line noise is left at {worst.frequency:.1f} Hz, {10 * np.log10(worst.peak):.0f} dB "
        f"above the neighbouring frequencies; {remedy}."
    )
    near = after.full_frames.between(worst.frequency - 1, worst.frequency + 1)
    power = after.full_spectra.sum(axis=0)
    broadband = power[after.full_frames.between(1, 40)].sum()
    amplitude = float(np.sqrt(safe_divide(power[near].sum(), broadband)))
    return [Doubt("line_noise", sentence, amplitude)]
