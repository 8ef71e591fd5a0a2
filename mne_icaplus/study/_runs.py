"""A cleaned recording, opened again from its source and its stored fit."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path

from mne.preprocessing import ICA

from ..artifacts import OTHER, TABLE, ComponentLabels
from ..cleaning import Cleaning, clean_chosen_runs
from ..faults import Faults
from ..files import Source
from ..plugin import RawOrEpochs
from ._outputs import Outputs
from ._reading import read_source
from ._record import (
    Record,
    changed_input,
    convergence_of,
    labels_of,
    read_record,
    source_of,
)
from ._settings import Settings
from .decisions import GIVEN, Choice, Fault, assemble, automatic_of


@dataclass(frozen=True, eq=False)
class Run:
    """The input of one recording, read as it was for its cleaning."""

    outputs: Outputs
    record: Record
    source: Source
    inst: RawOrEpochs
    ica: ICA

    @property
    def settings(self) -> Settings:
        """The options that it was cleaned with."""
        return Settings(**self.record["parameters"])

    @property
    def labels(self) -> ComponentLabels:
        """The classifier's labels, before any edit."""
        return labels_of(self.record)

    @property
    def found_bad(self) -> set[str]:
        """The channels that the fit went without, to be cleaned even if called good."""
        found = automatic_of(self.record).faults
        return {each.channel for each in found if each.onset is None}

    def faults(self, items: Iterable[Fault]) -> Faults | None:
        """Return these faults; None for formats 1 and 2, whose faults are yet to find.

        The input's own bad channels are set in its ``info``, as far as they still count.
        """
        if not (stored := self.record["faults"]):
            return None
        items, found = tuple(items), automatic_of(self.record).faults
        given = {
            each.channel: each in items for each in found if each.description == GIVEN
        }
        bads = dict.fromkeys([*given, *self.inst.info["bads"]])
        self.inst.info["bads"] = [name for name in bads if given.get(name, True)]
        return assemble(items, self.inst, Faults.from_dict(stored["whole"]))


def open_run(
    record_path: Path, record: Record | None = None, ica: ICA | None = None
) -> Run:
    """Read the input of a record and its ICA, if the input is as it was."""
    record, outputs = record or read_record(record_path), Outputs.beside(record_path)
    source = source_of(record, record_path)
    if changed := changed_input(record, source):
        raise ValueError(
            f"{changed} is missing or has changed since it was cleaned. Put it back; if it "
            "has moved, run clean on it again with the same options."
        )
    inst, _ = read_source(source, Settings(**record["parameters"]))
    return Run(outputs, record, source, inst, ica or outputs.read_fit())


def relabel(ica: ICA, chosen: dict[int, str], record: Record) -> ComponentLabels:
    """Return the labels under a choice, and bring the stored ICA in line with them."""
    labels = labels_of(record).relabel(chosen)
    ica.exclude = sorted(chosen)
    for name in (*TABLE, OTHER):
        ica.labels_[name] = [
            i for i, label in enumerate(labels.labels) if label == name
        ]
    # The file lacks it, and the doubt about the fit rests on it.
    if (convergence := convergence_of(record)) is not None:
        ica.convergence_ = convergence
    return labels


def remove_again(runs: Sequence[Run], choices: Sequence[Choice]) -> list[Cleaning]:
    """Clean the runs of one fit, which differ in their choice only by its faults."""
    first, choice = runs[0], choices[0]
    settings = first.settings
    notes = [
        [
            n
            for n in record["notes"]
            if n not in record["file_notes"] + record["removal_notes"]
        ]
        for record in (run.record for run in runs)
    ]
    return clean_chosen_runs(
        first.ica,
        [run.inst for run in runs],
        relabel(first.ica, choice.chosen, first.record),
        choice.chosen,
        settings.mode,
        choice.classes,
        notes,
        faults=[
            run.faults(each.faults) for run, each in zip(runs, choices, strict=True)
        ],
        repair=settings.repair,
        bursts=settings.listed_bursts,
        also={name for run in runs for name in run.found_bad},
    )
