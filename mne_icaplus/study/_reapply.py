"""Update a cleaned recording: apply its edited tables, or restore missing files."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np
from mne.preprocessing import ICA

from ..cleaning import begin_stage
from ..files import Source
from ..report import listed
from ._decisions import Decisions
from ._inputs import Settings, read_source
from ._outputs import ICA_FILE, REMOVAL, Outputs, is_intact, open_transaction
from ._record import (
    RECORD_SUFFIX,
    Record,
    applied_of,
    changed_input,
    describe_place,
    labels_of,
    read_record,
    runs_of,
    source_of,
)
from ._run import describe_removal, fit_and_remove, record_removal, status_of
from ._stored import open_run, redo_removal, stored_cleaning


def reapply_tables(runs: Sequence[Outputs]) -> list[tuple[str, str]]:
    """Redo the removal for the runs of one fit; return a status and a message for each."""
    paths = [outputs.path(RECORD_SUFFIX) for outputs in runs]
    records = [read_record(path) for path in paths]
    asked = [Decisions(*each) for each in zip(paths, records, strict=True)]
    if not any(each.is_pending for each in asked) and not any(
        outputs.missing(record) for outputs, record in zip(runs, records, strict=True)
    ):
        message = "The cleaned files already match its tables."
        return [
            status_of(
                "unchanged", " ".join([message, *own.warnings]), r, known=r["refused"]
            )
            for own, r in zip(asked, records, strict=True)
        ]
    begin_stage("reading")
    opened = [open_run(*each) for each in zip(paths, records, strict=True)]
    choices, statuses = [each.choice for each in asked], []
    results = redo_removal(opened, choices)
    with open_transaction() as transaction:
        for run, result, own in zip(opened, results, asked, strict=True):
            record, outputs = dict(run.record), run.outputs
            record_removal(record, run.inst, result, own.choice)
            message = " ".join([describe_removal(record), *own.warnings])
            files = transaction.stage(outputs, run.source, run.inst, result, record)
            new = {
                p: each for p, each in outputs.tables(record).items() if not p.exists()
            }
            transaction.add(outputs, run.source, new | files, record, run.record, True)
            statuses.append(
                status_of("applied", message, record, known=run.record["refused"])
            )
    return statuses


def check_same_settings(
    record: Record, source: Source, settings: Settings, runs: list[str]
) -> None:
    """Raise an error if existing outputs were made from other settings or input."""
    remedy = "Use --overwrite to replace them, or another output folder."
    earlier, asked = Settings(**record["parameters"]).as_json(), settings.as_json()
    options = [name for name in asked if asked[name] != earlier[name]]
    if options or record["runs"] != (runs if len(runs) > 1 else []):
        other = f"setting for {listed(options)}" if options else "set of runs"
        raise FileExistsError(
            f"Its outputs exist, but were made with another {other}. {remedy}"
        )
    if changed := changed_input(record, source):
        raise FileExistsError(
            f"Its outputs exist, but {changed} has changed since they were made. {remedy}"
        )


def restore_missing(
    sources: Mapping[Outputs, Source], records: Sequence[Record]
) -> list[tuple[str, str]]:
    """Restore the missing files of an earlier cleaning, and leave the others."""
    remarks = []
    for (outputs, source), record in zip(sources.items(), records, strict=True):
        remark, path = "", outputs.path(RECORD_SUFFIX)
        runs_of(record, path)
        if not record["input"]["bids_root"] and source.bids_root:
            source = Source(source.path)
            remark = " It was read without its BIDS sidecars: use a new output folder."
        if source_of(record, path).path != source.path:  # it has been moved
            record["input"] |= describe_place(source, path)
            outputs.write_record(record)
        with suppress(OSError):
            remark += " Its edited table is kept." * bool(outputs.edited_tables(record))
        remarks.append(remark)
    missing = [outputs.missing(r) for outputs, r in zip(sources, records, strict=True)]
    others = _write_missing(list(sources), records) if any(missing) else ""
    return [
        status_of(
            "cleaned",
            f"Restored {', '.join(lost) or 'its other runs'}.{remark}{others}",
            record,
        )
        if lost or others
        else status_of("unchanged", f"Already done.{remark}", record)
        for lost, remark, record in zip(missing, remarks, records, strict=True)
    ]


def _write_missing(runs: Sequence[Outputs], records: Sequence[Record]) -> str:
    """Write the missing files, so that they agree with the others; return any remark."""
    begin_stage("reading")
    ica, pairs = (
        _stored_or_refitted_ica(runs, records),
        list(zip(runs, records, strict=True)),
    )
    opened = [
        open_run(outputs.path(RECORD_SUFFIX), dict(record), ica)
        for outputs, record in pairs
    ]
    is_outdated = False
    if any(
        {outputs.cleaned_fif(record).name, outputs.path(REMOVAL).name}
        & set(outputs.missing(record))
        for outputs, record in pairs
    ):
        choices = [applied_of(record) for record in records]
        results = redo_removal(opened, choices)
        for run, record, result, choice in zip(
            opened, records, results, choices, strict=True
        ):
            record_removal(record, run.inst, result, choice)
            is_outdated |= bool(run.record.get("unfinished")) or any(
                run.record[key] != record[key] for key in ("format_version", "versions")
            )
    else:
        results = [stored_cleaning(outputs, record, ica) for outputs, record in pairs]
    with open_transaction() as transaction:
        for run, record, result in zip(opened, records, results, strict=True):
            files = transaction.stage(run.outputs, run.source, run.inst, result, record)
            due = {
                path: content
                for path, content in (run.outputs.tables(record) | files).items()
                if not is_intact(path) or (is_outdated and path in files)
            }
            transaction.add(run.outputs, run.source, due, record, run.record, True)
    if not is_outdated:
        return ""
    return " The other files were out of date, so they were written again too."


def _stored_or_refitted_ica(runs: Sequence[Outputs], records: Sequence[Record]) -> ICA:
    """Return the stored ICA, or else a new fit that gives the same labels."""
    for outputs in runs:
        if is_intact(outputs.path(ICA_FILE)):
            return outputs.read_fit()
    settings = Settings(**records[0]["parameters"])
    insts = [
        read_source(source_of(record, outputs.path(RECORD_SUFFIX)), settings)[0]
        for outputs, record in zip(runs, records, strict=True)
    ]
    refit = fit_and_remove(insts, settings)[0]
    stored = labels_of(records[0])
    kurtoses = refit.labels.features["kurtosis"], stored.features["kurtosis"]
    if refit.labels.labels != stored.labels or not np.allclose(*kurtoses, atol=1e-3):
        raise FileExistsError(
            "Its ICA file is missing, and a new fit gives other components. Use "
            "--overwrite to clean it again."
        )
    return refit.ica
