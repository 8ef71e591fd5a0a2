"""The files of a derivative that its recordings share. One process writes them all."""

from __future__ import annotations

import json
from collections.abc import Iterable, Mapping
from pathlib import Path

from ..._version import __version__
from .._disk import write_atomically, write_if_different
from ._layout import DESCRIPTION, SHARED, inherited, parse, scans_row, scans_table
from ._tables import read_table, table_bytes

# BIDS has no names yet for an ICA, its table or a report.
_NOT_BIDS = (
    "*_clean_raw* *_clean_epo* *_ica.fif *_components.tsv* *_record.json *.html *.png "
    "study.tsv methods.txt"
)


def describe_dataset(folder: Path, roots: Iterable[Path], name: str) -> None:
    """Write the files that make a folder a dataset, unless they are there."""
    description = {
        "Name": name,
        "BIDSVersion": "1.9.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "mne-icaplus", "Version": __version__}],
        "SourceDatasets": [{"URL": root.as_uri()} for root in sorted(roots)],
    }
    texts = {
        DESCRIPTION: json.dumps(description, indent=2),
        ".bidsignore": "\n".join(_NOT_BIDS.split()),
    }
    for file, text in texts.items():
        if not (folder / file).exists():
            write_atomically(folder / file, f"{text}\n".encode())


def describe_recordings(
    folder: Path, root: Path, copies: Mapping[Path, list[Path]]
) -> None:
    """Carry over positions, scans, sessions and participants.

    ``copies`` gives, for recordings under ``root``, their data files under ``folder``.
    """
    shared, subjects = set[Path](), set[Path]()
    for path, files in copies.items():
        subjects.add(root / path.relative_to(root).parts[0])
        for ending in (*SHARED, "scans.json", "sessions.json"):
            shared.update(inherited(path, root, ending))
        _list_scans(path, files)
    for file in (*shared, *root.glob("participants.json")):
        write_if_different(folder / file.relative_to(root), file.read_bytes())
    _copy_rows(root / "participants.tsv", folder, "participant_id")
    for subject in subjects:
        table = subject / f"{subject.name}_sessions.tsv"
        _copy_rows(table, folder / subject.name, "session_id")


def _list_scans(path: Path, files: list[Path]) -> None:
    if not files or (row := scans_row(path)) is None:
        return
    if {"split", "desc"} <= set(parse(files[0])[0]):
        return  # mne-bids fails on such a name if it is listed, and the FIF has the date
    table = scans_table(files[0])
    rows = {each.get("filename", ""): each for each in read_table(table)}
    for name in (file.relative_to(table.parent).as_posix() for file in files):
        rows[name] = {**row, "filename": name}
    there = [rows[name] for name in sorted(rows) if (table.parent / name).exists()]
    write_if_different(table, table_bytes(there))


def _copy_rows(table: Path, folder: Path, key: str) -> None:
    """Bring over the rows of the subjects or sessions that the folder has."""
    target = folder / table.name
    rows = {row.get(key): row for row in (*read_table(target), *read_table(table))}
    if there := [
        row for name, row in rows.items() if name and (folder / name).is_dir()
    ]:
        write_if_different(target, table_bytes(there))
