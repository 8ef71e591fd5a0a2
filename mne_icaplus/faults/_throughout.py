"""Faults that last: dead and noisy channels, bridges, and a failed reference."""

from __future__ import annotations

import re
from dataclasses import replace

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._base import Array
from ..plugin import Samples
from ..recording import Geometry, Survey, bare_name, ratio
from ._group import NEAR, Group
from ._measures import middle
from ._patching import POTENTIALS, covariance_in, excerpts_of
from ._prediction import Predictor

# A field that reaches a channel's witnesses with less of its size is none.
NO_FIELD = 0.2
_DEAD = (
    0.08  # of the median channel's amplitude, which even the reference's neighbour has
)
# Of `noisiness`. Tense muscles at the rim of a cap reach 3, and 4.5 in the fast band.
NOISY, HISSING = 3.3, 4.7
UNWITNESSED = 2  # times as much is asked of a channel that has no near neighbour
_UNLIKE = 7  # times its neighbours' electrical distance from each other
_NEIGHBOURS = 5
# A channel is astray if it is this much nearer, electrically, to one that lies so many
# times as far away as its neighbours. Mirror sites can be alike up to twice as far.
_ASTRAY, _FAR = 1.4, 2.5
# Of the usual electrical distance to the most similar channel. Gel leaves the noise of
# two amplifiers between the channels, and a copy or a short circuit not even that.
_BRIDGED, _COPIED = 0.02, 0.0005
_FAILED_REFERENCE, _FAILED_MICROVOLTS = 6, 50  # a distant reference gives up to 3
_FADING = (
    1.0,
    1.5,
)  # times the quietest channel: under any name, and under a usual one
_FORESEEN = 1.3  # times the median channel's residual
_USUAL_REFERENCES = (
    r"f?cz|cpz|fpz|afz|[am][12]|tp(9|10)|v?ref\w*|vertex.*|e(33|65|129|257)"
)


def noisiness(
    residual: Array, usual_residual: Array | float, typical: Array | float
) -> Array:
    """Return a residual in the geometric mean of the usual residual and the usual signal.

    Against the usual residual alone, the rim of a dense cap would be noisy. Against the
    signal alone, so would any lively channel of a sparse one.
    """
    return residual / np.sqrt(usual_residual * typical)


def dead_or_noisy(group: Group) -> dict[int, str]:
    """Return the reason for each channel that is so for most of the time."""
    m = group.measures
    ripple, live = middle(m.ripple[:, m.is_live]), np.flatnonzero(m.is_live)
    found = {
        row: f"flat: {ripple[row] / middle(ripple):.0%} of the usual amplitude"
        for row in np.flatnonzero(ripple < _DEAD * middle(ripple)).tolist()
        if group.is_remote
    }
    if not group.is_remote or len(ripple) < 3:
        return found
    slow, fast = middle(m.residuals[:, live]), middle(m.fast[:, live])
    scores = np.maximum(
        noisiness(slow, middle(m.usual_residuals), m.typical) / NOISY,
        noisiness(fast, middle(fast), m.typical) / HISSING,
    ) / np.where(group.is_witnessed, 1, UNWITNESSED)
    suspects = np.flatnonzero(scores > 1)
    others = np.flatnonzero(scores <= 1)
    for row in np.setdiff1d(suspects, list(found)).tolist():
        if m.field(row, live, others, evenly=True) < NO_FIELD:
            word = "loose" if fast[row] < 0.3 * slow[row] else "noisy"
            found[row] = (
                f"{word}: what no other channel shows is {slow[row] / m.typical:.1f} "
                "times the usual signal"
            )
    return found


def unlike_neighbours(group: Group, sound: Array) -> dict[int, str]:
    """Find channels that do not fit their place: swapped, or dead before re-referencing."""
    geometry, distances = group.geometry, group.measures.distances
    rows = np.flatnonzero(sound & np.isfinite(geometry.plus).all(axis=1))
    is_chain = len(np.unique(np.nan_to_num(geometry.minus), axis=0)) > 1
    if group.kind != "eeg" or is_chain or len(rows) <= _NEIGHBOURS + 1:
        return {}
    apart = np.linalg.norm(geometry.plus[rows, None] - geometry.plus[rows], axis=2)
    distances, each = distances[np.ix_(rows, rows)], np.arange(len(rows))
    near = np.argsort(apart.round(6) - np.eye(len(rows)), kind="stable")
    near = near[:, 1 : _NEIGHBOURS + 1]
    first, second = np.triu_indices(_NEIGHBOURS, 1)
    among = middle(distances[near[:, first], near[:, second]])
    own, twins = np.sort(distances[each[:, None], near]), distances.argmin(axis=1)
    is_unlike = own[:, 1] > _UNLIKE * np.maximum(among, middle(among))
    is_astray = (own[:, 0] > _ASTRAY * distances[each, twins]) & (
        apart[each, twins] > _FAR * apart[each, near[:, -1]]
    )
    # A sound channel can be most like one that has strayed to its own place.
    is_astray &= ~is_astray[twins] | (own[:, 0] >= own[twins, 0])
    found = rows[(is_unlike | is_astray) & group.is_witnessed[rows]]
    if len(found) > max(2, len(rows) / 8):  # then it is the positions that are wrong
        return {}
    return dict.fromkeys(
        found.tolist(),
        "unlike its neighbours: dead before re-referencing, or misplaced",
    )


def bridges(group: Group, sound: Array) -> tuple[list[Array], list[Array]]:
    """Return the groups of electrodes that are bridged, and those that are copies."""
    rows = np.flatnonzero(sound)
    if group.kind != "eeg" or len(rows) < 4:
        return [], []
    distances = group.measures.distances[np.ix_(rows, rows)]
    # The upper quartile, as half of a cap can be bridged.
    usual = middle(distances.min(axis=1), share=0.75)

    def joined(limit: float) -> list[Array]:
        labels = connected_components(distances < limit * usual)[1]
        return [
            rows[labels == each] for each in np.flatnonzero(np.bincount(labels) > 1)
        ]

    return joined(_BRIDGED), joined(_COPIED)


def failed_reference(group: Group) -> str:
    """Say so, if the channels usually share far more than they differ by."""
    m = group.measures
    shared = float(middle(m.shared))
    if shared < max(
        _FAILED_REFERENCE * m.typical, group.microvolts(_FAILED_MICROVOLTS)
    ):
        return ""
    return (
        f"all channels swing as one, by {shared / m.typical:.0f} times what they differ "
        "by, as when the reference has lost contact"
    )


def flat_references(seen: Survey, geometry: Geometry) -> Array:
    """Return which channels of zeros are the reference, and not dead.

    The others predict that the reference reads zero, as well as they predict each other,
    and the quietest of them lie beside it.
    """
    is_potential = np.isin(seen.types, POTENTIALS)
    found = np.zeros(len(seen.types), bool)
    zeros = np.flatnonzero(
        is_potential & seen.is_flat & (abs(seen.offsets) < 1e-3 * seen.typical)
    )
    live = np.flatnonzero(is_potential & (seen.loudness > _DEAD))
    for row in zeros if len(live) else ():
        name = bare_name(seen.samples.inst.ch_names[seen.samples.picks[row]])
        is_usual = bool(re.fullmatch(_USUAL_REFERENCES, name))
        apart = np.linalg.norm(geometry.plus[live] - geometry.plus[row], axis=1)
        if np.sum(apart < NEAR) >= 2:
            beside = seen.deviations[live[np.argsort(apart)[:4]]].min()
            found[row] = beside <= _FADING[is_usual] * seen.deviations[live].min()
        else:
            found[row] = is_usual or len(zeros) == 1
        if found[row] and not is_usual:
            found[row] = _surprise(seen, [row, *live]) < _FORESEEN
    return found


def _surprise(seen: Survey, rows: list[int]) -> float:
    """Return the first channel's residual, in times that of the median channel."""
    samples = Samples(seen.samples.inst, seen.samples.picks[rows])
    covariance = covariance_in(samples, excerpts_of(replace(seen.timeline, good=seen.counted)))
    filters = Predictor(covariance, True).residuals()
    powers = np.sum(filters @ covariance * filters, axis=1)
    return float(np.sqrt(ratio(powers[0], np.median(powers))))
