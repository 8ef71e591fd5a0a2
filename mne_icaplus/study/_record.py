"""The JSON record: what was done to a recording, and all that is needed to redo it."""

from __future__ import annotations

import json
import math
import os
import platform
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, fields, is_dataclass, replace
from importlib.metadata import version
from pathlib import Path
from types import UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

from .._version import __version__
from ..artifacts import TABLE, ComponentLabels
from ..faults import Faults
from ..files import Source, bids, sha256
from ..plugin import RawOrEpochs, plain
from ..recording import BRAIN_TYPES, channel_kinds
from ..solvers import HISTORY, Convergence
from ._legacy import upgrade_record

FORMAT_VERSION = 4
RECORD_SUFFIX = "_record.json"
MARKED_IN_INPUT = "input"  # the description of a fault that comes from ``info["bads"]``
DECIMALS = 5  # of a time in seconds: enough to identify a sample at 50 kHz

Record = dict[str, Any]


def package_versions() -> dict[str, str]:
    """Return the versions that the numbers depend on."""
    others = {name: version(name) for name in ("mne", "numpy", "scipy")}
    return {"mne_icaplus": __version__, **others, "python": platform.python_version()}


def describe_input(
    source: Source, companions: list[Path], record_path: Path, montage: str | None
) -> Record:
    """Return where the input is, and the hash of each of its files."""
    path, root = source.path, source.bids_root
    return {
        **describe_place(source, record_path),
        "sha256": sha256(path),
        "companions": {_relative(p, path.parent): sha256(p) for p in companions},
        "bids": root and bids.sidecar_state(path, root),
        "montage_sha256": _montage_hash(montage),
    }


def describe_place(source: Source, record_path: Path) -> Record:
    """Return where the input is."""
    path, root = source.path, source.bids_root
    return {
        "path": str(path),
        "relative_path": _relative(path, record_path.parent),
        "bids_root": root and _relative(root, path.parent),
    }


def _montage_hash(montage: str | None) -> str | None:
    return sha256(Path(montage)) if montage and Path(montage).is_file() else None


def _relative(path: Path, start: Path) -> str:
    try:
        return Path(os.path.relpath(path, start)).as_posix()
    except ValueError:  # on another Windows drive
        return str(path)


def source_of(record: Record, record_path: Path) -> Source:
    """Return the input at its recorded path, or at its path relative to the record."""
    stored = record["input"]
    moved = Path(os.path.normpath(record_path.parent / stored["relative_path"]))
    path = Path(stored["path"])
    path = moved if not path.exists() and moved.exists() else path
    root = stored["bids_root"] and Path(
        os.path.normpath(path.parent / stored["bids_root"])
    )
    return Source(path, root)


def input_files(record: Record, path: Path) -> dict[Path, str]:
    """Return the hash that each file of a recording had."""
    stored = record["input"]
    hashes = {path.parent / name: each for name, each in stored["companions"].items()}
    return {path: stored["sha256"], **hashes}


def changed_input(record: Record, source: Source) -> str | None:
    """Name an input file that is missing or differs from its recorded hash, if any."""
    for file, digest in input_files(record, source.path).items():
        if not file.exists() or sha256(file) != digest:
            return os.path.normpath(file)
    stored, montage = record["input"], record["parameters"]["montage"]
    if stored.get("montage_sha256") not in (None, _montage_hash(montage)):
        return montage
    if source.bids_root and (before := stored.get("bids")):
        now = bids.sidecar_state(source.path, source.bids_root)
        if added := set(now["sidecars"]) - set(before["sidecars"]):
            return str(source.bids_root / min(added))
        if now["acq_time"] != before["acq_time"]:
            return "Its acq_time in scans.tsv"
    return None


def describe_convergence(convergence: Convergence | None) -> Record | None:
    """Return every field as JSON types, or None for MNE's own methods."""
    if convergence is None:
        return None
    history = {name: convergence.history[name] for name in HISTORY.names or ()}
    return plain({**vars(convergence), "history": history})


def convergence_of(record: Record) -> Convergence | None:
    """Return the stored ``Convergence``, if there is one."""
    if (stored := record["convergence"]) is None:
        return None
    columns = (stored["history"][name] for name in HISTORY.names or ())
    history = np.array(list(zip(*columns, strict=True)), HISTORY)
    return Convergence(**{**stored, "history": history})


def describe_labels(labels: ComponentLabels) -> Record:
    """Return every field of the labels as JSON types."""
    return plain(asdict(labels))


def labels_of(record: Record) -> ComponentLabels:
    """Return the classifier's labels, before any edit."""
    return _from_json(record["labels"], ComponentLabels)


def _from_json(value: Any, kind: Any) -> Any:
    """Give a JSON value its annotated type. A field that is absent keeps its default."""
    origin, inner = get_origin(kind) or kind, get_args(kind)
    if value is None:
        return math.nan if kind is float else None
    if origin in (Union, UnionType):
        is_many = isinstance(value, (list, dict))
        containers = (each for each in inner if get_origin(each) or is_dataclass(each))
        return _from_json(value, next(containers, Any)) if is_many else value
    if origin is np.ndarray:
        array = np.array(value)
        return array.astype(float) if array.dtype == object else array  # null is NaN
    if isinstance(value, dict) and is_dataclass(origin):
        hints = get_type_hints(kind)
        names = (each.name for each in fields(kind) if each.init and each.name in value)
        return kind(**{name: _from_json(value[name], hints[name]) for name in names})
    if isinstance(value, dict) and inner:
        key = inner[0] if inner[0] in (int, float) else str
        return {key(name): _from_json(each, inner[1]) for name, each in value.items()}
    if isinstance(value, list) and inner:
        items = [_from_json(each, inner[0]) for each in value]
        return tuple(items) if origin is tuple else items
    return value


def chosen_of(record: Record) -> dict[int, str]:
    """Return the class of each removed component, by its index."""
    return {int(index): name for index, name in record["removed_components"].items()}


def record_bytes(record: Record) -> bytes:
    """Return strict JSON, with null for a number that is not finite."""
    strict = json.loads(json.dumps(plain(record)), parse_constant=lambda _: None)
    return json.dumps(strict, indent=1).encode()


def read_record(path: Path) -> Record:
    """Read a record of any format, with every key of the current format."""
    try:
        record = json.loads(path.read_bytes())
        found = record["format_version"]
        is_newer = found > FORMAT_VERSION
    except (ValueError, KeyError, TypeError):
        raise ValueError(
            f"{path.name} is damaged, or is not a record of mne-icaplus. Run "
            "mne-icaplus clean again with --overwrite."
        ) from None
    if is_newer:
        raise ValueError(
            f"{path.name} has format {found}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade mne_icaplus."
        )
    return upgrade_record(record)


def new_record(
    described: Record, parameters: Record, runs: list[str], notes: list[str]
) -> Record:
    """Return the record of a recording that has been read, and is yet to be cleaned."""
    return {
        "format_version": FORMAT_VERSION,
        "input": described,
        "parameters": parameters,
        "fitted": {"format_version": FORMAT_VERSION, "mne_icaplus": __version__},
        "runs": runs,
        "notes": notes,
        "faults": None,
    }


def runs_of(record: Record, record_path: Path) -> list[Path]:
    """Return the records of all the runs of its fit, if they still share that fit."""
    paths = [record_path.with_name(name + RECORD_SUFFIX) for name in record["runs"]]
    for name, path in zip(record["runs"], paths, strict=True):
        other = record if path == record_path else path.exists() and read_record(path)
        if not other or any(other[key] != record[key] for key in ("runs", "labels")):
            raise ValueError(
                f"It shares its fit with {name}, which has since been removed or cleaned "
                "again. Run mne-icaplus clean on all these runs with --overwrite."
            )
    if paths and record_path not in paths:
        raise ValueError(
            f"It was cleaned as one of {', '.join(record['runs'])}, and has been renamed. "
            "Restore the original names of its files."
        )
    return paths or [record_path]


def find_records(out_dir: Path) -> dict[str, Path]:
    """Return the records under an output folder, by the recording's name."""
    return {
        path.relative_to(out_dir).as_posix().removesuffix(RECORD_SUFFIX): path
        for path in sorted(out_dir.rglob(f"*{RECORD_SUFFIX}"))
        if not path.name.startswith("._")  # macOS metadata on non-Apple file systems
    }


@dataclass(frozen=True)
class Fault:
    """A bad channel or segment. Equality depends on the channel and times only."""

    channel: str  # empty for all channels
    # In seconds from the first sample, with epochs end to end; None for throughout.
    onset: float | None = None
    duration: float | None = None
    reason: str = field(default="", compare=False)
    description: str = field(default="BAD_manual", compare=False)  # of its annotation


def segment_fault(
    channel: str, start: int, stop: int, sfreq: float, *texts: str
) -> Fault:
    """Return the fault between two samples. ``texts`` are its reason and description."""
    onset, duration = (round(n / sfreq, DECIMALS) for n in (start, stop - start))
    return Fault(channel, onset, duration, *texts)


def samples_of(fault: Fault, sfreq: float) -> tuple[int, int]:
    """Return a segment's first sample, and the one after its last."""
    start = round((fault.onset or 0) * sfreq)
    return start, start + round((fault.duration or 0) * sfreq)


def sort_faults(faults: Iterable[Fault]) -> tuple[Fault, ...]:
    """Return the unique faults: bad channels first, then bad segments by onset."""
    return tuple(
        sorted(
            dict.fromkeys(faults),
            key=lambda f: (
                f.onset is not None,
                f.onset or 0,
                f.duration or 0,
                f.channel,
            ),
        )
    )


def faults_to_list(faults: Faults, inst: RawOrEpochs) -> tuple[Fault, ...]:
    """Return a ``Fault`` for each bad channel, and for each channel of a bad segment."""
    reasons = dict(zip(faults.stretches.description, faults.reasons, strict=True))
    found = [Fault(name, reason=why) for name, why in faults.channels.items()]
    for start, stop, names, text in faults.spans(inst):
        for name in names or [""]:
            found.append(
                segment_fault(
                    name, start, stop, inst.info["sfreq"], reasons[text], text
                )
            )
    return sort_faults(found)


def input_bads(inst: RawOrEpochs) -> list[Fault]:
    """Return a ``Fault`` for each EEG or MEG channel in ``info["bads"]``."""
    kinds = dict(zip(inst.ch_names, channel_kinds(inst.info), strict=True))
    names = [name for name in inst.info["bads"] if kinds.get(name) in BRAIN_TYPES]
    return [
        Fault(name, None, None, "marked as bad in the input", MARKED_IN_INPUT)
        for name in names
    ]


def faults_from_list(items: Iterable[Fault], inst: RawOrEpochs, rest: Faults) -> Faults:
    """Invert :func:`faults_to_list`. Other fields, such as bridges, come from ``rest``."""
    channels, names = {}, defaultdict(list)
    for each in (each for each in items if each.description != MARKED_IN_INPUT):
        if each.onset is None:
            channels[each.channel] = each.reason
        else:
            bounds = samples_of(each, inst.info["sfreq"])
            names[(*bounds, each.description)].append(each.channel)
    spans = [
        (start, stop, () if "" in each else tuple(each), text)
        for (start, stop, text), each in names.items()
    ]
    segments = Faults.from_spans(inst, {}, spans).stretches
    return replace(rest, channels=channels, stretches=segments)


@dataclass(frozen=True)
class Choice:
    """What is to be removed, and what counts as a fault."""

    chosen: dict[int, str]  # the class of each removed component
    classes: tuple[str, ...]  # those that are switched on
    faults: tuple[Fault, ...]


def _choice(
    chosen: dict[int, str], classes: list[str], faults: Iterable[Record]
) -> Choice:
    ordered = tuple(name for name in TABLE if name in classes)
    return Choice(chosen, ordered, sort_faults(Fault(**each) for each in faults))


def automatic_of(record: Record) -> Choice:
    """Return the automatic choice, before any edit by the user."""
    found = record["faults"]["found"] if record["faults"] else ()
    labels, classes = record["labels"]["labels"], record["parameters"]["classes"]
    chosen = {index: label for index, label in enumerate(labels) if label in classes}
    return _choice(chosen, classes, found)


def applied_of(record: Record) -> Choice:
    """Return the choice that the cleaned files were made with."""
    applied = record["faults"]["applied"] if record["faults"] else ()
    return _choice(chosen_of(record), record["removed_classes"], applied)


def differences(first: Mapping[int, str], second: Mapping[int, str]) -> list[int]:
    """List the components on which two choices disagree."""
    return sorted(i for i in {*first, *second} if first.get(i) != second.get(i))
