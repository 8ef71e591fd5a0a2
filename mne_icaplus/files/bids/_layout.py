"""What the names and folders of a BIDS dataset say."""

from __future__ import annotations

import re
from pathlib import Path
from typing import Any

from ._tables import Row, read_json, read_table

DESCRIPTION = "dataset_description.json"

_DATATYPES = ("eeg", "meg", "ieeg")
# A 4D/BTi recording is a folder with no extension.
_DATA = re.compile(
    r"sub-[^.]+_(eeg|meg|ieeg)"
    r"(\.(edf|bdf|vhdr|set|fif|fif\.gz|ds|con|sqd|pdf|kdf|raw|mefd|nwb|cdt))?",
    re.IGNORECASE,
)
# These describe a session's sensors, and are shared by its recordings.
SHARED = (
    "electrodes.tsv",
    "electrodes.json",
    "coordsystem.json",
    "headshape.pos",
    "headshape.hsp",
    "headshape.elp",
    "headshape.txt",
)


def is_root(folder: Path) -> bool:
    """Tell whether a folder is a BIDS dataset."""
    return (folder / DESCRIPTION).is_file()


def link_name(root: Path) -> str:
    """Return the name by which a derivative's BIDS URIs know their source."""
    return re.sub(r"[^A-Za-z0-9]", "", root.name) or "raw"


def parse(path: Path) -> tuple[dict[str, str], str]:
    """Return a name's entities, and its suffix with the extension."""
    *pairs, ending = path.name.split("_")
    return {key: value for key, _, value in (p.partition("-") for p in pairs)}, ending


def root_of(path: Path) -> Path | None:
    """Return the dataset of which this is a recording, if it is one."""
    found = _DATA.fullmatch(path.name)
    if (
        not found
        or path.parent.name not in _DATATYPES
        or not (found[2] or path.is_dir())
    ):
        return None
    subject = path.parent.parent
    subject = subject.parent if subject.name.startswith("ses-") else subject
    is_placed = subject.name.startswith("sub-") and is_root(subject.parent)
    return subject.parent if is_placed else None


def data_files(folder: Path, stem: str) -> list[Path]:
    """List the file that holds the recording of this name, or its parts."""
    return sorted(
        path
        for path in (folder.iterdir() if folder.is_dir() else ())
        if _DATA.fullmatch(path.name)
        and stem
        in (name := path.name.partition(".")[0], re.sub(r"_split-\d+", "", name))
    )


def why_not_cleaned(path: Path) -> str | None:
    """Say why a MEG file holds nobody's brain."""
    entities, ending = parse(path)
    if entities.get("acq") in ("calibration", "crosstalk") and "task" not in entities:
        return "It is a calibration file."
    is_noise = entities.get("task") == "noise" and ending.startswith("meg")
    if is_noise or entities.get("sub") == "emptyroom":
        return (
            "It is an empty-room recording. To clean it all the same, name it itself."
        )
    return None


def inherited(path: Path, root: Path, ending: str) -> list[Path]:
    """List the sidecars of one kind that apply to a recording, the nearest last."""
    ours, found = parse(path)[0], []
    for depth, folder in enumerate(path.parents[: len(path.relative_to(root).parts)]):
        for file in folder.glob(f"*{ending}"):
            entities, its_ending = parse(file)
            if ending in SHARED:
                entities.pop("space", None)
            if its_ending == ending and entities.items() <= ours.items():
                found.append((-depth, len(entities), file))
    return [file for *_, file in sorted(found)]


def nearest_table(path: Path, root: Path, kind: str) -> Path | None:
    """Return the one table of a kind that counts for a recording."""
    return next(reversed(inherited(path, root, f"{kind}.tsv")), None)


def merged_json(path: Path, root: Path, kind: str) -> dict[str, Any]:
    """Return the keys of every level, where the nearer overrule the higher."""
    merged: dict[str, Any] = {}
    for file in inherited(path, root, f"{kind}.json"):
        merged |= read_json(file)
    return merged


def sidecars(path: Path, root: Path) -> list[Path]:
    """List every file that describes a recording."""
    own = ("channels.tsv", "channels.json", "events.tsv", "events.json")
    endings = (f"{path.parent.name}.json", *own, *SHARED)
    return [file for ending in endings for file in inherited(path, root, ending)]


def scans_table(path: Path) -> Path:
    """Return the table that lists the recordings of this one's session."""
    entities = parse(path)[0]
    names = [f"{key}-{entities[key]}" for key in ("sub", "ses") if key in entities]
    return path.parent.parent / "_".join([*names, "scans.tsv"])


def scans_row(path: Path) -> Row | None:
    """Return the recording's row in that table, under any of its extensions."""
    name = f"{path.parent.name}/{path.name.partition('.')[0]}"
    rows = read_table(scans_table(path))
    return next(
        (r for r in rows if r.get("filename", "").partition(".")[0] == name), None
    )


def sidecar_state(path: Path, root: Path) -> dict[str, Any]:
    """Return what can change without a change to any file that was hashed."""
    return {
        "sidecars": [
            file.relative_to(root).as_posix() for file in sidecars(path, root)
        ],
        "acq_time": (scans_row(path) or {}).get("acq_time"),
    }
