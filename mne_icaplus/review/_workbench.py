"""One recording in memory, and what any choice of components does to it."""

from __future__ import annotations

from dataclasses import dataclass, field
from pathlib import Path

import mne
import numpy as np
from scipy import signal

from .. import viz
from .._base import Array, check_choice, check_range
from ..artifacts import check_component
from ..cleaning import Preview
from ..plugin import Recording
from ..study import (
    SUFFIX,
    Outputs,
    Record,
    Settings,
    changed_input,
    labels_of,
    read_source,
    source_of,
)

# The choice in the table, and one that is being tried.
_CHOICES_KEPT = 2
_MOST_CHANGES, _CHANGES_APART_SECONDS = 30, 5
_MOST_MARKS = 200
_COLUMNS = 500


@dataclass
class _Trial:
    cleaned: Recording
    comparisons: dict[str, viz.Comparison] = field(default_factory=dict)


def _numbers(values: Array, decimals: int) -> list:
    return np.nan_to_num(values).round(decimals).tolist()


class Workbench:
    """The input and its ICA, read as ``apply`` reads them."""

    def __init__(self, record: Record, record_path: Path) -> None:
        source, settings = (
            source_of(record, record_path),
            Settings(**record["parameters"]),
        )
        if changed := changed_input(record, source):
            raise ValueError(
                f"{changed} is missing or has changed since it was cleaned, so no traces "
                "can be shown. Put it back; if it has moved, run clean on it again with "
                "the same options."
            )
        stem = record_path.with_name(record_path.name.removesuffix(SUFFIX))
        self._inst, ica = read_source(source, settings)[0], Outputs(stem).read_fit()
        labels = labels_of(record)
        self._preview = Preview(
            ica, self._inst, labels, settings.mode, settings.classes
        )
        self._n_components = len(labels)
        self._sources = viz.Sources(ica, self._inst, range(len(labels)))
        self._channels = {
            kind: [self._inst.ch_names[index] for index in picks]
            for kind, picks in viz.sensor_types(self._inst, ica.ch_names).items()
        }
        self._trials: dict[frozenset[tuple[int, str]], _Trial] = {}

    def _trial(self, chosen: dict[int, str]) -> _Trial:
        key = frozenset(chosen.items())
        if (trial := self._trials.pop(key, None)) is None:
            if len(self._trials) == _CHOICES_KEPT:
                del self._trials[next(iter(self._trials))]
            trial = _Trial(self._preview.cleaned(chosen))
        self._trials[key] = trial
        return trial

    def _comparison(self, chosen: dict[int, str], kind: str) -> viz.Comparison:
        check_choice("kind", kind, self._channels)
        trial = self._trial(chosen)
        if kind not in trial.comparisons:
            names = self._channels[kind]
            trial.comparisons[kind] = viz.Comparison(self._inst, trial.cleaned, names)
        return trial.comparisons[kind]

    def overview(self, chosen: dict[int, str], kind: str) -> Record:
        """Describe the change over the whole length, for one type of channel."""
        kind = kind or next(iter(self._channels))
        comparison = self._comparison(chosen, kind)
        signals, change = comparison.before, comparison.change
        seconds = signals.block / signals.sfreq
        apart = max(1, _CHANGES_APART_SECONDS / seconds)
        peaks = signal.find_peaks(np.pad(change, 1), distance=apart)[0] - 1
        largest = peaks[np.argsort(-change[peaks])[:_MOST_CHANGES]]
        frequencies, spectra = comparison.spectra()
        return {
            "kinds": list(self._channels),
            "kind": kind,
            "names": comparison.names,
            "ranking": comparison.ranking.tolist(),
            "unit": comparison.unit,
            "spacing": comparison.spacing,
            "length": signals.n_samples / signals.sfreq,
            "change": _numbers(viz.envelope(change, _COLUMNS), 4),
            "largest": _numbers((largest + 0.5) * seconds, 3),
            "frequencies": _numbers(frequencies, 2),
            "spectra": _numbers(viz.decibels(spectra), 1),
        }

    def traces(
        self,
        chosen: dict[int, str],
        kind: str,
        rows: list[int],
        start: float,
        duration: float,
        width: int,
        high_pass: bool,
    ) -> Record:
        """Return some channels in a window, thinned to a picture's width."""
        check_range("duration", duration, 0, 600, "(]")
        check_range("width", width, 1, 8000, "[]")
        comparison = self._comparison(chosen, kind)
        if not rows or not set(rows) <= set(range(len(comparison.names))):
            raise ValueError(f"There are no channels {rows}.")
        first, last = comparison.before.window(start, duration)
        pair = viz.envelope(comparison.traces(first, last, rows, high_pass), int(width))
        before, after = _numbers(pair, 4 - int(np.log10(comparison.spacing)))
        span = (first / comparison.before.sfreq, (last - 1) / comparison.before.sfreq)
        return {
            "names": [comparison.names[row] for row in rows],
            "span": span,
            "before": before,
            "after": after,
            "marks": self._marks(*span)[:_MOST_MARKS],
        }

    def _marks(self, start: float, stop: float) -> list[tuple[float, float, str]]:
        """List the onset, duration and name of each annotation or epoch in a span."""
        inst = self._inst
        if isinstance(inst, mne.BaseEpochs):
            names = {code: name for name, code in inst.event_id.items()}
            length = len(inst.times) / inst.info["sfreq"]
            marks = [
                (index * length, 0.0, f"epoch {index}: {names.get(code, code)}")
                for index, code in enumerate(inst.events[:, 2])
            ]
        else:
            notes = inst.annotations
            onsets, lengths = (
                notes.onset - inst.first_time,
                np.nan_to_num(notes.duration),
            )
            columns = (onsets.tolist(), lengths.tolist(), map(str, notes.description))
            marks = list(zip(*columns, strict=True))
        return [
            each for each in marks if each[0] <= stop and each[0] + each[1] >= start
        ]

    def component(self, chosen: dict[int, str], index: int) -> Record:
        """Return a component's spectrum and course, and what a choice takes of it."""
        check_component(index, self._n_components)
        times, rows = self._sources.course(index, self._trial(chosen).cleaned)
        frequencies, power = self._sources.spectrum(index)
        course, subtracted = _numbers(viz.envelope(rows, _COLUMNS), 2)
        return {
            "span": times[[0, -1]].tolist(),
            "course": course,
            "subtracted": subtracted,
            "frequencies": _numbers(frequencies, 2),
            "spectrum": _numbers(viz.decibels(power), 1),
        }
