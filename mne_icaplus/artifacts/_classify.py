"""Label the components of any fitted ICA."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from mne.preprocessing import ICA

from .._base import check_range, threaded
from ..plugin import Recording
from ..recording import LineFreq
from ._description import describe, strongest_channel
from ._evidence import Evidence
from ._labels import CLOSE_CALL, ComponentLabels, FeatureTable
from ._matching import match
from ._model import Thresholds, Verdict
from ._table import DEFAULT_CLASSES, OTHER, TABLE, THRESHOLDS

# Eyes, heart and mains can look focal or fast, but not the reverse.
_PRECEDENCE = (
    *DEFAULT_CLASSES,
    *(name for name in TABLE if name not in DEFAULT_CLASSES),
)


def classify_components(
    ica: ICA,
    inst: Recording,
    *,
    line_freq: LineFreq = "auto",
    thresholds: Mapping[str, float] | None = None,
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
    limits = check_thresholds(thresholds)
    with threaded():
        return classify(ica, Evidence(match(ica, inst, line_freq)), limits)


def check_thresholds(thresholds: Mapping[str, float] | None) -> Thresholds:
    """Return the default thresholds with the user's in their place."""
    for name, limit in (thresholds or {}).items():
        if name not in THRESHOLDS:
            raise ValueError(
                f"Unknown threshold {name!r}. The valid ones are {', '.join(THRESHOLDS)}."
            )
        check_range(name, limit, ends="(]")
    return {**THRESHOLDS, **(thresholds or {})}


def classify(ica: ICA, evidence: Evidence, limits: Thresholds) -> ComponentLabels:
    """Give each component the main one of the classes that reach one half."""
    verdicts = {name: row.assess(evidence, limits) for name, row in TABLE.items()}
    scores = {
        name: np.asarray(each.probabilities, float) for name, each in verdicts.items()
    }
    features = FeatureTable(kurtosis=evidence.kurtosis)
    for verdict in verdicts.values():  # what could not be measured is reported as 0
        features |= {
            name: np.nan_to_num(np.asarray(values, float))
            for name, values in verdict.features.items()
        }

    labels, reasons = [], []
    for index in range(evidence.n_components):
        passed = [name for name in _PRECEDENCE if scores[name][index] >= 0.5]
        if "ecg" in passed and index in verdicts["eog"].indirect:
            passed.sort(key="ecg".__ne__)
        if "line_noise" in passed and features["line_ratio"][index] > 0.5:
            passed.sort(key="line_noise".__ne__)
        labels.append(passed[0] if passed else OTHER)
        reasons.append(_reason(evidence, verdicts, passed, index))
    for name in (*TABLE, OTHER):
        ica.labels_[name] = [i for i, label in enumerate(labels) if label == name]
    found = evidence.view.mains.found
    return ComponentLabels(
        labels, scores, features, reasons, found[0] if found else None, found[1:]
    )


def _reason(
    evidence: Evidence, verdicts: Mapping[str, Verdict], passed: list[str], index: int
) -> str:
    def title(name: str) -> str:
        return verdicts[name].titles.get(index, TABLE[name].TITLE)

    def place(name: str) -> str:
        return f", {strongest_channel(evidence, index)}" * (name == "ch_noise")

    if passed:
        also = "".join(
            f"; also {title(n).lower()}" for n in passed[1:] if n in DEFAULT_CLASSES
        )
        return (
            f"{title(passed[0])}{place(passed[0])}: "
            f"{', '.join(verdicts[passed[0]].deciding(index, True))}{also}."
        )
    nearest = max(verdicts, key=lambda name: verdicts[name].probabilities[index])
    if verdicts[nearest].probabilities[index] < CLOSE_CALL:
        return f"{describe(evidence, index)}."
    return (
        f"Nearly {title(nearest).lower()}{place(nearest)}, but "
        f"{' and '.join(verdicts[nearest].deciding(index, False)[:2])}."
    )
