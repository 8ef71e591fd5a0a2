"""One bad channel or stretch, in the form that records, tables and pages share."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, field, replace

from ...faults import Faults
from ...plugin import RawOrEpochs
from ...recording import BRAIN_TYPES, channel_kinds

GIVEN = "input"  # the description of a channel that the input itself calls bad
DECIMALS = 5  # of a second: enough to name one sample at 50 kHz


@dataclass(frozen=True)
class Fault:
    """A fault. Two are equal if they are at the same place and time."""

    channel: str  # empty for all channels
    # In seconds from the first sample, with epochs end to end; None for throughout.
    onset: float | None = None
    duration: float | None = None
    reason: str = field(default="", compare=False)
    description: str = field(default="BAD_manual", compare=False)  # of its annotation


def stretch(channel: str, start: int, stop: int, sfreq: float, *words: str) -> Fault:
    """Return the fault between two samples, with any reason and description."""
    onset, duration = (round(n / sfreq, DECIMALS) for n in (start, stop - start))
    return Fault(channel, onset, duration, *words)


def samples_of(fault: Fault, sfreq: float) -> tuple[int, int]:
    """Return a stretch's first sample, and the one after its last."""
    start = round((fault.onset or 0) * sfreq)
    return start, start + round((fault.duration or 0) * sfreq)


def in_order(faults: Iterable[Fault]) -> tuple[Fault, ...]:
    """Return each once: the channels first, then the stretches by their time."""
    return tuple(
        sorted(
            dict.fromkeys(faults),
            key=lambda f: (
                f.onset is not None,
                f.onset or 0,
                f.duration or 0,
                f.channel,
            ),
        )
    )


def itemise(faults: Faults, inst: RawOrEpochs) -> tuple[Fault, ...]:
    """Return an item for each channel of each finding."""
    reasons = dict(zip(faults.stretches.description, faults.reasons, strict=True))
    found = [Fault(name, reason=why) for name, why in faults.channels.items()]
    for start, stop, names, text in faults.spans(inst):
        for name in names or [""]:
            found.append(
                stretch(name, start, stop, inst.info["sfreq"], reasons[text], text)
            )
    return in_order(found)


def given_bads(inst: RawOrEpochs) -> list[Fault]:
    """Return an item for each EEG or MEG channel in ``info["bads"]``."""
    kinds = dict(zip(inst.ch_names, channel_kinds(inst.info), strict=True))
    names = [name for name in inst.info["bads"] if kinds.get(name) in BRAIN_TYPES]
    return [
        Fault(name, None, None, "marked as bad in the input", GIVEN) for name in names
    ]


def assemble(items: Iterable[Fault], inst: RawOrEpochs, rest: Faults) -> Faults:
    """Undo :func:`itemise`. What has no item, such as bridges, is as in ``rest``."""
    channels, names = {}, defaultdict(list)
    for each in (each for each in items if each.description != GIVEN):
        if each.onset is None:
            channels[each.channel] = each.reason
        else:
            bounds = samples_of(each, inst.info["sfreq"])
            names[(*bounds, each.description)].append(each.channel)
    spans = [
        (start, stop, () if "" in each else tuple(each), text)
        for (start, stop, text), each in names.items()
    ]
    stretches = Faults.from_spans(inst, {}, spans).stretches
    return replace(rest, channels=channels, stretches=stretches)
