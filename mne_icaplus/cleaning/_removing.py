"""From selected components to a ``Cleaning``: subtract, repair and check."""

from __future__ import annotations

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace

import numpy as np
from mne.preprocessing import ICA

from .._base import threaded
from ..artifacts import (
    DETECTED_BY_EVENTS,
    OTHER,
    TABLE,
    BeforeAfter,
    ComponentLabels,
    ComponentSelection,
    ICASources,
    Removal,
    RemovalResult,
    check_close_calls,
    describe_whole,
    fit_linear_removal,
    regress_excluded,
    remove,
    select_components,
    sources_for_removal,
)
from ..faults import (
    CORRECTED,
    MARKED,
    Faults,
    Repair,
    fault_doubts,
    find_faults,
    is_unusable,
    mark_bad,
    repair,
)
from ..plugin import RawOrEpochs, Samples, loaded_copy
from ._bursts import KEEP_BURSTS, BurstResult, BurstSettings, handle_bursts
from ._doubts import add_doubt, check_removal
from ._quality import CloseCallEffect, measure_quality, power_removed
from ._result import Cleaning
from ._runs import SensorPlacement, concatenate_runs, errors_naming_run, movement_doubts

_stage_callback: ContextVar[Callable[[str], None] | None] = ContextVar(
    "stage_callback", default=None
)


@contextmanager
def reporting_stages(callback: Callable[[str], None]) -> Iterator[None]:
    """Call back with "fitting", "classifying", "removing" and "checking" in turn."""
    token = _stage_callback.set(callback)
    try:
        yield
    finally:
        _stage_callback.reset(token)


def begin_stage(name: str) -> None:
    """Report progress to the callback of ``reporting_stages``, if there is one."""
    if callback := _stage_callback.get():
        callback(name)


@dataclass(frozen=True, eq=False)
class RemovalSettings:
    """Which components to remove, and how."""

    ica: ICA
    labels: ComponentLabels
    chosen: Mapping[int, str]  # the components to remove, each with its class
    mode: str
    classes: tuple[str, ...]
    repair: bool
    bursts: BurstSettings
    # Channels that were left out of the fit as bad, even if the user has since marked
    # them as good. The artifacts are regressed out of them.
    excluded_channels: Collection[str] = ()

    @property
    def selection(self) -> ComponentSelection:
        """The components of each class."""
        return select_components(self.labels, self.chosen, self.classes)


def remove_and_check(
    settings: RemovalSettings,
    ica_sources: ICASources,
    inst: RawOrEpochs,
    output: RawOrEpochs,
    faults: Faults,
    notes: list[str],
    shared: Removal | None = None,
) -> Cleaning:
    """Clean ``output``, a preloaded copy of ``inst``, in place, and check the result.

    ``shared`` is the linear mode's matrix, if it was fitted to several runs.
    """
    begin_stage("removing")
    ica, recording = settings.ica, ica_sources.recording
    ica.exclude = sorted(settings.chosen)
    # Cache the detections now, because the recording may read from the output's memory.
    for name in DETECTED_BY_EVENTS:
        ica_sources.once(TABLE[name].detect)

    # For the quality measures, first try the close calls the other way, and undo that.
    close_calls = CloseCallEffect(recording, inst, faults)
    for alternative in _close_call_alternatives(settings):
        _subtract(alternative, ica_sources, inst, output, faults)
        close_calls.add_alternative(output)
        _copy_samples(inst, output)

    # 5. Fit a model of each artifact, and subtract its prediction.
    subtracted = _subtract(settings, ica_sources, inst, output, faults, shared)

    # Compare the output with the input, before the repair changes it further.
    begin_stage("checking")
    close_call_db = close_calls.decibels(output)
    comparison = _before_after(settings, ica_sources, output)
    removed = power_removed(comparison, subtracted.energies)
    removal_doubts, removal_notes = check_removal(
        comparison, ica, settings.selection, faults, subtracted
    )

    # 6. Handle the bursts, interpolate bad channels and mark bad segments.
    bursts, repaired = _repair(
        settings, ica_sources, output, faults, subtracted.removal
    )
    faults = bursts.faults
    removal_notes += _describe_steps(settings, subtracted, bursts, repaired)
    removal = subtracted.removal.with_interpolation(
        inst.ch_names, repaired.matrix if repaired else None
    )

    # 7. Measure the quality. Faults are usually the largest noise, so their doubts lead.
    dropped = repaired.dropped if repaired else []
    quality, rank = measure_quality(
        ica_sources, inst, output, faults, dropped, bursts.share, settings.labels.cutoff
    )
    doubts = fault_doubts(faults, recording, repaired, settings.repair)
    for topic, sentence in [("stretches", bursts.doubt), *removal_doubts.items()]:
        add_doubt(doubts, topic, sentence)
    n_restored = sum(span.stop - span.start for span in subtracted.restored)
    return Cleaning(
        inst=output,
        ica=ica,
        labels=settings.labels,
        removed=removed,
        notes=notes + removal_notes,
        doubts=doubts,
        faults=faults,
        quality=quality | {"close_call_db": close_call_db},
        rank=rank,
        _removal=replace(removal, bursts=bursts.burst_model),
        _repair=repaired,
        _uncleaned_seconds=n_restored / recording.samples.sfreq,
        _removal_notes=tuple(removal_notes),
        _is_unusable=is_unusable(faults, recording),
        _is_fit_filtered=recording.has_drift,
    )


def _subtract(
    settings: RemovalSettings,
    ica_sources: ICASources,
    inst: RawOrEpochs,
    output: RawOrEpochs,
    faults: Faults,
    shared: Removal | None = None,
) -> RemovalResult:
    """Fit the artifacts' models, and subtract their predictions from ``output``."""
    return remove(
        settings.ica,
        ica_sources,
        inst,
        output,
        settings.selection,
        settings.mode,
        unusable={*faults.channels, *settings.excluded_channels},
        fixed=shared,
        interpolated=settings.repair,
    )


def _repair(
    settings: RemovalSettings,
    ica_sources: ICASources,
    output: RawOrEpochs,
    faults: Faults,
    removal: Removal,
) -> tuple[BurstResult, Repair | None]:
    """Handle the bursts in ``output``, and then interpolate and mark it as requested."""
    interpolate = settings.repair or (
        "ch_noise" in settings.classes and settings.mode == "targeted"
    )
    bursts = handle_bursts(
        settings.bursts,
        ica_sources,
        output,
        faults,
        settings.selection,
        removal,
        interpolate,
    )
    repaired = None
    if interpolate:
        repaired = repair(
            output, ica_sources.recording, bursts.faults, mark=settings.repair
        )
    if not settings.repair:
        spans = bursts.faults.spans(output)
        if marked := [span for span in spans if span.description == MARKED]:
            repaired = (repaired or Repair()).after(mark_bad(output, marked))
    return bursts, repaired


def _close_call_alternatives(settings: RemovalSettings) -> Iterator[RemovalSettings]:
    """Yield the settings with all close calls kept, and all removed, where they differ."""
    labels, chosen = settings.labels, settings.chosen
    # The targeted mode removes the line noise whichever components are selected.
    classes = [
        name
        for name in settings.classes
        if name != "line_noise" or settings.mode != "targeted"
    ]
    if not classes:
        return
    scores = np.array([labels.scores[name] for name in classes])

    def accepted(cutoff: float) -> set[int]:
        return set(np.flatnonzero(scores.max(axis=0) >= cutoff).tolist())

    high, low = check_close_calls("keep"), check_close_calls("remove")
    close = sorted(accepted(low) - accepted(high))
    to_keep = {i: OTHER for i in close if chosen.get(i) in classes}
    to_remove = {i: classes[scores[:, i].argmax()] for i in close if i not in chosen}
    # A component that is removed as line noise can be a close call of a second class. Its
    # label then stays, and only the cutoff decides.
    has_second_class = any(i in chosen and i not in to_keep for i in close)
    for changes, cutoff in ((to_keep, high), (to_remove, low)):
        if changes or (
            has_second_class and accepted(cutoff) != accepted(labels.cutoff)
        ):
            merged = {**chosen, **changes}
            yield replace(
                settings,
                labels=replace(labels.relabel(changes), cutoff=cutoff),
                chosen={i: merged[i] for i in merged if changes.get(i) != OTHER},
            )


def _copy_samples(inst: RawOrEpochs, output: RawOrEpochs) -> None:
    """Overwrite the samples of ``output`` with those of ``inst``, block by block."""
    picks = range(len(inst.ch_names))
    # A file with mixed sampling rates reads differently in blocks than as a whole.
    inst = inst if inst.preload else loaded_copy(inst)
    source, target = Samples(inst, picks), Samples(output, picks)
    for block in source.blocks():
        target.write(block.start, source.read(block))


def _before_after(
    settings: RemovalSettings, ica_sources: ICASources, output: RawOrEpochs
) -> BeforeAfter:
    """Pair the input with the output, preprocessed in the same way."""
    members = settings.selection.members
    if settings.mode == "whole":  # a component then counts only in its main class
        members = {
            name: components
            for name in members
            if (
                components := [
                    i for i, label in settings.chosen.items() if label == name
                ]
            )
        }
    after = ica_sources.recording.with_data(output)
    return BeforeAfter(ica_sources, after, members, settings.classes, settings.mode)


def _describe_steps(
    settings: RemovalSettings,
    subtracted: RemovalResult,
    bursts: BurstResult,
    repaired: Repair | None,
) -> list[str]:
    """Return notes on the subtraction, the repair and the bursts."""
    notes, exceptions = describe_whole(subtracted.whole), []
    if repaired and (settings.repair or repaired.patched):
        notes.append(repaired.summary())
    if bursts.note:
        notes.append(bursts.note)
    if repaired and repaired.patched:
        exceptions.append("a segment of a channel was interpolated")
    if CORRECTED in bursts.faults.stretches.description:
        exceptions.append("a burst was corrected")
    if exceptions and subtracted.removal.is_fixed:
        notes.append(
            f"Where {' or '.join(exceptions)}, the output is not the cleaning's matrix "
            "times the data. Compute averages from the cleaned data, and do not apply the "
            "matrix to an average."
        )
    return notes


def remove_from_runs(
    settings: RemovalSettings,
    insts: Sequence[RawOrEpochs],
    faults: Sequence[Faults],
    notes: Sequence[list[str]],
) -> list[Cleaning]:
    """Clean each of the runs that share an ICA, given their faults and their notes."""
    results, placements = [], []
    shared = _fit_shared_matrix(settings, insts, faults)
    for run, (inst, run_faults) in enumerate(zip(insts, faults, strict=True)):
        with errors_naming_run(run, len(insts)):
            output = loaded_copy(inst)
            sources = sources_for_removal(
                settings.ica, output, settings.labels, run_faults
            )
            placements.append(SensorPlacement.of(sources))
            results.append(
                remove_and_check(
                    settings, sources, inst, output, run_faults, notes[run], shared
                )
            )
    for result, doubt in zip(results, movement_doubts(placements), strict=True):
        add_doubt(result.doubts, "fit", doubt)
    return results


def _fit_shared_matrix(
    settings: RemovalSettings, insts: Sequence[RawOrEpochs], faults: Sequence[Faults]
) -> Removal | None:
    """Fit the linear mode's one matrix to all runs, if there are several."""
    if settings.mode != "linear" or len(insts) < 2:
        return None
    ica, selection = settings.ica, settings.selection
    joined, joined_faults = concatenate_runs(insts, faults, ica.ch_names)
    ica_sources = sources_for_removal(ica, joined, settings.labels, joined_faults)
    names = set(settings.excluded_channels).union(*(each.channels for each in faults))
    excluded = regress_excluded(ica_sources, selection, names)
    removal = fit_linear_removal(ica_sources, selection, settings.mode, excluded, True)
    # In the concatenated runs a bad channel is zero, and would look like the reference.
    return removal.with_reference_of(
        min(insts, key=lambda inst: len(inst.info["bads"]))
    )


def _faults_or_detect(ica: ICA, inst: RawOrEpochs, faults: Faults | None) -> Faults:
    """Return the given faults, or else detect the bad segments of the fitted channels."""
    if faults is not None:
        return faults
    # The unmixing matrix needs every fitted channel, even a bad one.
    return replace(find_faults(inst, picks=ica.ch_names), channels={})


def remove_components(
    ica: ICA,
    insts: Sequence[RawOrEpochs],
    labels: ComponentLabels,
    chosen: Mapping[int, str],
    mode: str,
    classes: Iterable[str],
    notes: Sequence[list[str]],
    *,
    faults: Sequence[Faults | None],
    repair: bool = False,
    excluded_channels: Collection[str] = (),
    bursts: BurstSettings = KEEP_BURSTS,
) -> list[Cleaning]:
    """Remove the components that a user has chosen from the runs of a stored fit.

    The arguments are those of ``RemovalSettings``.
    ``notes`` and ``faults`` have an entry for each run.
    """
    settings = RemovalSettings(
        ica, labels, chosen, mode, tuple(classes), repair, bursts, excluded_channels
    )
    with threaded():
        found = [
            _faults_or_detect(ica, *run) for run in zip(insts, faults, strict=True)
        ]
        return remove_from_runs(settings, insts, found, notes)


class Preview:
    """Computes the output of ``remove_components`` for one run, without the checks.

    The detections are cached, so one choice of components can quickly follow another.
    ``runs`` lists the runs of the fit with their faults, with None in this run's place.
    Only the linear mode needs them, for its shared matrix.
    """

    def __init__(
        self,
        ica: ICA,
        inst: RawOrEpochs,
        labels: ComponentLabels,
        mode: str,
        classes: Iterable[str],
        *,
        faults: Faults | None = None,
        repair: bool = False,
        excluded_channels: Collection[str] = (),
        bursts: BurstSettings = KEEP_BURSTS,
        runs: Sequence[tuple[RawOrEpochs, Faults | None] | None] = (None,),
    ) -> None:
        self._settings = RemovalSettings(
            ica, labels, {}, mode, tuple(classes), repair, bursts, excluded_channels
        )
        self._inst = inst if inst.preload else loaded_copy(inst)
        self._faults = _faults_or_detect(ica, self._inst, faults)
        self._runs = [run and (run[0], _faults_or_detect(ica, *run)) for run in runs]
        self._cache: tuple[Faults, ICASources] | None = None

    def cleaned(
        self,
        chosen: Mapping[int, str],
        classes: Iterable[str] | None = None,
        faults: Faults | None = None,
    ) -> RawOrEpochs:
        """Return a copy without the chosen components, each removed as the given class."""
        inst, labels = self._inst, self._settings.labels.relabel(chosen)
        classes = self._settings.classes if classes is None else tuple(classes)
        settings = replace(
            self._settings, labels=labels, chosen=chosen, classes=classes
        )
        faults = self._faults if faults is None else faults
        output = loaded_copy(inst)
        with threaded():
            if self._cache is None or self._cache[0] != faults:
                self._cache = (
                    faults,
                    sources_for_removal(settings.ica, inst, labels, faults),
                )
            ica_sources = self._cache[1]
            runs = [run or (inst, faults) for run in self._runs]
            shared = _fit_shared_matrix(settings, *zip(*runs, strict=True))
            subtracted = _subtract(settings, ica_sources, inst, output, faults, shared)
            _repair(settings, ica_sources, output, faults, subtracted.removal)
        return output
