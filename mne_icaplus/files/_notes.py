"""Turn the warnings of readers and writers into notes for the record."""

from __future__ import annotations

import logging
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import mne
from mne.utils import logger

_FOR_PROGRAMMERS = (
    DeprecationWarning,
    FutureWarning,
    PendingDeprecationWarning,
    ResourceWarning,
)
# These say nothing about the recording.
_IDLE = re.compile(
    "naming conventions|Did not find any (events|electrodes|coordsystem)"
    "|participants.tsv file not found|Unable to map the following column"
    "|unsupported (non-)?voltage units|Data will be preloaded"
)


@contextmanager
def collect_warnings(notes: list[str]) -> Iterator[None]:
    """Add each warning to the notes, on one line, in place of showing it."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        yield
    for warning in caught:
        text = str(warning.message).partition("The search strings")[0]
        text = " ".join(text.split())
        is_idle = issubclass(warning.category, _FOR_PROGRAMMERS) or _IDLE.search(text)
        if not is_idle and text not in notes:
            notes.append(text)


@contextmanager
def collect_mne_warnings(notes: list[str]) -> Iterator[None]:
    """Note MNE's too, which it raises only at a level at which it also prints."""

    def mute(_: logging.LogRecord) -> bool:
        return False

    logger.addFilter(mute)
    try:
        with mne.utils.use_log_level("warning"), collect_warnings(notes):
            yield
    finally:
        logger.removeFilter(mute)
