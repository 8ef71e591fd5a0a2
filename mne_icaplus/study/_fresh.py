"""Clean one recording, or one person's runs, from the start."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import replace

from ..cleaning import Cleaning, begin_stage, clean, clean_runs
from ..files import Source, collect_mne_warnings, collect_warnings
from ..plugin import RawOrEpochs
from . import _record
from ._noting import note_removal, summary, verdict
from ._outputs import Outputs, publishing
from ._reading import picked_channels, read_source
from ._record import SUFFIX, Record
from ._settings import Settings
from .decisions import COMPONENTS, automatic_of, components_table

_ALONE = (
    "No other run of this person was found, so it was fitted alone. Runs lie in one "
    "folder; outside BIDS their names differ in no number but one like run-2, R02 or "
    "block2."
)


def fit_and_remove(insts: Sequence[RawOrEpochs], settings: Settings) -> list[Cleaning]:
    """Return the cleaning of each run, from one fit."""
    picks = [picked_channels(inst, settings.picks) for inst in insts]
    if len(insts) == 1:
        return [clean(insts[0], picks=picks[0], **settings.for_clean())]
    names = {
        inst.ch_names[index]: None
        for inst, own in zip(insts, picks, strict=True)
        for index in own or ()
    }
    return clean_runs(insts, picks=list(names) or None, **settings.for_clean())


def clean_afresh(
    sources: Mapping[Outputs, Source], settings: Settings, overwrite: bool
) -> list[tuple[str, str]]:
    """Fit, remove and write; return a status and a message for each run."""
    begin_stage("reading")
    insts, records, shared_notes = [], [], list[str]()
    runs = [each.stem.name for each in sources] if len(sources) > 1 else []
    for outputs, source in sources.items():
        notes = [_ALONE] if settings.join_runs and not runs else []
        try:
            with collect_mne_warnings(notes):
                inst, companions = read_source(source, settings, notes)
        except ValueError as error:
            if not runs:
                raise
            raise ValueError(
                f"{source.path.name}, one of the joined runs: {error}"
            ) from error
        described = _record.describe_input(
            source, companions, outputs.path(SUFFIX), settings.montage
        )
        insts.append(inst)
        records.append(_record.new_record(described, settings.as_json(), runs, notes))
    with collect_warnings(shared_notes):
        results = fit_and_remove(insts, settings)
    fit = results[0]
    table = components_table(fit.labels, fit.ica.exclude)
    if not overwrite:
        _refuse_strangers(sources, table)
    remarks = []
    with publishing() as publication:
        for (outputs, source), inst, result, record in zip(
            sources.items(), insts, results, records, strict=True
        ):
            record |= {
                "convergence": _record.describe_convergence(
                    getattr(fit.ica, "convergence_", None)
                ),
                "labels": _record.describe_labels(fit.labels),
                "table_sha256": hashlib.sha256(table).hexdigest(),
            }
            notes = list(
                dict.fromkeys([*result.notes, *record["notes"], *shared_notes])
            )
            note_removal(record, inst, result, automatic_of(record))
            files = publication.stage(
                outputs, source, inst, replace(result, notes=notes), record
            )
            tables, earlier = outputs.tables(record), _earlier_record(outputs)
            kept = outputs.keep_edited_tables(earlier, tables)
            publication.add(outputs, source, tables | files, record, earlier)
            remarks.append("".join(f" The edited table is now {p.name}." for p in kept))
    return [
        verdict("cleaned", summary(record) + remark, record)
        for record, remark in zip(records, remarks, strict=True)
    ]


def _refuse_strangers(sources: Mapping[Outputs, Source], table: bytes) -> None:
    # The table is published first, so an equal one marks our own interrupted run.
    if (
        path := next(iter(sources)).path(COMPONENTS)
    ).exists() and path.read_bytes() == table:
        return
    for outputs, source in sources.items():
        if found := outputs.existing(source):
            raise FileExistsError(
                f"{found[0].name} exists, with no record of how it was made. Use "
                "--overwrite to replace it; an edited table is then kept under another name."
            )


def _earlier_record(outputs: Outputs) -> Record | None:
    try:
        record = _record.read_record(outputs.path(SUFFIX))
    except (OSError, ValueError):
        return None
    return record if {"table_sha256", "outputs"} <= set(record) else None
