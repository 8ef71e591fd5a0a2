"""Load a stored cleaning, from its output files or from its input and its ICA."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

import mne
from mne.preprocessing import ICA

from .._base import warn
from ..artifacts import OTHER, TABLE, ComponentLabels
from ..cleaning import Cleaning, remove_components
from ..faults import Faults, Repair
from ..files import Source
from ..plugin import RawOrEpochs
from ._decisions import Decisions
from ._inputs import Settings, read_source
from ._outputs import REMOVAL, Outputs
from ._record import (
    MARKED_IN_INPUT,
    RECORD_SUFFIX,
    Choice,
    Fault,
    Record,
    applied_of,
    automatic_of,
    changed_input,
    chosen_of,
    convergence_of,
    faults_from_list,
    find_records,
    labels_of,
    read_record,
    runs_of,
    source_of,
)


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
        """The bad channels left out of the fit, which are cleaned even if overruled."""
        found = automatic_of(self.record).faults
        return {each.channel for each in found if each.onset is None}

    def faults(self, items: Iterable[Fault]) -> Faults | None:
        """Return these faults as ``Faults``; None for formats 1 and 2, which have none.

        This also updates ``inst.info["bads"]``, from which the user may have overruled some.
        """
        if not (stored := self.record["faults"]):
            return None
        items, found = tuple(items), automatic_of(self.record).faults
        given = {
            each.channel: each in items
            for each in found
            if each.description == MARKED_IN_INPUT
        }
        bads = dict.fromkeys([*given, *self.inst.info["bads"]])
        self.inst.info["bads"] = [name for name in bads if given.get(name, True)]
        return faults_from_list(items, self.inst, Faults.from_dict(stored["whole"]))


def open_run(
    record_path: Path, record: Record | None = None, ica: ICA | None = None
) -> Run:
    """Read a record's input and its ICA. The input must be unchanged."""
    record, outputs = record or read_record(record_path), Outputs.beside(record_path)
    source = source_of(record, record_path)
    if changed := changed_input(record, source):
        raise ValueError(
            f"{changed} is missing or has changed since it was cleaned. Put it back. If "
            "it has moved, run mne-icaplus clean on it again with the same options."
        )
    inst, _ = read_source(source, Settings(**record["parameters"]))
    return Run(outputs, record, source, inst, ica or outputs.read_fit())


def relabel(ica: ICA, chosen: dict[int, str], record: Record) -> ComponentLabels:
    """Return the labels under a choice, and update the ICA to match them."""
    labels = labels_of(record).relabel(chosen)
    ica.exclude = sorted(chosen)
    for name in (*TABLE, OTHER):
        ica.labels_[name] = [
            i for i, label in enumerate(labels.labels) if label == name
        ]
    # MNE's file does not store it, and the doubt about the fit needs it.
    if (convergence := convergence_of(record)) is not None:
        ica.convergence_ = convergence
    return labels


def redo_removal(runs: Sequence[Run], choices: Sequence[Choice]) -> list[Cleaning]:
    """Clean the runs of one fit with its ICA. Their choices differ only in the faults."""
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
    return remove_components(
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
        bursts=settings.burst_settings,
        excluded_channels={name for run in runs for name in run.found_bad},
    )


def read_cleaning(path: str | Path) -> Cleaning:
    """Read the cleaning of one recording from the outputs of a study.

    The result is as :func:`clean` returns it, with any decisions that have been applied
    since. Its ``apply`` cleans other data in the same way. The input is not needed,
    unless the outputs are of format 1 or 2: those hold the ICA and the decisions, but
    not the artifact models, which are then fitted to the input again.

    Parameters
    ----------
    path : path
        Any output of the recording, such as ``out/a_record.json`` or
        ``out/a_clean_raw.fif``; their common stem, ``out/a``; or an output folder that
        holds only this recording.

    Returns
    -------
    cleaning : Cleaning
        The cleaned data, the ICA, the labels, the faults and the artifact models.
    """
    record_path = _find_record(Path(path).expanduser())
    record, outputs = read_record(record_path), Outputs.beside(record_path)
    paths = runs_of(record, record_path)
    records = [read_record(each) for each in paths]
    if any(each.get("unfinished") for each in records):
        raise ValueError(
            f"Applying the tables of {outputs.stem.name} was interrupted. Run mne-icaplus "
            "apply again."
        )
    if _has_edits(record_path, record):
        warn(
            f"The tables of {outputs.stem.name} have edits that are not part of this "
            "cleaning. Run mne-icaplus apply to include them."
        )
    with mne.use_log_level("error"):
        if outputs.path(REMOVAL).exists() and outputs.cleaned_fif(record).exists():
            return stored_cleaning(outputs, record, outputs.read_fit())
        runs = [open_run(*each) for each in zip(paths, records, strict=True)]
        results = redo_removal(runs, [applied_of(each) for each in records])
    result = results[paths.index(record_path)]
    note = (
        "The artifacts were estimated again from the input, with the stored ICA and "
        "decisions, so the result may differ from the cleaned files of an earlier release."
    )
    return replace(result, notes=[*result.notes, note])


def _has_edits(record_path: Path, record: Record) -> bool:
    try:
        return Decisions(record_path, record).is_pending
    except FileNotFoundError:  # the outputs were copied without the tables
        return False
    except ValueError:  # apply says what is wrong with them
        return True


def stored_cleaning(outputs: Outputs, record: Record, ica: ICA) -> Cleaning:
    """Return the cleaning that the output files hold, without reading the input."""
    faults, repair = record["faults"], record["repair"]
    return Cleaning(
        inst=outputs.read_cleaned(record),
        ica=ica,
        labels=relabel(ica, chosen_of(record), record),
        removed=record["removed_power"],
        notes=record["notes"],
        doubts=record["doubts"] or {},
        faults=Faults.from_dict(faults["whole"]) if faults else Faults(),
        _removal=outputs.read_removal() if faults else None,
        _repair=Repair.from_dict(repair) if repair else None,
        _uncleaned_seconds=record["uncleaned_seconds"] or 0.0,
        _removal_notes=tuple(record["removal_notes"]),
        _is_unusable=record["is_unusable"],
        _is_fit_filtered=record["is_fit_filtered"],
        quality={k: math.nan if v is None else v for k, v in record["quality"].items()},
        rank=record["rank"],
    )


def _find_record(path: Path) -> Path:
    if (by_stem := Outputs(path.absolute()).path(RECORD_SUFFIX)).is_file():
        return by_stem
    if path.is_dir():
        found = list(find_records(path).values())
    elif path.is_file():
        found = [
            each
            for each in sorted(path.parent.glob(f"*{RECORD_SUFFIX}"))
            if each == path or _lists_output(each, path.name)
        ]
    else:
        found = []
    if not found:
        raise FileNotFoundError(
            f"{path} is not an output of mne-icaplus clean, or its record is missing. Give a "
            f"file such as out/NAME{RECORD_SUFFIX}."
        )
    if len(found) > 1:
        raise ValueError(
            f"{path} holds {len(found)} recordings. Name one, such as {found[0]}."
        )
    return found[0].absolute()


def _lists_output(record_path: Path, name: str) -> bool:
    with suppress(ValueError, KeyError):  # another recording's record may be damaged
        return name in read_record(record_path)["outputs"]
    return False
