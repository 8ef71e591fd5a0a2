"""Label the components of any fitted ICA, and give a reason for each label."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
from mne.preprocessing import ICA
from scipy import ndimage

from .._base import check_choice, check_range, threaded
from ..faults import FAULT_THRESHOLDS
from ..plugin import RawOrEpochs
from ..recording import LineFreq, directions_of
from ._detection import CLOSE_CALL, CUTOFFS, Detection, Thresholds
from ._labels import ComponentLabels
from ._sources import ICASources, match
from ._table import DEFAULT_CLASSES, OTHER, TABLE, THRESHOLDS


def classify_components(
    ica: ICA,
    inst: RawOrEpochs,
    *,
    line_freq: LineFreq = "auto",
    thresholds: Mapping[str, float] | None = None,
    close_calls: str = "decide",
) -> ComponentLabels:
    """Find the components that are eyes, heart, line noise, muscle or channel noise.

    No reference channel, montage or filter is needed. Positions, 10-20 names, and
    EOG and ECG channels are used when they are there. Glitches and bad segments are
    ignored, unless the annotations mark the blinks or the beats themselves.

    Parameters
    ----------
    ica : mne.preprocessing.ICA
        Fitted with any method. Its ``labels_`` are written, and its ``exclude`` is
        left alone.
    inst : mne.io.Raw | mne.Epochs
        Data with the channels of the fit.
    line_freq : float | list of float | "auto" | None
        The frequency of the line noise, or several. ``"auto"`` tries
        ``info["line_freq"]``, 50 and 60 Hz. None does not look for line noise.
    thresholds : dict | None
        Values to use in place of those in ``mne_icaplus.THRESHOLDS``.
    close_calls : "decide" | "keep" | "remove"
        What becomes of a component whose score lies from 0.2 to 0.8. It is labelled
        as an artifact from 0.5 with ``"decide"``, never with ``"keep"``, and always
        with ``"remove"``.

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
    thresholds, cutoff = check_thresholds(thresholds), check_close_calls(close_calls)
    with threaded():
        ica_sources = ICASources(match(ica, inst, line_freq, thresholds=thresholds))
        return classify(ica, ica_sources, thresholds, cutoff)


def check_thresholds(thresholds: Mapping[str, float] | None) -> Thresholds:
    """Return all thresholds, with the user's values in place of the defaults."""
    defaults = {**THRESHOLDS, **FAULT_THRESHOLDS}
    for name, limit in (thresholds or {}).items():
        if name not in defaults:
            raise ValueError(
                f"Unknown threshold {name!r}. The valid ones are {', '.join(defaults)}."
            )
        check_range(name, limit, ends="(]")
    return {**defaults, **(thresholds or {})}


def check_close_calls(close_calls: str) -> float:
    """Return the score from which a component is labelled as an artifact."""
    check_choice("close_calls", close_calls, tuple(CUTOFFS))
    return CUTOFFS[close_calls]


def classify(
    ica: ICA, ica_sources: ICASources, thresholds: Thresholds, cutoff: float = 0.5
) -> ComponentLabels:
    """Run every detector, and label the components that contain its detections."""
    n_components = ica_sources.n_components
    features = {"kurtosis": ica_sources.kurtosis}
    scores, likeliest = {}, {}
    for name, row in TABLE.items():
        found = ica_sources.once(row.detect)
        by_detection = [each.component_scores(thresholds) for each in found.detections]
        scores[name] = np.max([np.zeros(n_components), *by_detection], axis=0)
        likeliest[name] = (
            [found.detections[i] for i in np.argmax(by_detection, 0)]
            if by_detection
            else []
        )
        # What could not be measured is reported as 0.
        features |= {
            key: np.nan_to_num(np.asarray(values, float))
            for key, values in found.features.items()
        }

    labels, reasons = [], []
    for index in range(n_components):
        detections = {name: each[index] for name, each in likeliest.items() if each}
        # Eyes, heart and line noise can look focal or fast, but not the reverse.
        passed = sorted(
            (name for name in detections if scores[name][index] >= cutoff),
            key=lambda name: (
                name not in DEFAULT_CLASSES,
                -detections[name].component_shares.shares[index],
            ),
        )
        labels.append(passed[0] if passed else OTHER)
        nearest = max(detections, key=lambda name: scores[name][index])
        if passed:
            also = [detections[name] for name in passed[1:] if name in DEFAULT_CLASSES]
            reasons.append(_artifact_reason(detections[passed[0]], also))
        elif (score := scores[nearest][index]) >= CLOSE_CALL:
            reasons.append(_close_call_reason(detections[nearest], index, score))
        else:
            reasons.append(f"{_describe(ica_sources, index)}.")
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


def _artifact_reason(main: Detection, others: list[Detection]) -> str:
    also = "".join(f" It also contains {each.name}." for each in others)
    return f"{main.title}: {main.reason(True)}.{also}"


def _close_call_reason(detection: Detection, index: int, score: float) -> str:
    """Say why a component with a score of 0.2 or more is kept."""
    at_defaults = detection.component_scores({})[index]
    spread = detection.component_shares
    if score < at_defaults:
        why = f"the thresholds option lowered its score from {at_defaults:.2f}"
    elif index != spread.main and score < detection.score:
        why = (
            f"the artifact is only {spread.shares[index]:.0%} of its power, "
            f"and shows better in component {spread.main}"
        )
    else:
        why = detection.reason(False)
    if score >= 0.5:
        return (
            f"Probably {detection.name} ({score:.2f}), but kept as a close call: {why}."
        )
    return f"Probably not {detection.name} ({score:.2f}): {why}."


def _describe(ica_sources: ICASources, index: int) -> str:
    """Describe a component that is not an artifact, as in "Alpha at 10 Hz, posterior"."""
    words = [_describe_spectrum(ica_sources, index)]
    if ica_sources.kurtosis[index] > 10:
        words.append(f"in brief events (kurtosis {ica_sources.kurtosis[index]:.0f})")
    return ", ".join([*words, _describe_topography(ica_sources, index)])


def _describe_spectrum(ica_sources: ICASources, index: int) -> str:
    """Name the spectral peak that most exceeds a 1/f fit, if it has twice that power."""
    band = ica_sources.frames.between(1, 40)
    freqs = ica_sources.frames.frequencies[band]
    power = ica_sources.spectra[index, band]
    if len(freqs) < 4 or not power.all():
        return f"No artifact recognised (kurtosis {ica_sources.kurtosis[index]:.1f})"
    width = round(1 / ica_sources.frames.resolution) | 1
    levels = np.log(ndimage.uniform_filter1d(power, width).clip(power.min()))
    excess = levels - np.polyval(np.polyfit(np.log(freqs), levels, 1), np.log(freqs))
    # Ignore peaks that are 10 dB under the maximum, such as those in a filter's stop
    # band.
    is_peak = power == ndimage.maximum_filter1d(power, 2 * width + 1)
    is_peak &= levels > levels.max() - np.log(10)
    excess = ndimage.maximum_filter1d(excess, width) * is_peak
    if excess.max() < np.log(2.0):
        median_freq = freqs[np.searchsorted(np.cumsum(power), power.sum() / 2)]
        return f"Broadband activity around {median_freq:.0f} Hz"
    peak = freqs[excess.argmax()]
    upper_edges = {"delta": 4, "theta": 7.5, "alpha": 13.5, "beta": 30, "gamma": np.inf}
    name = next(name for name, top in upper_edges.items() if peak < top)
    return f"{name.capitalize()} at {peak:.{1 if name == 'delta' else 0}f} Hz"


def _describe_topography(ica_sources: ICASources, index: int) -> str:
    """Name the region in which the plotted topography is strongest."""
    recording, power = ica_sources.recording, ica_sources.mixing[:, index] ** 2
    is_placed = np.isfinite(recording.geometry.positions).all(axis=1)
    drawn = (is_placed & (recording.types == kind) for kind in ("eeg", "mag", "grad"))
    power = power * next((each for each in drawn if each.any()), 1)
    name = recording.names[power.argmax()]
    if power.max() > 0.5 * power.sum():
        return f"mostly at {name}"
    x, y, z = directions_of(recording.geometry.positions[power.argmax()])
    if not np.isfinite(x):
        return f"strongest at {name}"
    if abs(y) > 0.45:
        region = "frontal" if y > 0 else "posterior"
    else:
        region = "central" if z > 0.5 else "temporal"
    return region if abs(x) < 0.45 else f"{'left' if x < 0 else 'right'} {region}"
