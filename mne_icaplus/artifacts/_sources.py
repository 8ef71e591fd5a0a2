"""Pair an ICA with a recording, and compute the properties of its sources."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeVar

import numpy as np
from mne.preprocessing import ICA

from .._base import Array
from ..faults import FAULT_THRESHOLDS, Faults, detect_faults
from ..plugin import (
    RawOrEpochs,
    channel_matrices,
    check_inst,
    fitted_covariance,
    is_imported,
)
from ..recording import (
    HIGH_PASS_HZ,
    Frames,
    LineFreq,
    Recording,
    excerpt,
    gram_matrix,
    robust_scale,
    safe_divide,
)

Result = TypeVar("Result")
# Of a channel's power: what the rounding in a file leaves of an exact zero.
ROUNDING_FLOOR = 1e-8
_MIN_ELECTRODES = 3  # with fewer, any of them could be mistaken for the reference


def good_excerpt(recording: Recording, seconds: float) -> tuple[Array, list[slice]]:
    """Return up to so many seconds of good samples, and the segments that they form."""
    return excerpt(recording.good_segments, round(seconds * recording.sfreq))


def conditional_mean(covariance: Array, mapping: Array) -> Array:
    """Return ``C G' (G C G')⁺``, which estimates ``x`` from ``G x`` if its covariance is C."""
    inverse = np.linalg.pinv(
        mapping @ covariance @ mapping.T, ROUNDING_FLOOR, hermitian=True
    )
    return covariance @ mapping.T @ inverse


def zero_mean_weights(gram: Array, is_eeg: Array, is_good: Array) -> Array:
    """Return the ``(n_channels,)`` weights of the electrodes whose mean is always zero.

    That mean is the reference: one channel, a pair such as the mastoids, or the average
    of all or of the good electrodes. The weights are zero if there is no such mean.
    """
    if is_good.sum() < _MIN_ELECTRODES:
        return np.zeros(len(is_eeg))
    limit = ROUNDING_FLOOR * np.median(gram.diagonal()[is_good])
    for members in (is_good, is_eeg):
        if (weights := members / members.sum()) @ gram @ weights < limit:
            return weights
    pairs = (gram.diagonal()[:, None] + gram.diagonal() + 2 * gram) / 4
    pairs[~np.outer(is_good, is_good)] = np.inf
    best = np.unravel_index(pairs.argmin(), pairs.shape)
    return np.bincount(best, minlength=len(is_eeg)) / 2 * (pairs[best] < limit)


@dataclass(frozen=True, eq=False)
class MatchedICA:
    """A recording and an ICA in its units: ``sources = unmixing @ data - offset``."""

    recording: Recording
    unmixing: Array
    mixing: Array
    offset: Array
    changes: list[str] = field(default_factory=list)  # since the fit, as sentences


def fitted_picks(ica: ICA, inst: RawOrEpochs) -> list[int]:
    """Return the indices of the ICA's channels in ``inst``; raise if they do not match."""
    if not isinstance(ica, ICA):
        raise TypeError(f"ica must be an MNE ICA, but is a {type(ica).__name__}.")
    check_inst(inst)
    if ica.current_fit == "unfitted":
        raise RuntimeError("The ICA is not fitted. Call ica.fit(inst) first.")
    if missing := [name for name in ica.ch_names if name not in inst.ch_names]:
        raise ValueError(
            f"The channels do not match the fit: {len(missing)} of the ICA's are "
            f"missing ({', '.join(missing[:8])}). Give the recording that it was "
            "fitted on, or fit again."
        )
    picks = [inst.ch_names.index(name) for name in ica.ch_names]
    grades = [each.compensation_grade for each in (ica.info, inst.info)]
    if None not in grades and grades[0] != grades[1]:
        raise ValueError(
            f"The ICA was fitted at compensation grade {grades[0]}, but the data are "
            f"at {grades[1]}. Call apply_gradient_compensation({grades[0]})."
        )
    if ("csd" in ica.info.get_channel_types()) != (
        "csd" in inst.get_channel_types(picks)
    ):
        raise ValueError(
            "The channels do not match the fit: only one of the two is a current source "
            "density. Remove the artifacts before that transform, or fit again."
        )
    return picks


def as_fitted(ica: ICA, recording: Recording) -> MatchedICA:
    """Pair an ICA with the recording that it was fitted on."""
    return _in_units(recording, *channel_matrices(ica), [])


def _in_units(
    recording: Recording,
    unmixing: Array,
    mixing: Array,
    offset: Array,
    changes: list[str],
) -> MatchedICA:
    """Convert the ICA's matrices from the channels' units to those of the recording."""
    offset = offset - unmixing @ recording.offsets
    return MatchedICA(
        recording,
        unmixing * recording.units,
        mixing / recording.units[:, None],
        offset,
        changes,
    )


def match(
    ica: ICA,
    inst: RawOrEpochs,
    line_freq: LineFreq,
    faults: Faults | None = None,
    thresholds: Mapping[str, float] = FAULT_THRESHOLDS,
) -> MatchedICA:
    """Pair an ICA with any recording of its channels.

    The new data are ``G x``, where ``G`` drops the channels that have gone bad since
    the fit and changes the reference. The unmixing matrix is applied to the expected
    value of ``x``, and the mixing matrix is multiplied by ``G``. Bad segments are
    detected unless ``faults`` is given.
    """
    picks, fitted = np.array(fitted_picks(ica, inst)), fitted_covariance(ica)
    bads = set(inst.info["bads"]) - set(ica.info["bads"])
    kept = ~np.isin(ica.ch_names, [*bads, *(faults.channels if faults else ())])

    def preprocess() -> tuple[Recording, Array, Faults]:
        if kept.sum() < max(2, len(kept) / 2):
            raise ValueError(
                f"Only {kept.sum()} of the {len(kept)} fitted channels are still good, so "
                "the ICA cannot be used. Fit a new ICA on this recording."
            )
        recording, found = detect_faults(
            inst, picks[kept], line_freq, faults, keep_all=True, thresholds=thresholds
        )
        samples, segments = excerpt(recording.good_segments, 12_000)
        band = recording.filtered(
            recording.without_line_noise[:, samples], 1, 40, segments
        )
        return recording, band * recording.units[:, None], found

    recording, data, found = preprocess()
    # A channel that was as bad in the fit has a component for its noise, so it stays.
    is_new_bad = np.isin(recording.names, list(found.channels))
    is_new_bad &= _has_grown(recording, data, fitted.diagonal()[kept])
    if is_new_bad.any():
        kept[kept] = ~is_new_bad
        recording, data, _ = preprocess()
    is_flat = recording.statistics.is_flat & (
        fitted.diagonal()[kept] > ROUNDING_FLOOR * np.median(fitted.diagonal()[kept])
    )
    reference = _new_reference(recording, data, fitted[np.ix_(kept, kept)], is_flat)
    if is_imported(ica) and reference is not None and not reference.any():
        reference = None  # detecting it needs the exact covariance of the fit
    if reference is None and is_flat.any():
        kept[kept] = ~is_flat
        recording, data, _ = preprocess()
    unmixing, mixing, offset = channel_matrices(ica)
    if kept.all() and reference is None:
        return _in_units(recording, unmixing, mixing, offset, [])

    changes, mapping = [], np.eye(len(kept))[kept]
    if not kept.all():
        listed = ", ".join(np.array(ica.ch_names)[~kept])
        changes.append(
            f"{listed} went bad since the ICA was fitted, and "
            f"{'were' if np.sum(~kept) > 1 else 'was'} left out and not cleaned."
        )
    is_eeg = recording.types == "eeg"
    centring = np.eye(len(mapping))
    if reference is not None:
        changes.append(
            "The EEG has another reference than when the ICA was fitted, so the "
            "components' topographies were re-referenced to match."
        )
        centring -= np.outer(
            is_eeg, reference if reference.any() else is_eeg / is_eeg.sum()
        )
    mapping = centring @ mapping / recording.units[:, None]
    unmixing = (
        unmixing
        @ conditional_mean(fitted, mapping)
        @ (centring / recording.units[:, None])
    )
    mixing = centring @ mixing[kept]
    if reference is not None and not reference.any():
        # The reference is no fitted channel, so regress the common signal on the sources.
        sources, common = unmixing @ data, data[is_eeg].mean(axis=0)
        mixing += np.outer(
            is_eeg, safe_divide(sources @ common, np.sum(sources**2, axis=1))
        )
    return _in_units(recording, unmixing, mixing, unmixing @ recording.offsets, changes)


def _has_grown(recording: Recording, data: Array, fitted: Array) -> Array:
    """Tell which channels have grown over 3 times as much as the median one since the fit.

    A change of reference alone does not do that.
    """
    growth = safe_divide(robust_scale(data), np.sqrt(fitted))
    return growth > 3 * _median_by_type(growth, recording.types)


def _median_by_type(values: Array, types: Array) -> Array:
    """Replace each channel's value by the median over the channels of its type."""
    medians = {kind: np.median(values[types == kind]) for kind in set(types)}
    return np.array([medians[kind] for kind in types])


def _new_reference(
    recording: Recording, data: Array, fitted: Array, is_flat: Array
) -> Array | None:
    """Return the weights of the reference if it has changed since the fit, or else None.

    A reference outside the channels has zero weights. It is recognised by the signal
    common to all electrodes, whose squared Mahalanobis distance under the fitted
    covariance is then over 9.
    """
    is_eeg = recording.types == "eeg"
    is_good = is_eeg & ~is_flat
    if is_good.sum() < _MIN_ELECTRODES:
        return None
    current = gram_matrix(data)
    current, expected = (
        each / np.median(each.diagonal()[is_good]).clip(1e-300)
        for each in (current, fitted)
    )

    weights = zero_mean_weights(current, is_good, is_good)
    if weights @ expected @ weights > 1e-5 * (weights @ weights):
        return weights
    observed, expected = (x[np.ix_(is_good, is_good)] for x in (current, expected))
    inverse = np.linalg.inv(expected + 1e-5 * np.eye(len(expected)))
    probes = np.c_[
        np.ones(len(expected)), np.eye(len(expected))
    ]  # all, then each alone
    filters = inverse @ probes
    distances = np.sum(filters * (observed @ filters), 0) / np.sum(filters * probes, 0)
    # If the old reference is gone, all distances are large, so compare with the median.
    axes = np.linalg.cholesky(inverse)
    median = np.median(np.linalg.eigvalsh(axes.T @ observed @ axes))
    if distances[0] > 9 * max(median, 1) and distances[0] > 0.9 * distances.max():
        return zero_mean_weights(current, is_eeg, is_eeg)
    return None


class ICASources:
    """A preprocessed recording with its ICA, which is the input of every detector.

    Everything is computed on first use, and in the recording's units.

    Parameters
    ----------
    matched : MatchedICA
        The recording, with ``unmixing`` of shape ``(n_components, n_channels)`` and
        ``mixing`` of shape ``(n_channels, n_components)``.
    high_pass : bool
        Whether the ICA was fitted after a high-pass, which the kurtosis then gets too.
    """

    def __init__(self, matched: MatchedICA, *, high_pass: bool = False) -> None:
        self.recording, self.changes = matched.recording, matched.changes
        self.unmixing = matched.unmixing
        self.mixing = matched.mixing
        self.offset = matched.offset
        self.n_components = len(self.unmixing)
        self.info, self.picks = self.recording.samples.inst.info, self.recording.picks
        self.sfreq = self.recording.sfreq
        self.good = self.recording.good
        self.types = self.recording.types
        self._high_pass = high_pass
        self._cache: dict[Any, Any] = {}

    def once(self, compute: Callable[[ICASources], Result]) -> Result:
        """Return ``compute(self)``, cached: the labels, removal and checks all need it."""
        if compute not in self._cache:
            self._cache[compute] = compute(self)
        return self._cache[compute]

    def unmix(self, channels: Array) -> Array:
        """Return the sources of ``(n_channels, n_samples)`` data."""
        return self.unmixing.astype(np.float32) @ channels

    @cached_property
    def channels(self) -> Array:
        """The working copy from 1 to 40 Hz without line noise, ``(n_channels, n_samples)``."""
        return self.recording.filtered(self.recording.without_line_noise, 1, 40)

    def sources_at(self, samples: Array) -> Array:
        """Return the sources from 1 to 40 Hz at some samples, ``(n_components, n)``."""
        return self.unmix(np.take(self.channels, samples, axis=1))

    @cached_property
    def powers(self) -> Array:
        """Each component's mean square from 1 to 40 Hz."""
        covariance = gram_matrix(self.channels) / self.good.sum()
        return np.sum(self.unmixing @ covariance * self.unmixing, axis=1).clip(0)

    @cached_property
    def kurtosis(self) -> Array:
        """Each source's excess kurtosis, from up to 150,000 good samples at the full rate."""
        recording = self.recording
        good = recording.full_timeline.good
        kept = np.flatnonzero(good)[:: -(-good.sum() // 150_000) | 1]
        drift = None
        if self._high_pass and recording.has_drift:
            drift = self.unmix(recording.data)
            drift -= recording.filtered(drift, HIGH_PASS_HZ, None)
        sums = np.zeros((4, self.n_components))
        for block in recording.samples.blocks():
            here = kept[slice(*np.searchsorted(kept, [block.start, block.stop]))]
            values = self.unmixing @ recording.read_full(block, here - block.start)
            if drift is not None:  # it is slow, so the nearest sample will do
                values -= drift[:, recording.nearest(here)]
            squares = values * values
            sums += [
                values.sum(1),
                squares.sum(1),
                np.einsum("ij,ij->i", squares, values),
                np.einsum("ij,ij->i", squares, squares),
            ]
        mean, second, third, fourth = sums / len(kept)
        variance = second - mean**2
        central = fourth - 4 * mean * third + 6 * mean**2 * second - 3 * mean**4
        return np.where(variance > 0, safe_divide(central, variance**2) - 3, 0)

    @property
    def frames(self) -> Frames:
        """The windows and frequencies of the spectra, at the full rate."""
        return self.recording.full_frames

    @cached_property
    def spectra(self) -> Array:
        """The power spectra of the sources, ``(n_components, n_freqs)``."""
        return self.frames.power_of(
            lambda span: self.unmixing @ self.recording.read_full(span)
        )

    def power_between(self, low: float, high: float) -> Array:
        """Return each source's power in a band."""
        return self.spectra[:, self.frames.between(low, high)].sum(axis=1)

    def average_referenced(self, patterns: Array) -> Array:
        """Apply an average reference to ``(n_channels, n)``, given 8 or more electrodes."""
        is_eeg = self.types == "eeg"
        if is_eeg.sum() < 8:
            return patterns
        return patterns - is_eeg[:, None] * patterns[is_eeg].mean(axis=0)

    @cached_property
    def background(self) -> Array:
        """For each channel, the robust 1-40 Hz amplitude of the median channel of its type."""
        amplitudes = robust_scale(self.sources_at(self._subsample))
        each = np.linalg.norm(self.average_referenced(self.mixing) * amplitudes, axis=1)
        return _median_by_type(each, self.types)

    @cached_property
    def scales(self) -> Array:
        """The ``(n_channels,)`` factors that express each channel in units of the background.

        A channel is scaled down further if its amplitude is over 4 times the
        background, which frequent blinks do not reach. Chance correlations with a noisy
        channel would otherwise dominate every topography.
        """
        own = robust_scale(self.average_referenced(self.channels[:, self._subsample]))
        return safe_divide(1, np.maximum(self.background, own / 4)).astype(np.float32)

    @property
    def _subsample(self) -> Array:
        """A few thousand good samples, evenly spaced over the recording."""
        good = np.flatnonzero(self.good)
        return good[:: max(1, len(good) // 3000) | 1]

    @cached_property
    def scaled_mixing(self) -> Array:
        """The mixing matrix in units of the background."""
        return safe_divide(self.mixing, self.background[:, None])

    @cached_property
    def focality(self) -> Array:
        """The share of each topography's power that lies on its strongest channel."""
        return safe_divide(
            np.max(self.scaled_mixing**2, axis=0), np.sum(self.scaled_mixing**2, axis=0)
        )

    def strongest_channel(self, index: int) -> str:
        """Name the channel on which a component is strongest, under a median reference."""
        pattern, is_eeg = self.scaled_mixing[:, index], self.types == "eeg"
        reference = np.median(pattern[is_eeg]) if is_eeg.any() else 0
        return self.recording.names[abs(pattern - is_eeg * reference).argmax()]
