"""Find the recordings among the inputs, and list the files that are skipped."""

from __future__ import annotations

import glob
import re
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path

from ..plugin import next_fif_part
from . import bids
from ._disk import entry_identity, identity
from ._formats import EXTENSIONS, companions_of, is_recording, why_not_searched

_PATTERN = re.compile(r"[*?[]")
_LATER_PART = re.compile(r"-\d+\.fif$|_split-\d+_.*\.fif$")
_OUTPUT_ENDINGS = ("_ica.fif", "_report.html", "_before_after.png")
_SIDECARS = (".json", ".tsv")


@dataclass(frozen=True)
class Source:
    """One recording to clean."""

    path: Path
    bids_root: Path | None = None


@dataclass
class _Search:
    """The recordings found so far, and the reason for each skipped file."""

    out_dir: Path
    found: list[Path] = field(default_factory=list)
    skipped: dict[Path, str] = field(default_factory=dict)

    def add(self, path: Path) -> None:
        """Add a file whatever its name, or search a folder."""
        if path.is_dir() and not _is_one_recording(path):
            self._walk(path, any(map(bids.is_root, _subject_roots(path))))
        else:
            self.found.append(path)

    def add_match(self, path: Path) -> None:
        """Add a pattern's match, unless it is a sidecar or one of our outputs."""
        if path.suffix in _SIDECARS or self._is_out_dir(path):
            return
        if not self._skip_if_output(path):
            self.add(path)

    def _is_out_dir(self, path: Path) -> bool:
        return identity(path) == identity(self.out_dir)

    def _skip_if_output(self, path: Path) -> bool:
        """Return whether this package wrote the file; list it if another run did."""
        name, found, _ = path.name.rpartition("_clean_")
        for ending in _OUTPUT_ENDINGS:
            if path.name.endswith(ending):
                name, found = path.name.removesuffix(ending), ending
        is_output = bool(found) and path.with_name(f"{name}_components.tsv").exists()
        is_inside = any(map(self._is_out_dir, path.parents))
        if is_output and not is_inside and is_recording(path):
            self.skipped[path] = "It is the output of an earlier cleaning."
        return is_output or (is_inside and "_desc-clean_" in path.name)

    def _walk(self, folder: Path, in_bids: bool) -> None:
        is_root = bids.is_root(folder)
        for path in sorted(folder.iterdir()):
            is_loop = path.is_symlink() and folder.is_relative_to(path.resolve())
            if path.name.startswith(".") or is_loop or self._is_out_dir(path):
                continue
            if self._skip_if_output(path):
                continue
            if not path.is_dir() or _is_one_recording(path):
                self._add_or_skip(path, in_bids or is_root)
            elif not is_root or path.name.startswith("sub-"):
                self._walk(path, in_bids or is_root)
            elif self._contains_recording(path):
                self.skipped[path] = (
                    "This folder is not a subject's folder of the BIDS dataset. To clean "
                    "its recordings, give it as an input."
                )

    def _add_or_skip(self, path: Path, in_bids: bool) -> None:
        """Add a file that the search came across, skip it, or ignore it."""
        if bids.root_of(path):
            why = bids.why_not_cleaned(path)
        elif not is_recording(path):
            if not (why := why_not_searched(path)):
                return
        elif in_bids and "_markers." in path.name:
            return
        elif in_bids:
            why = (
                "It is in a BIDS dataset, but its name or folder does not follow BIDS."
            )
        else:
            why = None
        if why:
            self.skipped[path] = why
        else:
            self.found.append(path)

    def _contains_recording(self, folder: Path) -> bool:
        return not self._is_out_dir(folder) and any(
            is_recording(path)
            or (
                path.is_dir()
                and not path.is_symlink()
                and self._contains_recording(path)
            )
            for path in folder.iterdir()
        )


def _is_one_recording(folder: Path) -> bool:
    return is_recording(folder) or bids.root_of(folder) is not None


def _subject_roots(folder: Path) -> Iterator[Path]:
    """Yield the possible BIDS roots: the parent of each sub-* folder on the path."""
    return (
        each.parent for each in (folder, *folder.parents) if each.name[:4] == "sub-"
    )


def _absolute(path: Path) -> Path:
    # The last link is not followed: in DataLad its target's name is a hash.
    return path.resolve() if path.is_dir() else path.parent.resolve() / path.name


def _matches(pattern: Path) -> list[Path]:
    """Expand a glob pattern, which Windows shells do not. An existing path is literal."""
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
        for _ in previous:  # bounded, in case the links form a cycle
            earlier = previous.get(earlier, earlier)
        first[part] = earlier
    return first


def _main_files(paths: list[Path], others: Iterable[Path]) -> dict[Path, Path]:
    """Map each file to the one through which its recording is read."""
    everything = [*paths, *others]
    owners = {part: path for path in everything for part in companions_of(path)}
    # Both BrainVision's data file and a Nihon Kohden recording end in .eeg.
    for path in (each for each in everything if each.suffix.lower() == ".eeg"):
        for header in (path.with_suffix(each) for each in (".vhdr", ".VHDR", ".ahdr")):
            if header.exists():
                owners.setdefault(path, header)
    owners |= _first_parts(everything)
    return {path: owners.get(path, path) for path in everything}


def find_sources(
    inputs: Iterable[str | Path], out_dir: Path
) -> tuple[list[Source], dict[Path, str]]:
    """Return the recordings, and the reason for each file that is skipped.

    Patterns, folders and BIDS roots are expanded. A missing file is returned too, so
    that it fails later without stopping the others.
    """
    search = _Search(out_dir)
    for given in inputs:
        path, before = Path(given).expanduser(), len(search.found) + len(search.skipped)
        if matches := _matches(path):
            for match in matches:
                search.add_match(match)
        else:
            search.add(_absolute(path))
        if len(search.found) + len(search.skipped) == before:
            raise FileNotFoundError(
                f"There is no recording in {given}. A folder is searched for "
                f"{' '.join(EXTENSIONS)}. Give any other file directly as an input."
            )
    main_files = _main_files(search.found, search.skipped)
    sources: dict[Hashable, Source] = {}
    for path in map(main_files.__getitem__, search.found):
        sources.setdefault(entry_identity(path), Source(path, bids.root_of(path)))
    skipped = {
        path: why
        for path, why in search.skipped.items()
        if main_files[path] == path and entry_identity(path) not in sources
    }
    if not sources and skipped:
        path, why = next(iter(skipped.items()))
        raise FileNotFoundError(
            f"There is no recording to clean. Skipped {path}: {why}"
        )
    if not sources:
        raise ValueError("No input was given. Give files, folders or a BIDS root.")
    return list(sources.values()), skipped


def missing_input(path: Path) -> FileNotFoundError:
    """Return the error for an input that is not there."""
    if path.is_symlink():
        why = f"{path} is a broken link. In a DataLad dataset, download the file first."
    elif _PATTERN.search(str(path)):
        why = f"There is no file {path}, and none matches it. Check the path."
    else:
        why = f"There is no file {path}. Check the path."
    return FileNotFoundError(why)
