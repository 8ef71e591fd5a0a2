"""Come back to a cleaned recording: apply its tables, or restore what is missing."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from contextlib import suppress

from mne.preprocessing import ICA

from ..cleaning import begin_stage
from ..files import Source
from . import _record
from ._fresh import fit_and_remove
from ._noting import note_removal, summary, verdict
from ._outputs import ICA_FILE, REMOVAL, Outputs, is_whole, publishing
from ._reading import read_source
from ._record import SUFFIX, Record
from ._runs import open_run, remove_again
from ._settings import Settings
from ._stored import stored_cleaning
from .decisions import Decisions, applied_of


def apply_tables(runs: Sequence[Outputs]) -> list[tuple[str, str]]:
    """Redo the removal for the runs of one fit; return a status and a message for each."""
    paths = [outputs.path(SUFFIX) for outputs in runs]
    records = [_record.read_record(path) for path in paths]
    asked = [Decisions(*each) for each in zip(paths, records, strict=True)]
    if not any(each.is_pending for each in asked) and not any(
        outputs.missing(record) for outputs, record in zip(runs, records, strict=True)
    ):
        message = "The table asks for what is already done."
        return [
            verdict(
                "unchanged", " ".join([message, *own.warnings]), r, known=r["refused"]
            )
            for own, r in zip(asked, records, strict=True)
        ]
    begin_stage("reading")
    opened = [open_run(*each) for each in zip(paths, records, strict=True)]
    choices, verdicts = [each.choice for each in asked], []
    results = remove_again(opened, choices)
    with publishing() as publication:
        for run, result, own in zip(opened, results, asked, strict=True):
            record, outputs = dict(run.record), run.outputs
            note_removal(record, run.inst, result, own.choice)
            message = " ".join([summary(record), *own.warnings])
            files = publication.stage(outputs, run.source, run.inst, result, record)
            new = {
                p: each for p, each in outputs.tables(record).items() if not p.exists()
            }
            publication.add(outputs, run.source, new | files, record, run.record, True)
            verdicts.append(
                verdict("applied", message, record, known=run.record["refused"])
            )
    return verdicts


def check_same(
    record: Record, source: Source, settings: Settings, runs: list[str]
) -> None:
    """Refuse to take an earlier cleaning for the one that is asked for now."""
    remedy = "Use --overwrite to replace them, or another output folder."
    earlier, asked = Settings(**record["parameters"]).as_json(), settings.as_json()
    options = [name for name in asked if asked[name] != earlier[name]]
    if options or record["runs"] != (runs if len(runs) > 1 else []):
        other = ", ".join(options) or "set of runs"
        raise FileExistsError(f"Its outputs exist, made with another {other}. {remedy}")
    if changed := _record.changed_input(record, source):
        raise FileExistsError(
            f"Its outputs exist, but {changed} has changed since they were made. {remedy}"
        )


def complete(
    sources: Mapping[Outputs, Source], records: Sequence[Record]
) -> list[tuple[str, str]]:
    """Make whatever is missing of an earlier cleaning, and touch nothing else."""
    remarks = []
    for (outputs, source), record in zip(sources.items(), records, strict=True):
        remark, path = "", outputs.path(SUFFIX)
        _record.runs_of(record, path)
        if not record["input"]["bids_root"] and source.bids_root:
            source = Source(source.path)
            remark = " It was read without its BIDS sidecars: use a new output folder."
        if _record.source_of(record, path).path != source.path:  # it has been moved
            record["input"] |= _record.describe_place(source, path)
            outputs.write_record(record)
        with suppress(OSError):
            remark += " Its edited table is kept." * bool(outputs.edited_tables(record))
        remarks.append(remark)
    missing = [outputs.missing(r) for outputs, r in zip(sources, records, strict=True)]
    others = _restore(list(sources), records) if any(missing) else ""
    return [
        verdict(
            "cleaned",
            f"Restored {', '.join(lost) or 'its other runs'}.{remark}{others}",
            record,
        )
        if lost or others
        else verdict("unchanged", f"Already done.{remark}", record)
        for lost, remark, record in zip(missing, remarks, records, strict=True)
    ]


def _restore(runs: Sequence[Outputs], records: Sequence[Record]) -> str:
    """Write the missing files, so that they agree with the others; return any remark."""
    begin_stage("reading")
    ica, pairs = _fit_of(runs, records), list(zip(runs, records, strict=True))
    opened = [
        open_run(outputs.path(SUFFIX), dict(record), ica) for outputs, record in pairs
    ]
    is_outdated = False
    if any(
        {outputs.cleaned_fif(record).name, outputs.path(REMOVAL).name}
        & set(outputs.missing(record))
        for outputs, record in pairs
    ):
        choices = [applied_of(record) for record in records]
        results = remove_again(opened, choices)
        for run, record, result, choice in zip(
            opened, records, results, choices, strict=True
        ):
            note_removal(record, run.inst, result, choice)
            is_outdated |= bool(run.record.get("unfinished")) or any(
                run.record[key] != record[key] for key in ("format_version", "versions")
            )
    else:
        results = [stored_cleaning(outputs, record, ica) for outputs, record in pairs]
    with publishing() as publication:
        for run, record, result in zip(opened, records, results, strict=True):
            files = publication.stage(run.outputs, run.source, run.inst, result, record)
            due = {
                path: content
                for path, content in (run.outputs.tables(record) | files).items()
                if not is_whole(path) or (is_outdated and path in files)
            }
            publication.add(run.outputs, run.source, due, record, run.record, True)
    return " Other versions made the rest, so that is made again too." * is_outdated


def _fit_of(runs: Sequence[Outputs], records: Sequence[Record]) -> ICA:
    """Return the stored ICA, or else a new fit that gives the same labels."""
    for outputs in runs:
        if is_whole(outputs.path(ICA_FILE)):
            return outputs.read_fit()
    settings = Settings(**records[0]["parameters"])
    insts = [
        read_source(_record.source_of(record, outputs.path(SUFFIX)), settings)[0]
        for outputs, record in zip(runs, records, strict=True)
    ]
    refit = fit_and_remove(insts, settings)[0]
    if refit.labels.reasons != records[0]["labels"]["reasons"]:
        raise FileExistsError(
            "Its ICA is missing, and a new fit differs. Use --overwrite."
        )
    return refit.ica
