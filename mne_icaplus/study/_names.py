"""Give each recording of a study a name of its own."""

from __future__ import annotations

import hashlib
import re
from collections import Counter
from collections.abc import Mapping
from pathlib import Path, PurePosixPath

from ..files import Source, entry_identity

_DATA_SUFFIX = re.compile(r"[-_](raw|epo)$")


def plain_name(source: Source) -> str:
    """Return the name of a recording's outputs, if no other claims it."""
    if source.bids_root is None:
        stem = Path(source.path.name.removesuffix(".gz")).stem
        return _DATA_SUFFIX.sub("", stem) or "recording"
    folder = source.path.parent.relative_to(source.bids_root)
    return str(PurePosixPath(folder.as_posix(), source.path.name.rpartition("_")[0]))


def assign_names(sources: list[Source], earlier: Mapping[str, Path]) -> list[str]:
    """Name each source's outputs, keeping the names of ``earlier`` runs.

    Recordings that share a base name also get their folder's name, and if that is
    not enough a hash of their path. Case does not count, as on many disks.
    """
    known = {entry_identity(path): name for name, path in earlier.items()}
    taken = {name.lower() for name, path in earlier.items() if path.exists()}
    counts = Counter(plain_name(each).lower() for each in sources)
    names = []
    for source in sources:
        plain = plain_name(source)
        digest = hashlib.sha256(bytes(source.path)).hexdigest()[:8]
        choices = [f"{plain}-{source.path.parent.name}", f"{plain}-{digest}"]
        if counts[plain.lower()] == 1:
            choices.insert(0, plain)
        free = (each for each in choices if each.lower() not in taken)
        names.append(known.get(entry_identity(source.path)) or next(free, choices[-1]))
        taken.add(names[-1].lower())
    return names
