"""The review state: one recording in memory, and the plots' data for any choice."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import mne
import numpy as np
from scipy import signal

from .. import viz
from .._base import Array, check_choice, check_range
from ..artifacts import CLOSE_CALL, check_component, find_beats
from ..cleaning import Preview
from ..files import read_file
from ..plugin import RawOrEpochs, Timeline
from ..recording import band_pass, channel_kinds, safe_divide
from ..study import Choice, Fault, Record, Run, applied_of
from ._pages import decimals_for, encode_image, head_outline, rounded, topography

_PLOT_COLUMNS = 500  # pixels, to which long time courses are decimated

# The runs that share a linear cleaning, with their faults; None stands for the one shown.
Runs = Sequence[tuple[Run, tuple[Fault, ...]] | None]


@dataclass
class _Output:
    cleaned: RawOrEpochs  # as Apply would write it
    aligned: RawOrEpochs  # with any dropped epochs put back
    comparisons: dict[str, viz.Comparison] = field(default_factory=dict)


def _key(choice: Choice) -> tuple:
    return frozenset(choice.chosen.items()), choice.classes, choice.faults


class ReviewState:
    """A recording and its ICA, read as ``apply`` reads them.

    Each public method answers the route of the same name, for one choice of components,
    classes and faults.
    """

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
            bursts=settings.burst_settings,
            excluded_channels=run.found_bad.union(
                *(each[0].found_bad for each in runs if each)
            ),
            runs=[each and (each[0].inst, each[0].faults(each[1])) for each in runs],
        )
        # The bad channels are not fitted, but the user must see them to judge them.
        fitted = viz.sensor_types(inst, run.ica.ch_names)
        self._channels = {
            kind: [inst.ch_names[index] for index in picks]
            for kind, picks in viz.sensor_types(inst, inst.ch_names).items()
            if kind in fitted
        }
        self._references = ReferenceChannels(inst, run.ica.ch_names)
        self._conditions = viz.conditions_of(inst)
        self._outputs: dict[tuple, _Output] = {}
        self._sources_for: tuple[tuple[Fault, ...], viz.Sources] | None = None
        if not any(runs):  # or another run's faults may have changed the matrix since
            self._read_output(choice)

    def _read_output(self, choice: Choice) -> None:
        """Skip the first removal if the cleaned file already holds its result."""
        record = self._run.record
        self._run.faults(choice.faults)  # which sets the input's bad channels
        if choice == applied_of(record) and not record.get("unfinished"):
            with suppress(Exception):  # a damaged file can fail anywhere in its reader
                cleaned = read_file(self._run.outputs.cleaned_fif(record)).load_data()
                aligned = viz.aligned(self._inst, cleaned)[0]
                self._outputs[_key(choice)] = _Output(cleaned, aligned)

    def _output(self, choice: Choice) -> _Output:
        if (output := self._outputs.pop(key := _key(choice), None)) is None:
            if len(self._outputs) == 2:  # the saved choice, and one preview
                del self._outputs[next(iter(self._outputs))]
            faults = self._run.faults(choice.faults)
            cleaned = self._preview.cleaned(choice.chosen, choice.classes, faults)
            output = _Output(cleaned, viz.aligned(self._inst, cleaned)[0])
        self._outputs[key] = output
        return output

    def _comparison(self, choice: Choice, kind: str) -> viz.Comparison:
        check_choice("kind", kind, self._channels)
        output, names = self._output(choice), self._channels[kind]
        if kind not in output.comparisons:
            bad = {each.channel for each in choice.faults if each.onset is None}
            bad |= set(names) - set(self._run.ica.ch_names)
            output.comparisons[kind] = viz.Comparison(
                self._inst, output.cleaned, names, bad
            )
        return output.comparisons[kind]

    def _sources(self, choice: Choice) -> viz.Sources:
        if self._sources_for is None or self._sources_for[0] != choice.faults:
            run, faults = self._run, self._run.faults(choice.faults)
            spans = faults.spans(run.inst) if faults else []
            sources = viz.Sources(run.ica, run.inst, range(len(run.labels)), spans)
            self._sources_for = choice.faults, sources
        return self._sources_for[1]

    def overview(self, choice: Choice, kind: str = "") -> Record:
        """Describe the change over the whole length, for one type of channel."""
        kind = kind or next(iter(self._channels))
        comparison = self._comparison(choice, kind)
        signals, change = comparison.before, comparison.change
        seconds = signals.block / signals.sfreq
        # The 30 largest changes in the good data, at least 5 s apart.
        padded = np.pad(change * signals.good_blocks, 1)
        peaks = signal.find_peaks(padded, distance=max(1, 5 / seconds))[0] - 1
        largest = peaks[np.argsort(-change[peaks])[:30]]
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
            # This many values are cleaned in about a second.
            "is_quick": len(self._inst.ch_names) * signals.n_samples <= 6e6,
            "length": signals.n_samples / signals.sfreq,
            "change": rounded(viz.envelope(change, _PLOT_COLUMNS), 4),
            "largest": rounded((largest + 0.5) * seconds, 3),
            "frequencies": rounded(frequencies, 2),
            "spectra": rounded(viz.decibels(spectra), 1),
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
        """Return some channels in a window, decimated to ``width`` pixels."""
        check_range("duration", duration, 0, 600, "(]")
        check_range("width", width, 1, 8000, "[]")
        comparison = self._comparison(choice, kind)
        if not rows or not set(rows) <= set(range(len(comparison.names))):
            raise ValueError(f"There are no channels {rows}.")
        first, last = comparison.before.window(start, duration)
        pair = viz.envelope(comparison.traces(first, last, rows, high_pass), int(width))
        before, after = rounded(pair, decimals_for(comparison.spacing))
        span = (first / comparison.before.sfreq, (last - 1) / comparison.before.sfreq)
        window = (first, last, int(width), high_pass)
        return {
            "names": [comparison.names[row] for row in rows],
            "span": span,
            "before": before,
            "after": after,
            "references": self._references.traces(*window) if references else [],
            "marks": annotations_in(self._inst, *span)
            + dropped_epochs_in(self._inst, self._output(choice).cleaned, *span),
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
                    "mean": rounded(each.mean, decimals),
                    "error": rounded(each.error, decimals),
                }
                for each in found
            ],
        }

    def shares(self, choice: Choice) -> Record:
        """Return each component's explained variance, and the share of it removed."""
        sources = self._sources(choice)
        return {
            "shares": rounded(sources.explained_variance(), 4),
            "taken": rounded(sources.removed_variance(self._output(choice).aligned), 4),
        }

    def component(self, choice: Choice, index: int) -> Record:
        """Return a component's spectrum, its time course and the part removed."""
        check_component(index, len(self._run.labels))
        sources = self._sources(choice)
        times, rows = sources.time_course(index, self._output(choice).aligned)
        frequencies, power = sources.spectrum(index)
        time_course, subtracted = rounded(viz.envelope(rows, _PLOT_COLUMNS), 2)
        return {
            "span": times[[0, -1]].tolist(),
            "course": time_course,
            "subtracted": subtracted,
            "frequencies": rounded(frequencies, 2),
            "spectrum": rounded(viz.decibels(power), 1),
        }

    def detail(self, choice: Choice, index: int, lock: str = "") -> Record:
        """Return a component's topography on each sensor type, and its ERP image."""
        labels = self._run.labels
        check_component(index, len(labels))
        sources, cleaned = self._sources(choice), self._output(choice).aligned
        pair = np.array(
            [sources.full_time_course(index), sources.full_time_course(index, cleaned)]
        )
        locks = trial_locks(self._inst, sources.timeline)
        is_heart = labels.scores["ecg"][index] >= CLOSE_CALL
        if beats := self._beats(choice, sources):
            locks["beats"] = beats
        if lock not in locks:
            lock = "beats" if is_heart and beats else next(iter(locks), "")
        return {
            "maps": [
                {"kind": kind, **topography(each, index), **head_outline(each)}
                for kind, each in self._topographies.items()
                if each.images is not None
            ],
            "locks": [[name, each.title] for name, each in locks.items()],
            "lock": lock,
            "image": erp_images(pair, locks[lock], sources.timeline) if lock else None,
        }

    @cached_property
    def _topographies(self) -> dict[str, viz.Topographies]:
        return {
            kind: viz.Topographies(self._run.ica, [kind]) for kind in viz.SENSOR_TYPES
        }

    def _beats(self, choice: Choice, sources: viz.Sources) -> TimeLock | None:
        """Find the beats in the ECG, or else in the likeliest heart component."""
        if not sources.timeline.good.any():
            return None
        if name := self._references.ecg:
            return beat_lock(self._references.ecg_samples(), name, sources.timeline)
        scores = np.nan_to_num(self._run.labels.scores["ecg"])
        scores[[index for index, label in choice.chosen.items() if label == "ecg"]] += 1
        if scores[index := int(scores.argmax())] < CLOSE_CALL:
            return None
        return beat_lock(
            sources.full_time_course(index), f"component {index}", sources.timeline
        )


class ReferenceChannels:
    """The good EOG and ECG channels that were not fitted, each on a scale of its own."""

    def __init__(self, inst: RawOrEpochs, fitted: Collection[str]) -> None:
        kinds = np.array(channel_kinds(inst.info))
        is_usable = ~np.isin(inst.ch_names, [*fitted, *inst.info["bads"]])
        picks = [
            pick
            for kind, most in (("eog", 3), ("ecg", 1))
            for pick in np.flatnonzero(is_usable & (kinds == kind))[:most]
        ]
        self.names = [inst.ch_names[pick] for pick in picks]
        self.ecg = self.names[-1] if "ecg" in kinds[picks] else None
        self._rows = range(len(picks))
        self._signals = viz.Signals(inst, picks) if picks else None

    @cached_property
    def _spacings(self) -> list[float]:
        assert self._signals is not None
        amplitudes = abs(np.hstack(list(self._signals.subsample(self._rows))))
        # Blinks and QRS complexes reach this quantile.
        peaks = 1e6 * np.quantile(amplitudes, 0.998, axis=1)
        return [float(f"{1.5 * peak:.1g}") or 1.0 for peak in peaks]

    def ecg_samples(self) -> Array:
        """Return all samples of the ECG channel."""
        assert self._signals is not None
        return self._signals.read(0, self._signals.n_samples, self._rows[-1:])[0]

    def traces(
        self, first: int, last: int, width: int, high_pass: bool
    ) -> list[Record]:
        """Return each channel in a window, in µV, decimated to ``width`` pixels."""
        if self._signals is None:
            return []
        if high_pass:
            data = self._signals.high_passed(first, last, self._rows)
        else:
            data = self._signals.read(first, last)
            data = data - np.median(data, axis=1, keepdims=True)
        rows = viz.envelope(1e6 * data, width)
        return [
            {"name": name, "spacing": step, "values": rounded(row, decimals_for(step))}
            for name, step, row in zip(self.names, self._spacings, rows, strict=True)
        ]


def annotations_in(
    inst: RawOrEpochs, start: float, stop: float
) -> list[tuple[float, float, str]]:
    """List the onset, duration and name of each annotation or epoch in a span."""
    if isinstance(inst, mne.BaseEpochs):
        names = {code: name for name, code in inst.event_id.items()}
        length = len(inst.times) / inst.info["sfreq"]
        found = [
            (index * length, 0.0, f"epoch {index}: {names.get(code, code)}")
            for index, code in enumerate(inst.events[:, 2])
        ]
    else:
        annotations = inst.annotations
        onsets = annotations.onset - inst.first_time
        lengths = np.nan_to_num(annotations.duration)
        columns = (onsets.tolist(), lengths.tolist(), map(str, annotations.description))
        found = list(zip(*columns, strict=True))
    shown = [each for each in found if each[0] <= stop and each[0] + each[1] >= start]
    return shown[:200]  # more could not be told apart


def dropped_epochs_in(
    before: RawOrEpochs, after: RawOrEpochs, start: float, stop: float
) -> list[tuple[float, float, str]]:
    """List in the same way the epochs in a span that the cleaned file will lack."""
    if not isinstance(before, mne.BaseEpochs):
        return []
    length = len(before.times) / before.info["sfreq"]
    onsets = length * np.flatnonzero(~np.isin(before.selection, after.selection))
    return [
        (at, length, "BAD: dropped")
        for at in onsets.tolist()
        if start - length < at <= stop
    ]


class TimeLock(NamedTuple):
    """The events to which an ERP image's rows are time-locked, and a row's samples."""

    title: str
    events: Array
    window: tuple[int, int]


def trial_locks(inst: RawOrEpochs, timeline: Timeline) -> dict[str, TimeLock]:
    """Offer as rows all trials, each condition's trials, or consecutive segments."""
    conditions, window = viz.conditions_of(inst), viz.trial_window(inst)
    locks = {}
    if len(conditions) > 1:
        events = np.unique(np.concatenate(list(conditions.values())))
        locks["trials"] = TimeLock("One row per trial: all conditions", events, window)
    for name, events in conditions.items():
        locks[f"trials {name}"] = TimeLock(
            f"One row per trial: {name}", np.sort(events), window
        )
    if segments := timeline.good_segments():
        longest = max(each.stop - each.start for each in segments)
        length = min(round(2 * timeline.sfreq), longest)
        starts = np.concatenate([np.arange(s.start, s.stop, length) for s in segments])
        title = f"One row per {length / timeline.sfreq:.2g} s"
        locks["pieces"] = TimeLock(title, starts, (0, length))
    return locks


def beat_lock(heart: Array, name: str, timeline: Timeline) -> TimeLock:
    """Find the beats of an ECG channel, or of a component that holds the heart."""
    segments, sfreq = timeline.good_segments(), timeline.sfreq
    qrs = band_pass(heart[None], segments, sfreq, 8, 35)[0]  # the QRS band
    # From before the P wave to after the T wave.
    first, last = round(-0.3 * sfreq), round(0.5 * sfreq)
    beats = find_beats(qrs, segments, sfreq).samples
    return TimeLock(f"One row per heartbeat in {name}", beats, (first, last + 1))


def bin_means(image: Array, max_bins: int, axis: int) -> Array:
    """Average neighbours along an axis, so that at most ``max_bins`` are left."""
    length = image.shape[axis]
    if length <= max_bins:
        return image
    edges = np.arange(max_bins + 1) * length // max_bins
    sums = np.add.reduceat(image, edges[:-1], axis=axis)
    return np.swapaxes(np.swapaxes(sums, axis, -1) / np.diff(edges), axis, -1)


def erp_images(pair: Array, lock: TimeLock, timeline: Timeline) -> Record | None:
    """Return the ERP images of a component, ``(2, n_samples)`` before and after.

    They have at most 200 rows and 300 columns, and share a colour scale that ends at the
    98th percentile before cleaning.
    """
    samples = viz.trial_samples(lock.events, lock.window, timeline)
    if min(samples.shape) < 2:
        return None
    first, stop = lock.window
    rows = safe_divide(pair[:, samples], pair[0, timeline.good].std())
    rows = bin_means(rows, 300, axis=2)
    images = bin_means(rows, 200, axis=1)
    before, after = map(
        encode_image, safe_divide(images, np.quantile(abs(images[0]), 0.98))
    )
    return {
        "span": [first / timeline.sfreq, (stop - 1) / timeline.sfreq],
        "n_rows": len(samples),
        "n_columns": images.shape[2],
        "before": before,
        "after": after,
        "mean": rounded(rows.mean(axis=1), 3),
        "error": rounded(rows.std(axis=1, ddof=1) / np.sqrt(len(samples)), 3),
    }
