"""Carry a fit over to data that are not quite those that were fitted."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from mne.preprocessing import ICA

from .._base import Array
from ..faults import Faults, look_over
from ..plugin import Recording, channel_matrices, check_recording, fitted_covariance
from ..recording import (
    LineFreq,
    View,
    excerpt,
    products,
    ratio,
    robust_deviation,
)

_BROKEN = 6  # times louder than in the fit, beside the other channels
_SHIFTED = 9  # times the power that the fit expects in what all channels share
_NULL = 1e-9
_MOST_SAMPLES = 12_000


@dataclass(frozen=True, eq=False)
class Match:
    """A view and a fit: ``sources = unmixing @ data - offset``, in the view's units."""

    view: View
    unmixing: Array
    mixing: Array
    offset: Array
    changes: list[str] = field(default_factory=list)  # since the fit, in words


def fitted_picks(ica: ICA, inst: Recording) -> list[int]:
    """Return where the ICA's channels are in ``inst``, or say what does not match."""
    if not isinstance(ica, ICA):
        raise TypeError(f"ica must be an MNE ICA, but is a {type(ica).__name__}.")
    check_recording(inst)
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


def as_fitted(ica: ICA, view: View) -> Match:
    """Pair a fit with the view that it was fitted on."""
    return _in_units(view, *channel_matrices(ica), [])


def _in_units(
    view: View, unmixing: Array, mixing: Array, offset: Array, changes: list[str]
) -> Match:
    offset = offset - unmixing @ view.offsets
    return Match(
        view, unmixing * view.units, mixing / view.units[:, None], offset, changes
    )


def match(
    ica: ICA, inst: Recording, line_freq: LineFreq, faults: Faults | None = None
) -> Match:
    """Pair a fit with any recording of its channels.

    Channels that have since gone bad are left out, and what they would have held is
    predicted from the rest. A new reference is undone for the sources, and put on the maps.
    Bad stretches are sought unless the faults are given.
    """
    picks, fitted = np.array(fitted_picks(ica, inst)), fitted_covariance(ica)
    bads = set(inst.info["bads"]) - set(ica.info["bads"])
    kept = ~np.isin(ica.ch_names, [*bads, *(faults.channels if faults else ())])

    def look() -> tuple[View, Array]:
        if kept.sum() < max(2, len(kept) / 2):
            raise ValueError(
                f"Only {kept.sum()} of the {len(kept)} fitted channels are still good, so "
                "the fit no longer holds. Fit again on this recording."
            )
        view = look_over(inst, picks[kept], line_freq, faults, keep_all=True)[0]
        samples, parts = excerpt(view.stretches, _MOST_SAMPLES)
        band = view.filtered(view.mains_free[:, samples], 1, 40, parts)
        return view, band * view.units[:, None]

    view, data = look()
    if (is_loud := _too_loud(view, data, fitted.diagonal()[kept])).any():
        kept[kept] = ~is_loud
        view, data = look()
    is_dead = view.seen.is_flat & (
        fitted.diagonal()[kept] > _NULL * np.median(fitted.diagonal()[kept])
    )
    reference = _new_reference(view, data, fitted[np.ix_(kept, kept)], is_dead)
    if reference is None and is_dead.any():
        kept[kept] = ~is_dead
        view, data = look()
    unmixing, mixing, offset = channel_matrices(ica)
    if kept.all() and reference is None:
        return _in_units(view, unmixing, mixing, offset, [])

    changes, reading = [], np.eye(len(kept))[kept]
    if not kept.all():
        listed = ", ".join(np.array(ica.ch_names)[~kept])
        changes.append(
            f"{listed} went bad since the fit: left out, and left unchanged."
        )
    is_eeg = view.types == "eeg"
    centring = np.eye(len(reading))
    if reference is not None:
        changes.append(
            "The EEG has another reference than in the fit: the maps follow it."
        )
        centring -= np.outer(
            is_eeg, reference if reference.any() else is_eeg / is_eeg.sum()
        )
    reading = centring @ reading / view.units[:, None]
    inverse = np.linalg.pinv(reading @ fitted @ reading.T, _NULL, hermitian=True)
    unmixing = (
        unmixing @ fitted @ reading.T @ inverse @ (centring / view.units[:, None])
    )
    mixing = centring @ mixing[kept]
    if (
        reference is not None and not reference.any()
    ):  # the data alone say what it reads
        sources, common = unmixing @ data, data[is_eeg].mean(axis=0)
        mixing += np.outer(is_eeg, ratio(sources @ common, np.sum(sources**2, axis=1)))
    return _in_units(view, unmixing, mixing, unmixing @ view.offsets, changes)


def _too_loud(view: View, data: Array, fitted: Array) -> Array:
    """Find the channels that have turned to noise, though nobody has marked them."""
    growth, is_loud = (
        ratio(robust_deviation(data), np.sqrt(fitted)),
        np.zeros(len(data), bool),
    )
    for kind in set(view.types):
        alike = view.types == kind
        # One that was a reference, or beside it, was quiet for that reason alone.
        stands_out = view.seen.loudness > _BROKEN / 2
        is_loud |= alike & stands_out & (growth > _BROKEN * np.median(growth[alike]))
    return is_loud


def _new_reference(
    view: View, data: Array, fitted: Array, is_dead: Array
) -> Array | None:
    """Return the weights of a changed reference: zeros if it is none of the channels."""
    is_eeg = view.types == "eeg"
    live = is_eeg & ~is_dead
    if live.sum() < 3:
        return None
    now = products(data)
    now, then = (
        each / np.median(each.diagonal()[live]).clip(1e-300) for each in (now, fitted)
    )

    def own_reference(rows: Array) -> Array:
        """Find the mix of channels that is always zero, and that a constant moves."""
        values, vectors = np.linalg.eigh(now[np.ix_(rows, rows)])
        null, weights = vectors[:, values < 1e-7], np.zeros(len(rows))
        weights[rows] = null @ null.sum(axis=0)
        return weights / weights.sum() if weights.sum() > 0.5 else 0 * weights

    weights = own_reference(live)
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
        return own_reference(is_eeg)
    return None
