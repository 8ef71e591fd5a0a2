"""Say what the faults mean for the output, and what to do about them."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Sequence

import numpy as np

from ..plugin import Samples
from ..recording import Recording
from ._faults import REASONS, Faults, Span, bad_segments, counted, covered
from ._repair import Repair


def is_unusable(faults: Faults, recording: Recording) -> bool:
    """Return whether the reference has failed, or most of the samples are bad."""
    return bool(faults.reference) or _bad_share(faults, recording) > 0.5


def fault_doubts(
    faults: Faults, recording: Recording, done: Repair | None, is_repaired: bool = True
) -> dict[str, str]:
    """Return the doubts under the topics ``stretches`` and ``channels``, if there are any.

    Unless ``is_repaired``, the repair option was off, and ``done`` only reports marked
    bursts and the interpolation that the channel noise class asks for.
    """
    repaired = done if is_repaired else None
    # A channel that was wrongly called bad loses nothing until it is interpolated.
    unchanged = {*faults.channels, *_bad_seconds(faults, recording.samples)}
    unchanged -= {*done.interpolated, *done.patched} if done else set()
    sentences = {
        "stretches": [
            _unusable(faults, recording)
            or ("" if repaired else _unmarked_segments(faults, recording.samples)),
            _dropped_epochs(faults, recording.samples, done) if done else "",
        ],
        "channels": [
            _refused(repaired) if repaired else _unrepaired_channels(faults, recording),
            *(why for name, why in faults.uncertain.items() if name not in unchanged),
        ],
    }
    return {
        topic: " ".join(filter(None, each))
        for topic, each in sentences.items()
        if any(each)
    }


def _listed(names: Sequence[str], limit: int = 8) -> str:
    more = len(names) - limit
    return ", ".join(names[:limit]) + (f" and {more} more" if more > 0 else "")


def _bad_seconds(faults: Faults, samples: Samples) -> dict[str, float]:
    """Return the total duration of each channel's own bad segments, the longest first."""
    seconds: dict[str, float] = defaultdict(float)
    for span in faults.spans(samples.inst):
        for name in set(span.names) - set(faults.channels):
            seconds[name] += (span.stop - span.start) / samples.sfreq
    return dict(sorted(seconds.items(), key=lambda item: (-item[1], item[0])))


def _bad_share(faults: Faults, recording: Recording) -> float:
    """Return the share of bad samples, over all channels and times."""
    samples = recording.samples
    duration = samples.n_samples / samples.sfreq
    n_bad = (
        len(faults.channels) + sum(_bad_seconds(faults, samples).values()) / duration
    )
    kept = 1 - min(1, n_bad / len({*recording.names, *faults.channels}))
    return 1 - kept * (1 - faults.bad_share(samples.inst))


def _unusable(faults: Faults, recording: Recording) -> str:
    if faults.reference:
        return (
            "The recording is mostly unusable with its current reference: "
            f"{faults.reference}. Re-reference it to the average or to a good electrode, "
            "and clean it again."
        )
    if not is_unusable(faults, recording):
        return ""
    return (
        f"The recording is mostly unusable: {_bad_share(faults, recording):.0%} of its "
        "samples are bad. Inspect the signals, and consider excluding the recording."
    )


def _dropped_epochs(faults: Faults, samples: Samples, done: Repair) -> str:
    if not samples.is_epochs:
        return ""
    count = samples.n_samples // len(samples.inst.times)
    if done.spares_all:
        found = "Every epoch contains a bad segment, so none was dropped and all are still bad"
    elif 2 * len(done.dropped) > count:
        found = (
            f"{len(done.dropped)} of {count} epochs had a bad segment and were dropped"
        )
    else:
        return ""
    kinds = Counter(span.description for span in bad_segments(faults, samples.inst))
    why = REASONS.get(max(kinds, key=kinds.__getitem__, default=""), "marked as bad")
    return (
        f"{found}. The most common fault: {why}. If the cause is a stimulation pulse, "
        "interpolate the pulse before cleaning, or choose epoch limits that exclude it."
    )


def _unmarked_segments(faults: Faults, samples: Samples) -> str:
    spans = bad_segments(faults, samples.inst)
    is_marked = covered((span for span in spans if span.is_burst), samples.n_samples)
    spans = [
        span
        for span in spans
        if not _is_padding(span, samples)
        and is_marked[span.start : span.stop].mean() < 0.95
    ]
    if not spans:
        return ""
    seconds = covered(spans, samples.n_samples).sum() / samples.sfreq
    duration = f"{seconds:.{2 if seconds < 1 else 1}f} s"
    start = max(spans, key=lambda span: span.stop - span.start).start
    place, action = f"at {start / samples.sfreq:.1f} s", "annotate bad segments"
    if samples.is_epochs:
        place = f"in epoch {start // len(samples.inst.times)}"
        action = "drop the affected epochs"
    found = f"1 segment ({duration} long, {place}) is bad on most channels and was"
    if len(spans) > 1:
        found = (
            f"{counted(len(spans), 'segment')} ({duration} in total, the longest {place}) "
            "are bad on most channels and were"
        )
    return (
        f"{found} not cleaned. Turn on the repair option to {action}, or set the bursts "
        'option to "correct" to subtract the artifact where possible.'
    )


def _is_padding(span: Span, samples: Samples) -> bool:
    """Return whether a span is the zeros that fill a file's last data record."""
    return (
        span.description == "BAD_dropout"
        and not samples.is_epochs
        and span.stop == samples.n_samples
        and span.stop - span.start <= 1.5 * samples.sfreq
    )


def _refused(done: Repair) -> str:
    by_reason = defaultdict(list)
    for name, why in done.refused.items():
        by_reason[why].append(name)
    return " ".join(
        f"{_listed(names)} could not be interpolated, because {why}. "
        + (
            "It is marked as bad: leave it out of your analysis."
            if len(names) == 1
            else "They are marked as bad: leave them out of your analysis."
        )
        for why, names in by_reason.items()
    )


def _unrepaired_channels(faults: Faults, recording: Recording) -> str:
    samples = recording.samples
    seconds = _bad_seconds(faults, samples)
    kinds = {span.description for span in faults.spans(samples.inst) if span.names}
    # Most recordings have a few small pops, which do not deserve a doubt.
    is_brief = sum(seconds.values()) < 0.025 * (samples.n_samples / samples.sfreq)
    if not faults.channels and kinds <= {"BAD_pop"} and is_brief:
        return ""
    channels = [
        f"{name} ({why.split(':')[0]})" for name, why in faults.channels.items()
    ]
    segments = [f"{name} ({each:.1f} s)" for name, each in seconds.items()]
    found = [f"Bad channel{'s' * (len(channels) > 1)}: {_listed(channels)}."] * bool(
        channels
    )
    found += [f"Bad for part of the time: {_listed(segments)}."] * bool(segments)
    for reference in recording.statistics.references:
        members = np.array(samples.inst.ch_names)[reference.members]
        bad = [name for name in members if name in faults.channels]
        if bad and not reference.is_average:
            found.append(
                f"The reference includes {_listed(bad)}, so every channel has its noise."
            )
    return (
        f"{' '.join(found)} These faults were left out of the ICA fit but are still in "
        "the data. Turn on the repair option to interpolate them."
    )
