"""Fit in another process: with another version of the package, or as an old processor.

Run as a script, this is that process. It reads pickled requests and answers them.
"""

from __future__ import annotations

import io
import os
import pickle
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple
from zipfile import ZipFile

RELEASE = "edf5563"
#: These make NumPy and OpenBLAS use the routines of a processor without AVX.
OLD_PROCESSOR = {
    "OPENBLAS_CORETYPE": "Nehalem",
    "NPY_DISABLE_CPU_FEATURES": "X86_V3 X86_V4 AVX512_ICL AVX512_SPR",
}


class Fit(NamedTuple):
    """What a whole ``ICA.fit`` or ``clean`` took and gave."""

    seconds: float
    n_iter: int
    sources: Any


@contextmanager
def released_package() -> Iterator[str]:
    """Yield a folder that holds the package as it was released."""
    command = ["git", "archive", "--format=zip", RELEASE, "mne_icaplus"]
    root = Path(__file__).parents[1]
    archive = subprocess.run(command, cwd=root, stdout=subprocess.PIPE, check=True)
    with TemporaryDirectory() as folder:
        ZipFile(io.BytesIO(archive.stdout)).extractall(folder)
        yield folder


@contextmanager
def elsewhere(**variables: str) -> Iterator[Callable[..., Fit]]:
    """Yield ``fit(raw, **arguments_of_ICA)``, run under those environment variables.

    In place of ``raw``, a name for ``_common.recording`` has it read and filtered there.
    With ``task="clean"``, the arguments are those of ``clean``.
    """
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    command, env = [sys.executable, __file__], {**os.environ, **variables}
    with subprocess.Popen(command, env=env, **pipes) as worker:

        def fit(raw: Any, task: str = "fit", **arguments: Any) -> Fit:
            pickle.dump((raw, task, {"method": "picard_h2", **arguments}), worker.stdin)
            worker.stdin.flush()
            return Fit(*pickle.load(worker.stdout))

        yield fit


def _serve() -> None:
    # A plain install has no numba. MNE would import it, and LLVM with it.
    sys.modules["numba"] = None
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    import mne

    from mne_icaplus import ICA, clean

    mne.set_log_level("error")
    while sys.stdin.buffer.peek(1):
        raw, task, arguments = pickle.load(sys.stdin.buffer)
        if isinstance(raw, (int, str)):
            from _common import recording

            raw = recording(raw)
        time.sleep(0.3)  # the last call's BLAS threads spin for a while
        began = time.perf_counter()
        ica = (
            ICA(**arguments).fit(raw) if task == "fit" else clean(raw, **arguments).ica
        )
        seconds = time.perf_counter() - began
        pickle.dump((seconds, ica.n_iter_, ica.get_sources(raw).get_data()), answers)
        answers.flush()


if __name__ == "__main__":
    _serve()
