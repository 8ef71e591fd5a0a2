"""From a choice of components to a result: learn, subtract, check and repair."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace

from mne.preprocessing import ICA

from .._base import threaded
from ..artifacts import (
    DETECTED_BY_EVENTS,
    TABLE,
    Aftermath,
    Choice,
    ComponentLabels,
    Evidence,
    Removal,
    Removed,
    bystanders_of,
    choice_of,
    evidence_for_removal,
    harm_in_words,
    learn_fixed,
    remove,
    whole_in_words,
)
from ..faults import Faults, Repair, fault_doubts, find_faults, is_unusable, repair
from ..plugin import Recording, loaded_copy
from ._amounts import amounts_removed
from ._cap import Placement, moved_caps
from ._doubts import add_doubt, doubts_about
from ._joining import joined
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

    @property
    def choice(self) -> Choice:
        """The components of each class."""
        return choice_of(self.labels, self.chosen, self.classes)

    def subtract(
        self,
        evidence: Evidence,
        inst: Recording,
        output: Recording,
        faults: Faults,
        fixed: Removal | None,
    ) -> Removed:
        """Take the artifacts from a preloaded copy of a recording."""
        return remove(
            self.ica,
            evidence,
            inst,
            output,
            self.choice,
            self.mode,
            aside={*faults.channels, *self.also},
            fixed=fixed,
            patched=self.repair,
        )

    def mend(
        self, evidence: Evidence, output: Recording, faults: Faults
    ) -> Repair | None:
        """Repair the output, or on request only interpolate the pops in it."""
        if self.repair:
            return repair(output, evidence.view, faults)
        if "ch_noise" in self.classes and self.mode == "targeted":
            return repair(output, evidence.view, faults, mark=False)
        return None

    def shared_matrix(
        self, insts: Sequence[Recording], faults: Sequence[Faults]
    ) -> Removal | None:
        """Learn the linear mode's one matrix from all runs, if there are several."""
        if self.mode != "linear" or len(insts) < 2:
            return None
        whole, found = joined(insts, faults, self.ica.ch_names)
        evidence = evidence_for_removal(self.ica, whole, self.labels, found)
        aside = {name for each in faults for name in each.channels} | set(self.also)
        bystanders = bystanders_of(evidence, self.choice, aside)
        return learn_fixed(evidence, self.choice, self.mode, bystanders)

    def faults_of(self, inst: Recording, faults: Faults | None) -> Faults:
        """Return the faults that are given, or else those of the fitted channels."""
        if faults is not None:
            return faults
        # A fit that took in a bad channel needs it still.
        return replace(find_faults(inst, picks=self.ica.ch_names), channels={})


def finish(
    order: Order,
    evidence: Evidence,
    inst: Recording,
    output: Recording,
    faults: Faults,
    notes: list[str],
    fixed: Removal | None = None,
) -> Cleaning:
    """Clean a preloaded copy of a recording in place, and say what is in doubt."""
    begin_stage("removing")
    order.ica.exclude, view = sorted(order.chosen), evidence.view
    # The doubts need these, and the samples are about to change.
    for name in DETECTED_BY_EVENTS:
        evidence.once(TABLE[name].detect)
    done = order.subtract(evidence, inst, output, faults, fixed)
    begin_stage("checking")
    members = order.choice.members
    if order.mode == "whole":
        members = {
            n: [i for i in order.chosen if order.chosen[i] == n] for n in members
        }
        members = {name: each for name, each in members.items() if each}
    result = Aftermath(evidence, view.over(output), members, order.classes, order.mode)
    amounts = amounts_removed(result, done.energies)
    checked, added = doubts_about(result, order.ica, order.choice, faults)
    added += whole_in_words(done.whole)
    mended = order.mend(evidence, output, faults)
    # Failed electrodes and movements are as a rule the largest noise, so they come first.
    doubts = fault_doubts(faults, view, mended if order.repair else None)
    for topic, sentence in checked.items():
        add_doubt(doubts, topic, sentence)
    if done.undone:
        add_doubt(doubts, "stretches", harm_in_words(done.undone, view.samples.sfreq))
    uncleaned = sum(each.stop - each.start for each in done.undone) / view.samples.sfreq
    added += [mended.summary()] if mended and (order.repair or mended.patched) else []
    removal = done.removal.over(inst.ch_names, mended.matrix if mended else None)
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
        is_unusable(faults, view),
    )


def clean_chosen_runs(
    ica: ICA,
    insts: Sequence[Recording],
    labels: ComponentLabels,
    chosen: Mapping[int, str],
    mode: str,
    classes: Iterable[str],
    notes: Sequence[list[str]],
    *,
    faults: Sequence[Faults | None],
    repair: bool = False,
    also: Collection[str] = (),
) -> list[Cleaning]:
    """Remove some components from the runs of one fit, each as the class given for it."""
    order, results = Order(ica, labels, chosen, mode, tuple(classes), repair, also), []
    placements = []
    with threaded():
        found = [order.faults_of(*each) for each in zip(insts, faults, strict=True)]
        fixed = order.shared_matrix(insts, found)
        for inst, own_faults, own in zip(insts, found, notes, strict=True):
            output = loaded_copy(inst)
            evidence = evidence_for_removal(ica, output, labels, own_faults)
            placements.append(Placement.of(evidence))
            results.append(
                finish(order, evidence, inst, output, own_faults, own, fixed)
            )
    for result, moved in zip(results, moved_caps(placements), strict=True):
        add_doubt(result.doubts, "fit", moved)
    return results
