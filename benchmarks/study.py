"""Clean every shared EEG recording with one command: serially, and on Dask."""

from __future__ import annotations

import resource
import subprocess
import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import mne
import numpy as np
from _common import main, table
from distributed import LocalCluster

from mne_icaplus import datasets

FOLDERS = ("eegmmidb", "eegmat", "eeglab", "clinical")


def _clean(out: Path, *options: str) -> float:
    """Return the recordings cleaned in a minute."""
    inputs = {
        datasets.fetch(name).parent
        for name in datasets.FILES
        if name.startswith(FOLDERS)
    }
    began = time.perf_counter()
    command = [
        sys.executable,
        "-m",
        "mne_icaplus",
        "clean",
        *sorted(inputs),
        "-o",
        out,
        *options,
    ]
    subprocess.run(command, check=True, capture_output=True)
    return 60 * len(list(out.glob("*_raw.fif"))) / (time.perf_counter() - began)


def throughput() -> None:
    """Give the recordings a minute, the peak memory, and whether the results agree."""
    with TemporaryDirectory() as scratch:
        serial, dask = Path(scratch, "serial"), Path(scratch, "dask")
        rates = [_clean(serial)]
        peak = (
            resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e3
        )  # kB on Linux
        options = {
            "host": "127.0.0.1",
            "dashboard_address": None,
            "threads_per_worker": 1,
        }
        with LocalCluster(**options) as cluster:
            rates.append(_clean(dask, "--scheduler", cluster.scheduler_address))
        names = [path.name for path in serial.glob("*_raw.fif")]
        n_same = sum(
            np.array_equal(
                *(mne.io.read_raw(each / name).get_data() for each in (serial, dask))
            )
            for name in names
        )
    columns = [
        "recordings",
        "a minute, serial",
        "a minute, Dask",
        "serial peak (MB)",
        "bit-identical",
    ]
    table("A study", columns, [[len(names), *rates, round(peak), n_same]])


if __name__ == "__main__":
    main(__doc__, [throughput])
