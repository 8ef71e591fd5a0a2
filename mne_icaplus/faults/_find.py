"""Find the faults of a surveyed recording."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from .._base import Array
from ..recording import HUGE, HUGE_REASON, Survey, geometry_of, ratio
from ._at_times import Marks, channel_marks, shared_marks
from ._edges import closed, description, shared_spans
from ._faults import REASONS, Faults, Span
from ._group import Group
from ._interpolation import MOST_INVENTED
from ._measures import Measures
from ._reference import failed_reference, flat_references
from ._throughout import bridges, dead_or_noisy, unlike_neighbours
from ._windows import Windows, windows_of

_FEWEST_WINDOWS = 16  # to know what is usual
_CLIPPED = 0.05  # of a usual second
_THROUGHOUT = 0.5  # of the time
_GAP = 2  # a channel that is sound for under twice so many windows has not recovered
_SHARED = ("BAD_dropout", "BAD_reference", "BAD_movement", "BAD_burst")  # by precedence
_WORDS = {"BAD_flat": "flat", "BAD_noise": "noisy", "BAD_pop": "popping"}


@dataclass
class _Findings:
    channels: dict[str, str] = field(default_factory=dict)
    spans: list[Span] = field(default_factory=list)
    shared: Marks = field(default_factory=dict)
    reference: str = ""
    bridges: list[tuple[str, ...]] = field(default_factory=list)


def faults_in(seen: Survey) -> Faults:
    """Judge each type of channel by itself. A stretch that is bad for one is so for all."""
    inst, picks = seen.samples.inst, seen.samples.picks
    names = np.array(inst.ch_names)[picks]
    found = _Findings(_plainly_bad(seen, names))
    is_judged = ~seen.is_flat & ~np.isin(names, list(found.channels))
    windows, data = windows_of(seen)
    found.shared = {name: np.zeros(len(windows), bool) for name in _SHARED}
    found.shared["BAD_movement"] |= windows.holding(seen.leaps)
    kinds = set(seen.types[is_judged]) if len(windows) >= _FEWEST_WINDOWS else set()
    for kind in sorted(kinds):
        rows = np.flatnonzero(is_judged & (seen.types == kind))
        measures = Measures(windows, data, rows, kind == "eeg" and len(rows) >= 3)
        geometry = geometry_of(inst.info, picks[rows])
        microvolt = float(ratio(seen.microvolt, seen.typical)[rows[0]])
        group = Group(kind, measures, geometry, microvolt)
        _judge(group, names[rows], windows, found)
    sound = np.flatnonzero(is_judged & ~np.isin(names, list(found.channels)))
    if len(sound) and len(windows):
        found.spans += shared_spans(seen, windows, found.shared, sound)
    channels = {
        name: found.channels[name] for name in names.tolist() if name in found.channels
    }
    faults = Faults.from_spans(inst, channels, found.spans, found.reference)
    return replace(faults, bridges=found.bridges)


def _plainly_bad(seen: Survey, names: Array) -> dict[str, str]:
    """Return the channels that need no prediction to be known as bad."""
    is_dead = seen.is_flat.copy()
    if is_dead.any():
        geometry = geometry_of(seen.samples.inst.info, seen.samples.picks)
        is_dead &= ~flat_references(seen, geometry)
    is_clipped = ~seen.is_flat & (seen.clipped > _CLIPPED) & (seen.deviations > 0)
    reasons = {
        # If most channels are clipped, there are none to stand in for them.
        "saturated: it keeps reaching the end of its range": is_clipped
        & (is_clipped.mean() < 0.5),
        HUGE_REASON: seen.loudness > HUGE,
        "flat: no signal at all": is_dead,
    }
    return {
        name: why for why, which in reasons.items() for name in names[which].tolist()
    }


def _judge(group: Group, names: Array, windows: Windows, found: _Findings) -> None:
    """Add what is wrong with one type of channel."""
    bad, reference = dead_or_noisy(group), failed_reference(group)
    rows = np.arange(len(names))
    sound = ~np.isin(rows, list(bad))
    shared = shared_marks(group, sound, not reference)
    skipped = np.any([*shared.values(), *found.shared.values()], axis=0)
    marks = channel_marks(group, sound, skipped)
    marked = closed(windows, np.any(list(marks.values()), axis=0), _GAP)

    shares = marked.sum(axis=1) / max(1, np.sum(~skipped))
    for row in np.flatnonzero(shares > _THROUGHOUT).tolist():
        name = description(marks, (row,))
        bad[row] = (
            f"{_WORDS.get(name, 'loose')}: {REASONS[name]}, for "
            f"{min(shares[row], 1):.0%} of the time"
        )
    sound = ~np.isin(rows, list(bad))
    # The usual distances are those of the whole recording, faults and all.
    bad |= unlike_neighbours(group, sound & (shares < 0.05))
    joined, copies = bridges(group, sound)
    found.bridges += [tuple(names[each].tolist()) for each in joined]
    for each in copies:
        for row in each.tolist():
            bad[row] = f"bridged: a copy of {', '.join(names[each[each != row]])}"
    marked[list(bad)] = False
    found.channels |= {str(names[row]): why for row, why in bad.items()}
    found.reference = found.reference or reference
    if len(bad) == len(names):
        return

    shared["BAD_burst"] = marked.sum(axis=0) > max(1, MOST_INVENTED * len(names))
    skipped |= shared["BAD_burst"]
    for name, each in shared.items():
        found.shared[name] |= each
    # What only borders on such a stretch is that stretch's own edge.
    marked = windows.grown(marked & ~windows.widened(skipped), marked & ~skipped)
    marked = windows.widened(marked)
    for row, first, end in zip(*windows.runs(marked), strict=True):
        name = description(marks, (row, slice(first, end)))
        start, stop = int(windows.starts[first]), int(windows.stops[end - 1])
        found.spans.append(Span(start, stop, (str(names[row]),), name))
