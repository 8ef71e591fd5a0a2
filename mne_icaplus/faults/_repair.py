"""Interpolate the bad channels, and mark the bad segments that cannot be interpolated."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import mne
import numpy as np

from .._base import Array
from ..plugin import RawOrEpochs, Samples
from ..recording import AVERAGE_PROJECTOR, Interpolations, Recording, channel_groups
from ._faults import Faults, Span, bad_segments, counted, covered
from ._interpolation import (
    MAX_INTERPOLATED,
    fit_segment_interpolations,
    interpolation_matrix,
    refit_segment_interpolations,
)


@dataclass(frozen=True, eq=False)
class Repair:
    """What a repair did. The fields' names, except ``matrix``, are stored keys."""

    interpolated: list[str] = field(default_factory=list)  # the channels, throughout
    patched: dict[str, float] = field(default_factory=dict)  # seconds, by channel
    refused: dict[str, str] = field(default_factory=dict)  # why a channel is still bad
    marked_seconds: float = 0.0
    dropped: list[int] = field(default_factory=list)  # the epochs' former indices
    matrix: Array | None = None  # it interpolates the channels that are bad throughout
    spares_all: bool = False  # every epoch was bad, so none was dropped
    methods: list[str] = field(default_factory=list)  # "spline", "field", "regression"

    def after(self, marked: Repair) -> Repair:
        """Return a copy that includes the result of :func:`mark_bad`."""
        return replace(
            self,
            marked_seconds=marked.marked_seconds,
            dropped=marked.dropped,
            spares_all=marked.spares_all,
        )

    def summary(self) -> str:
        """Say in one sentence what was done."""
        parts = [
            self.interpolated and f"interpolated {', '.join(self.interpolated)}",
            self.patched
            and f"interpolated the bad segments of {counted(len(self.patched), 'channel')} "
            f"({sum(self.patched.values()):.1f} s in total)",
            self.refused and f"left {', '.join(self.refused)} marked as bad",
            self.marked_seconds and f"annotated {self.marked_seconds:.1f} s as bad",
            self.dropped and f"dropped {counted(len(self.dropped), 'epoch')}",
        ]
        done = "; ".join(str(part) for part in parts if part)
        return f"The repair {done}." if done else "There was nothing to repair."

    def to_dict(self) -> dict[str, Any]:
        """Return all fields but the matrix, for JSON."""
        return {key: value for key, value in vars(self).items() if key != "matrix"}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> Repair:
        """Read what ``to_dict`` returned."""
        return cls(**stored)


def repair(
    output: RawOrEpochs, recording: Recording, faults: Faults, *, mark: bool = True
) -> Repair:
    """Repair the cleaned, preloaded copy of a recording in place.

    Unless ``mark`` is true, only the bad segments of single channels are interpolated:
    ``info["bads"]``, the annotations and the number of epochs do not change.
    """
    seconds, unrepaired = _interpolate_segments(output, recording, faults)
    if not mark:
        return Repair(patched=seconds)
    matrix, methods, refused = interpolation_matrix(output, recording, faults)
    names = list(methods)
    if matrix is not None:
        _apply_matrix(output, matrix)
    bads = dict.fromkeys([*output.info["bads"], *refused])
    output.info["bads"] = [name for name in bads if name not in names]
    extend_average_projector(output.info, names)
    too_many = _too_many_interpolated(recording, faults.spans(output), names)
    marked = mark_bad(output, [*bad_segments(faults, output), *too_many, *unrepaired])
    used = sorted(set(methods.values()))
    return Repair(names, seconds, refused, matrix=matrix, methods=used).after(marked)


def _interpolate_segments(
    output: RawOrEpochs, recording: Recording, faults: Faults
) -> tuple[dict[str, float], list[Span]]:
    """Interpolate the bad segments of single channels in place, keeping epochs' baselines.

    Returns the seconds by channel, and the segments of channels whose type was not fitted.
    """
    timeline, baselines = recording.full_timeline, _baselines(output)
    seconds: dict[str, float] = {}

    def write(samples: Samples, interpolations: Interpolations) -> Array:
        for each in interpolations.interpolations:
            name = output.ch_names[samples.picks[each.row]]
            duration = (each.span.stop - each.span.start) / samples.sfreq
            seconds[name] = seconds.get(name, 0.0) + duration
        return interpolations.write(samples, timeline)

    samples = Samples(output, recording.picks)
    is_changed = write(samples, refit_segment_interpolations(recording, samples))

    # The user may also have marked segments of channels that were not in the fit.
    handled = {*recording.names, *faults.channels, *output.info["bads"]}
    unfitted = set(output.ch_names) - handled
    groups = dict(zip(output.ch_names, channel_groups(output.info), strict=True))
    fitted_groups = {groups[name] for name in recording.names}
    spans, unrepaired = list[Span](), list[Span]()
    for span in faults.spans(output):
        for name in set(span.names) & unfitted:
            single = span._replace(names=(name,))
            (spans if groups[name] in fitted_groups else unrepaired).append(single)
    added = [output.ch_names.index(span.names[0]) for span in spans]
    samples = Samples(output, np.union1d(recording.picks, added).astype(int))
    references = recording.statistics.references
    is_changed |= write(
        samples, fit_segment_interpolations(samples, timeline, spans, references)
    )

    if baselines is not None and seconds:
        shifts = np.nan_to_num(_baselines(output) - baselines)[:, samples.picks]
        length = len(output.times)
        for epoch in np.flatnonzero(
            is_changed.reshape(-1, length).any(axis=1)
        ).tolist():
            samples.subtract(epoch * length, np.tile(shifts[epoch, :, None], length))
    return seconds, unrepaired


def _baselines(inst: RawOrEpochs) -> Any:
    """Return the ``(n_epochs, n_channels)`` baseline means, or None without a baseline."""
    if not isinstance(inst, mne.BaseEpochs) or inst.baseline is None:
        return None
    first, last = np.searchsorted(inst.times, np.add(inst.baseline, [-1e-9, 1e-9]))
    data = inst.get_data(copy=False)
    return data[..., first:last].mean(axis=-1) if last > first else None


def _apply_matrix(output: RawOrEpochs, matrix: Array) -> None:
    """Multiply the data in place. Channels with a weight of zero may contain NaN."""
    rows = np.flatnonzero((matrix != np.eye(len(matrix))).any(axis=1))
    columns = np.flatnonzero(matrix[rows].any(axis=0))
    sources, targets = Samples(output, columns), Samples(output, rows)
    weights = matrix[np.ix_(rows, columns)]
    with np.errstate(invalid="ignore"):
        for block in sources.blocks():
            targets.write(block.start, weights @ sources.read(block))


def _too_many_interpolated(
    recording: Recording, spans: list[Span], interpolated: list[str]
) -> list[Span]:
    """Return the segments in which too many channels of one type are interpolated."""
    inst, n_samples = recording.samples.inst, recording.samples.n_samples
    groups = dict(zip(inst.ch_names, channel_groups(inst.info), strict=True))
    names = {name for span in spans for name in span.names} & set(recording.names)
    throughout = set(interpolated) - set(recording.names)
    is_bad = np.zeros(n_samples, bool)
    for group in {groups[name] for name in names}:
        counts = np.zeros(n_samples, np.int16)
        for name in (name for name in names if groups[name] == group):
            counts += covered((s for s in spans if name in s.names), n_samples)
        n_throughout = sum(groups[name] == group for name in throughout)
        n_fitted = sum(groups[name] == group for name in recording.names)
        limit = int(MAX_INTERPOLATED * (n_throughout + n_fitted))
        is_bad |= (counts > 0) & (counts + n_throughout > limit)
    runs = recording.full_timeline.good_segments(is_bad)
    return [Span(run.start, run.stop, (), "BAD_channels") for run in runs]


def extend_average_projector(info: mne.Info, repaired: list[str]) -> None:
    """Add repaired electrodes to an average projector, from which MNE omits bad ones."""
    eeg = [name for name in repaired if info.get_channel_types(name) == ["eeg"]]
    for projector in info["projs"]:
        data = projector["data"]
        if projector["kind"] == AVERAGE_PROJECTOR and set(eeg) - set(data["col_names"]):
            names = [
                name for name in info.ch_names if name in {*data["col_names"], *eeg}
            ]
            weights = np.full((1, len(names)), len(names) ** -0.5)
            data.update(col_names=names, ncol=len(names), data=weights)


def mark_bad(output: RawOrEpochs, spans: Sequence[Span]) -> Repair:
    """Annotate the spans in place, or drop the epochs they overlap unless that is all."""
    sfreq = output.info["sfreq"]
    if not isinstance(output, mne.BaseEpochs):
        for span in spans:
            more: dict[str, Any] = {"ch_names": [span.names]}
            if hasattr(output.annotations, "hed_string"):
                more["hed_string"] = "Data-feature"  # valid in every HED 8 schema
            output.annotations.append(
                onset=output.first_time + span.start / sfreq,
                duration=(span.stop - span.start) / sfreq,
                description=span.description,
                **more,
            )
        return Repair(
            marked_seconds=float(covered(spans, output.n_times).sum() / sfreq)
        )
    length, selection = len(output.times), output.selection.copy()
    reasons: dict[int, str] = {}
    for span in spans:
        for epoch in range(span.start // length, -(-span.stop // length)):
            reasons.setdefault(epoch, span.description)
    if len(reasons) == len(selection):
        return Repair(spares_all=True)
    for reason in sorted(set(reasons.values())):
        chosen = selection[[epoch for epoch, why in reasons.items() if why == reason]]
        output.drop(np.isin(output.selection, chosen), reason, verbose="error")
    return Repair(dropped=sorted(reasons))
