"""Clean with an earlier release, which is taken from the repository's history.

Two versions cannot share a process. Run as a script, this is the release's process.
"""

from __future__ import annotations

import io
import pickle
import subprocess
import sys
import warnings
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any
from zipfile import ZipFile

import mne
import numpy as np

#: The commits that were released, the newest first.
RELEASES = ("edf5563", "867957b", "7f7f659")


def clean_with(commit: str, inst: Any) -> np.ndarray:
    """Return the samples of a Raw or Epochs after a release's default cleaning."""
    command = ["git", "archive", "--format=zip", commit, "mne_icaplus"]
    root = Path(__file__).parents[1]
    archive = subprocess.run(command, cwd=root, stdout=subprocess.PIPE, check=True)
    with TemporaryDirectory() as folder:
        ZipFile(io.BytesIO(archive.stdout)).extractall(folder)
        Path(folder, "input.pickle").write_bytes(pickle.dumps(inst))
        subprocess.run([sys.executable, __file__, folder], check=True)
        return np.load(Path(folder, "output.npy"))


def _clean_in(folder: str) -> None:
    sys.path[0] = folder
    import mne_icaplus

    if not mne_icaplus.__file__.startswith(folder):
        raise ImportError(f"{mne_icaplus.__file__} is not the release in {folder}.")
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    inst = pickle.loads(Path(folder, "input.pickle").read_bytes())
    result = mne_icaplus.clean(inst, classes=("eog", "ecg", "line_noise"))
    np.save(Path(folder, "output.npy"), result.inst.get_data())


if __name__ == "__main__":
    _clean_in(sys.argv[1])
