"""Faults that last: dead, noisy, misplaced and bridged channels."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from .._base import Array
from ..recording import safe_divide
from ._group import Group
from ._measures import middle

# A field that reaches a channel's witnesses with less of its size is none.
NO_FIELD = 0.2
_ALIVE_MICROVOLTS = 2.5  # in case most channels are noisy
# A channel's best correlation: that of a dead one, where the median one's is the second.
_DEAF, _ALIKE = 0.15, 0.7
# Factors on the threshold of noise: an injured brain's slow waves can be as focal as a loose
# electrode's, and tense muscles reach further in the fast band.
_LOOSE, _HISSING = 1.21, 1.42
_SLOW = 0.45  # of a residual, in its fast band: it then lies mostly under 6 Hz
_UNWITNESSED = 2  # times as much is asked of a channel that has no near neighbour
_UNLIKE = (
    0.8  # of the threshold of noise, for its distance over that among its neighbours
)
_NEIGHBOURS = 5
# A channel is astray if it is this much nearer, electrically, to one that lies so many
# times as far away as its neighbours. Mirror sites can be alike up to twice as far.
_ASTRAY, _FAR = 1.4, 2.5
# Of the usual electrical distance to the most similar channel. Gel leaves the noise of
# two amplifiers between the channels, and a copy or a short circuit not even that.
_BRIDGED, _COPIED = 0.02, 0.0005


def noisiness(
    group: Group, slow: Array, fast: Array, levels: Any, median_scale: Any
) -> Array:
    """Return lasting residuals, whole and fast, in times what makes a channel noisy.

    Each counts against the geometric mean of its usual level and the usual signal.
    Against the first alone, the rim of a dense cap would be noisy; against the second
    alone, so would any lively channel of a sparse one.
    """
    limits = np.where(fast < _SLOW * slow, _LOOSE, 1) * np.sqrt(
        levels[0] * median_scale
    )
    scores = np.maximum(
        slow / limits, fast / (_HISSING * np.sqrt(levels[1] * median_scale))
    )
    scores /= group.thresholds["bad_noise"]
    return (scores.T / np.where(group.is_witnessed, 1, _UNWITNESSED)).T


def lasting_noise(group: Group) -> Array:
    """Return each channel's :func:`noisiness` in the median window."""
    m = group.measures
    slow, fast = middle(m.residuals[:, m.is_ordinary]), middle(m.fast[:, m.is_ordinary])
    levels = np.minimum(
        [middle(m.usual_residuals), middle(m.usual(m.fast))], m.median_scale
    )
    return noisiness(group, slow, fast, levels, m.median_scale)


def dead_or_noisy(group: Group) -> dict[int, str]:
    """Return the reason for each channel that is so for most of the time."""
    m = group.measures
    live = np.flatnonzero(m.is_ordinary)
    ripple = middle(m.ripple[:, live])
    if not group.is_remote:
        return {}
    least = min(
        group.thresholds["bad_flat"] * middle(ripple),
        group.microvolts(_ALIVE_MICROVOLTS) or np.inf,
    )
    found = {
        row: f"flat: {ripple[row] / middle(ripple):.0%} of the usual amplitude"
        for row in np.flatnonzero(ripple < least).tolist()
    }
    if len(ripple) < 3:
        return found
    slow, fast = middle(m.residuals[:, live]), middle(m.fast[:, live])
    is_suspect = lasting_noise(group) > 1
    is_sound = ~is_suspect & (ripple >= least)
    for row in np.setdiff1d(np.flatnonzero(is_suspect), list(found)).tolist():
        if m.field(row, live, is_sound, evenly=True) < NO_FIELD:
            word = "loose" if fast[row] < _SLOW * slow[row] else "noisy"
            found[row] = (
                f"{word}: what no other channel shows is {slow[row] / m.median_scale:.1f} "
                "times the usual signal"
            )
    if middle(likeness := m.likeness()) > _ALIKE:
        for row in np.flatnonzero((likeness < _DEAF) & group.is_witnessed).tolist():
            found.setdefault(row, "dead: it shares no signal with any other channel")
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
    is_unlike = own[:, 1] > (_UNLIKE * group.thresholds["bad_noise"]) ** 2 * np.maximum(
        among, middle(among)
    )
    nearer = safe_divide(own[:, 0], distances[each, twins])
    farther = safe_divide(apart[each, twins], apart[each, near[:, -1]])
    # Of a channel and its distant twin, the one that fits its own place worse is astray.
    is_twins = (nearer[twins] > _ASTRAY) & (own[twins, 0] > own[:, 0])
    blamed = np.where(is_twins, twins, each)[(nearer > _ASTRAY) & (farther > _FAR)]
    is_astray = np.isin(each, blamed)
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
