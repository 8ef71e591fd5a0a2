"""Clean one recording of a study, or apply a person's decisions to it."""

from __future__ import annotations

import hashlib
import threading
import warnings
from collections.abc import Container
from dataclasses import dataclass, replace
from pathlib import Path

import mne

from ..artifacts import OTHER, TABLE, ComponentLabels
from ..cleaning import Cleaning, begin_stage, clean, clean_chosen
from ..files import (
    Source,
    missing_input,
    noting_mne_warnings,
    noting_warnings,
    read_file,
    sha256,
)
from ..plugin import Recording
from . import _outputs, _record
from ._components_table import components_table, read_decisions
from ._outcome import Outcome
from ._outputs import Outputs
from ._reading import picked_channels, read_source
from ._record import Record
from ._settings import Settings

# Matplotlib, the warning filters and MNE's log level belong to the whole process.
ONE_AT_A_TIME = threading.RLock()
DIED = RuntimeError(
    "Its worker process was killed, most likely for lack of memory. Run the same command "
    "again, with fewer jobs at once or more memory."
)


@dataclass(frozen=True)
class Job:
    """One unit of work. Unpickling it imports the package, which registers the methods."""

    name: str
    out_dir: Path
    source: Source | None = None  # None to apply the table
    settings: Settings | None = None
    overwrite: bool = False

    def run(self) -> Outcome:
        """Do the work; a failure is an outcome like any other."""
        outputs = Outputs(self.out_dir / self.name)
        with (
            ONE_AT_A_TIME,
            mne.utils.use_log_level("error"),
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("ignore")  # those of the cleaning go to the record
            try:
                if self.source is None or self.settings is None:
                    return self._outcome(*_apply(outputs))
                return self._outcome(
                    *_clean(self.source, self.settings, outputs, self.overwrite)
                )
            except Exception as error:
                return self.failure(error)

    def failure(self, error: BaseException) -> Outcome:
        """Put an error's cause on one line."""
        cause = " ".join(str(error).split()) or type(error).__name__
        if isinstance(error, OSError) and error.errno is not None:
            cause += ". Put that right, then run the same command again."
        return self._outcome("failed", cause)

    def _outcome(self, status: str, message: str) -> Outcome:
        return Outcome(
            self.name, str(self.source.path) if self.source else "", status, message
        )


def _fit_and_remove(inst: Recording, settings: Settings) -> Cleaning:
    picks = picked_channels(inst, settings.picks)
    return clean(inst, picks=picks, **settings.for_clean())


def _clean(
    source: Source, settings: Settings, outputs: Outputs, overwrite: bool
) -> tuple[str, str]:
    if not source.path.exists():
        raise missing_input(source.path)
    record_path, table = outputs.path(_record.SUFFIX), outputs.path(_outputs.TABLE)
    if record_path.exists() and not overwrite:
        return _complete(source, settings, outputs)

    notes: list[str] = []
    begin_stage("reading")
    with noting_mne_warnings(notes):
        inst, companions = read_source(source, settings, notes)
    described = _record.describe_input(
        source, companions, record_path, settings.montage
    )
    with noting_warnings(notes):
        result = _fit_and_remove(inst, settings)
    result = replace(result, notes=list(dict.fromkeys([*result.notes, *notes])))
    table_content = components_table(result.labels, result.ica.exclude)
    # The table is published first, so an equal one marks our own interrupted run.
    is_ours = table.exists() and table.read_bytes() == table_content
    if not overwrite and not is_ours and (found := outputs.existing(source)):
        raise FileExistsError(
            f"{found[0].name} exists, with no record of how it was made. Use --overwrite "
            "to replace it; an edited table is then kept under another name."
        )
    record = {
        "format_version": _record.FORMAT_VERSION,
        "input": described,
        "parameters": settings.as_json(),
        "convergence": _record.describe_convergence(
            getattr(result.ica, "convergence_", None)
        ),
        "labels": _record.describe_labels(result.labels),
        "table_sha256": hashlib.sha256(table_content).hexdigest(),
    }
    _note_removal(
        record, result, {i: result.labels.labels[i] for i in result.ica.exclude}
    )
    earlier, kept = _earlier_record(record_path), None
    with outputs.staged(source, inst, result, record) as files:
        if not is_ours:
            kept = outputs.keep_edited_table(
                earlier["table_sha256"] if earlier else None
            )
            files = {table: table_content, **files}
        outputs.publish(files, source, record, earlier)
    message = f" The edited table is now {kept.name}." if kept else ""
    return _verdict("cleaned", _summary(record) + message, record)


def _earlier_record(record_path: Path) -> Record | None:
    try:
        record = _record.read_record(record_path)
    except (OSError, ValueError):
        return None
    return record if {"table_sha256", "outputs"} <= set(record) else None


def _complete(source: Source, settings: Settings, outputs: Outputs) -> tuple[str, str]:
    """Make whatever is missing of an earlier run, and touch nothing else."""
    record_path, table = outputs.path(_record.SUFFIX), outputs.path(_outputs.TABLE)
    record = _record.read_record(record_path)
    earlier, asked = Settings(**record["parameters"]).as_json(), settings.as_json()
    if options := [name for name in asked if asked[name] != earlier[name]]:
        raise FileExistsError(
            f"Its outputs exist, made with another {', '.join(options)}. Use --overwrite "
            "to replace them, or another output folder."
        )
    if changed := _record.changed_input(record, source):
        raise FileExistsError(
            f"Its outputs exist, but {changed} has changed since they were made. Use "
            "--overwrite to replace them, or another output folder."
        )
    remarks = ""
    if not record["input"]["bids_root"] and source.bids_root:
        source = Source(source.path)
        remarks = " It was read without its BIDS sidecars: use a new output folder."
    if _record.source_of(record, record_path).path != source.path:  # it has been moved
        record["input"] |= _record.describe_place(source, record_path)
        outputs.write_record(record)
    if not (missing := outputs.missing(record)):
        if sha256(table) != record["table_sha256"]:
            remarks += " Its edited table is kept."
        return _verdict("unchanged", f"Already done.{remarks}", record)

    remarks += _restore(source, settings, outputs, record)
    return _verdict("cleaned", f"Restored {', '.join(missing)}.{remarks}", record)


def _restore(
    source: Source, settings: Settings, outputs: Outputs, record: Record
) -> str:
    """Write the missing files, so that they agree with the others; return any remark."""
    begin_stage("reading")
    inst, _ = read_source(source, settings)
    if outputs.path(_outputs.ICA_FILE).exists():
        ica = outputs.read_fit()
    else:
        refit = _fit_and_remove(inst, settings)
        if refit.labels.reasons != record["labels"]["reasons"]:
            raise FileExistsError(
                "Its ICA is missing, and a new fit differs. Use --overwrite."
            )
        ica = refit.ica
    before, chosen, is_outdated = dict(record), _record.chosen_of(record), False
    if (fif := outputs.cleaned_fif(record)).exists():
        result = Cleaning(
            inst=read_file(fif).load_data(),
            ica=ica,
            labels=_relabel(ica, chosen, record),
            removed=record["removed_power"],
            notes=record["notes"],
            doubts=record["doubts"] or {},
        )
    else:
        result = _remove_again(inst, ica, chosen, record)
        is_outdated = any(
            before[key] != record[key] for key in ("format_version", "versions")
        )
    table = outputs.path(_outputs.TABLE)
    with outputs.staged(source, inst, result, record) as files:
        files[table] = components_table(result.labels, ica.exclude)
        due = {
            path: content
            for path, content in files.items()
            if not path.exists() or (is_outdated and path != table)
        }
        outputs.publish(due, source, record, before, {**before, "unfinished": True})
    return " Other versions made the rest, so that is made again too." * is_outdated


def _apply(outputs: Outputs) -> tuple[str, str]:
    record_path = outputs.path(_record.SUFFIX)
    record = _record.read_record(record_path)
    chosen = read_decisions(outputs.path(_outputs.TABLE), record["labels"]["labels"])
    is_done = chosen == _record.chosen_of(record) and not record.get("unfinished")
    if is_done and not outputs.missing(record):
        message = "The table asks for what is already done."
        return _verdict("unchanged", message, record, known=record["refused"])
    source, before = _record.source_of(record, record_path), dict(record)
    begin_stage("reading")
    if changed := _record.changed_input(record, source):
        raise ValueError(
            f"{changed} is missing or has changed since it was cleaned. Put it back; if it "
            "has moved, run clean on it again with the same options."
        )
    inst, _ = read_source(source, Settings(**record["parameters"]))
    ica = outputs.read_fit()
    result = _remove_again(inst, ica, chosen, record)
    record.pop("unfinished", None)
    with outputs.staged(source, inst, result, record) as files:
        outputs.publish(files, source, record, before, {**before, "unfinished": True})
    return _verdict("applied", _summary(record), record, known=before["refused"])


def _remove_again(
    inst: Recording, ica: mne.preprocessing.ICA, chosen: dict[int, str], record: Record
) -> Cleaning:
    """Remove the chosen components with the stored ICA, and note that in the record."""
    settings = Settings(**record["parameters"])
    labels = _relabel(ica, chosen, record)
    notes = [note for note in record["notes"] if note not in record["file_notes"]]
    result = clean_chosen(
        ica, inst, labels, chosen, settings.mode, settings.classes, notes
    )
    _note_removal(record, result, chosen)
    return result


def _relabel(
    ica: mne.preprocessing.ICA, chosen: dict[int, str], record: Record
) -> ComponentLabels:
    """Return the labels under a choice, and bring the stored ICA in line with them."""
    labels = _record.labels_of(record).relabel(chosen)
    ica.exclude = sorted(chosen)
    for name in (*TABLE, OTHER):
        ica.labels_[name] = [
            i for i, label in enumerate(labels.labels) if label == name
        ]
    # The file lacks it, and the doubt about the fit rests on it.
    if (convergence := _record.convergence_of(record)) is not None:
        ica.convergence_ = convergence
    return labels


def _note_removal(record: Record, result: Cleaning, chosen: dict[int, str]) -> None:
    record["format_version"] = _record.FORMAT_VERSION
    record["versions"] = _record.package_versions()
    record["removed_components"] = {str(index): name for index, name in chosen.items()}
    record["removed_power"] = result.removed
    record["doubts"] = dict(result.doubts)


def _verdict(
    status: str, message: str, record: Record, known: Container[str] = ()
) -> tuple[str, str]:
    """Add the doubts and refusals. A refusal is a failure, unless it is ``known``."""
    if record["doubts"]:
        message += f" Doubtful, look at this one: {', '.join(record['doubts'])}."
    refusals = [_outputs.refusal(*each) for each in record["refused"].items()]
    is_failure = any(name not in known for name in record["refused"])
    return "failed" if is_failure else status, " ".join([*refusals, message])


def _summary(record: Record) -> str:
    listed = ", ".join(
        f"{i} ({name})" for i, name in record["removed_components"].items()
    )
    fit = record["convergence"]
    return (
        f"Removed {listed or 'nothing'}: {record['removed_power']['total']:.1%} of the power."
        + (" The fit did not converge." if fit and not fit["converged"] else "")
    )
