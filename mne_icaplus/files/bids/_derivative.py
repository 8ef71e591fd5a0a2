"""Write a BIDS derivative: each cleaned recording, and the dataset-level files."""

from __future__ import annotations

import math
import mmap
import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import mne

from ..._version import __version__
from ...plugin import RawOrEpochs, next_fif_part
from .._disk import copy_if_changed, write_atomically, write_if_different
from .._export import EXPORTS, ExportError, brainvision_units, export
from .._formats import ascii_names, onsets, require_package, save_fif
from ._reading import (
    DESCRIPTION,
    SENSOR_SIDECARS,
    Row,
    inherited,
    json_bytes,
    link_name,
    merged_json,
    nearest_table,
    parse_name,
    read_json,
    read_table,
    referenced_files,
    root_of,
    scans_row,
    scans_table,
    table_bytes,
)

_CHANNEL_TYPES = {
    "mag": "MEGMAG",
    "grad": "MEGGRADPLANAR",
    "ref_meg": "MEGREFMAG",
    "stim": "TRIG",
    **{kind: kind.upper() for kind in "eeg eog ecg emg seeg ecog dbs resp".split()},
}
# The channel types that a sidecar counts, with their prefix in ...ChannelCount.
_COUNTED_TYPES = {"EEG": "EEG", "EOG": "EOG", "ECG": "ECG", "MISC": "Misc"}


def derivative_stem(path: Path, description: str | None = "clean") -> str:
    """Return the name, less its extension, of a recording's cleaned copy.

    With ``description=None`` no ``desc`` entity is added.
    """
    entities, ending = parse_name(path)
    others = [parse_name(each)[0] for each in path.parent.iterdir() if root_of(each)]

    def distinguishes_files(key: str) -> bool:
        ours = {**entities, key: None}
        return any(each != entities and {**each, key: None} == ours for each in others)

    is_chain = "split" in entities and path.suffix == ".fif" and next_fif_part(path)
    kept = dict(entities)
    if is_chain or not distinguishes_files("split"):
        kept.pop("split", None)
    if description:
        earlier = kept.pop("desc", "") if distinguishes_files("desc") else ""
        kept["desc"] = earlier + description.title() if earlier else description
    return "_".join([*map("-".join, kept.items()), ending.partition(".")[0]])


def write_recording(
    inst: RawOrEpochs, path: Path, root: Path, stem: Path, remarks: Mapping[str, str]
) -> list[str]:
    """Write the data as ``stem`` plus an extension, and its sidecars; return notes.

    ``remarks`` maps channel names to text for the ``status_description`` column.
    """
    datatype, is_raw = path.parent.name, isinstance(inst, mne.io.BaseRaw)
    units = None
    if datatype == "meg":
        notes = _write_fif(inst, stem)
    else:
        name = "brainvision" if is_raw else "eeglab"
        require_package(EXPORTS[name].package, "bids", "Writing BIDS")
        notes = export(inst, stem, name)
        units = brainvision_units(inst)

    def beside(ending: str) -> Path:
        return stem.with_name(f"{stem.name.rpartition('_')[0]}_{ending}")

    channels = _channel_rows(
        inst, nearest_table(path, root, "channels"), units, remarks
    )
    beside("channels.tsv").write_bytes(table_bytes(channels))
    described = {"channels": merged_json(path, root, "channels")}
    events, described["events"] = _events(inst, path, root)
    if events:
        beside("events.tsv").write_bytes(events)
    described[datatype] = _recording_sidecar(inst, path, root, channels)
    for kind, keys in described.items():
        if keys and (kind == datatype or beside(f"{kind}.tsv").exists()):
            beside(f"{kind}.json").write_bytes(json_bytes(keys))
    return notes


def _write_fif(inst: RawOrEpochs, stem: Path) -> list[str]:
    """Write FIF. MNE names its parts desc-clean_split-01; BIDS has the other order."""
    if not isinstance(inst, mne.io.BaseRaw):
        raise ExportError("BIDS has no format for MEG epochs.")
    before = set(stem.parent.iterdir())
    notes = save_fif(inst, stem.with_name(f"{stem.name}.fif"), "bids")
    parts = sorted(set(stem.parent.iterdir()) - before)
    names = [re.sub(r"(_desc-[^_]+)(_split-\d+)", r"\2\1", part.name) for part in parts]
    for index, part in enumerate(parts):
        if names[index] == part.name:
            continue
        # A split file names the previous part near its start, and the next at its end.
        with part.open("r+b") as stream, mmap.mmap(stream.fileno(), 0) as content:
            for other, find in ((index - 1, content.find), (index + 1, content.rfind)):
                if other in range(len(parts)):
                    old, new = parts[other].name.encode(), names[other].encode()
                    if (at := find(old)) >= 0:
                        content[at : at + len(old)] = new
        part.rename(part.with_name(names[index]))
    return notes


def _channel_rows(
    inst: RawOrEpochs,
    table: Path | None,
    units: list[str] | None,
    remarks: Mapping[str, str],
) -> list[Row]:
    """Return the rows of channels.tsv, with updated types, units and status."""
    stored = read_table(table) if table else []
    names = ascii_names([row.get("name", "") for row in stored])
    by_name, rows = dict(zip(names, stored, strict=True)), []
    for index, kind in enumerate(inst.get_channel_types()):
        name, ours = inst.ch_names[index], _CHANNEL_TYPES.get(kind, "MISC")
        row = {"name": name, "type": ours, "units": "n/a", **by_name.get(name, {})}
        row["name"], theirs = name, row["type"].upper()
        is_brain = theirs.startswith(("EEG", "MEG", "SEEG", "ECOG", "DBS"))
        if (kind in ("eog", "ecg") and not theirs.endswith(ours)) or (
            kind == "misc" and is_brain
        ):
            row["type"] = ours
        if units and (units[index] == "µV" or row["units"].endswith("V")):
            row["units"] = units[index]
        if "sampling_frequency" in row:  # MNE brings all channels to one rate
            row["sampling_frequency"] = str(inst.info["sfreq"])
        if name in inst.info["bads"]:
            row["status"] = "bad"
        elif row.get("status", "bad").lower() == "bad":  # it has been repaired
            row["status"] = "good"
        if name in remarks:
            texts = [row.get("status_description", ""), " ".join(remarks[name].split())]
            row["status_description"] = "; ".join(
                s for s in texts if s not in ("", "n/a")
            )
        rows.append(row)
    return rows


def _recording_sidecar(
    inst: RawOrEpochs, path: Path, root: Path, channels: list[Row]
) -> dict[str, Any]:
    """Return the recording's JSON sidecar, with updated channel counts and its source."""
    keys = merged_json(path, root, path.parent.name)
    keys.setdefault("TaskName", parse_name(path)[0].get("task", "n/a"))
    keys.setdefault("PowerLineFrequency", inst.info["line_freq"] or "n/a")
    keys.setdefault("SamplingFrequency", inst.info["sfreq"])
    if table := nearest_table(path, root, "channels"):
        before = [row.get("type", "").upper() for row in read_table(table)]
        after = [row["type"].upper() for row in channels]
        for kind, word in _COUNTED_TYPES.items():
            change = after.count(kind) - before.count(kind)
            if isinstance(keys.get(f"{word}ChannelCount"), int):
                keys[f"{word}ChannelCount"] += change
    keys["Sources"] = [f"bids:{link_name(root)}:{path.relative_to(root).as_posix()}"]
    keys["Description"] = (
        f"{keys.get('Description', '')} Cleaned by mne-icaplus.".strip()
    )
    return keys


def _events(inst: RawOrEpochs, path: Path, root: Path) -> tuple[bytes, dict[str, Any]]:
    """Return events.tsv and events.json: the source's events plus the new bad segments.

    The table is empty if there are no events.
    """
    table, keys = nearest_table(path, root, "events"), merged_json(path, root, "events")
    if isinstance(inst, mne.BaseEpochs):
        # Dropping epochs invalidates the table's onsets; the data file has the events.
        none_dropped = len(inst) == len(inst.drop_log)
        return table.read_bytes() if table and none_dropped else b"", keys
    rows = read_table(table) if table else []
    column, added, sfreq = _description_column(rows), [], inst.info["sfreq"]
    # mne-bids renames the rows of one trial_type unless they have one value.
    values = {
        row[column]: row["value"] for row in rows if "value" in row and column in row
    }
    for onset, annotation in zip(onsets(inst), inst.annotations, strict=True):
        text = " ".join(re.split("[\t\r\n]", annotation["description"]))
        is_bad = text.upper().startswith("BAD")
        bounds = onset, onset + annotation["duration"]
        if table and (
            not is_bad or _is_in_table(rows, text, bounds, sfreq, inst.n_times / sfreq)
        ):
            continue
        added.append(
            {"onset": str(onset), "duration": str(annotation["duration"]), column: text}
        )
        if text in values:
            added[-1]["value"] = values[text]
        if names := annotation.get("ch_names"):
            added[-1]["channel"] = "|".join(names)
            column_info = {"Description": "The affected channels", "Delimiter": "|"}
            keys.setdefault("channel", column_info)
        if isinstance(levels := keys.get(column, {}).get("Levels"), dict):
            levels.setdefault(text, "A segment that is marked as bad.")
    if not added:
        return table.read_bytes() if table else b"", keys
    if rows and column not in rows[0]:  # mne-bids would skip the rows that have none
        rows = [row | {column: "event"} for row in rows]
    return table_bytes(sorted(rows + added, key=_onset)), keys


def _description_column(rows: list[Row]) -> str:
    """Return the column from which mne-bids takes the events' descriptions."""
    present = [
        name for name in ("trial_type", "stim_type") if rows and name in rows[0]
    ][:1]
    for name in (*present, "value"):
        if any(row.get(name, "n/a") != "n/a" for row in rows):
            return name
    if present:
        return present[0]
    return "value" if rows and "value" in rows[0] else "trial_type"


def _seconds(row: Row, column: str, default: float) -> float:
    try:
        return float(row[column])
    except (KeyError, ValueError):
        return default


def _onset(row: Row) -> float:
    return _seconds(row, "onset", math.inf)


def _is_in_table(
    rows: list[Row], text: str, bounds: tuple[float, float], sfreq: float, length: float
) -> bool:
    """Return whether an annotation came from a row. mne-bids may append the value."""
    return any(
        abs(max(_onset(row), 0) - bounds[0]) * sfreq <= 1
        and abs(min(_onset(row) + _seconds(row, "duration", 0), length) - bounds[1])
        * sfreq
        <= 2
        and any(
            cell in (text, text.rpartition("/")[0]) for cell in row.values() if cell
        )
        for row in rows
    )


_BIDS_VERSION = "1.9.0"
# BIDS has no names yet for an ICA, its tables or a report.
_BIDS_IGNORE = (
    "*_clean_raw* *_clean_epo* *_ica.fif *_components.tsv* *_classes.tsv* *_faults.tsv* "
    "*_removal.npz *_record.json *.html *_before_after.png study.tsv methods.txt "
    "exclusions.tsv groups.tsv comparison.tsv quality.svg"
).split()
# The keys of the source's description that also apply to the derivative.
_INHERITED_KEYS = (
    "Authors License Acknowledgements HowToAcknowledge Funding EthicsApprovals "
    "ReferencesAndLinks Keywords HEDVersion"
).split()
_README_NOTE = (
    "The recordings in this dataset are not the original ones: mne-icaplus has removed "
    "artifacts from them. The key Sources in each one's JSON file names its original.\n"
)


def describe_dataset(folder: Path, roots: Iterable[Path], name: str) -> None:
    """Write or complete dataset_description.json, .bidsignore, README and LICENSE."""
    description: dict[str, Any] = {
        "Name": name,
        "BIDSVersion": _BIDS_VERSION,
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "mne-icaplus", "Version": __version__}],
        **read_json(folder / DESCRIPTION),
    }
    ignored = [*_lines(folder / ".bidsignore"), *_BIDS_IGNORE]
    for root in sorted(roots):
        _inherit_description(description, root)
        _copy_documents(root, folder)
        ignored += _lines(root / ".bidsignore")
    write_if_different(folder / DESCRIPTION, json_bytes(description))
    text = "".join(f"{line}\n" for line in dict.fromkeys(ignored))
    write_if_different(folder / ".bidsignore", text.encode())


def _lines(path: Path) -> list[str]:
    return path.read_text("utf-8", "replace").splitlines() if path.is_file() else []


def _inherit_description(description: dict[str, Any], root: Path) -> None:
    """Copy the source's credits, and the dataset links that its sidecars may use."""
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


def _copy_documents(root: Path, folder: Path) -> None:
    """Copy the licence, the citation, and the README with a note on the cleaning."""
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
    """Copy sensor positions, referenced files, and the rows of the shared tables.

    ``copies`` gives, for recordings under ``root``, their data files under ``folder``.
    The ``others`` are files under ``root`` that are copied as they are.
    """
    files = set(others)
    for path, data_files in copies.items():
        for ending in (*SENSOR_SIDECARS, "scans.json", "sessions.json"):
            files.update(inherited(path, root, ending))
        files.update(referenced_files(path, root))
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
    """Add the cleaned files to scans.tsv, with the cells of their source's row."""
    if not files or (row := scans_row(path)) is None:
        return
    if {"split", "desc"} <= set(parse_name(files[0])[0]):
        return  # mne-bids fails on such a name if it is listed, and the FIF has the date
    table = scans_table(files[0])
    rows = {each.get("filename", ""): each for each in read_table(table)}
    for name in (file.relative_to(table.parent).as_posix() for file in files):
        rows[name] = {**row, "filename": name}
    existing = [rows[name] for name in sorted(rows) if (table.parent / name).exists()]
    write_if_different(table, table_bytes(existing))


def _copy_rows(table: Path, root: Path, folder: Path, key: str, within: Path) -> None:
    """Copy the rows whose column ``key`` names a path that exists under ``within``."""
    target, theirs = folder / table.relative_to(root), read_table(table)
    names = {row.get(key) for row in theirs}
    rows = [*(row for row in read_table(target) if row.get(key) not in names), *theirs]
    if existing := [
        row for row in rows if row.get(key) and (within / row[key]).exists()
    ]:
        write_if_different(
            target, table_bytes(sorted(existing, key=lambda row: row[key]))
        )
