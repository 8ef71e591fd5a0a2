"""Match an ICA, or a fitted removal, to data other than those that it was fitted on.

The new data are ``x = G x_fitted``, where ``G`` drops channels and changes the reference.
What was fitted is then read as its expected value, ``C G' (G C G')⁺ x``.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field

import mne
import numpy as np
from mne.preprocessing import ICA

from .._base import Array
from ..faults import FAULT_THRESHOLDS, Faults, detect_faults
from ..plugin import (
    RawOrEpochs,
    Samples,
    channel_matrices,
    check_inst,
    fitted_covariance,
    is_imported,
)
from ..recording import (
    AVERAGE_PROJECTOR,
    LineFreq,
    Recording,
    excerpt,
    gram_matrix,
    robust_scale,
    safe_divide,
)
from ._bystanders import ExcludedChannels

_GROWN = 3  # times its amplitude in the fit: a new reference does less to a bad channel
_SHIFTED = 9  # times the power that the fit expects in what all channels share
_ZERO = 1e-8  # of a channel's power: what a file's rounding leaves of an exact zero
_FEWEST_ELECTRODES = 3  # with fewer, any of them could pass for the reference
_MOST_SAMPLES = 12_000  # enough for a covariance
_MOST_UNFITTED = 0.2  # of a reference's weight: channels whose artifact is not known
_FLOOR = 1e-4  # of the mean power: what any direction of other data may hold


def _expected(covariance: Array, mapping: Array) -> Array:
    """Return ``C G' (G C G')⁺``."""
    inverse = np.linalg.pinv(mapping @ covariance @ mapping.T, _ZERO, hermitian=True)
    return covariance @ mapping.T @ inverse


def _zero_mean(gram: Array, is_eeg: Array, is_good: Array) -> Array:
    """Return the weights of the electrodes whose mean is always zero, if there are any.

    That is one channel, a pair such as the mastoids, or the average of all or of the good.
    """
    if is_good.sum() < _FEWEST_ELECTRODES:
        return np.zeros(len(is_eeg))
    limit = _ZERO * np.median(gram.diagonal()[is_good])
    for members in (is_good, is_eeg):
        if (weights := members / members.sum()) @ gram @ weights < limit:
            return weights
    pairs = (gram.diagonal()[:, None] + gram.diagonal() + 2 * gram) / 4
    pairs[~np.outer(is_good, is_good)] = np.inf
    best = np.unravel_index(pairs.argmin(), pairs.shape)
    return np.bincount(best, minlength=len(is_eeg)) / 2 * (pairs[best] < limit)


@dataclass(frozen=True, eq=False)
class Match:
    """A view and a fit: ``sources = unmixing @ data - offset``, in the view's units."""

    recording: Recording
    unmixing: Array
    mixing: Array
    offset: Array
    changes: list[str] = field(default_factory=list)  # since the fit, in words


def fitted_picks(ica: ICA, inst: RawOrEpochs) -> list[int]:
    """Return where the ICA's channels are in ``inst``, or say what does not match."""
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


def as_fitted(ica: ICA, recording: Recording) -> Match:
    """Pair a fit with the view that it was fitted on."""
    return _in_units(recording, *channel_matrices(ica), [])


def _in_units(
    recording: Recording,
    unmixing: Array,
    mixing: Array,
    offset: Array,
    changes: list[str],
) -> Match:
    offset = offset - unmixing @ recording.offsets
    return Match(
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
) -> Match:
    """Pair a fit with any recording of its channels.

    Channels that have since gone bad are left out, and what they would have held is
    predicted from the rest. A new reference is undone for the sources, and put on the maps.
    Bad stretches are sought unless the faults are given.
    """
    picks, fitted = np.array(fitted_picks(ica, inst)), fitted_covariance(ica)
    bads = set(inst.info["bads"]) - set(ica.info["bads"])
    kept = ~np.isin(ica.ch_names, [*bads, *(faults.channels if faults else ())])

    def look() -> tuple[Recording, Array, Faults]:
        if kept.sum() < max(2, len(kept) / 2):
            raise ValueError(
                f"Only {kept.sum()} of the {len(kept)} fitted channels are still good, so "
                "the fit no longer holds. Fit again on this recording."
            )
        recording, found = detect_faults(
            inst, picks[kept], line_freq, faults, keep_all=True, thresholds=thresholds
        )
        samples, parts = excerpt(recording.good_segments, _MOST_SAMPLES)
        band = recording.filtered(
            recording.without_line_noise[:, samples], 1, 40, parts
        )
        return recording, band * recording.units[:, None], found

    recording, data, found = look()
    # A channel that was as bad in the fit has a component for its noise, and must stay.
    has_failed = np.isin(recording.names, list(found.channels))
    if (
        has_failed := has_failed & _has_grown(recording, data, fitted.diagonal()[kept])
    ).any():
        kept[kept] = ~has_failed
        recording, data, _ = look()
    is_dead = recording.statistics.is_flat & (
        fitted.diagonal()[kept] > _ZERO * np.median(fitted.diagonal()[kept])
    )
    reference = _new_reference(recording, data, fitted[np.ix_(kept, kept)], is_dead)
    if is_imported(ica) and reference is not None and not reference.any():
        reference = None  # only an exact covariance can show one outside the channels
    if reference is None and is_dead.any():
        kept[kept] = ~is_dead
        recording, data, _ = look()
    unmixing, mixing, offset = channel_matrices(ica)
    if kept.all() and reference is None:
        return _in_units(recording, unmixing, mixing, offset, [])

    changes, reading = [], np.eye(len(kept))[kept]
    if not kept.all():
        listed = ", ".join(np.array(ica.ch_names)[~kept])
        changes.append(
            f"{listed} went bad since the fit: left out, and left unchanged."
        )
    is_eeg = recording.types == "eeg"
    centring = np.eye(len(reading))
    if reference is not None:
        changes.append(
            "The EEG has another reference than in the fit: the maps follow it."
        )
        centring -= np.outer(
            is_eeg, reference if reference.any() else is_eeg / is_eeg.sum()
        )
    reading = centring @ reading / recording.units[:, None]
    unmixing = (
        unmixing @ _expected(fitted, reading) @ (centring / recording.units[:, None])
    )
    mixing = centring @ mixing[kept]
    if (
        reference is not None and not reference.any()
    ):  # the data alone say what it reads
        sources, common = unmixing @ data, data[is_eeg].mean(axis=0)
        mixing += np.outer(
            is_eeg, safe_divide(sources @ common, np.sum(sources**2, axis=1))
        )
    return _in_units(recording, unmixing, mixing, unmixing @ recording.offsets, changes)


def _has_grown(recording: Recording, data: Array, fitted: Array) -> Array:
    """Tell which channels are much larger than in the fit, beside the others of their type."""
    growth = safe_divide(robust_scale(data), np.sqrt(fitted))
    usual = {
        kind: np.median(growth[recording.types == kind])
        for kind in set(recording.types)
    }
    return growth > _GROWN * np.array([usual[kind] for kind in recording.types])


def _new_reference(
    recording: Recording, data: Array, fitted: Array, is_dead: Array
) -> Array | None:
    """Return the weights of a changed reference: zeros if it is none of the channels."""
    is_eeg = recording.types == "eeg"
    live = is_eeg & ~is_dead
    if live.sum() < _FEWEST_ELECTRODES:
        return None
    now = gram_matrix(data)
    now, then = (
        each / np.median(each.diagonal()[live]).clip(1e-300) for each in (now, fitted)
    )

    weights = _zero_mean(now, live, live)
    if weights @ then @ weights > 1e-5 * (weights @ weights):
        return weights
    inverse = np.linalg.inv(then[np.ix_(live, live)] + 1e-5 * np.eye(live.sum()))
    probes = np.c_[np.ones(live.sum()), np.eye(live.sum())]
    filters = inverse @ probes
    surprise = np.sum(filters * (now[np.ix_(live, live)] @ filters), 0) / np.sum(
        filters * probes, 0
    )
    # An old reference that is gone makes every channel a surprise, so the median axis counts.
    axes = np.linalg.cholesky(inverse)
    usual = np.median(np.linalg.eigvalsh(axes.T @ now[np.ix_(live, live)] @ axes))
    if surprise[0] > _SHIFTED * max(usual, 1) and surprise[0] > 0.9 * surprise.max():
        return _zero_mean(now, is_eeg, is_eeg)
    return None


@dataclass(frozen=True, eq=False)
class FitInfo:
    """A recording's channels, reference, rate and filters, and the units of its view."""

    ch_names: tuple[str, ...]  # all that it has
    picks: Array
    types: tuple[str, ...]  # of the picks, as are the next three
    units: Array
    offsets: Array
    covariance: Array  # from 1 to 40 Hz and of the mains, in those units
    reference: Array  # the weights of all channels in the EEG's, or zeros if unknown
    projectors: tuple[str, ...]
    compensation: int
    band: Array  # the high-pass and the low-pass
    working_rate: float
    excluded_channels: ExcludedChannels

    @classmethod
    def of(
        cls, recording: Recording, channels: Array, excluded_channels: ExcludedChannels
    ) -> FitInfo:
        """Describe the recording of a view, given its channels from 1 to 40 Hz."""
        info = recording.samples.inst.info
        longest = max(
            recording.full_timeline.good_segments(), key=lambda s: s.stop - s.start
        )
        covariance = gram_matrix(channels)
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
            reference_of(info, steps_of(recording.samples.inst, longest)),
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
        """Pair the fitted channels with those of other data, given some samples.

        ``bads`` are left out, as are those of ``info``.
        """
        self._require_alike(info)
        there = {name: index for index, name in enumerate(info.ch_names)}
        rows = np.array([there.get(name, -1) for name in self.names])
        kept = (rows >= 0) & ~np.isin(self.names, [*info["bads"], *bads])
        new = reference_of(info, sample)
        was = dict(zip(self.ch_names, self.reference, strict=True))
        old = np.array([was.get(name, 0.0) for name in info.ch_names])
        is_dead = kept & (new[rows] == 1) & (old[rows] != 1)
        options = [self._paired(info, kept, rows, new, old)]
        if is_dead.any():  # a flat channel is the new reference, or has lost its signal
            options.append(self._paired(info, kept & ~is_dead, rows, old, old))
        return min(options, key=lambda each: each.surprise(self, sample))

    def _require_alike(self, info: mne.Info) -> None:
        types = dict(zip(info.ch_names, info.get_channel_types(), strict=True))
        pairs = zip(self.names, self.types, strict=True)
        if any(types.get(name) == "csd" != kind for name, kind in pairs):
            raise ValueError(
                "The data are a current source density, and the cleaning was learnt from "
                "potentials. Apply it before that transform."
            )
        has_meg = {"mag", "grad"} & set(self.types)
        if has_meg and (grade := info.compensation_grade or 0) != self.compensation:
            raise ValueError(
                f"The cleaning was learnt at compensation grade {self.compensation}, but the "
                f"data are at {grade}. Call apply_gradient_compensation({self.compensation})."
            )
        self.require_projectors(info["projs"])

    def require_projectors(self, projectors: Sequence[mne.Projection]) -> None:
        """Refuse data to which other projectors have been applied."""
        if other := sorted(set(_projectors(projectors)) ^ set(self.projectors)):
            raise ValueError(
                f"The projectors {', '.join(other)} are applied to only one of these data "
                "and those that the cleaning was learnt from. Apply the same to both."
            )

    def _paired(
        self, info: mne.Info, kept: Array, rows: Array, new: Array, old: Array
    ) -> ChannelMapping:
        changes, gone = [], np.array(self.names)[~kept]
        if kept.sum() < max(2, len(kept) / 2):
            raise ValueError(
                f"The channels do not match: {len(gone)} of the {len(kept)} that the "
                f"cleaning was learnt from are missing or bad ({_listed(gone)}). Give data "
                "with the same channel names, or clean them anew."
            )
        if len(gone):
            changes.append(
                f"The channels do not match: {_listed(gone)} are missing, flat or bad, so "
                "they are predicted from the rest, and not cleaned."
            )
        to_new, is_eeg = np.eye(len(kept)), np.array(self.types) == "eeg"
        others, following = self.excluded_channels.among(info.ch_names, info["bads"])
        reference = new if is_eeg.any() and abs(new - old).sum() > _ZERO else None
        if reference is not None and (new.any() or kept.all()):
            weights = new[rows] * kept
            if weights.sum() < 1 - _MOST_UNFITTED:
                raise ValueError(
                    "The EEG has another reference than the data that the cleaning was "
                    "learnt from, and it is none of the fitted channels. Give both the same "
                    "reference with set_eeg_reference."
                )
            to_new -= np.outer(is_eeg, weights / weights.sum())
            follows = np.isin(others, mne.pick_types(info, eeg=True))
            following = following - np.outer(
                follows, weights / weights.sum() * self.units
            )
            changes.append("The EEG has another reference: the cleaning follows it.")
        writing = (to_new * self.units)[kept]
        if not changes:
            return ChannelMapping(
                rows,
                np.diag(1 / self.units),
                writing,
                (others, following),
                self.offsets,
                [],
            )
        scaled = writing / self.units[kept, None]
        reading = _expected(self.covariance, scaled) / self.units[kept]
        return ChannelMapping(
            rows[kept],
            reading,
            writing,
            (others, following),
            (to_new @ self.offsets)[kept],
            changes,
            reference,
        )


@dataclass(frozen=True, eq=False)
class ChannelMapping:
    """How to read other data as the fitted channels, and to write to them."""

    picks: Array
    reading: Array  # (n_fitted, n_picks)
    writing: Array  # (n_picks, n_fitted)
    beside: tuple[list[int], Array]  # the bystanders' picks and weights
    offsets: Array
    changes: list[str]
    # The weights of a reference other than the fit's, over all channels; zeros if unknown.
    reference: Array | None = None

    def surprise(self, fit_info: FitInfo, sample: Array) -> float:
        """Return how unlike the fitted data some samples are, when read in this way."""
        read, covariance = self.reading @ sample[self.picks], fit_info.covariance
        floor = (
            _FLOOR * np.trace(covariance) / len(covariance) * np.eye(len(covariance))
        )
        return float(np.sum(read * np.linalg.solve(covariance + floor, read)))


def steps_of(inst: mne.io.BaseRaw | mne.BaseEpochs, stretch: slice) -> Array:
    """Return some of every channel's changes from one sample to the next."""
    span = slice(stretch.start, min(stretch.stop, stretch.start + _MOST_SAMPLES // 6))
    data = Samples(inst, range(len(inst.ch_names))).read(span)
    return np.diff(np.nan_to_num(data, posinf=0, neginf=0))


def reference_of(info: mne.Info, sample: Array) -> Array:
    """Return the weights of all channels in the EEG's reference, or zeros if unknown."""
    is_eeg = np.array(info.get_channel_types()) == "eeg"
    gram = (sample * is_eeg[:, None]) @ sample.T
    return _zero_mean(gram, is_eeg, is_eeg & ~np.isin(info.ch_names, info["bads"]))


def _projectors(projectors: Sequence[mne.Projection]) -> tuple[str, ...]:
    """Name the projectors that have been applied, but for the average reference."""
    return tuple(
        p["desc"] for p in projectors if p["active"] and p["kind"] != AVERAGE_PROJECTOR
    )


def _listed(names: Sequence[str] | Array) -> str:
    return ", ".join(names[:8]) + (
        f" and {len(names) - 8} more" if len(names) > 8 else ""
    )
