"""Write ``format_N/expected.npz``: the output that the stored files of format N give.

    PYTHONPATH=RELEASE python tests/write_expected_outputs.py N

Run it with the release that wrote format N, which is commit edf5563 for format 3.
Formats 1 and 2 store no artifact models, so every release fits them again. Their
``applied`` is from release 0.4, and has to be written again when the removal changes.

The arrays are:

- ``labels`` and ``exclude``: from the record and the ICA file.
- ``whole``: the input without the excluded components, by MNE's own ``ICA.apply``.
- ``applied``: the input after ``read_cleaning(...).apply``.
"""

import json
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np

from mne_icaplus import read_cleaning

TESTS = Path(__file__).parent
INPUT = TESTS / "format_1" / "a_raw.fif"


def copy_format(version, folder):
    """Copy the stored files of one format, and their input, into a folder."""
    for path in (*(TESTS / f"format_{version}").glob("a_*"), INPUT):
        shutil.copy(path, folder)


def stored_cleaning(version, folder):
    """Read a format's cleaning. From format 3 on, this must not need the input."""
    copy_format(version, folder)
    if version >= 3:  # any FIF file can stand for the output
        (folder / INPUT.name).rename(folder / "a_clean_raw.fif")
    return read_cleaning(folder)


def samples(raw):
    """Return every third sample, to keep the files small."""
    return raw.get_data()[:, ::3].astype(np.float32)


def write_expected(version):
    folder, raw = TESTS / f"format_{version}", mne.io.read_raw(INPUT, preload=True)
    ica = mne.preprocessing.read_ica(folder / "a_ica.fif")
    with TemporaryDirectory() as scratch:
        applied = stored_cleaning(version, Path(scratch)).apply(raw)
    np.savez_compressed(
        folder / "expected.npz",
        labels=json.loads((folder / "a_record.json").read_bytes())["labels"]["labels"],
        exclude=ica.exclude,
        whole=samples(ica.apply(raw.copy())),
        applied=samples(applied),
    )


if __name__ == "__main__":
    write_expected(int(sys.argv[1]))
