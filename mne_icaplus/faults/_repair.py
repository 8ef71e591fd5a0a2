"""Interpolate what can be, and mark the rest."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import mne
import numpy as np

from .._base import Array
from ..plugin import RawOrEpochs, Samples
from ..recording import AVERAGE_PROJECTOR, Recording, channel_groups
from ._faults import Faults, Span, bad_segments, counted, covered
from ._interpolation import MOST_INVENTED, repair_matrix
from ._marking import Marking, mark_bad
from ._patching import patches_again, patches_for

_CROWDED = "BAD_channels"  # too many of them are bad at once


@dataclass(frozen=True, eq=False)
class Repair:
    """What a repair did."""

    interpolated: list[str] = field(default_factory=list)  # throughout
    patched: dict[str, float] = field(default_factory=dict)  # for so many seconds
    refused: dict[str, str] = field(default_factory=dict)  # left in bads, and why
    marked_seconds: float = 0.0
    dropped: list[int] = field(default_factory=list)  # the epochs' former indices
    matrix: Array | None = None  # of the interpolation throughout; it is not stored
    spares_all: bool = False  # every epoch was bad, so none was dropped
    # Of the interpolation throughout: "spline", "field" or "regression".
    methods: list[str] = field(default_factory=list)

    def after(self, marking: Marking) -> Repair:
        """Return the same with what has been marked since."""
        seconds, dropped, spares_all = marking
        return replace(
            self, marked_seconds=seconds, dropped=dropped, spares_all=spares_all
        )

    def summary(self) -> str:
        """Say in one sentence what was done."""
        parts = [
            self.interpolated and f"interpolated {', '.join(self.interpolated)}",
            self.patched
            and f"interpolated {counted(len(self.patched), 'channel')} for a time "
            f"({sum(self.patched.values()):.1f} s in all)",
            self.refused and f"left {', '.join(self.refused)} marked as bad",
            self.marked_seconds and f"annotated {self.marked_seconds:.1f} s as bad",
            self.dropped and f"dropped {counted(len(self.dropped), 'epoch')}",
        ]
        done = "; ".join(str(part) for part in parts if part)
        return f"The repair {done}." if done else "There was nothing to repair."

    def to_dict(self) -> dict[str, Any]:
        """Return all but the matrix, in the types that JSON holds."""
        return {key: value for key, value in vars(self).items() if key != "matrix"}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Repair:
        """Read what ``to_dict`` returned."""
        return cls(**stored)


def repair(
    output: RawOrEpochs, recording: Recording, faults: Faults, *, mark: bool = True
) -> Repair:
    """Repair a preloaded recording in place, given the view that it was cleaned by.

    Without ``mark``, only the channels that are bad for a time are interpolated, and
    the bads, the annotations and the epochs stay as they are.
    """
    spans, samples = faults.spans(output), Samples(output, recording.picks)
    own = [span for span in spans if set(span.names) & set(recording.names)]
    baselines = _baselines(output)
    interpolations = patches_again(recording, samples)
    touched = interpolations.write(samples, recording.full_timeline)
    patched: dict[str, float] = {}
    for patch in interpolations.interpolations:
        seconds = float(patch.span.stop - patch.span.start) / samples.sfreq
        name = recording.names[patch.row]
        patched[name] = patched.get(name, 0.0) + seconds
    samples, others = _patch_others(output, recording, faults, patched, touched)
    if baselines is not None and patched:
        shifts = np.nan_to_num(_baselines(output) - baselines)[:, samples.picks]
        length = len(output.times)
        for epoch in np.flatnonzero(touched.reshape(-1, length).any(axis=1)).tolist():
            samples.subtract(epoch * length, np.tile(shifts[epoch, :, None], length))
    if not mark:
        return Repair(patched=patched)

    methods: dict[int, str] = {}
    matrix, whole, refused = repair_matrix(output, recording, faults, methods)
    if matrix is not None:
        _multiply(output, matrix)
    bads = dict.fromkeys([*output.info["bads"], *refused])
    output.info["bads"] = [name for name in bads if name not in whole]
    extend_average_projector(output.info, whole)
    crowded = _crowded(recording, own, whole)
    used = sorted(
        {methods.get(output.ch_names.index(name), "spline") for name in whole}
    )
    done = Repair(whole, patched, refused, matrix=matrix, methods=used)
    return done.after(
        mark_bad(output, [*bad_segments(faults, output), *crowded, *others])
    )


def _patch_others(
    output: RawOrEpochs,
    recording: Recording,
    faults: Faults,
    patched: dict[str, float],
    touched: Array,
) -> tuple[Samples, list[Span]]:
    """Interpolate the spans of channels outside the fit, which a person has marked.

    Returns all the channels that may have changed, and the spans that have no channels of
    their type to be interpolated from. ``patched`` and ``touched`` are brought up to date.
    """
    outside = set(output.ch_names) - {
        *recording.names,
        *faults.channels,
        *output.info["bads"],
    }
    groups = dict(zip(output.ch_names, channel_groups(output.info), strict=True))
    fitted = {groups[name] for name in recording.names}
    spans: list[Span] = []
    others: list[Span] = []
    for span in faults.spans(output):
        for name in set(span.names) & outside:
            own = span._replace(names=(name,))
            (spans if groups[name] in fitted else others).append(own)
    added = [output.ch_names.index(span.names[0]) for span in spans]
    samples = Samples(output, np.union1d(recording.picks, added).astype(int))
    interpolations = patches_for(
        samples, recording.full_timeline, spans, recording.statistics.references
    )
    touched |= interpolations.write(samples, recording.full_timeline)
    for patch in interpolations.interpolations:
        name = output.ch_names[samples.picks[patch.row]]
        patched[name] = (
            patched.get(name, 0.0)
            + (patch.span.stop - patch.span.start) / samples.sfreq
        )
    return samples, others


def extend_average_projector(info: mne.Info, repaired: list[str]) -> None:
    """Add the repaired electrodes, which MNE left out of the projector if they were bad."""
    eeg = [name for name in repaired if info.get_channel_types(name) == ["eeg"]]
    for data in (
        each["data"] for each in info["projs"] if each["kind"] == AVERAGE_PROJECTOR
    ):
        if set(eeg) - set(data["col_names"]):
            names = [
                name for name in info.ch_names if name in {*data["col_names"], *eeg}
            ]
            weights = np.full((1, len(names)), len(names) ** -0.5)
            data.update(col_names=names, ncol=len(names), data=weights)


def _baselines(inst: RawOrEpochs) -> Any:
    """Return ``(n_epochs, n_channels)``, if the recording is baseline-corrected epochs."""
    if not isinstance(inst, mne.BaseEpochs) or inst.baseline is None:
        return None
    first, last = np.searchsorted(inst.times, np.add(inst.baseline, [-1e-9, 1e-9]))
    data = inst.get_data(copy=False)
    return data[..., first:last].mean(axis=-1) if last > first else None


def _multiply(output: RawOrEpochs, matrix: Array) -> None:
    """Apply a matrix to the channels that it changes. Those it does not read may be NaN."""
    rows = np.flatnonzero((matrix != np.eye(len(matrix))).any(axis=1))
    columns = np.flatnonzero(matrix[rows].any(axis=0))
    sources, targets = Samples(output, columns), Samples(output, rows)
    weights = matrix[np.ix_(rows, columns)]
    with np.errstate(invalid="ignore"):
        for block in sources.blocks():
            targets.write(block.start, weights @ sources.read(block))


def _crowded(
    recording: Recording, spans: list[Span], interpolated: list[str]
) -> list[Span]:
    """Return the times at which too many channels of a type are estimates."""
    inst, n_samples = recording.samples.inst, recording.samples.n_samples
    groups = channel_groups(inst.info)
    types = dict(zip(inst.ch_names, groups, strict=True))
    names = {name for span in spans for name in span.names} & set(recording.names)
    is_crowded = np.zeros(n_samples, bool)
    for kind in {types[name] for name in names}:
        counts = np.zeros(n_samples, np.int16)
        for name in (name for name in names if types[name] == kind):
            counts += covered((s for s in spans if name in s.names), n_samples)
        always = sum(
            types[name] == kind for name in set(interpolated) - set(recording.names)
        )
        most = int(MOST_INVENTED * (always + np.sum(groups[recording.picks] == kind)))
        is_crowded |= (counts > 0) & (counts + always > most)
    runs = recording.full_timeline.good_segments(is_crowded)
    return [Span(run.start, run.stop, (), _CROWDED) for run in runs]
