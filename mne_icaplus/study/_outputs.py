"""The files of one recording: made in a scratch folder, then published."""

from __future__ import annotations

import glob
import hashlib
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

from ..artifacts import Removal, removal_from_arrays, removal_to_arrays
from ..cleaning import Cleaning, begin_stage
from ..files import (
    EXPORTS,
    Refusal,
    Source,
    bids,
    export,
    identity,
    left_out,
    read_file,
    read_ica,
    replace_together,
    save_fif,
    save_ica,
    sha256,
    write_atomically,
)
from ..plugin import RawOrEpochs
from ..report import REPORT, write_report
from ._names import plain_name
from ._record import SUFFIX, Record, input_files, labels_of, record_bytes
from .decisions import (
    CLASSES,
    COMPONENTS,
    FAULTS,
    applied_of,
    automatic_of,
    classes_table,
    components_table,
    faults_table,
)
from .summary import account_of, channel_remarks

TABLES = (COMPONENTS, CLASSES, FAULTS)
REMOVAL = "_removal.npz"
ICA_FILE = "_ica.fif"
FIGURE = "_before_after.png"
BIDS_COPY = "bids"  # beside the formats, among what can be refused

_EXTENSIONS = (".fif", *(each for form in EXPORTS.values() for each in form.extensions))
_FIF_ENDING = bytes.fromhex("0000006c0000000000000000ffffffff")  # the closing tag


def is_whole(path: Path) -> bool:
    """Tell whether a file is there and, for FIF and NPZ, ends as its format requires."""
    if not path.is_file() or path.suffix not in (".fif", ".npz"):
        return path.exists()
    if path.suffix == ".npz":
        return is_zipfile(path)
    with path.open("rb") as stream:
        stream.seek(max(0, path.stat().st_size - len(_FIF_ENDING)))
        return stream.read() == _FIF_ENDING


@contextmanager
def _naming_damage(path: Path) -> Iterator[None]:
    try:
        if not is_whole(path):
            raise EOFError("it is cut short")
        yield
    except (MemoryError, PermissionError):
        raise
    except Exception as error:  # a reader can fail anywhere in a damaged file
        raise ValueError(
            f"{path.name} is damaged. Delete it, and run the same clean command again to "
            "restore it."
        ) from error


@dataclass(frozen=True)
class Outputs:
    """Where one recording's files go: ``stem`` is their path, less each suffix."""

    stem: Path

    @classmethod
    def beside(cls, record_path: Path) -> Outputs:
        """Return those that a record belongs to."""
        return cls(record_path.with_name(record_path.name.removesuffix(SUFFIX)))

    def path(self, suffix: str) -> Path:
        """Return the path of one file."""
        return self.stem.with_name(self.stem.name + suffix)

    def listed(self, record: Record) -> list[Path]:
        """List the files of a record."""
        return [self.stem.with_name(name) for name in record["outputs"]]

    def missing(self, record: Record) -> list[str]:
        """List the files of a record that are no longer there, or have been cut short."""
        return [path.name for path in self.listed(record) if not is_whole(path)]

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
                f"{path.name} is missing. Run clean again to restore it."
            )
        with _naming_damage(path):
            return read_ica(path)

    def read_cleaned(self, record: Record) -> RawOrEpochs:
        """Read the cleaned data."""
        stem = (path := self.cleaned_fif(record)).stem
        for part in (
            each
            for each in self.listed(record)
            if each.match(f"{glob.escape(stem)}-*.fif")
        ):
            with _naming_damage(part):
                pass
        with _naming_damage(path):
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
        is_plain = self.stem.as_posix().endswith(f"/{plain_name(source)}")
        return source.bids_root is not None and is_plain

    def read_removal(self) -> Removal:
        """Read what the removal learnt."""
        with _naming_damage(path := self.path(REMOVAL)), path.open("rb") as stream:
            return removal_from_arrays(dict(np.load(stream, allow_pickle=False)))

    def table_paths(self, record: Record) -> list[Path]:
        """List its tables. Of runs that share a fit, the first has the shared ones."""
        is_first = record["runs"][:1] in ([], [self.stem.name])
        own = TABLES if is_first else [FAULTS]
        return [self.path(each) for each in (own if record["faults"] else [COMPONENTS])]

    def tables(self, record: Record) -> dict[Path, bytes | Path]:
        """Return its tables as they ask for what the record says was done."""
        applied = applied_of(record)
        labels = labels_of(record).relabel(applied.chosen)
        contents = {
            self.path(COMPONENTS): components_table(labels, list(applied.chosen)),
            self.path(CLASSES): classes_table(applied.classes),
            self.path(FAULTS): faults_table(
                automatic_of(record).faults, applied.faults, _names_in(record)
            ),
        }
        return {path: contents[path] for path in self.table_paths(record)}

    def edited_tables(self, record: Record | None) -> list[Path]:
        """List the tables that are not as the first cleaning wrote them."""
        unedited = {}
        if record is not None:
            automatic = automatic_of(record)
            others = {
                CLASSES: classes_table(automatic.classes),
                FAULTS: faults_table(
                    automatic.faults, automatic.faults, _names_in(record)
                ),
            }
            unedited = {key: hashlib.sha256(t).hexdigest() for key, t in others.items()}
            unedited[COMPONENTS] = record["table_sha256"]
        return [
            path
            for suffix in TABLES
            if (path := self.path(suffix)).exists()
            and sha256(path) != unedited.get(suffix)
        ]

    def keep_edited_tables(
        self, earlier: Record | None, new: Mapping[Path, bytes | Path]
    ) -> list[Path]:
        """Copy aside the tables that a person may have changed, and return the copies."""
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
                    notes += export(inst, stage.path(data), name) + left_out(inst, name)
                elif (root := source.bids_root) is not None:
                    if not self._has_bids_name(source):
                        raise Refusal(
                            "Its outputs are not under its BIDS name, which another "
                            "recording may have. Give its dataset a new output folder."
                        )
                    stem = stage.stem.with_name(bids.derivative_stem(source.path))
                    remarks = channel_remarks(record)
                    notes += bids.write_recording(
                        inst, source.path, root, stem, remarks
                    )
            except Refusal as error:
                refused[name] = str(error)
        return notes, refused

    def write_record(self, record: Record) -> None:
        """Write the record alone."""
        write_atomically(self.path(SUFFIX), record_bytes(record))


@dataclass
class Publication:
    """The new files of the runs of one fit, which are put in place together."""

    scratch: Path
    files: dict[Path, bytes | Path] = field(default_factory=dict)
    records: dict[Path, bytes] = field(default_factory=dict)
    obsolete: list[Path] = field(default_factory=list)
    meanwhile: bytes | None = None  # the first run's record, while the files are mixed

    def stage(
        self,
        outputs: Outputs,
        source: Source,
        original: RawOrEpochs,
        result: Cleaning,
        record: Record,
    ) -> dict[Path, bytes | Path]:
        """Make all but the tables, note them in the record, and return them by target."""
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
        notes += [refusal(*each) for each in record["refused"].items()]
        record["file_notes"] = list(dict.fromkeys(notes))
        record["notes"] = list(dict.fromkeys([*result.notes, *notes]))
        begin_stage("reporting")
        write_report(
            stage.path(REPORT),
            stage.path(FIGURE),
            original,
            replace(result, notes=record["notes"]),
            account_of(record, (record["runs"] or [outputs.stem.name])[0] + COMPONENTS),
        )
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
        """Enter the files of one run.

        What only the ``earlier`` record lists would hold other data, and is removed.
        """
        inputs = {identity(path) for path in input_files(record, source.path)}
        if taken := [path for path in files if identity(path) in inputs]:
            raise overwritten_input(taken[0])
        wanted = inputs | {identity(path) for path in outputs.listed(record)}
        # A record that was copied under another name lists another recording's files.
        ours = outputs.stem.name.partition("_split-")[0].partition("_desc-")[0] + "_"
        self.obsolete += [
            path
            for path in (outputs.listed(earlier) if earlier else ())
            if identity(path) not in wanted and path.name.startswith(ours)
        ]
        if earlier and is_same_fit and not self.records:
            self.meanwhile = record_bytes({**earlier, "unfinished": True})
        self.files |= files
        self.records[outputs.path(SUFFIX)] = record_bytes(record)


@contextmanager
def publishing() -> Iterator[Publication]:
    """Put files in place, all or none. The first run's record goes last, and vouches."""
    with TemporaryDirectory(prefix="mne-icaplus-") as scratch:
        yield (each := Publication(Path(scratch)))
        records = dict(reversed(each.records.items()))
        replace_together({**each.files, **records}, each.obsolete, each.meanwhile)


def _names_in(record: Record) -> list[str]:
    return record["recording"]["ch_names"] if record["recording"] else []


def refusal(name: str, reason: str) -> str:
    """Return the sentences on a format that was refused."""
    if name == BIDS_COPY:
        return f"The BIDS copy is refused: {reason} The FIF is whole."
    return (
        f"The export to {name} is refused: {reason} The FIF is whole: use that, or "
        "another format."
    )


def overwritten_input(path: Path) -> ValueError:
    """Return the error for an input that is also an output."""
    return ValueError(
        f"The input {path} would be overwritten by an output. Leave it out, or choose "
        "another output folder."
    )
