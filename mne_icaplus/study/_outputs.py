"""The output files of a recording, which are written to a temporary folder first."""

from __future__ import annotations

import glob
import hashlib
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory, mkdtemp
from typing import Any
from zipfile import is_zipfile

import mne
import numpy as np

from ..artifacts import OTHER, TABLE, Removal, removal_from_arrays, removal_to_arrays
from ..cleaning import Cleaning, begin_stage
from ..files import (
    EXPORTS,
    ExportError,
    Source,
    bids,
    export,
    export_limitations,
    identity,
    read_file,
    read_ica,
    replace_together,
    save_fif,
    save_ica,
    sha256,
    write_atomically,
)
from ..plugin import RawOrEpochs
from ..report import REPORT, ReportInfo, title_of, write_report
from ._decisions import (
    CLASSES,
    COMPONENTS,
    FAULTS,
    classes_table,
    components_table,
    faults_table,
)
from ._inputs import base_name
from ._legacy import format_3_classes_table
from ._record import (
    MARKED_IN_INPUT,
    RECORD_SUFFIX,
    Record,
    applied_of,
    automatic_of,
    chosen_of,
    differences,
    input_files,
    labels_of,
    record_bytes,
)
from ._summary import doubts_of

TABLES = (COMPONENTS, CLASSES, FAULTS)
REMOVAL = "_removal.npz"
ICA_FILE = "_ica.fif"
FIGURE = "_before_after.png"
BIDS_COPY = "bids"  # its key in record["refused"], beside the export formats

_EXTENSIONS = (".fif", *(each for form in EXPORTS.values() for each in form.extensions))
_FIF_ENDING = bytes.fromhex("0000006c0000000000000000ffffffff")  # the closing tag


def is_intact(path: Path) -> bool:
    """Tell whether a file is there and, for FIF and NPZ, ends as its format requires."""
    if not path.is_file() or path.suffix not in (".fif", ".npz"):
        return path.exists()
    if path.suffix == ".npz":
        return is_zipfile(path)
    with path.open("rb") as stream:
        stream.seek(max(0, path.stat().st_size - len(_FIF_ENDING)))
        return stream.read() == _FIF_ENDING


def _damaged(path: Path) -> ValueError:
    return ValueError(
        f"{path.name} is damaged. Delete it, and run the same clean command again to "
        "restore it."
    )


@contextmanager
def _checking_integrity(path: Path) -> Iterator[None]:
    """Turn a failure to read an output file into an error that says what to do."""
    try:
        if not is_intact(path):
            raise EOFError("The file is truncated.")
        yield
    except (MemoryError, PermissionError):
        raise
    except Exception as error:  # a reader can fail anywhere in a damaged file
        raise _damaged(path) from error


@dataclass(frozen=True)
class Outputs:
    """Where one recording's files go: ``stem`` is their path without the suffix."""

    stem: Path

    @classmethod
    def beside(cls, record_path: Path) -> Outputs:
        """Return the outputs that a record belongs to."""
        return cls(record_path.with_name(record_path.name.removesuffix(RECORD_SUFFIX)))

    def path(self, suffix: str) -> Path:
        """Return the path of one file."""
        return self.stem.with_name(self.stem.name + suffix)

    def listed(self, record: Record) -> list[Path]:
        """List the files of a record."""
        return [self.stem.with_name(name) for name in record["outputs"]]

    def missing(self, record: Record) -> list[str]:
        """List the files of a record that are missing or truncated."""
        return [path.name for path in self.listed(record) if not is_intact(path)]

    def cleaned_fif(self, record: Record) -> Path:
        """Return the path of the cleaned Raw or Epochs."""
        epochs = self.path("_clean_epo.fif")
        return (
            epochs if epochs.name in record["outputs"] else self.path("_clean_raw.fif")
        )

    def read_fit(self) -> mne.preprocessing.ICA:
        """Read the stored ICA."""
        if not (path := self.path(ICA_FILE)).exists():
            raise FileNotFoundError(
                f"{path.name} is missing. Run mne-icaplus clean again to restore it."
            )
        with _checking_integrity(path):
            return read_ica(path)

    def read_cleaned(self, record: Record) -> RawOrEpochs:
        """Read the cleaned data."""
        path = self.cleaned_fif(record)
        for part in self.listed(record):  # a large FIF is split into several files
            if part.match(f"{glob.escape(path.stem)}-*.fif") and not is_intact(part):
                raise _damaged(part)
        with _checking_integrity(path):
            return read_file(path).load_data()

    def existing(self, source: Source) -> list[Path]:
        """List the main files that are there, whoever wrote them."""
        stems = [self.path(f"_clean_{kind}").name for kind in ("raw", "epo")]
        if self._has_bids_name(source) and source.path.exists():
            stems.append(bids.derivative_stem(source.path))
        paths = [
            self.path(each) for each in (*TABLES, ICA_FILE, REMOVAL, REPORT, FIGURE)
        ]
        paths += [self.stem.with_name(s + e) for s in stems for e in _EXTENSIONS]
        return [path for path in paths if path.exists()]

    def _has_bids_name(self, source: Source) -> bool:
        is_plain = self.stem.as_posix().endswith(f"/{base_name(source)}")
        return source.bids_root is not None and is_plain

    def read_removal(self) -> Removal:
        """Read the fitted artifact models."""
        with _checking_integrity(path := self.path(REMOVAL)), path.open("rb") as stream:
            return removal_from_arrays(dict(np.load(stream, allow_pickle=False)))

    def table_paths(self, record: Record) -> list[Path]:
        """List its tables. Of runs that share a fit, the first has the shared ones."""
        is_first = record["runs"][:1] in ([], [self.stem.name])
        own = TABLES if is_first else [FAULTS]
        return [self.path(each) for each in (own if record["faults"] else [COMPONENTS])]

    def tables(self, record: Record) -> dict[Path, bytes | Path]:
        """Return the content of its tables, matching the choice that was applied."""
        applied = applied_of(record)
        labels = labels_of(record).relabel(applied.chosen)
        contents = {
            self.path(COMPONENTS): components_table(labels, list(applied.chosen)),
            self.path(CLASSES): classes_table(applied.classes),
            self.path(FAULTS): faults_table(
                automatic_of(record).faults, applied.faults, _ch_names(record)
            ),
        }
        return {path: contents[path] for path in self.table_paths(record)}

    def edited_tables(self, record: Record | None) -> list[Path]:
        """List the tables that are not as the first cleaning wrote them."""
        tables = {suffix: self.path(suffix) for suffix in TABLES}
        tables = {suffix: path for suffix, path in tables.items() if path.exists()}
        if record is None:
            return list(tables.values())
        automatic = automatic_of(record)
        classes, faults = automatic.classes, automatic.faults
        unedited = (
            classes_table(classes),
            format_3_classes_table(classes),
            faults_table(faults, faults, _ch_names(record)),
        )
        hashes = {hashlib.sha256(each).hexdigest() for each in unedited}
        hashes.add(record["table_sha256"])
        return [path for path in tables.values() if sha256(path) not in hashes]

    def keep_edited_tables(
        self, earlier: Record | None, new: Mapping[Path, bytes | Path]
    ) -> list[Path]:
        """Back up the tables that the user has edited, and return the backups."""
        kept = []
        for table in self.edited_tables(earlier):
            if table.read_bytes() != new.get(table):
                names = (table.with_name(f"{table.name}.edited-{n}") for n in count(1))
                kept.append(
                    next(
                        p for p in names if not p.exists() or sha256(p) == sha256(table)
                    )
                )
                write_atomically(kept[-1], table)
        return kept

    def write_data(
        self, stage: Outputs, source: Source, inst: RawOrEpochs, record: Record
    ) -> tuple[list[str], dict[str, str]]:
        """Write the cleaned data in every format; return notes, and the refusals."""
        data = "_clean_raw" if isinstance(inst, mne.io.BaseRaw) else "_clean_epo"
        notes, refused = save_fif(inst, stage.path(f"{data}.fif")), {}
        for name in (*dict.fromkeys(record["parameters"]["export"]), BIDS_COPY):
            try:
                if name != BIDS_COPY:
                    notes += export(inst, stage.path(data), name) + export_limitations(
                        inst, name
                    )
                elif (root := source.bids_root) is not None:
                    if not self._has_bids_name(source):
                        raise ExportError(
                            "Another recording in the output folder may have the same "
                            "BIDS name. Use a new output folder for this dataset."
                        )
                    stem = stage.stem.with_name(bids.derivative_stem(source.path))
                    remarks = channel_remarks(record)
                    notes += bids.write_recording(
                        inst, source.path, root, stem, remarks
                    )
            except ExportError as error:
                refused[name] = str(error)
        return notes, refused

    def write_record(self, record: Record) -> None:
        """Write the record alone."""
        write_atomically(self.path(RECORD_SUFFIX), record_bytes(record))


@dataclass
class Transaction:
    """The new files of the runs of one fit, which are put in place together."""

    scratch: Path
    files: dict[Path, bytes | Path] = field(default_factory=dict)
    records: dict[Path, bytes] = field(default_factory=dict)
    obsolete: list[Path] = field(default_factory=list)
    interim_record: bytes | None = None  # marks the first run as unfinished

    def stage(
        self,
        outputs: Outputs,
        source: Source,
        original: RawOrEpochs,
        result: Cleaning,
        record: Record,
    ) -> dict[Path, bytes | Path]:
        """Write all but the tables to the scratch folder; return them by destination.

        The record receives their names, and the notes and refusals from writing them.
        """
        folder = Path(mkdtemp(dir=self.scratch))
        stage = Outputs(folder / outputs.stem.name)
        begin_stage("writing")
        notes, record["refused"] = outputs.write_data(
            stage, source, result.inst, record
        )
        notes += save_ica(result.ica, stage.path(ICA_FILE))
        if result._removal is not None:
            arrays: dict[str, Any] = removal_to_arrays(result._removal)
            np.savez_compressed(stage.path(REMOVAL), **arrays)
        notes += [describe_refusal(*each) for each in record["refused"].items()]
        record["file_notes"] = list(dict.fromkeys(notes))
        record["notes"] = list(dict.fromkeys([*result.notes, *notes]))
        begin_stage("reporting")
        account = ReportInfo(
            record["input"]["path"],
            record["parameters"],
            doubts_of(record),
            chosen_of(record),
            list(_describe_edits(record)),
            (record["runs"] or [outputs.stem.name])[0] + COMPONENTS,
        )
        result = replace(result, notes=record["notes"])
        write_report(stage.path(REPORT), stage.path(FIGURE), original, result, account)
        files = sorted(path for path in folder.iterdir() if path.is_file())
        record["outputs"] = [
            path.name for path in (*outputs.table_paths(record), *files)
        ]
        return {outputs.stem.with_name(file.name): file for file in files}

    def add(
        self,
        outputs: Outputs,
        source: Source,
        files: Mapping[Path, bytes | Path],
        record: Record,
        earlier: Record | None,
        is_same_fit: bool = False,
    ) -> None:
        """Add the files and the record of one run.

        Files that only the ``earlier`` record lists are out of date, and will be deleted.
        """
        inputs = {identity(path) for path in input_files(record, source.path)}
        if taken := [path for path in files if identity(path) in inputs]:
            raise overwritten_input(taken[0])
        wanted = inputs | {identity(path) for path in outputs.listed(record)}
        # A record that was copied under another name lists another recording's files.
        prefix = outputs.stem.name.partition("_split-")[0].partition("_desc-")[0] + "_"
        self.obsolete += [
            path
            for path in (outputs.listed(earlier) if earlier else ())
            if identity(path) not in wanted and path.name.startswith(prefix)
        ]
        if earlier and is_same_fit and not self.records:
            self.interim_record = record_bytes({**earlier, "unfinished": True})
        self.files |= files
        self.records[outputs.path(RECORD_SUFFIX)] = record_bytes(record)


@contextmanager
def open_transaction() -> Iterator[Transaction]:
    """Move all new files into place, or none. The first run's record is moved last."""
    with TemporaryDirectory(prefix="mne-icaplus-") as scratch:
        yield (each := Transaction(Path(scratch)))
        records = dict(reversed(each.records.items()))
        replace_together({**each.files, **records}, each.obsolete, each.interim_record)


def _ch_names(record: Record) -> list[str]:
    return record["recording"]["ch_names"] if record["recording"] else []


def describe_refusal(name: str, reason: str) -> str:
    """Say why the data were not written in one format."""
    if name == BIDS_COPY:
        return f"The BIDS copy is refused: {reason} The cleaned FIF file is complete."
    return (
        f"The export to {name} is refused: {reason} The cleaned FIF file is complete: "
        "use that, or export to another format."
    )


def overwritten_input(path: Path) -> ValueError:
    """Return the error for an input that is also an output."""
    return ValueError(
        f"The input {path} would be overwritten by an output. Leave it out, or choose "
        "another output folder."
    )


def _describe_edits(record: Record) -> Iterator[str]:
    """Yield a sentence for each automatic decision that the user changed."""
    now, before = applied_of(record), automatic_of(record)
    for name in sorted(set(now.classes) ^ set(before.classes)):
        yield f"{title_of(name)} was switched {'on' if name in now.classes else 'off'}."
    for index in differences(now.chosen, before.chosen):
        label, name = record["labels"]["labels"][index], now.chosen.get(index, "")
        label = "Not an artifact" if label == OTHER else title_of(label)
        action = "removed whole" if name == OTHER else "kept"
        if name in TABLE:
            action = f'removed as "{title_of(name)}"'
        yield f'Component {index}, labelled "{label}", was {action}.'
    for first, second, status in ((now, before, "bad"), (before, now, "good")):
        others = set(second.faults)
        for fault in (each for each in first.faults if each not in others):
            what = (
                f"Channel {fault.channel} was" if fault.channel else "All channels were"
            )
            when = ""
            if fault.onset is not None:
                when = f" for {fault.duration:g} s from {fault.onset:g} s"
            yield f"{what} marked {status}{when}."


def channel_remarks(record: Record) -> dict[str, str]:
    """Return each bad channel's fault and treatment, for BIDS's ``channels.tsv``."""
    repair, remarks = record["repair"] or {}, {}
    seconds = defaultdict[str, float](float)
    for each in (
        x for x in applied_of(record).faults if x.description != MARKED_IN_INPUT
    ):
        if each.onset is None:
            remarks[each.channel] = each.reason
        elif each.channel:
            seconds[each.channel] += each.duration or 0
    for name, total in seconds.items():
        remarks.setdefault(name, f"bad for {total:.1f} s")
    done = {
        **dict.fromkeys(remarks, "not repaired"),
        **dict.fromkeys(repair.get("patched", ()), "interpolated for that time"),
        **dict.fromkeys(repair.get("interpolated", ()), "interpolated"),
    }
    return {
        name: f"mne-icaplus: {remarks.get(name, 'marked as bad')}; {what}"
        for name, what in done.items()
    }
