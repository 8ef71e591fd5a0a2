"""Write one cleaned recording as BIDS, with the sidecars of its source."""

from __future__ import annotations

import mmap
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import mne

from ...plugin import RawOrEpochs, next_fif_part
from .._packages import require_package
from ..formats import (
    EXPORTS,
    Refusal,
    ascii_names,
    brainvision_units,
    export,
    save_fif,
)
from ._events import events_of
from ._layout import link_name, merged_json, nearest_table, parse, root_of
from ._tables import Row, json_bytes, read_table, table_bytes

_TYPES = {
    "mag": "MEGMAG",
    "grad": "MEGGRADPLANAR",
    "ref_meg": "MEGREFMAG",
    "stim": "TRIG",
    **{kind: kind.upper() for kind in "eeg eog ecg emg seeg ecog dbs resp".split()},
}
_COUNTED = {"EEG": "EEG", "EOG": "EOG", "ECG": "ECG", "MISC": "Misc"}


def derivative_stem(path: Path, description: str | None = "clean") -> str:
    """Return the name, less its extension, of a recording's cleaned copy.

    With no description it is the recording's own.
    """
    entities, ending = parse(path)
    others = [parse(each)[0] for each in path.parent.iterdir() if root_of(each)]

    def tells_apart(key: str) -> bool:
        ours = {**entities, key: None}
        return any(each != entities and {**each, key: None} == ours for each in others)

    is_chain = "split" in entities and path.suffix == ".fif" and next_fif_part(path)
    kept = dict(entities)
    if is_chain or not tells_apart("split"):
        kept.pop("split", None)
    if description:
        earlier = kept.pop("desc", "") if tells_apart("desc") else ""
        kept["desc"] = earlier + description.title() if earlier else description
    return "_".join([*map("-".join, kept.items()), ending.partition(".")[0]])


def write_recording(
    inst: RawOrEpochs, path: Path, root: Path, stem: Path, remarks: Mapping[str, str]
) -> list[str]:
    """Write the data as ``stem`` plus an extension, and its sidecars; return notes.

    The ``remarks`` tell, by channel, what was wrong with it and what was done.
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

    channels = _channels(inst, nearest_table(path, root, "channels"), units, remarks)
    beside("channels.tsv").write_bytes(table_bytes(channels))
    described = {"channels": merged_json(path, root, "channels")}
    events, described["events"] = events_of(inst, path, root)
    if events:
        beside("events.tsv").write_bytes(events)
    described[datatype] = _description(inst, path, root, channels)
    for kind, keys in described.items():
        if keys and (kind == datatype or beside(f"{kind}.tsv").exists()):
            beside(f"{kind}.json").write_bytes(json_bytes(keys))
    return notes


def _write_fif(inst: RawOrEpochs, stem: Path) -> list[str]:
    """Write FIF. MNE names its parts desc-clean_split-01; BIDS has the other order."""
    if not isinstance(inst, mne.io.BaseRaw):
        raise Refusal("BIDS has no place for epochs of MEG.")
    before = set(stem.parent.iterdir())
    notes = save_fif(inst, stem.with_name(f"{stem.name}.fif"), "bids")
    parts = sorted(set(stem.parent.iterdir()) - before)
    names = [re.sub(r"(_desc-[^_]+)(_split-\d+)", r"\2\1", part.name) for part in parts]
    for index, part in enumerate(parts):
        if names[index] == part.name:
            continue
        # Each part names its neighbours, the earlier near its start and the later at its end.
        with part.open("r+b") as stream, mmap.mmap(stream.fileno(), 0) as content:
            for other, find in ((index - 1, content.find), (index + 1, content.rfind)):
                if other in range(len(parts)):
                    old, new = parts[other].name.encode(), names[other].encode()
                    if (at := find(old)) >= 0:
                        content[at : at + len(old)] = new
        part.rename(part.with_name(names[index]))
    return notes


def _channels(
    inst: RawOrEpochs,
    table: Path | None,
    units: list[str] | None,
    remarks: Mapping[str, str],
) -> list[Row]:
    """Return the source's rows, with what the options and the format have changed."""
    stored = read_table(table) if table else []
    names = ascii_names([row.get("name", "") for row in stored])
    by_name, rows = dict(zip(names, stored, strict=True)), []
    for index, kind in enumerate(inst.get_channel_types()):
        name, ours = inst.ch_names[index], _TYPES.get(kind, "MISC")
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
            said = [row.get("status_description", ""), " ".join(remarks[name].split())]
            row["status_description"] = "; ".join(
                s for s in said if s not in ("", "n/a")
            )
        rows.append(row)
    return rows


def _description(
    inst: RawOrEpochs, path: Path, root: Path, channels: list[Row]
) -> dict[str, Any]:
    keys = merged_json(path, root, path.parent.name)
    keys.setdefault("TaskName", parse(path)[0].get("task", "n/a"))
    keys.setdefault("PowerLineFrequency", inst.info["line_freq"] or "n/a")
    keys.setdefault("SamplingFrequency", inst.info["sfreq"])
    if table := nearest_table(path, root, "channels"):
        before = [row.get("type", "").upper() for row in read_table(table)]
        after = [row["type"].upper() for row in channels]
        for kind, word in _COUNTED.items():
            change = after.count(kind) - before.count(kind)
            if isinstance(keys.get(f"{word}ChannelCount"), int):
                keys[f"{word}ChannelCount"] += change
    keys["Sources"] = [f"bids:{link_name(root)}:{path.relative_to(root).as_posix()}"]
    keys["Description"] = (
        f"{keys.get('Description', '')} Cleaned by mne-icaplus.".strip()
    )
    return keys
