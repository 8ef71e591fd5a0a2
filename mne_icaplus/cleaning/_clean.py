"""Fit, classify, remove and check, in one call."""

from __future__ import annotations

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import mne
from mne.preprocessing import ICA
from mne.utils import logger

from .._base import check_choice, check_count, threaded
from ..artifacts import (
    DEFAULT_CLASSES,
    MODES,
    ComponentLabels,
    ICASources,
    as_fitted,
    check_classes,
    check_close_calls,
    check_thresholds,
    classify,
)
from ..faults import Faults, detect_faults
from ..plugin import RawOrEpochs, check_inst, loaded_copy
from ..recording import LineFreq, check_line_freq
from ._bursts import BURSTS, BurstSettings
from ._finishing import Order, clean_chosen_runs, finish
from ._fitting import fit_on, new_ica
from ._joining import check_runs, joined, naming_run
from ._memory import require_room
from ._notes import choose_channels, notes_on
from ._result import Cleaning
from ._stages import begin_stage


def clean(
    inst: RawOrEpochs,
    *,
    method: str = "picard_h2",
    n_components: int | float | None = None,
    mode: str = "targeted",
    line_freq: LineFreq = "auto",
    classes: str | Iterable[str] = DEFAULT_CLASSES,
    picks: Any = None,
    decim: int | None = None,
    fit_params: Mapping[str, Any] | None = None,
    thresholds: Mapping[str, float] | None = None,
    random_state: Any = None,
    repair: bool = False,
    close_calls: str = "decide",
    bursts: str = "keep",
    verbose: bool | str | int | None = None,
) -> Cleaning:
    """Remove the blinks, heartbeats and mains from a recording.

    Bad channels and stretches are found first, and kept out of all that follows.
    The ICA is fitted on a copy at 200 to 400 Hz, high-passed at 1 Hz. The artifacts
    are then taken from the data as given, whose rate, filters, reference, annotations
    and other channels stay as they were. Last, the output is checked.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs
        The recording, which is not modified.
    method : str
        One of ``mne_icaplus.METHODS``, or of MNE's own.
    n_components : int | float | None
        As for ``ICA``. None takes the rank of the data, or for a short recording
        the square root of half its samples.
    mode : "targeted" | "linear" | "whole"
        As for :func:`remove_artifacts`.
    line_freq : float | list of float | "auto" | None
        As for :func:`classify_components`.
    classes : str | list of str
        The classes to remove. Add ``"muscle"`` or ``"ch_noise"`` to remove those.
    picks : str | list | None
        The channels to clean. None takes the good EEG, MEG and intracranial ones,
        without those whose names show that they are something else.
    decim : int | None
        Fit on at most one in so many samples.
    fit_params : dict | None
        The method's parameters.
    thresholds : dict | None
        Values to put in place of those in ``THRESHOLDS`` and ``FAULT_THRESHOLDS``.
    random_state : int | None
        The seed, for a method that draws random numbers. None is a fixed one.
    repair : bool
        Whether to interpolate the bad channels, those in ``info["bads"]`` too, and to
        annotate the bad stretches or drop the epochs that they reach. If False, the
        bads, the annotations and the epochs stay as they are, and the doubts name what
        was found.
    close_calls : "decide" | "keep" | "remove"
        What becomes of an artifact whose score lies from 0.2 to 0.8. ``"decide"`` removes
        it from 0.5. ``"keep"`` leaves them all in the data, as a clinician may want, and
        ``"remove"`` takes them all out. Run both to see whether an effect survives.
    bursts : "keep" | "mark" | "correct"
        What becomes of large, rare events that no class explains, such as movements.
        ``"keep"`` changes no sample. ``"mark"`` annotates them as bad, or drops those
        epochs. ``"correct"`` subtracts them, and marks those that fill too many dimensions.
        Seizures, K-complexes and a newborn's bursts count too, so keep those.
    verbose : bool | str | int | None
        MNE's logging level, for this call.

    Returns
    -------
    cleaning : Cleaning
        The cleaned copy, the ICA, the labels and any doubts.

    Examples
    --------
    >>> from mne_icaplus import datasets
    >>> result = clean(datasets.simulate_eeg().raw, verbose=False)
    >>> sorted(result.removed)
    ['ecg', 'eog', 'line_noise', 'total']
    """
    check_inst(inst)
    options = _Options(
        method,
        n_components,
        mode,
        line_freq,
        classes,
        picks,
        decim,
        fit_params,
        thresholds,
        random_state,
        repair,
        close_calls,
        bursts,
    )
    notes: list[str] = []
    with _logging(verbose), threaded():
        ica, chosen_picks = options.prepare(inst, notes)
        # What is not in memory is read once, into the copy that becomes the output.
        source = inst if inst.preload else loaded_copy(inst)
        ica_sources, labels, faults = options.fit(
            ica, source, chosen_picks, None, notes
        )
        output = loaded_copy(inst) if source is inst else source
        result = finish(
            options.order(ica, labels), ica_sources, inst, output, faults, notes
        )
        _log(result)
    return result


def clean_runs(
    insts: Sequence[RawOrEpochs],
    *,
    method: str = "picard_h2",
    n_components: int | float | None = None,
    mode: str = "targeted",
    line_freq: LineFreq = "auto",
    classes: str | Iterable[str] = DEFAULT_CLASSES,
    picks: Any = None,
    decim: int | None = None,
    fit_params: Mapping[str, Any] | None = None,
    thresholds: Mapping[str, float] | None = None,
    random_state: Any = None,
    repair: bool = False,
    close_calls: str = "decide",
    bursts: str = "keep",
    verbose: bool | str | int | None = None,
) -> list[Cleaning]:
    """Clean several runs of one person, with one ICA and one set of labels.

    The runs may differ in their bad channels: one that is bad in only some is predicted
    there for the fit. A fixed matrix is the same for all runs. The targeted removal
    starts from the shared components, and adapts to each run. A cap that has moved
    between runs raises a doubt.

    Parameters
    ----------
    insts : list of mne.io.Raw | list of mne.Epochs
        The runs, with the same channels, rate and reference. They are not modified.
    method, n_components, mode, line_freq, classes, picks, decim : object
        As for :func:`clean`.
    fit_params, thresholds, random_state, repair, close_calls, bursts, verbose : object
        As for :func:`clean`.

    Returns
    -------
    cleanings : list of Cleaning
        One for each run, in their order. All have the same ``ica`` and ``labels``.

    Examples
    --------
    >>> from mne_icaplus import datasets
    >>> raw = datasets.simulate_eeg(60).raw
    >>> runs = [raw.copy().crop(0, 30), raw.copy().crop(30)]
    >>> first, second = clean_runs(runs, verbose=False)
    >>> first.ica is second.ica
    True
    """
    insts = check_runs(insts)
    options = _Options(
        method,
        n_components,
        mode,
        line_freq,
        classes,
        picks,
        decim,
        fit_params,
        thresholds,
        random_state,
        repair,
        close_calls,
        bursts,
    )
    with _logging(verbose), threaded():
        notes: list[list[str]] = [[] for _ in insts]
        faults, names = [], set()
        limits = check_thresholds(thresholds)
        for number, (inst, own) in enumerate(zip(insts, notes, strict=True)):
            with naming_run(number, len(insts)):
                ica, chosen_picks = options.prepare(inst, own)
                recording, found = detect_faults(
                    inst, chosen_picks, line_freq, thresholds=limits
                )
            own += notes_on(recording, found)
            faults.append(found)
            names |= set(recording.names)
        whole, in_whole = joined(insts, faults, names)
        shared: list[str] = []
        chosen_picks = [i for i, name in enumerate(whole.ch_names) if name in names]
        require_room(whole, len(chosen_picks), n_components)
        labels = options.fit(ica, whole, chosen_picks, in_whole, shared, quiet=True)[1]
        del whole
        order = options.order(ica, labels)
        results = clean_chosen_runs(
            ica,
            insts,
            labels,
            order.chosen,
            mode,
            order.classes,
            [[*own, *shared] for own in notes],
            faults=faults,
            repair=repair,
            bursts=order.bursts,
        )
        for result in results:
            _log(result)
    return results


@dataclass(frozen=True)
class _Options:
    """The arguments of ``clean``."""

    method: str
    n_components: int | float | None
    mode: str
    line_freq: LineFreq
    classes: str | Iterable[str]
    picks: Any
    decim: int | None
    fit_params: Mapping[str, Any] | None
    thresholds: Mapping[str, float] | None
    random_state: Any
    repair: bool
    close_calls: str
    bursts: str

    def __post_init__(self) -> None:
        check_choice("mode", self.mode, MODES)
        if self.repair not in (False, True):
            raise ValueError(f"repair must be True or False, but is {self.repair!r}.")
        check_close_calls(self.close_calls)
        check_choice("bursts", self.bursts, BURSTS)
        check_line_freq(self.line_freq)
        if self.decim is not None:
            check_count("decim", self.decim)
        object.__setattr__(self, "classes", check_classes(self.classes))
        check_thresholds(self.thresholds)

    def prepare(self, inst: RawOrEpochs, notes: list[str]) -> tuple[ICA, list[int]]:
        """Return the unfitted ICA and the channels, before any sample is read."""
        ica = new_ica(
            self.method, self.n_components, self.fit_params, self.random_state
        )
        picks = choose_channels(inst, self.picks, notes)
        require_room(inst, len(picks), self.n_components)
        begin_stage("fitting")
        return ica, picks

    def fit(
        self,
        ica: ICA,
        inst: RawOrEpochs,
        picks: list[int],
        faults: Faults | None,
        notes: list[str],
        quiet: bool = False,
    ) -> tuple[ICASources, ComponentLabels, Faults]:
        """Find the faults unless they are given, fit, and classify."""
        limits = check_thresholds(self.thresholds)
        recording, faults = detect_faults(
            inst, picks, self.line_freq, faults, thresholds=limits
        )
        notes += [] if quiet else notes_on(recording, faults)
        fit_on(recording, ica, self.decim, notes)
        begin_stage("classifying")
        ica_sources = ICASources(as_fitted(ica, recording), high_pass=True)
        cutoff = check_close_calls(self.close_calls)
        return ica_sources, classify(ica, ica_sources, limits, cutoff), faults

    def order(self, ica: ICA, labels: ComponentLabels) -> Order:
        """Ask for the removal of what was flagged."""
        chosen = {index: labels.labels[index] for index in labels.select(self.classes)}
        bursts = BurstSettings(self.bursts, check_thresholds(self.thresholds)["burst"])
        classes = tuple(self.classes)
        return Order(
            ica, labels, chosen, self.mode, classes, self.repair, bursts=bursts
        )


@contextmanager
def _logging(verbose: bool | str | int | None) -> Iterator[None]:
    with mne.utils.use_log_level(logger.level if verbose is None else verbose):
        yield


def _log(result: Cleaning) -> None:
    for note in result.notes:
        logger.warning(note)
    logger.info(result._summary()[0])
    for topic, doubt in result.doubts.items():
        logger.warning(f"Doubt ({topic}): {doubt}")
