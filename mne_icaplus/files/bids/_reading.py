"""Read a recording through mne-bids."""

from __future__ import annotations

import glob
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np

from ...plugin import RawOrEpochs
from .._packages import require_package
from ..formats import onsets, read_file
from ._layout import merged_json

_BREAK = re.compile(r"boundary|^new segment|^dc correction", re.IGNORECASE)
_MARKING_BREAKS = (".vhdr", ".set", ".fif", ".edf", ".bdf")


def read(path: Path, root: Path) -> RawOrEpochs:
    """Return a loaded recording, with what its sidecars say."""
    require_package("mne_bids", "bids", "Reading BIDS")
    import mne_bids

    datatype = path.parent.name
    with _searchable(root) as alias:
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
                    "It holds epochs. Upgrade mne-bids to read them."
                ) from error
            inst = mne_bids.read_epochs_bids(bids_path)
        inst.load_data()
    if isinstance(inst, mne.io.BaseRaw) and path.suffix.lower() in _MARKING_BREAKS:
        _restore_breaks(inst, path)
    # mne-bids reads only the nearest of the files that a recording inherits from.
    mains = merged_json(path, root, datatype).get("PowerLineFrequency")
    if isinstance(mains, (int, float)) and mains > 0:
        inst.info["line_freq"] = mains
    return inst


def _restore_breaks(raw: mne.io.BaseRaw, path: Path) -> None:
    """Add the data file's marks of a pause, which mne-bids drops for events.tsv."""
    with mne.use_log_level("error"):
        is_fif = path.suffix == ".fif"
        own = mne.io.read_raw_fif(path, "yes") if is_fif else read_file(path)
    is_break = [bool(_BREAK.search(text)) for text in raw.annotations.description]
    known = np.append(onsets(raw)[is_break], 0)
    for onset, mark in zip(onsets(own), own.annotations, strict=True):
        is_new = np.abs(known - onset).min() * raw.info["sfreq"] > 1
        if is_new and _BREAK.search(mark["description"]):
            at = onset + raw.first_time
            raw.annotations.append(
                at, np.nan_to_num(mark["duration"]), mark["description"]
            )


@contextmanager
def _searchable(root: Path) -> Iterator[Path]:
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
                f"mne-bids cannot find the sidecars under {root}, for the brackets in "
                "that path. Rename the folder."
            ) from error
        yield link
