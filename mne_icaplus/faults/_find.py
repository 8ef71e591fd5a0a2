"""Find the faults of a surveyed recording."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from .._base import Array
from ..recording import (
    AMPLITUDE_REASON,
    MAX_AMPLITUDE_RATIO,
    ChannelStatistics,
    channel_groups,
    geometry_of,
    projected_out,
    safe_divide,
)
from ._at_times import Marks, channel_marks, shared_marks
from ._edges import closed, description, shared_spans
from ._faults import REASONS, Faults, Span
from ._focal import focality
from ._group import Group
from ._interpolation import MOST_INVENTED
from ._measures import Measures
from ._reference import failed_reference, flat_references
from ._throughout import bridges, dead_or_noisy, lasting_noise, unlike_neighbours
from ._windows import Windows, windows_of

_FEWEST_WINDOWS = 16  # to know what is usual
_CLIPPED = 0.05  # of a usual second
_THROUGHOUT = 0.5  # of the time
_UNRECOVERED = 0.6  # of what is noisy: with more in the median, half that time will do
_GAP = 2  # a channel that is sound for under twice so many windows has not recovered
_SHARED = ("BAD_dropout", "BAD_reference", "BAD_movement", "BAD_burst")  # by precedence
_WORDS = {"BAD_flat": "flat", "BAD_noise": "noisy", "BAD_pop": "popping"}
_PERHAPS_DEAD = (
    "{0} is all zeros and was taken for the reference; if it is a dead electrode, add it to "
    "the bad channels."
)
_PERHAPS_REFERENCE = (
    "{0} is all zeros and was taken for a dead electrode; if it is the reference, drop it "
    "before the cleaning and add it again afterwards."
)
_PERHAPS_FOCAL = (
    "{0} was taken for a bad electrode, but its neighbours show {1:.0%} of its signal, as "
    "they would of a focal source in the brain; look at {0} before you trust its "
    "interpolation."
)


@dataclass
class _Findings:
    channels: dict[str, str] = field(default_factory=dict)
    spans: list[Span] = field(default_factory=list)
    shared: Marks = field(default_factory=dict)
    reference: str = ""
    bridges: list[tuple[str, ...]] = field(default_factory=list)
    uncertain: dict[str, str] = field(default_factory=dict)


def faults_in(statistics: ChannelStatistics, thresholds: Mapping[str, float]) -> Faults:
    """Judge each type of channel by itself. A stretch that is bad for one is so for all."""
    inst, picks = statistics.samples.inst, statistics.samples.picks
    names = np.array(inst.ch_names)[picks]
    found = _plainly_bad(statistics, names)
    is_judged = ~statistics.is_flat & ~np.isin(names, list(found.channels))
    windows, data = windows_of(statistics)
    found.shared = {name: np.zeros(len(windows), bool) for name in _SHARED}
    found.shared["BAD_movement"] |= windows.holding(statistics.amplifier_steps)
    groups = channel_groups(inst.info)[picks]
    for name in (
        sorted(set(groups[is_judged])) if len(windows) >= _FEWEST_WINDOWS else ()
    ):
        rows = np.flatnonzero(is_judged & (groups == name))
        kind = statistics.types[rows[0]]
        vectors = projected_out(inst.info, picks[rows])
        measures = Measures(
            windows, data, rows, kind == "eeg" and len(rows) >= 3, vectors
        )
        geometry = geometry_of(inst.info, picks[rows])
        microvolt = float(
            safe_divide(statistics.microvolt, statistics.median_scale)[rows[0]]
        )
        group = Group(kind, measures, geometry, microvolt, thresholds)
        _judge(group, names[rows], windows, found)
    sound = np.flatnonzero(is_judged & ~np.isin(names, list(found.channels)))
    if len(sound) and len(windows):
        found.spans += shared_spans(statistics, windows, found.shared, sound)
    channels = {
        name: found.channels[name] for name in names.tolist() if name in found.channels
    }
    # A reference electrode that is among the channels can be repaired like any other.
    for each in (each for each in statistics.references if not each.is_average):
        if any(inst.ch_names[pick] in channels for pick in each.members):
            found.reference = ""
    named = {
        *channels,
        *names[statistics.is_flat],
        *(n for x in found.spans for n in x.names),
    }
    uncertain = {name: why for name, why in found.uncertain.items() if name in named}
    faults = Faults.from_spans(inst, channels, found.spans, found.reference)
    return replace(faults, bridges=found.bridges, uncertain=uncertain)


def _plainly_bad(statistics: ChannelStatistics, names: Array) -> _Findings:
    """Return the channels that need no prediction to be known as bad."""
    is_dead, found = statistics.is_flat.copy(), _Findings()
    if is_dead.any():
        geometry = geometry_of(statistics.samples.inst.info, statistics.samples.picks)
        is_reference, is_unsure = flat_references(statistics, geometry)
        is_dead &= ~is_reference
        for name, is_kept in zip(
            names[is_unsure].tolist(), is_reference[is_unsure], strict=True
        ):
            found.uncertain[name] = (
                _PERHAPS_DEAD if is_kept else _PERHAPS_REFERENCE
            ).format(name)
    is_clipped = (
        ~statistics.is_flat
        & (statistics.clipped > _CLIPPED)
        & (statistics.deviations > 0)
    )
    reasons = {
        # If most channels are clipped, there are none to stand in for them.
        "saturated: it keeps reaching the end of its range": is_clipped
        & (is_clipped.mean() < 0.5),
        AMPLITUDE_REASON: statistics.relative_amplitude > MAX_AMPLITUDE_RATIO,
        "flat: no signal at all": is_dead,
    }
    found.channels = {
        name: why for why, which in reasons.items() for name in names[which].tolist()
    }
    return found


def _spare_focal(
    group: Group, names: Array, suspect: Array, sound: Array, found: _Findings
) -> Array:
    """Return the channels whose suspect windows the cortex could have made.

    Those for which that is only possible are noted as uncertain.
    """
    is_focal = np.zeros(len(names), bool)
    for row in np.flatnonzero(suspect.any(axis=1)).tolist():
        share, is_possible, is_focal[row] = focality(
            group, row, np.flatnonzero(suspect[row]), sound
        )
        if is_possible and not is_focal[row]:
            found.uncertain[str(names[row])] = _PERHAPS_FOCAL.format(names[row], share)
    return is_focal


def _judge(group: Group, names: Array, windows: Windows, found: _Findings) -> None:
    """Add what is wrong with one type of channel."""
    bad, reference = dead_or_noisy(group), failed_reference(group)
    rows = np.arange(len(names))
    sound = ~np.isin(rows, list(bad))
    shared = shared_marks(group, sound, not reference)
    skipped = np.any([*shared.values(), *found.shared.values()], axis=0)
    marks = channel_marks(group, sound, skipped)
    local = [marks[name] for name in ("BAD_pop", "BAD_noise") if name in marks]
    suspect = np.any([np.zeros_like(marks["BAD_flat"]), *local], axis=0)
    suspect[~sound & (lasting_noise(group) > 1)] = group.measures.is_ordinary
    is_focal = _spare_focal(group, names, suspect, sound, found)
    bad = {row: why for row, why in bad.items() if not is_focal[row]}
    for each in local:
        each[is_focal] = False
    marked = closed(windows, np.any(list(marks.values()), axis=0), _GAP)

    shares = marked.sum(axis=1) / max(1, np.sum(~skipped))
    is_lasting = (shares > _THROUGHOUT / 2) & (lasting_noise(group) > _UNRECOVERED)
    for row in np.flatnonzero((shares > _THROUGHOUT) | is_lasting).tolist():
        name = description(marks, (row,))
        bad[row] = (
            f"{_WORDS.get(name, 'loose')}: {REASONS[name]}, for "
            f"{min(shares[row], 1):.0%} of the time"
        )
    sound = ~np.isin(rows, list(bad))
    # The usual distances are those of the whole recording, faults and all.
    unlike = unlike_neighbours(group, sound & (shares < 0.05) & ~is_focal)
    suspect = np.outer(np.isin(rows, list(unlike)), group.measures.is_ordinary)
    is_focal = _spare_focal(group, names, suspect, sound, found)
    bad |= {row: why for row, why in unlike.items() if not is_focal[row]}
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
