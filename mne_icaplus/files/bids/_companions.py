"""The files of a dataset that go with its cleaned recordings, unchanged."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from pathlib import Path

from ._layout import inherited, merged_json, nearest_table, parse, why_not_cleaned
from ._tables import read_json, read_table

# The keys of a sidecar whose values name other files of the dataset.
_REFERRING = ("AssociatedEmptyRoom", "IntendedFor", "DigitizedHeadPoints")
_ACCOMPANYING = ("physio", "physioevents", "stim", "photo", "markers", "headshape")
_FOLDERS = ("anat", "beh", "motion")


def referred_to(path: Path, root: Path) -> set[Path]:
    """List the stimuli, empty rooms and images that a recording's sidecars name."""
    events = nearest_table(path, root, "events")
    names = {row.get("stim_file", "") for row in read_table(events)} if events else ()
    found = {_inside(root / "stimuli", name, root) for name in names}
    sidecars = [merged_json(path, root, path.parent.name)]
    sidecars += map(read_json, inherited(path, root, "coordsystem.json"))
    values = [keys[key] for keys in sidecars for key in _REFERRING if key in keys]
    subject = root / path.relative_to(root).parts[0]
    for value in values:
        for name in value if isinstance(value, list) else [value]:
            # Older versions of BIDS count some from the subject, or from the sidecar.
            for start in (root, subject, path.parent):
                target = _inside(start, str(name).removeprefix("bids::"), root)
                if target is not None and target.exists() and target != start:
                    found.update(_with_sidecars(target, root))
    return {file for file in found if file is not None and file.is_file()}


def _inside(start: Path, name: str, root: Path) -> Path | None:
    """Follow a name, unless it leads out of the dataset."""
    path = Path(os.path.normpath(start / name))
    return path if path.is_relative_to(root) else None


def _with_sidecars(path: Path, root: Path) -> Iterator[Path]:
    """Yield a file or a folder's files, its other parts, and all that describes it."""
    yield from path.rglob("*") if path.is_dir() else [path]
    entities, ending = parse(path)
    suffix = ending.partition(".")[0]
    yield from inherited(path, root, f"{suffix}.json")
    if suffix == "meg":
        whole = {**entities, "split": None}
        for other in path.parent.iterdir():
            if {**parse(other)[0], "split": None} == whole:
                yield other
        for each in ("channels.tsv", "channels.json", "coordsystem.json"):
            yield from inherited(path, root, each)


def passed_on(root: Path, cleaned: Iterable[Path]) -> set[Path]:
    """List what an analysis of these recordings may need besides them.

    That is their subjects' anatomy and behaviour, empty rooms, calibration files, what
    was recorded alongside, and the dataset's stimuli and phenotypes.
    """
    cleaned = list(cleaned)
    subjects = {path.relative_to(root).parts[0] for path in cleaned}

    def is_needed(path: Path) -> bool:
        subject, *parts = path.relative_to(root).parts
        if path.name.endswith(("_scans.tsv", "_sessions.tsv")):
            return False  # only the rows of what is there are copied
        if subject == "sub-emptyroom" or set(parts) & set(_FOLDERS):
            return True
        if "meg" in parts and any(why_not_cleaned(_as_meg(p)) for p in parts[1:]):
            return True
        entities, ending = parse(path)
        own = {key: entities[key] for key in ("task", "run") if key in entities}
        return ending.partition(".")[0] in _ACCOMPANYING and any(
            each.parent == path.parent and own.items() <= parse(each)[0].items()
            for each in cleaned
        )

    found = {*root.glob("stimuli/**/*"), *root.glob("phenotype/*.json")}
    for subject in (*subjects, "sub-emptyroom"):
        for path in (root / subject).rglob("*"):
            if path.is_file() and not path.name.startswith(".") and is_needed(path):
                found.update(_with_sidecars(path, root))
    return {path for path in (*found, root / "CHANGES") if path.is_file()}


def _as_meg(name: str) -> Path:
    return Path(name.rpartition("_")[0] + "_meg")
