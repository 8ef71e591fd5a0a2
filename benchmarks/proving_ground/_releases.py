"""Our earlier releases, taken from the repository's history and run beside today's."""

from __future__ import annotations

import atexit
import io
import os
import pickle
import shutil
import subprocess
import sys
import zipfile
from functools import cache
from pathlib import Path

import numpy as np

from . import _cache
from ._task import Task

#: The commits that were released, the newest first.
RELEASES = ("edf5563", "867957b", "7f7f659")
_HERE = Path(__file__).resolve().parent


def checkout(commit: str) -> Path | None:
    """Return a folder with the package as it was, or None if git does not have it."""
    target = _cache.folder().resolve() / "releases" / commit
    if not target.is_dir():
        words = ["git", "archive", "--format=zip", commit, "mne_icaplus"]
        try:
            done = subprocess.run(
                words, cwd=_HERE.parents[1], capture_output=True, check=True
            )
        except (OSError, subprocess.CalledProcessError):
            return None
        partial = target.with_suffix(f".{os.getpid()}")
        zipfile.ZipFile(io.BytesIO(done.stdout)).extractall(partial)
        try:
            partial.rename(target)
        except OSError:  # another process was quicker
            shutil.rmtree(partial)
    return target


@cache
def _worker(commit: str) -> subprocess.Popen[bytes]:
    words = [sys.executable, _HERE / "_release_worker.py", checkout(commit)]
    worker = subprocess.Popen(words, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
    atexit.register(worker.communicate)  # which closes its input, and so ends it
    return worker


def clean_with(commit: str, task: Task) -> tuple[np.ndarray, dict[str, str]]:
    """Return the samples that a release gives, and its doubts."""
    worker = _worker(commit)
    try:
        pickle.dump((task.inst, task.picks, task.classes), worker.stdin)
        worker.stdin.flush()
        answer = pickle.load(worker.stdout)
    except (EOFError, BrokenPipeError) as error:
        raise ChildProcessError(f"The process of release {commit} ended.") from error
    if isinstance(answer, str):
        raise RuntimeError(answer)
    return answer
