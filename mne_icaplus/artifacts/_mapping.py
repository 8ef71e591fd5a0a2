"""Extend a removal to the channels that were left out of its fit, and to other data."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import mne
import numpy as np

from .._base import Array
from ..plugin import RawOrEpochs, Samples
from ..recording import (
    AVERAGE_PROJECTOR,
    HIGH_PASS_HZ,
    MAX_AMPLITUDE_RATIO,
    Recording,
    gram_matrix,
    robust_scale,
    safe_divide,
)
from ._detection import Detection
from ._sources import (
    ROUNDING_FLOOR,
    ICASources,
    conditional_mean,
    good_excerpt,
    zero_mean_weights,
)


@dataclass(frozen=True, eq=False)
class ExcludedChannels:
    """Bad channels that were left out of the fit, but still record the artifacts.

    When ``artifact`` is subtracted from the fitted channels, ``weights @ artifact`` is
    subtracted from these. They are never used to estimate it, so their noise does not
    spread.
    """

    names: tuple[str, ...]
    weights: Array  # (n_names, n_fitted), from the recording's units to their own

    @classmethod
    def of(
        cls,
        recording: Recording,
        names: Collection[str],
        ocular: Sequence[Detection] = (),
    ) -> ExcludedChannels:
        """Regress the named channels on the fitted ones, and keep those that are predictable.

        The regression is constrained to be exact for the topographies of the ``ocular``
        detections. It would otherwise underestimate a blink on a frontal channel.
        """
        inst = recording.samples.inst
        wanted_names = set(names) - {*recording.names, *inst.info["bads"]}
        picks = [i for i, name in enumerate(inst.ch_names) if name in wanted_names]
        times, segments = good_excerpt(recording, seconds=200)
        # With under 20 samples for each weight, chance would explain the channels.
        if not picks or len(times) < 20 * len(recording.picks):
            return cls((), np.empty((0, len(recording.picks))))
        excluded = np.zeros((len(picks), len(recording.good)))
        samples = Samples(inst, picks)
        recording.resampler.down(
            lambda at: np.nan_to_num(samples.read(at)), excluded, (), 1
        )
        excluded, fitted = (
            recording.filtered(
                each[:, times].astype(float), HIGH_PASS_HZ, None, segments
            )
            for each in (excluded, recording.data)
        )
        gram = fitted @ fitted.T
        gram += 1e-6 * gram.diagonal().mean() * np.eye(len(gram))
        weights = np.linalg.solve(gram, fitted @ excluded.T).T
        explained = safe_divide(
            np.sum((weights @ fitted) ** 2, axis=1), np.sum(excluded**2, axis=1)
        )
        # Discount chance, counting 4 neighbouring samples as one.
        explained -= 4 * len(fitted) / len(times)
        if ocular:
            filters = np.array([each.spatial_filter for each in ocular])
            sources = recording.filtered(filters @ fitted, None, 10, segments)
            # Keep only the events, since each time course also contains brain signal.
            sources *= abs(sources) > 2 * robust_scale(sources)[:, None]
            patterns, true_patterns = fitted @ sources.T, excluded @ sources.T
            unmixing = np.linalg.solve(gram, patterns).T
            weights += (
                (true_patterns - weights @ patterns)
                @ np.linalg.pinv(unmixing @ patterns, 1e-6)
                @ unmixing
            )
        types = inst.get_channel_types(picks)
        medians = [
            np.median((fitted.std(axis=1) * recording.units)[recording.types == k])
            if k in recording.types
            else 0
            for k in types
        ]
        amplitudes = safe_divide(excluded.std(axis=1), np.array(medians))
        # Cleaning is pointless if the fitted channels explain under 2% of the power.
        is_cleaned = (
            (explained > 0.02)
            & (amplitudes > 1 / MAX_AMPLITUDE_RATIO)
            & (amplitudes < MAX_AMPLITUDE_RATIO)
        )
        weights *= is_cleaned[:, None]
        # The channels of a reference sum to zero, and so must their artifacts.
        for members in (each.members for each in recording.statistics.references):
            is_member = np.isin(picks, members)
            if is_member.any() and np.isin(members, [*recording.picks, *picks]).all():
                total = (
                    recording.units * np.isin(recording.picks, members)
                    + is_member @ weights
                )
                weights[is_member] -= total / is_member.sum()
                is_cleaned |= is_member
        rows = np.flatnonzero(is_cleaned)
        return cls(tuple(inst.ch_names[picks[row]] for row in rows), weights[rows])

    def among(self, names: list[str], bads: list[str]) -> tuple[list[int], Array]:
        """Return their indices in ``names`` and their weights, leaving out the ``bads``."""
        rows = [
            i for i, name in enumerate(self.names) if name in names and name not in bads
        ]
        return [names.index(self.names[row]) for row in rows], self.weights[rows]


@dataclass(frozen=True, eq=False)
class FitInfo:
    """The channels, reference, sampling rate and filters that a removal was fitted on."""

    ch_names: tuple[str, ...]  # all of the recording's channels
    picks: Array
    types: tuple[str, ...]  # of the picks, as are the next three
    units: Array
    offsets: Array
    covariance: Array  # of 1-40 Hz plus the line noise, in those units
    reference: Array  # each channel's weight in the EEG reference; 0 if unknown
    projectors: tuple[str, ...]
    compensation: int
    band: Array  # the high-pass and low-pass edges, in Hz
    working_rate: float
    excluded_channels: ExcludedChannels

    @classmethod
    def of(
        cls, ica_sources: ICASources, excluded_channels: ExcludedChannels
    ) -> FitInfo:
        """Describe the recording that a removal is being fitted on."""
        recording, info = ica_sources.recording, ica_sources.info
        segments = recording.full_timeline.good_segments()
        covariance = gram_matrix(ica_sources.channels)
        if recording.without_line_noise is not recording.data:
            covariance += gram_matrix(
                recording.data - recording.without_line_noise, recording.good
            )
        return cls(
            tuple(info.ch_names),
            recording.picks,
            tuple(recording.types.tolist()),
            recording.units,
            recording.offsets,
            covariance / recording.good.sum(),
            reference_of(info, first_differences(recording.samples.inst, segments)),
            _projectors(info["projs"]),
            info.compensation_grade or 0,
            np.array([info["highpass"] or 0, info["lowpass"] or np.inf]),
            recording.sfreq,
            excluded_channels,
        )

    @property
    def names(self) -> list[str]:
        """The channels that were fitted."""
        return [self.ch_names[index] for index in self.picks]

    def map_channels(
        self, info: mne.Info, sample: Array, bads: Collection[str] = ()
    ) -> ChannelMapping:
        """Map the fitted channels to those of other data, leaving out all bad channels.

        ``sample`` is ``(n_channels, n)`` from those data, and reveals their reference.
        """
        self._require_compatible(info)
        indices = {name: index for index, name in enumerate(info.ch_names)}
        rows = np.array([indices.get(name, -1) for name in self.names])
        kept = (rows >= 0) & ~np.isin(self.names, [*info["bads"], *bads])
        new = reference_of(info, sample)
        fitted_reference = dict(zip(self.ch_names, self.reference, strict=True))
        old = np.array([fitted_reference.get(name, 0.0) for name in info.ch_names])
        is_flat = kept & (new[rows] == 1) & (old[rows] != 1)
        options = [self._mapping(info, kept, rows, new, old)]
        if is_flat.any():  # a flat channel is either the new reference or broken
            options.append(self._mapping(info, kept & ~is_flat, rows, old, old))
        return min(options, key=lambda each: each.distance(self, sample))

    def _require_compatible(self, info: mne.Info) -> None:
        types = dict(zip(info.ch_names, info.get_channel_types(), strict=True))
        pairs = zip(self.names, self.types, strict=True)
        if any(types.get(name) == "csd" != kind for name, kind in pairs):
            raise ValueError(
                "The data are a current source density, and the cleaning was fitted on "
                "potentials. Apply it before that transform."
            )
        has_meg = {"mag", "grad"} & set(self.types)
        if has_meg and (grade := info.compensation_grade or 0) != self.compensation:
            raise ValueError(
                f"The cleaning was fitted at compensation grade {self.compensation}, but the "
                f"data are at {grade}. Call apply_gradient_compensation({self.compensation})."
            )
        self.require_projectors(info["projs"])

    def require_projectors(self, projectors: Sequence[mne.Projection]) -> None:
        """Refuse data to which other projectors have been applied."""
        if other := sorted(set(_projectors(projectors)) ^ set(self.projectors)):
            raise ValueError(
                f"The projectors {', '.join(other)} are applied to only one of these data "
                "and those that the cleaning was fitted on. Apply the same to both."
            )

    def _mapping(
        self, info: mne.Info, kept: Array, rows: Array, new: Array, old: Array
    ) -> ChannelMapping:
        """Build the mapping, given the weights of the ``new`` and the ``old`` reference."""
        changes, missing = [], np.array(self.names)[~kept]
        if kept.sum() < max(2, len(kept) / 2):
            raise ValueError(
                f"The channels do not match: {len(missing)} of the {len(kept)} that the "
                f"cleaning was fitted on are missing or bad ({_listed(missing)}). Give data "
                "with the same channel names, or clean them separately."
            )
        if len(missing):
            changes.append(
                f"The channels do not match: {_listed(missing)} (missing, flat or bad) could "
                "not be cleaned. The artifacts were estimated from the other channels."
            )
        to_new, is_eeg = np.eye(len(kept)), np.array(self.types) == "eeg"
        excluded, excluded_weights = self.excluded_channels.among(
            info.ch_names, info["bads"]
        )
        reference = (
            new if is_eeg.any() and abs(new - old).sum() > ROUNDING_FLOOR else None
        )
        if reference is not None and (new.any() or kept.all()):
            weights = new[rows] * kept
            if weights.sum() < 0.8:  # the artifact on its other channels is unknown
                raise ValueError(
                    "The EEG has another reference than the data that the cleaning was "
                    "fitted on, and that reference is not among the fitted channels. Set the "
                    "same reference on both."
                )
            to_new -= np.outer(is_eeg, weights / weights.sum())
            is_electrode = np.isin(excluded, mne.pick_types(info, eeg=True))
            excluded_weights = excluded_weights - np.outer(
                is_electrode, weights / weights.sum() * self.units
            )
            changes.append(
                "The EEG has another reference than the data that the cleaning was fitted on, "
                "so the artifacts were re-referenced to match."
            )
        from_fitted = (to_new * self.units)[kept]
        regression = excluded, excluded_weights
        if not changes:
            to_fitted = np.diag(1 / self.units)
            return ChannelMapping(
                rows, to_fitted, from_fitted, regression, self.offsets, []
            )
        scaled = from_fitted / self.units[kept, None]
        to_fitted = conditional_mean(self.covariance, scaled) / self.units[kept]
        offsets = (to_new @ self.offsets)[kept]
        return ChannelMapping(
            rows[kept], to_fitted, from_fitted, regression, offsets, changes, reference
        )


@dataclass(frozen=True, eq=False)
class ChannelMapping:
    """The matrices from the channels of other data to the fitted channels, and back."""

    picks: Array
    to_fitted: Array  # (n_fitted, n_picks)
    from_fitted: Array  # (n_picks, n_fitted)
    excluded: tuple[list[int], Array]  # the excluded channels' picks and weights
    offsets: Array
    changes: list[str]
    # The weights of all channels in the reference if it has changed; zeros if unknown.
    reference: Array | None = None

    def distance(self, fit_info: FitInfo, sample: Array) -> float:
        """Return the squared Mahalanobis distance of mapped samples from the fitted data."""
        mapped, covariance = self.to_fitted @ sample[self.picks], fit_info.covariance
        floor = 1e-4 * np.trace(covariance) / len(covariance) * np.eye(len(covariance))
        return float(np.sum(mapped * np.linalg.solve(covariance + floor, mapped)))


def first_differences(inst: RawOrEpochs, segments: list[slice]) -> Array:
    """Return ``(n_channels, n)`` differences between samples of the longest segment."""
    longest = max(segments, key=lambda each: each.stop - each.start)
    span = slice(longest.start, min(longest.stop, longest.start + 2000))
    data = Samples(inst, range(len(inst.ch_names))).read(span)
    return np.diff(np.nan_to_num(data, posinf=0, neginf=0))


def reference_of(info: mne.Info, sample: Array) -> Array:
    """Return the weights of all channels in the EEG's reference, or zeros if unknown."""
    is_eeg = np.array(info.get_channel_types()) == "eeg"
    gram = (sample * is_eeg[:, None]) @ sample.T
    return zero_mean_weights(
        gram, is_eeg, is_eeg & ~np.isin(info.ch_names, info["bads"])
    )


def _projectors(projectors: Sequence[mne.Projection]) -> tuple[str, ...]:
    """Name the applied projectors, other than the average reference."""
    return tuple(
        p["desc"] for p in projectors if p["active"] and p["kind"] != AVERAGE_PROJECTOR
    )


def _listed(names: Sequence[str] | Array) -> str:
    return ", ".join(names[:8]) + (
        f" and {len(names) - 8} more" if len(names) > 8 else ""
    )
