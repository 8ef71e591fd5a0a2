"""Count, mark or correct the bursts that are left in a cleaned recording."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from .._base import Array
from ..artifacts import (
    DETECTED_BY_EVENTS,
    TABLE,
    BurstFilter,
    ComponentSelection,
    CosineFrames,
    ICASources,
    OutputBuffer,
    Removal,
    calibrate,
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

BURSTS = ("keep", "mark", "correct")
_MANY = 0.08  # of the time: a calm adult's recording has less
_TOO_SHORT = (
    "The recording is too short to tell bursts from the rest, so none were sought."
)


class BurstSettings(NamedTuple):
    """What is to become of the bursts."""

    action: str = "keep"
    threshold: float = FAULT_THRESHOLDS["burst"]
    is_listed: bool = (
        False  # the faults already list them, and a person may have edited that
    )


KEEP_BURSTS = BurstSettings()


@dataclass(frozen=True, eq=False)
class BurstOutcome:
    """What became of them."""

    faults: Faults  # with the bursts that were corrected, or are to be marked
    burst_filter: BurstFilter | None = None  # if it corrects
    note: str = ""
    doubt: str = ""
    share: float = 0.0  # of the whole time, in which bursts are left and not marked


def handle_bursts(
    settings: BurstSettings,
    ica_sources: ICASources,
    output: RawOrEpochs,
    faults: Faults,
    choice: ComponentSelection,
    removal: Removal,
    is_patched: bool,
) -> BurstOutcome:
    """Find the bursts in the output, and correct them in place if that is asked for.

    With ``is_patched``, a channel that is bad for a time will be interpolated, so its fault
    is no burst.
    """
    recording, spans = ica_sources.recording, faults.spans(output)
    shared = [each for each in spans if not each.names and not each.is_burst]
    faulty = [
        each for each in shared if is_correctable(each) and settings.action != "keep"
    ]
    skipped = covered(set(shared) - set(faulty), recording.samples.n_samples)
    segments = recording.full_timeline.good_segments(
        recording.statistics.counted & recording.statistics.finite & ~skipped
    )
    buffer = _subtraction(recording, output, segments, removal, is_patched)
    frames = CosineFrames(segments, buffer.sfreq)
    own, fitted = _shared_rows(recording, removal)
    scales = recording.units[own] / removal.fit_info.units[fitted]
    kept = scales[:, None] * _kept_patterns(ica_sources, choice)[own]
    found = calibrate(frames, buffer.read, kept, settings.threshold)
    if found is None:
        return BurstOutcome(faults, note=_TOO_SHORT * (settings.action != "keep"))
    searched = sum(each.stop - each.start for each in segments) / len(skipped)
    if settings.action == "keep":
        share = float(np.mean(found.sizes > 1) * searched)
        return BurstOutcome(faults, doubt=_doubt(share), share=share)

    burst_filter, is_correcting = found.burst_filter, settings.action == "correct"
    bursts = [each for each in spans if each.is_burst]
    if not settings.is_listed:
        is_burst = burst_filter.detect(frames, buffer.read, found.sizes)
        is_burst |= _counts(faulty, frames.cores, len(skipped)) > 0
        bursts = _spans(frames, is_burst, CORRECTED if is_correcting else MARKED)
    if is_correcting:
        corrected = [each for each in bursts if each.description == CORRECTED]
        # A span may have given up its last sample; see _distinct.
        counts = _counts(corrected, frames.supports, len(skipped))
        chosen = counts >= np.maximum(np.diff(frames.supports)[:, 0] - 1, 1)
        with keeping_baseline(buffer.samples), keeping_baseline(buffer.beside):
            _subtract_lines(
                recording, output, removal, covered(corrected, len(skipped))
            )
            is_full = burst_filter.subtract(buffer, frames, chosen)
        bursts += [] if settings.is_listed else _spans(frames, is_full, MARKED)
    if not settings.is_listed:
        listed = [*spans, *_distinct(bursts, spans)]
        faults = replace(
            faults, stretches=Faults.from_spans(output, {}, listed).stretches
        )
    note = _note(bursts, recording.samples)
    stored = (
        burst_filter.among(fitted, len(removal.fit_info.picks))
        if is_correcting
        else None
    )
    is_left = burst_filter.detect(
        frames, buffer.read, None if is_correcting else found.sizes, edges=False
    )
    is_left &= _counts(bad_segments(faults, output), frames.cores, len(skipped)) == 0
    share = float(np.diff(frames.cores)[is_left].sum() / len(skipped))
    return BurstOutcome(faults, stored, note, share=share)


def correct_other(burst_filter: BurstFilter, buffer: OutputBuffer) -> str:
    """Correct other data in place, and return a warning if some bursts are beyond that."""
    output = buffer.samples.inst
    timeline = timeline_of(output)
    is_finite = covered(buffer.resampler.segments, len(timeline.good))
    frames = CosineFrames(
        timeline.good_segments(timeline.good & is_finite), timeline.sfreq
    )
    with keeping_baseline(buffer.samples), keeping_baseline(buffer.beside):
        is_full = burst_filter.subtract(
            buffer, frames, burst_filter.detect(frames, buffer.read)
        )
    spans = _spans(frames, is_full, MARKED)
    if not buffer.samples.is_epochs:
        mark_bad(output, spans)
    if not spans or not buffer.samples.is_epochs:
        return ""
    is_bad = covered(spans, len(timeline.good)).reshape(len(output), -1).any(axis=1)
    return (
        f"The epochs {np.flatnonzero(is_bad).tolist()} hold bursts that are too complex "
        "to subtract without the brain signal. They are still there, so drop them if you can."
    )


def _subtraction(
    recording: Recording,
    output: RawOrEpochs,
    segments: list[slice],
    removal: Removal,
    is_patched: bool,
) -> OutputBuffer:
    """Work on the output at its full rate, the segments that the fit left out included."""
    own, fitted = _shared_rows(recording, removal)
    whole, units = Samples(output, recording.picks), removal.fit_info.units[fitted]

    def read(span: slice) -> Array:
        block = (
            recording.interpolations.interpolated(whole, span)
            if is_patched
            else whole.read(span)
        )
        block -= recording.offsets[:, None]
        block = block if len(own) == len(block) else block[own]
        return np.multiply(block, 1 / units[:, None], dtype=np.float32)

    others, weights = removal.fit_info.excluded_channels.among(
        output.ch_names, output.info["bads"]
    )
    samples, beside = (
        Samples(output, recording.picks[own]),
        (others, weights[:, fitted]),
    )
    good = recording.full_timeline.good
    buffer = OutputBuffer(samples, Resampler(1, segments), read, units, beside, good)
    if np.array_equal(units, recording.units):
        buffer.null_space = recording.null_space
    return buffer


def _shared_rows(recording: Recording, removal: Removal) -> tuple[Array, Array]:
    """Return the rows of the channels that both have: joined runs can have more."""
    own = np.flatnonzero(np.isin(recording.names, names := removal.fit_info.names))
    return own, np.array([names.index(recording.names[row]) for row in own])


def _kept_patterns(ica_sources: ICASources, choice: ComponentSelection) -> Array:
    """Return the topographies of the blinks and beats that the user keeps in the data."""
    components, patterns = {i for each in choice.kept.values() for i in each}, []
    for name in DETECTED_BY_EVENTS:
        removed = choice.target(ica_sources, name).detections
        for each in ica_sources.once(TABLE[name].detect).detections:
            if each.score >= 0.5 and each not in removed:
                components.add(each.carriers.main)
                patterns += [each.pattern] if len(each.pattern) else []
    return np.column_stack([ica_sources.mixing[:, sorted(components)], *patterns])


def _counts(spans: Sequence[Span], bounds: Array, n_samples: int) -> Array:
    """Return how many samples of each ``(start, stop)`` lie in the spans."""
    totals = np.append(0, np.cumsum(covered(spans, n_samples)))
    return np.diff(totals[bounds])[:, 0]


def _spans(frames: CosineFrames, chosen: Array, description: str) -> list[Span]:
    """Join the chosen frames: all that a correction reaches, or the cores to be marked."""
    bounds = frames.supports if description == CORRECTED else frames.cores
    spans: list[Span] = []
    for start, stop in bounds[chosen & (bounds[:, 1] > bounds[:, 0])].tolist():
        if spans and start <= spans[-1].stop:
            start = spans.pop().start
        spans.append(Span(start, stop, (), description))
    return spans


def _distinct(bursts: list[Span], others: list[Span]) -> list[Span]:
    """Shorten a burst that coincides with another span: the tables know each by its time."""
    taken, distinct = {each[:3] for each in others}, []
    for span in bursts:
        while span[:3] in taken:
            span = span._replace(stop=span.stop - 1)
        taken.add(span[:3])
        distinct.append(span)
    return distinct


def _subtract_lines(
    recording: Recording, output: RawOrEpochs, removal: Removal, inside: Array
) -> None:
    """Take the line noise from the segments that the removal left out, and that now count."""
    if recording.samples.frozen is None:
        return
    spans = recording.full_timeline.good_segments(
        inside & recording.samples.frozen & recording.statistics.finite
    )
    for step in removal.steps if spans else ():
        if step.name == "line_noise":
            buffer = _subtraction(recording, output, spans, removal, False)
            buffer.run(step.name, step.part, step.spared)


def _doubt(share: float) -> str:
    return (
        f"Bursts, which are large and brief events such as movements, cover {share:.0%} "
        'of the time and are still in the data; clean with bursts="correct" or "mark" '
        "(--bursts), unless they may be the brain's, as in seizures, in sleep or in newborns."
    ) * (share >= _MANY)


def _note(bursts: list[Span], samples: Samples) -> str:
    parts = []
    for description, verb in ((CORRECTED, "corrected"), (MARKED, "marked as bad")):
        if own := [each for each in bursts if each.description == description]:
            share = covered(own, samples.n_samples).mean()
            parts.append(
                f"{verb} in {counted(len(own), 'segment')} ({share:.1%} of the time)"
            )
    return f"Bursts were {' and '.join(parts)}." if parts else "There were no bursts."
