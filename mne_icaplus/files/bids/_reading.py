"""Read a BIDS dataset: its file names, sidecars, recordings and associated files."""

from __future__ import annotations

import glob
import json
import os
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import mne
import numpy as np

from ...plugin import RawOrEpochs
from .._formats import onsets, read_file, require_package

Row = dict[str, str]


def read_table(path: Path) -> list[Row]:
    """Return the rows of a TSV file with every cell as text; none if it is missing."""
    if not path.is_file():
        return []
    text = path.read_text(encoding="utf-8-sig", errors="surrogateescape")
    lines = [line.split("\t") for line in text.split("\n") if line.strip()]
    return [dict(zip(lines[0], cells, strict=False)) for cells in lines[1:]]


def read_json(path: Path) -> dict[str, Any]:
    """Return a JSON file's content, which is empty if the file is missing."""
    try:
        return (
            json.loads(path.read_text(encoding="utf-8-sig")) if path.is_file() else {}
        )
    except ValueError as error:
        raise ValueError(f"{path} is not valid JSON ({error}). Correct it.") from None


def json_bytes(keys: dict[str, Any]) -> bytes:
    """Serialise a JSON sidecar."""
    return (json.dumps(keys, indent=4, ensure_ascii=False) + "\n").encode()


def table_bytes(rows: list[Row]) -> bytes:
    """Serialise a TSV file, with ``n/a`` where a row lacks a column."""
    columns = list(dict.fromkeys(name for row in rows for name in row))
    lines = [columns, *([row.get(name, "n/a") for name in columns] for row in rows)]
    text = "".join("\t".join(cells) + "\n" for cells in lines)
    return text.encode(errors="surrogateescape")


DESCRIPTION = "dataset_description.json"

# A 4D/BTi recording is a folder with no extension.
_DATA_FILE = re.compile(
    r"sub-[^.]+_(eeg|meg|ieeg)"
    r"(\.(edf|bdf|vhdr|set|fif|fif\.gz|ds|con|sqd|pdf|kdf|raw|mefd|nwb|cdt))?",
    re.IGNORECASE,
)
# These describe a session's sensors, and are shared by its recordings.
SENSOR_SIDECARS = (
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
    """Return the source dataset's name in a derivative's BIDS URIs."""
    return re.sub(r"[^A-Za-z0-9]", "", root.name) or "raw"


def parse_name(path: Path) -> tuple[dict[str, str], str]:
    """Return a name's entities, and its suffix with the extension."""
    *pairs, ending = path.name.split("_")
    return {key: value for key, _, value in (p.partition("-") for p in pairs)}, ending


def root_of(path: Path) -> Path | None:
    """Return the root of a BIDS recording's dataset, or None for any other path."""
    found = _DATA_FILE.fullmatch(path.name)
    in_datatype = path.parent.name in ("eeg", "meg", "ieeg")
    if not (found and in_datatype and (found[2] or path.is_dir())):
        return None
    subject = path.parent.parent
    subject = subject.parent if subject.name.startswith("ses-") else subject
    in_dataset = subject.name.startswith("sub-") and is_root(subject.parent)
    return subject.parent if in_dataset else None


def data_files(folder: Path, stem: str) -> list[Path]:
    """List the file that holds the recording of this name, or its parts."""
    return sorted(
        path
        for path in (folder.iterdir() if folder.is_dir() else ())
        if _DATA_FILE.fullmatch(path.name)
        and stem
        in (name := path.name.partition(".")[0], re.sub(r"_split-\d+", "", name))
    )


def why_not_cleaned(path: Path) -> str | None:
    """Return why a MEG calibration file or an empty-room recording is skipped."""
    entities, ending = parse_name(path)
    if entities.get("acq") in ("calibration", "crosstalk") and "task" not in entities:
        return "It is a calibration file."
    is_noise = entities.get("task") == "noise" and ending.startswith("meg")
    if is_noise or entities.get("sub") == "emptyroom":
        return (
            "It is an empty-room recording. To clean it, give it directly as an input."
        )
    return None


def inherited(path: Path, root: Path, ending: str) -> list[Path]:
    """List the sidecars that apply by the inheritance principle, the nearest last."""
    ours, found = parse_name(path)[0], []
    for depth, folder in enumerate(path.parents[: len(path.relative_to(root).parts)]):
        for file in folder.glob(f"*{ending}"):
            entities, its_ending = parse_name(file)
            if ending in SENSOR_SIDECARS:
                entities.pop("space", None)
            if its_ending == ending and entities.items() <= ours.items():
                found.append((-depth, len(entities), file))
    return [file for *_, file in sorted(found)]


def nearest_table(path: Path, root: Path, kind: str) -> Path | None:
    """Return the TSV sidecar that applies: tables are overridden, not merged."""
    return next(reversed(inherited(path, root, f"{kind}.tsv")), None)


def merged_json(path: Path, root: Path, kind: str) -> dict[str, Any]:
    """Merge the inherited JSON sidecars; a nearer one overrides a higher one."""
    merged: dict[str, Any] = {}
    for file in inherited(path, root, f"{kind}.json"):
        merged |= read_json(file)
    return merged


def sidecars(path: Path, root: Path) -> list[Path]:
    """List every file that describes a recording."""
    own = ("channels.tsv", "channels.json", "events.tsv", "events.json")
    endings = (f"{path.parent.name}.json", *own, *SENSOR_SIDECARS)
    return [file for ending in endings for file in inherited(path, root, ending)]


def scans_table(path: Path) -> Path:
    """Return the path of the scans.tsv of a recording's session."""
    entities = parse_name(path)[0]
    names = [f"{key}-{entities[key]}" for key in ("sub", "ses") if key in entities]
    return path.parent.parent / "_".join([*names, "scans.tsv"])


def scans_row(path: Path) -> Row | None:
    """Return the recording's row of scans.tsv, under any of its extensions."""
    name = f"{path.parent.name}/{path.name.partition('.')[0]}"
    rows = read_table(scans_table(path))
    return next(
        (r for r in rows if r.get("filename", "").partition(".")[0] == name), None
    )


def sidecar_state(path: Path, root: Path) -> dict[str, Any]:
    """Return what file hashes miss: the list of sidecars, and the acquisition time."""
    return {
        "sidecars": [
            file.relative_to(root).as_posix() for file in sidecars(path, root)
        ],
        "acq_time": (scans_row(path) or {}).get("acq_time"),
    }


_BOUNDARY = re.compile(r"boundary|^new segment|^dc correction", re.IGNORECASE)
_FORMATS_WITH_BOUNDARIES = (".vhdr", ".set", ".fif", ".edf", ".bdf")


def read(path: Path, root: Path) -> RawOrEpochs:
    """Read and preload a recording through mne-bids, which applies its sidecars."""
    require_package("mne_bids", "bids", "Reading BIDS")
    import mne_bids

    datatype = path.parent.name
    with _glob_safe(root) as alias:
        bids_path = mne_bids.get_bids_path_from_fname(path, check=False).update(
            root=alias, datatype=datatype, extension=path.suffix or ".pdf", check=False
        )
        try:
            inst = mne_bids.read_raw_bids(bids_path)
        except (RuntimeError, TypeError) as error:
            if "epoch" not in str(error):
                raise
            if not hasattr(mne_bids, "read_epochs_bids"):
                raise ImportError(
                    "The file contains epochs. Upgrade mne-bids to read them."
                ) from error
            inst = mne_bids.read_epochs_bids(bids_path)
        inst.load_data()
    if (
        isinstance(inst, mne.io.BaseRaw)
        and path.suffix.lower() in _FORMATS_WITH_BOUNDARIES
    ):
        _restore_boundaries(inst, path)
    # mne-bids reads only the nearest of the files that a recording inherits from.
    line_freq = merged_json(path, root, datatype).get("PowerLineFrequency")
    if isinstance(line_freq, (int, float)) and line_freq > 0:
        inst.info["line_freq"] = line_freq
    return inst


def _restore_boundaries(raw: mne.io.BaseRaw, path: Path) -> None:
    """Add the data file's boundary markers, which mne-bids replaces by events.tsv."""
    with mne.use_log_level("error"):
        is_fif = path.suffix == ".fif"
        own = mne.io.read_raw_fif(path, "yes") if is_fif else read_file(path)
    is_boundary = [bool(_BOUNDARY.search(text)) for text in raw.annotations.description]
    known = np.append(onsets(raw)[is_boundary], 0)
    for onset, annotation in zip(onsets(own), own.annotations, strict=True):
        is_new = np.abs(known - onset).min() * raw.info["sfreq"] > 1
        if is_new and _BOUNDARY.search(annotation["description"]):
            at = onset + raw.first_time
            raw.annotations.append(
                at, np.nan_to_num(annotation["duration"]), annotation["description"]
            )


@contextmanager
def _glob_safe(root: Path) -> Iterator[Path]:
    """Yield the root, or a link to it: mne-bids misses sidecars under a name like a[1]."""
    if glob.escape(str(root)) == str(root):
        yield root
        return
    with TemporaryDirectory(prefix="mne-icaplus-") as scratch:
        link = Path(scratch, "root")
        try:
            link.symlink_to(root, target_is_directory=True)
        except OSError as error:
            raise PermissionError(
                f"mne-bids cannot find the sidecar files under {root}, because the path "
                "contains brackets. Rename the folder."
            ) from error
        yield link


# The keys of a sidecar whose values name other files of the dataset.
_REFERENCE_KEYS = ("AssociatedEmptyRoom", "IntendedFor", "DigitizedHeadPoints")
# The suffixes of files that are recorded along with a run.
_ACCOMPANYING_SUFFIXES = (
    "physio",
    "physioevents",
    "stim",
    "photo",
    "markers",
    "headshape",
)


def referenced_files(path: Path, root: Path) -> set[Path]:
    """List the stimuli, empty rooms and images that a recording's sidecars name."""
    events = nearest_table(path, root, "events")
    names = {row.get("stim_file", "") for row in read_table(events)} if events else ()
    found = {_inside(root / "stimuli", name, root) for name in names}
    sidecars = [merged_json(path, root, path.parent.name)]
    sidecars += map(read_json, inherited(path, root, "coordsystem.json"))
    values = [keys[key] for keys in sidecars for key in _REFERENCE_KEYS if key in keys]
    subject = root / path.relative_to(root).parts[0]
    for value in values:
        for name in value if isinstance(value, list) else [value]:
            # In older BIDS versions a path may be relative to the subject or sidecar.
            for start in (root, subject, path.parent):
                target = _inside(start, str(name).removeprefix("bids::"), root)
                if target is not None and target.exists() and target != start:
                    found.update(_with_sidecars(target, root))
    return {file for file in found if file is not None and file.is_file()}


def _inside(start: Path, name: str, root: Path) -> Path | None:
    """Resolve a relative path, or return None if it leads out of the dataset."""
    path = Path(os.path.normpath(start / name))
    return path if path.is_relative_to(root) else None


def _with_sidecars(path: Path, root: Path) -> Iterator[Path]:
    """Yield a file or a folder's files, its other parts, and all that describes it."""
    yield from path.rglob("*") if path.is_dir() else [path]
    entities, ending = parse_name(path)
    suffix = ending.partition(".")[0]
    yield from inherited(path, root, f"{suffix}.json")
    if suffix == "meg":
        whole = {**entities, "split": None}
        for other in path.parent.iterdir():
            if {**parse_name(other)[0], "split": None} == whole:
                yield other
        for each in ("channels.tsv", "channels.json", "coordsystem.json"):
            yield from inherited(path, root, each)


def associated_files(root: Path, cleaned: Iterable[Path]) -> set[Path]:
    """List what an analysis of these recordings may need besides them.

    That is their subjects' anatomy and behaviour, empty rooms, calibration files, what
    was recorded alongside, and the dataset's stimuli and phenotypes.
    """
    cleaned = list(cleaned)
    subjects = {path.relative_to(root).parts[0] for path in cleaned}

    def is_needed(path: Path) -> bool:
        subject, *parts = path.relative_to(root).parts
        if path.name.endswith(("_scans.tsv", "_sessions.tsv")):
            return False  # these are copied row by row
        if subject == "sub-emptyroom" or set(parts) & {"anat", "beh", "motion"}:
            return True
        as_meg = (Path(part.rpartition("_")[0] + "_meg") for part in parts[1:])
        if "meg" in parts and any(map(why_not_cleaned, as_meg)):
            return True
        entities, ending = parse_name(path)
        own = {key: entities[key] for key in ("task", "run") if key in entities}
        return ending.partition(".")[0] in _ACCOMPANYING_SUFFIXES and any(
            each.parent == path.parent and own.items() <= parse_name(each)[0].items()
            for each in cleaned
        )

    found = {*root.glob("stimuli/**/*"), *root.glob("phenotype/*.json")}
    for subject in (*subjects, "sub-emptyroom"):
        for path in (root / subject).rglob("*"):
            if path.is_file() and not path.name.startswith(".") and is_needed(path):
                found.update(_with_sidecars(path, root))
    return {path for path in (*found, root / "CHANGES") if path.is_file()}
