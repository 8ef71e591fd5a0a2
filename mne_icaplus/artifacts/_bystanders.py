"""Clean the channels that were kept out of the fit as faulty, but still record something."""

from __future__ import annotations

from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from .._base import Array
from ..plugin import Samples
from ..recording import (
    HIGH_PASS_HZ,
    MAX_AMPLITUDE_RATIO,
    Recording,
    excerpt,
    robust_scale,
    safe_divide,
)
from ._detection import Detection

_SECONDS = 200  # of the recording, enough for one regression
_RIDGE = 1e-6  # of the mean power, for data of reduced rank
_SOURCE_HZ, _EVENT = 10, 2  # the band of the eyes, and their events in deviations
_LEAST_SHARED = 0.02  # of a channel's power, beyond chance: its own noise hides less
_CHANCE = 4  # times one sample for each weight, as neighbouring samples are alike
_FEWEST_SAMPLES = 20  # for each weight: with fewer, chance explains as much


@dataclass(frozen=True, eq=False)
class ExcludedChannels:
    """Channels that lose ``weights @ part`` when the fitted ones lose ``part``.

    Nothing is read from them, so their faults do not spread.
    """

    names: tuple[str, ...]
    weights: Array  # (n_names, n_fitted), from the view's units to their own

    @classmethod
    def of(
        cls,
        recording: Recording,
        names: Collection[str],
        sources: Sequence[Detection] = (),
    ) -> ExcludedChannels:
        """Regress each channel on the fitted ones, and keep those that share enough.

        The regression is exact for the topography of each of the ``sources``. It would
        otherwise give a frontal channel too little of a blink, which it predicts from afar.
        """
        inst = recording.samples.inst
        offered = set(names) - {*recording.names, *inst.info["bads"]}
        picks = [i for i, name in enumerate(inst.ch_names) if name in offered]
        kept, stretches = excerpt(
            recording.good_segments, round(_SECONDS * recording.sfreq)
        )
        if not picks or len(kept) < _FEWEST_SAMPLES * len(recording.picks):
            return cls((), np.empty((0, len(recording.picks))))
        own, samples = np.zeros((len(picks), len(recording.good))), Samples(inst, picks)
        recording.resampler.down(lambda at: np.nan_to_num(samples.read(at)), own, (), 1)
        own, fitted = (
            recording.filtered(
                each[:, kept].astype(float), HIGH_PASS_HZ, None, stretches
            )
            for each in (own, recording.data)
        )
        gram = fitted @ fitted.T
        gram += _RIDGE * gram.diagonal().mean() * np.eye(len(gram))
        weights = np.linalg.solve(gram, fitted @ own.T).T
        shared = safe_divide(
            np.sum((weights @ fitted) ** 2, axis=1), np.sum(own**2, axis=1)
        )
        shared -= _CHANCE * len(fitted) / len(kept)
        if sources:
            filters = np.array([each.spatial_filter for each in sources])
            courses = recording.filtered(filters @ fitted, None, _SOURCE_HZ, stretches)
            # Only their events, since the brain is in a time course too.
            courses *= abs(courses) > _EVENT * robust_scale(courses)[:, None]
            maps, wanted = fitted @ courses.T, own @ courses.T
            readers = np.linalg.solve(gram, maps).T
            weights += (
                (wanted - weights @ maps)
                @ np.linalg.pinv(readers @ maps, _RIDGE)
                @ readers
            )
        types = inst.get_channel_types(picks)
        usual = [
            np.median((fitted.std(axis=1) * recording.units)[recording.types == k])
            if k in recording.types
            else 0
            for k in types
        ]
        sizes = safe_divide(own.std(axis=1), np.array(usual))
        is_cleaned = (
            (shared > _LEAST_SHARED)
            & (sizes > 1 / MAX_AMPLITUDE_RATIO)
            & (sizes < MAX_AMPLITUDE_RATIO)
        )
        weights *= is_cleaned[:, None]
        # The members of a reference sum to zero, and so must what they lose.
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
        """Return where they are among some channels, unless bad, and their weights."""
        rows = [
            i for i, name in enumerate(self.names) if name in names and name not in bads
        ]
        return [names.index(self.names[row]) for row in rows], self.weights[rows]
