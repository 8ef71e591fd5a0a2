"""Look in the output for blinks and sideways looks, whatever the classifier said."""

from __future__ import annotations

import numpy as np
from scipy import signal

from ..._base import Array
from ...recording import excerpt, ratio, robust_deviation
from .._aftermath import Aftermath, Doubt
from .._evidence import Evidence
from ._maps import eye_fields, map_features

_N_SUSPECTS = 3  # the most lopsided signals, in which blinks are sought
_FEWEST_BLINKS = 4  # fewer share too much by chance
_BLINK_SECONDS = (0.06, 0.4)  # a blink's width at half of its height
_FRONTAL = 2.5  # times as large beside the eyes as far from them
_EYE_FIT = 0.88  # the eyes' field explains nine tenths of a real blink's map
_FEWEST_UNPLACED = 8  # without positions, only their number tells blinks from pops
_MUCH_LEFT = 0.25  # of the blinks' size
_LARGE = 2.0  # times the background: a smaller blink is lost among the others
_SLOW_HZ, _SECONDS = (0.2, 3.0), 300  # where looks are, and how much of them is read
# Of the slow power. The brain puts about a tenth into the field of a sideways look.
_SIDEWAYS_SHARE = 0.3


def _blink_times(evidence: Evidence) -> list[tuple[Array, bool]]:
    """Return the tall peaks of the most lopsided components, and of the EOG channels.

    With each goes whether it is larger there than on the scalp, as only the eyes are.
    """
    view = evidence.view
    usual = evidence.band(np.flatnonzero(view.good)[:: view.good.sum() // 5000 + 1])
    sizes = abs(np.mean(usual**3, axis=1)) * abs(evidence.maps).max(axis=0) ** 3
    rows = evidence.unmixing[np.argsort(-sizes)[:_N_SUSPECTS]].astype(np.float32)
    found = []
    signals = np.vstack([rows @ evidence.channels, view.references["eog"]])
    for index, row in enumerate(view.filtered(signals, 1, 10)):
        row *= np.copysign(1, row**2 @ row)
        least = 4 * robust_deviation(row, view.good)
        peaks = signal.find_peaks(row, least, distance=max(1, view.sfreq / 2))[0]
        if len(peaks) >= _FEWEST_BLINKS:
            peaks = peaks[row[peaks] >= np.sort(row[peaks])[-_FEWEST_BLINKS] / 2]
            scalp = abs(evidence.channels[:, peaks].mean(axis=1)) * view.units
            is_lead = index >= len(rows) and row[peaks].mean() > scalp.max()
            found.append((peaks, is_lead and len(peaks) >= _FEWEST_UNPLACED))
    return found


def _blinks(result: Aftermath) -> list[Doubt]:
    """Return what is left of each train of blinks."""
    view, found = result.after, []
    remedy = result.remedy(
        "eog",
        "look at the frontal channels, and flag their component unless the peaks "
        "are the brain's, such as discharges or K-complexes",
    )
    for peaks, is_lead in _blink_times(result.evidence):
        locked = result.locked(peaks, _BLINK_SECONDS[1], None)
        shape = locked.shape / locked.shape[abs(locked.shape).argmax()]
        width = np.sum(shape > 0.5) / view.sfreq
        seen = map_features(view.geometry, locked.field[:, None])
        is_eyes = seen["eye_fit"][0] > _EYE_FIT and not seen["frontal"][0] < _FRONTAL
        is_eyes |= np.isnan(seen["eye_fit"][0]) and len(peaks) >= _FEWEST_UNPLACED
        if is_lead or (is_eyes and _BLINK_SECONDS[0] < width < _BLINK_SECONDS[1]):
            sentence = (
                f"{len(peaks)} peaks of {locked.words} look like blinks, and "
                f"{min(locked.left, 1):.0%} of their size is still there; {remedy}."
            )
            size = locked.peak * (locked.left > _MUCH_LEFT)
            found += [Doubt("eog", sentence, size, size > _LARGE)] if size else []
    return found


def sideways_share(result: Aftermath) -> float:
    """Return the share of the output's slow power that has a sideways look's field."""
    view, share = result.after, 0.0
    samples, stretches = excerpt(view.stretches, round(_SECONDS * view.sfreq))
    for rows in view.geometry.groups()[:1]:
        slow = view.filtered(view.mains_free[rows][:, samples], *_SLOW_HZ, stretches)
        slow -= slow.mean(axis=0) * (view.types[rows[0]] == "eeg")
        field = eye_fields(view.geometry, rows)[..., 0].mean(axis=0)
        seen = np.sum((field @ slow) ** 2)
        # Few channels have much in any one field.
        share = float(ratio(seen, field @ field * np.sum(slow**2))) - 1 / (
            len(rows) - 1
        )
    return share


def check(result: Aftermath) -> list[Doubt]:
    """Tell of the blinks and the slow looks that are left."""
    doubts = _blinks(result)
    if (share := sideways_share(result)) > _SIDEWAYS_SHARE:
        remedy = result.remedy("eog", "look at the channels beside the eyes")
        sentence = (
            f"{share:.0%} of the slow power may be sideways eye movements; {remedy}."
        )
        doubts.append(Doubt("eog", sentence, float(np.sqrt(share / (1 - share)))))
    return doubts
