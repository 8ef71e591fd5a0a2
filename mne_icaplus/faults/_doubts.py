"""Say what the faults mean for the output, and what to do about them."""

from __future__ import annotations

from collections import Counter
from collections.abc import Sequence

import numpy as np

from ..recording import Recording
from ._faults import REASONS, Faults, Span, bad_segments, counted, covered
from ._repair import Repair

_MOST_NAMED = 8
# Most recordings have a small pop or two. They raise no doubt by themselves, unless they
# add up to this share of the time.
_MATTERS = 0.025
_RECORD_SECONDS = 1.5
_REMEDY = "clean with repair=True (--repair)"


def _listed(names: Sequence[str]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(names[:_MOST_NAMED]) + (f" and {more} more" if more > 0 else "")


def _seconds_by_channel(faults: Faults, recording: Recording) -> dict[str, float]:
    """Return for how long each channel is bad for a time, the longest first."""
    seconds: dict[str, float] = {}
    for span in faults.spans(recording.samples.inst):
        for name in set(span.names) - set(faults.channels):
            length = (span.stop - span.start) / recording.samples.sfreq
            seconds[name] = seconds.get(name, 0.0) + length
    return dict(sorted(seconds.items(), key=lambda item: (-item[1], item[0])))


def _lost_share(faults: Faults, recording: Recording) -> float:
    """Return the share of all the channels' samples that is bad."""
    duration = recording.samples.n_samples / recording.samples.sfreq
    lost = (
        len(faults.channels)
        + sum(_seconds_by_channel(faults, recording).values()) / duration
    )
    kept = 1 - min(1, lost / len({*recording.names, *faults.channels}))
    return 1 - kept * (1 - faults.bad_share(recording.samples.inst))


def is_unusable(faults: Faults, recording: Recording) -> bool:
    """Tell whether the reference has failed, or most of the samples are bad."""
    return bool(faults.reference) or _lost_share(faults, recording) > 0.5


def fault_doubts(
    faults: Faults, recording: Recording, done: Repair | None, is_repaired: bool = True
) -> dict[str, str]:
    """Return a sentence for ``stretches`` and for ``channels``, if they are in doubt.

    Unless the recording ``is_repaired``, what was ``done`` is at most to mark its bursts.
    """
    # A channel that was taken for bad loses nothing until it is interpolated.
    harmless = {*faults.channels, *_seconds_by_channel(faults, recording)}
    harmless -= {*done.interpolated, *done.patched} if done else set()
    uncertain = [why for name, why in faults.uncertain.items() if name not in harmless]
    dropping, done = _dropping(faults, recording, done), done if is_repaired else None
    found = {
        "stretches": f"{_stretches(faults, recording, done)} {dropping}".strip(),
        "channels": " ".join([_channels(faults, recording, done), *uncertain]).strip(),
    }
    return {topic: sentence for topic, sentence in found.items() if sentence}


def _dropping(faults: Faults, recording: Recording, done: Repair | None) -> str:
    """Tell if most epochs, or all, hold a bad segment."""
    inst = recording.samples.inst
    if done is None or not recording.samples.is_epochs:
        return ""
    count = recording.samples.n_samples // len(inst.times)
    if not done.spares_all and 2 * len(done.dropped) <= count:
        return ""
    kinds = Counter(span.description for span in bad_segments(faults, inst))
    why = REASONS.get(max(kinds, key=kinds.__getitem__, default=""), "marked as bad")
    fate = f"{len(done.dropped)} of the {count} epochs held a bad segment, and were dropped"
    if done.spares_all:
        fate = (
            "Every epoch holds a bad segment, so none was dropped and all are still bad"
        )
    return (
        f"{fate} (most often: {why}); if that is a stimulation pulse, interpolate it first "
        "with mne.preprocessing.fix_stim_artifact, or cut the epochs without it."
    )


def _stretches(faults: Faults, recording: Recording, done: Repair | None) -> str:
    if faults.reference:
        return (
            f"The recording is mostly unusable as it is: {faults.reference}; "
            "re-reference it, as with set_eeg_reference, and clean again."
        )
    if is_unusable(faults, recording):
        return (
            f"The recording is mostly unusable: {_lost_share(faults, recording):.0%} of its "
            "samples are bad; look at its traces, and consider leaving it out."
        )
    samples = recording.samples
    shared = bad_segments(faults, samples.inst)
    marked = covered((span for span in shared if span.is_burst), samples.n_samples)
    shared = [
        span
        for span in shared
        if not _is_padding(span, recording)
        and marked[span.start : span.stop].mean() < 0.95
    ]
    if not shared or done is not None:
        return ""
    seconds = covered(shared, samples.n_samples).sum() / samples.sfreq
    longest = max(shared, key=lambda span: span.stop - span.start)
    if samples.is_epochs:
        place = f"in epoch {longest.start // len(samples.inst.times)}"
    else:
        place = f"at {longest.start / samples.sfreq:.1f} s"
    total = f"{seconds:.{2 if seconds < 1 else 1}f} s"
    return (
        f"{counted(len(shared), 'stretch')} ({total} in all, the longest {place}) "
        f"{'is' if len(shared) == 1 else 'are'} bad on most channels, and stayed "
        f"uncleaned; {_REMEDY} to "
        f"{'drop those epochs' if samples.is_epochs else 'annotate what is bad'}, or with "
        'bursts="correct" (--bursts) to subtract what can be.'
    )


def _is_padding(span: Span, recording: Recording) -> bool:
    """Tell the zeros with which a file fills its last record."""
    samples = recording.samples
    return (
        span.description == "BAD_dropout"
        and not samples.is_epochs
        and span.stop == samples.n_samples
        and span.stop - span.start <= _RECORD_SECONDS * samples.sfreq
    )


def _channels(faults: Faults, recording: Recording, done: Repair | None) -> str:
    if done is not None:
        if not done.refused:
            return ""
        why = next(iter(done.refused.values()))
        return (
            f"{_listed(list(done.refused))} could not be interpolated ({why}), and "
            f'{"is" if len(done.refused) == 1 else "are"} marked in info["bads"].'
        )
    seconds = _seconds_by_channel(faults, recording)
    duration = recording.samples.n_samples / recording.samples.sfreq
    spans = faults.spans(recording.samples.inst)
    are_pops = all(span.description == "BAD_pop" for span in spans if span.names)
    if not faults.channels and are_pops and sum(seconds.values()) < _MATTERS * duration:
        return ""
    always = [f"{name} ({why.split(':')[0]})" for name, why in faults.channels.items()]
    at_times = [f"{name} ({each:.1f} s)" for name, each in seconds.items()]
    parts = [
        f"{title}: {_listed(names)}"
        for title, names in (("bad throughout", always), ("bad for a time", at_times))
        if names
    ]
    names = np.array(recording.samples.inst.ch_names)
    for each in (
        each for each in recording.statistics.references if not each.is_average
    ):
        if bad := [name for name in names[each.members] if name in faults.channels]:
            parts.append(
                f"the reference includes {_listed(bad)}, so every channel has that noise"
            )
    found = "; ".join(parts)
    return (
        f"{found[0].upper()}{found[1:]}; the faults were kept out of the fit but are "
        f"still in the data, so {_REMEDY} to interpolate them."
    )
