"""Find the recordings among the inputs, and give each a name of its own."""

from __future__ import annotations

import hashlib
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePosixPath

from . import _bids

# In a folder only these count. A file that is named outright can be of any format.
_EXTENSIONS = [
    ".fif",
    ".fif.gz",
    ".edf",
    ".bdf",
    ".gdf",
    ".vhdr",
    ".ahdr",
    ".set",
    ".cnt",
    ".mff",
    ".egi",
    ".nxe",
    ".eeg",
    ".con",
    ".sqd",
    ".ds",
    ".cdt",
    ".lay",
    ".nedf",
    ".ns3",
]
_OTHER_FIF = re.compile(
    r"[-_](ica|ave|cov|fwd|inv|trans|eve|src|proj|annot|bem|sol|fiducials|dig)\.fif(\.gz)?$"
)
_DATA_SUFFIX = re.compile(r"[-_](raw|epo)$")


@dataclass(frozen=True)
class Source:
    """One recording to clean."""

    path: Path
    bids_root: Path | None = None


def _is_recording(path: Path) -> bool:
    name = path.name.lower()
    if not name.endswith(tuple(_EXTENSIONS)) or _OTHER_FIF.search(name):
        return False
    if name.endswith(".eeg"):  # BrainVision's samples, or a Nihon Kohden recording
        return not any(path.with_suffix(each).exists() for each in (".vhdr", ".ahdr"))
    # MNE continues a file of over 2 GB in name-1.fif, and finds those by itself.
    first_part = re.sub(r"-\d+\.fif$", ".fif", path.name)
    return first_part == path.name or not path.with_name(first_part).exists()


def _walk(folder: Path, out_dir: Path) -> Iterator[Source]:
    if _bids.is_root(folder):
        yield from (Source(path, folder) for path in _bids.recordings(folder))
        return
    for path in sorted(folder.iterdir()):
        if path.name.startswith(".") or path == out_dir or _is_our_output(path):
            continue
        if _is_recording(path):
            yield Source(path)
        elif path.is_dir() and not (
            path.is_symlink() and folder.is_relative_to(path.resolve())
        ):
            yield from _walk(path, out_dir)


def _is_our_output(path: Path) -> bool:
    name, found, _ = path.name.rpartition("_clean_")
    return bool(found) and path.with_name(f"{name}_components.tsv").exists()


def find_sources(inputs: Iterable[str | Path], out_dir: Path) -> list[Source]:
    """Expand folders and BIDS roots. A missing file stays, to fail on its own."""
    found: dict[Path, Source] = {}
    for given in inputs:
        path = Path(given).expanduser()
        # The last link is not followed: in DataLad its target's name is a hash.
        path = path.resolve() if path.is_dir() else path.parent.resolve() / path.name
        is_folder = path.is_dir() and not _is_recording(path)
        if is_folder and _bids.is_root(path) and path == out_dir:
            raise ValueError(
                f"The output folder is the BIDS root {path}. Write to a folder such as "
                f"{path / 'derivatives' / 'mne-icaplus'}."
            )
        sources = list(_walk(path, out_dir)) if is_folder else [Source(path)]
        if not sources:
            raise FileNotFoundError(
                f"There is no recording in {given}. A folder is searched for "
                f"{' '.join(_EXTENSIONS)}; name any other file itself."
            )
        for source in sources:
            found.setdefault(source.path, source)
    if not found:
        raise ValueError("No input was given. Name files, folders or a BIDS root.")
    return list(found.values())


def _plain_name(source: Source) -> PurePosixPath:
    stem = _DATA_SUFFIX.sub("", Path(source.path.name.removesuffix(".gz")).stem)
    if source.bids_root is None:
        return PurePosixPath(stem or "recording")
    folder = source.path.parent.relative_to(source.bids_root)
    return PurePosixPath(folder.as_posix(), stem.rpartition("_")[0])


def assign_names(sources: list[Source], earlier: Mapping[str, Path]) -> list[str]:
    """Name each source's outputs, keeping the names of ``earlier`` runs.

    Recordings that share a base name also get their folder's name, and if that is
    not enough a hash of their path. Case does not count, as on many disks.
    """
    known = {path: name for name, path in earlier.items()}
    taken = {name.lower() for name, path in earlier.items() if path.exists()}
    counts = Counter(str(_plain_name(each)).lower() for each in sources)
    names = []
    for source in sources:
        plain = _plain_name(source)
        digest = hashlib.sha256(bytes(source.path)).hexdigest()[:8]
        choices = [f"{plain}-{source.path.parent.name}", f"{plain}-{digest}"]
        if counts[str(plain).lower()] == 1:
            choices.insert(0, str(plain))
        free = (each for each in choices if each.lower() not in taken)
        names.append(known.get(source.path) or next(free, choices[-1]))
        taken.add(names[-1].lower())
    return names
