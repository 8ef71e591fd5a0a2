"""``clean`` and ``clean_runs``: from a recording to its cleaned copy.

The data pass once through these steps::

    1. detect bad channels and segments    faults.detect_faults
    2. fit the ICA                         _fitting.fit_ica
    3. detect and score the artifacts      artifacts.classify
    4. select the components               _removing.RemovalSettings
    5. fit a model of each, and subtract   artifacts.remove
    6. handle bursts, and interpolate      _bursts.handle_bursts, faults.repair
    7. measure the quality                 _quality.measure_quality

Steps 1 to 4 are in ``clean``, and the others in ``_removing.remove_and_check``.

A blink, for example, is an event of a ``Detection`` that the detector of the class
``"eog"`` returns in step 3. Step 4 selects the components that carry that detection. In
step 5 the class fits an ``ArtifactModel`` to its events, and the model's prediction is
subtracted from the output.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import mne
from mne.utils import logger

from .._base import check_choice, check_count, threaded
from ..artifacts import (
    DEFAULT_CLASSES,
    MODES,
    ICASources,
    as_fitted,
    check_classes,
    check_close_calls,
    check_thresholds,
    classify,
)
from ..faults import detect_faults
from ..plugin import RawOrEpochs, check_inst, loaded_copy
from ..recording import LineFreq, check_line_freq
from ._bursts import BURSTS, BurstSettings
from ._fitting import check_memory, describe_left_out, fit_ica, new_ica, pick_channels
from ._removing import RemovalSettings, begin_stage, remove_and_check, remove_from_runs
from ._result import Cleaning
from ._runs import check_runs, concatenate_runs, errors_naming_run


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
    """Remove eye artifacts, the heartbeat and line noise from a recording, with ICA.

    The recording needs no preparation, and no EOG or ECG channel. The steps are:

    1. Detect bad channels and bad segments, and leave them out of the fit.
    2. Fit an ICA to a copy, which is downsampled if its rate is high, and high-pass
       filtered at 1 Hz if it has slow drifts.
    3. Give each component a score from 0 to 1 for each class of artifact.
    4. Subtract the artifacts from the data as you gave them. The output has the same
       sampling rate, filters and reference.
    5. On request, correct or mark bursts, and interpolate bad channels.
    6. Compare the output with the input, and report what is in doubt.

    Read ``result.doubts`` before you use the output. It is empty when all is well.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs
        The recording. It is not modified.
    method : str
        The ICA algorithm: one of ``mne_icaplus.METHODS``, or one of MNE's own.
    n_components : int | float | None
        The number of components, or the fraction of the variance that they must explain,
        as in :class:`mne.preprocessing.ICA`. None takes the rank of the data, but at most
        ``sqrt(n_samples / 2)``.
    mode : "targeted" | "linear" | "whole"
        How the artifacts are subtracted.

        - ``"targeted"`` subtracts only the artifact: the eyes while they move, the
          activity that is time-locked to the heartbeat, and the line noise's narrow band.
          It preserves the most brain signal.
        - ``"linear"`` applies one fixed matrix, ``result.matrix``. Use it for source
          analysis, or to clean an average or a covariance.
        - ``"whole"`` removes entire components, as ``ica.apply`` does.
    line_freq : float | list of float | "auto" | None
        The frequency of the line noise in Hz, or several. ``"auto"`` searches at
        ``info["line_freq"]``, 50 and 60 Hz. None does not search for line noise.
    classes : str | list of str
        The classes of artifact to remove, of ``"eog"`` (blinks and eye movements),
        ``"ecg"`` (heartbeat), ``"line_noise"``, ``"muscle"`` and ``"ch_noise"`` (noise on
        a single channel). The default is the first three.
    picks : str | list | None
        The channels to clean, as MNE's ``picks``. None takes the good EEG, MEG and
        intracranial channels, except those with a name such as "ECG" or "EMG".
    decim : int | None
        Fit the ICA to at most one in ``decim`` samples. The output keeps all samples.
    fit_params : dict | None
        Parameters of the ICA algorithm, such as ``max_iter`` and ``tol``.
    thresholds : dict | None
        Values to use in place of those in ``mne_icaplus.THRESHOLDS`` (artifacts) and
        ``mne_icaplus.FAULT_THRESHOLDS`` (bad channels, bad segments and bursts).
    random_state : int | None
        The seed, for an algorithm that draws random numbers. None uses a fixed seed, so
        the result is reproducible.
    repair : bool
        If True, interpolate the bad channels, including those in ``info["bads"]``, and
        annotate the bad segments, or drop the epochs that overlap them. If False, they
        are only reported, in ``result.faults`` and ``result.doubts``.
    close_calls : "decide" | "keep" | "remove"
        What to do with a close call, which is an artifact with a score from 0.2 to 0.8.
        ``"decide"`` removes those with a score of 0.5 or more. ``"keep"`` removes none of
        them, which is safest for clinical EEG, and ``"remove"`` removes them all. Compare
        the last two to see whether your finding depends on the close calls.
    bursts : "keep" | "mark" | "correct"
        What to do with bursts, which are large, rare events that belong to no class,
        such as movements. ``"keep"`` leaves them in the data. ``"mark"`` annotates them
        as bad, or drops their epochs. ``"correct"`` subtracts them, and marks those that
        it cannot separate from the brain signal. Seizures, K-complexes and a newborn's
        bursts are detected too, so use ``"keep"`` if the recording may contain them.
    verbose : bool | str | int | None
        MNE's logging level, for this call.

    Returns
    -------
    result : Cleaning
        The cleaned copy (``inst``), with the ``ica``, the components' ``labels``, the
        ``doubts`` and measures of ``quality``.

    See Also
    --------
    clean_runs : Clean several runs of one person with one ICA.
    Cleaning.apply : Apply the same cleaning to other data.

    Examples
    --------
    >>> from mne_icaplus import datasets
    >>> raw = datasets.simulate_eeg().raw
    >>> result = clean(raw, verbose=False)
    >>> cleaned = result.inst
    >>> sorted(result.removed)
    ['ecg', 'eog', 'line_noise', 'total']
    >>> result.doubts
    {}
    """
    check_inst(inst)
    _check_options(mode, line_freq, decim, repair, bursts)
    classes, cutoff = tuple(check_classes(classes)), check_close_calls(close_calls)
    thresholds = check_thresholds(thresholds)
    notes: list[str] = []
    with mne.use_log_level(logger.level if verbose is None else verbose), threaded():
        ica = new_ica(method, n_components, fit_params, random_state)
        picks = pick_channels(inst, picks, notes)
        check_memory(inst, len(picks), n_components)
        begin_stage("fitting")
        # Data that are not in memory are read once, into the copy that becomes the output.
        loaded = inst if inst.preload else loaded_copy(inst)

        # 1. Detect bad channels and segments. `recording` lacks the bad channels, masks
        # the segments that are bad on all channels, and interpolates the other ones.
        recording, faults = detect_faults(
            loaded, picks, line_freq, thresholds=thresholds
        )
        notes += describe_left_out(recording, faults)

        # 2. Fit the ICA.
        fit_ica(recording, ica, decim, notes)

        # 3. Detect and score the artifacts. `ica_sources` caches the detections.
        begin_stage("classifying")
        ica_sources = ICASources(as_fitted(ica, recording), high_pass=True)
        labels = classify(ica, ica_sources, thresholds, cutoff)

        # 4. Select the components of the classes to remove.
        chosen = {index: labels.labels[index] for index in labels.select(classes)}
        burst_settings = BurstSettings(bursts, thresholds["burst"])
        settings = RemovalSettings(
            ica, labels, chosen, mode, classes, repair, burst_settings
        )

        # 5 to 7. Subtract the artifacts from a copy, repair it and measure its quality.
        output = loaded_copy(inst) if loaded is inst else loaded
        result = remove_and_check(settings, ica_sources, inst, output, faults, notes)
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

    The runs may differ in their bad channels: a channel that is bad in only some runs is
    interpolated there for the fit. The linear and whole modes apply the same matrix to all
    runs. The targeted mode starts from the shared components, and fits its models to each
    run. If the cap has moved between runs, there is a doubt with the topic ``fit``.

    Parameters
    ----------
    insts : list of mne.io.Raw | list of mne.Epochs
        The runs, with the same channels, sampling rate and reference. They are not
        modified.
    method, n_components, mode, line_freq, classes, picks, decim : object
        As for :func:`clean`.
    fit_params, thresholds, random_state, repair, close_calls, bursts, verbose : object
        As for :func:`clean`.

    Returns
    -------
    results : list of Cleaning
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
    _check_options(mode, line_freq, decim, repair, bursts)
    classes, cutoff = tuple(check_classes(classes)), check_close_calls(close_calls)
    thresholds = check_thresholds(thresholds)
    with mne.use_log_level(logger.level if verbose is None else verbose), threaded():
        ica = new_ica(method, n_components, fit_params, random_state)
        begin_stage("fitting")

        # 1. Detect each run's bad channels and segments.
        notes: list[list[str]] = [[] for _ in insts]
        faults, good_names = [], set()
        for run, inst in enumerate(insts):
            with errors_naming_run(run, len(insts)):
                run_picks = pick_channels(inst, picks, notes[run])
                check_memory(inst, len(run_picks), n_components)
                recording, run_faults = detect_faults(
                    inst, run_picks, line_freq, thresholds=thresholds
                )
            notes[run] += describe_left_out(recording, run_faults)
            faults.append(run_faults)
            good_names |= set(recording.names)

        # 2. Fit the ICA to the concatenated runs, on the channels that are good in any.
        joined, joined_faults = concatenate_runs(insts, faults, good_names)
        picks = [i for i, name in enumerate(joined.ch_names) if name in good_names]
        check_memory(joined, len(picks), n_components)
        recording, _ = detect_faults(
            joined, picks, line_freq, joined_faults, thresholds=thresholds
        )
        fit_notes: list[str] = []
        fit_ica(recording, ica, decim, fit_notes)
        notes = [run_notes + fit_notes for run_notes in notes]

        # 3. Detect and score the artifacts.
        begin_stage("classifying")
        ica_sources = ICASources(as_fitted(ica, recording), high_pass=True)
        labels = classify(ica, ica_sources, thresholds, cutoff)
        is_fit_filtered = recording.has_drift
        del joined, recording, ica_sources  # to make room for the outputs

        # 4 to 7. Select the components, and remove them from each run.
        chosen = {index: labels.labels[index] for index in labels.select(classes)}
        burst_settings = BurstSettings(bursts, thresholds["burst"])
        settings = RemovalSettings(
            ica, labels, chosen, mode, classes, repair, burst_settings
        )
        results = [
            replace(each, _is_fit_filtered=is_fit_filtered)
            for each in remove_from_runs(settings, insts, faults, notes)
        ]
        for result in results:
            _log(result)
    return results


def _check_options(
    mode: str, line_freq: LineFreq, decim: int | None, repair: bool, bursts: str
) -> None:
    check_choice("mode", mode, MODES)
    check_choice("bursts", bursts, BURSTS)
    check_line_freq(line_freq)
    if repair not in (False, True):
        raise ValueError(f"repair must be True or False, but is {repair!r}.")
    if decim is not None:
        check_count("decim", decim)


def _log(result: Cleaning) -> None:
    for note in result.notes:
        logger.warning(note)
    logger.info(result._summary()[0])
    for topic, doubt in result.doubts.items():
        logger.warning(f"Doubt ({topic}): {doubt}")
