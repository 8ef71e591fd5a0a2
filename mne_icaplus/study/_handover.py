"""Make a BIDS dataset of a cleaned study, for tools that need the original names."""

from __future__ import annotations

import json
from pathlib import Path
from tempfile import TemporaryDirectory

import mne

from ..files import Source, bids, read_file, write_atomically
from ._decisions import Decisions
from ._outputs import Outputs, channel_remarks
from ._record import (
    RECORD_SUFFIX,
    Record,
    changed_input,
    find_records,
    read_record,
    source_of,
)

_NAME = "Recordings cleaned by mne-icaplus, under their original names"


def hand_over(out_dir: str | Path, bids_root: str | Path) -> list[Path]:
    """Write a cleaned BIDS study as a dataset that mne-bids-pipeline can read.

    This is ``mne-icaplus handover``. The recordings get their original names and
    sidecars. Empty rooms, calibration files, anatomy, physiological recordings, stimuli
    and the README are copied. Run it again after a later ``apply``.

    Parameters
    ----------
    out_dir : path
        The output folder of :func:`clean_study`, whose input was a BIDS dataset.
    bids_root : path
        A new or empty folder, or that of an earlier hand-over.

    Returns
    -------
    paths : list of pathlib.Path
        The data file of each recording.
    """
    folder, target = (
        Path(each).expanduser().resolve() for each in (out_dir, bids_root)
    )
    cleaned = dict(_up_to_date_outputs(folder, name) for name in find_records(folder))
    roots = {source.bids_root for source in cleaned}
    if len(roots) != 1 or (root := roots.pop()) is None:
        raise ValueError(
            f"{out_dir} must hold the cleaned recordings of one BIDS dataset, and no "
            "others. Run mne-icaplus clean on the BIDS root, with a new output folder."
        )
    if target.exists() and any(target.iterdir()) and not _is_earlier_handover(target):
        raise FileExistsError(f"{bids_root} is not empty. Choose a new folder.")
    bids.describe_dataset(target, [root], _NAME)
    copies = {}
    for source, (fif, record) in cleaned.items():
        place = target / source.path.parent.relative_to(root)
        copies[source.path] = _write(source.path, root, fif, record, place)
    bids.describe_recordings(target, root, copies, bids.associated_files(root, copies))
    return [files[0] for files in copies.values()]


def _up_to_date_outputs(folder: Path, name: str) -> tuple[Source, tuple[Path, Record]]:
    """Return a recording's source, its cleaned FIF and its record, if they are up to date."""
    outputs = Outputs(folder / name)
    record = read_record(outputs.path(RECORD_SUFFIX))
    if Decisions(outputs.path(RECORD_SUFFIX), record).is_pending or outputs.missing(
        record
    ):
        raise ValueError(
            f"The files of {name} are incomplete, or do not match its tables. Run "
            "mne-icaplus apply first."
        )
    source = source_of(record, outputs.path(RECORD_SUFFIX))
    if changed := changed_input(record, source):
        raise ValueError(
            f"{changed} is missing or has changed since {name} was cleaned. Put it back, "
            "or run mne-icaplus clean again."
        )
    return source, (outputs.cleaned_fif(record), record)


def _is_earlier_handover(folder: Path) -> bool:
    description = folder / bids.DESCRIPTION
    return (
        bids.is_root(folder)
        and json.loads(description.read_bytes()).get("Name") == _NAME
    )


def _write(
    path: Path, root: Path, fif: Path, record: Record, place: Path
) -> list[Path]:
    stem = bids.derivative_stem(path, None)
    with (
        TemporaryDirectory(prefix="mne-icaplus-") as scratch,
        mne.use_log_level("error"),
    ):
        inst = read_file(fif).load_data()
        bids.write_recording(
            inst, path, root, Path(scratch, stem), channel_remarks(record)
        )
        for file in Path(scratch).iterdir():
            write_atomically(place / file.name, file)
    return bids.data_files(place, stem)
