"""The JSON record: what was done to a recording, and all that redoing it takes."""

from __future__ import annotations

import json
import math
import os
import platform
from dataclasses import asdict, fields, is_dataclass
from importlib.metadata import version
from pathlib import Path
from types import UnionType
from typing import Any, Union, get_args, get_origin, get_type_hints

import numpy as np

from .._version import __version__
from ..artifacts import ComponentLabels
from ..files import Source, bids, sha256
from ..plugin import plain
from ..solvers import HISTORY, Convergence

FORMAT_VERSION = 4
SUFFIX = "_record.json"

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
    """Find the input where it was, or beside outputs that have moved with it."""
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
    """Name a file of the recording that is not what the record was made from."""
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
    """Return how a fit ended; MNE's own methods do not say."""
    if convergence is None:
        return None
    history = {name: convergence.history[name] for name in HISTORY.names or ()}
    return plain({**vars(convergence), "history": history})


def convergence_of(record: Record) -> Convergence | None:
    """Undo :func:`describe_convergence`."""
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
    return _restore(record["labels"], ComponentLabels)


def _restore(value: Any, kind: Any) -> Any:
    """Give a JSON value its annotated type. A field that is absent keeps its default."""
    origin, inner = get_origin(kind) or kind, get_args(kind)
    if value is None:
        return math.nan if kind is float else None
    if origin in (Union, UnionType):
        is_many = isinstance(value, (list, dict))
        containers = (each for each in inner if get_origin(each) or is_dataclass(each))
        return _restore(value, next(containers, Any)) if is_many else value
    if origin is np.ndarray:
        array = np.array(value)
        return array.astype(float) if array.dtype == object else array  # null is NaN
    if isinstance(value, dict) and is_dataclass(origin):
        hints = get_type_hints(kind)
        names = (each.name for each in fields(kind) if each.init and each.name in value)
        return kind(**{name: _restore(value[name], hints[name]) for name in names})
    if isinstance(value, dict) and inner:
        key = inner[0] if inner[0] in (int, float) else str
        return {key(name): _restore(each, inner[1]) for name, each in value.items()}
    if isinstance(value, list) and inner:
        items = [_restore(each, inner[0]) for each in value]
        return tuple(items) if origin is tuple else items
    return value


def chosen_of(record: Record) -> dict[int, str]:
    """Return the components that the cleaned files are without, and their classes."""
    return {int(index): name for index, name in record["removed_components"].items()}


def record_bytes(record: Record) -> bytes:
    """Return strict JSON, with null for a number that is not finite."""
    strict = json.loads(json.dumps(plain(record)), parse_constant=lambda _: None)
    return json.dumps(strict, indent=1).encode()


def read_record(path: Path) -> Record:
    """Read a record, or say why it cannot be used."""
    try:
        record = json.loads(path.read_bytes())
        found = record["format_version"]
        is_newer = found > FORMAT_VERSION
    except (ValueError, KeyError, TypeError):
        raise ValueError(
            f"{path.name} is damaged, or is not a record of mne-icaplus. Run clean again "
            "with --overwrite."
        ) from None
    if is_newer:
        raise ValueError(
            f"{path.name} has format {found}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade mne_icaplus."
        )
    # What earlier formats lack. None says that it was never looked for.
    since_2: Record = {"doubts": None, "refused": {}, "file_notes": []}
    since_3: Record = {
        "recording": None,
        "faults": None,
        "repair": None,
        "runs": [],
        "uncleaned_seconds": None,
        "conditions": {},
    }
    since_3["removed_classes"] = record.get("parameters", {}).get("classes", [])
    since_3["fitted"] = {
        "format_version": found,
        "mne_icaplus": record.get("versions", {}).get("mne_icaplus"),
    }
    since_4: Record = {"quality": {}, "rank": {}, "is_fit_filtered": None}
    defaults = since_2 | since_3 | since_4 | (_since_4(record) if found < 4 else {})
    return record | {k: v for k, v in defaults.items() if k not in record}


def _since_4(record: Record) -> Record:
    """Recover what formats 1 to 3 said only in their words, which can no longer change."""
    openings = ("The repair ", "There was nothing to repair", "Too small to doubt: ")
    stretches = (record.get("doubts") or {}).get("stretches", "")
    return {
        "removal_notes": [n for n in record.get("notes", []) if n.startswith(openings)],
        "is_unusable": "mostly unusable" in stretches,
    }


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
    paths = [record_path.with_name(name + SUFFIX) for name in record["runs"]]
    for name, path in zip(record["runs"], paths, strict=True):
        other = record if path == record_path else path.exists() and read_record(path)
        if not other or any(other[key] != record[key] for key in ("runs", "labels")):
            raise ValueError(
                f"It shares its fit with {name}, which has since been removed or cleaned "
                "anew. Clean them all again, with --overwrite."
            )
    if paths and record_path not in paths:
        raise ValueError(
            f"It was cleaned as one of {', '.join(record['runs'])}, and has been renamed. "
            "Give its files their names back."
        )
    return paths or [record_path]


def find_records(out_dir: Path) -> dict[str, Path]:
    """Return the records under an output folder, by the recording's name."""
    return {
        path.relative_to(out_dir).as_posix().removesuffix(SUFFIX): path
        for path in sorted(out_dir.rglob(f"*{SUFFIX}"))
        if not path.name.startswith("._")  # macOS leaves these on foreign disks
    }
