"""How the data were recorded that a removal learnt from, and its carrying over to others."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import mne
import numpy as np

from .._base import Array
from ..plugin import Samples
from ..recording import View, products
from ._bystanders import Bystanders
from ._evidence import Evidence

_ZERO = 1e-8  # of a channel's power: what a file's rounding leaves of an exact zero
_FEWEST_ELECTRODES = 3  # with fewer, any of them could pass for the reference
_LOOKED_AT = 2000  # samples, which show a zero as well as all do
_MOST_UNFITTED = 0.2  # of a reference's weight: channels whose artifact is not known
_FLOOR = 1e-4  # of the mean power: what any direction of other data may hold


@dataclass(frozen=True, eq=False)
class Setup:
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
    bystanders: Bystanders

    @classmethod
    def of(cls, evidence: Evidence, bystanders: Bystanders) -> Setup:
        """Describe the recording of a view."""
        view: View = evidence.view
        info = view.samples.inst.info
        longest = max(view.full_timeline.stretches(), key=lambda s: s.stop - s.start)
        covariance = products(evidence.channels)
        if view.mains_free is not view.data:
            covariance += products(view.data - view.mains_free, view.good)
        return cls(
            tuple(info.ch_names),
            view.picks,
            tuple(view.types.tolist()),
            view.units,
            view.offsets,
            covariance / view.good.sum(),
            reference_of(info, steps_of(view.samples.inst, longest)),
            _projectors(info),
            info.compensation_grade or 0,
            np.array([info["highpass"] or 0, info["lowpass"] or np.inf]),
            view.sfreq,
            bystanders,
        )

    @property
    def names(self) -> list[str]:
        """The channels that were fitted."""
        return [self.ch_names[index] for index in self.picks]

    def carry(self, info: mne.Info, sample: Array) -> Carried:
        """Pair the fitted channels with those of other data, given some of their samples.

        Channels that are missing or bad are predicted from the rest, and a new reference
        is undone, by the expected value ``C G' (G C G')⁺ x`` of what was fitted, given
        ``x = G x_fitted``.
        """
        self._require_alike(info)
        there = {name: index for index, name in enumerate(info.ch_names)}
        rows = np.array([there.get(name, -1) for name in self.names])
        kept = (rows >= 0) & ~np.isin(self.names, info["bads"])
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
        if other := sorted(set(_projectors(info)) ^ set(self.projectors)):
            raise ValueError(
                f"The projectors {', '.join(other)} are applied to only one of these data "
                "and those that the cleaning was learnt from. Apply the same to both."
            )

    def _paired(
        self, info: mne.Info, kept: Array, rows: Array, new: Array, old: Array
    ) -> Carried:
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
        others, following = self.bystanders.among(info.ch_names, info["bads"])
        if is_eeg.any() and abs(new - old).sum() > _ZERO and (new.any() or kept.all()):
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
            return Carried(
                rows,
                np.diag(1 / self.units),
                writing,
                (others, following),
                self.offsets,
                [],
            )
        scaled = writing / self.units[kept, None]
        inverse = np.linalg.pinv(
            scaled @ self.covariance @ scaled.T, _ZERO, hermitian=True
        )
        reading = self.covariance @ scaled.T @ inverse / self.units[kept]
        return Carried(
            rows[kept],
            reading,
            writing,
            (others, following),
            (to_new @ self.offsets)[kept],
            changes,
        )


@dataclass(frozen=True, eq=False)
class Carried:
    """How to read other data as the fitted channels, and to write to them."""

    picks: Array
    reading: Array  # (n_fitted, n_picks)
    writing: Array  # (n_picks, n_fitted)
    beside: tuple[list[int], Array]  # the bystanders' picks and weights
    offsets: Array
    changes: list[str]

    def surprise(self, setup: Setup, sample: Array) -> float:
        """Return how unlike the fitted data some samples are, when read in this way."""
        read, covariance = self.reading @ sample[self.picks], setup.covariance
        floor = (
            _FLOOR * np.trace(covariance) / len(covariance) * np.eye(len(covariance))
        )
        return float(np.sum(read * np.linalg.solve(covariance + floor, read)))


def steps_of(inst: mne.io.BaseRaw | mne.BaseEpochs, stretch: slice) -> Array:
    """Return some of every channel's changes from one sample to the next."""
    span = slice(stretch.start, min(stretch.stop, stretch.start + _LOOKED_AT))
    data = Samples(inst, range(len(inst.ch_names))).read(span)
    return np.diff(np.nan_to_num(data, posinf=0, neginf=0))


def reference_of(info: mne.Info, sample: Array) -> Array:
    """Return the weights of the electrodes whose mean is always zero, if there are any.

    That is one channel, a pair such as the mastoids, or the average of all or of the good.
    """
    is_eeg = np.array(info.get_channel_types()) == "eeg"
    is_good = is_eeg & ~np.isin(info.ch_names, info["bads"])
    if is_good.sum() < _FEWEST_ELECTRODES:
        return np.zeros(len(is_eeg))
    gram = (sample * is_eeg[:, None]) @ sample.T
    limit = _ZERO * np.median(gram.diagonal()[is_good])
    for members in (is_good, is_eeg):
        if (weights := members / members.sum()) @ gram @ weights < limit:
            return weights
    pairs = (gram.diagonal()[:, None] + gram.diagonal() + 2 * gram) / 4
    pairs[~np.outer(is_good, is_good)] = np.inf
    best = np.unravel_index(pairs.argmin(), pairs.shape)
    return np.bincount(best, minlength=len(is_eeg)) / 2 * (pairs[best] < limit)


def _projectors(info: mne.Info) -> tuple[str, ...]:
    """Name the projectors that have been applied, but for the average reference."""
    average = mne.io.constants.FIFF.FIFFV_PROJ_ITEM_EEG_AVREF
    return tuple(
        p["desc"] for p in info["projs"] if p["active"] and p["kind"] != average
    )


def _listed(names: Sequence[str] | Array) -> str:
    return ", ".join(names[:8]) + (
        f" and {len(names) - 8} more" if len(names) > 8 else ""
    )
