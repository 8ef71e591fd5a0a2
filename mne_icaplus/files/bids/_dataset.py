"""The files of a derivative that its recordings share. One process writes them all."""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..._version import __version__
from .._disk import copy_if_changed, write_atomically, write_if_different
from ._companions import referred_to
from ._layout import (
    DESCRIPTION,
    SHARED,
    inherited,
    link_name,
    parse,
    scans_row,
    scans_table,
)
from ._tables import json_bytes, read_json, read_table, table_bytes

_BIDS_VERSION = "1.9.0"
# BIDS has no names yet for an ICA, its tables or a report.
_NOT_BIDS = (
    "*_clean_raw* *_clean_epo* *_ica.fif *_components.tsv* *_classes.tsv* *_faults.tsv* "
    "*_removal.npz *_record.json *.html *_before_after.png study.tsv methods.txt "
    "exclusions.tsv groups.tsv comparison.tsv quality.svg"
).split()
# What holds for the cleaned data as it did for the source.
_INHERITED_KEYS = (
    "Authors License Acknowledgements HowToAcknowledge Funding EthicsApprovals "
    "ReferencesAndLinks Keywords HEDVersion"
).split()
_README_NOTE = (
    "The recordings in this dataset are not the original ones: mne-icaplus has removed "
    "artifacts from them. The key Sources in each one's JSON file names its original.\n"
)


def describe_dataset(folder: Path, roots: Iterable[Path], name: str) -> None:
    """Add to a folder what it lacks of the files that make it a dataset."""
    description: dict[str, Any] = {
        "Name": name,
        "BIDSVersion": _BIDS_VERSION,
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "mne-icaplus", "Version": __version__}],
        **read_json(folder / DESCRIPTION),
    }
    ignored = [*_lines(folder / ".bidsignore"), *_NOT_BIDS]
    for root in sorted(roots):
        _inherit(description, root)
        _copy_papers(root, folder)
        ignored += _lines(root / ".bidsignore")
    write_if_different(folder / DESCRIPTION, json_bytes(description))
    text = "".join(f"{line}\n" for line in dict.fromkeys(ignored))
    write_if_different(folder / ".bidsignore", text.encode())


def _lines(path: Path) -> list[str]:
    return path.read_text("utf-8", "replace").splitlines() if path.is_file() else []


def _inherit(description: dict[str, Any], root: Path) -> None:
    """Take over the source's credits, and the links that its sidecars may use."""
    theirs = read_json(root / DESCRIPTION)
    for key in _INHERITED_KEYS:
        if key in theirs:
            description.setdefault(key, theirs[key])
    sources = description.setdefault("SourceDatasets", [])
    if not any(each.get("URL") == root.as_uri() for each in sources):
        doi = {"DOI": theirs["DatasetDOI"]} if theirs.get("DatasetDOI") else {}
        sources.append({"URL": root.as_uri(), **doi})
    links = description.setdefault("DatasetLinks", {})
    for name, place in {**theirs.get("DatasetLinks", {}), link_name(root): "."}.items():
        is_uri = re.match(r"[a-z][a-z0-9+.-]+:", place)
        links[name] = place if is_uri else Path(os.path.normpath(root / place)).as_uri()


def _copy_papers(root: Path, folder: Path) -> None:
    """Bring over the README, with a word on the cleaning, the licence and the citation."""
    for kind in ("README", "LICENSE", "CITATION.cff"):
        theirs = [path for path in sorted(root.glob(f"{kind}*")) if path.is_file()]
        if not any(folder.glob(f"{kind}*")) and (theirs or kind == "README"):
            content = theirs[0].read_bytes() if theirs else b""
            if kind == "README":
                content += b"\n\n" * bool(content) + _README_NOTE.encode()
            write_atomically(folder / (theirs[0].name if theirs else kind), content)


def describe_recordings(
    folder: Path,
    root: Path,
    copies: Mapping[Path, list[Path]],
    others: Iterable[Path] = (),
) -> None:
    """Carry over positions, what the sidecars refer to, and the rows of shared tables.

    ``copies`` gives, for recordings under ``root``, their data files under ``folder``.
    The ``others`` are files under ``root`` that are copied as they are.
    """
    files = set(others)
    for path, data_files in copies.items():
        for ending in (*SHARED, "scans.json", "sessions.json"):
            files.update(inherited(path, root, ending))
        files.update(referred_to(path, root))
        _list_scans(path, data_files)
    for file in (*files, *root.glob("participants.json")):
        copy_if_changed(folder / file.relative_to(root), file)
    subjects = [each.name for each in folder.glob("sub-*") if each.is_dir()]
    for table in (root / "participants.tsv", *root.glob("phenotype/*.tsv")):
        if table.parent == root or (folder / "phenotype").is_dir():
            _copy_rows(table, root, folder, "participant_id", folder)
    for subject in subjects:
        table = root / subject / f"{subject}_sessions.tsv"
        _copy_rows(table, root, folder, "session_id", folder / subject)
        for pattern in ("*_scans.tsv", "ses-*/*_scans.tsv"):
            for table in (root / subject).glob(pattern):
                within = folder / table.parent.relative_to(root)
                _copy_rows(table, root, folder, "filename", within)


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


def _copy_rows(table: Path, root: Path, folder: Path, key: str, within: Path) -> None:
    """Bring over the rows whose ``key`` names something that the copy has ``within``."""
    target, theirs = folder / table.relative_to(root), read_table(table)
    names = {row.get(key) for row in theirs}
    rows = [*(row for row in read_table(target) if row.get(key) not in names), *theirs]
    if there := [row for row in rows if row.get(key) and (within / row[key]).exists()]:
        write_if_different(target, table_bytes(sorted(there, key=lambda row: row[key])))
