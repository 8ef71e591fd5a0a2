"""From a choice of components to a result: learn, subtract, check and repair."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from mne.preprocessing import ICA

from .._base import threaded
from ..artifacts import (
    CLOSE_CALL,
    DETECTED_BY_EVENTS,
    OTHER,
    TABLE,
    BeforeAfter,
    ComponentLabels,
    ComponentSelection,
    ICASources,
    Removal,
    RemovalResult,
    describe_amplified,
    describe_restored,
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
from ..plugin import RawOrEpochs, Samples, loaded_copy, timeline_of
from ..recording import safe_divide
from ._amounts import amounts_removed
from ._bursts import KEEP_BURSTS, BurstOutcome, BurstSettings, handle_bursts
from ._cap import Placement, moved_caps
from ._doubts import add_doubt, doubts_about
from ._joining import joined, naming_run
from ._quality import BANDS, BandPowers, event_rates, rank_of, reader_of, usable_samples
from ._result import Cleaning
from ._stages import begin_stage


@dataclass(frozen=True, eq=False)
class Order:
    """What is to be removed, and how."""

    ica: ICA
    labels: ComponentLabels
    chosen: Mapping[int, str]
    mode: str
    classes: tuple[str, ...]
    repair: bool
    also: Collection[str] = ()  # channels outside the fit that a person calls good
    bursts: BurstSettings = KEEP_BURSTS

    @property
    def choice(self) -> ComponentSelection:
        """The components of each class."""
        return select_components(self.labels, self.chosen, self.classes)

    def other_ways(self) -> list[Order]:
        """Return this order with all close calls kept, and all removed, where that differs."""
        labels, found = self.labels, []
        # The targeted mode takes the line noise whichever components are flagged.
        names = [
            n for n in self.classes if n != "line_noise" or self.mode != "targeted"
        ]
        if not names:
            return []
        scores = np.array([labels.scores[name] for name in names])
        best = scores.max(axis=0)
        close = np.flatnonzero((best >= CLOSE_CALL) & (best < 1 - CLOSE_CALL)).tolist()
        kept = {i: OTHER for i in close if self.chosen.get(i) in names}
        removed = {
            i: names[scores[:, i].argmax()] for i in close if i not in self.chosen
        }
        hidden = any(i in self.chosen and i not in kept for i in close)
        for changes, cutoff in ((kept, 1 - CLOSE_CALL), (removed, CLOSE_CALL)):
            flips = (best[close] >= cutoff) != (best[close] >= labels.cutoff)
            if changes or (hidden and flips.any()):
                chosen = {
                    i: name
                    for i, name in {**self.chosen, **changes}.items()
                    if changes.get(i) != OTHER
                }
                other = replace(labels.relabel(changes), cutoff=cutoff)
                found.append(replace(self, labels=other, chosen=chosen))
        return found

    def subtract(
        self,
        ica_sources: ICASources,
        inst: RawOrEpochs,
        output: RawOrEpochs,
        faults: Faults,
        fixed: Removal | None,
    ) -> RemovalResult:
        """Take the artifacts from a preloaded copy of a recording."""
        return remove(
            self.ica,
            ica_sources,
            inst,
            output,
            self.choice,
            self.mode,
            aside={*faults.channels, *self.also},
            fixed=fixed,
            patched=self.repair,
        )

    def repair_output(
        self,
        ica_sources: ICASources,
        output: RawOrEpochs,
        faults: Faults,
        removal: Removal,
    ) -> tuple[BurstOutcome, Repair | None]:
        """Deal with the bursts, and then interpolate and mark whatever is asked for."""
        is_patched = self.repair or (
            "ch_noise" in self.classes and self.mode == "targeted"
        )
        bursts = handle_bursts(
            self.bursts, ica_sources, output, faults, self.choice, removal, is_patched
        )
        done = None
        if is_patched:
            done = repair(
                output, ica_sources.recording, bursts.faults, mark=self.repair
            )
        if not self.repair:
            spans = bursts.faults.spans(output)
            if marks := [each for each in spans if each.description == MARKED]:
                done = (done or Repair()).after(mark_bad(output, marks))
        return bursts, done

    def shared_matrix(
        self, insts: Sequence[RawOrEpochs], faults: Sequence[Faults]
    ) -> Removal | None:
        """Learn the linear mode's one matrix from all runs, if there are several."""
        if self.mode != "linear" or len(insts) < 2:
            return None
        whole, found = joined(insts, faults, self.ica.ch_names)
        ica_sources = sources_for_removal(self.ica, whole, self.labels, found)
        aside = {name for each in faults for name in each.channels} | set(self.also)
        excluded_channels = regress_excluded(ica_sources, self.choice, aside)
        fixed = fit_linear_removal(
            ica_sources, self.choice, self.mode, excluded_channels, True
        )
        # In the joined runs a bad channel is zeros, which would pass for the reference.
        return fixed.with_reference_of(
            min(insts, key=lambda each: len(each.info["bads"]))
        )

    def faults_of(self, inst: RawOrEpochs, faults: Faults | None) -> Faults:
        """Return the faults that are given, or else those of the fitted channels."""
        if faults is not None:
            return faults
        # A fit that took in a bad channel needs it still.
        return replace(find_faults(inst, picks=self.ica.ch_names), channels={})


def finish(
    order: Order,
    ica_sources: ICASources,
    inst: RawOrEpochs,
    output: RawOrEpochs,
    faults: Faults,
    notes: list[str],
    fixed: Removal | None = None,
) -> Cleaning:
    """Clean a preloaded copy of a recording in place, and say what is in doubt."""
    begin_stage("removing")
    order.ica.exclude, recording = sorted(order.chosen), ica_sources.recording
    # The doubts need these, and the samples are about to change.
    for name in DETECTED_BY_EVENTS:
        ica_sources.once(TABLE[name].detect)
    timeline = timeline_of(inst)
    powers = BandPowers(
        recording, timeline, usable_samples(recording, timeline, faults)
    )
    read = Samples(output, recording.picks).read
    otherwise = []
    for other in order.other_ways():
        # Only the output's own memory is used, and then restored.
        other.subtract(ica_sources, inst, output, faults, None)
        otherwise.append(powers.of(read))
        _restore(output, inst)
    done = order.subtract(ica_sources, inst, output, faults, fixed)
    as_chosen = powers.of(read) if otherwise else np.empty(0)
    changes = [safe_divide(each, as_chosen) for each in otherwise]
    close_call_db = max(
        (abs(10 * np.log10(x[x > 0])).max(initial=0) for x in changes), default=0
    )
    begin_stage("checking")
    members = order.choice.members
    if order.mode == "whole":
        members = {
            n: [i for i in order.chosen if order.chosen[i] == n] for n in members
        }
        members = {name: each for name, each in members.items() if each}
    result = BeforeAfter(
        ica_sources, recording.over(output), members, order.classes, order.mode
    )
    amounts = amounts_removed(result, done.energies)
    checked, added = doubts_about(result, order.ica, order.choice, faults)
    added += describe_whole(done.whole)
    bursts, mended = order.repair_output(ica_sources, output, faults, done.removal)
    faults = bursts.faults
    # Failed electrodes and movements are as a rule the largest noise, so they come first.
    doubts = fault_doubts(faults, recording, mended, order.repair)
    add_doubt(doubts, "stretches", bursts.doubt)
    for topic, sentence in checked.items():
        add_doubt(doubts, topic, sentence)
    if unmarked := [
        each
        for each in done.restored
        if recording.statistics.counted[each].mean() > 0.5
    ]:
        add_doubt(
            doubts, "stretches", describe_restored(unmarked, recording.samples.sfreq)
        )
    if unmarked := [
        each
        for each in done.amplified
        if recording.statistics.counted[each].mean() > 0.5
    ]:
        add_doubt(
            doubts, "stretches", describe_amplified(unmarked, recording.samples.sfreq)
        )
    uncleaned = (
        sum(each.stop - each.start for each in done.restored) / recording.samples.sfreq
    )
    added += [mended.summary()] if mended and (order.repair or mended.patched) else []
    added += filter(None, [bursts.note, _beyond_matrix(done.removal, bursts, mended)])
    removal = done.removal.over(inst.ch_names, mended.matrix if mended else None)
    removal = replace(removal, bursts=bursts.burst_filter)
    quality, rank = _quality(
        ica_sources, inst, output, bursts, mended, order.labels.cutoff
    )
    return Cleaning(
        output,
        order.ica,
        order.labels,
        amounts,
        [*notes, *added],
        doubts,
        faults,
        removal,
        mended,
        uncleaned,
        tuple(added),
        is_unusable(faults, recording),
        recording.has_drift,
        quality | {"close_call_db": float(close_call_db)},
        rank,
    )


def _restore(output: RawOrEpochs, inst: RawOrEpochs) -> None:
    every = range(len(inst.ch_names))
    # A file with mixed rates reads differently in blocks than as a whole.
    inst = inst if inst.preload else loaded_copy(inst)
    source, target = Samples(inst, every), Samples(output, every)
    for block in source.blocks():
        target.write(block.start, source.read(block))


def _quality(
    ica_sources: ICASources,
    inst: RawOrEpochs,
    output: RawOrEpochs,
    bursts: BurstOutcome,
    done: Repair | None,
    cutoff: float,
) -> tuple[dict[str, float], dict[str, int]]:
    """Return a finished output's measures, without ``close_call_db``, and its rank."""
    recording, timeline, kept = ica_sources.recording, timeline_of(inst), None
    usable = usable_samples(recording, timeline, bursts.faults)
    if not recording.samples.is_epochs:
        usable &= timeline_of(output).good
    elif done is not None and done.dropped:
        kept = np.delete(np.arange(len(inst.events)), done.dropped)
        usable.reshape(len(inst.events), -1)[done.dropped] = False
    # With nothing usable, the spectra are those of all that is there.
    read = usable if usable.any() else recording.statistics.finite
    if kept is not None and not usable.any():
        read = np.repeat(np.isin(np.arange(len(inst.events)), kept), len(inst.times))
    powers = BandPowers(recording, timeline, read)
    before = powers.of(Samples(inst, recording.picks).read)
    after = powers.of(reader_of(output, recording.picks, kept))
    rank = rank_of(output, bursts.faults, kept, read, inst)
    losses = safe_divide(before - after, before).clip(0).tolist()
    quality = {
        "seconds": len(usable) / timeline.sfreq,
        "usable_share": float(usable.mean()),
        "burst_share": bursts.share,
        **event_rates(ica_sources, cutoff),
        "muscle_db": powers.muscle_db(after),
        "rank": sum(rank.values()),
        **{f"removed_{band}": loss for band, loss in zip(BANDS, losses, strict=True)},
    }
    return quality, rank


def _beyond_matrix(removal: Removal, bursts: BurstOutcome, done: Repair | None) -> str:
    """Say where the output of a fixed removal is not its matrix times the data."""
    causes = [
        done and done.patched and "a channel was interpolated for a time",
        CORRECTED in bursts.faults.stretches.description and "a burst was corrected",
    ]
    if not removal.is_fixed or not any(causes):
        return ""
    return (
        f"Where {' or '.join(str(each) for each in causes if each)}, the output is not the "
        "cleaning's matrix times the data, so average the output itself."
    )


def clean_chosen_runs(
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
    also: Collection[str] = (),
    bursts: BurstSettings = KEEP_BURSTS,
) -> list[Cleaning]:
    """Remove some components from the runs of one fit, each as the class given for it."""
    order = Order(ica, labels, chosen, mode, tuple(classes), repair, also, bursts)
    results, placements = [], []
    with threaded():
        found = [order.faults_of(*each) for each in zip(insts, faults, strict=True)]
        fixed = order.shared_matrix(insts, found)
        for number, (inst, own) in enumerate(zip(insts, found, strict=True)):
            with naming_run(number, len(insts)):
                output = loaded_copy(inst)
                ica_sources = sources_for_removal(ica, output, labels, own)
                placements.append(Placement.of(ica_sources))
                results.append(
                    finish(order, ica_sources, inst, output, own, notes[number], fixed)
                )
    for result, moved in zip(results, moved_caps(placements), strict=True):
        add_doubt(result.doubts, "fit", moved)
    return results
