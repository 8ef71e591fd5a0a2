"""What the benchmarks share: recordings, timing, memory and tables."""

from __future__ import annotations

import argparse
import gc
import os
import platform
import re
import time
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib.metadata import version
from pathlib import Path
from typing import Any

import mne
import numpy as np

from mne_icaplus import datasets

SUBJECTS = range(1, 9)
LONG_RUNS = (3, 4, 7, 8, 11, 12)


@cache
def recording(name: str | int) -> mne.io.BaseRaw:
    """Return "eeglab", "long" or a subject's run 3, high-passed at 1 Hz."""
    if name == "eeglab":
        raw = datasets.load_eeglab()
    else:
        raw = datasets.load_eegmmidb(*((1, LONG_RUNS) if name == "long" else (name,)))
    return raw.filter(1, None, picks="all")


@dataclass
class Measure:
    """A call's result, its median time, and the most memory that it added."""

    result: Any
    seconds: float
    peak_bytes: float


def _status(field: str) -> float:
    return 1024 * float(
        re.search(rf"{field}:\s+(\d+)", Path("/proc/self/status").read_text())[1]
    )


def _once(call: Callable[[], Any]) -> Measure:
    gc.collect()
    if on_linux := platform.system() == "Linux":
        import ctypes

        ctypes.CDLL(None).malloc_trim(0)  # or freed memory would be reused unseen
        Path("/proc/self/clear_refs").write_text("5")
        before = _status("VmRSS")
    time.sleep(0.3)  # the last call's BLAS threads spin for a while
    began = time.perf_counter()
    result = call()
    seconds = time.perf_counter() - began
    return Measure(result, seconds, _status("VmHWM") - before if on_linux else np.nan)


def race(
    calls: Mapping[str, Callable[[], Any]], patience: float = 10
) -> dict[str, Measure]:
    """Run the calls in turn, three times, or until one has had ``patience`` seconds."""
    runs: dict[str, list[Measure]] = {name: [] for name in calls}
    for _ in range(3):
        for name, call in calls.items():
            if sum(each.seconds for each in runs[name]) < patience:
                runs[name].append(_once(call))
    return {
        name: Measure(
            done[0].result,
            float(np.median([each.seconds for each in done])),
            max(each.peak_bytes for each in done),
        )
        for name, done in runs.items()
    }


def geometric_mean(values: Iterable[float]) -> float:
    """Return the mean on a logarithmic scale."""
    return float(np.exp(np.mean(np.log(list(values)))))


def table(title: str, columns: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Print Markdown, a row at a time."""
    print(f"\n### {title}\n\n| {' | '.join(columns)} |\n|{' --- |' * len(columns)}")
    for row in rows:
        cells = (
            f"{cell:.3g}" if isinstance(cell, float) else str(cell) for cell in row
        )
        print(f"| {' | '.join(cells)} |", flush=True)


def main(
    description: str | None,
    sections: Sequence[Callable[[], None]],
    default: Sequence[Callable[[], None]] = (),
) -> None:
    """Run the sections named on the command line, or else the default ones, or all."""
    by_name = {each.__name__: each for each in sections}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(by_name)}")
    names = parser.parse_args().sections or [f.__name__ for f in default or sections]
    if unknown := set(names) - set(by_name):
        parser.error(f"unknown section {unknown.pop()}")
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    packages = ("mne", "numpy", "python-picard", "scikit-learn", "mne-icalabel")
    print(
        f"{platform.machine()}, {os.cpu_count()} cores;",
        *(f"{p} {version(p)}" for p in packages),
    )
    for name in names:
        by_name[name]()
