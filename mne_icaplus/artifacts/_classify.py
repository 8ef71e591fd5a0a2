"""Label the components of any fitted ICA."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from mne.preprocessing import ICA

from .._base import check_choice, check_range, threaded
from ..faults import FAULT_THRESHOLDS
from ..plugin import RawOrEpochs
from ..recording import LineFreq
from ._description import describe
from ._detection import CLOSE_CALL, CUTOFFS, Detection
from ._evidence import ICASources
from ._labels import ComponentLabels
from ._matching import match
from ._model import Thresholds
from ._table import DEFAULT_CLASSES, OTHER, TABLE, THRESHOLDS


def classify_components(
    ica: ICA,
    inst: RawOrEpochs,
    *,
    line_freq: LineFreq = "auto",
    thresholds: Mapping[str, float] | None = None,
    close_calls: str = "decide",
) -> ComponentLabels:
    """Find the components that are eyes, heart, mains, muscle or a noisy channel.

    No reference channel, montage or filter is needed. Positions, 10-20 names, and
    EOG and ECG channels are used when they are there. Glitches and bad annotations
    do not count, unless those mark the blinks or the beats themselves.

    Parameters
    ----------
    ica : mne.preprocessing.ICA
        Fitted with any method. Its ``labels_`` are written, and its ``exclude`` is
        left alone.
    inst : mne.io.Raw | mne.Epochs
        Data with the channels of the fit.
    line_freq : float | list of float | "auto" | None
        The mains frequency, or several. ``"auto"`` looks for ``info["line_freq"]``,
        50 and 60 Hz. None looks for no mains.
    thresholds : dict | None
        Values to use in place of those in ``mne_icaplus.THRESHOLDS``.
    close_calls : "decide" | "keep" | "remove"
        What becomes of a component whose score lies from 0.2 to 0.8. ``"decide"`` flags
        it from 0.5, ``"keep"`` flags none of them, and ``"remove"`` flags them all.

    Returns
    -------
    labels : ComponentLabels
        A label, probabilities, features and a reason for each component.

    Examples
    --------
    >>> from mne_icaplus import datasets
    >>> raw = datasets.simulate_eeg().raw
    >>> ica = ICA(method="picard_h2").fit(raw, verbose=False)
    >>> labels = classify_components(ica, raw)
    >>> sorted({labels.labels[index] for index in labels.artifacts})
    ['ecg', 'eog', 'line_noise']
    """
    limits, cutoff = check_thresholds(thresholds), check_close_calls(close_calls)
    with threaded():
        return classify(
            ica,
            ICASources(match(ica, inst, line_freq, thresholds=limits)),
            limits,
            cutoff,
        )


def check_thresholds(thresholds: Mapping[str, float] | None) -> Thresholds:
    """Return the default thresholds with the user's in their place."""
    defaults = {**THRESHOLDS, **FAULT_THRESHOLDS}
    for name, limit in (thresholds or {}).items():
        if name not in defaults:
            raise ValueError(
                f"Unknown threshold {name!r}. The valid ones are {', '.join(defaults)}."
            )
        check_range(name, limit, ends="(]")
    return {**defaults, **(thresholds or {})}


def check_close_calls(close_calls: str) -> float:
    """Return the score from which that choice flags a component."""
    check_choice("close_calls", close_calls, tuple(CUTOFFS))
    return CUTOFFS[close_calls]


def classify(
    ica: ICA, ica_sources: ICASources, limits: Thresholds, cutoff: float = 0.5
) -> ComponentLabels:
    """Report each class's detections on the components that carry them."""
    count, features = ica_sources.n_components, {"kurtosis": ica_sources.kurtosis}
    scores, likeliest = {}, {}
    for name, row in TABLE.items():
        found = ica_sources.once(row.detect)
        every = [each.component_scores(limits) for each in found.detections]
        scores[name] = np.max([np.zeros(count), *every], axis=0)
        likeliest[name] = (
            [found.detections[i] for i in np.argmax(every, 0)] if every else []
        )
        # What could not be measured is reported as 0.
        features |= {
            key: np.nan_to_num(np.asarray(values, float))
            for key, values in found.features.items()
        }

    labels, reasons = [], []
    for index in range(count):
        own = {name: each[index] for name, each in likeliest.items() if each}
        # Eyes, heart and line noise can look focal or fast, but not the reverse.
        passed = sorted(
            (name for name in own if scores[name][index] >= cutoff),
            key=lambda name: (
                name not in DEFAULT_CLASSES,
                -own[name].carriers.shares[index],
            ),
        )
        labels.append(passed[0] if passed else OTHER)
        nearest = max(own, key=lambda name: scores[name][index])
        if passed:
            also = [own[name] for name in passed[1:] if name in DEFAULT_CLASSES]
            reasons.append(_why_flagged(own[passed[0]], also))
        elif (score := scores[nearest][index]) >= CLOSE_CALL:
            reasons.append(_why_kept(own[nearest], index, score))
        else:
            reasons.append(f"{describe(ica_sources, index)}.")
    for name in (*TABLE, OTHER):
        ica.labels_[name] = [i for i, label in enumerate(labels) if label == name]
    lines = ica_sources.recording.line_noise.found
    return ComponentLabels(
        labels,
        scores,
        features,
        reasons,
        lines[0] if lines else None,
        lines[1:],
        cutoff,
    )


def _why_flagged(main: Detection, others: list[Detection]) -> str:
    also = "".join(f"; also {each.name}" for each in others)
    return f"{main.title}: {main.reason(True)}{also}."


def _why_kept(detection: Detection, index: int, score: float) -> str:
    why = detection.reason(False)
    if index != detection.carriers.main and score < detection.score:
        why = f"{detection.carriers.shares[index]:.0%} of its power belongs to that"
    if score >= 0.5:
        return (
            f"Probably {detection.name} ({score:.2f}), and kept as a close call: {why}."
        )
    return f"Probably not {detection.name} ({score:.2f}): {why}."
