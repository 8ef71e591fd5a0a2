"""Find the recordings among the inputs, and list what is passed over."""

from __future__ import annotations

import glob
import re
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ..plugin import next_fif_part
from . import bids
from ._disk import entry_identity, identity
from .formats import EXTENSIONS, companions_of, is_recording, why_not_searched

_PATTERN = re.compile(r"[*?[]")
_LATER_PART = re.compile(r"-\d+\.fif$|_split-\d+_.*\.fif$")
_OUR_ENDINGS = ("_ica.fif", "_report.html", "_before_after.png")
_SIDECARS = (".json", ".tsv")


@dataclass(frozen=True)
class Source:
    """One recording to clean."""

    path: Path
    bids_root: Path | None = None


@dataclass
class _Search:
    """Gathers the recordings, and the reason for each that is left out."""

    out_dir: Path
    found: list[Path] = field(default_factory=list)
    skipped: dict[Path, str] = field(default_factory=dict)

    def take(self, path: Path) -> None:
        """Take a file whatever its name, or search a folder."""
        if path.is_dir() and not _is_one_recording(path):
            self._walk(path, any(map(bids.is_root, _subject_roots(path))))
        else:
            self.found.append(path)

    def take_match(self, path: Path) -> None:
        """Take what a pattern matches, which on a rerun may be outputs too."""
        if path.suffix in _SIDECARS or self._is_out_dir(path):
            return
        if not self._passes_over_output(path):
            self.take(path)

    def _is_out_dir(self, path: Path) -> bool:
        return identity(path) == identity(self.out_dir)

    def _passes_over_output(self, path: Path) -> bool:
        name, found, _ = path.name.rpartition("_clean_")
        for ending in _OUR_ENDINGS:
            if path.name.endswith(ending):
                name, found = path.name.removesuffix(ending), ending
        is_output = bool(found) and path.with_name(f"{name}_components.tsv").exists()
        is_inside = any(map(self._is_out_dir, path.parents))
        if is_output and not is_inside and is_recording(path):
            self.skipped[path] = "It is the output of another run."
        return is_output or (is_inside and "_desc-clean_" in path.name)

    def _walk(self, folder: Path, in_bids: bool) -> None:
        is_root = bids.is_root(folder)
        for path in sorted(folder.iterdir()):
            is_loop = path.is_symlink() and folder.is_relative_to(path.resolve())
            if path.name.startswith(".") or is_loop or self._is_out_dir(path):
                continue
            if self._passes_over_output(path):
                continue
            if not path.is_dir() or _is_one_recording(path):
                self._consider(path, in_bids or is_root)
            elif not is_root or path.name.startswith("sub-"):
                self._walk(path, in_bids or is_root)
            elif self._holds_a_recording(path):
                self.skipped[path] = (
                    "This folder is outside the dataset's subjects. To clean what is in "
                    "it, name it itself."
                )

    def _consider(self, path: Path, in_bids: bool) -> None:
        if bids.root_of(path):
            why = bids.why_not_cleaned(path)
        elif not is_recording(path):
            if not (why := why_not_searched(path)):
                return
        elif in_bids and "_markers." in path.name:
            return
        else:
            why = (
                "Its name or folder is not that of a BIDS recording."
                if in_bids
                else None
            )
        if why:
            self.skipped[path] = why
        else:
            self.found.append(path)

    def _holds_a_recording(self, folder: Path) -> bool:
        return not self._is_out_dir(folder) and any(
            is_recording(path)
            or (
                path.is_dir()
                and not path.is_symlink()
                and self._holds_a_recording(path)
            )
            for path in folder.iterdir()
        )


def _is_one_recording(folder: Path) -> bool:
    return is_recording(folder) or bids.root_of(folder) is not None


def _subject_roots(folder: Path) -> Iterator[Path]:
    """Yield the folders that would be the dataset, were this a part of a subject's."""
    return (
        each.parent for each in (folder, *folder.parents) if each.name[:4] == "sub-"
    )


def _absolute(path: Path) -> Path:
    # The last link is not followed: in DataLad its target's name is a hash.
    return path.resolve() if path.is_dir() else path.parent.resolve() / path.name


def _matches(pattern: Path) -> list[Path]:
    """Expand a pattern, as a Windows shell does not. What exists is taken literally."""
    if pattern.exists() or not _PATTERN.search(str(pattern)):
        return []
    start = next((each for each in pattern.parents if each.is_dir()), None)
    if start is None:
        return []
    rest = str(pattern.relative_to(start))
    names = glob.glob(rest, root_dir=start, recursive=True)
    return [_absolute(start / name) for name in sorted(names)]


def _first_parts(paths: Iterable[Path]) -> dict[Path, Path]:
    """Map each later part of a split FIF to the first, by the files' own links."""
    previous = {}
    for folder in {
        p.parent for p in paths if _LATER_PART.search(p.name) and p.exists()
    }:
        for file in folder.glob("*.fif"):
            if (following := next_fif_part(file)) and following != file:
                previous[following] = file
    first = {}
    for part, earlier in previous.items():
        for _ in previous:  # bounded, should the links go round
            earlier = previous.get(earlier, earlier)
        first[part] = earlier
    return first


def _whole_recordings(paths: list[Path], others: Iterable[Path]) -> dict[Path, Path]:
    """Map each file to the one through which its recording is read."""
    everything = [*paths, *others]
    owners = {part: path for path in everything for part in companions_of(path)}
    # BrainVision's samples and a Nihon Kohden recording have one extension.
    for path in (each for each in everything if each.suffix.lower() == ".eeg"):
        for header in (path.with_suffix(each) for each in (".vhdr", ".VHDR", ".ahdr")):
            if header.exists():
                owners.setdefault(path, header)
    owners |= _first_parts(everything)
    return {path: owners.get(path, path) for path in everything}


def find_sources(
    inputs: Iterable[str | Path], out_dir: Path
) -> tuple[list[Source], dict[Path, str]]:
    """Return the recordings, and the reason for each that is passed over.

    Patterns, folders and BIDS roots are expanded. A missing file stays, to fail alone.
    """
    search = _Search(out_dir)
    for given in inputs:
        path, before = Path(given).expanduser(), len(search.found) + len(search.skipped)
        if matches := _matches(path):
            for match in matches:
                search.take_match(match)
        else:
            search.take(_absolute(path))
        if len(search.found) + len(search.skipped) == before:
            raise FileNotFoundError(
                f"There is no recording in {given}. A folder is searched for "
                f"{' '.join(EXTENSIONS)}; name any other file itself."
            )
    wholes = _whole_recordings(search.found, search.skipped)
    sources: dict[Hashable, Source] = {}
    for path in map(wholes.__getitem__, search.found):
        sources.setdefault(entry_identity(path), Source(path, bids.root_of(path)))
    skipped = {
        path: why
        for path, why in search.skipped.items()
        if wholes[path] == path and entry_identity(path) not in sources
    }
    if not sources and skipped:
        path, why = next(iter(skipped.items()))
        raise FileNotFoundError(
            f"There is no recording to clean. Skipped {path}: {why}"
        )
    if not sources:
        raise ValueError("No input was given. Name files, folders or a BIDS root.")
    return list(sources.values()), skipped


def missing_input(path: Path) -> FileNotFoundError:
    """Return the error for an input that is not there."""
    if path.is_symlink():
        why = f"{path} is a link to nothing. In a DataLad dataset, get it first."
    elif _PATTERN.search(str(path)):
        why = f"There is no file {path}, and none matches it. Check the path."
    else:
        why = f"There is no file {path}. Check the path."
    return FileNotFoundError(why)
