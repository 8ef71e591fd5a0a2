"""A bar that names each running recording and its stage, with the time left."""

from __future__ import annotations

import logging
import sys
import threading
from contextlib import suppress
from pathlib import PurePosixPath
from time import monotonic

import mne
from mne.utils import logger

from ...files import companions_of
from .._jobs import Job
from .._outcome import Outcome

# Roughly how much of a job lies behind it as each stage begins.
_BEHIND = {
    "reading": 0.0,
    "fitting": 0.05,
    "classifying": 0.4,
    "removing": 0.5,
    "checking": 0.6,
    "writing": 0.7,
    "reporting": 0.8,
}
_MOST_NAMED = 2


def _size(job: Job) -> int:
    """Return the input's bytes, as a measure of the work; 1 where there is no input."""
    size = 1
    with suppress(OSError):
        for path in (source.path for source in job.sources):
            files = path.rglob("*") if path.is_dir() else (path, *companions_of(path))
            size += sum(file.stat().st_size for file in files)
    return size


class Progress:
    """Hears of stages and outcomes from any thread. It follows MNE's log level."""

    def __init__(self, jobs: list[Job]) -> None:
        from tqdm.auto import tqdm

        is_off = logger.level > logging.INFO or mne.get_config("MNE_TQDM") == "off"
        self._sizes = {job.name: _size(job) for job in jobs}
        self._stages: dict[str, str] = {}
        self._finished: set[str] = set()
        self._began: float | None = None
        self._expected_end: float | None = None
        self._lock, self._closed = threading.RLock(), threading.Event()
        self._bar = tqdm(
            total=1.0,
            desc=f"0/{len(jobs)}",
            disable=is_off,
            dynamic_ncols=True,
            bar_format="{percentage:3.0f}%|{bar:10}| {desc}",
        )
        if not is_off and sys.stderr.isatty():  # a log file needs no clock
            threading.Thread(target=self._tick, daemon=True).start()

    def begin(self, name: str, stage: str) -> None:
        """Note that a recording has reached a stage."""
        with self._lock:
            if name not in self._finished and self._stages.get(name) != stage:
                self._began = self._began or monotonic()
                self._stages[name] = stage
                self._update()

    def finish(self, outcome: Outcome) -> None:
        """Note that a recording is done. One that took no work leaves the estimate."""
        with self._lock:
            if self._stages.pop(outcome.name, "reading") == "reading":
                self._sizes[outcome.name] = 0
            self._finished.add(outcome.name)
            self._update()

    def say(self, message: str) -> None:
        """Print a line above the bar, whatever the log level."""
        self._bar.write(message, file=sys.stderr)

    def close(self) -> None:
        """Leave the bar as it stands."""
        with self._lock:
            self._closed.set()
            self._bar.close()

    def _tick(self) -> None:
        while not self._closed.wait(1):
            self._draw()

    def _update(self) -> None:
        behind = {name: _BEHIND.get(stage, 0) for name, stage in self._stages.items()}
        behind |= dict.fromkeys(self._finished, 1)
        total = sum(self._sizes.values())
        done = sum(self._sizes[name] * part for name, part in behind.items())
        self._bar.n = share = done / total if total else 1.0
        if self._began and share > 0:
            self._expected_end = self._began + (monotonic() - self._began) / share
        self._draw()

    def _draw(self) -> None:
        with self._lock:
            if self._closed.is_set():
                return
            clock, now = self._bar.format_interval, monotonic()
            parts = [f"{len(self._finished)}/{len(self._sizes)}"]
            if len(self._finished) == len(self._sizes):
                parts.append(f"in {clock(now - (self._began or now))}")
            elif self._expected_end:
                parts.append(f"{clock(max(1, self._expected_end - now))} left")
            running = [
                f"{PurePosixPath(name).name}: {stage}"
                for name, stage in self._stages.items()
            ]
            parts += running[:_MOST_NAMED]
            if running[_MOST_NAMED:]:
                parts.append(f"and {len(running) - _MOST_NAMED} more")
            text = "".join(c if c.isprintable() else "?" for c in ", ".join(parts))
            self._bar.set_description_str(text)
