"""Clean one recording, or one participant's runs, and record what was done."""

from __future__ import annotations

import hashlib
from collections.abc import Container, Mapping, Sequence
from dataclasses import asdict, replace

import numpy as np

from .. import viz
from ..artifacts import OTHER
from ..cleaning import Cleaning, begin_stage, clean, clean_runs
from ..files import Source, collect_mne_warnings, collect_warnings
from ..plugin import RawOrEpochs, Samples
from ..recording import safe_divide
from ..report import listed, title_of
from ._decisions import COMPONENTS, components_table
from ._inputs import Settings, picked_channels, read_source
from ._legacy import infer_fit_filter
from ._methods import CLASS_NOUNS
from ._outputs import Outputs, describe_refusal, open_transaction
from ._record import (
    FORMAT_VERSION,
    RECORD_SUFFIX,
    Choice,
    Fault,
    Record,
    automatic_of,
    chosen_of,
    describe_convergence,
    describe_input,
    describe_labels,
    faults_to_list,
    input_bads,
    new_record,
    package_versions,
    read_record,
    samples_of,
)
from ._summary import without_components

_SINGLE_RUN_NOTE = (
    "No other run of this participant was found, so it was fitted alone. To be joined, "
    "runs must be in one folder. Outside BIDS, the only number in which their names "
    "differ must be that of the run, as in run-2, R02 or block2."
)


def fit_and_remove(insts: Sequence[RawOrEpochs], settings: Settings) -> list[Cleaning]:
    """Return the cleaning of each run, from one fit."""
    picks = [picked_channels(inst, settings.picks) for inst in insts]
    if len(insts) == 1:
        return [clean(insts[0], picks=picks[0], **settings.clean_options())]
    names = {
        inst.ch_names[index]: None
        for inst, own in zip(insts, picks, strict=True)
        for index in own or ()
    }
    return clean_runs(insts, picks=list(names) or None, **settings.clean_options())


def run_cleaning(
    sources: Mapping[Outputs, Source], settings: Settings, overwrite: bool
) -> list[tuple[str, str]]:
    """Fit, clean and write the outputs; return a status and a message for each run."""
    begin_stage("reading")
    insts, records, shared_notes = [], [], list[str]()
    runs = [each.stem.name for each in sources] if len(sources) > 1 else []
    for outputs, source in sources.items():
        notes = [_SINGLE_RUN_NOTE] if settings.join_runs and not runs else []
        try:
            with collect_mne_warnings(notes):
                inst, companions = read_source(source, settings, notes)
        except ValueError as error:
            if not runs:
                raise
            raise ValueError(
                f"{source.path.name}, one of the joined runs: {error}"
            ) from error
        described = describe_input(
            source, companions, outputs.path(RECORD_SUFFIX), settings.montage
        )
        insts.append(inst)
        records.append(new_record(described, settings.as_json(), runs, notes))
    with collect_warnings(shared_notes):
        results = fit_and_remove(insts, settings)
    fit = results[0]
    table = components_table(fit.labels, fit.ica.exclude)
    if not overwrite:
        _refuse_unrecorded_files(sources, table)
    remarks = []
    with open_transaction() as transaction:
        for (outputs, source), inst, result, record in zip(
            sources.items(), insts, results, records, strict=True
        ):
            record |= {
                "convergence": describe_convergence(
                    getattr(fit.ica, "convergence_", None)
                ),
                "labels": describe_labels(fit.labels),
                "table_sha256": hashlib.sha256(table).hexdigest(),
            }
            notes = list(
                dict.fromkeys([*result.notes, *record["notes"], *shared_notes])
            )
            record_removal(record, inst, result, automatic_of(record))
            files = transaction.stage(
                outputs, source, inst, replace(result, notes=notes), record
            )
            tables, earlier = outputs.tables(record), _earlier_record(outputs)
            kept = outputs.keep_edited_tables(earlier, tables)
            transaction.add(outputs, source, tables | files, record, earlier)
            remarks.append("".join(f" The edited table is now {p.name}." for p in kept))
    return [
        status_of("cleaned", describe_removal(record) + remark, record)
        for record, remark in zip(records, remarks, strict=True)
    ]


def _refuse_unrecorded_files(sources: Mapping[Outputs, Source], table: bytes) -> None:
    # The table is written first, so an equal one shows an interrupted run of this job.
    path = next(iter(sources)).path(COMPONENTS)
    if path.exists() and path.read_bytes() == table:
        return
    for outputs, source in sources.items():
        if found := outputs.existing(source):
            raise FileExistsError(
                f"{found[0].name} exists, with no record of how it was made. Use "
                "--overwrite to replace it; an edited table is then kept under another name."
            )


def _earlier_record(outputs: Outputs) -> Record | None:
    try:
        record = read_record(outputs.path(RECORD_SUFFIX))
    except (OSError, ValueError):
        return None
    return record if {"table_sha256", "outputs"} <= set(record) else None


def record_removal(
    record: Record, original: RawOrEpochs, result: Cleaning, choice: Choice
) -> None:
    """Enter a cleaning's results in its record, which then has the current format."""
    if stored := record["faults"]:
        found, applied = stored["found"], choice.faults
    else:
        applied = (*input_bads(original), *faults_to_list(result.faults, original))
        found = [asdict(each) for each in applied]
    record.pop("unfinished", None)
    record |= {
        "format_version": FORMAT_VERSION,
        "versions": package_versions(),
        "recording": {
            "ch_names": original.ch_names,
            "sfreq": original.info["sfreq"],
            "n_samples": Samples(original, ()).n_samples,
            "highpass": original.info["highpass"],
            "lowpass": original.info["lowpass"],
        },
        "is_fit_filtered": record.get("is_fit_filtered", result._is_fit_filtered),
        "quality": result.quality,
        "rank": result.rank,
        "removed_components": {str(i): name for i, name in choice.chosen.items()},
        "removed_classes": list(choice.classes),
        "removed_power": result.removed,
        "conditions": _removed_by_condition(
            original, result.inst, result.ica.ch_names, applied
        ),
        "faults": {
            "found": found,
            "applied": [asdict(each) for each in applied],
            "bad_share": result.faults.bad_share(original),
            "whole": result.faults.to_dict(),
        },
        "repair": result._repair and result._repair.to_dict(),
        "uncleaned_seconds": result._uncleaned_seconds,
        "removal_notes": list(result._removal_notes),
        "is_unusable": result._is_unusable,
        "doubts": dict(result.doubts),
    }
    if record["is_fit_filtered"] is None:
        record["is_fit_filtered"] = infer_fit_filter(
            record, original.info["highpass"], result._is_fit_filtered
        )


def describe_removal(record: Record) -> str:
    """Say in one line what was removed."""
    parts = [
        f"component {index} ({'whole' if name == OTHER else title_of(name)})"
        for index, name in chosen_of(record).items()
    ]
    parts += [
        f"{CLASS_NOUNS[name]} without a component"
        for name in without_components(record)
    ]
    fit, runs = record["convergence"], record["runs"]
    return (
        f"Removed {listed(parts) or 'nothing'}: "
        f"{record['removed_power']['total']:.1%} of the power above 1 Hz."
        + (" The fit did not converge." if fit and not fit["converged"] else "")
        + (f" One fit for {listed(runs)}." if runs else "")
    )


def status_of(
    status: str, message: str, record: Record, known: Container[str] = ()
) -> tuple[str, str]:
    """Return a status and message, with the record's doubts and refused exports added.

    A refused export makes the status ``"failed"``, unless it is already ``known``.
    """
    if topics := ", ".join(map(title_of, record["doubts"] or ())):
        message += f" Read the doubts in its report: {topics}."
    refusals = [describe_refusal(*each) for each in record["refused"].items()]
    is_failure = any(name not in known for name in record["refused"])
    return "failed" if is_failure else status, " ".join([*refusals, message])


def _removed_by_condition(
    before: RawOrEpochs,
    after: RawOrEpochs,
    names: Sequence[str],
    faults: Sequence[Fault],
) -> dict[str, Record]:
    """Return each condition's number of trials, and the share of their power removed.

    If the shares differ, the cleaning is a confound. The share is
    ``var(before - after) / var(before)``, with the variances within trials summed over
    trials and the channels ``names``. Bad channels and segments are left out, so that
    interpolation does not count. Channel types are weighted by their number of channels.
    """
    if not (conditions := viz.conditions_of(before)):
        return {}
    after, timeline = viz.aligned(before, after)
    names = [
        n for n in names if n not in before.info["bads"] and Fault(n) not in faults
    ]
    picks = [before.ch_names.index(name) for name in names]
    old, new = Samples(before, picks), Samples(after, picks)
    timed = [each for each in faults if each.onset is not None]
    starts, stops = np.reshape([samples_of(f, old.sfreq) for f in timed], (-1, 2)).T
    channels = np.array([each.channel for each in timed], str)
    types = np.array(before.get_channel_types(picks))
    found = {}
    for condition, events in conditions.items():
        powers, n_trials = np.zeros((2, len(picks))), 0  # original, and removed
        for trial in viz.trial_samples(events, viz.trial_window(before), timeline):
            span = slice(trial[0], trial[-1] + 1)
            faulty = channels[(starts < span.stop) & (stops > span.start)]
            if "" not in faulty:
                data = old.read(span)
                power = np.nan_to_num(np.var([data, data - new.read(span)], axis=2))
                powers += power * ~np.isin(names, faulty)
                n_trials += 1
        if n_trials:
            shares = [
                safe_divide(*powers[::-1, types == kind].sum(axis=1)) for kind in types
            ]
            found[condition] = {
                "n_trials": n_trials,
                "power_removed": float(np.mean(shares)),
            }
    return found
