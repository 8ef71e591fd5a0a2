"""One unit of a study's work: a recording, or the runs that share a fit."""

from __future__ import annotations

import threading
import warnings
from dataclasses import dataclass
from pathlib import Path

import mne

from ..files import Source, missing_input
from ._again import apply_tables, check_same, complete
from ._fresh import clean_afresh
from ._outcome import Outcome
from ._outputs import Outputs
from ._record import SUFFIX, read_record
from ._settings import Settings

# Matplotlib, the warning filters and MNE's log level belong to the whole process.
ONE_AT_A_TIME = threading.RLock()
DIED = RuntimeError(
    "Its worker process was killed, most likely for lack of memory. Run the same command "
    "again, with fewer jobs at once or more memory."
)


@dataclass(frozen=True)
class Job:
    """Unpickling it imports the package, which registers the methods."""

    names: tuple[str, ...]
    out_dir: Path
    sources: tuple[Source, ...] = ()
    settings: Settings | None = None  # None to apply the tables
    overwrite: bool = False

    @property
    def name(self) -> str:
        """That of its first run."""
        return self.names[0]

    def run(self) -> list[Outcome]:
        """Do the work; a failure is an outcome like any other."""
        runs = [Outputs(self.out_dir / name) for name in self.names]
        with (
            ONE_AT_A_TIME,
            mne.utils.use_log_level("error"),
            warnings.catch_warnings(),
        ):
            warnings.simplefilter("ignore")  # those of the cleaning go to the record
            try:
                if self.settings is None:
                    return self._outcomes(apply_tables(runs))
                return self._outcomes(self._clean(runs, self.settings))
            except Exception as error:
                return self.failure(error)

    def _clean(self, runs: list[Outputs], settings: Settings) -> list[tuple[str, str]]:
        sources, records = dict(zip(runs, self.sources, strict=True)), []
        for outputs, source in sources.items():
            if not source.path.exists():
                raise missing_input(source.path)
            if outputs.path(SUFFIX).exists() and not self.overwrite:
                records.append(read_record(outputs.path(SUFFIX)))
                check_same(records[-1], source, settings, [r.stem.name for r in runs])
        if len(records) == len(runs):
            return complete(sources, records)
        return clean_afresh(sources, settings, self.overwrite)

    def failure(self, error: BaseException) -> list[Outcome]:
        """Put an error's cause on one line, for each run."""
        cause = " ".join(str(error).split()) or type(error).__name__
        if isinstance(error, OSError) and error.errno is not None:
            cause += ". Put that right, then run the same command again."
        return self._outcomes([("failed", cause)] * len(self.names))

    def _outcomes(self, verdicts: list[tuple[str, str]]) -> list[Outcome]:
        inputs = [str(each.path) for each in self.sources] or [""] * len(self.names)
        return [
            Outcome(name, path, *verdict)
            for name, path, verdict in zip(self.names, inputs, verdicts, strict=True)
        ]
