"""The references and projectors that spread one electrode's noise to the others."""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import mne
import numpy as np
from scipy import linalg

from .._base import Array
from ..plugin import RawOrEpochs, Samples
from ._channel_names import channel_groups

_ROUNDING = 1e-2  # of a channel's usual step: what a file leaves of a mean of zero
AVERAGE_PROJECTOR = mne.io.constants.FIFF.FIFFV_PROJ_ITEM_EEG_AVREF


class Reference(NamedTuple):
    """The mean of some electrodes, which has been subtracted from some channels."""

    members: Array  # both are indices of the recording's channels
    channels: Array

    @property
    def is_average(self) -> bool:
        """Whether most channels are members, and not a few such as the mastoids."""
        return 2 * len(self.members) > len(self.channels)


def is_constant(combinations: Array, data: Array) -> bool:
    """Tell whether some combinations of the rows of ``data`` never change."""
    with np.errstate(invalid="ignore"):
        steps = np.diff(data)
        if not steps.size:
            return False
        usual = np.median(np.abs(steps).max(axis=1))
        return bool(np.abs(combinations @ steps).max() < _ROUNDING * usual)


def sum_to_zero(data: Array) -> bool:
    """Tell whether the rows add up to a constant."""
    return is_constant(np.full(len(data), 1 / len(data)), data)


def references_of(inst: RawOrEpochs, excerpts: list[slice]) -> list[Reference]:
    """Recognise each cap's reference by its samples, if it is a mean of its electrodes."""
    groups = channel_groups(inst.info)
    eeg = np.flatnonzero(np.array(inst.get_channel_types()) == "eeg")
    caps = [eeg[groups[eeg] == each] for each in sorted(set(groups[eeg]))]
    found = [each for cap in caps if (each := _reference_of(inst, cap, excerpts))]
    if not found and len(caps) > 1 and (joint := _reference_of(inst, eeg, excerpts)):
        return [joint]
    return found


def _reference_of(
    inst: RawOrEpochs, cap: Array, excerpts: list[slice]
) -> Reference | None:
    # MNE leaves the channels that are marked bad out of the average.
    good = np.flatnonzero(~np.isin(np.array(inst.ch_names)[cap], inst.info["bads"]))
    if len(good) < 3:
        return None
    blocks = [Samples(inst, cap).read(each) for each in excerpts]
    steps = np.hstack([np.diff(np.nan_to_num(x, posinf=0, neginf=0)) for x in blocks])
    live = good[steps[good].any(axis=1)]
    candidates = [good, np.arange(len(cap))]
    if len(live) >= 3:
        gram = steps[live] @ steps[live].T
        powers = gram.diagonal()[:, None] + gram.diagonal()
        pair = np.unravel_index(np.argmin(gram / powers), gram.shape)
        null = abs(np.linalg.eigh(gram)[1][:, 0])
        candidates += [live[list(pair)], live[null > null.max() / 2]]
    for members in (each for each in candidates if len(set(each)) > 1):
        if np.mean([sum_to_zero(block[members]) for block in blocks]) > 0.5:
            return Reference(cap[members], cap)
    return None


def projected_out(
    info: mne.Info, picks: Array, include_inactive: bool = False
) -> Array:
    """Return ``(n_picks, n)``: the orthonormal vectors of the active projectors there.

    There are none if the only projector is the average reference, unless the inactive
    ones are asked for too.
    """
    active = [each for each in info["projs"] if each["active"] or include_inactive]
    if not any(
        include_inactive or each["kind"] != AVERAGE_PROJECTOR for each in active
    ):
        return np.empty((len(picks), 0))
    names, vectors = [info.ch_names[pick] for pick in picks], []
    for each in (projector["data"] for projector in active):
        for row in each["data"]:
            weights = dict(zip(each["col_names"], row, strict=True))
            vector = np.array([weights.get(name, 0.0) for name in names], float)
            vectors.append(vector / (np.linalg.norm(vector) or 1))
    return linalg.orth(np.transpose(vectors), 1e-2)


def null_vectors(samples: Samples, references: list[Reference], span: slice) -> Array:
    """Return ``(n_picks, n)``: the channel sums that a reference or projector zeroes."""
    picks, block = samples.picks, samples.read(span)
    means = [
        np.isin(picks, each.members) / len(each.members)
        for each in references
        if np.isin(each.members, picks).all()
    ]
    vectors = projected_out(samples.inst.info, picks)
    # A projector no longer holds once one of its channels is left out.
    holds = is_constant(vectors.T, block) if vectors.size else False
    return np.column_stack([vectors if holds else vectors[:, :0], *means])


def zero_throughout(
    vectors: Array, read: Callable[[slice], Array], blocks: list[slice], good: Array
) -> Array:
    """Return those unit columns of ``vectors`` along which the good samples never change.

    A reference may hold for most of the time only. What breaks it must stay removable.
    """
    leaks, usual = np.zeros(vectors.shape[1]), 0.0
    for span in blocks if vectors.size else ():
        with np.errstate(invalid="ignore"):
            steps = np.diff(read(span))[:, good[span][1:] & good[span][:-1]]
        steps = np.nan_to_num(steps, copy=False, posinf=0, neginf=0)
        leaks += np.square(vectors.T @ steps).sum(axis=1)
        usual += np.vdot(steps, steps) / len(steps)
    return vectors[:, leaks <= _ROUNDING**2 * usual]
