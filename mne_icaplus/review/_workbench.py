"""One recording in memory, and what any choice does to it."""

from __future__ import annotations

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import signal

from .. import viz
from .._base import check_choice, check_range
from ..artifacts import check_component
from ..cleaning import Preview
from ..files import read_file
from ..plugin import RawOrEpochs
from ..study import Choice, Fault, Record, Run, applied_of
from ._context import References, dropped, marks
from ._encoding import decimals_for, head_of, numbers, pixels
from ._images import BEATS, Lock, beat_lock, image_of, trial_locks
from ._pages import PLAUSIBLE

# The choice in the tables, and one that is being tried.
_CHOICES_KEPT = 2
_MOST_CHANGES, _CHANGES_APART_SECONDS = 30, 5
_COLUMNS = 500
_QUICK_ENTRIES = 6e6  # channels times samples that are cleaned in about a second

# The runs that share a linear cleaning, with their faults; None stands for the one shown.
Runs = Sequence[tuple[Run, tuple[Fault, ...]] | None]


@dataclass
class _Trial:
    cleaned: RawOrEpochs  # as Apply would write it
    aligned: RawOrEpochs  # with any dropped epochs put back
    comparisons: dict[str, viz.Comparison] = field(default_factory=dict)


def _key(choice: Choice) -> tuple:
    return frozenset(choice.chosen.items()), choice.classes, choice.faults


class Workbench:
    """The input and its ICA, read as ``apply`` reads them."""

    def __init__(self, run: Run, choice: Choice, runs: Runs) -> None:
        self._run, self._inst = run, run.inst
        inst, settings = run.inst, run.settings
        self._preview = Preview(
            run.ica,
            inst,
            run.labels,
            settings.mode,
            choice.classes,
            faults=run.faults(choice.faults),
            repair=settings.repair,
            bursts=settings.listed_bursts,
            also=run.found_bad.union(*(each[0].found_bad for each in runs if each)),
            runs=[each and (each[0].inst, each[0].faults(each[1])) for each in runs],
        )
        # The bad channels are not fitted, but a person must see them to judge them.
        fitted = viz.sensor_types(inst, run.ica.ch_names)
        self._channels = {
            kind: [inst.ch_names[index] for index in picks]
            for kind, picks in viz.sensor_types(inst, inst.ch_names).items()
            if kind in fitted
        }
        self._references = References(inst, run.ica.ch_names)
        self._conditions = viz.conditions_of(inst)
        self._trials: dict[tuple, _Trial] = {}
        self._sources_for: tuple[tuple[Fault, ...], viz.Sources] | None = None
        if not any(runs):  # or another run's faults may have changed the matrix since
            self._read_output(choice)

    def _read_output(self, choice: Choice) -> None:
        """Spare the first removal, if the cleaned file already holds its result."""
        record = self._run.record
        self._run.faults(choice.faults)  # which sets the input's bad channels
        if choice == applied_of(record) and not record.get("unfinished"):
            with suppress(Exception):  # a damaged file can fail anywhere in its reader
                cleaned = read_file(self._run.outputs.cleaned_fif(record)).load_data()
                aligned = viz.aligned(self._inst, cleaned)[0]
                self._trials[_key(choice)] = _Trial(cleaned, aligned)

    def _trial(self, choice: Choice) -> _Trial:
        if (trial := self._trials.pop(key := _key(choice), None)) is None:
            if len(self._trials) == _CHOICES_KEPT:
                del self._trials[next(iter(self._trials))]
            faults = self._run.faults(choice.faults)
            cleaned = self._preview.cleaned(choice.chosen, choice.classes, faults)
            trial = _Trial(cleaned, viz.aligned(self._inst, cleaned)[0])
        self._trials[key] = trial
        return trial

    def _comparison(self, choice: Choice, kind: str) -> viz.Comparison:
        check_choice("kind", kind, self._channels)
        trial, names = self._trial(choice), self._channels[kind]
        if kind not in trial.comparisons:
            bad = {each.channel for each in choice.faults if each.onset is None}
            bad |= set(names) - set(self._run.ica.ch_names)
            trial.comparisons[kind] = viz.Comparison(
                self._inst, trial.cleaned, names, bad
            )
        return trial.comparisons[kind]

    def _sources(self, choice: Choice) -> viz.Sources:
        if self._sources_for is None or self._sources_for[0] != choice.faults:
            run, faults = self._run, self._run.faults(choice.faults)
            spans = faults.spans(run.inst) if faults else []
            sources = viz.Sources(run.ica, run.inst, range(len(run.labels)), spans)
            self._sources_for = choice.faults, sources
        return self._sources_for[1]

    def overview(self, choice: Choice, kind: str) -> Record:
        """Describe the change over the whole length, for one type of channel."""
        kind = kind or next(iter(self._channels))
        comparison = self._comparison(choice, kind)
        signals, change = comparison.before, comparison.change
        seconds = signals.block / signals.sfreq
        apart = max(1, _CHANGES_APART_SECONDS / seconds)
        peaks = (
            signal.find_peaks(np.pad(change * signals.good_blocks, 1), distance=apart)[
                0
            ]
            - 1
        )
        largest = peaks[np.argsort(-change[peaks])[:_MOST_CHANGES]]
        frequencies, spectra = comparison.spectra()
        return {
            "kinds": list(self._channels),
            "kind": kind,
            "channels": self._channels,
            "names": comparison.names,
            "bads": list(self._inst.info["bads"]),
            "references": self._references.names,
            "conditions": list(self._conditions),
            "ranking": comparison.ranking.tolist(),
            "unit": comparison.unit,
            "spacing": comparison.spacing,
            "is_quick": len(self._inst.ch_names) * signals.n_samples <= _QUICK_ENTRIES,
            "length": signals.n_samples / signals.sfreq,
            "change": numbers(viz.envelope(change, _COLUMNS), 4),
            "largest": numbers((largest + 0.5) * seconds, 3),
            "frequencies": numbers(frequencies, 2),
            "spectra": numbers(viz.decibels(spectra), 1),
        }

    def traces(
        self,
        choice: Choice,
        kind: str,
        rows: list[int],
        start: float,
        duration: float,
        width: int,
        high_pass: bool,
        references: bool = False,
    ) -> Record:
        """Return some channels in a window, thinned to a picture's width."""
        check_range("duration", duration, 0, 600, "(]")
        check_range("width", width, 1, 8000, "[]")
        comparison = self._comparison(choice, kind)
        if not rows or not set(rows) <= set(range(len(comparison.names))):
            raise ValueError(f"There are no channels {rows}.")
        first, last = comparison.before.window(start, duration)
        pair = viz.envelope(comparison.traces(first, last, rows, high_pass), int(width))
        before, after = numbers(pair, decimals_for(comparison.spacing))
        span = (first / comparison.before.sfreq, (last - 1) / comparison.before.sfreq)
        recording = (first, last, int(width), high_pass)
        return {
            "names": [comparison.names[row] for row in rows],
            "span": span,
            "before": before,
            "after": after,
            "references": self._references.traces(*recording) if references else [],
            "marks": marks(self._inst, *span)
            + dropped(self._inst, self._trial(choice).cleaned, *span),
        }

    def averages(self, choice: Choice, channel: str) -> Record:
        """Return each condition's average on a channel, with its standard error."""
        kinds = [kind for kind, names in self._channels.items() if channel in names]
        if not kinds:
            raise ValueError(f"There is no channel {channel!r} among those cleaned.")
        comparison = self._comparison(choice, kinds[0])
        row, window = comparison.names.index(channel), viz.trial_window(self._inst)
        times, found = viz.averages(comparison, row, self._conditions, window)
        decimals = decimals_for(comparison.spacing) + 1
        return {
            "unit": comparison.unit,
            "is_epochs": comparison.is_epochs,
            "span": times[[0, -1]].tolist(),
            "conditions": [
                {
                    **vars(each),
                    "mean": numbers(each.mean, decimals),
                    "error": numbers(each.error, decimals),
                }
                for each in found
            ],
        }

    def shares(self, choice: Choice) -> Record:
        """Return each component's share of the variance, and what a choice takes of it."""
        sources = self._sources(choice)
        taken = sources.taken(self._trial(choice).aligned)
        return {"shares": numbers(sources.shares(), 4), "taken": numbers(taken, 4)}

    def component(self, choice: Choice, index: int) -> Record:
        """Return a component's spectrum and course, and what a choice takes of it."""
        check_component(index, len(self._run.labels))
        sources = self._sources(choice)
        times, rows = sources.course(index, self._trial(choice).aligned)
        frequencies, power = sources.spectrum(index)
        course, subtracted = numbers(viz.envelope(rows, _COLUMNS), 2)
        return {
            "span": times[[0, -1]].tolist(),
            "course": course,
            "subtracted": subtracted,
            "frequencies": numbers(frequencies, 2),
            "spectrum": numbers(viz.decibels(power), 1),
        }

    def detail(self, choice: Choice, index: int, lock: str) -> Record:
        """Return a component's map on each type of sensor, and its image."""
        labels = self._run.labels
        check_component(index, len(labels))
        sources, cleaned = self._sources(choice), self._trial(choice).aligned
        pair = np.array([sources.whole(index), sources.whole(index, cleaned)])
        locks = trial_locks(self._inst, sources.timeline)
        is_heart = labels.scores["ecg"][index] >= PLAUSIBLE
        if beats := self._beats(choice, sources):
            locks[BEATS] = beats
        if lock not in locks:
            lock = BEATS if is_heart and beats else next(iter(locks), "")
        return {
            "maps": [
                {"kind": kind, "map": pixels(maps.images[index]), **head_of(maps)}
                for kind, maps in self._maps.items()
                if maps.images is not None
            ],
            "locks": [[name, each.title] for name, each in locks.items()],
            "lock": lock,
            "image": image_of(pair, locks[lock], sources.timeline) if lock else None,
        }

    @cached_property
    def _maps(self) -> dict[str, viz.Maps]:
        return {kind: viz.Maps(self._run.ica, [kind]) for kind in viz.KINDS}

    def _beats(self, choice: Choice, sources: viz.Sources) -> Lock | None:
        """Time the beats by the ECG if there is one, or else by the likeliest heart."""
        if not sources.timeline.good.any():
            return None
        if name := self._references.ecg:
            return beat_lock(self._references.whole_ecg(), name, sources.timeline)
        odds = np.nan_to_num(self._run.labels.scores["ecg"])
        odds[[index for index, label in choice.chosen.items() if label == "ecg"]] += 1
        if odds[index := int(odds.argmax())] < PLAUSIBLE:
            return None
        return beat_lock(sources.whole(index), f"component {index}", sources.timeline)
