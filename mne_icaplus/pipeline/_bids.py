"""Read a BIDS dataset through mne-bids, and write a derivative of it."""

from __future__ import annotations

import json
from pathlib import Path
from typing import Any

import mne

from .._version import __version__
from ._files import write_atomically
from ._settings import require_package

_DESCRIPTION = "dataset_description.json"
_DATATYPES = ["eeg", "meg", "ieeg"]
_EXTENSIONS = [
    ".edf",
    ".bdf",
    ".vhdr",
    ".set",
    ".fif",
    ".ds",
    ".con",
    ".sqd",
    ".mefd",
    ".nwb",
]
# BIDS has no names yet for an ICA, its table or a report.
_NOT_BIDS = (
    "*_clean_raw* *_ica.fif *_components.tsv* *_record.json *.html *.png study.tsv"
)


def is_root(folder: Path) -> bool:
    """Tell whether a folder is a BIDS dataset."""
    return (folder / _DESCRIPTION).is_file()


def _mne_bids() -> Any:
    require_package("mne_bids", "bids", "Reading BIDS")
    import mne_bids

    return mne_bids


def recordings(root: Path) -> list[Path]:
    """List the subjects' recordings, without empty rooms or calibration files."""
    _mne_bids()
    return sorted(
        path
        for kind in _DATATYPES
        for pattern in (
            f"sub-*/{kind}/sub-*_{kind}.*",
            f"sub-*/ses-*/{kind}/sub-*_{kind}.*",
        )
        for path in root.glob(pattern)
        if path.suffix.lower() in _EXTENSIONS
        and "_task-" in path.name
        and "sub-emptyroom" not in path.name
        and "_task-noise" not in path.name
        and ("_split-" not in path.name or "_split-01_" in path.name)
    )


def _bids_path(path: Path, root: Path) -> Any:
    return _mne_bids().get_bids_path_from_fname(path).update(root=root)


def read(path: Path, root: Path) -> tuple[mne.io.BaseRaw, list[Path]]:
    """Return a recording with what its sidecars say, and those sidecars."""
    bids_path = _bids_path(path, root)
    kinds = (("channels", ".tsv"), ("events", ".tsv"), (bids_path.suffix, ".json"))
    sidecars = [
        bids_path.find_matching_sidecar(*kind, on_error="ignore") for kind in kinds
    ]
    return _mne_bids().read_raw_bids(bids_path), [
        Path(each) for each in sidecars if each
    ]


def write_recording(raw: mne.io.BaseRaw, path: Path, root: Path, folder: Path) -> None:
    """Write ``*_desc-clean_eeg`` or its like, with its sidecars, into a folder."""
    scratch = folder / "bids"
    target = _bids_path(path, root).update(
        root=scratch, description="clean", extension=None, split=None
    )
    descriptions = sorted(set(raw.annotations.description))
    _mne_bids().write_raw_bids(
        raw,
        target,
        event_id={name: code for code, name in enumerate(descriptions, 1)} or None,
        format="FIF" if target.datatype == "meg" else "BrainVision",
        allow_preload=True,
    )
    for file in target.directory.glob("*_desc-clean_*"):
        file.rename(folder / file.name)


def describe_derivative(out_dir: Path, roots: set[Path]) -> None:
    """Write the files that make the output folder a dataset, unless they are there."""
    description = {
        "Name": "Recordings cleaned by mne-icaplus",
        "BIDSVersion": "1.9.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "mne-icaplus", "Version": __version__}],
        "SourceDatasets": [{"URL": root.as_uri()} for root in sorted(roots)],
    }
    texts = {
        _DESCRIPTION: json.dumps(description, indent=2),
        ".bidsignore": "\n".join(_NOT_BIDS.split()),
    }
    for name, text in texts.items():
        if not (out_dir / name).exists():
            write_atomically(out_dir / name, f"{text}\n".encode())
