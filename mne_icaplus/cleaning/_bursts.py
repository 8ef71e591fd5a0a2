"""Count, mark or correct the bursts that are left in a cleaned recording.

A burst is a large, rare event that no class of artifact explains. ``BurstModel`` detects
and subtracts them in overlapping frames; this module turns its frames into segments.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._base import Array
from ..artifacts import (
    DETECTED_BY_EVENTS,
    BurstModel,
    ComponentSelection,
    CosineFrames,
    ICASources,
    OutputBuffer,
    Removal,
    calibrate,
    check_close_calls,
    keeping_baseline,
)
from ..faults import (
    CORRECTED,
    FAULT_THRESHOLDS,
    MARKED,
    Faults,
    Span,
    bad_segments,
    counted,
    covered,
    is_correctable,
    mark_bad,
)
from ..plugin import RawOrEpochs, Samples, timeline_of
from ..recording import Recording, Resampler
from ._quality import accepted_detections

BURSTS = ("keep", "mark", "correct")


class BurstSettings(NamedTuple):
    """What to do with the bursts."""

    action: str = "keep"
    threshold: float = FAULT_THRESHOLDS["burst"]
    # If true, the bursts are those in the faults, which a user may have edited.
    is_listed: bool = False


KEEP_BURSTS = BurstSettings()


@dataclass(frozen=True, eq=False)
class BurstResult:
    """What was done with the bursts."""

    faults: Faults  # including the bursts that were corrected, or are to be marked
    burst_model: BurstModel | None = None  # only if they were corrected
    note: str = ""
    doubt: str = ""
    share: float = 0.0  # of the whole time, with bursts that are left and not marked


def handle_bursts(
    settings: BurstSettings,
    ica_sources: ICASources,
    output: RawOrEpochs,
    faults: Faults,
    selection: ComponentSelection,
    removal: Removal,
    interpolate: bool,
) -> BurstResult:
    """Detect the bursts in the output, and correct them in place if that is requested.

    ``interpolate`` says that the bad segments of single channels will be interpolated
    afterwards, so they do not count as bursts.
    """
    recording, spans = ica_sources.recording, faults.spans(output)
    n_samples, statistics = recording.samples.n_samples, recording.statistics
    # Skip the segments that are bad on all channels, unless they can be treated as bursts.
    bad = [span for span in spans if not span.names and not span.is_burst]
    movements = [
        span for span in bad if is_correctable(span) and settings.action != "keep"
    ]
    skipped = covered(set(bad) - set(movements), n_samples)
    segments = recording.full_timeline.good_segments(
        statistics.counted & statistics.finite & ~skipped
    )
    buffer = _full_rate_buffer(recording, output, segments, removal, interpolate)
    frames = CosineFrames(segments, buffer.sfreq)

    rows, fit_rows = _common_rows(recording, removal)
    scales = recording.units[rows] / removal.fit_info.units[fit_rows]
    protected = scales[:, None] * _kept_patterns(ica_sources, selection)[rows]
    calibration = calibrate(frames, buffer.read, protected, settings.threshold)
    if calibration is None:
        note = "The recording is too short to detect bursts, so none were corrected or marked."
        return BurstResult(faults, note="" if settings.action == "keep" else note)
    burst_model, sizes = calibration.burst_model, calibration.sizes
    if settings.action == "keep":
        searched = sum(segment.stop - segment.start for segment in segments) / n_samples
        share = float(np.mean(sizes > 1) * searched)
        return BurstResult(faults, doubt=_burst_doubt(share), share=share)

    correct = settings.action == "correct"
    if settings.is_listed:
        bursts = [span for span in spans if span.is_burst]
    else:
        is_burst = burst_model.detect(frames, buffer.read, sizes)
        is_burst |= _overlaps(movements, frames.cores, n_samples) > 0
        bursts = _frames_to_spans(frames, is_burst, CORRECTED if correct else MARKED)
    if correct:
        corrected = [span for span in bursts if span.description == CORRECTED]
        # A frame is corrected if a span covers it. _make_distinct may have cut a sample.
        lengths = np.maximum(np.diff(frames.supports)[:, 0] - 1, 1)
        is_covered = _overlaps(corrected, frames.supports, n_samples) >= lengths
        with (
            keeping_baseline(buffer.samples),
            keeping_baseline(buffer.excluded_samples),
        ):
            _subtract_line_noise(
                recording, output, removal, covered(corrected, n_samples)
            )
            is_uncorrectable = burst_model.subtract(buffer, frames, is_covered)
        if not settings.is_listed:
            bursts += _frames_to_spans(frames, is_uncorrectable, MARKED)
    if not settings.is_listed:
        listed = Faults.from_spans(output, {}, [*spans, *_make_distinct(bursts, spans)])
        faults = replace(faults, stretches=listed.stretches)

    is_left = burst_model.detect(
        frames, buffer.read, None if correct else sizes, edges=False
    )
    is_left &= _overlaps(bad_segments(faults, output), frames.cores, n_samples) == 0
    return BurstResult(
        faults,
        burst_model.among(fit_rows, len(removal.fit_info.picks)) if correct else None,
        note=_burst_note(bursts, n_samples),
        share=float(np.diff(frames.cores)[is_left].sum() / n_samples),
    )


def apply_burst_filter(burst_model: BurstModel, buffer: OutputBuffer) -> str:
    """Correct the bursts of other data in place.

    Those that cannot be corrected are annotated in a Raw. For Epochs, return a warning.
    """
    output = buffer.samples.inst
    timeline = timeline_of(output)
    is_finite = covered(buffer.resampler.segments, len(timeline.good))
    frames = CosineFrames(
        timeline.good_segments(timeline.good & is_finite), timeline.sfreq
    )
    with keeping_baseline(buffer.samples), keeping_baseline(buffer.excluded_samples):
        is_burst = burst_model.detect(frames, buffer.read)
        is_uncorrectable = burst_model.subtract(buffer, frames, is_burst)
    spans = _frames_to_spans(frames, is_uncorrectable, MARKED)
    if not buffer.samples.is_epochs:
        mark_bad(output, spans)
    elif spans:
        is_bad = covered(spans, len(timeline.good)).reshape(len(output), -1).any(axis=1)
        return (
            f"The epochs {np.flatnonzero(is_bad).tolist()} contain bursts that cannot be "
            "separated from the brain signal. They were not corrected, so drop those epochs."
        )
    return ""


def _full_rate_buffer(
    recording: Recording,
    output: RawOrEpochs,
    segments: list[slice],
    removal: Removal,
    interpolate: bool,
) -> OutputBuffer:
    """Return a buffer over some segments of the output, even those left out of the fit."""
    rows, fit_rows = _common_rows(recording, removal)
    samples, units = Samples(output, recording.picks), removal.fit_info.units[fit_rows]

    def read(span: slice) -> Array:
        if interpolate:
            block = recording.interpolations.interpolated(samples, span)
        else:
            block = samples.read(span)
        block -= recording.offsets[:, None]
        block = block if len(rows) == len(block) else block[rows]
        return np.multiply(block, 1 / units[:, None], dtype=np.float32)

    excluded, weights = removal.fit_info.excluded_channels.among(
        output.ch_names, output.info["bads"]
    )
    buffer = OutputBuffer(
        Samples(output, recording.picks[rows]),
        Resampler(1, segments),
        read,
        units,
        (excluded, weights[:, fit_rows]),
        recording.full_timeline.good,
    )
    if np.array_equal(units, recording.units):
        buffer.null_space = recording.null_space
    return buffer


def _common_rows(recording: Recording, removal: Removal) -> tuple[Array, Array]:
    """Return the common channels' rows in one run, and in a fit to several runs."""
    names = removal.fit_info.names
    rows = np.flatnonzero(np.isin(recording.names, names))
    return rows, np.array([names.index(recording.names[row]) for row in rows])


def _kept_patterns(ica_sources: ICASources, selection: ComponentSelection) -> Array:
    """Return the topographies, ``(n_channels, n)``, of the artifacts that the user keeps."""
    # A probable artifact that stays because it is a close call has been kept too.
    cutoff = min(selection.cutoff, check_close_calls("decide"))
    components, patterns = set().union(*selection.kept.values()), []
    for name in DETECTED_BY_EVENTS:
        removed = selection.target(ica_sources, name).detections
        for detection in accepted_detections(ica_sources, name, cutoff):
            if detection not in removed:
                components.add(detection.component_shares.main)
                patterns += [detection.pattern] if len(detection.pattern) else []
    return np.column_stack([ica_sources.mixing[:, sorted(components)], *patterns])


def _overlaps(spans: Sequence[Span], bounds: Array, n_samples: int) -> Array:
    """Return how many samples of each ``(start, stop)`` in ``bounds`` lie in the spans."""
    totals = np.append(0, np.cumsum(covered(spans, n_samples)))
    return np.diff(totals[bounds])[:, 0]


def _frames_to_spans(frames: CosineFrames, mask: Array, description: str) -> list[Span]:
    """Merge some frames: their whole supports if corrected, and their cores if marked."""
    bounds = frames.supports if description == CORRECTED else frames.cores
    spans: list[Span] = []
    for start, stop in bounds[mask & (bounds[:, 1] > bounds[:, 0])].tolist():
        if spans and start <= spans[-1].stop:
            start = spans.pop().start
        spans.append(Span(start, stop, (), description))
    return spans


def _make_distinct(bursts: list[Span], others: list[Span]) -> list[Span]:
    """Shorten a burst that coincides with another span, as tables identify each by time."""
    used, distinct = {span[:3] for span in others}, []
    for span in bursts:
        while span[:3] in used:
            span = span._replace(stop=span.stop - 1)
        used.add(span[:3])
        distinct.append(span)
    return distinct


def _subtract_line_noise(
    recording: Recording, output: RawOrEpochs, removal: Removal, is_corrected: Array
) -> None:
    """Subtract the line noise from bad segments, which the removal skipped, if corrected."""
    if recording.samples.frozen is None:
        return
    segments = recording.full_timeline.good_segments(
        is_corrected & recording.samples.frozen & recording.statistics.finite
    )
    for step in removal.steps:
        if segments and step.name == "line_noise":
            buffer = _full_rate_buffer(recording, output, segments, removal, False)
            buffer.run(step.name, step.model, step.kept)


def _burst_doubt(share: float) -> str:
    if share < 0.08:  # as in the recording of an adult who sits still
        return ""
    return (
        f"Bursts (large, brief events such as movements) cover {share:.0%} of the time and "
        'are still in the data; set the bursts option to "correct" or "mark", unless they '
        "may be brain activity, as in seizures, in sleep or in newborns."
    )


def _burst_note(bursts: list[Span], n_samples: int) -> str:
    parts = []
    for description, verb in ((CORRECTED, "corrected"), (MARKED, "marked as bad")):
        if spans := [span for span in bursts if span.description == description]:
            share = covered(spans, n_samples).mean()
            parts.append(
                f"{verb} in {counted(len(spans), 'segment')} ({share:.1%} of the time)"
            )
    return f"Bursts were {' and '.join(parts)}." if parts else "There were no bursts."
