"""The files of one recording: made in a scratch folder, then published."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory

import mne

from ..cleaning import Cleaning, begin_stage
from ..files import (
    EXPORTS,
    Refusal,
    Source,
    bids,
    export,
    identity,
    left_out,
    read_ica,
    replace_together,
    save_fif,
    save_ica,
    sha256,
    write_atomically,
)
from ..plugin import Recording
from ..report import REPORT, write_report
from ._names import plain_name
from ._record import SUFFIX, Record, input_files, record_bytes
from .summary import account_of

TABLE = "_components.tsv"
ICA_FILE = "_ica.fif"
FIGURE = "_before_after.png"
BIDS_COPY = "bids"  # beside the formats, among what can be refused

_EXTENSIONS = (".fif", *(each for form in EXPORTS.values() for each in form.extensions))


@dataclass(frozen=True)
class Outputs:
    """Where one recording's files go: ``stem`` is their path, less each suffix."""

    stem: Path

    def path(self, suffix: str) -> Path:
        """Return the path of one file."""
        return self.stem.with_name(self.stem.name + suffix)

    def listed(self, record: Record) -> list[Path]:
        """List the files of a record."""
        return [self.stem.with_name(name) for name in record["outputs"]]

    def missing(self, record: Record) -> list[str]:
        """List the files of a record that are no longer there."""
        return [path.name for path in self.listed(record) if not path.exists()]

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
        return read_ica(path)

    def existing(self, source: Source) -> list[Path]:
        """List the main files that are there, whoever wrote them."""
        stems = [self.path(f"_clean_{kind}").name for kind in ("raw", "epo")]
        if self._has_bids_name(source) and source.path.exists():
            stems.append(bids.derivative_stem(source.path))
        paths = [self.path(each) for each in (TABLE, ICA_FILE, REPORT, FIGURE)]
        paths += [self.stem.with_name(s + e) for s in stems for e in _EXTENSIONS]
        return [path for path in paths if path.exists()]

    def _has_bids_name(self, source: Source) -> bool:
        is_plain = self.stem.as_posix().endswith(f"/{plain_name(source)}")
        return source.bids_root is not None and is_plain

    def keep_edited_table(self, unedited_hash: str | None) -> Path | None:
        """Copy the table aside, if a person may have changed it."""
        table = self.path(TABLE)
        if not table.exists() or sha256(table) == unedited_hash:
            return None
        copies = (self.path(f"{TABLE}.edited-{number}") for number in count(1))
        copy = next(p for p in copies if not p.exists() or sha256(p) == sha256(table))
        write_atomically(copy, table)
        return copy

    @contextmanager
    def staged(
        self, source: Source, original: Recording, result: Cleaning, record: Record
    ) -> Iterator[dict[Path, bytes | Path]]:
        """Yield each finished file by its target, and note them in the record."""
        with TemporaryDirectory(prefix="mne-icaplus-") as scratch:
            stage = Outputs(Path(scratch, self.stem.name))
            begin_stage("writing")
            notes, record["refused"] = self._write_data(
                stage, source, result.inst, record["parameters"]["export"]
            )
            notes += save_ica(result.ica, stage.path(ICA_FILE))
            notes += [refusal(*each) for each in record["refused"].items()]
            record["file_notes"] = list(dict.fromkeys(notes))
            record["notes"] = list(dict.fromkeys([*result.notes, *notes]))
            begin_stage("reporting")
            table_name = self.path(TABLE).name
            write_report(
                stage.path(REPORT),
                stage.path(FIGURE),
                original,
                replace(result, notes=record["notes"]),
                account_of(record, table_name),
            )
            files = sorted(path for path in Path(scratch).iterdir() if path.is_file())
            record["outputs"] = [table_name, *(path.name for path in files)]
            yield {self.stem.with_name(file.name): file for file in files}

    def _write_data(
        self, stage: Outputs, source: Source, inst: Recording, exports: Iterable[str]
    ) -> tuple[list[str], dict[str, str]]:
        """Write the cleaned data in every format; return notes, and the refusals."""
        data = "_clean_raw" if isinstance(inst, mne.io.BaseRaw) else "_clean_epo"
        notes, refused = save_fif(inst, stage.path(f"{data}.fif")), {}
        for name in (*dict.fromkeys(exports), BIDS_COPY):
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
                    notes += bids.write_recording(inst, source.path, root, stem, {})
            except Refusal as error:
                refused[name] = str(error)
        return notes, refused

    def publish(
        self,
        files: dict[Path, bytes | Path],
        source: Source,
        record: Record,
        earlier: Record | None = None,
        meanwhile: Record | None = None,
    ) -> None:
        """Put files in place, all or none. The record goes last, and vouches for them.

        What only the ``earlier`` record lists would hold other data, and is removed.
        """
        inputs = {identity(path) for path in input_files(record, source.path)}
        if taken := [path for path in files if identity(path) in inputs]:
            raise overwritten_input(taken[0])
        wanted = inputs | {identity(path) for path in self.listed(record)}
        # A record that was copied under another name lists another recording's files.
        ours = self.stem.name.partition("_split-")[0].partition("_desc-")[0] + "_"
        obsolete = [
            path
            for path in (self.listed(earlier) if earlier else ())
            if identity(path) not in wanted and path.name.startswith(ours)
        ]
        replace_together(
            {**files, self.path(SUFFIX): record_bytes(record)},
            obsolete,
            record_bytes(meanwhile) if meanwhile else None,
        )

    def write_record(self, record: Record) -> None:
        """Write the record alone."""
        write_atomically(self.path(SUFFIX), record_bytes(record))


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
