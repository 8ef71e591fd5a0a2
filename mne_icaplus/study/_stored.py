"""Give back the ``Cleaning`` that a study's outputs came from."""

from __future__ import annotations

import math
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import mne
from mne.preprocessing import ICA

from .._base import warn
from ..cleaning import Cleaning
from ..faults import Faults, Repair
from ._outputs import REMOVAL, Outputs
from ._record import SUFFIX, Record, chosen_of, find_records, read_record, runs_of
from ._runs import open_run, relabel, remove_again
from .decisions import Decisions, applied_of


def read_cleaning(path: str | Path) -> Cleaning:
    """Read the cleaning of one recording from the outputs of a study.

    The result is as :func:`clean` returns it, with any decisions that have been applied
    since. Its ``apply`` cleans other data in the same way. The input is not needed,
    unless the outputs are of format 1 or 2: those hold the ICA and the decisions, but
    not what the removal learnt, which is then learnt again from the input.

    Parameters
    ----------
    path : path
        Any output of the recording, such as ``out/a_record.json`` or
        ``out/a_clean_raw.fif``; their common stem, ``out/a``; or an output folder that
        holds only this recording.

    Returns
    -------
    cleaning : Cleaning
        The cleaned data, the ICA, the labels, the faults and what was learnt.
    """
    record_path = _find_record(Path(path).expanduser())
    record, outputs = read_record(record_path), Outputs.beside(record_path)
    paths = runs_of(record, record_path)
    records = [read_record(each) for each in paths]
    if any(each.get("unfinished") for each in records):
        raise ValueError(
            f"An apply on {outputs.stem.name} was interrupted. Run mne-icaplus apply again."
        )
    if _has_edits(record_path, record):
        warn(
            f"The tables of {outputs.stem.name} have edits that are not part of this "
            "cleaning. Run mne-icaplus apply to take them in."
        )
    with mne.use_log_level("error"):
        if outputs.path(REMOVAL).exists() and outputs.cleaned_fif(record).exists():
            return stored_cleaning(outputs, record, outputs.read_fit())
        runs = [open_run(*each) for each in zip(paths, records, strict=True)]
        results = remove_again(runs, [applied_of(each) for each in records])
    result = results[paths.index(record_path)]
    note = (
        "The removal was learnt again from the input, with the stored ICA and decisions, "
        "so it may differ from the cleaned files of an earlier release."
    )
    return replace(result, notes=[*result.notes, note])


def _has_edits(record_path: Path, record: Record) -> bool:
    try:
        return Decisions(record_path, record).is_pending
    except FileNotFoundError:  # the outputs have travelled without the tables
        return False
    except ValueError:  # apply says what is wrong with them
        return True


def stored_cleaning(outputs: Outputs, record: Record, ica: ICA) -> Cleaning:
    """Put a cleaning together from its files, with nothing computed."""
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
        _uncleaned=record["uncleaned_seconds"] or 0.0,
        _removal_notes=tuple(record["removal_notes"]),
        _is_unusable=record["is_unusable"],
        _is_fit_filtered=record["is_fit_filtered"],
        quality={k: math.nan if v is None else v for k, v in record["quality"].items()},
        rank=record["rank"],
    )


def _find_record(path: Path) -> Path:
    if (by_stem := Outputs(path.absolute()).path(SUFFIX)).is_file():
        return by_stem
    if path.is_dir():
        found = list(find_records(path).values())
    elif path.is_file():
        found = [
            each
            for each in sorted(path.parent.glob(f"*{SUFFIX}"))
            if each == path or _lists(each, path.name)
        ]
    else:
        found = []
    if not found:
        raise FileNotFoundError(
            f"{path} is no output of mne-icaplus clean, or its record is gone. Give a "
            f"file such as out/NAME{SUFFIX}."
        )
    if len(found) > 1:
        raise ValueError(
            f"{path} holds {len(found)} recordings. Name one, such as {found[0]}."
        )
    return found[0].absolute()


def _lists(record_path: Path, name: str) -> bool:
    with suppress(ValueError, KeyError):  # another recording's damage is not ours
        return name in read_record(record_path)["outputs"]
    return False
